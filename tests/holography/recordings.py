"""Recordings of simulated antennas, by whole physical optics, and how far a fit of them is from the truth."""

from dataclasses import dataclass, field, replace

import numpy as np
from scipy.ndimage import gaussian_filter, gaussian_filter1d

import lobetrim
from lobetrim.formats.table import write_table
from lobetrim.patterns.coordinates import COSINES
from lobetrim.setup.build.antennas import nominal_antenna, simulated_antenna
from lobetrim.setup.model import wavelengths_per_unit
from lobetrim.simulator.geometry.surfaces import Zernike
from tests.support import changed

BASE = {"frequency_ghz": 10.0, "length_unit": "wavelength"}
DISH = BASE | {
    "reflector": {"kind": "paraboloid", "diameter": 100.0, "focal_length": 40.0},
    "feed": {"pattern": "gaussian", "taper_db": -12.0, "taper_angle_deg": 64.0},
}
OFFSET = changed(DISH, reflector={"focal_length": 60.0, "offset": 60.0}, feed={"taper_angle_deg": 38.0})
CASSEGRAIN = changed(
    DISH,
    reflector={"blockage_diameter": 14.0, "subreflector": {"eccentricity": 1.8, "interfocal_distance": 22.0}},
    feed={"taper_angle_deg": 20.0},
)
GREGORIAN = changed(CASSEGRAIN, reflector={"subreflector": {"eccentricity": 0.6}}, feed={"taper_angle_deg": 17.5})
CYLINDER = changed(DISH, reflector={"kind": "cylinder"})
ARRAY = changed(DISH, feed={"array": {"grid": "triangular", "count": 7, "spacing": 0.7}})


@dataclass
class Campaign:
    """Lengths are in the setup's unit, and angles in beamwidths."""

    antenna: dict
    surface: list
    recordings: list
    """The keys of each [[recording]] table. Weights are complex numbers."""
    kind: str = "power"
    """With noise added after detection; or "level" in dB or "field", with noise added before."""
    noise_db: float = -60.0
    """From the peak of the antenna in focus. For "power", that is the ratio of powers as a level in dB."""
    reach: float = 5.0
    lines: int = 31
    truth: dict = field(default_factory=dict)
    """Changes to the setup that the fit is not told of."""
    shift_error: float = 0.0
    pointing: float = 0.1
    wander: float = 0.0
    """Of each scan line: in beamwidths, and also in nepers and radians."""
    source_width: float = 0.0
    """The sigma of a Gaussian source."""
    noise_width: float = 0.0
    """The sigma of a Gaussian that has smoothed the detector's noise, as gridding does."""
    spikes: int = 0
    origin: tuple = (0.0, 0.0, 0.0)
    """Of the phase, in wavelengths."""
    seed: int = 0

    def true_setup(self):
        return lobetrim.load_setup(changed(changed(self.antenna, simulation={"surface": self.surface}), **self.truth))

    def write(self, folder):
        """Returns the setup for the fit."""
        rng, setup, tables = np.random.default_rng(self.seed), self.true_setup(), []
        antenna = simulated_antenna(setup)
        line = np.linspace(-self.reach, self.reach, self.lines)
        places = np.stack(np.meshgrid(line, [0.0] if antenna.is_cylinder else line), -1)
        peak = abs(antenna.fields(COSINES.to_rays(places.reshape(-1, 2) / antenna.diameter))[:, 0]).max()
        for number, keys in enumerate(self.recordings):
            file, keys = folder / f"map{number}.txt", dict(keys)
            fields = self._fields(setup, antenna, keys, places, rng) / peak
            names, columns = self._detected(fields, rng)
            np.savetxt(file, np.c_[places.reshape(-1, 2) / antenna.diameter, columns])
            if "weights" in keys:
                rows = [(n, abs(w), float(np.angle(w, deg=True))) for n, w in enumerate(keys["weights"], 1)]
                keys["weights"] = str(folder / f"weights{number}.csv")
                write_table(folder / f"weights{number}.csv", ("channel", "amplitude", "phase_deg"), rows)
            tables.append({"file": str(file), "columns": ["u", "v", *names], **keys})
        return self.antenna | {"recording": tables}

    def _fields(self, setup, antenna, keys, places, rng):
        per_unit = wavelengths_per_unit(setup) * (1 + self.shift_error)
        offsets = antenna.feed.offsets + np.array([0, 0, keys.get("feed_shift", 0) * per_unit])
        if shift := keys.get("subreflector_shift", 0) * per_unit:
            # The conic itself is moved, which is not how the fit does it.
            longer = 1 + shift / antenna.conic.focal_length
            conic = replace(antenna.conic, focal_length=antenna.conic.focal_length * longer)
            antenna = replace(antenna, conic=conic, edges=tuple(np.multiply(antenna.edges, longer)))
            offsets = offsets - shift * antenna.mount.axes[:, 2]
        antenna = replace(antenna, feed=replace(antenna.feed, offsets=offsets))
        wander = self.wander * 1.5 * gaussian_filter1d(rng.normal(size=(len(places), 1, 4)), 0.7, axis=0)
        misses = (self.pointing * rng.normal(size=2) + wander[..., :2]) * [1, not antenna.is_cylinder]
        rays = COSINES.to_rays((places + misses).reshape(-1, 2) / antenna.diameter)
        weights = np.asarray(keys.get("weights", antenna.main_feed_alone))
        weights = weights * (1 + 0.03 * (len(weights) > 1) * np.exp(2j * np.arange(len(weights)) ** 2))
        if distance := setup.range.distance:
            fields = antenna.fields_at(rays, distance * wavelengths_per_unit(setup)) @ weights
        else:
            fields = antenna.fields(rays) @ weights
        fields = fields * np.exp(-2j * np.pi * rays @ self.origin + 2j * np.pi * rng.random())
        return fields.reshape(places.shape[:2]) * np.exp(wander[..., 2] + 1j * wander[..., 3])

    def _detected(self, fields, rng):
        gain, noise = np.exp(rng.normal(3, 0.5)), 10 ** (self.noise_db / 20)
        spikes = (rng.permutation(fields.size) < self.spikes) * rng.uniform(0.3, 1.5, fields.size)
        if self.kind == "power":
            per_beamwidth = (self.lines - 1) / (2 * self.reach)
            powers = gaussian_filter(abs(fields) ** 2, self.source_width * per_beamwidth)
            errors = gaussian_filter(rng.normal(size=fields.shape), self.noise_width * per_beamwidth)
            return ["power"], gain * ((powers + noise * errors / errors.std()).ravel() + spikes + 0.01 * rng.normal())
        fields = gain * (fields.ravel() + spikes + noise * rng.normal(size=(fields.size, 2)) @ [1, 1j] / np.sqrt(2))
        both = np.c_[20 * np.log10(abs(fields)), np.angle(fields, deg=True)]
        return (["co_db", "phase_deg"], both) if self.kind == "field" else (["co_db"], both[:, 0])

    def errors(self, x, y, height):
        """In wavelengths of path, but for piston and tilt: the true surface, and the error of these heights."""
        setup = self.true_setup()
        per_unit, smooth = wavelengths_per_unit(setup), nominal_antenna(setup).reflector
        points, true = (
            each.points(x * per_unit, y * per_unit) for each in (smooth, simulated_antenna(setup).reflector)
        )
        to_focus = smooth.focus - points
        slants, plane = 1 + to_focus[:, 2] / np.linalg.norm(to_focus, axis=1), np.c_[np.ones(len(x)), x, y]
        paths = np.c_[(true - points)[:, 2], height * per_unit - (true - points)[:, 2]] * slants[:, None]
        return (paths - plane @ np.linalg.lstsq(plane, paths)[0]).T


def shifts(key, size):
    return [{key: -size}, {}, {key: size}]


def smooth_surface(seed, rms_deg=30.0, diameter=100.0, *, is_cylinder=False):
    """Mostly a sag and a warp, with a quarter as much of ripples a few periods across."""
    rng = np.random.default_rng(seed)
    orders = [(n, m) for n in range(2, 6) for m in ([n % 2] if is_cylinder else range(-n, n + 1, 2))]
    sizes = rng.normal(size=len(orders)) / np.array(orders)[:, 0]
    sizes *= rms_deg / np.sqrt(sum(s**2 / ((n + 1) * (2 if m else 1)) for s, (n, m) in zip(sizes, orders, strict=True)))
    terms = [
        {"kind": "zernike", "n": n, "m": m, "phase_deg": float(s)} for s, (n, m) in zip(sizes, orders, strict=True)
    ]
    return [*terms, {"kind": "rough", "phase_deg": rms_deg / 4, "correlation_length": diameter / 6, "seed": seed}]


def sardinia_agreement(file, x, y, height):
    """For each reference fit: its correlation with these heights in metres, and their rms difference in waves.

    The authors' x and y are ours, and their wavefront is the path that the surface adds.
    """
    table, radius, focal_length = np.genfromtxt(file, delimiter=",", names=True), 32.004, 21.0236
    waves = -height * 2 / (1 + (x**2 + y**2) / (2 * focal_length) ** 2) / (0.299792458 / 22.23)
    shapes = np.transpose([Zernike(1, int(n), int(m)).error(x / radius, y / radius) for n, m, *_ in table])
    plane, found = np.c_[np.ones(len(x)), x, y], {}
    for name in table.dtype.names[2:]:
        both = np.c_[waves, shapes @ table[name]]
        ours, theirs = (both - plane @ np.linalg.lstsq(plane, both)[0]).T
        found[name] = np.corrcoef(ours, theirs)[0, 1], np.std(ours - theirs)
    return found
