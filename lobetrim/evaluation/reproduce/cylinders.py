"""Secs. 6.2 and 6.4: compensating cylinders."""

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.controller.ism import phasor
from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.reproduce.case import Case, decibels, plot, weight
from lobetrim.report.reproduction_page import Row, Section, Value

TABLE_6_2_2 = {0: (0.999, 0.1976), 0.5: (0.0017, 104.91), 1: (0.062, 99.53), 1.5: (0.115, 100.27)}
"""By distance from the focus."""

_ONE_SHOT = (
    "The report names the fall that it aimed for. Its weights take each beam to be that of the smooth reflector and "
    "to reach its own lobe only, and the fall that they give misses by this much."
)


def auxiliary_feeds() -> Section:
    case = Case("cylinder-feeds")
    null, lowered = case.by_feeds(range(2), left=0), case.by_feeds(range(2))
    rows = [
        Row("Weight for a null", weight((0.196, 99.53), null[1], (5e-4, 0.01), (3, 2))),
        Row("Weight for 10 dB", weight((0.134, 99.53), lowered[1], (5e-4, 0.01), (3, 2))),
        Row("Fall with that weight", decibels(10, case.falls_db(lowered)[0]), _ONE_SHOT),
    ]
    plots = [case.before_and_after("Fig. 6.2-1(a): nulls", null, 6), case.before_and_after("(b): 10 dB", lowered, 6)]
    text = "Table 6.2-1 weights two feeds at ±1.88λ against the lobes at ±2.3°. Its printed columns are shifted by one."
    return Section("Compensation by auxiliary feeds", "cylinder-feeds", text, plots, rows, [case.closed_loop()])


def extended_range() -> Section:
    case = Case("cylinder-long-focus")
    weights = case.by_feeds(range(1))
    rows = [Row("Fall at 5.76°", decibels(10, case.falls_db(weights)[0]), _ONE_SHOT)]
    text = "With F/D = 1 a displaced feed keeps its beam much further out. Its place here is assumed."
    plots = [case.before_and_after("Fig. 6.2-2", weights, 9)]
    return Section("The extended range", "cylinder-long-focus", text, plots, rows, [case.closed_loop()])


def phasor_steps() -> Section:
    case, ray = Case("cylinder-feeds"), from_theta_phi(2.3, 0)
    true, beam, size = case.distorted.fields(ray)[0], case.smooth.fields(ray)[0, 1], abs(case.by_feeds(range(2))[1])
    steps = size * np.array([0, 1, 1j])
    amplitudes = abs(true[0] + steps * true[1])
    found = phasor.resolve(steps * abs(beam), amplitudes, noise=0)
    right = -size * found.lobe / abs(found.lobe)
    states = {"Distorted": 0, "Blind step": size, "Phase resolved": right, "Its mirror image": right.conjugate()}
    curves = {name: (case.distorted, [1, step, step]) for name, step in states.items()}
    rise_db = float(to_db(amplitudes[1] / amplitudes[0]))
    rows = [
        Row(
            "Rise of the lobe at the blind step",
            decibels(0.22, rise_db),
            "The printed figure has lost a factor of ten.",
        ),
        Row("Phase of the weight", [Value(99.53, float(np.angle(right, deg=True)), "°", 2, 1.5)]),
    ]
    text = "The weight's phase is found from amplitudes, and compared with that of Table 6.2-1, where it was known."
    return Section("Phasor steps", "cylinder-feeds", text, [plot("Fig. 6.2-3", (0, 5), curves)], rows)


def electronic() -> Section:
    case = Case("cylinder-array")
    weights, places = case.by_array(as_eq_5_1_1=True), [x for x, *_ in case.setup.feed.places]
    rows = [
        Row(
            f"Weight at x = ±{x:g}λ" if x else "Weight at the focus",
            weight(entry, weights[places.index(x)], (1e-3, 0.25)),
            "This weight is what is left of two terms that nearly cancel, so rounding in the report moves its phase.",
        )
        for x, entry in TABLE_6_2_2.items()
    ]
    why = "The beams were scaled as by eq. 5.1-1 when measured but not when added, so they are 12% too strong."
    rows.append(Row("Fall", decibels(10, case.falls_db(weights)[0]), why))
    text = "Table 6.2-2 adds two scanned beams of the seven-element array, against the lobes at ±1.72°."
    plots = [case.before_and_after("Fig. 6.2-6", weights, 6)]
    return Section("Electronic compensation of a cylinder", "cylinder-array", text, plots, rows, [case.closed_loop()])


def dual_reflector() -> Section:
    case = Case("dual-cylinder")
    weights = case.by_feeds(range(1))
    why = "The direction is not printed, and the phase turns by 0.8° for each 0.01° of it. Ours is the lobe's peak."
    rows = [
        Row("Weight of the auxiliary feed", weight((0.134, 133.44), weights[1], (5e-4, 0.1), (3, 2)), why),
        Row("Fall", decibels(10, case.falls_db(weights)[0]), _ONE_SHOT),
    ]
    text = "Table 6.4-1 weights a feed that is displaced, moved forward and tilted, against the lobe at 5.76°."
    plots = [case.before_and_after("Fig. 6.4-3", weights, 9)]
    return Section("Compensation of a dual reflector", "dual-cylinder", text, plots, rows, [case.closed_loop()])
