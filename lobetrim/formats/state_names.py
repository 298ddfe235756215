"""The channel and the setting that a file's name gives, as in `ch3/V1p5` or `code_0x1F`."""

import re
from itertools import takewhile
from pathlib import Path
from typing import NamedTuple

from lobetrim.calibration.fitting import Device
from lobetrim.errors import InputError
from lobetrim.formats.state_codes import DIGITS, Notation, Note, StateWords, are_surely_bits

_DECIMAL = r"\d+(?:[.,p]\d+)?"
_NUMBER = re.compile(rf"(?<!\d)0x[0-9a-f]+|(?<!\d)0b[01]+|-?(?!0x[0-9a-f]|0b[01]){_DECIMAL}")
_CHANNEL = re.compile(r"(?<![a-z])(?:channel|chan|ch)[ _-]?(\d{1,9})")
_FIELDS: dict[Notation, str] = {
    "decimal": "{setting:d}",
    "binary": "{setting:b}",
    "reversed binary": "{setting:r}",
    "hexadecimal": "{setting:x}",
}
_ANY_SETTING = rf"0x[0-9a-f]+|0b[01]+|[+-]?{_DECIMAL}"
_MINUS = re.compile(r"(?<![a-z])(minus|neg|m|n)_?$")
_HELP = "say where the setting stands with --pattern, as in 'ch{channel}_V{setting}' or '*_{setting}dB'"


class StateName(NamedTuple):
    """In lower case."""

    channel: int
    before: str
    setting: str
    after: str

    @property
    def unit(self) -> str | None:
        if found := re.match(r"[ _]?(mv|v(?=olts?|dc|$|[^a-z\d])|db|deg|ps|ns)", self.after):
            return found[1]
        return "v" if re.search(r"(?<![a-z])(v|volts?|voltage)[ _=-]?$", self.before) else None

    @property
    def code(self) -> str:
        """The setting, with any mark of its base that stands next to it."""
        if re.search(r"(?<![a-z])hex[ _-]?$", self.before) or re.match(r"[ _-]?hex(?![a-z])", self.after):
            return f"0x{self.setting.removeprefix('0x')}"
        for mark, marked in {"h": "h", "b": "b|bin|binary"}.items():
            beside = re.search(rf"(?<![a-z])({marked})$", self.before) or re.match(rf"({marked})(?![a-z])", self.after)
            if beside and re.fullmatch("[01]+" if mark == "b" else "[0-9a-f]+", self.setting):
                return mark + self.setting
        return self.setting

    @property
    def number(self) -> float:
        """As a decimal, in volts or picoseconds where the name gives mV or ns."""
        return float(re.sub("[,p]", ".", self.setting)) * {"mv": 1e-3, "ns": 1e3}.get(self.unit or "", 1)


def read_names(path: Path, stems: dict[str, str], pattern: str | None, note: Note) -> dict[str, StateName]:
    """`stems` has each file's name without its suffix. Those that do not fit a pattern are left out."""
    stems = {name: stem.lower() for name, stem in stems.items()}
    if pattern:
        return _by_pattern(path, stems, pattern, note)
    channels = {name: int(found[1]) if (found := _CHANNEL.search(stem)) else 1 for name, stem in stems.items()}
    stems = {name: _CHANNEL.sub("ch#", stem) for name, stem in stems.items()}
    parts = _round_hexadecimal(stems) or _round_the_number(path, stems)
    return _signed(path, {name: StateName(channels[name], *each) for name, each in parts.items()}, note)


def settings_in_names(
    path: Path, names: dict[str, StateName], gains: dict[str, complex], device: Device, pattern: str | None, note: Note
) -> dict[str, float]:
    stated = next((notation for notation, field in _FIELDS.items() if field in (pattern or "").lower()), None)
    are_marked = not stated and all(each.code != each.setting for each in names.values())
    words = {name: each.code if are_marked else each.setting for name, each in names.items()}
    if not stated and all(re.search(r"(?<![a-z])bit[ _-]?$", each.before) for each in names.values()):
        note(f"{path}: the settings are read as whole codes; a file with one bit set is named for 1, 2, 4, 8 and so on")
    has_unit = any(each.unit and re.fullmatch(f"[+-]?{_DECIMAL}", words[name]) for name, each in names.items())
    if not stated and has_unit and not are_surely_bits(words.values()):
        stated = "decimal"
    first = min(each.channel for each in names.values())
    measured = {words[name]: gains[name] for name, each in names.items() if each.channel == first}
    remedies = _patterns_that_state(list(names.values()), pattern)
    if codes := StateWords(str(path), device, sorted(set(words.values())), measured, remedies).codes(stated, note):
        return {name: float(codes[word]) for name, word in words.items()}
    if odd := [name for name, each in names.items() if not re.fullmatch(f"[+-]?{_DECIMAL}", each.setting)]:
        raise InputError(f"{path}: cannot tell the setting from the name {odd[0]}; {_HELP}")
    if device == "attenuator" and all("db" in name.lower() and each.number <= 0 for name, each in names.items()):
        # Files named for the gain, as in -16.5db: an attenuator is set by its attenuation.
        return {name: abs(each.number) for name, each in names.items()}
    return {name: each.number for name, each in names.items()}


def _patterns_that_state(names: list[StateName], pattern: str | None) -> dict[Notation, str]:
    """For each notation, the option that reads these files in it."""
    if not pattern:
        before, after = ({getattr(name, side) for name in names} for side in ("before", "after"))
        pattern = (before.pop() if len(before) == 1 else _shared_start(list(before)) + "*") + "{setting}"
        pattern += after.pop() if len(after) == 1 else "*" + _shared_start([each[::-1] for each in after])[::-1]
        pattern = pattern.replace("ch#", "ch*{channel}", 1).replace("ch#", "ch*")
    return {each: f'give --pattern "{pattern.replace("{setting}", field)}"' for each, field in _FIELDS.items()}


def _by_pattern(path: Path, stems: dict[str, str], pattern: str, note: Note) -> dict[str, StateName]:
    parts = re.split(r"(\{setting(?::[dbrx])?\}|\{channel\}|\*)", pattern.replace("\\", "/").lower())
    if sum(part.startswith("{setting") for part in parts[1::2]) != 1 or parts.count("{channel}") > 1:
        raise InputError(f"--pattern {pattern!r} needs {{setting}} once, or one of {', '.join(_FIELDS.values())}")
    fields = {"{setting}": f"(?P<setting>{_ANY_SETTING})", "{channel}": r"(?P<channel>\d{1,9})", "*": "[^/]*?"}
    for notation, field in _FIELDS.items():
        digits = f"(?:0[xb])??{DIGITS[notation]}" if notation in DIGITS else f"[+-]?{_DECIMAL}"
        fields[field] = f"(?P<setting>{digits})"
    expression = re.compile("(?:.*/)?" + "".join(fields.get(part, re.escape(part)) for part in parts))
    matches = {name: match for name, stem in stems.items() if (match := expression.fullmatch(stem))}
    if not matches:
        raise InputError(f"{path}: no file fits --pattern {pattern!r}; the first is {next(iter(stems))}")
    if left := [name for name in stems if name not in matches]:
        note(f"{path}: {len(left)} of {len(stems)} files do not fit --pattern and are not read, such as {left[0]}")
    return {
        name: StateName(int(match.groupdict().get("channel", 1)), *_parts(match, "setting"))
        for name, match in matches.items()
    }


def _round_hexadecimal(stems: dict[str, str]) -> dict[str, tuple[str, str, str]] | None:
    """If all that changes from name to name is a run of hexadecimal digits, with letters among them."""
    start = len(_shared_start(list(stems.values())).rstrip("0123456789"))
    end = len(_shared_start([stem[start:][::-1] for stem in stems.values()]).rstrip("0123456789"))
    parts = {name: (s[:start], s[start : len(s) - end], s[len(s) - end :]) for name, s in stems.items()}
    words = [word for _, word, _ in parts.values()]
    is_run = all(re.fullmatch(r"[0-9a-f]+", word) and not re.fullmatch(r"\d+db|0b[01]{2,}", word) for word in words)
    is_marked = any(re.search("0x[0-9a-f]*$", before) for before, _, _ in parts.values())
    return parts if is_run and not is_marked and re.search(r"[a-f].*\d|\d.*[a-f]", "".join(words)) else None


def _round_the_number(path: Path, stems: dict[str, str]) -> dict[str, tuple[str, str, str]]:
    """The setting is the one number that changes from file to file."""
    numbers = {name: list(_NUMBER.finditer(stem)) for name, stem in stems.items()}
    first = next(iter(numbers))
    for name, in_name in numbers.items():
        if not in_name or len(in_name) != len(numbers[first]):
            raise InputError(f"{path}: cannot tell the setting from the name {name}; {_HELP}")
    columns = list(zip(*numbers.values(), strict=True))
    changing = [column for column in columns if len({match[0] for match in column}) > 1] or columns
    if len(changing) != 1:
        raise InputError(f"{path}: more than one number could be the setting in names like {first}; {_HELP}")
    parts = {name: _parts(match, 0) for name, match in zip(stems, changing[0], strict=True)}
    lettered = [name for name, (_, _, after) in parts.items() if re.match(r"[a-f]h?(?![a-z])", after)]
    if 0 < len(lettered) < len(parts):
        raise InputError(f"{path}: cannot tell the setting from the name {lettered[0]}; {_HELP}")
    return parts


def _shared_start(texts: list[str]) -> str:
    return "".join(same[0] for same in takewhile(lambda each: len(set(each)) == 1, zip(*texts, strict=False)))


def _parts(match: re.Match[str], group: str | int) -> tuple[str, str, str]:
    return match.string[: match.start(group)], match[group], match.string[match.end(group) :]


def _signed(path: Path, names: dict[str, StateName], note: Note) -> dict[str, StateName]:
    if all(each.setting[0] == "-" and each.before[-1:].replace("#", "0").isalnum() for each in names.values()):
        # A hyphen between a word and every number only joins them.
        names = {
            name: each._replace(before=f"{each.before}-", setting=each.setting[1:]) for name, each in names.items()
        }
        name, each = max(names.items(), key=lambda pair: pair[1].setting)
        if each.unit in ("v", "mv") and all(other.setting.strip("0.,p") for other in names.values()):
            remedy = f'if it is a minus sign, give --pattern "{each.before[:-1]}{{setting}}{each.after}"'
            note(f"{path}: the hyphen in {name} is not read as a sign; {remedy.replace('ch#', 'ch*{channel}')}")
        return names
    signs = {name: found[1] for name, each in names.items() if (found := _MINUS.search(each.before))}
    if len(signs) == len(names) and len(min(signs.values(), key=len)) == 1:
        return names  # a letter that every name has is no sign
    return names | {name: names[name]._replace(setting=f"-{names[name].setting.lstrip('-')}") for name in signs}
