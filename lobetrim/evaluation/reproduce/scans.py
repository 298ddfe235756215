"""Sec. 6.1: the scanning studies."""

import numpy as np

from lobetrim.directions import from_theta_phi
from lobetrim.evaluation.reproduce.case import Case, peak_deg, plot, weight
from lobetrim.report.reproduction_page import Row, Section, Value
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.design.scanning import scan_weights

DISPLACEMENTS = (0, 0.5, 1, 1.5, 2, 3, 4)
SCAN_ANGLES_DEG = {0.5: 0.6, 1: 1.22, 1.5: 1.82, 2: 2.44, 4: 5.22}
TABLE_6_1_1 = {
    0: [(0.43, 180), (0.43, -178.2), (0.41, -172.5), (0.40, -163.3), (0.37, -150.3), (0.32, -112.4), (0.29, -52.9)],
    1: [(0.42, -179.5), (0.41, -177.6), (0.40, -171.8), (0.38, -162.4), (0.35, -148.9), (0.30, -109.2), (0.27, -49.2)],
    2: [(0.42, -179.9), (0.41, -178), (0.40, -172.2), (0.38, -162.9), (0.36, -149.7), (0.31, -112.1), (0.29, -55.9)],
    3: [(0.42, -179.9), (0.41, -178.1), (0.40, -172.4), (0.38, -163.2), (0.36, -150.1), (0.31, -112.7), (0.28, -54.8)],
    4: [(0.42, 180), (0.41, -178.1), (0.40, -172.5), (0.38, -163.2), (0.36, -150.2), (0.31, -112.6), (0.28, -53.9)],
    5: [(0.42, 180), (0.41, -178.1), (0.40, -172.5), (0.38, -163.3), (0.36, -150.3), (0.31, -112.5), (0.28, -53.7)],
}
"""By periods of the error and by displacement: the amplitude and the phase of the beam's peak."""

ARRAY_X = (1.5, 1, 0.5, 0, -0.5, -1, -1.5)
TABLE_6_1_2 = {
    0: ((0.09, 0.1089, 0.1457, 1, 0.1457, 0.1089, 0.09), (0.6204, 179.6889, -0.8344, 0, -0.8344, 179.6889, 0.6204)),
    1: (
        (0.0465, 0.0586, 0.0709, 0.07, 0.7045, 1, 0.2934),
        (0.3289, 179.1039, -1.4059, 178.9586, -0.4076, 0, -178.2593),
    ),
    2: (
        (0.0122, 0.0212, 0.0298, 0.0373, 0.0547, 0.2113, 1),
        (-0.8269, 175.9401, -5.4128, 174.1605, -5.3645, -0.874, 0),
    ),
}
"""By scan angle: the amplitudes and the phases of the elements."""


def displaced_feeds() -> Section:
    rays = from_theta_phi(np.arange(0, 6, 0.02), 0)
    feeds = np.array([[-x, 0, 40] for x in DISPLACEMENTS])
    rows, cases, each = [], {}, np.eye(len(feeds))
    for periods, printed in TABLE_6_1_1.items():
        surface = [{"kind": "radial", "phase_deg": 20, "periods": periods}] * bool(periods)
        case = cases[periods] = Case(
            "cylinder-feeds", feed={"positions": feeds[:, :2].tolist()}, simulation={"surface": surface}
        )
        beams = case.distorted.fields(rays) * np.exp(-1j * WAVENUMBER * rays @ feeds.T)
        rows += [
            Row(
                f"m = {periods}, X = {x:g}λ",
                weight(entry, beam[abs(beam).argmax()], (0.005, 0.06), (2, 1)),
                "The top of this beam is flat, and the printed phase is that of the sample 0.02° from our highest.",
            )
            for x, entry, beam in zip(DISPLACEMENTS, printed, beams.T, strict=True)
        ]
    smooth, rippled = cases[2].smooth, cases[2].distorted
    rows += [
        Row(f"Scan angle, X = {x:g}λ", [Value(printed, peak_deg(smooth, each[DISPLACEMENTS.index(x)]), "°", 2, 0.011)])
        for x, printed in SCAN_ANGLES_DEG.items()
    ]
    plots = [
        plot(
            f"Fig. {name}: X = {x}λ", (-2, 10), {"Smooth": (smooth, each[at]), "Distorted, m = 2": (rippled, each[at])}
        )
        for name, x, at in (("6.1-2", 2, 4), ("6.1-3", 4, 6))
    ]
    long = Case("cylinder-long-focus", feed={"positions": [[0, 0], [-5, 0], [-10, 0]]}).smooth
    plots += [
        plot(
            "Fig. 6.1-1: unscanned",
            (-8, 8),
            {f"m = {m}" if m else "Smooth": (cases[m].distorted, each[0]) for m in (0, 2, 5)},
        ),
        plot("Fig. 6.1-4: F/D = 1", (-2, 10), {f"X = {5 * n}λ": (long, np.eye(3)[n]) for n in range(3)}),
    ]
    text = (
        "Table 6.1-1 gives the peak of the beam for a feed displaced by X, on a cylinder with m periods of error. "
        "The text does not say so, but its phase origin is the displaced feed and its unlabelled column is X = 3λ."
    )
    return Section("Scanning by a displaced feed", "cylinder-feeds", text, plots, rows)


def electronic() -> Section:
    antenna = Case("cylinder-array", feed={"positions": [[x, 0] for x in ARRAY_X]}).smooth
    rows, beams = [], {}
    for scan_deg, printed in TABLE_6_1_2.items():
        weights = scan_weights(antenna, from_theta_phi(scan_deg, 0)[0], "direct")
        beams[f"Scanned to {scan_deg}°"] = antenna, weights
        rows += [
            Row(f"{scan_deg}°, x = {x:g}λ".replace("-", "−"), weight(entry, ours, (6e-5, 0.006)))
            for x, entry, ours in zip(
                ARRAY_X, zip(*printed, strict=True), weights / weights[abs(weights).argmax()], strict=True
            )
        ]
    text = "Table 6.1-2 gives the weights that scan a seven-element array, by direct conjugate field match."
    return Section("Electronic scanning", "cylinder-array", text, [plot("Fig. 6.1-5", (-4, 6), beams)], rows)


def dual_reflector() -> Section:
    places = {"positions": [[0, 0], [-9.5, 0], [-9.5, 0, 4.5]], "tilts_deg": [[0, 0]] * 3}
    dual = Case("dual-cylinder", feed=places).smooth
    equivalent = Case("cylinder-long-focus", feed={"positions": [[0, 0], [-10, 0]], "field_exponent": 5}).smooth
    beams = {
        "Equivalent parabola, X = 10λ": (equivalent, [0, 1]),
        "Cassegrain, X = 9.5λ": (dual, [0, 1, 0]),
        "The same, and 4.5λ forward": (dual, [0, 0, 1]),
    }
    why = (
        "The report quotes one scan angle for all three; it is a nominal one, and its Appendix A.3 needs X = 9λ for it."
    )
    rows = [Row(f"Scan angle: {name}", [Value(5.7, peak_deg(*beam), "°", 1, 0.1)], why) for name, beam in beams.items()]
    rows.append(Row("Equivalent focal length", [Value(100, dual.effective_focal_length, "λ", 0, 0.5)]))
    text = "A Cassegrain scanned far has a broad beam, unless its feed also moves toward the subreflector."
    return Section("Scanning a dual reflector", "dual-cylinder", text, [plot("Fig. 6.1-8", (0, 10), beams)], rows)
