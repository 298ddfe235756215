"""Calibrates a beamformer in place. Of its thousands of states it measures a few dozen, and others in each channel."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from lobetrim.calibration.array import ArrayCalibration
from lobetrim.calibration.channel import Channel
from lobetrim.calibration.diagnosis import Fault, diagnose_joint
from lobetrim.calibration.in_situ.channel_sweep import ChannelSweep, ChannelSweeper, State
from lobetrim.calibration.in_situ.procedure import InSituCalibration, Measured, inlier_fields
from lobetrim.calibration.joint.fitting import LEAST_STATES, States, fit_joint
from lobetrim.calibration.joint.regressors import depths
from lobetrim.instruments.gain_codes import OFF, GainCodes

# Steps by these fractions of a span fill it evenly, and fill the plane of the two as well.
_PHASE_STEP, _GAIN_STEP = (np.sqrt(5) - 1) / 2, np.sqrt(2) - 1
_ATTENUATED_SHARE = 0.18
_STUCK_ON = 0.1
_STAND_IN_STATES = 24
_STAND_IN_SIGMA = 0.05 + 0.05j


def spread_states(phase_codes: int, gains: GainCodes, first: int, count: int) -> list[State]:
    """Part of one endless sequence, so that the channels between them take every phase code.

    The gains crowd toward the top, where an error does most harm and the phase codes show best.
    """
    steps = first + np.arange(count)
    phases = steps * (int(phase_codes * _PHASE_STEP) | 1) % phase_codes
    along, share = steps * _GAIN_STEP % 1, _ATTENUATED_SHARE * gains.has_attenuator
    attenuated = along < share
    wanted = np.where(attenuated, along / _ATTENUATED_SHARE / 2, (abs(along - share) / (1 - share)) ** 1.6)
    wanted[:1], attenuated[:1] = 0, False
    codes = abs(depths(gains) - wanted[:, None]).argmin(1)
    return list(
        zip(phases.astype(float).tolist(), gains.joined(codes, attenuated, True).astype(float).tolist(), strict=True)
    )


class _Sweeper(ChannelSweeper):
    def _chosen_states(self, sweep: ChannelSweep, fixed: Sequence[State], count: int) -> list[State]:
        channel = self._nominal.channels[sweep.index]
        assert isinstance(channel.attenuation, GainCodes)
        return spread_states(len(channel.phase.settings), channel.attenuation, sweep.index * count, count)


class BeamformerCalibration(InSituCalibration):
    sweeper, stand_in = _Sweeper, "the mean of the others"

    def _analyse(self, sweeps: list[ChannelSweep]) -> Measured:
        phases, gains = self._curves[0][0], self._curves[1][0]
        assert isinstance(gains, GainCodes)
        # A channel that cannot be switched off leaves the rotating-element method without its origin.
        least = _STUCK_ON * np.median([sweep.strength for sweep in sweeps])
        stuck = [
            each.index + 1 for each in sweeps if each.silence > least and abs(each.strength / each.silence - 1) < 0.03
        ]
        measured = {
            each.index + 1: states
            for each in sweeps
            if each.index + 1 not in stuck and (states := _states(each, gains))
        }
        fits = fit_joint(measured, phases, gains)
        units = {number: fit.channel.gain(0, gains.count - 1) for number, fit in fits.items()}
        shapes = {number - 1: fit.channel.scaled(1 / units[number]) for number, fit in fits.items()}
        sigma = np.radians(np.median([fit.uncertainty_deg for fit in fits.values()] or 0))
        cables, factors, warnings = self._cables(sweeps, shapes, sigma)
        table = {}
        for number, factor in enumerate(factors, 1):
            states = measured[number].scaled(1 / units[number]) if number in fits else _typical(list(shapes.values()))
            if number in stuck:
                states = replace(states, gains=phases.gains[states.phases.astype(int)])
            table[number] = states.scaled(factor)
        fits = fit_joint(table, phases, gains)  # as it will be when the table is read
        return Measured({}, [fit.channel for fit in fits.values()], cables, sweeps, warnings, fits)

    def _faults(self, measured: Measured) -> list[Fault]:
        return diagnose_joint(measured.joint)

    def calibration(self) -> ArrayCalibration:
        return ArrayCalibration.of(self.measured.channels) if self.measured else self._nominal


def _states(sweep: ChannelSweep, gains: GainCodes) -> States | None:
    """Those that stand clear of the noise, and "off". None if they are too few to fit."""
    if sweep.fields is None:
        return None
    clear = inlier_fields(sweep)
    kept = [
        n for n, state in enumerate(sweep.states) if (state in clear or state[1] == OFF) and state not in sweep.fresh
    ]
    phases, settings = np.array(sweep.states)[kept].T
    _, attenuated, on = gains.split(settings)
    if len(set(settings[on & ~attenuated])) < LEAST_STATES / 2 or np.sum(on & ~attenuated) < LEAST_STATES:
        return None
    fields = sweep.fields.states[kept]
    fields = np.where(fields == 0, 1e-9 * abs(fields).max(), fields)
    sigmas = sweep.fields.radial_sigmas + 1j * sweep.fields.tangential_sigmas
    return States(phases, settings, fields, sigmas[kept] / abs(fields))


def _typical(channels: Sequence[Channel]) -> States:
    first = channels[0]
    assert isinstance(first.attenuation, GainCodes)
    spread = spread_states(len(first.phase.settings), first.attenuation, 0, _STAND_IN_STATES)
    states = np.array(list(dict.fromkeys([(0, OFF), *spread])), float)
    each = np.array([[channel.gain(*state) for state in states] for channel in channels])
    gains = np.median(abs(each), 0) * np.exp(1j * np.angle(each.sum(0)))
    return States(states[:, 0], states[:, 1], gains, np.full(len(gains), _STAND_IN_SIGMA))
