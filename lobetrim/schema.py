"""The base of every table in a setup file, and the field types that tables share."""

import ast
import inspect
import sys
from collections.abc import Iterable
from difflib import get_close_matches
from functools import cache
from itertools import pairwise
from pathlib import Path
from typing import Annotated, Any

from annotated_types import Ge, Gt
from pydantic import (
    AfterValidator,
    BaseModel,
    ConfigDict,
    GetJsonSchemaHandler,
    Strict,
    ValidationInfo,
    model_validator,
)
from pydantic_core import PydanticCustomError

from lobetrim.errors import InputError

# Strict, so that `true` or "10" is never taken for a number. The bounds are no `Field`s, since pydantic before 2.12
# lets one key's default leak through a shared `Field` to others that add a bound.
Number = Annotated[float, Strict()]
Positive = Annotated[Number, Gt(0)]
NonNegative = Annotated[Number, Ge(0)]
Whole = Annotated[int, Strict(), Ge(0)]
Count = Annotated[int, Strict(), Ge(1)]
Switch = Annotated[bool, Strict()]


def _beside_the_setup(path: Path, info: ValidationInfo) -> Path:
    context = info.context or {}
    beside = context.get("folder", Path()) / path.expanduser()
    found = context.get("files", {}).setdefault(path.as_posix(), beside)
    if not found.exists():
        raise ValueError(f"{found} does not exist; a relative path starts from the setup file's folder")
    return found


SetupPath = Annotated[Path, AfterValidator(_beside_the_setup)]


def key_error(key: str, message: str) -> PydanticCustomError:
    """For a table's own validator to raise when one of its keys is at fault. `key` may be dotted."""
    return PydanticCustomError("key", "{message}", {"key": key, "message": message})


def suggestion(word: str, known: Iterable[str]) -> str:
    """What to write in place of a word that is not known."""
    choices = list(known)
    close = get_close_matches(word.lower(), choices, n=1, cutoff=0.65)
    close = close or [choice for choice in choices if choice.startswith(f"{word.lower()}_")]
    return f"did you mean '{close[0]}'?" if close else f"choose from {', '.join(choices)}"


@cache
def _docstrings(module: str) -> dict[tuple[str, str], str]:
    """Those that stand under the fields of a module's classes, by class and field."""
    try:
        nodes = ast.walk(ast.parse(inspect.getsource(sys.modules[module])))
    except (OSError, TypeError):  # as in a notebook
        return {}
    found = {}
    for table in (node for node in nodes if isinstance(node, ast.ClassDef)):
        for pair in pairwise(table.body):
            match pair:
                case ast.AnnAssign(target=ast.Name(id=key)), ast.Expr(value=ast.Constant(value=str(text))):
                    found[table.name, key] = inspect.cleandoc(text)
    return found


class Record(BaseModel):
    """Something that is stored as JSON."""

    model_config = ConfigDict(defer_build=True, allow_inf_nan=False)


class Table(BaseModel):
    """A TOML table that refuses unknown keys and cannot be changed. Docstrings under fields describe the keys."""

    model_config = ConfigDict(defer_build=True, extra="forbid", frozen=True, allow_inf_nan=False)

    @classmethod
    def __get_pydantic_json_schema__(cls, core_schema: Any, handler: GetJsonSchemaHandler) -> dict[str, Any]:
        """Pydantic's `use_attribute_docstrings` would read every table's source at each start."""
        schema = handler(core_schema)
        for key, field in handler.resolve_ref_schema(schema).get("properties", {}).items():
            owner = next((each for each in cls.__mro__ if key in inspect.get_annotations(each)), None)
            if owner and (text := _docstrings(owner.__module__).get((owner.__name__, key))):
                field.setdefault("description", text)
        return schema

    @model_validator(mode="before")
    @classmethod
    def _refuse_unknown_keys(cls, data: Any) -> Any:
        if isinstance(data, dict):
            unknown = {key: suggestion(key, cls.model_fields) for key in data if key not in cls.model_fields}
            if unknown:
                raise PydanticCustomError("unknown_keys", "unknown keys: {remedies}", {"remedies": unknown})
        return data

    def __setattr__(self, name: str, value: object) -> None:
        if not name.startswith("_"):
            remedy = 'lobetrim.load_setup(setup, {"goal.max_readings": 200}) makes a changed copy'
            raise InputError(f"{name}: a setup cannot be changed in place; {remedy}")
        super().__setattr__(name, value)

    def given(self, *keys: str) -> list[str]:
        """Those of the optional keys that have a value."""
        return [key for key in keys if getattr(self, key) is not None]
