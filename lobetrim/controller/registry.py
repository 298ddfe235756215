"""The strategies that a goal can name: the built-in ones, and those that other packages register by entry point."""

from collections.abc import Callable, Collection, Iterator
from contextlib import contextmanager
from contextvars import ContextVar
from dataclasses import dataclass, replace
from importlib.metadata import entry_points
from pkgutil import resolve_name
from typing import Any, Literal, get_args

from lobetrim.errors import InputError
from lobetrim.schema import Table, suggestion

ENTRY_POINTS = "lobetrim.strategies"
FROM_PYTHON = "python"
"""As `goal.strategy`, it says that the caller gives the strategy as an object."""

Need = Literal["aim", "region", "positioner", "phase", "surface"]

COMMON_KEYS = frozenset(
    {"strategy", "region_deg", "level_db", "mask_deg_db", "max_readings", "max_moves"}
    | {"max_gain_loss_db", "max_signal_loss_db"}
)
COMMON_KEYS |= {"mask_deg_dbi", "mask", "peak_gain_dbi", "peak_gain_uncertainty_db"}


@dataclass(frozen=True)
class Registration:
    """All that lobetrim knows of a strategy before it makes one."""

    name: str
    factory: Callable[..., Any]
    """Makes the strategy from a `Problem`, as a subclass of `Strategy` does."""
    goal_keys: Collection[str] = ("lobes_deg", "reduce_db", "tolerance_db")
    """The keys of `[goal]` that it heeds, besides `COMMON_KEYS`. Any other is refused."""
    needs: Collection[Need] = ()
    """A goal with an "aim" or a "region"; a "positioner"; a receiver that reads "phase"; a known "surface"."""
    options: type[Table] | None = None
    """The model of `[goal.options]`."""
    takes_patterns: bool = False
    """Whether it works from `[known_patterns]`."""
    finds_cables: bool = False
    """Whether it heeds `Problem.finds_cables`. If not, they are found before it is made."""

    def __post_init__(self) -> None:
        if not callable(self.factory):
            raise InputError(f'strategy "{self.name}": its factory must be a class or a function that takes a Problem')
        for need in set(self.needs) - set(get_args(Need)):
            raise InputError(f'strategy "{self.name}": {need!r} is not a need; {suggestion(need, get_args(Need))}')
        if self.options is not None and not (isinstance(self.options, type) and issubclass(self.options, Table)):
            raise InputError(f'strategy "{self.name}": its options must be a subclass of lobetrim.strategies.Options')

    def uses(self, key: str) -> bool:
        return self.options is not None if key == "options" else key in COMMON_KEYS or key in self.goal_keys


StrategyLike = str | Registration | Callable[..., Any]


def _lazy(home: str) -> Callable[..., Any]:
    """As with a driver, a strategy's module is imported only when a run uses it."""
    return lambda problem: resolve_name(f"lobetrim.controller.{home}")(problem)


_ISM, _ONE_SHOT = _lazy("ism:make_ism"), _lazy("one_shot:make_one_shot")
_ONE_SHOT_KEYS = {"lobes_deg", "survey_step_deg", "verify"}
_ISM_KEYS = {"lobes_deg", "reduce_db", "null", "tolerance_db", "max_iterations", "beams"}
_ISM_KEYS |= {"survey_step_deg", "max_lobes", "check_neighbours", "record_cuts"}
_ENVELOPE_KEYS = {"arc", "antenna_loss_db", "tolerance_db", "max_iterations", "beam_deg", "sectors"}
_ENVELOPE_KEYS |= {"nulls", "frequencies_ghz", "track"}

BUILT_IN = {
    each.name: each
    for each in (
        Registration("ism", _ISM, _ISM_KEYS | {"procedure"}, ["aim", "positioner"], takes_patterns=True),
        Registration("envelope", _lazy("envelope.goals:make_envelope"), _ENVELOPE_KEYS, ["region"], finds_cables=True),
        Registration("cfm-ism", _ISM, _ISM_KEYS, ["aim", "positioner"]),
        Registration("measured-cfm", _ONE_SHOT, _ONE_SHOT_KEYS, ["phase"]),
        Registration("amplitude-cfm", _ONE_SHOT, _ONE_SHOT_KEYS),
        Registration("butler", _ONE_SHOT, _ONE_SHOT_KEYS),
        Registration("direct-cfm", _ONE_SHOT, _ONE_SHOT_KEYS | {"taper_db"}, ["surface"]),
        Registration("indirect-cfm", _ONE_SHOT, _ONE_SHOT_KEYS | {"taper_db"}, ["surface"]),
        Registration("least-squares", _ONE_SHOT, _ONE_SHOT_KEYS | {"taper_db"}, ["surface"]),
        Registration("directivity", _ONE_SHOT, _ONE_SHOT_KEYS, ["surface"]),
    )
}
COMPUTING = [name for name, each in BUILT_IN.items() if "surface" in each.needs]

_loads_plug_ins = ContextVar("loads_plug_ins", default=True)


@contextmanager
def without_plug_ins() -> Iterator[None]:
    """For reading a stored setup: its strategy is not loaded, and need not be installed."""
    token = _loads_plug_ins.set(False)
    try:
        yield
    finally:
        _loads_plug_ins.reset(token)


def at_hand(name: str) -> Registration | None:
    """None if the goal's keys must wait to be checked until a run has the strategy."""
    return find(name) if name in BUILT_IN or (name != FROM_PYTHON and _loads_plug_ins.get()) else None


def strategy_names() -> list[str]:
    return [*BUILT_IN, *sorted(entry_points(group=ENTRY_POINTS).names - {*BUILT_IN, FROM_PYTHON})]


def find(strategy: StrategyLike) -> Registration:
    """A name only selects among the installed entry points, so a setup's text cannot make lobetrim import code."""
    if isinstance(strategy, str):
        return BUILT_IN.get(strategy) or _installed(strategy)
    found = _registered(strategy, getattr(strategy, "__name__", type(strategy).__name__))
    if found.name in (*BUILT_IN, FROM_PYTHON) and found is not BUILT_IN.get(found.name):
        raise InputError(f'"{found.name}" is a name of lobetrim\'s own; give your strategy another')
    return found


def _registered(strategy: object, name: str) -> Registration:
    if isinstance(strategy, Registration):
        return strategy
    if not callable(strategy):
        remedy = "give a Registration, or a subclass of lobetrim.strategies.Strategy itself"
        raise InputError(f'"{name}" is no strategy; {remedy}, since each run makes its own instance')
    return Registration(name, strategy)


def _installed(name: str) -> Registration:
    if name == FROM_PYTHON:
        remedy = "pass it as strategy= to lobetrim.run or lobetrim.resume, or in the list of lobetrim.compare"
        raise InputError(f'"{name}" stands for a strategy that the caller gives; {remedy}')
    entries = {entry.value: entry for entry in entry_points(group=ENTRY_POINTS, name=name)}
    if not entries:
        remedy = suggestion(name, strategy_names())
        raise InputError(f'"{name}" is not known, and no installed package has it; {remedy}')
    home, *rivals = sorted(entries)
    if rivals:
        raise InputError(f'"{name}" is claimed by both {home} and {rivals[0]}; uninstall one')
    try:
        loaded = entries[home].load()
    except Exception as error:  # another package's import can fail in any way
        raise InputError(f'"{name}" cannot be loaded from {home}: {error!r}') from error
    return replace(_registered(loaded, name), name=name)
