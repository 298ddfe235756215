"""Where a result's `plot` draws: on a new pyplot figure, or on the caller's axes."""

import io
from collections.abc import Callable, Sequence
from typing import Any

import matplotlib
import numpy as np
from matplotlib.axes import Axes
from matplotlib.figure import Figure

from lobetrim.arguments import bad_argument

Canvas = Figure | list[Axes]
"""A figure to lay out; or axes that take the first panels, in a figure that is otherwise left alone."""
GivenAxes = Axes | Sequence[Axes] | np.ndarray[Any, Any] | None


class _ShownOnce(Figure):
    """A notebook shows a cell's value, and then every figure that is still open."""

    def _repr_html_(self) -> Any:
        if _is_inline():
            from matplotlib import pyplot

            pyplot.close(self)
        return super()._repr_html_()

    def _repr_png_(self) -> bytes | None:
        """With an older Matplotlib, the notebook's own way of showing figures is not ready in the first cell."""
        if not _is_inline():
            return None
        self.savefig(buffer := io.BytesIO(), format="png", bbox_inches="tight")
        return buffer.getvalue()

    def __repr__(self) -> str:
        return super().__repr__().replace(type(self).__name__, "Figure")


def _is_inline() -> bool:
    return "inline" in matplotlib.get_backend()


def plotted(draw: Callable[[Canvas], object], ax: GivenAxes, layout: str = "none") -> Any:
    """The new figure, or else `ax`."""
    if ax is not None:
        given: list[Any] = list(np.array(ax, object).flat)
        if not (given and all(isinstance(each, Axes) for each in given)):
            raise bad_argument("ax", ax, "Matplotlib axes, or a list of them")
        draw(given)
        return ax
    from matplotlib import pyplot  # only now, since it chooses a back end

    figure = pyplot.figure(FigureClass=_ShownOnce, layout=layout)
    try:
        draw(figure)
    except BaseException:
        pyplot.close(figure)
        raise
    return figure


def subplots(canvas: Canvas, rows: int, columns: int, size_in: tuple[float, float]) -> list[Axes]:
    """With shared scales, if they are new."""
    if isinstance(canvas, list):
        return canvas[: rows * columns]
    canvas.set_size_inches(*size_in)
    return list(canvas.subplots(rows, columns, sharex=True, sharey=True, squeeze=False).flat)
