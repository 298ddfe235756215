"""The figures of a beam: its direction, directivity, efficiencies, widths and side lobes."""

import math
from dataclasses import dataclass

import numpy as np

from lobetrim.arrays import Complexes, Floats, to_db
from lobetrim.directions import Direction, from_azimuth_elevation, from_theta_phi
from lobetrim.errors import InputError
from lobetrim.patterns.coordinates import axes_through, direction_of
from lobetrim.patterns.lobes import SideLobe, beyond_main_lobe, parabolic_peak, width_at
from lobetrim.simulator.design.scanning import field_of_view_deg
from lobetrim.simulator.geometry import quadrature
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna

_LOBES_OUT_TO_BEAMWIDTHS = 7.5
_CUT_STEPS = 750
_MOST_SEARCH_STEPS = 150
_ZOOMS = 5
_BEAM_CONE_WIDTHS = 2.5
_HALF_POWER_DB = -10 * math.log10(2)


@dataclass(frozen=True)
class Beam:
    """The aperture efficiency is the product of the spillover, taper and phase efficiencies."""

    direction_deg: Direction
    """[azimuth, elevation] of the co-polar peak."""
    directivity_db: float
    """There, in dBi. A cylinder's is on the scale of eq. 5.1-14."""
    aperture_efficiency: float
    """The directivity over that of the area inside the rim, lit evenly with all the feed's power."""
    spillover_efficiency: float
    """The part of the feed's power that the unblocked main reflector catches."""
    taper_efficiency: float
    """What is left after uneven amplitude over the aperture, the blockage's shadow included."""
    phase_efficiency: float
    """What is left after errors of phase and of polarisation."""
    beam_efficiency: float
    """The part of the feed's power that is co-polar and inside a cone 2.5 half-power beamwidths wide."""
    beamwidths_deg: tuple[float, ...]
    """At half power, in the cuts through the peak along azimuth and, for a dish, elevation."""
    side_lobes: tuple[tuple[SideLobe, ...], ...]
    """In those cuts, from one end to the other."""


def measure_beam(antenna: ReflectorAntenna, weights: Complexes) -> Beam:
    weights = weights / np.sqrt(antenna.radiated_power(weights))
    peak = _find_peak(antenna, weights)
    axes = axes_through(peak)
    power = abs(antenna.pattern(peak[None], weights)[0][0]) ** 2
    widths, lobes = zip(*(_cut(antenna, weights, peak, axis) for axis in axes[: 2 - antenna.is_cylinder]), strict=True)
    aperture = float(power / (antenna.feed_power * antenna.reflector.aperture.area))
    spillover, taper = _illumination(antenna, weights)
    return Beam(
        direction_deg=direction_of(peak),
        directivity_db=10 * math.log10(power),
        aperture_efficiency=aperture,
        spillover_efficiency=spillover,
        taper_efficiency=taper,
        phase_efficiency=aperture / (spillover * taper),
        beam_efficiency=_power_in_cone(antenna, weights, axes, _BEAM_CONE_WIDTHS / 2 * float(np.mean(widths))),
        beamwidths_deg=widths,
        side_lobes=lobes,
    )


def _find_peak(antenna: ReflectorAntenna, weights: Complexes) -> Floats:
    half, best = field_of_view_deg(antenna), np.zeros(2)
    steps = min(math.ceil(3 * half / antenna.resolution_deg), _MOST_SEARCH_STEPS)
    for _ in range(_ZOOMS):
        line = np.linspace(-half, half, 2 * steps + 1)
        directions = best + np.stack(np.meshgrid(line, [0] if antenna.is_cylinder else line), -1).reshape(-1, 2)
        levels = abs(antenna.pattern(from_azimuth_elevation(directions), weights)[0])
        if not levels.any():
            raise InputError("the feed lights no part of the reflector; check its pattern and its tilts")
        best, half, steps = directions[levels.argmax()], half / steps, 4
    return from_azimuth_elevation(best)[0]


def _cut(
    antenna: ReflectorAntenna, weights: Complexes, peak: Floats, axis: Floats
) -> tuple[float, tuple[SideLobe, ...]]:
    """The half-power beamwidth in degrees, and every side lobe, along a great circle through the peak."""

    def rays(angles_deg: Floats) -> Floats:
        return np.outer(np.cos(np.radians(angles_deg)), peak) + np.outer(np.sin(np.radians(angles_deg)), axis)

    half = min(_LOBES_OUT_TO_BEAMWIDTHS * antenna.resolution_deg, 90)
    while True:
        angles = np.linspace(-half, half, 2 * _CUT_STEPS + 1)
        levels = to_db(antenna.pattern(rays(angles), weights)[0])
        levels -= levels[_CUT_STEPS]
        sides = levels[_CUT_STEPS:], levels[_CUT_STEPS::-1]
        if all(side[: _CUT_STEPS // 2].min() < _HALF_POWER_DB for side in sides):
            break
        if half >= 180:
            raise InputError("the pattern has no main beam: it stays above half power out to 90° from its peak")
        half = min(2 * half, 180)
    tops = 1 + np.flatnonzero((levels[1:-1] > levels[:-2]) & (levels[1:-1] >= levels[2:]))
    lobes = []
    for top in beyond_main_lobe(levels, _CUT_STEPS, _HALF_POWER_DB, tops):
        level_db, shift = parabolic_peak(levels, angles, top)
        lobes.append(SideLobe(direction_of(rays(angles[top] + shift)[0]), level_db))
    return width_at(levels, angles, _CUT_STEPS, _HALF_POWER_DB), tuple(lobes)


def _illumination(antenna: ReflectorAntenna, weights: Complexes) -> tuple[float, float]:
    """Spillover and taper efficiency. The currents across the axis are the aperture field times the nodes' areas."""
    sources = antenna.surface_currents(0)
    sizes = np.linalg.norm(np.tensordot(weights, sources.currents, 1)[:2], axis=0)
    sizes *= np.sign(sources.areas)  # a strut's shadow counts against the rest
    caught = np.sum(sizes * abs(sizes) / np.maximum(abs(sources.areas), np.finfo(float).tiny))
    return float(caught / antenna.feed_power), float(sizes.sum() ** 2 / (antenna.reflector.aperture.area * caught))


def _power_in_cone(antenna: ReflectorAntenna, weights: Complexes, axes: Floats, half_angle_deg: float) -> float:
    phase = 2 * np.pi * half_angle_deg / antenna.resolution_deg
    angles, widths = quadrature.interval(0, np.radians(half_angle_deg), phase)
    if antenna.is_cylinder:
        azimuths, sizes = np.array([0, np.pi]), np.repeat(widths, 2)
    else:
        azimuths, arcs = quadrature.circle(phase)
        sizes = np.outer(widths * np.sin(angles), arcs).ravel()
    rays = from_theta_phi(np.degrees(angles)[:, None], np.degrees(azimuths)) @ axes
    return float(abs(antenna.pattern(rays, weights)[0]) ** 2 @ sizes / antenna.feed_power)
