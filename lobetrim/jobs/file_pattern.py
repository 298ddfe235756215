"""A pattern from a user's file: its lobes, its plot and a clean copy."""

from collections.abc import Mapping, Sequence
from dataclasses import fields
from functools import cached_property
from os import PathLike
from pathlib import Path

from lobetrim.errors import InputError
from lobetrim.formats.pattern_files import choose_set, read_patterns, warn_of_doubts, write_csv
from lobetrim.jobs.pattern import PLOT_SUFFIXES
from lobetrim.patterns.lobes import Lobes, find_lobes
from lobetrim.patterns.sampling import Cut
from lobetrim.patterns.tabulated import TabulatedPattern

MOST_IN_A_PLOT = 12


class FilePattern(TabulatedPattern):
    """`theta_deg`, `phi_deg`, `co`, `cross`, `co_db` and `cross_db` have an entry for each point of the file."""

    path: Path

    def lobes(self) -> Lobes:
        """The co-polar peak, the beam's widths and the side lobes."""
        return self._found[0]

    def save(self, path: str | PathLike[str]) -> None:
        """Write a .csv file with lobetrim's own headings, or a .png, .svg or .pdf plot."""
        save_file_patterns(Path(path), [self])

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
    path: str | PathLike[str], *, file_set: int | None = None, columns: Mapping[str, str | int] | None = None
) -> FilePattern:
    """Read a pattern from GRASP, HFSS, CST or Feko, or from a table.

    `file_set` chooses among several in one file, counting from 1. `columns` names a table's columns by their own
    headings or by their places from 1, as in `{"theta_deg": "Turntable", "co_db": 3}`. The pattern's `notes` say what
    was assumed in reading it, and those that could make a result wrong are also given as warnings.
    """
    return as_pattern(warn_of_doubts(choose_set(read_patterns(Path(path), columns), file_set, "file_set")))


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
