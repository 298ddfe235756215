"""The instrument tables of a setup."""

from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Annotated, Any, Self

from pydantic import PlainValidator, SerializeAsAny, TypeAdapter, ValidationInfo, field_validator, model_validator
from pydantic_core import PydanticCustomError

from lobetrim.instruments.beamformer import BeamformerTable
from lobetrim.instruments.links.device import LinkTable
from lobetrim.instruments.registry import ROLES, SIMULATED, table_class
from lobetrim.instruments.tables import (
    BankTable,
    DriverTable,
    PositionerTable,
    ReceiverTable,
    SourceTable,
    StageTable,
    WiredTable,
)
from lobetrim.schema import Table, key_error

BANKS = ("phase_shifters", "attenuators")
SIMULATED_BY_DEFAULT = (*BANKS, "receiver", "positioner")
MAY_BE_SEVERAL = (*BANKS, "feed_stage")
_LINE_KEYS = ("visa_library", "baud_rate", "framing", "rts_cts")


def _as_its_drivers_table(table: Any, info: ValidationInfo) -> DriverTable:
    assert info.context is not None
    role = info.context["role"]
    if not isinstance(table, dict):
        raise ValueError(f"must be {'a' if role in MAY_BE_SEVERAL else 'one'} table, headed [{role}]")
    return table_class(role, table).model_validate(table, context=info.context)


_ONE = TypeAdapter(Annotated[Any, PlainValidator(_as_its_drivers_table)])
_SEVERAL = TypeAdapter(list[Annotated[Any, PlainValidator(_as_its_drivers_table)]])


class InstrumentTables(Table):
    """With a `[simulation]` table, a role that is left out is simulated."""

    phase_shifters: tuple[SerializeAsAny[BankTable], ...] | None = None
    attenuators: tuple[SerializeAsAny[BankTable], ...] | None = None
    beamformer: SerializeAsAny[BeamformerTable] | None = None
    receiver: SerializeAsAny[ReceiverTable] | None = None
    positioner: SerializeAsAny[PositionerTable] | None = None
    source: SerializeAsAny[SourceTable] | None = None
    feed_stage: tuple[SerializeAsAny[StageTable], ...] | None = None

    @model_validator(mode="before")
    @classmethod
    def _simulate_what_is_left_out(cls, data: Any) -> Any:
        if isinstance(data, dict) and "simulation" in data:
            roles = [role for role in SIMULATED_BY_DEFAULT if role not in BANKS or "beamformer" not in data]
            return {role: {"driver": SIMULATED} for role in roles} | data
        return data

    @field_validator(*ROLES, mode="before")
    @classmethod
    def _by_driver(cls, value: Any, info: ValidationInfo) -> Any:
        context = {**(info.context or {}), "role": info.field_name}
        if info.field_name not in MAY_BE_SEVERAL:
            return _ONE.validate_python(value, context=context)
        if isinstance(value, list) and value:
            return tuple(_SEVERAL.validate_python(value, context=context))
        return (_ONE.validate_python(value, context=context),)

    @model_validator(mode="after")
    def _instruments_fit_together(self) -> Self:
        setup: Any = self  # these tables are always part of a Setup
        elements = setup.feed.elements
        _check_the_mix(self)
        _check_beamformer(self)
        for key, table in instrument_tables(self):
            with _under(key):
                table.check_frequency(setup.frequency_ghz)
        for role in (*BANKS, "beamformer"):
            _check_channels(role, list(instrument_tables(self, role)), elements)
        _check_stages(list(instrument_tables(self, "feed_stage")), elements)
        _check_shared_links(self, elements)
        return self


def instrument_tables(setup: InstrumentTables, *roles: str) -> Iterator[tuple[str, Any]]:
    """The tables of those roles, or of all, each with its key: `receiver`, or `attenuators[2]` among several."""
    for role in roles or ROLES:
        value = getattr(setup, role)
        tables = value if isinstance(value, tuple) else [value] if value else []
        yield from ((f"{role}[{n}]" if len(tables) > 1 else role, table) for n, table in enumerate(tables, 1))


@contextmanager
def _under(key: str) -> Iterator[None]:
    try:
        yield
    except PydanticCustomError as error:
        context = error.context or {}
        raise key_error(f"{key}.{context['key']}", context["message"]) from None


def _check_the_mix(setup: InstrumentTables) -> None:
    simulated = [key for key, table in instrument_tables(setup) if table.driver == SIMULATED]
    if simulated and getattr(setup, "simulation", None) is None:
        raise key_error(f"{simulated[0]}.driver", "is simulated, so the setup needs a [simulation] table")
    if simulated and "receiver" not in simulated:
        remedy = "give it a real driver, or remove [simulation] if the range has no such instrument"
        raise key_error(simulated[0], f"would be simulated, but the real receiver cannot see that; {remedy}")
    if "receiver" in simulated:
        for key, _ in instrument_tables(setup, "positioner", "source", "feed_stage"):
            if key not in simulated:
                raise key_error(key, "is real, but the simulated receiver cannot see what it does; leave it out")
        for role in BANKS:
            if len(getattr(setup, role) or ()) > 1 and (keys := [key for key in simulated if key.startswith(role)]):
                raise key_error(keys[0], f"is simulated, so it must be the only [{role}] table")
    if setup.source and setup.receiver and setup.receiver.has_own_source:
        raise key_error("source", f"is not used, as {setup.receiver.driver} measures its own source; leave it out")


def _check_beamformer(setup: InstrumentTables) -> None:
    if setup.beamformer and (banks := setup.given(*BANKS)):
        raise key_error(banks[0], "is not used, as [beamformer] sets both phase and gain; remove one of them")
    # A CN0566 brings each half of its array down to a connector of its own.
    if (if_ghz := getattr(setup.beamformer, "if_ghz", None)) and (receiver := setup.receiver):
        if getattr(receiver, "tune_ghz", if_ghz) != if_ghz:
            raise key_error("receiver.tune_ghz", f"must be {if_ghz:g}, the beamformer's if_ghz")
        if getattr(receiver, "second_input", "added") != "added":
            raise key_error("receiver.second_input", 'must be "added": each half of a CN0566 feeds one receiver')


def _check_channels(role: str, banks: Sequence[tuple[str, WiredTable]], elements: int) -> None:
    served: dict[int, str] = {}
    for key, table in banks:
        if table.channels is None and len(banks) > 1:
            why = "with several tables, each lists the channels that it serves"
            raise key_error(f"{key}.channels", f"is missing; {why}")
        if table.driver == SIMULATED and (mapped := table.given("channels", "outputs")):
            raise key_error(f"{key}.{mapped[0]}", "means nothing to a simulated device; remove it")
        channels = table.channels or range(1, elements + 1)
        for channel in channels:
            if not 1 <= channel <= elements:
                raise key_error(f"{key}.channels", f"has {channel}, but the feed's channels are 1 to {elements}")
            if channel in served:
                raise key_error(f"{key}.channels", f"has {channel}, which {served[channel]} serves already")
            served[channel] = key
        if table.outputs and not len(table.outputs) == len(set(table.outputs)) == len(channels):
            raise key_error(f"{key}.outputs", f"must be {len(channels)} different numbers, one for each channel")
        with _under(key):
            for output in table.wiring(elements).values():
                table.check_output(output)
    if banks and (left := [str(channel) for channel in range(1, elements + 1) if channel not in served]):
        raise key_error(role, f"has nothing for channel {', '.join(left)}; list every channel under channels")


def _check_stages(stages: Sequence[tuple[str, StageTable]], elements: int) -> None:
    for index, (key, stage) in enumerate(stages):
        if stage.channel > elements:
            raise key_error(f"{key}.channel", f"is {stage.channel}, but the feed's channels are 1 to {elements}")
        if any(other.channel == stage.channel for _, other in stages[:index]):
            raise key_error(f"{key}.channel", f"is {stage.channel}, which another stage carries already")


def _check_shared_links(setup: InstrumentTables, elements: int) -> None:
    first_users: dict[str, tuple[str, LinkTable]] = {}
    claimed: dict[tuple[str, str], str] = {}
    for key, table in instrument_tables(setup):
        if not isinstance(table, LinkTable):
            continue
        first_key, first = first_users.setdefault(table.link_key, (key, table))
        for name in _LINE_KEYS:
            if getattr(table, name) != getattr(first, name):
                raise key_error(f"{key}.{name}", f"must be as in {first_key}, since both use {table.address}")
        if table.dialect() != first.dialect():
            remedy = "correct the address, or give both the same driver, identify, line ending, echo and prompt"
            raise key_error(key, f"uses {table.address} as {first_key} does, but speaks to it differently; {remedy}")
        for part in table.parts_used(elements):
            if claimed.setdefault((table.link_key, part), key) != key:
                raise key_error(key, f"and {claimed[table.link_key, part]} both use {part} of {table.address}")
