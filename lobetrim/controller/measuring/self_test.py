"""Tries the range before a run: noise, pointing, every channel, and whether the goal can be received."""

import math
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Literal

import numpy as np

from lobetrim.arrays import DB_PER_NEPER, Complexes, Floats, from_db, to_db
from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.in_situ.pointings import best_pointings
from lobetrim.controller.far_field import fresnel_change
from lobetrim.controller.goal import Goal
from lobetrim.directions import BORESIGHT, Direction, Reach, as_directions, from_azimuth_elevation, label
from lobetrim.engine.requests import Plan, Request, levels_dbm
from lobetrim.estimation.noise import noise_from_repeats
from lobetrim.instruments.roles import Settings
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna
from lobetrim.wording import counted

Verdict = Literal["ok", "warning", "fault", "out of reach"]

_REPEATS = 16
_MOST_LOBES = 8
_POOR_REPEATABILITY_DB = 0.3
_LEAST_SIGNAL_DB = 15.0
_LEAST_SWITCHING_DB, _LEAK_MARGIN_DB = 5.0, 2.0
"""For channels whose data sheet lets them leak more than that."""
_NOTABLE_LEAK = 0.05
_QUARTERS = 1j ** np.arange(4)
_GOOD_MARGIN_DB, _LEAST_MARGIN_DB = 20.0, 10.0
_WEAK_BEAM_DB = 8.0
_WEAK_START_DB = 2.0
_FLAT_TOP_DB, _ON_A_FLANK_DB = 0.4, 10.0
# These are in units of λ/D.
_PROBE_OFFSET, _POOR_POINTING, _LOST_POINTING = 0.35, 0.05, 0.2


@dataclass(frozen=True)
class Check:
    subject: str
    verdict: Verdict
    text: str


class SelfTest:
    def __init__(
        self,
        antenna: ReflectorAntenna,
        calibration: ArrayCalibration,
        goal: Goal | None,
        can_reach: Reach | None,
        distance: float | None = None,
        *,
        knows_cables: bool = True,
    ) -> None:
        """`distance` is the source's, in wavelengths."""
        self._distance, self._knows_cables = distance, knows_cables
        self._antenna, self._calibration, self._goal = antenna, calibration, goal
        self._can_move, self._can_reach = can_reach is not None, can_reach or (lambda _: False)
        self._beams, self._on_own_beam = best_pointings(antenna, can_reach)
        self._off = self._all_off(BORESIGHT)
        self._alone, self._its_beam = calibration.start, BORESIGHT
        """One channel, whose beam is sound even if the cables are not as the calibration says; and where that is."""
        if calibration.beam is not None:
            strengths = abs(self._nominal([BORESIGHT])[0]) * calibration.usable
            # Channel 1 is only ever tried on boresight, so another serves better.
            self._on_own_beam[0] &= bool(strengths[0] > strengths.max() / 2)
            index = int(np.r_[strengths[0] / 2, strengths[1:]].round(6).argmax())
            self._alone, self._its_beam = self._with({index: 1}), self._beams[index]
        self._peak_dbm = self._noise = 0.0
        self.range_keys: dict[str, float] = {}
        """What was measured, as keys of `[range]`."""
        self.lowest_db: float | None = None
        """The level that a reduction will lead to."""
        self.checks: list[Check] = []
        self.stage = "Noise"

    needs_contrast = False
    """It has its own verdict on the signal."""

    def safe_settings(self) -> Settings:
        return self._calibration.start

    def plan(self) -> Plan[None]:
        if not (yield from self._check_signal()):
            return
        adds_up = self._calibration.beam is None or (self._knows_cables and (yield from self._check_start()))
        settings, centre = (self._calibration.start, BORESIGHT) if adds_up else (self._alone, self._its_beam)
        if self._pointing_probes(centre):
            yield from self._check_pointing(settings, centre)
        yield from self._check_channels()
        yield from self._check_signs()
        yield from self._check_goal()
        yield from self._amplitudes(BORESIGHT, [self._calibration.start])

    def _check_signal(self) -> Plan[bool]:
        strong_dbm = levels_dbm((yield [Request(BORESIGHT, self._alone, "check")] * _REPEATS))
        level_dbm, alone_db = float(np.median(strong_dbm)), float(self._nominal_db([BORESIGHT], self._alone)[0])
        self._peak_dbm = level_dbm - alone_db
        all_off = yield from self._amplitudes(BORESIGHT, [self._off] * _REPEATS)
        noise, outliers = noise_from_repeats(from_db(strong_dbm - self._peak_dbm), all_off)
        self._noise, all_off_db = noise.floor, float(to_db(np.median(all_off))) - alone_db
        scatter_db = DB_PER_NEPER * noise.repeatability
        most_leak_db = float(to_db(abs(self._leaks(BORESIGHT, self._off)).sum())) - alone_db
        if all_off_db > np.clip(most_leak_db + _LEAK_MARGIN_DB, -_LEAST_SIGNAL_DB, -_LEAST_SWITCHING_DB):
            self._note(
                "Signal",
                "fault",
                f"the level is {level_dbm:.1f} dBm, and only {-all_off_db:.1f} dB less with every channel off. "
                "Check the source, the pointing and the attenuators.",
            )
            return False
        self._note("Signal", "ok", f"{level_dbm:.1f} dBm on boresight; {all_off_db:.0f} dB with every channel off")
        self._note("Noise floor", "ok", f"about {to_db(self._noise):.0f} dB from the main beam")
        is_poor = scatter_db > _POOR_REPEATABILITY_DB or outliers
        aside = f", and {counted(outliers, 'outlier')}" if outliers else ""
        self._note(
            "Repeatability", "warning" if is_poor else "ok", f"{scatter_db:.3f} dB rms in {_REPEATS} readings{aside}"
        )
        self.range_keys = {
            "noise_db": float(np.clip(to_db(self._noise).round(), -150, -1)),
            "repeatability_db": round(min(scatter_db, 3), 3),
        }
        return True

    def _check_start(self) -> Plan[bool]:
        """Returns whether the beam is as strong as one channel promises. Levels then count from it."""
        error_db = float(to_db(np.median((yield from self._amplitudes(BORESIGHT, [self._calibration.start] * 3)))))
        is_weak = error_db < -_WEAK_START_DB
        remedy = ". Check the pointing, the channels' calibration and their order." * is_weak
        self._note("Starting beam", "warning" if is_weak else "ok", f"{error_db:+.1f} dB from nominal{remedy}")
        if not is_weak:
            self._peak_dbm += error_db
        return not is_weak

    def _pointing_probes(self, centre: Direction) -> list[Direction]:
        steps = np.array([[-1, 0], [1, 0], [0, -1], [0, 1]][: 2 if self._antenna.is_cylinder else 4])
        probes = as_directions(centre + steps * _PROBE_OFFSET * self._antenna.resolution_deg)
        return next((probes[:count] for count in (4, 2) if all(map(self._can_reach, probes[:count]))), [])

    def _check_pointing(self, settings: Settings, centre: Direction) -> Plan[None]:
        """Near its top a beam is a parabola in dB, so the difference between its two sides gives the offset."""
        self.stage = "Pointing"
        probes, width = self._pointing_probes(centre), self._antenna.resolution_deg
        expected_db = self._nominal_db([centre, *probes], settings)
        nominal_db = (expected_db[1:] - expected_db[0]).reshape(-1, 2)
        if nominal_db.mean(1).max() > -_FLAT_TOP_DB or abs(np.diff(nominal_db)).max() > _ON_A_FLANK_DB:
            text = "is not checked, since even the nominal antenna has no peak there at this range.distance or start"
            self._note("Boresight", "warning", text)
            return
        measured_db, centre_db = [], expected_db[0]
        if centre != BORESIGHT:
            centre_db = np.median(to_db((yield from self._amplitudes(centre, [settings] * 3))))
        for probe in probes:
            measured_db.append(np.median(to_db((yield from self._amplitudes(probe, [settings] * 3)))))
        sides_db = np.reshape(measured_db, (-1, 2)) - centre_db
        if np.any(sides_db.mean(1) > nominal_db.mean(1) / 3):
            text = "the level does not fall on both sides of boresight. Check that the positioner moves, and its zero."
            self._note("Boresight", "fault", text)
            return
        offsets = _PROBE_OFFSET * np.diff(sides_db - nominal_db)[:, 0] / (-4 * nominal_db.mean(1))
        error = float(np.linalg.norm(offsets))
        peak = label(as_directions(np.r_[offsets, 0][None, :2] * width)[0])
        verdict: Verdict = "fault" if error > _LOST_POINTING else "warning" if error > _POOR_POINTING else "ok"
        remedy = {
            "warning": ". A distorted surface can turn it so far, and so can an offset of the positioner.",
            "fault": ". Correct the positioner's zero, unless the antenna itself squints.",
        }.get(verdict, "")
        self._note("Boresight", verdict, f"the beam peaks at {peak}, {error:.2f} λ/D from boresight{remedy}")

    def _check_channels(self) -> Plan[None]:
        """Most elements can be received on boresight, which saves a move each."""
        self.stage = "Channels"
        count = self._antenna.elements
        faults = yield from self._try_channels(BORESIGHT, range(count))
        for index in list(faults):
            if self._beams[index] != BORESIGHT:
                del faults[index]
                faults |= yield from self._try_channels(self._beams[index], [index])
        for index, fault in sorted(faults.items()):
            unsure = (
                "" if self._on_own_beam[index] else ", but its own beam is out of reach and it may just be too weak"
            )
            self._note(f"Channel {index + 1}", "warning" if unsure else "fault", fault + unsure)
        self._note("Channels", "ok" if len(faults) < count else "fault", f"{count - len(faults)} of {count} respond")

    def _try_channels(self, direction: Direction, indices: Sequence[int]) -> Plan[dict[int, str]]:
        """Each must be received alone, and its phase shifter must change its sum with another element of equal size."""
        count = self._antenna.elements
        nominal = abs(self._nominal([direction])[0])
        received = list(range(count)) if len(indices) > 1 else [*indices, *np.argsort(-nominal)[:4].tolist()]
        rest = self._all_off(direction)
        off, *alone = yield from self._amplitudes(direction, [rest, *(self._with({n: 1}, rest) for n in received)])
        strengths = dict(zip(received, alone, strict=True))
        floor = 3 * max(off, self._noise)
        faults = {}
        for index in indices:
            partner = max((n for n in received if n != index), key=strengths.__getitem__, default=index)
            size = min(strengths[index], strengths[partner])
            if strengths[index] < floor:
                faults[index] = "is not received with its attenuator open"
            elif partner != index and size >= floor:
                own, other = (self._at_least(n, size / strengths[n]) for n in (index, partner))
                turned = [self._with({index: own * turn, partner: other}, rest) for turn in _QUARTERS]
                # Its own leak was part of the partner's strength.
                leak = (
                    strengths[index]
                    * abs(self._calibration.weights(rest)[index])
                    / self._calibration.most_weight[index]
                )
                if np.ptp((yield from self._amplitudes(direction, turned))) < 0.6 * max(size - leak, size / 3):
                    faults[index] = "its phase shifter changes nothing"
        return faults

    def _at_least(self, index: int, fraction: float) -> float:
        """Of full gain. A switch or a coarse step would round a weak channel to one that is too weak to show a turn."""
        gains = abs(self._calibration.channels[index].attenuation.gains)
        levels = gains / gains.max()
        return (
            fraction if levels[abs(levels - fraction).argmin()] > 0.85 * fraction else levels[levels > fraction].min()
        )

    @property
    def _sign_probes(self) -> dict[int, Direction]:
        """For each axis, the element whose beam lies furthest along it."""
        furthest = np.abs(self._beams).argmax(0)
        return {
            int(index): self._beams[index]
            for axis, index in enumerate(furthest)
            if self._on_own_beam[index] and abs(self._beams[index][axis]) > self._antenna.resolution_deg
        }

    def _check_signs(self) -> Plan[None]:
        self.stage = "Geometry"
        for index, direction in self._sign_probes.items():
            received = np.median((yield from self._amplitudes(direction, [self._with({index: 1})] * 3)))
            error_db = float(to_db(received) - self._nominal_db([direction], self._with({index: 1}))[0])
            is_lost = error_db < -_WEAK_BEAM_DB
            remedy = ". Check the positioner's signs and the order of feed.positions." * is_lost
            text = f"channel {index + 1}'s beam at {label(direction)} is {error_db:+.1f} dB from nominal{remedy}"
            self._note("Geometry", "fault" if is_lost else "ok", text)

    @property
    def _goal_probes(self) -> list[Direction]:
        goal = self._goal
        if goal is None or goal.reduce_db is None:
            return []
        if goal.region_deg:
            return as_directions(np.outer(np.linspace(*goal.region_deg, _MOST_LOBES), [1, 0]))
        return sorted(goal.lobes_deg or [], key=lambda lobe: -math.hypot(*lobe))[:_MOST_LOBES]

    def _check_goal(self) -> Plan[None]:
        self.stage, goal = "Goal", self._goal
        if goal is None:
            return
        if goal.has_limit:
            span = goal.region_deg or (0.0,)
            where = goal.lobes_deg or np.outer(np.linspace(min(span), max(span), 50), [1, 0])
            lowest_db = float(goal.limit_db(where).min())
        elif goal.reduce_db is not None and self._can_move:
            readings = yield [Request(probe, self._calibration.start, "check") for probe in self._goal_probes]
            lobes_db = levels_dbm(readings) - self._peak_dbm
            lowest_db = float(lobes_db.max() if goal.region_deg else lobes_db.min()) - goal.reduce_db
            self.lowest_db = lowest_db
        else:
            self._note(
                "Goal", "ok", f"names no level; the noise limits what can be seen to {to_db(self._noise):.0f} dB"
            )
            return
        margin_db = lowest_db - float(to_db(self._noise))
        side = "above" if margin_db > 0 else "under"
        text = f"its lowest level, {lowest_db:.0f} dB, is {abs(margin_db):.0f} dB {side} the noise"
        if margin_db < _LEAST_MARGIN_DB:
            self._note("Goal", "out of reach", f"{text}. Raise the source's power, average more or ask for less.")
        elif margin_db < _GOOD_MARGIN_DB:
            self._note("Goal", "warning", f"{text}, so it will take extra readings")
        else:
            self._note("Goal", "ok", text)

    def _nominal(self, directions: Sequence[Direction]) -> Complexes:
        """(directions, elements) at the source's distance, over the starting beam's field on boresight."""
        rays = from_azimuth_elevation([BORESIGHT, *directions])
        fields = self._antenna.fields(rays)
        if self._distance:
            fields = fields + fresnel_change(self._antenna, rays, self._distance)
        return np.asarray(fields[1:] / (fields[0] @ self._calibration.weights(self._calibration.start)))

    def _nominal_db(self, directions: Sequence[Direction], settings: Settings) -> Floats:
        return to_db(self._nominal(directions) @ self._calibration.weights(settings))

    def _leaks(self, direction: Direction, off: Settings) -> Complexes:
        return self._nominal([direction])[0] * self._calibration.weights(off)

    def _all_off(self, direction: Direction) -> Settings:
        """If they leak much, as cheap switches do, they are turned so that their leaks nominally cancel there."""
        calibration = self._calibration
        off = Settings(calibration.start.phase, tuple(channel.off for channel in calibration.channels))
        leaks = self._leaks(direction, off)
        if abs(leaks).sum() < _NOTABLE_LEAK * abs(self._nominal([direction])[0] * calibration.most_weight).max():
            return off
        turns, total = np.ones(len(leaks), complex), 0j
        for index in np.argsort(-abs(leaks)):
            turns[index] = _QUARTERS[abs(total + leaks[index] * _QUARTERS).argmin()]
            total += leaks[index] * turns[index]
        return Settings(calibration.nearest_settings(calibration.weights(off) * turns, off).phase, off.attenuation)

    def _with(self, fractions: dict[int, complex], off: Settings | None = None) -> Settings:
        """Every channel off but these, each at a fraction of its full gain."""
        calibration, off = self._calibration, off or self._off
        weights = calibration.weights(off).copy()
        for index, fraction in fractions.items():
            weights[index] = fraction * calibration.full_on_weight(index)
        return calibration.nearest_settings(weights, off)

    def _amplitudes(self, direction: Direction, settings: Sequence[Settings]) -> Plan[Floats]:
        return from_db(levels_dbm((yield [Request(direction, each, "check") for each in settings])) - self._peak_dbm)

    def _note(self, subject: str, verdict: Verdict, text: str) -> None:
        self.checks.append(Check(subject, verdict, text))
