"""A device's states as people write them: in decimal, binary or hexadecimal, and often without saying which."""

import math
import re
from collections.abc import Callable, Collection, Mapping
from contextlib import suppress
from dataclasses import dataclass
from itertools import pairwise
from pathlib import Path
from typing import Literal

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.calibration.fitting import Device
from lobetrim.errors import InputError

Notation = Literal["decimal", "binary", "reversed binary", "hexadecimal"]
Note = Callable[[str], None]
"""Tells the user how something was read."""

_BITS, _HEX = r"[01](?:[ _-]?[01]){0,31}", r"[0-9a-f]{1,8}"
DIGITS: dict[Notation, str] = {"binary": _BITS, "reversed binary": _BITS, "hexadecimal": _HEX}
_MARKED: dict[Notation, re.Pattern[str]] = {
    "binary": re.compile(rf"(?:0b|\d*'?b'?|%)({_BITS})'?|({_BITS})b"),
    "hexadecimal": re.compile(rf"(?:0x|\d*'h|h'?|&h|\$)({_HEX})'?|({_HEX})h"),
}
_FEWEST_TO_JUDGE_BY = 4
_FEWEST_SURELY_CODES = 6
_STRAIGHT = 0.05
"""The rms departure from a line, as a share of the span, of a device that follows its codes."""


@dataclass(frozen=True)
class StateWords:
    """The settings of one kind of device, as they are written."""

    source: str
    device: Device
    words: Collection[str]
    """In lower case."""
    gains: Mapping[str, complex]
    """What one channel does in each state."""
    remedies: Mapping[Notation, str]
    """How the user can state each notation."""

    def codes(self, stated: Notation | None, note: Note) -> dict[str, int] | None:
        """The value of each word, or None if they are decimal numbers. What could be either is refused."""
        if (notation := stated or self._marked() or self._unmarked(note)) == "decimal":
            return None
        codes = _values(self.words, notation)
        if odd := [word for word in self.words if word not in codes]:
            raise InputError(f"{self.source}: the setting {odd[0][:40]!r} is not {notation}, as the others are")
        return codes

    def are_plainly_decimal(self) -> bool:
        doubts: list[str] = []
        with suppress(InputError):
            return self.codes(None, doubts.append) is None and not doubts
        return False

    def could_be(self, notation: Notation | None) -> bool:
        return notation in (None, "decimal") or all(_values([word], notation or "decimal") for word in self.words)

    def _marked(self) -> Notation | None:
        """0b10 and 10b are hexadecimal numbers too, so most of the words must bear the mark."""
        for notation, marked in _MARKED.items():
            if 2 * sum(bool(marked.fullmatch(word)) for word in self.words) > len(self.words):
                digits = {re.sub("^h|h$", "", word) for word in self.words}
                is_a_label = all(map(str.isdecimal, digits)) and _steps_evenly(digits, "decimal", fewest=3)
                if is_a_label and not _steps_evenly(digits, "hexadecimal", fewest=3):  # as in h0 to h15
                    raise self._either("decimal", "hexadecimal")
                return notation
        return None

    def _unmarked(self, note: Note) -> Notation:
        words = self.words
        if all(re.fullmatch(_BITS, word) for word in words) and max(map(len, words)) > 1:
            notation = self._ones_and_zeros()
        elif len(_values(words, "hexadecimal")) < len(words) or not any(re.search(r"\d", word) for word in words):
            return "decimal"
        elif all(word.isdecimal() for word in words):
            return self._digits_alone(note)
        else:
            notation = self._with_letters()
        if notation != "decimal":
            word, value = max(_values(words, notation).items(), key=lambda pair: (pair[0] != pair[0][::-1], pair[1]))
            otherwise = f"; if they are decimal, {self.remedies['decimal']}" * all(map(str.isdecimal, words))
            note(f"{self.source}: the settings are read as {notation}, so {word} is {value}{otherwise}")
        return notation

    def _ones_and_zeros(self) -> Notation:
        if are_surely_bits(self.words) or _steps_evenly(self.words, "binary"):
            if self._fits_better("reversed binary", than="binary"):
                raise self._either("binary", "reversed binary", "the measurements suit the lowest bit first")
            if self._fits_better("decimal", than="binary"):
                raise self._either("decimal", "binary")
            return "binary"
        is_padded = any(len(word) > 1 and word[0] == "0" for word in self.words)
        if is_padded or len(self.words) >= _FEWEST_TO_JUDGE_BY or max(map(len, self.words)) > 4:
            raise self._either("decimal", "binary")
        return "decimal"

    def _digits_alone(self, note: Note) -> Notation:
        """Such as 00, 08, 10, 18, or one bit at a time: 01, 02, 04, 08, 10, 20."""
        codes = _values(self.words, "hexadecimal")
        if _steps_evenly(self.words, "decimal", fewest=2):
            if max(codes.values()) > 9 and len(set(map(len, self.words))) == 1 and self._turns_as_codes("hexadecimal"):
                doubt = "the settings are read as decimal, but the phases suit hexadecimal codes"
                note(f"{self.source}: {doubt}; if they are, {self.remedies['hexadecimal']}")
            return "decimal"
        in_eights = math.gcd(*codes.values()) % 8 == 0 and any(code % 16 for code in codes.values())
        is_likely = in_eights or _steps_evenly(self.words, "hexadecimal") or self._fits_better("hexadecimal", "decimal")
        if is_likely and len(codes) >= _FEWEST_TO_JUDGE_BY:
            raise self._either("decimal", "hexadecimal")
        return "decimal"

    def _with_letters(self) -> Notation:
        """1e3 is a decimal number too, 3db a level, and 1a, 1b, 2a, 2b may be repeats."""
        if all(re.fullmatch(r"\d+(db|e\d+)?", word) for word in self.words):
            if not any(word.endswith("db") for word in self.words) and _steps_evenly(self.words, "hexadecimal"):
                raise self._either("decimal", "hexadecimal")
            return "decimal"
        lettered = [word for word in self.words if not word.isdecimal()]
        is_in_form = len(set(map(len, self.words))) == 1 or any(map(str.isalpha, lettered))
        is_likely = is_in_form and len(self.words) >= _FEWEST_SURELY_CODES and 1 < len(lettered) < len(self.words)
        if not (is_likely or _steps_evenly(self.words, "hexadecimal")):
            remedy = f"if the settings are hexadecimal, {self.remedies['hexadecimal']}"
            raise InputError(f"{self.source}: the setting {lettered[0]!r} is not a decimal number; {remedy}")
        return "hexadecimal"

    def _fits_better(self, notation: Notation, than: Notation) -> bool:
        if self._turns_as_codes(notation) != self._turns_as_codes(than):
            return self._turns_as_codes(notation)
        return self._bend(notation) < min(_STRAIGHT, self._bend(than) / 2 - 0.002)

    def _bend(self, notation: Notation) -> float:
        codes = _values(self.gains, notation)
        order = sorted(codes, key=codes.__getitem__)
        at, gains = np.array([codes[word] for word in order], float), np.array([self.gains[word] for word in order])
        effect = to_db(gains) if self.device == "attenuator" else np.unwrap(np.angle(gains))
        if len(set(at)) < 3 or not np.ptp(effect):
            return np.inf
        return float(np.std(effect - np.polynomial.Polynomial.fit(at, effect, 1)(at)) / np.ptp(effect))

    def _turns_as_codes(self, notation: Notation) -> bool:
        """Whether these are the codes of a shifter whose bits share one turn, in either direction."""
        codes = _values(self.gains, notation)
        if self.device != "phase_shifter" or len(codes) < _FEWEST_TO_JUDGE_BY:
            return False
        turns = np.array(list(codes.values()), float) / 2 ** max(_values(self.words, notation).values()).bit_length()
        phasors = np.exp(1j * np.angle([self.gains[word] for word in codes]))
        return any(abs(np.mean(phasors * np.exp(sign * 2j * np.pi * turns))) > 0.99 for sign in (1, -1))

    def _either(self, one: Notation, other: Notation, why: str = "") -> InputError:
        bare = {re.sub("^h|h$", "", word): word for word in self.words}
        first, second = _values(bare, one), _values(bare, other)
        word = max(second, key=lambda word: (first.get(word) != second[word], second[word]))
        both = f"{bare[word]} could be {one}, or {second[word]} in {other}" + f", and {why}" * bool(why)
        remedies = "; ".join(f"for {notation}, {self.remedies[notation]}" for notation in (one, other))
        return InputError(f"{self.source}: the setting {both}; {remedies}")


def channel_shift(path: Path, channels: Collection[float], note: Note) -> int:
    """What to add to a file's channels, so that they count from 1."""
    if min(channels) != 0:
        return 0
    note(f"{path}: counts its channels from 0, and lobetrim from 1, so each is raised by one: 0 is read as channel 1")
    return 1


def are_surely_bits(words: Collection[str]) -> bool:
    """So many decimal settings are not all ones and zeros."""
    return len(set(words)) >= _FEWEST_SURELY_CODES and all(re.fullmatch(_BITS, word) for word in words)


def _values(words: Collection[str], notation: Notation) -> dict[str, int]:
    """Of those words that are whole numbers in this notation, with or without its mark."""
    if notation == "decimal":
        return {word: int(word) for word in words if re.fullmatch("[0-9]{1,32}", word)}
    marked, digits = _MARKED["hexadecimal" if notation == "hexadecimal" else "binary"], {}
    for word in words:
        if found := marked.fullmatch(word) or re.fullmatch(f"({DIGITS[notation]})()", word):
            digits[word] = re.sub("[ _-]", "", found[1] or found[2])
    if notation == "reversed binary":
        width = max(map(len, digits.values()), default=0)  # a spreadsheet drops the leading zeros
        digits = {word: bits.zfill(width)[::-1] for word, bits in digits.items()}
    return {word: int(each, 16 if notation == "hexadecimal" else 2) for word, each in digits.items()}


def _steps_evenly(words: Collection[str], notation: Notation, fewest: int = _FEWEST_TO_JUDGE_BY) -> bool:
    values = sorted(_values(words, notation).values())
    return len(values) == len(words) >= fewest and len({b - a for a, b in pairwise(values)}) == 1
