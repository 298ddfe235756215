"""Consoles that lack some of our letters."""

import io
import sys
from pathlib import Path

import pytest

import lobetrim
from lobetrim.cli import main
from lobetrim.cli.display import show_table
from lobetrim.cli.spelling import spell_out_symbols


def printed(monkeypatch, encoding, action):
    console = io.TextIOWrapper(io.BytesIO(), encoding, write_through=True, newline="\n")
    monkeypatch.setattr(sys, "stdout", console)
    monkeypatch.setattr(sys, "stderr", console)
    spell_out_symbols()
    action()
    return console.buffer.getvalue().decode(encoding)


@pytest.mark.parametrize(
    ("encoding", "expected"),
    [
        ("cp1252", "0.00 lambda/D, 2 lambda, phi = 45°, -3 ± 1 dB, 2 µm², s^-¹, \\u5929.csv"),
        ("ascii", "0.00 lambda/D, 2 lambda, phi = 45 deg, -3 +/- 1 dB, 2 um^2, s^-1, \\u5929.csv"),
    ],
)
def test_symbols_are_spelt_out(monkeypatch, encoding, expected):
    text = "0.00 λ/D, 2λ, φ = 45°, −3 ± 1 dB, 2 µm², s⁻¹, 天.csv"
    assert printed(monkeypatch, encoding, lambda: print(text, end="")) == expected


def test_every_letter_in_the_package_has_a_spelling(monkeypatch):
    files = [file for file in Path(lobetrim.__file__).parent.rglob("*") if file.suffix in (".py", ".toml")]
    letters = {letter for file in files for letter in file.read_text(encoding="utf-8") if not letter.isascii()}
    assert len(letters) > 20
    assert not set(printed(monkeypatch, "ascii", lambda: print(*letters))) & set("?\\")


def test_columns_stay_aligned(monkeypatch):
    lines = printed(monkeypatch, "ascii", lambda: show_table(["θ (°)", "dB"], [["1 ± 2", "3"]], [])).splitlines()
    assert lines == ["theta (deg)  dB", "    1 +/- 2   3"]


def test_a_command_spells_its_errors(monkeypatch):
    def run():
        with pytest.raises(SystemExit):
            main()

    monkeypatch.setattr(sys, "argv", ["lobetrim", "run", "λ.toml", "--out", "unused"])
    monkeypatch.setattr(sys.modules[__name__], "spell_out_symbols", lambda: None)
    assert "lambda.toml" in printed(monkeypatch, "cp1252", run)
