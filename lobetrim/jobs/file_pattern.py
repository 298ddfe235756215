"""A pattern from a user's file: its lobes, its plot and a clean copy."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING, Any

from lobetrim.arguments import AnyPath, as_count, as_path, bad_argument
from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import choose_set, read_patterns, warn_of_doubts, write_csv
from lobetrim.jobs.pattern import PLOT_SUFFIXES, lobes_html
from lobetrim.patterns.lobes import Lobes, find_lobes
from lobetrim.patterns.sampling import Cut
from lobetrim.patterns.tabulated import TabulatedPattern
from lobetrim.wording import counted

if TYPE_CHECKING:
    from lobetrim.report.canvas import GivenAxes

MOST_IN_A_PLOT = 12


class FilePattern(TabulatedPattern):
    """`theta_deg`, `phi_deg`, `co`, `cross`, `co_db` and `cross_db` have an entry for each point of the file."""

    path: Path

    def lobes(self) -> Lobes:
        """The co-polar peak, the beam's widths and the side lobes."""
        return self._found[0]

    def plot(self, ax: "GivenAxes" = None) -> Any:
        """Its cuts, and for a grid a map too: on a new pyplot figure, which is returned; or on `ax`."""
        from lobetrim.report.canvas import plotted
        from lobetrim.report.pattern_figures import draw_file_patterns

        found = [(self, self._found if self.has_lobes else None)]
        return plotted(lambda canvas: draw_file_patterns(canvas, found), ax, "constrained")

    def __repr__(self) -> str:
        parts = [self.path.name, self.title, counted(len(self.points), "point")]
        return f"<FilePattern: {', '.join(filter(None, parts))}, at most {self.co_db.max():.2f} {self.unit}>"

    def _repr_html_(self) -> str:
        return lobes_html(repr(self)[1:-1], self.lobes, self.unit, self.notes)

    def save(self, path: AnyPath) -> None:
        """Write a .csv file with lobetrim's own headings, or a .png, .svg or .pdf plot."""
        save_file_patterns(as_path(path, "path"), [self])

    @property
    def has_lobes(self) -> bool:
        return self.chart is not None and not self.is_ratio

    @cached_property
    def _found(self) -> tuple[Lobes, list[Cut]]:
        _ = self.directions  # refuses a near field
        if self.is_ratio:
            raise InputError(f"{self.path}: holds ratios of two components, which have no lobes; export the field")
        try:
            return find_lobes(self)
        except InputError as error:
            raise InputError(f"{self.path}: {error}") from None


def read_pattern(
    path: AnyPath, *, file_set: int | None = None, columns: Mapping[str, str | int] | None = None
) -> FilePattern:
    """Read a pattern from GRASP, HFSS, CST or Feko, or from a table.

    `file_set` chooses among several in one file, counting from 1. `columns` names a table's columns by their own
    headings or by their places from 1, as in `{"theta_deg": "Turntable", "co_db": 3}`. The pattern's `notes` say what
    was assumed in reading it, and those that could make a result wrong are also given as warnings.
    """
    if columns is not None and not (
        isinstance(columns, Mapping)
        and all(isinstance(name, str) and isinstance(column, str | int) for name, column in columns.items())
    ):
        raise bad_argument("columns", columns, 'a dict, as in {"theta_deg": "Turntable", "co_db": 3}')
    number = None if file_set is None else as_count(file_set, "file_set")
    return as_pattern(warn_of_doubts(choose_set(read_patterns(as_path(path, "path"), columns), number, "file_set")))


def as_pattern(found: TabulatedPattern) -> FilePattern:
    return FilePattern(**{field.name: getattr(found, field.name) for field in fields(found)})


def check_output(path: Path, source: Path) -> None:
    if path.suffix.lower() not in (".csv", *PLOT_SUFFIXES):
        raise InputError(f"{path}: end the name in one of {', '.join(('.csv', *PLOT_SUFFIXES))}")
    refuse_overwriting(path, source)


def refuse_overwriting(path: Path, source: Path) -> None:
    if path.exists() and source.exists() and path.samefile(source):
        raise InputError(f"{path}: is the file that is read, and is never overwritten; name a new file")


def save_file_patterns(path: Path, patterns: Sequence[FilePattern]) -> None:
    check_output(path, patterns[0].path)
    if path.suffix.lower() == ".csv":
        write_csv(path, patterns)
        return
    if len(patterns) > MOST_IN_A_PLOT:
        raise InputError(f"{path}: a plot holds {MOST_IN_A_PLOT} patterns, not {len(patterns)}; choose with --file-set")
    from lobetrim.report.pattern_figures import draw_file_patterns, save_figure  # Matplotlib is slow to import

    found = [(each, each._found if each.has_lobes else None) for each in patterns]
    save_figure(path, lambda figure: draw_file_patterns(figure, found))
