"""Array types, and conversions between complex amplitudes and decibels."""

from typing import TypeVar, cast

import numpy as np
from numpy.typing import ArrayLike, NDArray

Floats = NDArray[np.floating]
Complexes = NDArray[np.complexfloating]
Integers = NDArray[np.integer]
Booleans = NDArray[np.bool]
Number = TypeVar("Number", np.floating, np.complexfloating)

# Stands in for an exact zero, so that files and plots hold finite numbers only.
FLOOR_DB = -300.0
DB_PER_NEPER = 20 / np.log(10)


def to_db(amplitude: ArrayLike) -> Floats:
    return 20 * np.log10(np.maximum(np.abs(amplitude), 10 ** (FLOOR_DB / 20)))


def from_db(level_db: ArrayLike) -> Floats:
    return 10 ** (np.asarray(level_db, float) / 20)


def phasor(level_db: ArrayLike, phase_deg: ArrayLike) -> Complexes:
    return np.asarray(from_db(level_db) * np.exp(1j * np.radians(phase_deg)), complex)


def wrap_deg(angle_deg: ArrayLike) -> Floats:
    """The same angle, from −180° up to 180°."""
    return (np.asarray(angle_deg, float) + 180) % 360 - 180


def triangle(matrix: NDArray[Number]) -> NDArray[Number]:
    """An upper triangular matrix that turns any vector into one of the same length as `matrix` does."""
    return cast(NDArray[Number], np.linalg.qr(matrix, mode="r"))


def gram_root(products: Complexes) -> Complexes:
    """A square matrix R with RᴴR = `products`, which may be singular."""
    powers, vectors = np.linalg.eigh(products)
    return np.sqrt(powers.clip(0))[:, None] * vectors.conj().T
