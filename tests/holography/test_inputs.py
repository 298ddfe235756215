"""Recordings in their several forms, bad input, and what a fit stores."""

import json
from pathlib import Path

import numpy as np
import pytest
from matplotlib.figure import Figure

import lobetrim
from lobetrim.errors import InputWarning
from lobetrim.formats.fit_record import FitRecord
from lobetrim.formats.records import read_record
from lobetrim.setup.build.recordings import recordings
from tests.holography.recordings import CYLINDER, DISH
from tests.support import changed, command, write_setup

SAMPLES = Path(__file__).parents[1] / "samples"
LINE = np.linspace(-0.06, 0.06, 61)
POWERS = np.round(np.sinc(80 * LINE) ** 2 - 0.02 * np.cos(900 * LINE), 4)


def table(folder, rows, name="map.txt"):
    (folder / name).write_text("".join(f"{row}\n" for row in rows), encoding="utf-8")
    return str(folder / name)


def read(antenna=CYLINDER, **keys):
    return recordings(lobetrim.load_setup(antenna | {"recording": [keys]}))


def plain_rows(values=POWERS):
    return [f"{u:.4f} 0 {value}" for u, value in zip(LINE, values, strict=True)]


@pytest.mark.parametrize(
    ("rows", "columns"),
    [
        (plain_rows(), ["u", "v", "power"]),
        (["u v power", *plain_rows()], None),
        ([f"{n} {row}" for n, row in enumerate(plain_rows())], ["", "u", "v", "power"]),
        (["u;v;Power", *(row.replace(" ", ";").replace(".", ",") for row in plain_rows())], None),
        ([*plain_rows(), "0.07 0 nan"], ["u", "v", "power"]),
    ],
    ids=["no header", "header", "a column passed over", "decimal commas", "a gap"],
)
@pytest.mark.filterwarnings("error")
def test_detected_power_keeps_its_negative_samples(rows, columns, tmp_path):
    (found,) = read(file=table(tmp_path, rows), **{"columns": columns} if columns else {})
    assert found.quantity == "power"
    assert found.samples == pytest.approx(POWERS, abs=1e-12)
    assert found.rays[:, 0] == pytest.approx(LINE)


def test_a_power_in_decibels_is_not_taken_for_a_linear_one(tmp_path):
    levels = 10 * np.log10(abs(POWERS) + 1e-4) + 12
    with pytest.warns(InputWarning, match="read as dB"):
        (found,) = read(file=table(tmp_path, plain_rows(levels)), columns=["u", "v", "power"])
    assert 20 * np.log10(found.samples) == pytest.approx(levels)


def test_a_file_of_each_channels_pattern(tmp_path):
    antenna = changed(CYLINDER, feed={"positions": [[0, 0], [1, 0]]})
    done = command(
        "pattern", write_setup(tmp_path, antenna), "--theta-deg=-3:3:0.1", "--per-element", "--out", tmp_path / "p.csv"
    )
    assert done.status == 0
    found = read(antenna, file=tmp_path / "p.csv")
    assert [(each.quantity, each.weights.tolist()) for each in found] == [("field", [1, 0]), ("field", [0, 1])]


@pytest.mark.parametrize(
    ("keys", "words"),
    [
        ({"columns": None}, 'columns = ["u", "v", "power"]'),
        ({"columns": ["u", "u", "power"]}, "names 'u' twice"),
        ({"columns": ["u", "v", "counts"]}, "'counts' is not a column"),
        ({"columns": ["u", "power", ""]}, "map.txt"),
        ({"columns": ["azimuth_deg", "elevation_deg", "power"]}, "check the unit of its angles"),
        ({"subreflector_shift": 1.0}, "has no subreflector"),
        ({"feed_shift": 27.0}, "give it in length_unit"),
        ({"file_set": 2}, "choose one of its patterns"),
        ({"file": "missing.txt"}, "does not exist"),
        ({"file": str(SAMPLES / "run-1")}, "remove this key"),
        ({"file": str(SAMPLES / "run-1"), "columns": None}, "state the same feed"),
    ],
)
def test_bad_recordings(keys, words, tmp_path):
    own = changed({"file": table(tmp_path, plain_rows()), "columns": ["u", "v", "power"]}, **keys)
    done = command("fit", write_setup(tmp_path, CYLINDER, recording=[own]), "--out", tmp_path / "fit")
    assert done.status == 2
    assert words in done.err
    assert not (tmp_path / "fit").exists()


def test_bad_arguments(tmp_path):
    own = {"file": table(tmp_path, plain_rows(), "surface.csv"), "columns": ["u", "v", "power"]}
    for arguments, words in [
        ((DISH,), "needs a .*recording"),
        ((3,), "setup is 3"),
        ((DISH | {"recording": [own]}, 3), "out is 3"),
        ((DISH | {"recording": [own]}, tmp_path), "already holds surface.csv"),
        ((DISH | {"recording": [own]}, tmp_path / "surface.csv" / "fit"), "is a file"),
        ((DISH | {"recording": [own, {"file": SAMPLES / "run-1"}]},), "fitted alone"),
    ]:
        with pytest.raises(lobetrim.InputError, match=words):
            lobetrim.fit(*arguments)


def test_the_result_its_page_and_its_plot(tmp_path):
    bent = changed(CYLINDER, simulation={"surface": [{"kind": "radial", "phase_deg": 20.0, "periods": 1.0}]})
    lobetrim.pattern(bent, np.linspace(-40, 40, 801)).save(tmp_path / "a&b.cut")
    found = lobetrim.fit(CYLINDER | {"recording": [{"file": tmp_path / "a&b.cut"}]}, tmp_path / "fit")
    assert found.path_rms_wavelengths == pytest.approx(20 / 360 / np.sqrt(2), rel=0.01)
    assert found.warnings == ["a&b.cut: only the 601 of 801 samples within 30° of boresight are used."]
    assert read_record(tmp_path / "fit" / "result.json", FitRecord).model_dump() == found.model_dump()
    page = (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")
    assert (page.count("<img"), "Ruze loss" in page, "a&b" in page + found._repr_html_()) == (2, True, False)
    assert (found.origin, "Recorded data, origin unknown" in page) == ("unknown", True)
    axes = Figure().add_subplot()
    assert found.plot(ax=axes) is axes
    assert axes.lines[0].get_ydata() == pytest.approx(found.height)


@pytest.mark.usefixtures("without_reports")
def test_how_a_file_was_read_is_in_the_result_and_the_report(tmp_path):
    angles = np.linspace(-4, 4, 81)
    rows = [f"{at:.1f},{db},1e10" for at, db in zip(angles, lobetrim.pattern(CYLINDER, angles).co_db, strict=True)]
    file = table(tmp_path, ["theta,co_db,frequency", *rows], "cut.csv")
    command("fit", write_setup(tmp_path, CYLINDER, recording=[{"file": file}]), "--out", tmp_path / "fit")
    for name in ("result.json", "report.html"):
        text = (tmp_path / "fit" / name).read_text(encoding="utf-8")
        assert "cut.csv: No unit is named for theta: read as degrees." in text
        assert "cut.csv: No unit is named for the frequency: read as Hz." in text


def test_a_stored_fit_opens():
    folder = SAMPLES / "fit-1"
    stored = json.loads((folder / "result.json").read_text(encoding="utf-8"))
    assert stored.items() <= read_record(folder / "result.json", FitRecord).model_dump(mode="json").items()
    bent = changed(CYLINDER, simulation={"surface": [{"kind": "map", "file": str(folder / "surface.csv")}]})
    smooth_db, bent_db = (lobetrim.pattern(each, [0]).co_db[0] for each in (CYLINDER, bent))
    assert smooth_db - bent_db == pytest.approx(stored["ruze_loss_db"], rel=0.05)
