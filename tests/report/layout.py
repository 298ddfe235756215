"""Finds labels that a figure cuts off, or that run into each other."""

from itertools import combinations

from matplotlib.backends.backend_agg import FigureCanvasAgg


def labels(figure):
    for legend in figure.legends:
        yield "the legend", legend
    for axes in [*figure.axes, *(inset for each in figure.axes for inset in each.child_axes)]:
        texts = [axes.title]
        for axis in (axes.xaxis, axes.yaxis) if axes.axison else ():
            low, high = sorted(axis.get_view_interval())
            ticks = [
                tick for tick in axis.get_major_ticks(len(axis.get_majorticklocs())) if low <= tick.get_loc() <= high
            ]
            texts += [axis.label, axis.offsetText, *(each for tick in ticks for each in (tick.label1, tick.label2))]
        yield from ((text.get_text(), text) for text in texts if text.get_visible() and text.get_text())


def layout_faults(figure):
    FigureCanvasAgg(figure)
    figure.draw_without_rendering()
    boxes = [(name, artist.get_window_extent().padded(-1)) for name, artist in labels(figure)]
    cut = [f"{name} is cut off" for name, box in boxes if not all(figure.bbox.contains(*at) for at in box.corners())]
    return cut + [f"{one} runs into {other}" for (one, a), (other, b) in combinations(boxes, 2) if a.overlaps(b)]
