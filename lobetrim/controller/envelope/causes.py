"""Says what limited a run and what is amiss on the range, from what the fit and the audit show."""

from collections.abc import Iterator

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, to_db
from lobetrim.controller.envelope import diagnostics, signal
from lobetrim.controller.envelope.audit import Estimate
from lobetrim.controller.envelope.estimator import DRAWS, Estimator
from lobetrim.controller.envelope.loop import Loop
from lobetrim.controller.envelope.starts import MANY_OUTLIERS
from lobetrim.controller.envelope.terms.aperture import Ribs
from lobetrim.controller.envelope.terms.channels import Warming
from lobetrim.controller.envelope.terms.echo import Echo
from lobetrim.controller.envelope.terms.range_effects import Backlash, Detector
from lobetrim.controller.envelope.terms.slips import Slips
from lobetrim.directions import label, polar_about, rays_about
from lobetrim.wording import counted

_DISAGREEMENT_OF_A_POOR_FIT = 0.08
_POOR_FIT = 0.03
"""Scatter about the model, as a fraction of a reading or of a channel's field, that no good instrument has."""
_POORLY_CALIBRATED = 0.15
_NOTABLE_PENALTY_DB, _NOTABLE_WORST_DB = 0.5, 2.0
_ROUGH_DEG, _RIBS_DEG, _WARMING_DEG = 8.0, 4.0, 1.0
_NOTABLE_SLOPE, _NOTABLE_COMPRESSION_DB, _NOTABLE_BACKLASH = 0.02, 0.3, 0.03
_NOTABLE_SLIP, _SURE_SIGMAS = 0.04, 6.0
_COARSE_STEPS_DB = 3.0
_AS_HIGH = 0.95
_RISEN_BEYOND_DB = 3.0
_NEAR_THE_NOISE_DB = 15.0
_AT_THE_SIGNAL_LIMIT_DB = 0.4


def faulty_channels(estimator: Estimator) -> list[int]:
    return (np.flatnonzero(estimator.calibrated & ~estimator.usable) + 1).tolist()


def unverified(loop: Loop) -> str:
    if not (loop.allocation and loop.allocation.audit.moves):
        return "That takes readings all over the region, and so a positioner and moves to spare."
    return f"An audit of the whole region takes {loop.allocation.to_cover} moves; raise max_moves or max_readings."


def worst_case(loop: Loop, best: Estimate) -> str:
    """For a limit that holds by two sigmas, and not in the worst draws."""
    return f"It takes {best.pattern.bound_db:.1f} dB more margin to rule out the worst case: {_faint_echo(loop)}"


def _faint_echo(loop: Loop) -> str:
    return (
        f"an echo of up to {loop.problem.range.quiet_zone_db:g} dB may be too faint to find, and yet hide a lobe. If "
        "the range is quieter, set range.quiet_zone_db."
    )


def limitation(loop: Loop, best: Estimate) -> str:
    """Why the region goes no lower."""
    estimator, tried = loop.estimator, loop.tried or best
    if not estimator.usable[estimator.main_channel]:
        return "The main feed's channel does not answer as it should."
    if loop.allocation and loop.allocation.is_tight:
        return "The budget is too small to learn the surface well; raise max_readings or max_moves."
    if beyond := _beyond_reach(estimator, tried):
        return beyond
    if _fits_poorly(loop):
        return "The model does not fit the readings."
    most_loss_db = estimator.goal.max_signal_loss_db or np.inf
    if signal.predicted_db(estimator, tried.pattern.states).min() < _AT_THE_SIGNAL_LIMIT_DB - most_loss_db:
        return "The signal limit holds it back; a larger max_signal_loss_db would let it go lower."
    if loop.choice and loop.choice.rounding_db > _COARSE_STEPS_DB:
        return "The devices' steps are too coarse, or the attenuators' range too short, for the weights that it needs."
    if tried.gain_change_db < -0.9 * estimator.allowed_loss_db:
        return "The gain limit holds it back; a larger max_gain_loss_db would let it go lower."
    if tried.pattern.excess.sigma_db > 0.5:
        return "The readings leave too much uncertainty; more of them, or more signal, would help."
    return "This feed can take the region no lower."


def warnings(loop: Loop, best: Estimate) -> list[str]:
    """Faults first, then what the run has allowed for, and last what would only make it better."""
    estimator = loop.estimator
    return [*_faults(loop), *_allowed_for(estimator), *_advice(loop, best), *_rise_beyond(estimator, best)]


def _beyond_reach(estimator: Estimator, tried: Estimate) -> str:
    """The surface's ripples whose lobes lie beyond the outermost element's beam."""
    basis, reach, pattern = estimator.basis, estimator.feed_reach + 0.5, tried.pattern
    reached = int(len(basis) * min(1.0, reach / (basis.periods + 0.5)) ** (2 - basis.antenna.is_cylinder))
    if (rms_deg := float(np.degrees(np.linalg.norm(estimator.surface[reached:])))) < _ROUGH_DEG:
        return ""
    highest = estimator.region.directions[pattern.rays[pattern.means > _AS_HIGH * pattern.means.max()]]
    furthest_deg, reach_deg = (
        polar_about(estimator.goal.beam_deg, highest)[0].max(),
        reach * estimator.region.resolution_deg,
    )
    if furthest_deg < reach_deg:
        return ""
    lobes = f"Its highest lobes lie out to {furthest_deg:.2g}°, and the feed's beams reach {reach_deg:.2g}°."
    for term in estimator.model.each(Ribs):
        sizes_deg = np.degrees(abs(estimator.values[term.index].view(complex)))
        if sizes_deg[5:].max(initial=0) > max(_RIBS_DEG, rms_deg / 2):
            return f"The surface has {sizes_deg[5:].argmax() + 6} ribs or scallops, too fine for this feed. {lobes}"
    return f"The surface is too rough for this feed, which cannot reach {rms_deg:.0f}° rms of its error. {lobes}"


def _fits_poorly(loop: Loop) -> bool:
    estimator = loop.estimator
    scatter = max(map(estimator.parameters.hyperparameter, ("repeatability", "state")))
    disagrees = loop.tried is not None and loop.tried.disagreement > _DISAGREEMENT_OF_A_POOR_FIT
    return bool(disagrees or scatter > _POOR_FIT or np.mean(~estimator.starts.fit.is_inlier) > MANY_OUTLIERS)


def _faults(loop: Loop) -> Iterator[str]:
    estimator = loop.estimator
    gains, faulty = estimator.channel_gains[0][estimator.usable], faulty_channels(estimator)
    spread = float(np.std(gains) / np.sqrt(np.mean(abs(gains) ** 2)))
    if loop.has_found_cables and not loop.problem.finds_cables:
        yield (
            "The array is not calibrated, so the run found each channel's cable itself. `lobetrim calibrate` would "
            "measure the devices too."
        )
    elif spread > _POORLY_CALIBRATED and not loop.has_found_cables:
        yield f"The channels' gains are {spread:.0%} from what was assumed; a new calibration would do better."
    if faulty:
        remedy = "Check the cables and devices." if spread < 0.5 or loop.has_found_cables else "Calibrate the array."
        names = f"{'channels' if faulty[1:] else 'channel'} {', '.join(map(str, faulty))}"
        yield f"No proper signal came from {names}, so the correction does without. {remedy}"
    yield from _slips(estimator)
    if _fits_poorly(loop):
        yield f"The model does not fit the readings well, so the uncertainty is widened. {_likeliest_misfit(loop)}"


def _slips(estimator: Estimator) -> Iterator[str]:
    for slips in estimator.model.each(Slips):
        sigmas = estimator.deviations(DRAWS)[:, slips.index[::4]].std(0)
        for (size, channel, first), sigma in zip(slips.found(estimator.values[slips.index]), sigmas, strict=False):
            if abs(size) > max(_NOTABLE_SLIP, _SURE_SIGMAS * sigma):
                jump = f"{DB_PER_NEPER * size.real:+.1f} dB and {np.degrees(size.imag):+.0f}°"
                yield (
                    f"Channel {channel + 1} jumped by {jump} during the run, near reading {first + 1}. The result "
                    "allows for that; check its connectors."
                )


def _likeliest_misfit(loop: Loop) -> str:
    estimator, sigma = loop.estimator, loop.estimator.parameters.hyperparameter
    if sigma("state") > _POOR_FIT:
        return f"The gains scatter by {sigma('state'):.0%} between settings: calibrate them again."
    if sigma("repeatability") > _POOR_FIT:
        scatter_db = DB_PER_NEPER * sigma("repeatability")
        return f"Readings scatter by {scatter_db:.1f} dB: check the source and the receiver, and their settling time."
    if loop.tried and loop.tried.surprises:
        places = ", ".join(label(tuple(estimator.region.directions[ray])) for ray in loop.tried.surprises[:3])
        return f"The audit departs from it most at {places}: look for a reflection there."
    return "Check the order of feed.positions, the positioner's signs, and the range for interference."


def _allowed_for(estimator: Estimator) -> Iterator[str]:
    model, values, width_deg = estimator.model, estimator.values, estimator.screens[0].antenna.resolution_deg
    for echo in model.each(Echo)[:1]:
        for size, offset in echo.found(values[echo.index]):
            yield (
                f"The range has an echo of {to_db(size):.0f} dB, {label(tuple(offset * width_deg))} from the source. "
                "It is left out of the stated pattern, but is in any cut that is measured here."
            )
    for warming in model.each(Warming):
        if (
            turned_deg := float(np.degrees(np.std(warming.since_the_start(values[warming.index]).imag)))
        ) > _WARMING_DEG:
            yield (
                f"The channels' phases drifted apart by {turned_deg:.1f}° rms during the run. The result holds for its "
                "end; let them warm up first, or use goal.track."
            )
    for detector in model.each(Detector):
        slope, compression = values[detector.index]
        if abs(slope) > _NOTABLE_SLOPE or -DB_PER_NEPER * compression > _NOTABLE_COMPRESSION_DB:
            yield (
                f"The receiver reads {1 + slope:.3f} dB for each dB, and compresses the main beam by "
                f"{max(0, -DB_PER_NEPER * compression):.1f} dB. The levels allow for that."
            )
    for backlash in model.each(Backlash):
        if (play := 2 * abs(values[backlash.index]).max()) > _NOTABLE_BACKLASH:
            yield f"The positioner has {play * estimator.region.resolution_deg:.2g}° of backlash, allowed for."


def _advice(loop: Loop, best: Estimate) -> Iterator[str]:
    estimator, pattern = loop.estimator, best.pattern
    if best.spots and pattern.penalty_db > _NOTABLE_PENALTY_DB and not loop.holds_limit(pattern):
        yield "The pattern is still somewhat uncertain; a larger max_readings and max_moves would take it lower."
    worst_db = pattern.bound_db - pattern.shortfall.db
    if (
        best.is_measured
        and not estimator.goal.has_limit
        and worst_db > max(_NOTABLE_WORST_DB, 3 * pattern.excess.sigma_db)
    ):
        yield f"At worst the level is {worst_db:.1f} dB higher: {_faint_echo(loop)}"
    if outliers := int((~estimator.starts.fit.is_inlier[: len(estimator.observations)]).sum()):
        yield f"{counted(outliers, 'reading')} disagreed with the rest and went unused."
    if (room_db := pattern.sidelobe.db - float(to_db(estimator.model.noise.floor))) < _NEAR_THE_NOISE_DB:
        yield f"The result is only {room_db:.0f} dB above the readings' noise; more signal would make it surer."


def _rise_beyond(estimator: Estimator, best: Estimate) -> Iterator[str]:
    """Lowering a region can push power out of it."""
    outer = (estimator.goal.region_deg or (0, 0))[1]
    theta = outer + estimator.region.resolution_deg * np.linspace(0.3, diagnostics.BEYOND_THE_REGION, 5)[:, None]
    phi = np.arange(0, 360, 180 if estimator.antenna.is_cylinder else 3)
    rays = np.vstack([estimator.region.beam, rays_about(estimator.goal.beam_deg, theta, phi)])
    patterns = abs(estimator.pattern(0, rays, np.array([estimator.quiescent, best.pattern.states]))).T
    before_db, after_db = (float(to_db(pattern[1:].max() / pattern[0])) for pattern in patterns)
    if after_db > max(before_db, best.pattern.sidelobe.db) + _RISEN_BEYOND_DB:
        yield (
            f"Just outside the region the pattern is predicted to rise from {before_db:.0f} to {after_db:.0f} dB; "
            "widen region_deg to hold it down."
        )
