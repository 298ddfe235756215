"""Joins the instruments that a caller gives to the setup's tables with `driver = "python"`."""

from collections import Counter
from collections.abc import Collection, Mapping
from typing import Any

from lobetrim.errors import InputError
from lobetrim.instruments.drivers.python import Given, PythonBank
from lobetrim.instruments.registry import DRIVERS, PYTHON, ROLES
from lobetrim.schema import suggestion
from lobetrim.setup.model import Setup
from lobetrim.setup.tables.instruments import BANKS, instrument_tables

Instruments = Mapping[str, object]
"""A function or an object for each role, by its table's name."""


def python_roles(setup: Setup) -> list[str]:
    return [role for role in ROLES if _python_tables(setup, role)]


def with_instruments(setup: Setup, instruments: Instruments | None, unused: Collection[str] = ()) -> Setup:
    """A copy that can be opened. None of them is called, and those for `unused` roles may be left out."""
    if not isinstance(instruments, Mapping | None):
        raise InputError(f'instruments is a {type(instruments).__name__}; give a dict, as in {{"receiver": read_dbm}}')
    given = {role: _given(setup, role, instrument) for role, instrument in (instruments or {}).items()}
    if set(BANKS) <= set(given) and given[BANKS[0]].work == given[BANKS[1]].work:
        raise InputError("instruments: the phase shifters and the attenuators are one function; give each its own")

    def joined(table: Any, role: str) -> Any:
        if isinstance(table, tuple):
            return tuple(joined(each, role) for each in table)
        is_cylinder = setup.reflector.is_cylinder
        return table.with_instrument(given[role], is_cylinder=is_cylinder) if table.driver == PYTHON else table

    if given:
        setup = setup.model_copy(update={role: joined(getattr(setup, role), role) for role in given})
    check_given(setup, unused)
    return setup


def check_given(setup: Setup, unused: Collection[str] = ()) -> None:
    roles = [role for role in python_roles(setup) if role not in unused]
    if lacking := [role for role in roles if not _python_tables(setup, role)[0].is_given]:
        entries = ", ".join(f'"{role}": ...' for role in lacking)
        raise InputError(
            f'{setup._name}: {", ".join(lacking)}: with driver = "{PYTHON}" the instrument comes from the caller; '
            f"call this from Python, with {entries} in instruments={{}}"
        )


def _given(setup: Setup, role: str, instrument: object) -> Given:
    known = [each for each in ROLES if PYTHON in DRIVERS[each]]
    if role not in known:
        raise InputError(f"instruments: {role!r} is not a role that Python can play; {suggestion(str(role), known)}")
    if not (tables := _python_tables(setup, role)):
        others = [table.driver for _, table in instrument_tables(setup, role)]
        cause = f'has driver = "{others[0]}" for it' if others else f"has no [{role}] table"
        remedy = f'write driver = "{PYTHON}" in [{role}], or leave this one out'
        raise InputError(f'instruments["{role}"] would go unused, since {setup._name} {cause}; {remedy}')
    banks = [table for table in tables if isinstance(table, PythonBank)]
    for output, count in Counter(n for bank in banks for n in bank.wiring(setup.feed.elements).values()).items():
        if count > 1:
            raise InputError(f"{setup._name}: {role}: two channels have output {output}, and one function serves both")
    return Given(role, instrument, tables[0].method)


def _python_tables(setup: Setup, role: str) -> list[Any]:
    return [table for _, table in instrument_tables(setup, role) if table.driver == PYTHON]
