"""Drivers from another package, found through entry points."""

import re
import sys
import tomllib
from pathlib import Path

import pytest

from lobetrim.errors import InputError
from lobetrim.instruments.roles import Settings
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.range import open_rack
from tests.instruments.support import complaint, document, emulated, fatal, generic
from tests.support import make_setup, write_setup

GUIDE = (Path(__file__).parents[2] / "docs" / "writing-a-driver.md").read_text(encoding="utf-8")
ACME = {"driver": "acme", "resource": generic("attenuators")["resource"], "max_db": 30}
BOARD = """
from lobetrim.drivers import BeamformerTable

class Board(BeamformerTable):
    bits: int = 6
    gain_bits: int = 5
    gain_range_db: float = 30.0

    def open(self, bench):
        return Latch()

class Latch(list):
    apply = list.append
"""


@pytest.fixture
def package(tmp_path, monkeypatch):
    """The guide's example, installed, along with some entry points that are at fault."""
    blocks = dict(reversed(re.findall(r"```(\w+)\n(.*?)```", GUIDE, re.DOTALL)))
    entry_points = tomllib.loads(blocks["toml"])["project"]["entry-points"]
    entry_points["lobetrim.receiver"] = {
        "lost": "no_such_module:Meter",
        "misplaced": "acme_lobetrim:Acme",
        "unfinished": "lobetrim.drivers:ReceiverTable",
    }
    entry_points["lobetrim.beamformer"] = {"acme": "acme_lobetrim:Board"}
    (tmp_path / "acme_lobetrim.py").write_text(blocks["python"] + BOARD, encoding="utf-8")
    record = tmp_path / "acme_lobetrim-1.dist-info"
    record.mkdir()
    (record / "METADATA").write_text("Name: acme-lobetrim\nVersion: 1\n")
    sections = [
        f"[{group}]\n" + "".join(f"{k} = {v}\n" for k, v in names.items()) for group, names in entry_points.items()
    ]
    (record / "entry_points.txt").write_text("".join(sections))
    monkeypatch.syspath_prepend(tmp_path)
    yield
    sys.modules.pop("acme_lobetrim", None)


def test_the_guides_example_drives_an_instrument_through_a_channel_map(package):
    with emulated(identify=False) as bench:
        table = ACME | {"resource": bench.emulation.setup.attenuators[0].resource, "outputs": [3, 1, 2]}
        with open_rack(make_setup(document(attenuators=table))) as rack:
            assert rack.attenuators.identify().startswith("lobetrim")
            rack.attenuators.apply({1: 10.5})
            with fatal("30.5 dB is not one of the device's settings"):
                rack.attenuators.apply({1: 30.5})
        assert abs(bench.emulation.model.attenuators.gains[2]) == pytest.approx(10 ** (-10.5 / 20))


@pytest.mark.parametrize(
    ("tables", "message"),
    [
        ({"attenuators": ACME | {"max_bd": 3}}, "attenuators.max_bd: unknown key; did you mean 'max_db'?"),
        ({"attenuators": ACME | {"driver": "acne"}}, "did you mean 'acme'?"),
        ({"receiver": {"driver": "lost"}}, "cannot be loaded from no_such_module:Meter: ModuleNotFoundError"),
        ({"receiver": {"driver": "misplaced"}}, "no table class for [receiver]"),
        ({"receiver": {"driver": "unfinished"}}, "which lacks open"),
    ],
)
def test_faults_are_named(package, tables, message):
    assert message in complaint(**tables)


def test_an_outside_driver_takes_the_beamformers_role(package):
    tables = {"phase_shifters": None, "attenuators": None, "beamformer": {"driver": "acme", "outputs": [2, 1, 0]}}
    with open_rack(make_setup(document(**tables))) as rack:
        rack.apply(Settings((63, 0, 5), (31, -1, 0)))
    assert rack.beamformer.device == [{2: (63, 31, False, True), 1: (0, 0, False, False), 0: (5, 0, False, True)}]


def test_an_outside_driver_has_no_emulator(package, tmp_path):
    with pytest.raises(InputError, match="has no emulator"), emulate(write_setup(tmp_path, document(attenuators=ACME))):
        pass
