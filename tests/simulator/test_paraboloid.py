import numpy as np
import pytest
from scipy.integrate import quad

import lobetrim
from lobetrim.directions import from_theta_phi
from lobetrim.setup.build.antennas import simulated_antenna
from tests.support import CYLINDER, DISH, make_setup


def test_directivity_and_first_side_lobe():
    cut = lobetrim.pattern(make_setup(DISH, feed={"field_exponent": 2}), np.arange(0, 1.5, 0.002))
    assert cut.co_db[0] == pytest.approx(49.079, abs=0.001)
    assert cut.co_db[cut.theta_deg > 0.85].max() - cut.co_db[0] == pytest.approx(-25.10, abs=0.01)


@pytest.mark.parametrize(("exponent", "focal_length"), [(1, 30), (2.7, 50), (25, 40), (12, 120)])
def test_directivity_follows_the_aperture_efficiency_integral(exponent, focal_length):
    rim = 2 * np.arctan(25 / focal_length)
    integral = quad(lambda t: np.sqrt(4 * exponent + 2) * np.cos(t) ** exponent * np.tan(t / 2), 0, rim)[0]
    expected_db = 20 * np.log10(100 * np.pi * integral / np.tan(rim / 2))
    setup = make_setup(DISH, feed={"field_exponent": exponent}, reflector={"focal_length": focal_length})
    assert lobetrim.pattern(setup, 0).co_db[0] == pytest.approx(expected_db, abs=1e-4)


@pytest.mark.parametrize("base", [CYLINDER, DISH])
@pytest.mark.parametrize(("periods", "widest_deg"), [(0, 4.5), (12, 4.5), (3, 36)])
def test_quadrature_has_converged(base, periods, widest_deg):
    surface = [{"kind": "radial", "phase_deg": 90, "periods": periods}]
    if base is DISH and periods:
        surface.append({"kind": "scallop", "phase_deg": 60, "periods": periods})
    antenna = simulated_antenna(
        make_setup(base, feed={"positions": [[0, 0], [5, 0, 1]]}, simulation={"surface": surface})
    )
    rays = from_theta_phi(np.linspace(-widest_deg, widest_deg, 41), 20 if base is DISH else 0)
    fields = antenna.fields(rays)
    on_finer_mesh = antenna.fields(np.r_[rays, from_theta_phi(2.5 * widest_deg, 0)])[:-1]
    assert 0 < abs(fields - on_finer_mesh).max() < 1e-5 * abs(fields).max()
