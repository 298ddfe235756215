"""What a fit of maps says of its own model: how far to widen its uncertainty, and when to doubt it."""

from collections.abc import Iterator, Sequence

import numpy as np
from scipy.spatial import KDTree

from lobetrim.arrays import DB_PER_NEPER
from lobetrim.controller.envelope.terms.aperture import Illumination
from lobetrim.controller.holography.descent import Descent
from lobetrim.controller.holography.solution import Comparison, rms
from lobetrim.controller.holography.terms import FocusErrors, SurfaceChanges

_SMOOTH, _MOST_CORRELATION = 0.45, 0.8
# Sound recordings of a rightly stated antenna stay under these. Shapes are in radians or nepers rms.
_CHANGE, _DEFOCUS, _ILLUMINATION = 0.3, 0.3, 0.55
_OUTLIER_SHARE, _UNEXPLAINED_SHARE, _UNEXPLAINED_SMOOTH_SHARE = 0.04, 0.5, 0.08
_SCATTERS = {"repeatability": 0.1, "jitter": 0.1}


def widening(descent: Descent) -> float:
    """Residuals that their neighbours share count as fewer readings. It is 1 for independent noise.

    A correlation ρ from one cell to the next raises a mean's variance by (1 + ρ) / (1 − ρ) along each axis.
    """
    correlations, axes = np.transpose(list(_correlations(descent)))
    correlation = np.clip(correlations.mean(), 0, _MOST_CORRELATION)
    return float(((1 + correlation) / (1 - correlation)) ** (axes.max() / 2))


def _correlations(descent: Descent) -> Iterator[tuple[float, int]]:
    """For each map: that of its residuals from one cell to the next, and whether it has one axis or two."""
    likelihood = descent.likelihood
    for each, by_reading in zip(likelihood.maps, likelihood.by_recording(descent.fit.misfits), strict=True):
        sums = np.transpose([np.bincount(each.cells, along) for along in each.recording.rays[:, :2].T])
        centres = sums / np.bincount(each.cells)[:, None]
        gaps, others = KDTree(centres).query(centres, [2, 3, 4, 5])
        is_near, misfits = gaps < 1.6 * gaps[:, :1], by_reading.reshape(-1, len(centres))
        own = misfits[..., None] * is_near
        correlation = (own * misfits[:, others]).sum() / max((own**2).sum(), 1e-12)
        yield float(correlation), 2 if is_near.sum(1).mean() > 2.5 else 1


def doubts(descent: Descent, comparisons: Sequence[Comparison]) -> Iterator[str]:
    """Signs that the setup misstates the antenna or a recording, or that the fit is in a local minimum."""
    parameters, model, values = descent.parameters, descent.model, descent.parameters.values
    rows = [model.rows(n, model.context.table.start, np.zeros(0, int)) for n in range(len(comparisons))]

    def largest(kind: type[SurfaceChanges | FocusErrors]) -> float:
        shapes = (term.forward(values[term.index], each) for term in model.each(kind) for each in rows)
        return float(max(map(np.linalg.norm, shapes), default=0))

    if (change := largest(SurfaceChanges)) > _CHANGE:
        yield (
            f"The recordings disagree: they need surfaces that differ by {np.degrees(change):.0f}° rms of phase. "
            "Check each one's shift, its sign and its axes."
        )
    if (defocus := largest(FocusErrors)) > _DEFOCUS:
        yield f"The shifts' defocus is {np.degrees(defocus):.0f}° rms from that stated. Check their size."
    if (illumination := float(np.linalg.norm(values[descent.index(Illumination)]))) > _ILLUMINATION:
        yield (
            f"The illumination is {DB_PER_NEPER * illumination:.1f} dB rms from that stated. "
            "Check the feed, the diameter, the frequency and the unit of the angles."
        )
    is_scattered = any(parameters.hyperparameter(name) > most for name, most in _SCATTERS.items())
    pairs = zip(comparisons, _correlations(descent), strict=True)
    if poor := [each.name for each, (correlation, _) in pairs if is_scattered or _is_poor(each, correlation)]:
        yield (
            f"The fit explains {', '.join(poor[:3])}{' and others' * (len(poor) > 3)} poorly. Check the diameter, the "
            "frequency, the shifts, the columns' units, and that any phase falls as the path grows."
        )


def _is_poor(each: Comparison, correlation: float) -> bool:
    """A fit may give one map up for noise, whose residual is then as smooth as a pattern."""
    share = _UNEXPLAINED_SMOOTH_SHARE if correlation > _SMOOTH else _UNEXPLAINED_SHARE
    signal = rms(each.measured - each.measured.mean())
    return each.outliers > _OUTLIER_SHARE * len(each.rays) or each.residual_rms > share * signal
