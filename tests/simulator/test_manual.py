"""The simulator's pages of the manual keep up with it."""

import re
from dataclasses import fields
from pathlib import Path
from typing import get_args

from lobetrim.setup.tables.feed import ArrayTable, FeedTable
from lobetrim.setup.tables.reflector import ReflectorTable, SubreflectorTable
from lobetrim.setup.tables.simulation import AntennaFlaws, StrutsTable
from lobetrim.setup.tables.surfaces import SurfaceTable
from lobetrim.simulator.design.beam import Beam
from tests.support import command, keys_explained_in_the_reference

DOCS = Path(__file__).parents[2] / "docs"
PAGE = (DOCS / "simulator.md").read_text(encoding="utf-8")


def blocks(language, page=PAGE):
    return re.findall(rf"```{language}\n(.*?)```", page, re.DOTALL)


def test_every_key_is_described():
    tables = [ReflectorTable, SubreflectorTable, FeedTable, ArrayTable, AntennaFlaws, StrutsTable]
    tables += get_args(get_args(SurfaceTable)[0])
    keys = {key for table in tables for key in table.model_fields} | {field.name for field in fields(Beam)}
    assert keys - set(re.findall(r"`(\w+)`", PAGE)) - keys_explained_in_the_reference() == set()


def test_the_example_deck_gives_its_stated_peak(tmp_path):
    page = (DOCS / "legacy.md").read_text(encoding="utf-8")
    (tmp_path / "deck").write_text(blocks("text", page)[0], encoding="utf-8")
    peak = command("legacy", "drapca", tmp_path / "deck", "--reversed-diffraction").out.split()[1]
    assert f"peak is {peak} at" in page
