"""What is measured at a lobe before the antenna moves on."""

from collections.abc import Sequence
from itertools import takewhile

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes
from lobetrim.controller.ism.estimator import LobeEstimator, Site
from lobetrim.controller.ism.field_model import NO_DWELL, Projections
from lobetrim.controller.measuring.reference import phases
from lobetrim.engine.requests import Plan, Reading, Request
from lobetrim.estimation.phase_retrieval import Phasor, retrieve_field
from lobetrim.instruments.roles import Settings
from lobetrim.priors import BEAM_GAIN_SIGMA

FIRST_DWELL_READINGS = 4
VERIFY_READINGS = 2
RECIPE_READINGS = 3
"""What a first dwell takes more when ISM starts from another method's settings."""

# The blind step closes a triangle that gives the angle between lobe and beam, but not its sign (Sec. 4.2). A step a
# quarter turn on settles lead or lag, and is most sensitive near 0° and 180°, where the blind step says little.
STEP_PHASES_DEG = (0, 90, 180, 270, 45, 225)
_STEP_NAMES = ("blind step", "lead or lag", *["further step"] * 4)
_FIRST_PURPOSES = {"lobe", "beam", *_STEP_NAMES}
PURPOSES = {*_FIRST_PURPOSES, "verify", "step", "trial", "repeat"}

# As in the report's 10 dB case. A step much smaller than its lobe would drown in the reading's scatter.
_STEP_OF_LOBE = 0.684
_STEP_OF_NOISE = 5.0
_PHASE_ENOUGH = 0.07
_LEAST_WORTHWHILE_GAIN = 0.04
_ROOM_FOR_A_THIRD_STEP = 12
_MOST_READINGS_IN_A_REGION = 60
"""Beyond these a lobe is only verified. A region has dozens of lobes, and a fit's time grows as the cube of these."""


def first_dwell(estimator: LobeEstimator, lobe: Site, base: Settings, allowance: int) -> Plan[None]:
    """Read the lobe, then find its phase relative to its correction beam."""
    start = estimator.calibration.start
    # Reversing what the other channels leak tells it apart from the main feed's own lobe.
    yield from _read(lobe, [start, estimator.start.reversed], "lobe")
    weights = estimator.calibration.weights(base)
    if estimator.base == start:
        yield from _read(lobe, [base] * (base != start), "lobe")
        found = yield from _find_phase(estimator, lobe, base, allowance)
        lobe.model.start_from(weights, found.field * estimator.start.share(weights), found.gain)
    else:
        # A recipe's beam is too far from the main feed's for one phase to give the other.
        alone = yield from _find_phase(estimator, lobe, start, allowance)
        first = len(lobe.readings)
        yield from _read(lobe, [base], "lobe")
        found = yield from _find_phase(estimator, lobe, base, allowance + RECIPE_READINGS, first)
        lobe.model.start_from_two(alone.field, weights, found.field * estimator.start.share(weights), found.gain)
    estimator.refit(lobe)


def recall(estimator: LobeEstimator, lobe: Site, readings: list[Reading]) -> bool:
    """As `first_dwell` and all later ones, from readings that are there already. False if they leave the phase open."""
    opening = list(takewhile(lambda each: each.purpose in _FIRST_PURPOSES, readings))
    while opening and opening[-1].purpose == "lobe":
        opening.pop()
    start, has_phase = estimator.calibration.start, readings[0].phase_deg is not None
    last = max((index for index, each in enumerate(opening) if each.purpose == "lobe"), default=0)
    base, has_recipe = opening[last].settings if last > 1 else start, estimator.base != start
    if len(opening) - last <= 2 - has_phase or (has_recipe and base == start):
        return False

    def resolve(end: int, settings: Settings, first: int) -> Phasor:
        lobe.readings = opening[:end]
        if has_phase:
            return _resolve_beam(estimator, lobe, lobe.readings[first].settings)
        return resolve_steps(estimator, lobe, settings, BEAM_GAIN_SIGMA, first)

    weights, found = estimator.calibration.weights(base), resolve(len(opening), base, last * (last > 1))
    field = found.field * estimator.start.share(weights)
    if has_recipe:
        lobe.model.start_from_two(resolve(last, start, 0).field, weights, field, found.gain)
    else:
        lobe.model.start_from(weights, field, found.gain)
    for so_far in (opening, readings):  # the first fit is a safer start for the whole
        lobe.readings = so_far
        estimator.refit(lobe)
    return True


def verify(estimator: LobeEstimator, lobe: Site, settings: Settings, probes: int, *, with_start: bool) -> Plan[None]:
    """Read the lobe with new settings. If the other beams may have turned it far, spend `probes` to find it again."""
    weights = estimator.calibration.weights(settings)
    expected = lobe.model.field(weights)
    if with_start:  # a reduction is then read within one dwell, whatever the fit holds
        read, start = {reading.settings for reading in lobe.readings}, estimator.start
        unread = [each for each in start.crossed if each not in read]
        yield from _read(lobe, unread or [estimator.calibration.start, start.reversed], "lobe")
    yield from _read(lobe, [settings] * VERIFY_READINGS, "verify")
    amplitudes = estimator.reference.amplitudes(lobe.readings[-VERIFY_READINGS:])
    sigma = max(lobe.model.sigma_across(weights), abs(amplitudes - abs(expected)).max())
    if sigma > 0.5 * amplitudes.min() + 2 * estimator.errors.floor:
        further = _further_readings(estimator, lobe, settings)
        yield from _read(lobe, further[:probes], "step")
    estimator.refit(lobe)


def sharpen(estimator: LobeEstimator, lobe: Site, settings: Settings, allowance: int) -> Plan[None]:
    """Take the most telling readings, one by one, until the lobe is known well enough to correct it."""
    if estimator.goal.region_deg:
        allowance = min(allowance, _MOST_READINGS_IN_A_REGION - len(lobe.readings))
    most = len(lobe.readings) + allowance
    # An outlier that no two repeats outvote may as well be right, and the fit wrong.
    read = [reading.settings for reading in lobe.readings]
    if again := [read[index] for index in lobe.model.outliers if read.count(read[index]) < 3][: max(allowance, 0) // 2]:
        yield from _read(lobe, again * 2, "repeat")
        estimator.refit(lobe)
    if len(lobe.readings) >= most:
        return
    calibration, model = estimator.calibration, lobe.model
    weights = calibration.weights(settings)
    field, main_beam = model.field(weights), estimator.main_beam(weights)
    aim, scale = estimator.aim(lobe) * main_beam, estimator.target(lobe) * main_beam
    correction = sample_weight(field, complex(model.response @ lobe.beam), aim)
    is_near = abs(correction) < scale * estimator.goal.tolerance_db / DB_PER_NEPER
    is_low = estimator.goal.has_limit and abs(field) < aim
    trial = settings if is_near or is_low else stepped(estimator, lobe, settings, correction)
    steps = _further_readings(estimator, lobe, settings)
    alone = dict.fromkeys([calibration.start, estimator.start.reversed, *estimator.start.crossed], "lobe")
    options = {**dict.fromkeys(steps, "step"), trial: "trial", settings: "verify", **alone}
    rows = np.array([calibration.weights(each) for each in (trial, settings, *options)])
    rows = np.vstack([estimator.start.weights, rows])
    level_enough = 0.5 if estimator.goal.null else estimator.goal.tolerance_db / DB_PER_NEPER / 4
    while len(lobe.readings) < most:
        fields = model.terms(rows).sum(1)
        along = np.exp(1j * np.angle(fields)) * np.r_[1, 1, 1j, np.ones(len(options))]
        dwells = np.r_[[NO_DWELL] * 3, [lobe.readings[-1].moves] * len(options)]
        covariance = model.covariance(Projections(rows, dwells, along))
        # The two things to know, in units of how well: the level after correction, and the present phase.
        wanted = np.zeros((2, len(rows)))
        wanted[0, 0] = -(estimator.goal.reduce_db is not None) / abs(fields[0]) / level_enough
        wanted[0, 1] = 1 / max(level_enough * scale, is_low * (scale - abs(fields[1])) / 4)
        wanted[1, 2] = 1 / (_PHASE_ENOUGH * max(abs(fields[2]), scale * (1 + estimator.goal.null)))
        variances = abs(np.einsum("ai,ij,aj->a", wanted, covariance, wanted))
        reading_variances = covariance.diagonal()[3:] + estimator.errors.noise.variances(abs(fields[3:]))
        gains = (variances > 1) @ (wanted @ covariance[:, 3:]) ** 2 / abs(reading_variances)
        if gains.max() <= _LEAST_WORTHWHILE_GAIN * variances.max():
            return
        chosen = list(options)[gains.argmax()]
        # Once there are many readings, one more changes too little to be worth a new fit.
        repeats = min(1 + len(lobe.readings) // 20, most - len(lobe.readings))
        yield from _read(lobe, [chosen] * repeats, options[chosen])
        estimator.refit(lobe)


def sample_weight(lobe: complex, beam: complex, wanted_amplitude: float) -> complex:
    """The weight of a correction beam that brings a lobe to a wanted amplitude (eqs. 4.1-16 to 4.1-19)."""
    return complex((wanted_amplitude - abs(lobe)) * np.exp(1j * np.angle(lobe)) / beam)


def stepped(estimator: LobeEstimator, lobe: Site, base: Settings, step: complex) -> Settings:
    """`base` with the lobe's correction beam added, or as much of it as the attenuators allow."""
    calibration = estimator.calibration
    change = step * lobe.beam
    change /= max(1, (abs(change) / calibration.most_weight).max())
    return calibration.realise(calibration.weights(base) + change, base)


def added_field(estimator: LobeEstimator, lobe: Site, settings: Settings, base: Settings) -> complex:
    """What a step adds on the nominal antenna, as the devices really give it, for a starting beam of 1."""
    weights, before = estimator.calibration.weights(settings), estimator.calibration.weights(base)
    share = estimator.start.share
    return complex(lobe.nominal @ (weights / share(weights) - before / share(before)))


def shares(estimator: LobeEstimator, readings: Sequence[Reading]) -> Complexes:
    """How much of the starting beam is in each."""
    return np.array([estimator.calibration.weights(reading.settings) for reading in readings]) @ estimator.start.dual


def resolve_steps(estimator: LobeEstimator, lobe: Site, base: Settings, gain_sigma: float, first: int = 0) -> Phasor:
    """The phasor diagram of this lobe's readings, from the `first` on."""
    readings = lobe.readings[first:]
    steps: Complexes = np.array([added_field(estimator, lobe, reading.settings, base) for reading in readings])
    amplitudes = estimator.reference.amplitudes(readings) / abs(shares(estimator, readings))
    return retrieve_field(steps, amplitudes, float(estimator.errors.noise.sigmas(amplitudes).max()), gain_sigma)


def _find_phase(estimator: LobeEstimator, lobe: Site, base: Settings, allowance: int, first: int = 0) -> Plan[Phasor]:
    size = _step_size(estimator, float(estimator.reference.amplitudes(lobe.readings[first:])[-2:].min()))
    if lobe.readings[0].phase_deg is not None:
        yield from _read(lobe, [stepped(estimator, lobe, base, size)], "beam")
        return _resolve_beam(estimator, lobe, base)
    # With two steps, a dropout in one of them can pass for another phase.
    least_steps = 3 if allowance >= _ROOM_FOR_A_THIRD_STEP else 2
    for count, (phase_deg, name) in enumerate(zip(STEP_PHASES_DEG, _STEP_NAMES, strict=True), 1):
        yield from _read(lobe, [stepped(estimator, lobe, base, size * np.exp(1j * np.radians(phase_deg)))], name)
        if count >= least_steps:
            found = resolve_steps(estimator, lobe, base, BEAM_GAIN_SIGMA, first)
            if found.settled or len(lobe.readings) >= allowance:
                break
    return found


def _resolve_beam(estimator: LobeEstimator, lobe: Site, base: Settings) -> Phasor:
    """With phase, no search is needed: one reading ties the correction beam to the receiver's phase."""
    alone = next(reading for reading in reversed(lobe.readings[:-1]) if reading.settings == base)
    readings = [alone, lobe.readings[-1]]
    fields = estimator.reference.amplitudes(readings) * np.exp(1j * phases(readings)) / shares(estimator, readings)
    added = added_field(estimator, lobe, readings[1].settings, base)
    gain = (fields[1] - fields[0]) / added if added else 1
    return Phasor(fields[0] * np.exp(-1j * np.angle(gain)), abs(gain))


def _further_readings(estimator: LobeEstimator, lobe: Site, settings: Settings) -> list[Settings]:
    """Steps across and along the present field. A receiver with phase needs only the start to compare it with."""
    if lobe.readings[0].phase_deg is not None:
        return [estimator.calibration.start]
    field = lobe.model.field(estimator.calibration.weights(settings))
    step = _step_size(estimator, max(abs(field), estimator.before(lobe) / 2)) * np.exp(1j * np.angle(field))
    return [stepped(estimator, lobe, settings, step * turn) for turn in (1j, 1, -1j)]


def _step_size(estimator: LobeEstimator, amplitude: float) -> float:
    return max(_STEP_OF_LOBE * amplitude, _STEP_OF_NOISE * estimator.errors.floor)


def _read(lobe: Site, settings: Sequence[Settings], purpose: str) -> Plan[None]:
    lobe.readings += yield [Request(lobe.direction, each, purpose) for each in settings]
