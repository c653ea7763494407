"""The parts of a path, each against the law that it should have."""

import numpy as np
import pytest
from scipy.stats import norm

from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.montecarlo.bridge import build_bridge, fill_brownian, walk_increments
from engines.montecarlo.draws import SobolDraws
from engines.montecarlo.runs import Group
from engines.montecarlo.settings import McSettings
from engines.montecarlo.spot_steps import Shocks
from engines.montecarlo.step_table import step_means
from engines.montecarlo.timeline import Timeline
from engines.montecarlo.variance_steps import VarianceSteps
from engines.numerics.local_table import LocalTable
from engines.numerics.sobol import MAX_DIMENSIONS
from engines.products.catalogue import vanilla

TIMES = np.array([0.0, 0.01, 0.1, 0.25, 0.3, 0.5, 0.5 + 1e-8, 0.9, 2.0])


def test_the_bridge_has_brownian_covariance_and_sets_important_nodes_first():
    bridge = build_bridge(TIMES, np.isin(TIMES, [0.25]))
    path, draws = np.empty((9, 8)), np.eye(8)
    fill_brownian(bridge, draws, 0, 1, path)
    np.testing.assert_allclose(path @ path.T, np.minimum.outer(TIMES, TIMES), atol=1e-14)
    assert bridge.nodes[:2, 0].tolist() == [8, 3]
    walked = np.cumsum(list(walk_increments(bridge, draws.__getitem__)), axis=0)
    np.testing.assert_allclose(walked, path[1:], atol=1e-14)


def test_draws_continue_past_the_end_of_sobols_table():
    draws = np.zeros((MAX_DIMENSIONS + 50, 64))
    SobolDraws(np.random.default_rng(0), len(draws)).fill(0, draws)
    assert draws.min() > 0
    assert draws[MAX_DIMENSIONS:].mean() == pytest.approx(0.5, abs=0.02)


def test_step_means_integrate_a_table_through_its_jumps():
    rng = np.random.default_rng(0)
    nodes = np.sort(rng.normal(size=(5, 7)), axis=1)
    table = LocalTable(np.array([0.05, 0.2, 0.2, 0.6, 1.0]), nodes, rng.uniform(1, 2, (5, 7)))
    mesh, times = np.linspace(-3, 3, 13), np.array([0.0, 0.1, 0.5, 2.0])
    for k, means in enumerate(step_means(table, times, np.tile(mesh, (3, 1)))):
        inside = times[k] + (times[k + 1] - times[k]) * (np.arange(600) + 0.5) / 600
        np.testing.assert_allclose(means, np.mean([table.at(mesh, t) for t in inside], 0), 1e-4)


@pytest.mark.parametrize("v0", [1e-4, 0.01, 0.3])  # Andersen's exponential and quadratic branches
def test_a_qe_step_has_the_moments_of_the_square_root_process(v0):
    kappa, theta, sigma, rho, h, count = 0.5, 0.04, 1.0, -0.9, 0.1, 400_000
    steps = VarianceSteps(VarianceProcess.constant(v0, kappa, theta, sigma, rho), np.array([0, h]))
    own = norm.ppf((np.arange(count)[None] + 0.5) / count) * np.sqrt(h)
    other = np.random.default_rng(0).permuted(own, axis=1)
    state, shocks = np.full(count, v0), Shocks(other, *np.empty((3, 1, count)))
    steps.advance(state, own, shocks)
    decay = np.exp(-kappa * h)
    variance = sigma**2 * (1 - decay) / kappa * (v0 * decay + 0.5 * theta * (1 - decay))
    integral = theta * h + (v0 - theta) * (1 - decay) / kappa
    assert state.min() >= 0
    assert state.mean() == pytest.approx(theta + (v0 - theta) * decay, rel=1e-3)
    assert state.var() == pytest.approx(variance, rel=2e-3)
    assert shocks.clocks.mean() == pytest.approx(integral, rel=1e-3)
    assert shocks.moves.var() == pytest.approx(integral, rel=3e-2)


def _errors(table, strike, exact, steps, scheme):
    timelines = [Timeline.through(np.array([0.0, 1.0]), count) for count in steps]
    call = vanilla(expiry=1.0, type="call", strike=strike)
    group = Group(Dynamics(Market(1.0), table), timelines[0].times[[0, -1]], [0], [call])
    (sample,) = group.run(timelines, McSettings(paths=2**17, scheme=scheme))
    return [sample.regress(weights)[0] - exact for weights in np.eye(len(steps))]


@pytest.mark.parametrize(
    ("scheme", "order"), [("second order", 2), ("log euler", 1), ("predictor corrector", 1)]
)
def test_each_scheme_reaches_its_order_on_a_displaced_diffusion(scheme, order):
    vol, shift, strike = 0.9, -0.6, 1.3  # dX = vol (X + shift) dW
    logs = np.linspace(np.log(0.6001), 4, 4000)
    table = LocalTable(np.zeros(1), logs[None], (vol * (1 + shift * np.exp(-logs)))[None] ** 2)
    d1 = np.log((1 + shift) / (strike + shift)) / vol + vol / 2
    exact = (1 + shift) * norm.cdf(d1) - (strike + shift) * norm.cdf(d1 - vol)
    finest, fine, coarse = _errors(table, strike, exact, (128, 16, 8), scheme)
    assert abs(finest) < (3e-5 if order == 2 else 1e-3)
    assert np.log2((coarse - finest) / (fine - finest)) > order - 0.3
