"""One mesh for all the recordings, just fine enough for them.

A large subreflector's diffraction takes a mesh with hundreds of rings, though a map near the beam sees only the smooth
part of the currents. That part is kept exactly: each fine node's current goes to the coarse nodes in the shares by
which they would interpolate a function to it.
"""

import numpy as np
from numpy.polynomial.legendre import legvander
from scipy import sparse

from lobetrim.arrays import Floats
from lobetrim.simulator.antenna import WAVENUMBER
from lobetrim.simulator.geometry.apertures import Aperture
from lobetrim.simulator.geometry.reflectors import Parabola
from lobetrim.simulator.geometry.surfaces import Detail
from lobetrim.simulator.solvers.reflector_antenna import ReflectorAntenna, SurfaceCurrents


def common_nodes(antenna: ReflectorAntenna, beamwidths: float) -> SurfaceCurrents:
    """For integrands that turn as a ray that many beamwidths out does. The nodes lie on the smooth reflector."""
    fine = antenna.surface_currents(min(beamwidths * antenna.resolution_deg, 90))
    if antenna.is_cylinder:
        return fine
    aperture, phase = antenna.reflector.aperture, np.pi * beamwidths
    coarse = Parabola(aperture, antenna.reflector.focal_length).mesh(*aperture.nodes(Detail(phase, phase), 1.0))
    (azimuths, radii), (own_azimuths, own_radii) = _polar(aperture, fine.aperture), _polar(aperture, coarse.aperture)
    own_azimuths, own_radii = own_azimuths[: coarse.azimuths], own_radii[:: coarse.azimuths]
    spokes, spoke_of = np.unique(azimuths.round(10), return_inverse=True)
    terms, own_terms = (legvander(2 * each - 1, len(own_radii) - 1) for each in (radii, own_radii))
    # With the wave from the focus divided out, the currents are smooth.
    currents = (fine.currents * np.exp(1j * WAVENUMBER * fine.points[:, 2])).reshape(-1, len(radii))
    by_spoke = (sparse.csr_array((each, (spoke_of, np.arange(len(radii))))) for each in currents)
    moments = np.array([each.real @ terms + 1j * (each.imag @ terms) for each in by_spoke])
    moved = (moments @ np.linalg.inv(own_terms)).mT @ _round_the_rim(aperture, spokes, own_azimuths)
    moved = moved.reshape(antenna.elements, 3, -1) * np.exp(-1j * WAVENUMBER * coarse.points[:, 2])
    return SurfaceCurrents(coarse.aperture, coarse.areas, coarse.points, moved)


def _polar(aperture: Aperture, places: Floats) -> tuple[Floats, Floats]:
    """Each node's azimuth, and its share of the way from the blockage to the rim."""
    azimuths, radii = np.arctan2(places[:, 1], places[:, 0]) % (2 * np.pi), np.hypot(*places.T) * aperture.radius
    return azimuths, (radii - aperture.blockage) / (aperture.rim(azimuths) - aperture.blockage)


def _round_the_rim(aperture: Aperture, wanted: Floats, known: Floats) -> Floats:
    """(wanted, known): interpolation in azimuth, by harmonics, or by a polynomial along each side of a polygon."""
    if (corners := getattr(aperture, "corners", None)) is None:
        orders = np.arange(len(known) // 2 + 1)
        sizes = np.where((orders == 0) | (orders == orders[-1]), 1, 2) / len(known)
        return (np.exp(1j * np.outer(wanted, orders)) * sizes @ np.exp(-1j * np.outer(orders, known))).real
    shares = np.zeros((len(wanted), len(known)))
    for start, end in zip(corners, np.roll(corners, -1), strict=True):
        along, own = ((each - np.angle(start)) % (2 * np.pi) / np.angle(end / start) for each in (wanted, known))
        rows, columns = np.flatnonzero(along < 1), np.flatnonzero(own < 1)
        terms, own_terms = (legvander(2 * each - 1, len(columns) - 1) for each in (along[rows], own[columns]))
        shares[np.ix_(rows, columns)] = terms @ np.linalg.inv(own_terms)
    return shares
