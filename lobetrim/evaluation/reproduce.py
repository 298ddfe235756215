"""Recomputes chapter 6 of Stutzman and Smith (1990) from the shipped examples. The printed numbers are theirs."""

import tomllib
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from lobetrim.arrays import Complexes, Floats, phasor, to_db
from lobetrim.controller.ism.dwells import sample_weight
from lobetrim.directions import BORESIGHT, from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.estimation.phase_retrieval import retrieve_field
from lobetrim.examples import example_text
from lobetrim.formats.text import write_text
from lobetrim.jobs.folder import REPORT
from lobetrim.jobs.run import RunJob
from lobetrim.priors import BEAM_GAIN_SIGMA
from lobetrim.report.reproduction_page import Plot, Row, Section, Value, reproduction_page
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.build.range import range_model
from lobetrim.setup.model import Setup, required
from lobetrim.simulator.antenna import WAVENUMBER, Antenna
from lobetrim.simulator.design.scanning import scan_weights

TEN_DB_DOWN = 0.316
Pair = tuple[float, float]


class Example:
    def __init__(self, example: str, **changes: Mapping[str, Any]) -> None:
        """`changes` replace keys of the example's tables."""
        self.name, tables = example, tomllib.loads(example_text(example))
        self.setup = Setup.model_validate(tables | {name: {**tables[name], **keys} for name, keys in changes.items()})
        self.smooth, self.distorted = nominal_antenna(self.setup), simulated_antenna(self.setup)
        self.alone = self.smooth.main_feed_alone
        self._lobes = required(self.setup, self.setup.goal, "goal").lobes_deg or []

    def correction(
        self, lobe: int, beam: Complexes, left: float = TEN_DB_DOWN, base: Complexes | None = None
    ) -> Complexes:
        """Eq. 4.1-19, with the lobe's phase known and the beam taken as that of the smooth reflector."""
        ray = from_azimuth_elevation(self._lobes[lobe])
        field = complex(self.distorted.fields(ray)[0] @ (self.alone if base is None else base))
        return sample_weight(field, complex(self.smooth.fields(ray)[0] @ beam), left * abs(field)) * beam

    def by_feeds(self, lobes: range, left: float = TEN_DB_DOWN, base: Complexes | None = None) -> Complexes:
        """One iteration, in which each lobe has the auxiliary feed of its own number."""
        feeds = np.eye(self.smooth.elements, dtype=complex)[1:]
        return (self.alone if base is None else base) + sum(self.correction(n, feeds[n], left, base) for n in lobes)

    def by_array(self, *, as_eq_5_1_1: bool = False) -> Complexes:
        """With `as_eq_5_1_1`, a beam whose largest weight is 1 is taken to be weaker by the norm of its weights."""
        beams = self.smooth.fields(from_azimuth_elevation(self._lobes)).conj()
        excess = np.linalg.norm(beams, axis=1) / abs(beams).max(1) if as_eq_5_1_1 else np.ones(len(beams))
        return self.alone + sum(excess[lobe] * self.correction(lobe, beam) for lobe, beam in enumerate(beams))

    def reductions_db(self, weights: Complexes, *, from_main_beam: bool = False) -> Floats:
        """Of each lobe. The report leaves out the small change of the main beam, which a run allows for."""
        fields = self.distorted.fields(from_azimuth_elevation([BORESIGHT, *self._lobes]))
        before, after = fields @ self.alone, fields @ weights
        return to_db(before[1:] / after[1:]) - from_main_beam * to_db(before[0] / after[0])

    def before_and_after(self, title: str, weights: Complexes, span_deg: float, phi_deg: float = 0) -> Plot:
        curves = {"Smooth": (self.smooth, self.alone), "Distorted": (self.distorted, self.alone)}
        return plot(title, (-span_deg, span_deg), curves | {"Compensated": (self.distorted, weights)}, phi_deg)

    def with_closed_loop(self, title: str, text: str, plots: list[Plot], rows: list[Row]) -> Section:
        """A section that also says what `lobetrim run` makes of the same setup."""
        result = RunJob(self.setup).carry_out(None)
        reductions_db = self.reductions_db(range_model(self.setup).true_weights(result.settings), from_main_beam=True)
        span = " to ".join(dict.fromkeys(f"{db:.1f}" for db in (reductions_db.min(), reductions_db.max())))
        remark = f"lobetrim's closed loop, from noisy amplitudes alone, gives a true reduction of {span} dB "
        remark += f"from the main beam, in {result.readings} readings."
        return Section(title, self.name, text, plots, rows, [remark])


def plot(title: str, span_deg: Pair, curves: Mapping[str, tuple[Antenna, ArrayLike]], phi_deg: float = 0) -> Plot:
    theta_deg = np.linspace(*span_deg, 501)
    rays = from_theta_phi(theta_deg, phi_deg)
    levels = {name: to_db(antenna.pattern(rays, np.asarray(w, complex))[0]) for name, (antenna, w) in curves.items()}
    peak_db = max(level_db.max() for level_db in levels.values())
    return Plot(title, theta_deg, {name: level_db - peak_db for name, level_db in levels.items()})


def weight(printed: Pair, ours: complex, within: Pair, decimals: tuple[int, int] = (4, 2)) -> list[Value]:
    """An amplitude and a phase."""
    amplitude = Value(printed[0], abs(ours), "", decimals[0], within[0])
    return [amplitude, Value(printed[1], float(np.angle(ours, deg=True)), "°", decimals[1], within[1])]


def decibels(printed: float, ours: float, tolerance: float = 0.15) -> list[Value]:
    return [Value(printed, float(ours), " dB", 1 if printed == round(printed, 1) else 2, tolerance)]


def peak_deg(antenna: Antenna, weights: ArrayLike, step_deg: float = 0.02) -> float:
    """On the report's grid of angles, at positive θ."""
    theta_deg = np.arange(0, 10, step_deg)
    return float(theta_deg[abs(antenna.fields(from_theta_phi(theta_deg, 0)) @ np.asarray(weights)).argmax()])


# Sec. 6.1: the scanning studies.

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
TABLE_6_1_2 = (
    ((0.09, 0.1089, 0.1457, 1, 0.1457, 0.1089, 0.09), (0.6204, 179.6889, -0.8344, 0, -0.8344, 179.6889, 0.6204)),
    ((0.0465, 0.0586, 0.0709, 0.07, 0.7045, 1, 0.2934), (0.3289, 179.1039, -1.4059, 178.9586, -0.4076, 0, -178.2593)),
    ((0.0122, 0.0212, 0.0298, 0.0373, 0.0547, 0.2113, 1), (-0.8269, 175.9401, -5.4128, 174.1605, -5.3645, -0.874, 0)),
)
"""For scans to 0°, 1° and 2°: the amplitudes and the phases of the elements."""


def displaced_feeds() -> Section:
    rays = from_theta_phi(np.arange(0, 6, 0.02), 0)
    feeds = np.array([[-x, 0, 40] for x in DISPLACEMENTS])
    rows, distorted, each = [], {}, np.eye(len(feeds))
    why = "The top of this beam is flat, and the printed phase is that of the sample 0.02° from our highest."
    for periods, printed in TABLE_6_1_1.items():
        surface = [{"kind": "radial", "phase_deg": 20, "periods": periods}] * bool(periods)
        case = Example("cylinder-feeds", feed={"positions": feeds[:, :2].tolist()}, simulation={"surface": surface})
        smooth, distorted[periods] = case.smooth, case.distorted
        beams = case.distorted.fields(rays) * np.exp(-1j * WAVENUMBER * rays @ feeds.T)
        for x, entry, beam in zip(DISPLACEMENTS, printed, beams.T, strict=True):
            peak = weight(entry, beam[abs(beam).argmax()], (0.005, 0.06), (2, 1))
            rows.append(Row(f"m = {periods}, X = {x:g}λ", peak, why))
    for x, printed_deg in SCAN_ANGLES_DEG.items():
        ours_deg = peak_deg(smooth, each[DISPLACEMENTS.index(x)])
        rows.append(Row(f"Scan angle, X = {x:g}λ", [Value(printed_deg, ours_deg, "°", 2, 0.011)]))
    plots = []
    for name, x, at in (("6.1-2", 2, 4), ("6.1-3", 4, 6)):
        curves = {"Smooth": (smooth, each[at]), "Distorted, m = 2": (distorted[2], each[at])}
        plots.append(plot(f"Fig. {name}: X = {x}λ", (-2, 10), curves))
    unscanned = {f"m = {m}" if m else "Smooth": (distorted[m], each[0]) for m in (0, 2, 5)}
    plots.append(plot("Fig. 6.1-1: unscanned", (-8, 8), unscanned))
    long = Example("cylinder-long-focus", feed={"positions": [[0, 0], [-5, 0], [-10, 0]]}).smooth
    plots.append(plot("Fig. 6.1-4: F/D = 1", (-2, 10), {f"X = {5 * n}λ": (long, np.eye(3)[n]) for n in range(3)}))
    text = (
        "Table 6.1-1 gives the peak of the beam for a feed displaced by X, on a cylinder with m periods of error. "
        "The text does not say so, but its phase origin is the displaced feed and its unlabelled column is X = 3λ."
    )
    return Section("Scanning by a displaced feed", "cylinder-feeds", text, plots, rows)


def electronic_scanning() -> Section:
    antenna = Example("cylinder-array", feed={"positions": [[x, 0] for x in ARRAY_X]}).smooth
    rows, beams = [], {}
    for scan_deg, printed in enumerate(TABLE_6_1_2):
        weights = scan_weights(antenna, from_theta_phi(scan_deg, 0)[0], "direct")
        beams[f"Scanned to {scan_deg}°"] = antenna, weights
        for x, size, phase_deg, ours in zip(ARRAY_X, *printed, weights / weights[abs(weights).argmax()], strict=True):
            subject = f"{scan_deg}°, x = {x:g}λ".replace("-", "−")
            rows.append(Row(subject, weight((size, phase_deg), ours, (6e-5, 0.006))))
    text = "Table 6.1-2 gives the weights that scan a seven-element array, by direct conjugate field match."
    return Section("Electronic scanning", "cylinder-array", text, [plot("Fig. 6.1-5", (-4, 6), beams)], rows)


def dual_scanning() -> Section:
    places = {"positions": [[0, 0], [-9.5, 0], [-9.5, 0, 4.5]], "tilts_deg": [[0, 0]] * 3}
    dual = Example("dual-cylinder", feed=places).smooth
    equivalent = Example("cylinder-long-focus", feed={"positions": [[0, 0], [-10, 0]], "field_exponent": 5}).smooth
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


# Secs. 6.2 and 6.4: compensating cylinders.

TABLE_6_2_2 = {0: (0.999, 0.1976), 0.5: (0.0017, 104.91), 1: (0.062, 99.53), 1.5: (0.115, 100.27)}
"""By distance from the focus."""

_ONE_SHOT = (
    "The report names the reduction that it aimed for. Its weights take each beam to be that of the smooth reflector "
    "and to reach its own lobe only, and the reduction that they give misses by this much."
)


def auxiliary_feeds() -> Section:
    case = Example("cylinder-feeds")
    null, lowered = case.by_feeds(range(2), left=0), case.by_feeds(range(2))
    rows = [
        Row("Weight for a null", weight((0.196, 99.53), null[1], (5e-4, 0.01), (3, 2))),
        Row("Weight for 10 dB", weight((0.134, 99.53), lowered[1], (5e-4, 0.01), (3, 2))),
        Row("Reduction with that weight", decibels(10, case.reductions_db(lowered)[0]), _ONE_SHOT),
    ]
    plots = [case.before_and_after("Fig. 6.2-1(a): nulls", null, 6), case.before_and_after("(b): 10 dB", lowered, 6)]
    text = "Table 6.2-1 weights two feeds at ±1.88λ against the lobes at ±2.3°. Its printed columns are shifted by one."
    return case.with_closed_loop("Compensation by auxiliary feeds", text, plots, rows)


def extended_range() -> Section:
    case = Example("cylinder-long-focus")
    weights = case.by_feeds(range(1))
    rows = [Row("Reduction at 5.76°", decibels(10, case.reductions_db(weights)[0]), _ONE_SHOT)]
    text = "With F/D = 1 a displaced feed keeps its beam much further out. Its place here is assumed."
    plots = [case.before_and_after("Fig. 6.2-2", weights, 9)]
    return case.with_closed_loop("The extended range", text, plots, rows)


def phasor_steps() -> Section:
    case, ray = Example("cylinder-feeds"), from_theta_phi(2.3, 0)
    true, beam, size = case.distorted.fields(ray)[0], case.smooth.fields(ray)[0, 1], abs(case.by_feeds(range(2))[1])
    steps = size * np.array([0, 1, 1j])
    amplitudes = abs(true[0] + steps * true[1])
    found = retrieve_field(steps * abs(beam), amplitudes, 0, BEAM_GAIN_SIGMA)
    right = -size * found.field / abs(found.field)
    states = {"Distorted": 0, "Blind step": size, "Phase resolved": right, "Its mirror image": right.conjugate()}
    curves = {name: (case.distorted, [1, step, step]) for name, step in states.items()}
    rise_db = float(to_db(amplitudes[1] / amplitudes[0]))
    why = "The printed figure has lost a factor of ten."
    rise = Row("Rise of the lobe at the blind step", decibels(0.22, rise_db), why)
    phase = Row("Phase of the weight", [Value(99.53, float(np.angle(right, deg=True)), "°", 2, 1.5)])
    text = "The weight's phase is found from amplitudes, and compared with that of Table 6.2-1, where it was known."
    return Section("Phasor steps", "cylinder-feeds", text, [plot("Fig. 6.2-3", (0, 5), curves)], [rise, phase])


def electronic_cylinder() -> Section:
    case = Example("cylinder-array")
    weights, places = case.by_array(as_eq_5_1_1=True), [x for x, *_ in case.setup.feed.places]
    why = "This weight is what is left of two terms that nearly cancel, so rounding in the report moves its phase."
    rows = []
    for x, entry in TABLE_6_2_2.items():
        subject = f"Weight at x = ±{x:g}λ" if x else "Weight at the focus"
        rows.append(Row(subject, weight(entry, weights[places.index(x)], (1e-3, 0.25)), why))
    why = "The beams were scaled as by eq. 5.1-1 when measured but not when added, so they are 12% too strong."
    rows.append(Row("Reduction", decibels(10, case.reductions_db(weights)[0]), why))
    text = "Table 6.2-2 adds two scanned beams of the seven-element array, against the lobes at ±1.72°."
    plots = [case.before_and_after("Fig. 6.2-6", weights, 6)]
    return case.with_closed_loop("Electronic compensation of a cylinder", text, plots, rows)


def dual_reflector() -> Section:
    case = Example("dual-cylinder")
    weights = case.by_feeds(range(1))
    why = "The direction is not printed, and the phase turns by 0.8° for each 0.01° of it. Ours is the lobe's peak."
    excitation = Row("Weight of the auxiliary feed", weight((0.134, 133.44), weights[1], (5e-4, 0.1), (3, 2)), why)
    reduction = Row("Reduction", decibels(10, case.reductions_db(weights)[0]), _ONE_SHOT)
    text = "Table 6.4-1 weights a feed that is displaced, moved forward and tilted, against the lobe at 5.76°."
    plots = [case.before_and_after("Fig. 6.4-3", weights, 9)]
    return case.with_closed_loop("Compensation of a dual reflector", text, plots, [excitation, reduction])


# Sec. 6.3, compensating paraboloids; and the experiment of Sec. 2.3.4.

_UNKNOWN = "The report's paraboloid program and its intermediate values are not given, and the cause is not known."
_COPIED = (
    "The printed phase repeats that of the radial case. The amplitude agrees, and our phase gives the printed "
    "reduction."
)
_LATER = "These later iterations were not reproduced, and the cause is not known. On this surface the printed weights "
_WITHIN = (6e-4, 0.2)


def radial_error() -> Section:
    case = Example("dish-feeds")
    weights = case.by_feeds(range(4))
    excitation = Row("Weight of each auxiliary feed", weight((0.0705, 102.3), weights[1], _WITHIN, (4, 1)))
    reduction = Row("Reduction at ±1.4°", decibels(9.6, case.reductions_db(weights)[0]), _UNKNOWN)
    plots = [case.before_and_after(f"Fig. 6.3-1: {name} plane", weights, 5, phi) for name, phi in (("E", 0), ("H", 90))]
    text = "Tables 6.3-1(a) and 6.3-2: four feeds against the ring that one period of radial error throws."
    return case.with_closed_loop("A dish with a radial error", text, plots, [excitation, reduction])


def scalloped_error() -> Section:
    case = Example("dish-scallop")
    first = case.by_feeds(range(4))
    second = case.by_feeds(range(4, 6), base=first)
    weights = case.by_feeds(range(6, 8), base=second)
    entries = {2.2: (0, (0.0415, 102.3), 8.9), 3.4: (4, (0.018, 176.1), 8.9), 4.6: (6, (0.009, 172.4), 6.9)}
    printed = np.r_[1, np.repeat([size * phasor(0, deg) for _, (size, deg), _ in entries.values()], [4, 2, 2])]
    later = _LATER + "lower those lobes by {:.1f} and {:.1f} dB only.".format(*case.reductions_db(printed)[[4, 6]])
    rows = []
    for (angle_deg, (lobe, entry, reduction_db)), so_far in zip(entries.items(), (first, second, weights), strict=True):
        why = later if lobe else _COPIED
        rows.append(Row(f"Weight against ±{angle_deg}°", weight(entry, weights[lobe + 1], _WITHIN, (4, 1)), why))
        rows.append(Row(f"Reduction at ±{angle_deg}°", decibels(reduction_db, case.reductions_db(so_far)[lobe]), later))
    figures = {"Fig. 6.3-2: four feeds": first, "Fig. 6.3-3: eight": weights}
    plots = [case.before_and_after(title, so_far, 7) for title, so_far in figures.items()]
    text = (
        "Tables 6.3-1(b) and 6.3-2: three iterations, each with more feeds. Eq. 5.4-7 is misprinted; "
        "the results fit a scallop with a rib in each principal plane."
    )
    return case.with_closed_loop("A dish with a scalloped error", text, plots, rows)


def electronic_dish() -> Section:
    case = Example("dish-array")
    weights = case.by_array()
    rows = [Row("Reduction at ±1.4°", decibels(8.1, case.reductions_db(weights)[0]), _UNKNOWN)]
    plots = [case.before_and_after(f"Fig. 6.3-5: {name} plane", weights, 5, phi) for name, phi in (("E", 0), ("H", 90))]
    text = "Table 6.3-2: four beams of a 37-element array. The text's radial error is meant, not the caption's scallop."
    return case.with_closed_loop("Electronic compensation of a dish", text, plots, rows)


def experiment() -> Section:
    case, ray = Example("experiment-16"), from_azimuth_elevation(BORESIGHT)
    weights = scan_weights(case.distorted, ray[0], "direct")
    gain_db = to_db(case.distorted.pattern(ray, weights)[0] / case.distorted.pattern(ray, case.alone)[0])[0]
    why = "The report gives neither the dish's size nor the element pattern; the setup says what is assumed."
    rows = [Row("Gain recovered", decibels(2.5, gain_db), why)]
    plots = [case.before_and_after(f"Fig. 2.3-20: φ = {phi}°", weights, 7, phi) for phi in (0, 90)]
    text = (
        "Sec. 2.3.4: measured conjugate field match with 16 elements at 8.45 GHz, on a dish with a thermal distortion."
    )
    return Section("The 16-element experiment", case.name, text, plots, rows)


_SCANNING = (displaced_feeds, electronic_scanning, dual_scanning)
_CYLINDERS = (auxiliary_feeds, extended_range, phasor_steps, electronic_cylinder)
_DISHES = (radial_error, scalloped_error, electronic_dish)


def reproduce(out: Path, on_section: Callable[[Section], None]) -> Path:
    """Writes the page, and the setups behind it."""
    if out.is_file() or (out / REPORT).exists() or (out / "setups").exists():
        raise InputError(f"{out}: is in use already; name a new folder")
    sections = []
    for compute in (*_SCANNING, *_CYLINDERS, *_DISHES, dual_reflector, experiment):
        sections.append(compute())
        on_section(sections[-1])
    for name in {section.example for section in sections}:
        write_text(out / "setups" / f"{name}.toml", example_text(name))
    write_text(out / REPORT, reproduction_page(sections))
    return out / REPORT
