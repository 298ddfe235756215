"""Command templates from a setup. They substitute values and do nothing else."""

from collections.abc import Sequence
from string import Formatter
from typing import Annotated

from pydantic import AfterValidator

from lobetrim.schema import suggestion

_WHOLE_FIELDS = ("channel", "code")


def template(*needed: str | Sequence[str], optional: Sequence[str] = ()) -> AfterValidator:
    """A validator for a template. It must use each needed field, or one of each needed group."""
    groups = [[group] if isinstance(group, str) else list(group) for group in needed]
    known = [name for group in groups for name in group] + list(optional)

    def check(text: str) -> str:
        if not (text.isascii() and text.isprintable()):
            raise ValueError(f"{text!r} must be one line of ASCII; the line ending is added for you")
        used = _fields(text, known)
        for group in groups:
            if not used & set(group):
                raise ValueError(f"{text!r} needs " + " or ".join(f"{{{name}}}" for name in group))
        return text

    return AfterValidator(check)


def fill(text: str, **values: float) -> str:
    typed = {name: int(value) if name in _WHOLE_FIELDS else _Real(value) for name, value in values.items()}
    return text.format(**typed)


def plain(number: float) -> str:
    """A number without an exponent, which many small parsers would stop at."""
    return f"{round(number, 9) + 0.0:.9f}".rstrip("0").rstrip(".")


class _Real(float):
    def __format__(self, spec: str) -> str:
        return format(self + 0.0, spec) if spec else plain(self)


def _fields(text: str, known: list[str]) -> set[str]:
    try:
        found = [(name, spec or "", mark) for _, name, spec, mark in Formatter().parse(text) if name is not None]
    except ValueError:
        raise ValueError(f"{text!r} has a lone brace; write {{{{ or }}}} to send one") from None
    for name, spec, mark in found:
        if name not in known:
            raise ValueError(f"{{{name}}} is not known here; {suggestion(name, known) if known else 'remove it'}")
        if mark or not _formats_a_number(name, spec):
            raise ValueError(f"{{{name}}} has a format that does not suit it; write it as {{code:02d}} or {{db:.2f}}")
    return {name for name, _, _ in found}


def _formats_a_number(name: str, spec: str) -> bool:
    try:
        return len(spec) <= 6 and "{" not in spec and len(fill(f"{{{name}:{spec}}}", **{name: 1})) <= 40
    except ValueError:
        return False


Command = Annotated[str, template()]
