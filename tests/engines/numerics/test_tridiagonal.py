import numpy as np
import pytest

from engines.numerics import tridiagonal


@pytest.mark.parametrize("stiffness", [1e-3, 1.0, 1e9])
@pytest.mark.parametrize("size", [1, 2, 17, 300])
def test_solves_match_dense_algebra(size, stiffness):
    rng = np.random.default_rng(size)
    lower, upper = -stiffness * rng.uniform(0.1, 1, (2, size))
    diagonal = 1 - 1.001 * (lower + upper)
    matrix = np.diag(diagonal) + np.diag(lower[1:], -1) + np.diag(upper[:-1], 1)
    lu, sides = np.empty((3, size)), rng.normal(size=(4, size))
    tridiagonal.factor(lower, diagonal, upper, lu)
    plain, rows = sides[0].copy(), sides.copy()
    tridiagonal.solve(lu, plain)
    tridiagonal.solve_transposed_rows(lu, rows)
    np.testing.assert_allclose(matrix @ plain, sides[0], atol=1e-10)
    np.testing.assert_allclose(rows @ matrix, sides, atol=1e-10)


def test_a_solve_above_an_obstacle_is_complementary():
    size = 60
    off, diagonal, lu = np.full(size, -20.0), np.full(size, 41.5), np.empty((3, size))
    matrix = np.diag(diagonal) + np.diag(off[1:], -1) + np.diag(off[1:], 1)
    obstacle = np.linspace(-1, 1, size)
    side = np.maximum(obstacle, 0)
    tridiagonal.factor(off, diagonal, off, lu)
    solution = side.copy()
    tridiagonal.solve_above(lu, solution, obstacle)
    assert 0 < (solution == obstacle).sum() < size / 2
    slack = np.minimum(matrix @ solution - side, solution - obstacle)
    np.testing.assert_allclose(slack, 0, atol=1e-12)
