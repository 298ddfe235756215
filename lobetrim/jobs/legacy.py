"""The report's three programs for cylinders, run on lobetrim's solvers with the report's own conventions."""

from dataclasses import replace
from pathlib import Path

import numpy as np

from lobetrim.arrays import to_db
from lobetrim.directions import from_theta_phi
from lobetrim.errors import InputError
from lobetrim.formats.decks import Deck, DeckSubreflector, read_drapca, read_rapca, read_scanrap
from lobetrim.patterns.coordinates import BASES
from lobetrim.setup.tables.reflector import SubreflectorTable
from lobetrim.simulator.design.scanning import scan_weights
from lobetrim.simulator.feeds.array import FeedArray, Mount
from lobetrim.simulator.feeds.elements import Cosine
from lobetrim.simulator.geometry.apertures import Strip
from lobetrim.simulator.geometry.reflectors import Parabola
from lobetrim.simulator.geometry.surfaces import Radial
from lobetrim.simulator.solvers.dual import DualCylinder
from lobetrim.simulator.solvers.reflector_antenna import Cylinder, ReflectorAntenna

Listing = tuple[str, list[str], list[list[str]]]
"""A line of summary, and a table's header and rows."""


def run_deck(program: str, deck_file: Path, reversed_diffraction: bool = False) -> Listing:
    if program == "scanrap":
        return _excitations(read_scanrap(deck_file))
    return _pattern(read_rapca(deck_file) if program == "rapca" else read_drapca(deck_file), reversed_diffraction)


def _excitations(deck: Deck) -> Listing:
    weights = scan_weights(_antenna(deck), from_theta_phi(deck.theta_deg, 0)[0], "direct")
    columns = np.c_[np.angle(weights, deg=True).round(4) + 0.0, deck.feeds]
    rows = [[f"{n + 1}", f"{abs(weights[n]):.5e}", *map("{:.4f}".format, row)] for n, row in enumerate(columns)]
    header = ["feed", "amplitude", "phase_deg", "x", "z", "tilt_deg"]
    return f"Excitations for a scan to {deck.theta_deg[0]:g} degrees", header, rows


def _pattern(deck: Deck, reversed_diffraction: bool) -> Listing:
    """The field is taken over the root of Σ|w|², as in eq. 5.1-1."""
    each = _antenna(deck, reversed_diffraction).fields(from_theta_phi(deck.theta_deg, 0))
    fields = each @ deck.weights / np.linalg.norm(deck.weights)
    peak = abs(fields).argmax()
    points = zip(deck.theta_deg, to_db(fields) - to_db(fields[peak]), np.angle(fields, deg=True), strict=True)
    rows = [[f"{theta:g}", f"{level:.4f}", f"{phase:.4f}"] for theta, level, phase in points]
    summary = f"Peak {abs(fields[peak]):.5f} at {deck.theta_deg[peak]:g} degrees"
    return summary, ["theta_deg", "level_db", "phase_deg"], rows


def _antenna(deck: Deck, reversed_diffraction: bool = False) -> ReflectorAntenna:
    errors = (Radial(deck.error_deg / 360, deck.error_periods),) if deck.error_deg else ()
    main = Parabola(Strip(deck.diameter / 2, offset=deck.offset), deck.focal_length, errors)
    element = Cosine(BASES["y"][0], deck.power_exponent / 2, deck.power_exponent / 2)
    at_focus = FeedArray(np.zeros((1, 3)), np.zeros((1, 2)), element, "y")
    antenna: ReflectorAntenna = Cylinder(main, at_focus)
    frame = Mount(np.zeros(3), np.array([0, 0, 1.0]), 1)
    if deck.subreflector:
        antenna = dual = _dual(deck, deck.subreflector, main, at_focus, reversed_diffraction)
        if deck.subreflector.in_feed_coordinates:
            frame = Mount(dual.conic.feed_focus, dual.conic.points(dual.conic.name_of(deck.subreflector.offset)), 1)
    antenna = replace(antenna, feed=_on_mount(deck, frame, antenna.mount, at_focus))
    if not antenna.surface_currents(0).currents.any():
        raise InputError(f"{deck.path}: no feed lights the reflector; check TFEED")
    return antenna


def _dual(deck: Deck, sub: DeckSubreflector, main: Parabola, feed: FeedArray, as_drapca: bool) -> DualCylinder:
    shape = {key: getattr(sub, key) for key in ("eccentricity", "interfocal_distance", "diameter", "offset")}
    tilt_deg = float(-np.degrees(np.arcsin(sub.feed_offset / sub.interfocal_distance)))
    table = SubreflectorTable(**shape, axis_tilt_deg=tilt_deg)
    try:
        conic, edges = table.build(main.focal_length, main.aperture, 1)
    except InputError as error:
        raise InputError(f"{deck.path}: the subreflector: {error}; check DSUB, ECC, TWOC and OFFS") from None
    return DualCylinder(main, feed, conic, edges, "utd" if sub.with_diffraction else "go", as_drapca)


def _on_mount(deck: Deck, frame: Mount, mount: Mount, feed: FeedArray) -> FeedArray:
    """The deck's feeds, whose places and tilts are on the axes of `frame`, as an array on `mount`."""
    x, z, tilts_deg = deck.feeds.T
    offsets = (frame.origin + np.stack([x, 0 * x, z], 1) @ frame.axes - mount.origin) @ mount.axes.T
    distances = np.linalg.norm(offsets, axis=1)
    if distances.max() >= mount.distance:
        focus_x, _, focus_z = mount.origin - frame.origin
        cause = f"feed {distances.argmax() + 1} is as far from its focus as the reflector is"
        raise InputError(f"{deck.path}: {cause}; the focus is at XFEED = {focus_x:g}, ZFEED = {focus_z:g}")
    turn = mount.facing * (np.arcsin(frame.axes[2, 0]) - np.arctan2(mount.axes[2, 0], mount.axes[2, 2]))
    return replace(feed, offsets=offsets, tilts=np.stack([np.radians(tilts_deg) + turn, 0 * x], 1))
