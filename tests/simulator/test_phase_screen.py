import numpy as np
import pytest

from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.simulator.phase_screen import PhaseScreen, ScreenBasis
from tests.simulator.antennas import KINDS, antenna_of
from tests.support import DISH, changed

RIPPLE = {"kind": "radial", "phase_deg": 30, "periods": 1}
THREE_FEEDS = {"positions": [[0, 0], [0.8, 0], [-1.2, 0]]}
SHAPES = {**KINDS, "blocked hexagon": changed(DISH, reflector={"sides": 6, "blockage_diameter": 10})}


@pytest.mark.parametrize("kind", SHAPES)
def test_a_phase_screen_matches_physical_optics_on_the_bent_reflector(kind):
    drawn, bent = antenna_of(SHAPES[kind], feed=THREE_FEEDS), antenna_of(SHAPES[kind], RIPPLE, feed=THREE_FEEDS)
    surface = ScreenBasis(drawn, 5 * drawn.resolution_deg)
    shares = surface.nodes.areas / surface.nodes.areas.sum()
    advance = -np.radians(30) * np.cos(2 * np.pi * np.hypot(*surface.nodes.aperture.T))
    rays = from_theta_phi(np.linspace(-5, 5, 21) * drawn.resolution_deg, 0 if drawn.is_cylinder else 30)

    screen = PhaseScreen(drawn, surface, 7 * drawn.resolution_deg)
    found = screen.fields(screen.currents(surface.modes.T @ (shares * advance)), rays) * np.exp(1j * shares @ advance)

    true = bent.fields(rays)
    assert to_db(abs(drawn.fields(rays) - true).max() / abs(true).max()) > -20
    assert to_db(abs(found - true).max() / abs(true).max()) < -40


@pytest.mark.parametrize("kind", ["cylinder", "offset dish"])
def test_derivatives_match_finite_differences(kind):
    surface = ScreenBasis(antenna_of(KINDS[kind], feed=THREE_FEEDS), 2)
    at, step = np.random.default_rng(1).normal(size=(2, len(surface))) * surface.sigmas
    rays = from_theta_phi([0, 1.5], 0)

    screen, drives = PhaseScreen(surface.antenna, surface, 3), np.array([[0, 1j, 0], [0.2, 0, 1]])

    ahead, behind = ((screen.fields(screen.currents(at + way * step), rays) * drives).sum(1) for way in (0.01, -0.01))

    jacobian = screen.by_phase(screen.currents(at), drives, screen.kernel(rays))
    np.testing.assert_allclose(jacobian @ step, (ahead - behind).real / 0.02, rtol=2e-3)


@pytest.mark.parametrize("kind", ["cylinder", "blocked hexagon"])
def test_the_modes_are_orthonormal_and_the_prior_has_the_size_asked_for(kind):
    surface = ScreenBasis(antenna_of(SHAPES[kind]), 3, rms_deg=20)
    shares = surface.nodes.areas / surface.nodes.areas.sum()

    np.testing.assert_allclose(surface.modes.T * shares @ surface.modes, np.eye(len(surface)), atol=1e-6)
    np.testing.assert_allclose(shares @ surface.modes, 0, atol=1e-9)
    assert np.degrees(np.sqrt(shares @ surface.modes**2 @ surface.sigmas**2)) == pytest.approx(20)
