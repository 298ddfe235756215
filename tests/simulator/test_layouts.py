import numpy as np
import pytest
from scipy.spatial.distance import pdist

from lobetrim.simulator.feeds.array import layout


@pytest.mark.parametrize("grid", ["linear", "square", "triangular"])
@pytest.mark.parametrize("count", [2, 3, 4, 7, 16, 21, 37, 127])
def test_the_main_feed_is_first_and_neighbours_are_one_spacing_apart(grid, count):
    points = layout(grid, count)
    assert points.shape == (count, 2)
    assert not points[0].any()
    assert pdist(points).min() == pytest.approx(1)


def test_a_linear_array_alternates_sides():
    assert layout("linear", 5).tolist() == [[0, 0], [1, 0], [-1, 0], [2, 0], [-2, 0]]


@pytest.mark.parametrize("side", [1, 2, 3, 4, 5, 8])
def test_a_square_number_fills_a_square(side):
    assert np.ptp(layout("square", side**2), axis=0).tolist() == [side - 1, side - 1]


@pytest.mark.parametrize("rings", [1, 2, 3, 6, 9])
def test_a_centred_hexagonal_number_fills_a_hexagon(rings):
    points = layout("triangular", 1 + 3 * rings * (rings + 1))
    assert points.max(0) == pytest.approx([rings, rings * np.sqrt(3) / 2])
    assert points.sum(0) == pytest.approx([0, 0], abs=1e-9)
