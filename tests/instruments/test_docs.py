"""The manual's page on drivers keeps up with them."""

import re
import tomllib
from pathlib import Path

import pytest

from lobetrim.instruments.registry import DRIVERS, SIMULATED, table_class
from lobetrim.setup.build.reach import check_directions
from tests.instruments.support import document
from tests.support import keys_explained_in_the_reference, make_setup

PAGE = (Path(__file__).parents[2] / "docs" / "drivers.md").read_text(encoding="utf-8")
EXAMPLES = [tomllib.loads(text) for text in re.findall(r"```toml\n(.*?)```", PAGE, re.DOTALL)]


def test_every_driver_and_key_is_described():
    beamformers = (Path(__file__).parents[2] / "docs" / "beamformers.md").read_text(encoding="utf-8")
    described = set(re.findall(r"`(\w+)[` ]", PAGE + beamformers)) | set(re.findall(r"^(\w+) = ", PAGE, re.MULTILINE))
    tables = [(role, {"driver": name}) for role in DRIVERS for name in DRIVERS[role] if name != SIMULATED]
    keys = {key for role, table in tables for key in table_class(role, table).model_fields}
    assert {table["driver"] for _, table in tables} - described == set()
    assert keys - described - keys_explained_in_the_reference() == set()


@pytest.mark.parametrize("example", EXAMPLES, ids=[next(iter(example)) for example in EXAMPLES])
def test_each_example_is_a_valid_part_of_a_setup(example):
    setup = make_setup(document(**example))
    check_directions(setup, [(2.0, 0.0)])
    assert all(getattr(setup, role) for role in example)
