import numpy as np
import pytest
from scipy.stats import qmc

from engines.numerics.sobol import MAX_DIMENSIONS, directions, fill_sobol, scramble_keys


def points(dimensions, count, seed=0, first=0):
    out = np.empty((dimensions, count))
    keys = scramble_keys(np.random.default_rng(seed), dimensions)
    fill_sobol(directions(dimensions), keys, first, out)
    return out


def test_the_direction_numbers_give_scipys_points():
    engine = qmc.Sobol(MAX_DIMENSIONS, scramble=False, bits=32)
    numbers = directions(MAX_DIMENSIONS)
    for bit in range(9):  # in Gray code order, point 2^(bit + 1) - 1 is one direction number
        expected = engine.random(2**bit + (bit == 0))[-1]
        digits = numbers[:, bit, None] >> np.arange(32) & 1
        np.testing.assert_array_equal(digits @ 0.5 ** np.arange(1, 33), expected)


@pytest.mark.parametrize("columns", [1, 4, 32, 256, 1024])
def test_the_scramble_leaves_one_point_in_each_box(columns):
    x, y = points(2, 1024)
    boxes = (x * columns).astype(int) * 1024 + (y * (1024 // columns)).astype(int)
    assert np.unique(boxes).size == 1024


def test_blocks_continue_one_sequence():
    whole = points(5, 300)
    np.testing.assert_array_equal(whole[:, 256:], points(5, 44, first=256))
    np.testing.assert_array_equal(whole[:3], points(3, 300))


def test_scrambles_are_unbiased_and_as_good_as_independent_strata():
    errors = np.array([np.exp(points(3, 256, seed)).mean(axis=1) for seed in range(400)]) - np.e + 1
    strata = np.sqrt((np.e**2 - 1) / 2 / 12 / 256**3)
    assert np.abs(errors.mean(axis=0)).max() < 4 * strata / np.sqrt(400)
    np.testing.assert_allclose(errors.std(axis=0), strata, rtol=0.25)
