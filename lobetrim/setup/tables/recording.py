"""`[[recording]]`: a pattern that was measured earlier, for `lobetrim fit`."""

from typing import Annotated, Self

from pydantic import Field, model_validator

from lobetrim.schema import Count, Number, SetupPath, Switch, Table, key_error


class RecordingTable(Table):
    file: SetupPath
    """A pattern file of any kind that lobetrim reads; or a run's folder, or its readings.jsonl."""
    columns: Annotated[list[str], Field(min_length=2)] | None = None
    """For a table with no header: its columns in order, such as ["u", "v", "power"]. "" passes one over."""
    file_set: Count | None = None
    """Which pattern to take, counting from 1, if the file holds several at the setup's frequency."""
    feed_shift: Number = 0.0
    """How far the whole feed stood along its +z, in `length_unit`: away from a dish, or toward a subreflector."""
    subreflector_shift: Number = 0.0
    """How far the subreflector stood along +z, away from the vertex, in `length_unit`."""
    weights: SetupPath | None = None
    """The array's weights: a table of channel, gain_db and phase_deg, or a run's folder. By default, `feed.start`."""
    use_phase: Switch = True
    """If false, any phase in the file is left out of the fit, and only compared with what the fit predicts."""

    @property
    def is_journal(self) -> bool:
        return self.file.is_dir() or self.file.suffix.lower() == ".jsonl"

    @model_validator(mode="after")
    def _keys_fit_the_file(self) -> Self:
        named = [name for name in self.columns or [] if name.strip("_-")]
        if doubled := [name for name in named if named.count(name) > 1]:
            raise key_error("columns", f"names {doubled[0]!r} twice")
        if self.is_journal and (keys := sorted(self.model_dump(exclude_defaults=True).keys() - {"file"})):
            raise key_error(keys[0], "a run's journal says itself how it was read; remove this key")
        return self
