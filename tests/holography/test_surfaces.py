"""Known surfaces come back from simulated and published recordings."""

import json
from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim.jobs.folder import JobFolder
from lobetrim.setup.build.antennas import known_antenna, nominal_antenna, simulated_antenna
from lobetrim.setup.model import wavelengths_per_unit
from tests.holography.recordings import (
    ARRAY,
    CASSEGRAIN,
    CYLINDER,
    DISH,
    OFFSET,
    Campaign,
    sardinia_agreement,
    shifts,
    smooth_surface,
)
from tests.support import changed, command, shared, write_setup

pytestmark = pytest.mark.usefixtures("without_reports")

SMALL = Campaign(
    DISH, smooth_surface(1)[:7], shifts("feed_shift", 1.5), reach=3.5, lines=17, truth={"feed": {"taper_db": -13.2}}
)
IN_MILLIMETRES = changed(
    OFFSET, length_unit="mm", reflector={"diameter": 2000.0, "focal_length": 1200.0, "offset": 1200.0}
)
KINDS = {
    "prime focus": SMALL,
    "offset, with phase": replace(
        SMALL, antenna=IN_MILLIMETRES, recordings=[{}], kind="field", origin=(40.0, 0.0, 10.0), spikes=1
    ),
    "Cassegrain": replace(SMALL, antenna=CASSEGRAIN, recordings=shifts("subreflector_shift", 1.0)[1:], kind="level"),
    "cylinder": replace(
        SMALL, antenna=CYLINDER, surface=smooth_surface(2, is_cylinder=True), reach=10, lines=121, kind="level"
    ),
}


@pytest.mark.parametrize("name", KINDS)
def test_the_surface_comes_back_and_is_read_back(name, tmp_path):
    campaign = KINDS[name]
    done = command("fit", write_setup(tmp_path, campaign.write(tmp_path)), "--out", tmp_path / "fit")
    assert (done.status, done.err) == (0, "")
    file, result = tmp_path / "fit" / "surface.csv", json.loads((tmp_path / "fit" / "result.json").read_text())
    assert file.read_text().startswith("x,y,height,uncertainty\n")
    x, y, height, uncertainty = np.loadtxt(file, delimiter=",", skiprows=1).T
    true, errors = campaign.errors(x, y, height)
    assert errors.std() < 0.01 < true.std() / 5
    assert 0.15 < errors.std() / result["path_uncertainty_wavelengths"] < 1.5
    assert result["path_rms_wavelengths"] == pytest.approx(true.std(), rel=0.05)
    assert (result["surface_rms"], result["uncertainty_rms"]) == pytest.approx(
        (height.std(), np.sqrt(np.mean(uncertainty**2))), rel=0.2
    )
    terms = [{"kind": "map", "file": str(file)}]
    setup = lobetrim.load_setup(changed(campaign.antenna, simulation={"surface": terms}, known_surface=terms))
    places = x * wavelengths_per_unit(setup), y * wavelengths_per_unit(setup)
    for antenna in (known_antenna(setup), simulated_antenna(setup)):
        rises = (antenna.reflector.points(*places) - nominal_antenna(setup).reflector.points(*places))[:, 2]
        assert campaign.errors(x, y, rises / wavelengths_per_unit(setup))[1].std() < 0.01


def test_zernike_terms_ruze_loss_and_pointing(tmp_path):
    terms = [{"kind": "zernike", "n": 2, "m": -2, "height": 0.08}, {"kind": "zernike", "n": 3, "m": 3, "height": -0.05}]
    truth = {"simulation": {"axis_deg": [0.3, -0.1]}}
    campaign = replace(SMALL, surface=terms, recordings=[{}], kind="field", truth=truth, pointing=0)
    found = lobetrim.fit(campaign.write(tmp_path))
    wanted = {(each["n"], each["m"]): each["height"] for each in terms}
    assert [each.height for each in found.zernike] == pytest.approx(
        [wanted.get((each.n, each.m), 0) for each in found.zernike], abs=0.003
    )
    assert found.recordings[0].pointing_deg == pytest.approx((0.3, -0.1), abs=0.005)
    smooth, bent = (
        lobetrim.pattern(each, [0]).co_db[0] for each in (DISH, changed(DISH, simulation={"surface": terms}))
    )
    assert found.ruze_loss_db == pytest.approx(smooth - bent, rel=0.05)
    assert found.held_out_db == pytest.approx(-60, abs=2)


def test_one_power_map_leaves_the_twin_open(tmp_path):
    campaign = replace(SMALL, recordings=[{}], kind="level")
    done = command("fit", write_setup(tmp_path, campaign.write(tmp_path)), "--out", tmp_path / "fit")
    result = json.loads((tmp_path / "fit" / "result.json").read_text())
    assert result["twin_ambiguous"]
    assert all("twin" in each for each in (done.err, (tmp_path / "fit" / "report.html").read_text(encoding="utf-8")))
    both = (np.loadtxt(tmp_path / "fit" / name, delimiter=",", skiprows=1).T for name in ("surface.csv", "twin.csv"))
    nearer, further = sorted(campaign.errors(*each[:3])[1].std() for each in both)
    assert nearer < 0.3 * further < 0.6 * result["path_uncertainty_wavelengths"]


def test_array_weights_tell_the_twin(tmp_path):
    antenna = changed(CYLINDER, feed=ARRAY["feed"] | {"array": {"grid": "linear", "count": 3, "spacing": 0.7}})
    weights = [{}, {"weights": [1, 0.6j, 0.6j]}, {"weights": [1, -0.5j, 0.3]}]
    campaign = replace(KINDS["cylinder"], antenna=antenna, recordings=weights)
    found = lobetrim.fit(campaign.write(tmp_path))
    assert campaign.errors(found.x, found.y, found.height)[1].std() < 0.005
    assert not found.warnings


def test_an_unused_phase_is_predicted(tmp_path):
    tables = [each | {"use_phase": False} for each in shifts("feed_shift", 1.5)]
    found = lobetrim.fit(replace(KINDS["cylinder"], recordings=tables, kind="field").write(tmp_path))
    assert [(each.quantity, 0 < each.phase_error_deg < 1) for each in found.recordings] == [("amplitude", True)] * 3


@pytest.mark.parametrize(("stated", "words"), [((1.5, 0, 1.5), "poorly"), ((-0.8, 0, 0.8), "Check their size")])
def test_shifts_that_are_stated_wrongly_put_the_fit_in_doubt(stated, words, tmp_path):
    setup = KINDS["cylinder"].write(tmp_path)
    for table, shift in zip(setup["recording"], stated, strict=True):
        table["feed_shift"] = shift
    found = lobetrim.fit(setup)
    assert found.is_doubtful
    assert words in " ".join(found.warnings)


def test_a_journal(tmp_path):
    antenna = changed(CYLINDER, feed={"array": {"grid": "linear", "count": 9, "spacing": 0.6}})
    campaign = Campaign(antenna, smooth_surface(3, is_cylinder=True)[:4], [])
    goal = {"strategy": "envelope", "region_deg": [1.2, 3.0], "max_readings": 150}
    lobetrim.run(
        changed(antenna, goal=goal, simulation={"surface": campaign.surface, "noise_db": -65.0}), tmp_path / "run"
    )
    found = lobetrim.fit(antenna | {"recording": [{"file": tmp_path / "run" / "readings.jsonl"}]})
    true, errors = campaign.errors(found.x, found.y, found.height)
    assert errors.std() < min(true.std() / 5, 2 * found.path_uncertainty_wavelengths)
    assert found.held_out_db < -35
    assert not found.warnings


def test_a_journal_of_two_lobes_is_not_trusted():
    folder = Path(__file__).parents[1] / "samples" / "run-1"
    found = lobetrim.fit(lobetrim.load_setup(JobFolder.existing(folder).setup, {"recording": [{"file": folder}]}))
    assert (found.is_doubtful, found.origin) == (True, "simulated")
    assert "most of the surface is a guess" in found.warnings[0]


def test_the_measured_sardinia_maps(tmp_path):
    """Their middle parts, and of the equivalent prime-focus dish, which is quick. benchmarks/fit.py has the whole."""
    folder, tables = shared("data/holography/sardinia"), []
    for name, shift in {"OUT1": -0.027, "IN": 0.0, "OUT2": 0.027}.items():
        samples = np.loadtxt(next(folder.glob(f"*_{name}.txt"))).reshape(100, 100, 3)[::2, ::2].reshape(-1, 3)
        np.savetxt(tmp_path / name, samples[np.hypot(*samples[:, :2].T) < 0.0012])
        tables.append({"file": tmp_path / name, "columns": ["u", "v", "power"], "feed_shift": shift})
    changes = {"reflector.subreflector": None, "feed.taper_angle_deg": 74.5, "recording": tables}
    found = lobetrim.fit(lobetrim.load_setup(folder / "setup.toml", changes))
    agreements = sardinia_agreement(folder / "reference_zernike.csv", found.x, found.y, found.height)
    assert agreements["second_fit_waves"][0] > 0.9
    assert agreements["second_fit_waves"][1] < 0.08
    assert not found.warnings
