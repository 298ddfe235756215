"""An offset antenna's vertex lies beside it, so on a short range it matters what directions count from."""

import numpy as np
import pytest

import lobetrim
from lobetrim.controller.far_field import fresnel_change
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.truth import Truth
from lobetrim.setup.build.antennas import nominal_antenna
from lobetrim.setup.build.distance import unstated_origin
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis
from tests.support import CYLINDER, DISH, make_setup

pytestmark = pytest.mark.usefixtures("without_reports")

OFFSET, DISTANCE = 24.0, 800.0
REFLECTOR = {"diameter": 40.0, "focal_length": 28.0, "offset": OFFSET}


def offset(base=CYLINDER, origin=None, **more):
    stated = {"origin": origin} if origin else {}
    return make_setup(base, reflector=REFLECTOR, range={"distance": DISTANCE} | stated, **more)


@pytest.mark.parametrize("base", [CYLINDER, DISH])
@pytest.mark.parametrize(("origin", "peak_deg"), [(None, np.degrees(np.arctan(OFFSET / DISTANCE))), ("centre", 0)])
def test_the_simulator_and_the_models_find_the_beam_where_the_geometry_puts_it(base, origin, peak_deg):
    antenna, theta_deg = nominal_antenna(offset(base, origin)), np.linspace(-1, 3, 41)
    rays = from_theta_phi(theta_deg, 0)
    near = antenna.fields_at(rays, DISTANCE)[:, 0]
    assert theta_deg[abs(near).argmax()] == pytest.approx(peak_deg, abs=0.11)
    screen = PhaseScreen(antenna, ScreenBasis(antenna, 3), 6)
    by_screen = screen.kernel(rays, DISTANCE) @ screen.nominal.T + screen.direct(rays)
    share = 0.01 if origin else 0.02  # the models leave out that a tilted surface is seen 1.7° more aslant
    for modelled in (by_screen, antenna.fields(rays) + fresnel_change(antenna, rays, DISTANCE)):
        assert abs(modelled[:, 0] - near).max() < share * abs(near).max()


def test_the_choice_is_asked_for_only_where_it_matters():
    assert "read 1.7° from boresight" in unstated_origin(offset())[0]
    centred = make_setup(CYLINDER, range={"distance": DISTANCE})
    assert not any(map(unstated_origin, [offset(origin="vertex"), offset(origin="centre"), centred]))


@pytest.mark.parametrize(("origin", "source"), [(None, "predicted"), ("centre", "measured")])
def test_a_run_states_the_far_fields_level_and_signal(origin, source):
    setup = offset(
        origin=origin,
        feed={"field_exponent": 3.0, "positions": [[0.6 * n, 0] for n in (0, 1, -1, 2, -2, 3, -3)]},
        goal={"strategy": "envelope", "region_deg": [2.6, 6.0]},
        simulation={"surface": [{"kind": "radial", "phase_deg": 20, "periods": 1.5}]},
    )
    result, truth = lobetrim.run(setup), Truth(setup)
    assert result.sidelobe_db < result.sidelobe_before_db - 3
    assert result.sidelobe_db == pytest.approx(truth.after(result.settings).sidelobe_db, abs=0.7)
    assert result.signal_source == source
    assert result.signal_change_db == pytest.approx(truth.signal_change_db(result.settings, None), abs=0.2)
    assert any("origin" in warning for warning in result.warnings) == (origin is None)
