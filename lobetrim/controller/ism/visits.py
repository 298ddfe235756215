"""What is measured at a lobe before the antenna moves on."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes
from lobetrim.controller.ism import phasor
from lobetrim.controller.ism.belief import Belief, Site
from lobetrim.controller.ism.field_model import NO_VISIT, Projections
from lobetrim.engine.requests import Plan, Request
from lobetrim.instruments.roles import Settings

FIRST_VISIT_READINGS = 4
VERIFY_READINGS = 2
OPENING_READINGS = 3
"""What a first visit takes more when ISM starts from another method's settings."""

# As in the report's 10 dB case. A step much smaller than its lobe would drown in the reading's scatter.
_STEP_OF_LOBE = 0.684
_STEP_OF_NOISE = 5.0
_PHASE_ENOUGH = 0.07
_LEAST_WORTHWHILE_GAIN = 0.04


def first_visit(belief: Belief, lobe: Site, base: Settings, allowance: int) -> Plan[None]:
    """Read the lobe, then find its phase relative to its correction beam."""
    start = belief.calibration.start
    # Reversing what the other channels leak tells it apart from the main feed's own lobe.
    yield from _read(lobe, [start, belief.calibration.leakage_reversed], "lobe")
    weights = belief.calibration.weights(base)
    if belief.base == start:
        yield from _read(lobe, [base] * (base != start), "lobe")
        found = yield from _find_phase(belief, lobe, base, allowance)
        lobe.model.start_from(weights, found.lobe * weights[0], found.beam_gain)
    else:
        # An opening's beam is too far from the main feed's for one phase to give the other.
        alone = yield from _find_phase(belief, lobe, start, allowance)
        first = len(lobe.readings)
        yield from _read(lobe, [base], "lobe")
        found = yield from _find_phase(belief, lobe, base, allowance + OPENING_READINGS, first)
        lobe.model.start_from_two(alone.lobe, weights, found.lobe * weights[0], found.beam_gain)
    belief.refit(lobe)


def verify(belief: Belief, lobe: Site, settings: Settings, probes: int) -> Plan[None]:
    """Read the lobe with new settings. If the other beams may have turned it far, spend `probes` to find it again."""
    weights = belief.calibration.weights(settings)
    expected = lobe.model.field(weights)
    yield from _read(lobe, [settings] * VERIFY_READINGS, "verify")
    amplitudes = belief.reference.amplitudes(lobe.readings[-VERIFY_READINGS:])
    across = Projections(weights[None], np.array([NO_VISIT]), 1j * np.exp(1j * np.angle([expected])))
    doubt = max(np.sqrt(abs(lobe.model.covariance(across)[0, 0])), abs(amplitudes - abs(expected)).max())
    if doubt > 0.5 * amplitudes.min() + 2 * belief.scatter.floor:
        further = _further_readings(belief, lobe, settings)
        yield from _read(lobe, further[:probes], "step")
    belief.refit(lobe)


def sharpen(belief: Belief, lobe: Site, settings: Settings, allowance: int) -> Plan[None]:
    """Take the most telling readings, one by one, until the lobe is known well enough to correct it."""
    if allowance < 1:
        return
    calibration, model = belief.calibration, lobe.model
    weights = calibration.weights(settings)
    field, main_beam = model.field(weights), belief.main_beam(weights)
    aim, scale = belief.aim(lobe) * main_beam, belief.target(lobe) * main_beam
    correction = phasor.sample_weight(field, complex(model.response @ lobe.beam), aim)
    is_near = abs(correction) < scale * belief.goal.tolerance_db / DB_PER_NEPER
    is_low = belief.goal.has_limit and abs(field) < aim
    trial = settings if is_near or is_low else stepped(belief, lobe, settings, correction)
    steps = _further_readings(belief, lobe, settings)
    alone = dict.fromkeys([calibration.start, calibration.leakage_reversed], "lobe")
    options = {**dict.fromkeys(steps, "step"), trial: "trial", settings: "verify", **alone}
    rows = np.array([calibration.weights(each) for each in (trial, settings, *options)])
    rows = np.vstack([belief.antenna.main_feed_alone, rows])
    level_enough = 0.5 if belief.goal.null else belief.goal.tolerance_db / DB_PER_NEPER / 4
    most = len(lobe.readings) + allowance
    while len(lobe.readings) < most:
        fields = model.terms(rows).sum(1)
        along = np.exp(1j * np.angle(fields)) * np.r_[1, 1, 1j, np.ones(len(options))]
        visits = np.r_[[NO_VISIT] * 3, [lobe.readings[-1].moves] * len(options)]
        covariance = model.covariance(Projections(rows, visits, along))
        # The two things to know, in units of how well: the level after correction, and the present phase.
        wanted = np.zeros((2, len(rows)))
        wanted[0, 0] = -(belief.goal.reduce_db is not None) / abs(fields[0]) / level_enough
        wanted[0, 1] = 1 / max(level_enough * scale, is_low * (scale - abs(fields[1])) / 4)
        wanted[1, 2] = 1 / (_PHASE_ENOUGH * max(abs(fields[2]), scale * (1 + belief.goal.null)))
        doubts = abs(np.einsum("ai,ij,aj->a", wanted, covariance, wanted))
        spreads = covariance.diagonal()[3:] + model.noise_variance(abs(fields[3:]))
        gains = (doubts > 1) @ (wanted @ covariance[:, 3:]) ** 2 / abs(spreads)
        if gains.max() <= _LEAST_WORTHWHILE_GAIN * doubts.max():
            return
        chosen = list(options)[gains.argmax()]
        # Once there are many readings, one more changes too little to be worth a new fit.
        repeats = min(1 + len(lobe.readings) // 20, most - len(lobe.readings))
        yield from _read(lobe, [chosen] * repeats, options[chosen])
        belief.refit(lobe)


def stepped(belief: Belief, lobe: Site, base: Settings, step: complex) -> Settings:
    """`base` with the lobe's correction beam added, or as much of it as the attenuators allow."""
    calibration = belief.calibration
    change = step * lobe.beam
    change /= max(1, (abs(change) / calibration.most_weight).max())
    return calibration.realise(calibration.weights(base) + change, base)


def added_field(belief: Belief, lobe: Site, settings: Settings, base: Settings) -> complex:
    """What a step adds on the drawn antenna, as the devices really give it, for a main feed weight of 1."""
    weights, before = belief.calibration.weights(settings), belief.calibration.weights(base)
    return complex(lobe.drawn @ (weights / weights[0] - before / before[0]))


def resolve_steps(belief: Belief, lobe: Site, base: Settings, gain_spread: float, first: int = 0) -> phasor.Phasor:
    """The phasor diagram of this lobe's readings, from the `first` on."""
    readings = lobe.readings[first:]
    steps: Complexes = np.array([added_field(belief, lobe, reading.settings, base) for reading in readings])
    mains = np.array([abs(belief.calibration.weights(reading.settings)[0]) for reading in readings])
    amplitudes = belief.reference.amplitudes(readings) / mains
    noise = np.hypot(belief.scatter.floor / np.sqrt(2), belief.scatter.repeatability * amplitudes.max())
    return phasor.resolve(steps, amplitudes, float(noise), gain_spread)


def _find_phase(belief: Belief, lobe: Site, base: Settings, allowance: int, first: int = 0) -> Plan[phasor.Phasor]:
    size = _step_size(belief, float(belief.reference.amplitudes(lobe.readings[first:])[-2:].min()))
    if lobe.readings[0].phase_deg is not None:
        return (yield from _read_beam(belief, lobe, base, size))
    for count, (phase_deg, name) in enumerate(zip(phasor.STEP_PHASES_DEG, phasor.STEP_NAMES, strict=True), 1):
        yield from _read(lobe, [stepped(belief, lobe, base, size * np.exp(1j * np.radians(phase_deg)))], name)
        if count >= 2:
            found = resolve_steps(belief, lobe, base, phasor.BEAM_GAIN_SPREAD, first)
            if found.settled or len(lobe.readings) >= allowance:
                break
    return found


def _read_beam(belief: Belief, lobe: Site, base: Settings, size: float) -> Plan[phasor.Phasor]:
    """With phase, no search is needed: one reading ties the correction beam to the receiver's phase."""
    alone = next(reading for reading in reversed(lobe.readings) if reading.settings == base)
    yield from _read(lobe, [stepped(belief, lobe, base, size)], "beam")
    readings = [alone, lobe.readings[-1]]
    mains = np.array([belief.calibration.weights(reading.settings)[0] for reading in readings])
    fields = (
        belief.reference.amplitudes(readings) * np.exp(1j * np.radians([r.phase_deg or 0 for r in readings])) / mains
    )
    added = added_field(belief, lobe, readings[1].settings, base)
    gain = (fields[1] - fields[0]) / added if added else 1
    return phasor.Phasor(fields[0] * np.exp(-1j * np.angle(gain)), abs(gain), spread_deg=0, misfit=0)


def _further_readings(belief: Belief, lobe: Site, settings: Settings) -> list[Settings]:
    """Steps across and along the present field. A receiver with phase needs only the start to compare it with."""
    if lobe.readings[0].phase_deg is not None:
        return [belief.calibration.start]
    field = lobe.model.field(belief.calibration.weights(settings))
    step = _step_size(belief, max(abs(field), belief.before(lobe) / 2)) * np.exp(1j * np.angle(field))
    return [stepped(belief, lobe, settings, step * turn) for turn in (1j, 1, -1j)]


def _step_size(belief: Belief, amplitude: float) -> float:
    return max(_STEP_OF_LOBE * amplitude, _STEP_OF_NOISE * belief.scatter.floor)


def _read(lobe: Site, settings: Sequence[Settings], purpose: str) -> Plan[None]:
    lobe.readings += yield [Request(lobe.direction, each, purpose) for each in settings]
