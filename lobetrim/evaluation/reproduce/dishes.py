"""Sec. 6.3, compensating paraboloids; and the experiment of Sec. 2.3.4."""

import numpy as np

from lobetrim.arrays import phasor, to_db
from lobetrim.directions import BORESIGHT, from_azimuth_elevation
from lobetrim.evaluation.reproduce.case import Case, decibels, plot, weight
from lobetrim.report.reproduction_page import Row, Section
from lobetrim.simulator.design.scanning import scan_weights

_UNKNOWN = "The report's paraboloid program and its intermediate values are not given, and the cause is not known."
_COPIED = (
    "The printed phase repeats that of the radial case. The amplitude agrees, and our phase gives the printed fall."
)
_LATER = "These later iterations were not reproduced, and the cause is not known. On this surface the printed weights "
_WITHIN = (6e-4, 0.2)


def radial_error() -> Section:
    case = Case("dish-feeds")
    weights = case.by_feeds(range(4))
    rows = [
        Row("Weight of each auxiliary feed", weight((0.0705, 102.3), weights[1], _WITHIN, (4, 1))),
        Row("Fall at ±1.4°", decibels(9.6, case.falls_db(weights)[0]), _UNKNOWN),
    ]
    plots = [case.before_and_after(f"Fig. 6.3-1: {name} plane", weights, 5, phi) for name, phi in (("E", 0), ("H", 90))]
    text = "Tables 6.3-1(a) and 6.3-2: four feeds against the ring that one period of radial error throws."
    return Section("A dish with a radial error", "dish-feeds", text, plots, rows, [case.closed_loop()])


def scalloped_error() -> Section:
    case = Case("dish-scallop")
    first = case.by_feeds(range(4))
    second = case.by_feeds(range(4, 6), base=first)
    weights = case.by_feeds(range(6, 8), base=second)
    entries = {2.2: (0, (0.0415, 102.3), 8.9), 3.4: (4, (0.018, 176.1), 8.9), 4.6: (6, (0.009, 172.4), 6.9)}
    printed = np.r_[1, np.repeat([size * phasor(0, deg) for _, (size, deg), _ in entries.values()], [4, 2, 2])]
    later = _LATER + "lower those lobes by {:.1f} and {:.1f} dB only.".format(*case.falls_db(printed)[[4, 6]])
    rows = []
    for (angle_deg, (lobe, entry, fall_db)), so_far in zip(entries.items(), (first, second, weights), strict=True):
        rows += [
            Row(
                f"Weight against ±{angle_deg}°",
                weight(entry, weights[lobe + 1], _WITHIN, (4, 1)),
                later if lobe else _COPIED,
            ),
            Row(f"Fall at ±{angle_deg}°", decibels(fall_db, case.falls_db(so_far)[lobe]), later),
        ]
    plots = [
        case.before_and_after("Fig. 6.3-2: four feeds", first, 7),
        case.before_and_after("Fig. 6.3-3: eight", weights, 7),
    ]
    text = (
        "Tables 6.3-1(b) and 6.3-2: three iterations, each with more feeds. Eq. 5.4-7 is misprinted; "
        "the results fit a scallop with a rib in each principal plane."
    )
    return Section("A dish with a scalloped error", "dish-scallop", text, plots, rows, [case.closed_loop()])


def electronic() -> Section:
    case = Case("demo")
    weights = case.by_array()
    rows = [Row("Fall at ±1.4°", decibels(8.1, case.falls_db(weights)[0]), _UNKNOWN)]
    plots = [case.before_and_after(f"Fig. 6.3-5: {name} plane", weights, 5, phi) for name, phi in (("E", 0), ("H", 90))]
    text = "Table 6.3-2: four beams of a 37-element array. The text's radial error is meant, not the caption's scallop."
    return Section("Electronic compensation of a dish", "demo", text, plots, rows, [case.closed_loop()])


def experiment() -> Section:
    case, ray = Case("experiment-16"), from_azimuth_elevation(BORESIGHT)
    weights = scan_weights(case.distorted, ray[0], "direct")
    gain_db = to_db(case.distorted.pattern(ray, weights)[0] / case.distorted.pattern(ray, case.alone)[0])[0]
    why = "The report gives neither the dish's size nor the element pattern; the setup says what is assumed."
    curves = {
        "Smooth": (case.smooth, case.alone),
        "Distorted": (case.distorted, case.alone),
        "Compensated": (case.distorted, weights),
    }
    plots = [plot(f"Fig. 2.3-20: φ = {phi}°", (-7, 7), curves, phi) for phi in (0, 90)]
    text = (
        "Sec. 2.3.4: measured conjugate field match with 16 elements at 8.45 GHz, on a dish with a thermal distortion."
    )
    return Section(
        "The 16-element experiment", "experiment-16", text, plots, [Row("Gain recovered", decibels(2.5, gain_db), why)]
    )
