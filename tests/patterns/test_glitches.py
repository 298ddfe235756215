from pathlib import Path

import numpy as np
import pytest

import lobetrim
from lobetrim.patterns.coordinates import AZIMUTH_ELEVATION
from lobetrim.patterns.lobes import find_lobes
from lobetrim.patterns.tabulated import TabulatedPattern
from tests.support import command

FLANK = Path(__file__).parents[1] / "samples" / "patterns" / "flank_glitch.csv"


def lobes(azimuths, field, elevations=0, has_phase=False):
    points, fields = np.c_[azimuths, elevations + 0 * azimuths], np.c_[field if has_phase else abs(field), 0j * field]
    return find_lobes(TabulatedPattern(chart=AZIMUTH_ELEVATION, points=points, fields=fields, has_phase=has_phase))[0]


def assert_a_uniform_apertures(found, tolerance=0.15):
    assert (found.peak_db, found.direction_deg[0]) == pytest.approx((0, 0), abs=3 * tolerance)
    assert min(found.beamwidths_deg.values()) == pytest.approx(0.886 * 6, abs=tolerance)
    assert [lobe.level_db for lobe in found.side_lobes[:2]] == pytest.approx([-13.26, -13.26], abs=2 * tolerance)
    assert sum(lobe.level_db > -16 for lobe in found.side_lobes) == 2 or len(found.beamwidths_deg) > 1


def test_a_low_reading_on_the_flank_is_named_and_is_no_lobe():
    first, second, *_ = lobetrim.read_pattern(FLANK).lobes().side_lobes
    assert (first.level_db, second.level_db) == pytest.approx((-13.3, -13.3), abs=0.02)
    assert sorted(lobe.direction_deg[0] for lobe in (first, second)) == pytest.approx([-8.6, 8.6], abs=0.03)
    assert "2.6 dB low at [-4°, 0°]" in command("lobes", FLANK).out
    assert "2.6 dB low" in command("lobes", FLANK, "--json").out


@pytest.mark.parametrize("off_db", [-40, -3, 3, 20])
@pytest.mark.parametrize(("step", "length"), [(1, 1), (0.5, 2), (0.2, 1), (0.2, 3)])
def test_glitches_high_and_low_on_the_beam_and_on_a_lobe(step, length, off_db):
    angles = np.arange(-20, 20.01, step)
    for where in (-4, -2, 0, 3, 8, 9) if off_db < 20 else (-4, 8, 15):
        field, first = np.sinc(angles / 6), abs(angles - where).argmin()
        field[first : first + length] *= 10 ** (off_db / 20)
        found = lobes(angles, field)
        assert_a_uniform_apertures(found)
        assert ("high" if off_db > 0 else "low") in found.notes[0]


@pytest.mark.parametrize("has_phase", [False, True])
@pytest.mark.parametrize("off_db", [-20, 6])
def test_a_glitch_in_a_grid(has_phase, off_db):
    azimuths, elevations = (each.ravel() for each in np.meshgrid(*2 * [np.arange(-15, 15.1, 1)]))
    field = np.sinc(azimuths / 6) * np.sinc(elevations / 6)
    field[(azimuths == 3) & (elevations == 0)] *= 10 ** (off_db / 20)
    assert_a_uniform_apertures(lobes(azimuths, field, elevations, has_phase))


def test_a_dip_that_noise_hides_makes_no_lobe_on_the_flank():
    angles, rng = np.arange(-15, 15.01, 0.2), np.random.default_rng(1)
    for place in range(50, 66):
        field = np.sinc(angles / 6) * 10 ** (rng.normal(0, 0.4, len(angles)) / 20)
        field[place] *= 0.7
        assert lobes(angles, field).side_lobes[0].level_db < -11.5


def test_a_dropout_that_noise_hides_does_not_split_the_beam():
    angles, rng = np.arange(-15, 15.01, 0.2), np.random.default_rng(2)
    for place in range(67, 84):
        field = np.sinc(angles / 6) * 10 ** (rng.normal(0, 0.45, len(angles)) / 20)
        without = lobes(angles, field)
        field[place] *= 0.1
        found = lobes(angles, field)
        assert found.side_lobes[0].level_db < -11.5
        assert found.beamwidths_deg == pytest.approx(without.beamwidths_deg, rel=0.1)


@pytest.mark.parametrize("step", [0.3, 1, 1.5, 2, 3, 6, 9])
def test_true_nulls_and_narrow_lobes_are_no_glitches(step):
    rng, places, angles = np.random.default_rng(0), np.linspace(-0.5, 0.5, 40), np.arange(-20, 21) * step
    for _ in range(8):
        aperture = (1 - rng.uniform(0, 3.6) * places**2) * np.exp(1j * np.polyval(rng.normal(0, 1, 5), 2 * places) / 3)
        assert not any(
            "Stray" in note
            for note in lobes(angles, np.exp(2j * np.pi * np.outer(angles / 6, places)) @ aperture).notes
        )


def test_a_beam_of_one_sample_over_a_smooth_envelope_is_the_beam():
    angles = np.arange(-60, 61, 2.0)
    found = lobes(angles, np.where(angles == 0, 1, 0.03 * np.cos(np.radians(angles))))
    assert (found.peak_db, found.notes) == (pytest.approx(0), ())
