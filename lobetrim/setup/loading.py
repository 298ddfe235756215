"""From a setup's text to a validated `Setup`, or to lines that name each faulty key and its remedy."""

import json
import re
import tomllib
import unicodedata
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import Any

from pydantic import ValidationError
from pydantic_core import ErrorDetails

from lobetrim.arguments import AnyPath, as_path, bad_argument
from lobetrim.errors import InputError
from lobetrim.examples import example_text
from lobetrim.formats.text import read_text
from lobetrim.schema import suggestion
from lobetrim.setup.model import Origin, Setup
from lobetrim.setup.overrides import Overrides, document_of, plain, rewritten
from lobetrim.setup.tables.instruments import SIMULATED_BY_DEFAULT

MAX_SETUP_BYTES = 4 * 2**20
_MOST_LINES = 20
_WANTED = {
    "float_type": "a number, without quotes or a unit",
    "int_type": "a whole number, without quotes or a decimal point",
    "bool_type": "true or false",
    "string_type": "text in quotes",
    "path_type": "a path in quotes",
    "finite_number": "a finite number",
    "list_type": "a list in square brackets (for a list of tables, head each with double brackets)",
    "tuple_type": "a list in square brackets",
    "model_type": "a table, headed by its name in single square brackets",
    "dict_type": "a table, headed by its name in single square brackets",
    "model_attributes_type": "a table",
    "greater_than": "a value above {gt:g}",
    "greater_than_equal": "a value of at least {ge:g}",
    "less_than": "a value below {lt:g}",
    "less_than_equal": "a value of at most {le:g}",
    "too_short": "a list of at least {min_length}",
    "too_long": "a list of at most {max_length}",
}


SetupLike = AnyPath | Mapping[str, Any] | Setup


def load_setup(path: SetupLike, overrides: Overrides | None = None) -> Setup:
    """Read a TOML setup file, or a dict with the same keys. An `InputError` names the key and the remedy.

    `overrides` changes keys by their dotted names, as in `{"simulation.surface[1].phase_deg": 45}`; None removes one.
    Given a `Setup`, it makes a changed copy. The paths in a dict start from the present folder.
    """
    if not isinstance(overrides, Mapping | None):
        raise bad_argument("overrides", overrides, 'a dict, as in {"goal.max_readings": 200}')
    if isinstance(path, Setup):
        setup = path if _is_as_loaded(path) else _checked_again(path)
        return with_overrides(setup, overrides) if overrides else setup
    if isinstance(path, Mapping):
        name, folder, home = "setup", Path.cwd(), None
        text = _text_of(path, name)
    else:
        file = as_path(path, "setup", "a setup file's path, a dict or a Setup")
        text, home = read_text(file, MAX_SETUP_BYTES), file.resolve()
        name, folder = str(file), home.parent
    if overrides:
        # The file no longer says what the setup does, so a run keeps the new text and not the file's name.
        text, home = _rewritten(text, overrides, name), None
    try:
        return parse_setup(text, name=name, folder=folder, file=home)
    except InputError as error:
        if isinstance(path, Mapping) and set(path) == set(Setup.model_fields):
            raise InputError(f"{error}\nIf this dict is a model_dump(), give that exclude_unset=True.") from None
        raise


def as_setup(setup: SetupLike) -> Setup:
    """For work that keeps no text, and so can take a `Setup` as it stands."""
    return setup if isinstance(setup, Setup) else load_setup(setup)


def with_overrides(setup: Setup, overrides: Overrides) -> Setup:
    origin = origin_of(setup)
    text = _rewritten(origin.text, overrides, setup._name)
    return parse_setup(text, name=setup._name, folder=origin.folder, copies=origin.files)


def origin_of(setup: Setup) -> Origin:
    """For a job that keeps or changes the setup's text."""
    if setup._origin and _is_as_loaded(setup):
        return setup._origin
    remedy = "change it with lobetrim.load_setup(setup, overrides)"
    raise InputError(f"{setup._name}: a job keeps its setup as text, and no text says what this one does; {remedy}")


def _is_as_loaded(setup: Setup) -> bool:
    return setup._as_loaded == document_of(setup)


def _checked_again(setup: Setup) -> Setup:
    """One that pydantic's own means made or changed. They check nothing, and leave the text as it was."""
    origin = setup._origin or Origin("", Path.cwd(), None, {})
    found = {file.as_posix(): file for file in origin.files.values()}
    again = parse_setup(_text_of(setup, setup._name), name=setup._name, folder=origin.folder, copies=found)
    # A role that was taken out must stay out, though a text would have it simulated.
    taken_out = [role for role in SIMULATED_BY_DEFAULT if getattr(setup, role) is None]
    return again.model_copy(update=dict.fromkeys(taken_out))


def _text_of(document: object, name: str) -> str:
    import tomlkit  # slow to import, and most commands never need it

    try:
        return tomlkit.dumps(plain(document, ""))
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def load_example(name: str) -> Setup:
    return parse_setup(example_text(name), name=f"{name}.toml", folder=Path())


def parse_setup(
    text: str, *, name: str, folder: Path, file: Path | None = None, copies: Mapping[str, Path] | None = None
) -> Setup:
    """`name` goes into messages. The paths in the text start from `folder`, unless `copies` has a file for them."""
    setup = validate_setup(_document(text, name), name, Origin(text, folder, file, dict(copies or {})))
    setup._as_loaded = document_of(setup)
    return setup


def validate_setup(document: dict[str, Any], name: str, origin: Origin) -> Setup:
    context = {"name": name, "folder": origin.folder, "files": origin.files, "origin": origin}
    try:
        return Setup.model_validate(document, context=context)
    except ValidationError as error:
        raise InputError(describe(error, document, name)) from None


def _document(text: str, name: str) -> dict[str, Any]:
    try:
        return tomllib.loads(text)
    except (ValueError, RecursionError) as error:  # the parser's own, or a number or a nesting without end
        raise InputError(f"{name}: not valid TOML: {error}{_hint(text, str(error))}") from error


def _hint(text: str, problem: str) -> str:
    if "\\" in problem or "hex value" in problem:
        return "; write a Windows path in single quotes, or with forward slashes"
    if "Cannot declare" in problem:
        return "; put all its keys under one heading"
    place = re.search(r"\(at line (\d+), column (\d+)\)$", problem)
    rest = text.split("\n")[int(place[1]) - 1][max(int(place[2]) - 2, 0) :] if place else ""
    if odd := next((sign for sign in rest[:2] if not sign.isascii()), None):
        return f"; retype the {unicodedata.name(odd, 'sign').lower()} there as a plain keyboard character"
    return "; write numbers with decimal points" if re.match(r"\d,\d", rest) else ""


def _rewritten(text: str, overrides: Overrides, name: str) -> str:
    _document(text, name)  # refuses text that is not TOML
    try:
        return rewritten(text, overrides)
    except InputError as error:
        raise InputError(f"{name}: {error}") from None


def describe(error: ValidationError, document: dict[str, Any], name: str) -> str:
    lines = [f"{name}: {key}: {text}" for problem in error.errors() for key, text in _explain(problem, document)]
    lines = list(dict.fromkeys(lines))
    if len(lines) > _MOST_LINES:
        lines[_MOST_LINES:] = [f"{name}: and {len(lines) - _MOST_LINES} more"]
    return "\n".join(lines)


def _explain(problem: ErrorDetails, document: dict[str, Any]) -> Iterator[tuple[str, str]]:
    kind, context, location = problem["type"], problem.get("ctx", {}), problem["loc"]
    key = _key(location, document)
    if kind == "unknown_keys":
        yield from ((_join(key, word), f"unknown key; {remedy}") for word, remedy in context["remedies"].items())
    elif kind == "key":
        yield _join(key, context["key"]), context["message"]
    elif kind == "missing" and isinstance(location[-1], int):
        yield key, f"is {_toml(problem['input'])}, which is too short; add the missing value"
    elif kind == "missing":
        yield _join(key, str(location[-1])), "is missing; add it (`lobetrim init` writes an example)"
    elif kind == "union_tag_not_found":
        yield _join(key, context["discriminator"].strip("'")), "is missing; add it to say what this table describes"
    elif kind == "union_tag_invalid":
        yield _join(key, context["discriminator"].strip("'")), _not_a_choice(context["tag"], context["expected_tags"])
    elif kind == "literal_error":
        yield key, _not_a_choice(problem["input"], context["expected"])
    elif kind in _WANTED:
        yield key, f"is {_toml(problem['input'])}; write {_WANTED[kind].format(**context)}"
    else:
        yield key or "setup", problem["msg"].removeprefix("Value error, ")


def _key(location: Sequence[int | str], document: Any) -> str:
    """The part of an error's location that is in the file; pydantic also puts the names of union members there."""
    key = ""
    for part in location:
        if isinstance(document, dict) and part in document:
            key, document = _join(key, str(part)), document[part]
        elif isinstance(document, list) and isinstance(part, int) and part < len(document):
            key, document = f"{key}[{part + 1}]", document[part]
    return key


def _join(table: str, key: str) -> str:
    return f"{table}.{key}" if table else key


def _not_a_choice(value: object, expected: str) -> str:
    choices = [choice.strip("'") for choice in expected.replace(" or ", ", ").split(", ")]
    return f"{_toml(value)} is not known; {suggestion(str(value), choices)}"


def _toml(value: object) -> str:
    text = json.dumps(value, default=str, ensure_ascii=False)
    return text if len(text) <= 60 else f"{text[:57]}..."
