"""Against TICRA GRASP runs that the Smithsonian Astrophysical Observatory published."""

import numpy as np
import pytest

import lobetrim
from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.formats.grasp import read_cuts
from tests.simulator.antennas import antenna_of, polar_cuts
from tests.support import make_setup, shared

OFFSET_1M = {
    "frequency_ghz": 10.0,
    "length_unit": "mm",
    "reflector": {"kind": "paraboloid", "diameter": 1000, "focal_length": 600, "offset": 520},
    "feed": {"pattern": "gaussian", "taper_db": -12, "taper_angle_deg": 39.40969575},
}
SMA = {
    "frequency_ghz": 299.792458 / 1.3,
    "length_unit": "m",
    "reflector": {
        "kind": "paraboloid",
        "diameter": 6,
        "focal_length": 2.52,
        "blockage_diameter": 0.35,
        "subreflector": {"eccentricity": 1.061861232, "interfocal_distance": 1.981320106 * 2.52},
    },
    "feed": {"pattern": "gaussian", "waist_radius": 0.013671},
}


@pytest.mark.parametrize(
    ("ghz", "peak_dbi", "cross_dbi"), [(10, 39.281, 18.42), (12, 40.865, 19.99), (14, 42.204, 21.34)]
)
def test_peaks_of_the_offset_dish(ghz, peak_dbi, cross_dbi):
    cut = lobetrim.pattern(make_setup(OFFSET_1M), np.linspace(-7.1570178, 7.1570178, 161), 90, frequency_ghz=ghz)
    assert cut.co_db.max() == pytest.approx(peak_dbi, abs=0.001)
    assert cut.cross_db.max() == pytest.approx(cross_dbi, abs=0.01)


@pytest.mark.parametrize(("index", "ghz"), [(0, 10), (1, 12), (2, 14)])
def test_cuts_of_the_offset_dish(index, ghz):
    path = shared("data/grasp/offset_1m/example_GRASP_10-0-1_spherical_polar_linear_farfield.cut")
    cuts = polar_cuts(read_cuts(path)[index])
    assert [phi for _, phi, _ in cuts] == [0, 45, 90]
    for theta, phi, values in cuts:
        ours = lobetrim.pattern(make_setup(OFFSET_1M), theta, phi, frequency_ghz=ghz)
        co_db, cross_db = to_db(values).T
        assert ours.co_db.max() == pytest.approx(co_db.max(), abs=0.01)
        assert abs(ours.co_db - co_db)[co_db > co_db.max() - 35].max() < 0.3
        if phi:
            assert ours.cross_db.max() == pytest.approx(cross_db.max(), abs=0.3)


def test_the_6_m_cassegrain_at_4600_wavelengths():
    cuts = polar_cuts(read_cuts(shared("data/grasp/sma_cassegrain/Job_02_sma_cassegrain_ff_gbfeed_poptd.cut"))[0])
    antenna = antenna_of(SMA)
    for theta, phi, values in cuts:
        co, cross = antenna.pattern(from_theta_phi(theta, phi), antenna.main_feed_alone)
        theirs_db = to_db(values[:, 0])
        tops = 1 + np.flatnonzero((theirs_db[1:-1] > theirs_db[:-2]) & (theirs_db[1:-1] > theirs_db[2:]))
        assert len(tops) > 20
        assert to_db(co)[tops] == pytest.approx(theirs_db[tops], abs=0.05)  # the peak, and every side lobe
        # Amplitude and phase together, but for a sign that holds in every direction.
        assert to_db(abs(np.stack([co, cross], 1) + values).max()) < theirs_db.max() - 80
