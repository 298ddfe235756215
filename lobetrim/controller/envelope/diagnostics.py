"""What the fit shows, for the report: the surface, the patterns that it predicts, and the price of gain."""

from dataclasses import replace
from functools import partial

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db
from lobetrim.controller.envelope.budget import is_large
from lobetrim.controller.envelope.cone import Solution, lowest_peak
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.findings import Grid, Prediction, Trade
from lobetrim.directions import polar_about, rays_about
from lobetrim.threads import side_by_side

BEYOND_THE_REGION = 1.5
"""In beamwidths: how far the patterns reach."""
_STRETCH = np.linspace(-0.25, 0.25, 9)
_SURFACE_POINTS = 41
_MAP_POINTS_A_BEAMWIDTH = 4
_CUT_POINTS_A_BEAMWIDTH = 12
_TRADE_SHARES, _TRADE_SHARES_OF_A_LARGE_ARRAY = (0.35, 0.6, 0.8, 0.95), (0.3, 0.75)
_TRADE_TOLERANCE_DB = 0.15
_WORK_A_PAIR_OF_CHANNELS = 1e6
"""Of the cone programs of the trade, in multiplications, roughly."""


def surface_rms_deg(estimator: Estimator) -> float:
    return float(np.degrees(estimator.screens[0].frequency_ratio * np.linalg.norm(estimator.surface)))


def surface_deg(estimator: Estimator) -> Grid:
    """The phase lag over a square round the aperture, at the first frequency; a cylinder has one row."""
    basis = estimator.basis
    aperture, steps = basis.antenna.reflector.aperture, np.linspace(-1, 1, _SURFACE_POINTS)
    x, y = np.meshgrid(steps, [0.0] if basis.antenna.is_cylinder else steps)
    advance = basis.modes_at(np.c_[x.ravel(), y.ravel()]) @ estimator.surface
    lag_deg = -np.degrees(estimator.screens[0].frequency_ratio * advance).reshape(x.shape)
    return _grid(np.where(aperture.holds(aperture.radius * x, aperture.radius * y), lag_deg, np.nan))


def span_deg(estimator: Estimator) -> float:
    return estimator.region.widest_deg + BEYOND_THE_REGION * estimator.region.resolution_deg


def predictions(estimator: Estimator, band: int, states: Integers) -> tuple[Prediction, Prediction]:
    """Before and after."""
    span, is_cylinder = span_deg(estimator), estimator.antenna.is_cylinder
    along, across = (
        np.linspace(-span, span, 2 * round(density * span / estimator.region.resolution_deg) + 1)
        for density in (_CUT_POINTS_A_BEAMWIDTH, _MAP_POINTS_A_BEAMWIDTH)
    )
    plane = np.zeros((0, 0)) if is_cylinder else across + 1j * across[:, None]
    is_known = abs(plane) <= span * 1.001
    cut = along * np.exp(1j * np.radians(estimator.goal.arc.tilt_deg)) if estimator.goal.arc else along
    points = np.r_[0, cut, [] if is_cylinder else 1j * cut, plane[is_known]]
    rays = rays_about(estimator.goal.beam_deg, abs(points), np.angle(points, deg=True))
    before, after = estimator.pattern(band, rays, np.array([estimator.quiescent, states])).T

    def predict(pattern: Complexes) -> Prediction:
        cuts, spread = np.split(to_db(pattern[1:] / pattern[0]), [len(along) * (2 - is_cylinder)])
        map_db = np.full(plane.shape, np.nan)
        map_db[is_known] = spread
        return Prediction(cuts_db=_grid(cuts.reshape(-1, len(along))), map_db=_grid(map_db))

    return predict(before), predict(after)


def cut_through(estimator: Estimator, band: int, states: Integers, ray: int) -> list[tuple[float, float]]:
    """A stretch of the cut in the plane of one of the region's rays. A cylinder's one cut has them all."""
    if estimator.antenna.is_cylinder:
        return []
    beam, region = estimator.goal.beam_deg, estimator.region
    theta_deg, phi_deg = polar_about(beam, region.directions[ray])
    theta_deg = theta_deg + _STRETCH * region.resolution_deg
    fields = estimator.pattern(band, rays_about(beam, np.r_[0, theta_deg], phi_deg), states)
    return list(zip(theta_deg.round(4).tolist(), to_db(fields[1:] / fields[0]).round(1).tolist(), strict=True))


def highest_by_angle(estimator: Estimator, states: Integers) -> list[tuple[float, float]]:
    """The best fit's highest level on each of the region's rings, at any frequency."""
    region, count = estimator.region, estimator.region.ring_count
    excess = np.max([each.excess(estimator.weights(n, states)) for n, each in enumerate(estimator.responses())], 0)
    theta_deg = polar_about(estimator.goal.beam_deg, region.directions[:count])[0].round(4)
    radii, rings = np.unique(theta_deg, return_inverse=True)
    highest = np.zeros(len(radii))
    np.maximum.at(highest, rings, (excess * region.limits)[:count])
    return list(zip(radii.tolist(), to_db(highest).round(1).tolist(), strict=True))


def trade(estimator: Estimator, states: Integers, chosen: Solution | None) -> list[Trade]:
    """Ideal weights on the fitted antenna, from a loose limit on the gain to the tightest that can be met."""
    usable, present = estimator.usable, estimator.weights(0, states)
    responses = [
        each.through(np.diag(estimator.weights(band, states) / present)[:, usable])
        for band, each in enumerate(estimator.responses())
    ]
    region = estimator.region

    def solve(loss_db: float, near: Solution | None) -> Solution | None:
        return lowest_peak(responses, region, loss_db, None, near, _TRADE_TOLERANCE_DB)

    def point(found: Solution) -> Trade:
        level = max((each.excess(found.weights) * region.limits)[: region.ring_count].max() for each in responses)
        gain = min(each.gain(found.weights) for each in responses)
        return Trade(gain_change_db=float(to_db(gain)), sidelobe_db=float(to_db(level)))

    start = chosen and replace(chosen, weights=chosen.weights[usable])
    if (loosest := solve(2 * estimator.allowed_loss_db + 1, start)) is None:
        return []
    lowest_db, most_db = point(loosest).gain_change_db, min(each.most_gain_db() for each in responses)
    shares = _TRADE_SHARES_OF_A_LARGE_ARRAY if is_large(estimator) else _TRADE_SHARES
    losses_db = [-lowest_db - share * (most_db - lowest_db) for share in shares if most_db - lowest_db > 0.02]
    others = side_by_side(partial(solve, near=loosest), losses_db, _WORK_A_PAIR_OF_CHANNELS * usable.sum() ** 2)
    return [point(found) for found in (loosest, *others) if found]


def _grid(values: Floats) -> Grid:
    return np.where(np.isnan(values), np.array(None), values.astype(float).round(1) + 0.0).tolist()
