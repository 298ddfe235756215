"""Operations on arrays of 3-vectors, whose last axis holds x, y and z."""

from typing import Any

import numpy as np
from numpy.typing import NDArray

from lobetrim.arrays import Floats


def dot(first: NDArray[Any], second: NDArray[Any]) -> NDArray[Any]:
    """Without a conjugate."""
    return np.einsum("...c,...c->...", first, second)


def length(vectors: Floats) -> Floats:
    return np.sqrt(dot(vectors, vectors))


def unit(vectors: Floats) -> Floats:
    return vectors / length(vectors)[..., None]
