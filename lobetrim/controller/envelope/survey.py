"""The initial survey: readings that are taken before anything is known of the surface, or of the cables."""

import numpy as np

from lobetrim.arrays import Complexes, to_db
from lobetrim.controller.envelope.budget import Dwell, Reader, Share
from lobetrim.controller.envelope.design import against_the_loudest
from lobetrim.controller.envelope.estimator import Estimator
from lobetrim.directions import Direction, as_directions, from_azimuth_elevation, rays_about, to_azimuth_elevation
from lobetrim.engine.requests import Plan

CABLE_READINGS = 4
"""For each channel: a quarter turn apart, so that one bad reading cannot turn the phase far."""

_REFERENCE_READINGS = 3
_CHANNELS_A_PROBE = 3
_LOUDER_THAN_THE_BEAM_DB = 6.0
_FIRST_PHI_DEG = 20.0
"""Off the principal planes, in which symmetry hides half of what a surface does."""
_GOLDEN_ANGLE_DEG = 137.5
_NEAREST_SHARE = 0.15
_IN_ITS_BEAM = 0.3
"""Of an element's peak. Down to there its phase owes little to the surface."""
_GRID_STEP = 0.3


def survey(estimator: Estimator, reader: Reader, share: Share, rng: np.random.Generator) -> Plan[str]:
    """The quiescent beam's level; then holograms in the beam and round it. Returns what is wrong, if anything."""
    beam, bands, observations = estimator.goal.beam_deg, range(len(estimator.bands)), estimator.observations
    yield from reader.read([Dwell.of(beam, bands, *[estimator.quiescent] * _REFERENCE_READINGS)], "reference")
    if set(observations.bands) != set(bands):
        return "The budget ran out before the main beam was read."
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
    theta_deg = np.sqrt(np.linspace(*(inner + (outer - inner) * np.array([_NEAREST_SHARE, furthest])) ** 2, count))
    phi_deg = 180.0 * steps if estimator.antenna.is_cylinder else _FIRST_PHI_DEG + _GOLDEN_ANGLE_DEG * steps
    return as_directions(to_azimuth_elevation(rays_about(estimator.goal.beam_deg, theta_deg, phi_deg)))


def _holograms(estimator: Estimator, direction: Direction, count: int, rng: np.random.Generator) -> Dwell:
    """Every channel takes its turn."""
    channels = np.flatnonzero(estimator.usable)
    received = np.tile(estimator.fields(0, from_azimuth_elevation(direction)), (count, 1))
    each = max(1, min(_CHANNELS_A_PROBE, len(channels) // 3))
    turns = np.concatenate([rng.permutation(channels) for _ in range(each * count // len(channels) + 1)])
    states = against_the_loudest(estimator, received, turns[: each * count].reshape(count, each), rng)
    return Dwell(direction, np.arange(count) % len(estimator.bands), states)


def cable_dwells(estimator: Estimator, directions: list[Direction], moves: int) -> list[Dwell]:
    """Rotating-element readings of pairs of channels, where both are in their beams. The pairs link all into a tree."""
    fields = estimator.bands[0].antenna.fields(from_azimuth_elevation(directions)) * estimator.table.most
    peaks = abs(fields).max(0)
    strengths, least = abs(fields) / np.maximum(peaks, np.median(peaks)), _IN_ITS_BEAM
    is_linked, pairs = np.arange(len(peaks)) == estimator.main_channel, dict[int, list[tuple[int, int]]]()
    while (is_waiting := estimator.calibrated & ~is_linked).any():
        links = np.minimum(strengths, (strengths * is_linked).max(1, keepdims=True)) * is_waiting
        if len(pairs) > moves:
            links[np.setdiff1d(np.arange(len(links)), list(pairs))] = 0
        place = int(((links > least) * (1 + links)).sum(1).argmax())
        if links.max() <= least:
            least = links.max() / 2 - 1e-12
            continue
        reference, heard = (
            int((strengths[place] * is_linked).argmax()),
            np.flatnonzero((links[place] > least) & is_waiting),
        )
        pairs.setdefault(place, []).extend((reference, channel) for channel in heard.tolist())
        is_linked[heard] = True
    dwells = []
    for place, own in pairs.items():
        wanted = np.zeros((len(own), CABLE_READINGS, len(peaks)), complex)
        for row, pair in zip(wanted, map(list, own), strict=True):
            sizes = abs(fields[place, pair]).clip(1e-12)
            row[:, pair] = estimator.table.most[pair] * np.minimum(1, min(1.5 * sizes.min(), peaks.max() / 2) / sizes)
            row[:, pair[1]] *= 1j ** np.arange(CABLE_READINGS)
        states = estimator.table.rounded(wanted.reshape(-1, len(peaks)), estimator.calibrated)
        dwells.append(Dwell(directions[place], np.zeros(len(states), int), states))
    return dwells


def element_grid(estimator: Estimator) -> list[Direction]:
    """Directions that fill the elements' beams, with the main beam's first."""
    count = round(estimator.feed_reach / _GRID_STEP) + 1
    steps = _GRID_STEP * estimator.antenna.resolution_deg * np.arange(-count, count + 1)
    grid = np.stack(np.meshgrid(steps, [0.0] if estimator.antenna.is_cylinder else steps), -1).reshape(-1, 2)
    return [estimator.goal.beam_deg, *as_directions(grid)]


def cable_phases(estimator: Estimator) -> Complexes:
    """A first estimate, as unit phasors, from the readings of `cable_dwells` and the nominal antenna.

    Over a pair's readings y, Σ y² conj(â_m) â_n is proportional to g_m conj(g_n), for the nominal fields' phasors â.
    The gains g that agree best with all pairs are the first eigenvector of that graph's Laplacian.
    """
    observations, antenna = estimator.observations, estimator.bands[0].antenna
    numbers = [number for number, reading in enumerate(observations.readings) if reading.purpose == "cables"]
    links = np.zeros((antenna.elements,) * 2, complex)
    fields = antenna.fields(from_azimuth_elevation(observations.directions))
    for number, amplitude in zip(numbers, observations.amplitudes[numbers], strict=True):
        states = observations.states[number]
        shares = fields[observations.dwells[number]] * estimator.table.gains(0, states)
        phasors = np.exp(1j * np.angle(shares)) * (states != estimator.table.off)
        links += amplitude**2 * np.outer(phasors.conj(), phasors)
    np.fill_diagonal(links, 0)
    links /= abs(links).clip(1e-300)
    degrees = abs(links).sum(1)
    gains = np.linalg.eigh(np.diag(degrees + (degrees == 0)) - links)[1][:, 0]
    return np.exp(1j * np.angle(gains * gains[estimator.main_channel].conj()))
