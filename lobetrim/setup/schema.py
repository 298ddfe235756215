"""The description of every key, made from the tables' models: as a JSON Schema, and as the manual's reference."""

import json
from collections.abc import Iterator
from typing import Any

from pydantic import BaseModel
from pydantic.json_schema import models_json_schema

from lobetrim.instruments.registry import DRIVERS, ROLES, built_in_tables
from lobetrim.setup.model import Setup
from lobetrim.setup.tables.instruments import MAY_BE_SEVERAL

Schema = dict[str, Any]
_INTRODUCTION = """# Setup reference

Every key of a setup file. `make docs` writes this page from the models, so edit those and not the page.

For completion and checks in an editor that uses Taplo or Tombi, run `lobetrim schema --out setup.schema.json` and
start the setup with the line `#:schema setup.schema.json`.

A key with no default is optional, unless it says "needed". Paths start from the setup file's folder. In messages,
the entries of a list count from 1, as in `goal.lobes_deg[2]`. The `scpi`, `line`, `python` and `simulated` banks
are analog if their table has `max_v`; they then take the keys for volts in place of those for codes or steps.
"""
Variant = tuple[str, Schema]
"""What a table's `kind` or `driver` is, or "" if it has none; and the table."""


def setup_schema() -> Schema:
    """It checks each key by itself. How tables fit together is checked when a setup is loaded."""
    drivers = {role: built_in_tables(role) for role in ROLES}
    models: list[type[BaseModel]] = [Setup, *(table for tables in drivers.values() for _, table in tables)]
    references, top = models_json_schema([(model, "validation") for model in dict.fromkeys(models)])
    definitions = {name: _for_toml(definition) for name, definition in top["$defs"].items()}
    schema = definitions.pop("Setup")
    for role, tables in drivers.items():
        named = [(references[table, "validation"], {"driver": {"const": name}}) for name, table in tables]
        built_in = [{**reference, "properties": driver} for reference, driver in named]
        other_name = {"type": "string", "not": {"enum": list(DRIVERS[role])}}
        from_another_package = {"type": "object", "required": ["driver"], "properties": {"driver": other_name}}
        one = {"anyOf": [*built_in, from_another_package]}
        several = {"anyOf": [one, {"type": "array", "items": one}]}
        schema["properties"][role] = several if role in MAY_BE_SEVERAL else one
    header = {"$schema": "https://json-schema.org/draft/2020-12/schema", "title": "lobetrim setup"}
    return {**schema, **header, "description": "A range, its antenna and a goal.", "$defs": definitions}


def _for_toml(schema: Any) -> Any:
    """TOML has no null: an optional key is simply left out."""
    if isinstance(schema, list):
        return [_for_toml(item) for item in schema if item != {"type": "null"}]
    if not isinstance(schema, dict):
        return schema
    kept = {key: _for_toml(value) for key, value in schema.items() if value is not None}
    if isinstance(kept.get("title"), str):
        del kept["title"]
    return kept.pop("anyOf")[0] | kept if len(kept.get("anyOf", ())) == 1 else kept


def reference_page() -> str:
    schema = setup_schema()
    return "\n".join([_INTRODUCTION, *_sections("", [("", schema)], schema["$defs"], {})])


def _sections(
    path: str, variants: list[Variant], definitions: Schema, seen: dict[str, str], is_list: bool = False
) -> Iterator[str]:
    heading = f"[[{path}]]" if is_list else f"[{path}]"
    yield f"## `{heading}`\n" if path else "## Top level\n"
    if (first := seen.setdefault(json.dumps(variants), heading)) != heading:
        yield f"As `{first}`.\n"
        return
    names = list(dict.fromkeys(name for name, _ in variants))
    has_variants, selector = len(names) > 1, ("driver" if path in ROLES else "kind") * (names != [""])
    if selector:
        yield f"`{selector}` is {'one of ' * has_variants}{_listed(names)}.\n"
    rows: dict[tuple[str, str], dict[str, list[str]]] = {}
    inner, lists = {}, set()
    for name, table in variants:
        for key, field in table["properties"].items():
            if found := _variants(field, definitions):
                inner[key] = found
            if field.get("type") == "array":
                lists.add(key)
            if key != selector and (not found or "description" in field):
                stated = f"`{json.dumps(field['default'])}`" if field.get("default", []) != [] else ""
                default = "needed" if key in table.get("required", ()) else stated
                rows.setdefault((key, _meaning(field)), {}).setdefault(default, []).append(name)
    yield "| Key | Default | Meaning |" + " For |" * has_variants + "\n|---|---|---|" + "---|" * has_variants
    for (key, meaning), by_default in rows.items():
        users = list(dict.fromkeys(name for each in by_default.values() for name in each))
        usual, *others = sorted(by_default, key=lambda default: -len(by_default[default]))
        exceptions = [f"{other or 'none'} for {_listed(by_default[other])}" for other in others]
        default = "; ".join([usual or "none" * bool(others), *exceptions])
        yield f"| `{key}` | {default} | {meaning} |" + f" {_users(users, names)} |" * has_variants
    yield ""
    for key, found in sorted(inner.items(), key=lambda entry: (entry[0] in ROLES, entry[0].startswith("known_"))):
        yield from _sections(f"{path}.{key}".lstrip("."), found, definitions, seen, key in lists)


def _variants(field: Schema, definitions: Schema) -> list[Variant]:
    if "$ref" in field and "properties" in (table := definitions[field["$ref"].rsplit("/", 1)[1]]):
        selector = field.get("properties", {}).get("driver") or table["properties"].get("kind", {})
        return [(selector.get("const", ""), table)]
    parts = [*field.get("anyOf", ()), *field.get("oneOf", ()), *filter(None, [field.get("items")])]
    found = [variant for part in parts for variant in _variants(part, definitions)]
    return [variant for index, variant in enumerate(found) if variant not in found[:index]]


def _meaning(field: Schema) -> str:
    text = " ".join(field.get("description", "").split()).replace("|", r"\|")
    choices = ", ".join(f"`{json.dumps(choice)}`" for choice in field.get("enum", ()))
    return f"{text} One of {choices}.".strip() if choices else text


def _users(users: list[str], names: list[str]) -> str:
    rest = [name for name in names if name not in users]
    return "all" if not rest else f"all but {_listed(rest)}" if len(rest) < len(users) else _listed(users)


def _listed(names: list[str]) -> str:
    return ", ".join(f"`{name}`" for name in dict.fromkeys(names))
