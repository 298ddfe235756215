"""The initial survey: readings that are taken before anything is known of the surface."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.envelope.budget import Share
from lobetrim.controller.envelope.design import against_the_loudest
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.controller.envelope.reader import Dwell, Reader
from lobetrim.directions import Direction, as_directions, from_azimuth_elevation, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Plan

_REFERENCE_READINGS, _MORE_REFERENCES, _REFERENCES_WITHIN_DB = 3, 4, 3.0
_CHANNELS_A_PROBE = 3
_LOUDER_THAN_THE_BEAM_DB = 6.0
_FIRST_PHI_DEG = 20.0
"""Off the principal planes, in which symmetry hides half of what a surface does."""
_GOLDEN_ANGLE_DEG = 137.5
_NEAREST_SHARE = 0.15


def survey(estimator: Estimator, reader: Reader, share: Share, rng: np.random.Generator) -> Plan[str]:
    """The quiescent beam's level; then holograms in the beam and round it. Returns what is wrong, if anything."""
    beam, bands, observations = estimator.goal.beam_deg, range(len(estimator.bands)), estimator.observations
    yield from reader.read([Dwell.of(beam, bands, *[estimator.quiescent] * _REFERENCE_READINGS)], "reference")
    if set(observations.bands) != set(bands):
        return "The budget ran out before the main beam was read."
    for band in bands:  # all levels count from these, so two dropouts must not outvote the third
        if (
            np.ptp(observations.levels_dbm[np.equal(observations.bands, band)][-_REFERENCE_READINGS:])
            > _REFERENCES_WITHIN_DB
        ):
            yield from reader.read([Dwell.of(beam, [band], *[estimator.quiescent] * _MORE_REFERENCES)], "reference")
    estimator.observe()
    in_the_beam = max(share.readings // (2 + share.moves // 12), share.readings * (not share.moves))
    dwells = [_holograms(estimator, beam, in_the_beam, rng)]
    for direction in _spiral(estimator, share.moves):
        dwells.append(_holograms(estimator, direction, (share.readings - in_the_beam) // share.moves, rng))
    yield from reader.read(dwells, "survey")
    over_db = float(to_db(np.median(observations.amplitudes)))
    if over_db > _LOUDER_THAN_THE_BEAM_DB and np.count_nonzero(estimator.start) == 1:
        return (
            f"Most readings were {over_db:.0f} dB above the main beam, so nothing was changed. Check the main feed's "
            "channel, the order of feed.positions and the positioner's zero."
        )
    return ""


def _spiral(estimator: Estimator, count: int) -> list[Direction]:
    """Outward through the region, as far as each can overlap those before it and so share their phase."""
    (inner, outer), steps = estimator.goal.region_deg or (0, 0), np.arange(count)
    furthest = np.clip(0.25 + count / 16, _NEAREST_SHARE, 0.9)
    first, last = inner + (outer - inner) * np.array([_NEAREST_SHARE, furthest])
    theta_deg = np.sqrt(np.linspace(first**2, last**2, count))
    phi_deg = 180.0 * steps if estimator.antenna.is_cylinder else _FIRST_PHI_DEG + _GOLDEN_ANGLE_DEG * steps
    phi_deg = estimator.goal.arc.nearest(theta_deg, phi_deg) if estimator.goal.arc else phi_deg
    return as_directions(to_azimuth_elevation(rays_about(estimator.goal.beam_deg, theta_deg, phi_deg)))


def _holograms(estimator: Estimator, direction: Direction, count: int, rng: np.random.Generator) -> Dwell:
    """Every channel takes its turn."""
    channels = np.flatnonzero(estimator.usable)
    received = np.tile(estimator.fitted(0).fields(from_azimuth_elevation(direction)), (count, 1))
    each = max(1, min(_CHANNELS_A_PROBE, len(channels) // 3))
    turns = np.concatenate([rng.permutation(channels) for _ in range(each * count // len(channels) + 1)])
    states = against_the_loudest(estimator, received, turns[: each * count].reshape(count, each), rng)
    return Dwell(direction, np.arange(count) % len(estimator.bands), states)
