"""The first readings, which are taken before anything is known of the surface."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.envelope import probes
from lobetrim.controller.envelope.allowance import Share
from lobetrim.controller.envelope.belief import Belief
from lobetrim.controller.envelope.reader import Reader, Visit
from lobetrim.controller.measuring.reference import levels_dbm
from lobetrim.directions import Direction, as_directions, from_azimuth_elevation, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Plan

REFERENCE_READINGS = 3
_CHANNELS_A_PROBE = 3
_LOUDER_THAN_THE_BEAM_DB = 6.0
_OUT_IN_THE_REGION = (0.15, 0.45)
_FIRST_PHI_DEG = 20.0
"""Off the principal planes, in which symmetry hides half of what a surface does."""


def survey(belief: Belief, reader: Reader, share: Share, rng: np.random.Generator) -> Plan[str]:
    """The plain beam's level; then holograms in the beam and round it. Returns what is wrong, if anything."""
    beam, bands, evidence = belief.goal.beam_deg, range(len(belief.bands)), belief.evidence
    belief.give_own_errors(belief.plain)
    yield from reader.read([Visit.of(beam, bands, *[belief.plain] * REFERENCE_READINGS)], "reference")
    if set(evidence.bands) != set(bands):
        return "The budget ran out before the main beam was read."
    readings, moves = share.readings, share.moves
    for band in bands:
        level_dbm = np.median(levels_dbm(evidence.readings)[np.equal(evidence.bands, band)])
        expected = belief.responses()[band].unit
        evidence.reference_dbm[band] = float(level_dbm - to_db(expected))
    in_the_beam = readings // 2 if moves else readings
    visits = [_holograms(belief, beam, in_the_beam, rng)]
    visits += [_holograms(belief, each, (readings - in_the_beam) // moves, rng) for each in _around(belief, moves)]
    yield from reader.read(visits, "survey")
    if (over_db := float(to_db(np.median(evidence.amplitudes)))) > _LOUDER_THAN_THE_BEAM_DB:
        return (
            f"Most readings were {over_db:.0f} dB above the main beam, so nothing was changed. Check the main feed's "
            "channel, the order of feed.positions and the positioner's zero."
        )
    return ""


def _around(belief: Belief, count: int) -> list[Direction]:
    inner, outer = belief.goal.region_deg or (0, 0)
    steps = np.arange(count)
    if belief.surface.basis.antenna.is_cylinder:
        shares, phi_deg = np.linspace(*_OUT_IN_THE_REGION, count), 180.0 * steps
    else:
        shares, phi_deg = np.resize(_OUT_IN_THE_REGION, count), _FIRST_PHI_DEG + 360 * steps / max(count, 1)
    return as_directions(
        to_azimuth_elevation(rays_about(belief.goal.beam_deg, inner + (outer - inner) * shares, phi_deg))
    )


def _holograms(belief: Belief, direction: Direction, count: int, rng: np.random.Generator) -> Visit:
    """Every channel takes its turn."""
    model, channels = belief.models[0], np.flatnonzero(belief.usable)
    heard = np.tile(model.fields(belief.values, model.views(from_azimuth_elevation(direction)))[0], (count, 1))
    each = max(1, min(_CHANNELS_A_PROBE, len(channels) // 3))
    turns = np.concatenate([rng.permutation(channels) for _ in range(each * count // len(channels) + 1)])
    states = probes.against_the_loudest(belief, heard, turns[: each * count].reshape(count, each), rng)
    return Visit(direction, np.arange(count) % len(belief.bands), states)
