import numpy as np
import pytest

from engines.numerics.arrays import floats
from engines.numerics.cell_means import add_cell_means_adjoint, cell_means
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.local_table import LocalTable
from engines.numerics.mesh import concentrated_mesh


def test_one_centre_gives_the_sinh_mesh():
    mesh = concentrated_mesh(floats([-2, 3]), floats(0.5), floats(0.1), 40, 1)
    exact = 0.5 + 0.1 * np.sinh(np.linspace(np.arcsinh(-25), np.arcsinh(25), 41))
    np.testing.assert_allclose(mesh, exact, atol=1e-8)


@pytest.mark.parametrize("seed", range(20))
def test_meshes_increase_hold_their_pins_and_nest(seed):
    rng = np.random.default_rng(seed)
    pins = np.sort(rng.normal(size=rng.integers(2, 7)))
    centres, widths = rng.normal(size=3), 10 ** rng.uniform(-4, 0, 3)
    intervals = int(rng.integers(2, 200))
    coarse = concentrated_mesh(pins, centres, widths, intervals, 1)
    fine = concentrated_mesh(pins, centres, widths, intervals, 2)
    assert (np.diff(fine) > 0).all()
    assert np.isin(pins, fine[::2]).all()
    np.testing.assert_allclose(fine[::2], coarse, atol=1e-8)


def test_lagrange_weights_differentiate_a_polynomial():
    nodes, points = np.linspace(0, 1, 12) ** 2, floats([0.9, 0.001, 0.3])
    polynomial = np.polynomial.Polynomial([1, -2, 3, 0.5, -1, 2])
    starts, weights = lagrange_weights(nodes, points, 6)
    samples = polynomial(nodes[starts[:, None] + np.arange(6)])
    for order in range(3):
        expected = polynomial.deriv(order)(points)
        np.testing.assert_allclose((weights[order] * samples).sum(1), expected, atol=1e-9)


def rough_table():
    rng = np.random.default_rng(1)
    knots = np.tile(np.linspace(-1, 1, 300), (2, 1)) * floats([[1], [0.7]])
    return LocalTable(floats([0, 1]), knots, np.exp(np.cumsum(rng.normal(0, 0.02, (2, 300)), 1)))


def test_cell_means_are_harmonic():
    table, mesh, means = rough_table(), np.linspace(-1.3, 1.3, 14), np.empty(14)
    cell_means(table, mesh, 0.0, means)
    for i in range(1, 13):
        edges = np.linspace(mesh[i] - 0.1, mesh[i] + 0.1, 2001)
        integral = np.trapezoid(1 / table.at(edges, 0.0), edges)
        assert means[i] == pytest.approx(0.2 / integral, rel=1e-4)


def test_cell_means_adjoint_matches_a_bump():
    rng = np.random.default_rng(2)
    table, mesh = rough_table(), np.linspace(-1.3, 1.3, 40)
    weights, direction = rng.normal(size=40), rng.normal(size=table.values.shape)
    gradient, up, down = np.zeros_like(table.values), np.empty(40), np.empty(40)
    add_cell_means_adjoint(table, mesh, 0.3, weights, gradient)
    cell_means(table._replace(values=table.values + 1e-6 * direction), mesh, 0.3, up)
    cell_means(table._replace(values=table.values - 1e-6 * direction), mesh, 0.3, down)
    assert (gradient * direction).sum() == pytest.approx(weights @ (up - down) / 2e-6, rel=1e-6)
