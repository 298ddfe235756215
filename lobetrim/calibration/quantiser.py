"""The quantiser: from wanted weights to the devices' states, for all channels together.

Rounding each channel alone costs decibels. Three searches do better, all on the state table's nearest states. They
differ in what is known about the cost of an error:

- `best_settings`: nothing, so it uses only the array's free common gain and phase;
- `search`: a quadratic form, for which it follows hundreds of sequences at once, as a sphere decoder does;
- `descend`: any function of a few sums over the channels, which it lowers one channel at a time.
"""

from collections.abc import Callable

import numpy as np

from lobetrim.arrays import Complexes, Floats, Integers, to_db, triangle
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import StateTable
from lobetrim.calibration.gain_table import GainTable
from lobetrim.instruments.roles import Settings

Gains = Callable[[Integers, int], Complexes]
"""What some states of one channel really give."""

_SEQUENCES, _FEW_CHANNELS = 600, 40
"""A larger array has so many channels to make up for each error that fewer sequences do as well."""
_BRANCHES = 8
_TURNS = np.exp(2j * np.pi * np.arange(64) / 64)
_HEADROOMS = np.array([1.0, 0.94, 0.85])
_AS_STRONG = 0.995
_SWEEPS = 4
# Uneven, to fall between coded steps too.
_UNEVEN_TURNS = np.exp(2j * np.pi * (np.arange(24) + np.arange(24) % 5 / 5) / 24)
_BACK_OFF = 10 ** (-np.array([0, 0.1, 1, 3]) / 20)
# Signal is worth something too: a decibel of it must buy this fraction off the error.
_COST_OF_A_DB = 0.03
_MISSED = 0.1
_NEGLIGIBLE = 1e-3


def search(
    table: GainTable, gains: Gains, wanted: Complexes, metric: Floats, fixed: dict[int, int], least_scale: float = 0.0
) -> Integers:
    """Sets of states, (sets, channels), the best first, that come near a multiple c of `wanted`, (channels,).

    It minimises ‖metric · e‖², where e = gains / c − wanted, as real and imaginary parts in turn, and `metric` is
    (any, 2 channels). The coarsest channel is set first, and the others are moved to make up for its error before they
    are set in turn, by back substitution in the triangular factor of `metric`.
    `fixed` holds the states of channels that may not change; if any of those is on, it fixes the multiple too.
    Otherwise |c| is at least `least_scale`, or as near to that as the devices go.
    """
    count = len(wanted)
    sequences = max(_BRANCHES, int(_SEQUENCES * min(1, _FEW_CHANNELS / count) ** 2))
    order = _order(metric, wanted, fixed)
    columns = (2 * np.array(order)[::-1, None] + [0, 1]).ravel()
    upper = triangle(metric[:, columns])
    scales = _scales(table, gains, wanted, order[0], fixed)
    scales = scales[abs(scales) >= min(least_scale, _AS_STRONG * abs(scales).max())]
    chosen, costs = np.zeros((len(scales), count), int), np.zeros(len(scales))
    carried = np.zeros((len(scales), 2 * count))
    for depth, channel in enumerate(order):
        end = 2 * (count - depth)
        own = upper[end - 2 : end, end - 2 : end]
        if channel in fixed:
            options = np.full((len(scales), 1), fixed[channel])
        else:
            offset = np.ascontiguousarray(-np.linalg.solve(own, carried[:, end - 2 : end].T).T).view(complex)[:, 0]
            options = _options(table, gains, channel, (wanted[channel] + offset) * scales, _BRANCHES if depth else 1)
        errors = (gains(options, channel) / scales[:, None] - wanted[channel])[..., None].view(float)
        totals = costs[:, None] + ((carried[:, None, end - 2 : end] + errors @ own.T) ** 2).sum(2)
        # With evenly stepped devices many sequences are one and the same, turned; they must not crowd the rest out.
        _, distinct = np.unique(np.log(totals + 1e-300).round(7), return_index=True)
        best = distinct[:sequences] if depth else np.arange(totals.size)
        parents, branches = np.unravel_index(best, totals.shape)
        chosen, costs, scales = chosen[parents], totals[parents, branches], scales[parents]
        chosen[:, channel] = options[parents, branches]
        carried = carried[parents, : end - 2] + errors[parents, branches] @ upper[: end - 2, end - 2 : end].T
    return chosen


def _order(metric: Floats, wanted: Complexes, fixed: dict[int, int]) -> list[int]:
    """The last to be set is the channel whose steps do least harm; then the same of the rest, with its help."""
    products, free = metric.T @ metric, [channel for channel in range(len(wanted)) if channel not in fixed]
    products += 1e-9 * products.diagonal().mean() * np.eye(len(products))
    order: list[int] = []
    while free:
        xx, yy, xy = products.diagonal()[::2], products.diagonal()[1::2], products.diagonal(1)[::2]
        harms = abs(wanted) ** 4 * (xx * yy - xy**2)
        order.insert(0, free.pop(int(harms[free].argmin())))
        own = slice(2 * order[0], 2 * order[0] + 2)
        products -= products[:, own] @ np.linalg.solve(products[own, own], products[own])
    return sorted(fixed, key=lambda channel: -abs(wanted[channel])) + order


def _scales(table: GainTable, gains: Gains, wanted: Complexes, first: int, fixed: dict[int, int]) -> Complexes:
    """The multiples to try. The first channel's devices give each of them exactly."""
    if first in fixed and wanted[first]:
        return gains(np.array([fixed[first]]), first) / wanted[first]
    first = int(abs(wanted).argmax()) if first in fixed else first
    aims = np.outer(_HEADROOMS, _TURNS).ravel() * wanted[first] / (abs(wanted) / table.most.clip(1e-9)).max()
    return gains(np.unique(table.nearest(first, aims)), first) / wanted[first]


def _options(table: GainTable, gains: Gains, channel: int, aims: Complexes, count: int) -> Integers:
    """The states are indexed by their calibration, so the aim is first moved by how wrong that is."""
    guesses = table.nearest(channel, aims)[:, 0]
    return table.nearest(channel, aims * table.gains(0, guesses, channel) / gains(guesses, channel), count)


def descend(
    table: StateTable,
    options: Integers,
    movable: Integers,
    terms: Complexes,
    cost: Callable[[Complexes], Floats],
    penalties: Floats,
) -> Settings:
    """Coordinate descent among `options`, (choices, channels), from its first row.

    It minimises cost(Σₙ terms[:, kₙ, n]) + Σₙ penalties[kₙ, n] over the choice kₙ of each movable channel n. `terms`
    is (sums, choices, channels), and `cost` turns sums, (sums, choices), into a number for each choice.
    """
    chosen, sums = np.zeros(options.shape[1], int), terms[:, 0].sum(1)
    for _ in range(_SWEEPS):
        last_sweep = chosen.copy()
        for index in movable:
            tried = (sums - terms[:, chosen[index], index])[:, None] + terms[:, :, index]
            chosen[index] = (cost(tried) + penalties[:, index]).argmin()
            sums = tried[:, chosen[index]]
        if np.array_equal(chosen, last_sweep):
            break
    return table.settings(options[chosen, np.arange(len(chosen))])


def best_settings(
    calibration: ArrayCalibration, wanted: Complexes, most_back_off_db: float = np.inf
) -> tuple[Settings, Complexes]:
    """The settings nearest to any multiple of the weights, and what they give on the scale of `wanted`, (channels,).

    It minimises ‖c w − wanted‖ over the realised weights w and a complex c, with a small cost on lost signal.
    """
    full_on = np.array([abs(calibration.full_on_weight(index)) for index in range(len(wanted))])
    largest = 1 / (abs(wanted) / full_on).max()

    def attempt(factor: complex) -> tuple[float, complex, Settings, Complexes]:
        settings = calibration.nearest_settings(factor * wanted, calibration.start)
        weights = calibration.weights(settings)
        realised = weights * (weights.conj() @ wanted) / (weights.conj() @ weights)
        cost = (np.linalg.norm(realised - wanted) + 1e-9) * (1 + _COST_OF_A_DB * to_db(largest / abs(factor)))
        return float(cost), factor, settings, realised

    back_offs = [scale for scale in _BACK_OFF[1:] if -to_db(scale) <= most_back_off_db]
    turned = sorted((attempt(largest * turn) for turn in _UNEVEN_TURNS), key=lambda found: found[0])
    finer = [attempt(found[1] * scale) for found in turned[:3] for scale in back_offs]
    _, _, settings, realised = min(turned + finer, key=lambda found: found[0])
    return settings, realised


def unreachable(calibration: ArrayCalibration, wanted: Complexes, realised: Complexes) -> list[str]:
    """A line for each weight that is missed by more than the devices' steps explain."""
    lines = []
    errors = abs(realised - wanted)
    for index in np.flatnonzero((errors > _MISSED * abs(wanted)) & (errors > _NEGLIGIBLE * abs(wanted).max())):
        gap_deg = calibration.channels[index].phase_gap_deg
        cause = "its attenuator cannot go that low"
        if abs(realised[index]) < 1.1 * abs(wanted[index]):
            cause = f"its phase shifter leaves a gap of {gap_deg:.0f}°"
        asked, got = (_describe(weight[index] / abs(wanted).max()) for weight in (wanted, realised))
        lines.append(f"Channel {index + 1} cannot reach {asked}, and gets {got}: {cause}.")
    return lines


def _describe(weight: complex) -> str:
    return f"{to_db(weight):.1f} dB at {np.angle(weight, deg=True):.0f}°" if weight else "off"
