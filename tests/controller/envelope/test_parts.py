"""The cone program and the search of the devices' states, each against another method."""

import numpy as np
import pytest
from scipy.optimize import linprog
from scipy.signal.windows import chebwin

from lobetrim.arrays import to_db
from lobetrim.calibration import quantiser as rounding
from lobetrim.calibration.gain_table import GainTable
from lobetrim.controller.envelope import cone, cone_solvers
from lobetrim.controller.envelope.cone import Response, lowest_peak
from lobetrim.controller.envelope.region import Region
from lobetrim.directions import from_theta_phi, polar_about, rays_about, to_azimuth_elevation
from lobetrim.evaluation.optimum import KnownSurface
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.calibration import array_calibration
from tests.controller.envelope.cases import LINE, SMALL_DISH, ring
from tests.support import make_setup


@pytest.mark.filterwarnings("ignore:This window is not suitable")
@pytest.mark.parametrize(("count", "unused"), [(9, "by_normal_equations"), (27, "by_clarabel")])
def test_the_cone_program_finds_the_dolph_chebyshev_array(count, unused, monkeypatch):
    monkeypatch.delattr(cone_solvers, unused)
    level_db = 30
    spread = np.cosh(np.arccosh(10 ** (level_db / 20)) / (count - 1))
    setup = make_setup(LINE, goal={"region_deg": [1.0, 1 + count / 3]})
    region = Region(setup.goal, nominal_antenna(setup))
    half = np.linspace(2 * np.arccos(1 / spread), np.pi, len(region) // 2)
    fields = np.exp(1j * np.outer(np.r_[0, -half[::-1], half], np.arange(count)))

    found = lowest_peak([Response.of(fields, np.eye(count), np.ones(count, complex), region.limits)], region, 3)

    assert to_db(found.peak) == pytest.approx(-level_db, abs=0.05)
    np.testing.assert_allclose(found.weights / found.weights[count // 2], chebwin(count, level_db), atol=0.01)


def test_the_optimum_keeps_the_gain_and_lies_above_a_linear_programs_bound(monkeypatch):
    def optimum(loss_db):
        setup = make_setup(LINE, goal={"max_gain_loss_db": loss_db})
        return KnownSurface([simulated_antenna(setup)], nominal_antenna(setup), setup.goal).optimum()

    monkeypatch.setattr(cone, "MOST_NORM", 1000)
    setup = make_setup(LINE)
    main, *lobes = simulated_antenna(setup).fields(ring(setup))
    sides = np.concatenate([np.array(lobes) * np.exp(2j * np.pi * turn / 32) / main[0] for turn in range(32)])
    rows = np.array([main, -1j * main]) / main[0]
    bound = linprog(
        np.r_[np.zeros(14), 1],
        np.c_[sides.real, -sides.imag, -np.ones(len(sides))],
        np.zeros(len(sides)),
        np.c_[rows.real, -rows.imag, [0, 0]],
        [1, 0],
        bounds=(None, None),
    )
    tight, loose = optimum(0.3), optimum(20)

    assert tight.gain_change_db == pytest.approx(-0.3, abs=0.01)
    assert tight.sidelobe_db > loose.sidelobe_db + 0.5
    assert 0 < loose.sidelobe_db - to_db(bound.fun) < 0.2


def test_a_solver_that_stalls_is_tried_again(monkeypatch):
    def optimum_db():
        return KnownSurface([simulated_antenna(setup)], nominal_antenna(setup), setup.goal).optimum().sidelobe_db

    def stalling(*problem):
        problem[-1].max_iter = 200 if problem[-1].iterative_refinement_enable else 1
        return solver(*problem)

    setup, solver = make_setup(LINE), cone_solvers.clarabel.DefaultSolver
    expected_db = optimum_db()
    monkeypatch.setattr(cone_solvers.clarabel, "DefaultSolver", stalling)
    assert optimum_db() == pytest.approx(expected_db, abs=0.03)


def random_program(seed, radius=3.0):
    """Cones of every size that the weights' program has, with heads that are not all the same row."""
    rng, count = np.random.default_rng(seed), 60
    sizes = [3] * 80 + [1, 1, count, 25]
    rows, starts = rng.normal(size=(sum(sizes), count)), np.cumsum(sizes) - sizes
    rows[:, :2], rows[starts] = 0, 0.01 * rng.normal(size=(len(sizes), count))
    rows[starts[:-2], 1] = rows[starts[-1], 1] = 1
    rows[starts[-2] : starts[-1]] = np.diag(np.r_[radius, 0, np.ones(count - 2)])
    equalities = np.array([np.eye(count)[0], np.r_[0, 0, rng.normal(size=count - 2)]])
    return cone_solvers.Program(np.eye(count)[1], equalities, np.array([1.0, 5.0]), rows, sizes)


@pytest.mark.parametrize("radius", [0.85, 3.0])
@pytest.mark.parametrize("seed", range(3))
def test_the_dense_solver_agrees_with_clarabel(seed, radius):
    program = random_program(seed, radius)
    ours, theirs = cone_solvers.by_normal_equations(program), cone_solvers.by_clarabel(program)
    assert program.costs @ ours == pytest.approx(program.costs @ theirs, rel=1e-3)
    np.testing.assert_allclose(program.equalities @ ours, program.targets, atol=1e-4)
    for head, *rest in np.split(program.rows @ ours, np.cumsum(program.sizes)[:-1]):
        assert np.linalg.norm(rest) < head + 1e-3


def test_a_large_program_that_cannot_be_met_has_no_answer():
    assert cone_solvers.minimise(random_program(0, radius=0.1)) is None


def test_the_search_of_states_beats_rounding_each_channel_alone():
    calibration, rng = array_calibration(make_setup(SMALL_DISH))[0], np.random.default_rng(0)
    states, count = GainTable([calibration]), len(calibration.usable)
    wanted = rng.uniform(0.2, 0.8, count) * np.exp(2j * np.pi * rng.random(count))
    sums = rng.normal(size=(8, count, 2)) @ [1, 1j]
    sums -= np.outer(sums @ wanted, wanted.conj()) / (wanted.conj() @ wanted)  # any multiple is as good
    rows = np.vstack([sums, 0.01 * np.eye(count)])
    metric = np.ascontiguousarray(np.vstack([rows, 1j * rows]).conj()).view(float)

    def error(chosen):
        gains = states.gains(0, chosen)
        return np.linalg.norm(sums @ gains) / np.linalg.norm(gains)

    best = rounding.search(states, lambda chosen, channel: states.gains(0, chosen, channel), wanted, metric, {})[0]

    assert error(best) < error(states.rounded(wanted[None], calibration.usable)[0]) / 5
    weights = calibration.weights(states.settings(best))
    np.testing.assert_allclose(weights, states.gains(0, best))


def test_angles_about_a_scanned_beam():
    beam, theta, phi = (20.0, -30.0), np.array([1.0, 5, 40]), np.array([0.0, 100, -135])
    rays, centre = rays_about(beam, theta, phi), rays_about(beam, 0, 0)
    np.testing.assert_allclose(to_azimuth_elevation(centre), [beam])
    np.testing.assert_allclose(np.degrees(np.arccos(rays @ centre[0])), theta)
    np.testing.assert_allclose(polar_about(beam, to_azimuth_elevation(rays)), [theta, phi], atol=1e-9)
    np.testing.assert_allclose(rays_about((0, 0), theta, phi), from_theta_phi(theta, phi), atol=1e-15)
