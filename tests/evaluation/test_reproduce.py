import pytest

import lobetrim
from lobetrim.evaluation import reproduce
from lobetrim.examples import example_names
from lobetrim.jobs.run import RunJob
from tests.report.browser import assert_shows_well
from tests.support import command

KNOWN_DIFFERENCES = {
    "Scanning by a displaced feed": 1,
    "Electronic scanning": 0,
    "Scanning a dual reflector": 2,
    "Compensation by auxiliary feeds": 1,
    "The extended range": 1,
    "Phasor steps": 1,
    "Electronic compensation of a cylinder": 2,
    "A dish with a radial error": 1,
    "A dish with a scalloped error": 5,
    "Electronic compensation of a dish": 1,
    "Compensation of a dual reflector": 2,
    "The 16-element experiment": 1,
}


def test_every_printed_number_agrees_or_has_its_reason(tmp_path):
    sections = []
    page = reproduce.reproduce(tmp_path, sections.append)
    differing = {section.title: [row for row in section.rows if not row.agrees] for section in sections}
    assert {title: len(rows) for title, rows in differing.items()} == KNOWN_DIFFERENCES
    assert all(row.why for rows in differing.values() for row in rows)
    assert lobetrim.load_setup(tmp_path / "setups" / "experiment-16.toml").frequency_ghz == 8.45
    assert command("reproduce", "--out", tmp_path).status == 2
    assert_shows_well(page, images=len(sections))


@pytest.mark.parametrize("name", example_names())
def test_each_example_is_ready_to_run(tmp_path, name):
    assert command("init", tmp_path, "--example", name).status == 0
    assert RunJob(lobetrim.load_setup(tmp_path / "setup.toml")).expected_cost()[0] > 0
