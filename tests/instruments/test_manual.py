"""The positioner that an operator turns."""

import io
import os
import select
import sys
from contextlib import contextmanager

import pytest

from lobetrim.errors import InputError
from lobetrim.instruments.tables import Bench
from lobetrim.setup.build.reach import check_directions, check_operator, needs_operator
from tests.instruments.support import RANGE, document, fatal, needs_terminals
from tests.support import make_setup

MANUAL = {"driver": "manual", "zero_deg": [90, 0], "resolution_deg": 0.1, "move_timeout_s": 20}


@contextmanager
def operator(monkeypatch, *, is_there=True, **changes):
    """A positioner on a terminal, whose operator presses Enter twice at each prompt."""
    keyboard, terminal = os.openpty()

    class Screen(io.StringIO):
        def flush(self):
            os.write(keyboard, b"\n\n" * is_there)

    with os.fdopen(terminal) as stdin, os.fdopen(keyboard, "wb"):
        monkeypatch.setattr(sys, "stdin", stdin)
        monkeypatch.setattr(sys, "stderr", Screen())
        setup = make_setup(document(positioner=MANUAL | changes))
        check_directions(setup, [(1, 0)])
        yield setup.positioner.open(Bench(10)), keyboard


@needs_terminals
def test_the_operator_is_asked_for_each_new_position(monkeypatch):
    with operator(monkeypatch, approach_deg=[1, 0]) as (positioner, _):
        for direction in [(2.34, 0), (2.31, 0), (5, 0)]:
            positioner.move(direction)
        prompts = [f"Turn azimuth to {angle}° and elevation to 0°, then press Enter: " for angle in (91.3, 92.3, 95)]
        assert sys.stderr.getvalue() == "".join(prompts)


@needs_terminals
def test_an_enter_from_before_the_prompt_confirms_nothing(monkeypatch):
    with operator(monkeypatch, is_there=False, move_timeout_s=0.1) as (positioner, keyboard):
        os.write(keyboard, b"\n")
        assert select.select([sys.stdin], [], [], 20)[0]
        with fatal("nobody confirmed the move"):
            positioner.move((1, 0))


def test_off_a_terminal_nothing_is_asked(monkeypatch, capsys):
    monkeypatch.setattr(sys, "stdin", io.StringIO("\n"))
    setup = make_setup(document(positioner=MANUAL))
    assert needs_operator(setup)
    assert not needs_operator(make_setup(RANGE))
    with pytest.raises(InputError, match="run this on a terminal"):
        check_operator(setup)
    with fatal("run this on a terminal"):
        setup.positioner.open(Bench(10)).move((1, 0))
    assert capsys.readouterr().err == ""
