"""What a release made public stays: names, signatures and constructors, commands and flags, and setup keys.

Each list in tests/promises is frozen. A release adds its own: `python tests/test_promises.py > tests/promises/N.txt`.
"""

import dataclasses
import inspect
import json
from collections import defaultdict
from contextlib import suppress
from importlib import import_module
from pathlib import Path

import pytest
import typer
from pydantic import BaseModel

from lobetrim.cli import app
from lobetrim.setup.schema import setup_schema


def parameters(path, function):
    for place, each in enumerate(inspect.signature(function).parameters.values()):
        yield f"takes {path}({each.name})"
        if each.kind == each.POSITIONAL_OR_KEYWORD:
            yield f"takes {path}({each.name} at {place})"
        if each.default is not each.empty:
            yield f"takes {path}({each.name}={each.default!r})"
        elif each.kind not in (each.VAR_POSITIONAL, each.VAR_KEYWORD):
            yield f"needs {path}({each.name})"


def constructor(path, kind):
    """`dataclasses.replace` calls it with every field, so a dataclass must stay one, and keep its fields."""
    if issubclass(kind, BaseModel):
        yield from (f"takes {path}({name})" for name in kind.model_fields)
        yield from (f"needs {path}({name})" for name, field in kind.model_fields.items() if field.is_required())
    elif not issubclass(kind, Exception):
        yield from parameters(path, kind)
    if dataclasses.is_dataclass(kind):
        yield from (f"field {path}.{each.name}" for each in dataclasses.fields(kind))


def names(module):
    for name in module.__all__:
        thing, path = getattr(module, name), f"{module.__name__}.{name}"
        yield f"name {path}"
        if inspect.isfunction(thing):
            yield from parameters(path, thing)
        elif inspect.isclass(thing):
            yield from constructor(path, thing)
            fields = [each.name for each in dataclasses.fields(thing)] if dataclasses.is_dataclass(thing) else []
            fields += list(thing.model_fields) if issubclass(thing, BaseModel) else []
            own = {key for base in thing.__mro__ if base.__module__.startswith("lobetrim") for key in vars(base)}
            for member in {*fields, *own}:
                if not member.startswith(("_", "model_")):
                    yield f"name {path}.{member}"
                    if inspect.isfunction(method := getattr(thing, member, None)):
                        yield from parameters(f"{path}.{member}", method)


def commands(command, path):
    yield f"command {path}"
    arguments = [each for each in command.params if each.param_type_name == "argument"]
    for each in command.params:
        flags = [f"argument {arguments.index(each) + 1}"] if each in arguments else each.opts
        yield from (f"flag {path} {flag}" for flag in flags)
        yield from (f"needs {path}({flag})" for flag in flags if each.required)
    for name, inner in getattr(command, "commands", {}).items():
        yield from commands(inner, f"{path} {name}")


def keys(schema, definitions, path, variant=""):
    properties = schema.get("properties", {})
    if "$ref" in schema:
        driver = properties.get("driver", {}).get("const")
        yield from keys(definitions[schema["$ref"].rsplit("/", 1)[1]], definitions, path, driver or "")
        return
    variant = variant or properties.get("kind", {}).get("const")
    for key, field in properties.items():
        yield f"key {(inner := f'{path}[{variant}].{key}' if variant else f'{path}.{key}')}"
        yield from keys(field, definitions, inner)
    yield from (f"value {path} = {json.dumps(value)}" for value in schema.get("enum") or schema.get("examples", ()))
    for part in [*schema.get("anyOf", ()), *schema.get("oneOf", ()), *filter(None, [schema.get("items")])]:
        yield from keys(part, definitions, path)


def public():
    schema = setup_schema()
    lines = {*commands(typer.main.get_command(app), "lobetrim"), *keys(schema, schema["$defs"], "setup")}
    for module in ("lobetrim", "lobetrim.drivers", "lobetrim.strategies"):
        with suppress(ModuleNotFoundError):
            lines |= set(names(import_module(module)))
    return lines


def needed(lines):
    found = defaultdict(set)
    for line in lines:
        if line.startswith("needs "):
            found[line[6:].partition("(")[0]].add(line)
    return found


@pytest.mark.parametrize("file", sorted((Path(__file__).parent / "promises").glob("*.txt")), ids=lambda file: file.stem)
def test_nothing_is_lost_and_nothing_more_is_needed(file):
    then, now = set(file.read_text(encoding="utf-8").splitlines()), public()
    assert sorted(line for line in then - now if not line.startswith("needs ")) == []
    older = [lines for path, lines in needed(now).items() if {f"name {path}", f"command {path}"} & then]
    assert sorted(set().union(*older) - then) == []


if __name__ == "__main__":
    print("\n".join(sorted(public())))
