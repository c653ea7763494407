"""The forward equation's step and its derivatives, and the splines that feed it."""

import numpy as np
import pytest
from scipy.interpolate import BSpline

from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.local_table import LocalTable
from engines.numerics.weights import combine, scatter, spline_weights
from engines.surfaces.dupire.forward_step import (
    Stage,
    advance,
    initial_prices,
    make_period,
    make_stencil,
    retreat,
)
from engines.surfaces.dupire.node_variances import node_variances
from engines.surfaces.fit.newton import evaluate, linearise
from engines.surfaces.fit.surface import FittedSurface
from tests.surface_cases import black, ssvi


def _error_against_black(half, stages):
    mesh = 0.5 * np.sinh(np.linspace(-2, 2, 2 * half + 1))
    nodes, stencil = mesh[1:-1], make_stencil(mesh)
    prices = initial_prices(stencil, half - 1)
    advance(make_period(stencil, half - 1, 1.0, stages), np.full(nodes.size, 0.04), prices)
    exact = black(np.where(nodes < 0, -1, 1), 1.0, np.exp(nodes), 0.2) / np.exp(nodes / 2)
    return np.abs(prices - exact).max()


def test_the_error_is_of_the_fourth_order_in_space_and_the_fifth_in_time():
    assert _error_against_black(20, 30) / _error_against_black(40, 30) > 14
    assert _error_against_black(400, 3) / _error_against_black(400, 6) > 28


def test_one_implicit_step_has_laplaces_kernel():
    mesh = np.linspace(-3, 3, 3001)
    stencil, prices = make_stencil(mesh, compact=False), np.zeros(2999)
    advance(make_period(stencil, 1499, 1.0, 1, Stage(1.0, np.ones(1))), np.full(2999, 0.04), prices)
    decay = np.sqrt(2 / 0.04 + 0.25)
    assert prices == pytest.approx(np.exp(-decay * np.abs(mesh[1:-1])) / (2 * decay), abs=3e-6)


def test_the_adjoint_agrees_with_bumps():
    random = np.random.default_rng(0)
    stencil = make_stencil(0.3 * np.sinh(np.linspace(-2, 2, 41)))
    period = make_period(stencil, 19, 0.5, 2)
    logs, start, seed, move = random.normal([[-1.5], [0], [0], [0]], 0.2, (4, 39))

    def value(logs, start):
        prices = start.copy()
        return advance(period, np.exp(2 * logs), prices), prices @ seed

    by_start = seed.copy()
    by_log = retreat(period, value(logs, start)[0], by_start)[0]
    bump = 1e-5 * move
    change = value(logs + bump, start)[1] - value(logs - bump, start)[1]
    assert 2 * by_log @ bump == pytest.approx(change, rel=1e-5)
    assert by_start @ move == pytest.approx(value(logs, start + move)[1] - value(logs, start)[1])


def test_the_gradient_and_hessian_of_the_cost_agree_with_bumps():
    points = np.linspace(-0.4, 0.3, 9)
    quotes = Quotes.from_vols(1.0, np.exp(points), ssvi(points, 1.0))
    period = FittedSurface(Market(1.0), quotes).fit.periods[0]
    offset, move = np.random.default_rng(1).normal(0, 0.01, (2, period.theta.size))

    def derivatives(theta):
        point = evaluate(period.problem, theta)
        forces = point.weight * point.losses[2]
        _, gradient, gauss, newton = linearise(period.problem, theta, point, forces)
        return point.cost, gradient, (gauss + newton)[:, : theta.size]

    down, here, up = (derivatives(period.theta + offset + h * move) for h in (-1e-4, 0, 1e-4))
    assert here[1] @ move == pytest.approx((up[0] - down[0]) / 2e-4, rel=1e-5)
    bumped = (up[1] - down[1]) / 2e-4
    assert here[2] @ move == pytest.approx(bumped, abs=1e-5 * np.abs(bumped).max())


def test_the_splines_are_scipys_with_repeated_end_coefficients():
    random = np.random.default_rng(2)
    knots, theta = np.cumsum(random.uniform(0.1, 1, 14)), random.normal(size=8)
    points = np.linspace(knots[2], knots[-3], 50)
    padded = np.concatenate(([knots[0] - 1], knots, [knots[-1] + 1]))
    weights, other = spline_weights(knots, points), random.normal(size=50)
    assert combine(weights, theta) == pytest.approx(
        BSpline(padded, np.pad(theta, 2, "edge"), 3)(points)
    )
    assert scatter(weights, other, 8) @ theta == pytest.approx(other @ combine(weights, theta))


def test_node_variances_are_the_values_of_a_smooth_row():
    knots, mesh = np.linspace(-2, 2, 20_001), 0.3 * np.sinh(np.linspace(-2, 2, 201))
    table = LocalTable(np.zeros(1), knots[None], np.exp(np.sin(3 * knots))[None])
    found = node_variances(table, 0, mesh)
    assert found[1:-1] == pytest.approx(np.exp(np.sin(3 * mesh[2:-2])), rel=3e-6)
