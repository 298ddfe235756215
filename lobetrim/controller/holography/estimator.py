"""The fit of recorded maps: the search, the whole model on most of the samples, and then on all."""

from collections.abc import Sequence

import numpy as np

from lobetrim.arrays import Booleans, Complexes, Floats, from_db
from lobetrim.controller.envelope.terms.aperture import Illumination
from lobetrim.controller.holography import priors
from lobetrim.controller.holography.checks import doubts, widening
from lobetrim.controller.holography.descent import Descent
from lobetrim.controller.holography.likelihood import MapLikelihood
from lobetrim.controller.holography.maps import Map, prepare
from lobetrim.controller.holography.recording import Recording
from lobetrim.controller.holography.search import Search
from lobetrim.controller.holography.solution import Comparison, Solution
from lobetrim.controller.holography.terms import Aim
from lobetrim.simulator import limits
from lobetrim.simulator.solvers.dual import DualReflector
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_HELD_OUT_ONE_IN = 8
_STEPS, _LAST_STEPS = 30, 6
_TAPER_MODES = 6
_COPIES_OF_THE_JACOBIAN = 1.25
"""As complex numbers: one in single precision, and two in double."""
_PHASES_WITHIN_DB = -30.0
_UNCONFIRMED = "No two starts of the fit reached the same surface. Wider maps, or one with a larger shift, would help."


def fit_maps(antenna: ReflectorAntenna, recordings: Sequence[Recording], distance: float | None) -> Solution:
    """`distance` is the source's, in wavelengths; None for the far field."""
    basis, maps, warnings = prepare(antenna, recordings, distance)
    held_out = [_held_out(each) for each in maps]
    descent = Descent(likelihood := MapLikelihood(maps, basis, is_rough=False))
    entries = len(descent.parameters) * sum(len(each.counts) for each in likelihood.detections)
    limits.check_memory(_COPIES_OF_THE_JACOBIAN * entries, "the fit", "take fewer recordings, or their middle parts")
    search = Search(maps, basis, held_out)
    search.run()
    likelihood.hold_out(held_out)
    descent.take_over(search.rough)
    descent.converge(_STEPS)
    predicted = [likelihood.fitted(descent.parameters.values, number) for number in range(len(maps))]
    likelihood.hold_out([np.zeros_like(each) for each in held_out])
    descent.converge(_LAST_STEPS)
    twin = search.twin_of(descent.surface, basis) if search.lacks_diversity else search.rival()
    comparisons = [_comparison(descent, n, held_out[n], predicted[n]) for n in range(len(maps))]
    illumination = descent.parameters.values[descent.index(Illumination)]
    return Solution(
        basis,
        descent.surface,
        np.c_[likelihood.surface(descent.fit.root(widening(descent))), _feed_phase(antenna, illumination)],
        None if twin is None else np.pad(twin, (0, len(basis) - len(twin))),
        illumination,
        abs(maps[0].currents),
        comparisons,
        warnings,
        [*doubts(descent, comparisons), *[_UNCONFIRMED] * (not search.is_confirmed)],
    )


def _feed_phase(antenna: ReflectorAntenna, illumination: Floats) -> Floats:
    """A sigma. A subreflector stands in its feed's near field, where a wrong taper comes with a wrong phase."""
    is_smooth = np.arange(len(illumination)) < _TAPER_MODES
    return illumination * is_smooth * priors.PHASE_WITH_THE_TAPER * isinstance(antenna, DualReflector)


def _held_out(each: Map) -> Booleans:
    """Whole cells, since neighbouring samples share their noise; one at random from each few of a like level."""
    order = np.argsort(-np.bincount(each.cells, each.recording.powers) / np.bincount(each.cells))
    starts = np.arange(0, len(order) - _HELD_OUT_ONE_IN + 1, _HELD_OUT_ONE_IN)
    chosen = order[starts + np.random.default_rng(0).integers(_HELD_OUT_ONE_IN, size=len(starts))]
    return np.isin(np.arange(len(order)), chosen)


def _comparison(descent: Descent, number: int, held_out: Booleans, predicted: Complexes | Floats) -> Comparison:
    likelihood, values = descent.likelihood, descent.parameters.values
    detection = likelihood.detections[number]
    recording, cells = detection.recording, detection.cells
    is_inlier = likelihood.by_recording(descent.fit.is_inlier)[number].reshape(-1, len(held_out)).min(0)[cells]
    has_unused_phase = np.iscomplexobj(recording.samples) and not recording.has_phase
    return Comparison(
        recording.name,
        recording.quantity,
        recording.rays,
        abs(recording.samples) if has_unused_phase else recording.samples,
        likelihood.fitted(values, number),
        np.where(held_out[cells], predicted, np.nan),
        is_inlier,
        -complex(*values[descent.model.each(Aim)[number].index]),
        detection.baseline(values[detection.index]),
        _phase_errors_deg(likelihood.maps[number], likelihood.fields(values, number)) if has_unused_phase else None,
    )


def _phase_errors_deg(each: Map, fields: Complexes) -> tuple[float, float]:
    """But for a constant, which no amplitude tells."""
    products, powers = each.recording.referred_to(-each.origin) * fields.conj(), each.recording.powers
    errors = np.angle(products * products.sum().conj(), deg=True)
    is_strong = powers > from_db(2 * _PHASES_WITHIN_DB) * powers.max()
    return float(np.sqrt(powers @ errors**2 / powers.sum())), float(np.sqrt(np.mean(errors[is_strong] ** 2)))
