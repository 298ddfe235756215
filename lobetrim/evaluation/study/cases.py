"""The cases of a study: a setup for each combination of the varied keys' values."""

import hashlib
import json
import math
import tomllib
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import product
from typing import Any

from lobetrim.errors import InputError
from lobetrim.evaluation.truth import simulated_goal
from lobetrim.formats.records import file_digest
from lobetrim.formats.study_record import Design
from lobetrim.setup.loading import origin_of, validate_setup
from lobetrim.setup.model import Setup
from lobetrim.setup.overrides import overridden, plain

SEED_KEY = "simulation.seed"
MAX_CASES = 10_000
MAX_TRIALS = 1_000_000


@dataclass(frozen=True)
class Case:
    """All that a worker needs, since one on another computer shares no files."""

    name: str
    values: dict[str, Any]
    digest: str
    document: dict[str, Any] = field(default_factory=dict)
    files: dict[str, tuple[str, bytes]] = field(default_factory=dict)
    """By the name that the setup gives it, each file's own name and its contents."""
    seed_keys: tuple[str, ...] = ()
    error: str = ""
    """Why these values do not go together."""


def make_design(vary: Mapping[str, Iterable[object]], seeds: int, reseed: Sequence[str]) -> Design:
    if isinstance(seeds, bool) or not isinstance(seeds, int) or seeds < 1:
        raise InputError(f"seeds is {seeds!r}; give the number of trials for each case, 1 or more")
    reseed = [reseed] if isinstance(reseed, str) else list(reseed)
    values = {}
    for key, listed in vary.items():
        if key in (SEED_KEY, *reseed):
            raise InputError(f"{key}: takes each trial's seed, so it cannot be varied too; ask for more seeds")
        if isinstance(listed, str | Mapping) or not isinstance(listed, Iterable):
            raise InputError(f"{key}: give a list of its values, as in [{listed!r}]")
        values[key] = list({_text(value): value for value in plain(list(listed), key)}.values())
        if not values[key]:
            raise InputError(f"{key}: has no values to try")
    cases = math.prod(map(len, values.values()))
    if cases > MAX_CASES or cases * seeds > MAX_TRIALS:
        raise InputError(
            f"the study has {cases} cases and {cases * seeds} trials, and the limits are {MAX_CASES} and {MAX_TRIALS}; "
            "take fewer values or seeds"
        )
    return Design(vary=values, seeds=seeds, reseed=reseed)


def make_cases(setup: Setup, design: Design) -> list[Case]:
    """The last key changes fastest. A value that makes no valid setup with any of the others is refused as a slip."""
    origin, seed_keys = origin_of(setup), (SEED_KEY, *design.reseed)
    base, contents, cases = tomllib.loads(origin.text), {}, []
    for combination in product(*design.vary.values()):
        values = dict(zip(design.vary, combination, strict=True))
        own = replace(origin, files=dict(origin.files))
        try:
            document = overridden(base, values | dict.fromkeys(seed_keys, 0))
            simulated_goal(validate_setup(document, setup._name, own), "a study")
        except InputError as error:
            cases.append(Case(setup._name, values, _digest(values), error=str(error)))
            continue
        for file in own.files.values():
            if file not in contents and file.is_file():
                contents[file] = file_digest(file), file.read_bytes()
        files = {named: file for named, file in own.files.items() if file in contents}
        digest = _digest([values, {named: contents[file][0] for named, file in files.items()}])
        carried = {named: (file.name, contents[file][1]) for named, file in files.items()}
        cases.append(Case(setup._name, values, digest, document, carried, seed_keys))
    _refuse_slips(cases)
    return cases


def _refuse_slips(cases: list[Case]) -> None:
    valid = {(key, _text(value)) for case in cases if not case.error for key, value in case.values.items()}
    for case in cases:
        if case.error and not (case.values and {(key, _text(value)) for key, value in case.values.items()} <= valid):
            values = ", ".join(f"{key} = {_text(value)}" for key, value in case.values.items())
            raise InputError(f"with {values}:\n{case.error}" if values else case.error)


def _text(value: object) -> str:
    return json.dumps(value, sort_keys=True, ensure_ascii=False)


def _digest(value: object) -> str:
    return hashlib.sha256(_text(value).encode()).hexdigest()[:16]
