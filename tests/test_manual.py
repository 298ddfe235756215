"""The examples in the manual run as they are written.

A TOML block that starts with a file's name in a comment is saved under it; if it names real instruments, emulators
stand in for them. Any other is a part of a setup, and must fit the schema. Then the page's `lobetrim` commands and its
Python run in order, in one folder.
"""

import re
import shlex
import tomllib
from contextlib import ExitStack
from pathlib import Path

import jsonschema
import pytest

import lobetrim
from lobetrim.examples import example_names, example_text
from lobetrim.jobs.emulate import emulate
from lobetrim.setup.build.range import is_simulated
from lobetrim.setup.schema import reference_page, setup_schema
from tests.support import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]
# These need a second terminal or another package; tests/instruments runs their examples.
TESTED_ELSEWHERE = {"beamformers.md", "emulators.md", "writing-a-driver.md"}
VALIDATOR = jsonschema.Draft202012Validator(setup_schema())


def run_block(language, text, emulators, names):
    if language == "toml" and (name := re.match(r"# (\S+\.toml)\n", text)):
        file = Path(name[1])
        file.write_text(text, encoding="utf-8")
        if (setup := lobetrim.load_setup(file)).receiver and not is_simulated(setup):
            file.write_text(emulators.enter_context(emulate(file)).setup_text, encoding="utf-8")
    elif language == "toml":
        assert not [e.message for e in VALIDATOR.iter_errors(tomllib.loads(text)) if e.validator != "required"]
    elif language == "sh":
        for line in re.findall(r"^lobetrim (.*)", text.replace("\\\n", " "), re.MULTILINE):
            done = command(*shlex.split(line, comments=True))
            assert done.status == 0, f"{line}: {done.out}{done.err}"
    elif language == "python":
        exec(text, names)


@pytest.mark.usefixtures("without_reports", "on_one_core")
@pytest.mark.parametrize(
    "page", [page for page in PAGES if page.name not in TESTED_ELSEWHERE], ids=lambda page: page.name
)
def test_examples(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr("lobetrim.evaluation.study.local_cores", lambda: 1)  # each worker takes seconds to start
    names = {}
    with ExitStack() as emulators:
        for language, text in re.findall(r"```(\w+)\n(.*?)```", page.read_text(encoding="utf-8"), re.DOTALL):
            run_block(language, text, emulators, names)


def anchors(page):
    headings = re.findall(r"^##+ (.*)", page.read_text(encoding="utf-8"), re.MULTILINE)
    return {re.sub(r"[^\w -]", "", heading.lower()).replace(" ", "-") for heading in headings}


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links(page):
    for name, anchor in re.findall(r"\]\(([^)#:]*)(?:#([^)]+))?\)", page.read_text(encoding="utf-8")):
        target = page.parent / name if name else page
        assert target.exists()
        assert not anchor or anchor in anchors(target)


def test_the_readme_lists_every_page():
    assert [page.name for page in PAGES[1:] if f"(docs/{page.name})" not in PAGES[0].read_text(encoding="utf-8")] == []


def test_the_setup_reference_is_up_to_date_and_says_what_each_key_means():
    page = reference_page()
    assert (ROOT / "docs" / "setup-reference.md").read_text(encoding="utf-8") == page, "run `make docs`"
    assert re.findall(r"^\| `\w+` \|[^|]*\|  \|", page, re.MULTILINE) == []


def test_the_setup_reference_heads_a_list_of_tables_as_toml_does():
    headings = set(re.findall(r"^## `(.*)`", reference_page(), re.MULTILINE))
    assert {"[[recording]]", "[[goal.nulls]]", "[[known_surface]]", "[goal.arc]", "[attenuators]"} <= headings


def test_the_schema_is_a_valid_one():
    VALIDATOR.check_schema(VALIDATOR.schema)


@pytest.mark.parametrize("name", example_names())
def test_the_schema_takes_each_example_and_no_slip(name):
    document = tomllib.loads(example_text(name))
    VALIDATOR.validate(document)
    for slip in ({"goal": {"reduce": 3}}, {"receiver": {"driver": "scpi", "bits": 6}}, {"length_unit": "ft"}):
        assert not VALIDATOR.is_valid(document | slip)
