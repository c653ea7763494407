import numba
import numpy as np
import pytest
from scipy.linalg import expm

from engines.models.variance import VarianceProcess
from engines.pde.adi import (
    ADI_SCHEMES,
    DAMPING,
    NOTHING,
    add_log_gradient,
    adi_workspace,
    increment_weights,
    step,
    step_transposed,
)
from engines.pde.adi_operator import StepTerms, apply, load, transpose
from engines.pde.variance_grid import variance_grid

SCHEMES = {**ADI_SCHEMES, "damping": DAMPING}
NODES = np.exp(0.2 * np.sinh(np.linspace(-2, 2, 19)))


def problem(rho=-0.6, dt=0.1, absorbs=(False, False), first=2, last=16):
    process = VarianceProcess.constant(0.05, 1.5, 0.08, 0.5, rho)
    grid = variance_grid(process, np.array([0.0, 1.0]), 8)
    diffusion = NODES**2 * (1 + 0.3 * np.sin(3 * NODES))
    terms = StepTerms(0, dt, NODES, diffusion, 0.04, first, last, *absorbs)
    return grid, terms, adi_workspace(grid.nodes.size, NODES.size)


def stepped(scheme, grid, terms, work, values, ends=NOTHING, source=NOTHING):
    values = values.copy()
    step(scheme, grid, terms, work, values, ends, source)
    return values


@numba.njit
def add_operator(grid, terms, work, transposed, values, out):
    """Add A, or its transpose, times `values` to `out`. A includes the factor dt."""
    live, count = slice(terms.first, terms.last + 1), terms.last - terms.first + 1
    given, result = np.zeros_like(work.fields[0]), np.zeros_like(work.fields[0])
    load(work.operator, grid, terms, np.bool_(False))
    if transposed:
        transpose(work.operator, count)
    given[:, 1 : count + 1] = values[:, live]
    apply(work.operator, count, 1.0, 1.0, given, result)
    out[:, live] += result[:, 1 : count + 1]


def dense(grid, terms, work, transposed=False):
    shape = (grid.nodes.size, NODES.size)
    columns = np.zeros((shape[0] * shape[1], *shape))
    for unit, column in zip(np.eye(len(columns)), columns, strict=True):
        add_operator(grid, terms, work, transposed, unit.reshape(shape), column)
    return columns.reshape(len(columns), -1).T


def test_operator_is_exact_on_a_polynomial():
    grid, terms, work = problem()
    u, z, v = grid.nodes[:, None], NODES, grid.variances[0][:, None]
    noise = grid.vols[0] * np.sqrt(u)
    chords = np.roll(z, 1) + np.roll(z, -1)  # the slope of z² between each node's neighbours
    expected = (
        terms.diffusion * v * u**2
        + terms.drift * 2 * z**2 * u**2
        + noise**2 * z**2
        + grid.pulls[0] * (1 - u) * 2 * u * z**2
        - 0.6 * noise * np.sqrt(terms.diffusion * v) * 2 * u * chords
    )
    found = np.zeros(expected.shape)
    add_operator(grid, terms, work, False, u**2 * z**2, found)
    assert found[1:-1, 3:16] == pytest.approx(terms.dt * expected[1:-1, 3:16])
    assert dense(grid, terms, work, True) == pytest.approx(dense(grid, terms, work).T)


@pytest.mark.parametrize(
    ("name", "rho", "order"),
    [
        ("damping", -0.6, 1),
        ("douglas", -0.6, 1),
        ("douglas", 0.0, 2),
        ("craig sneyd", -0.6, 2),
        ("modified craig sneyd", -0.6, 2),
        ("hundsdorfer verwer", -0.6, 2),
    ],
)
def test_order_in_time_against_the_matrix_exponential(name, rho, order):
    grid, terms, work = problem(rho, dt=0.5)
    start = np.tile(np.exp(-4 * np.log(NODES) ** 2), (grid.nodes.size, 1))
    exact = (expm(dense(grid, terms, work)) @ start.ravel()).reshape(start.shape)
    errors = []
    for count in (64, 128):
        values = start
        for _ in range(count):
            values = stepped(SCHEMES[name], grid, terms._replace(dt=0.5 / count), work, values)
        errors.append(np.abs(values - exact)[grid.start].max())
    assert np.log2(errors[0] / errors[1]) == pytest.approx(order, abs=0.15)


@pytest.mark.parametrize("name", SCHEMES)
@pytest.mark.parametrize("absorbs", [(False, False), (True, False), (True, True)])
def test_transposed_step_and_its_gradients(name, absorbs):
    scheme, (grid, terms, work) = SCHEMES[name], problem(absorbs=absorbs)
    random = np.random.default_rng(1)
    values, weights, source = random.normal(size=(3, grid.nodes.size, NODES.size))
    ends, direction = random.normal(size=(2, grid.nodes.size)), random.normal(size=NODES.size)
    after = stepped(scheme, grid, terms, work, values, ends, source)
    pulled, gradient = weights.copy(), np.zeros(NODES.size)
    step_transposed(scheme, grid, terms, work, pulled)
    increments = increment_weights(work, terms).copy()
    add_log_gradient(scheme, grid, terms, work, gradient)

    given = terms.dt * source[:, 2:17]
    for side, column in enumerate((0, -1)):
        if absorbs[side]:
            given[:, column] = ends[side]
            assert after[:, (2, 16)[side]] == pytest.approx(ends[side])
    assert np.vdot(weights, after) == pytest.approx(
        np.vdot(pulled, values) + np.vdot(increments, given), rel=1e-11
    )

    def bumped(size):
        moved = terms._replace(diffusion=terms.diffusion * np.exp(size * direction))
        return np.vdot(weights, stepped(scheme, grid, moved, work, values, ends, source))

    assert gradient @ direction == pytest.approx((bumped(1e-5) - bumped(-1e-5)) / 2e-5, rel=1e-6)


@pytest.mark.parametrize("name", SCHEMES)
def test_forward_equation_keeps_probability_and_the_forward(name):
    grid, terms, work = problem(first=0, last=18)
    weights = np.zeros((grid.nodes.size, NODES.size))
    weights[grid.start, 9] = 1.0
    for _ in range(10):
        step_transposed(SCHEMES[name], grid, terms._replace(drift=0.0), work, weights)
    assert weights.sum() == pytest.approx(1.0, abs=1e-13)
    assert weights.sum(axis=0) @ NODES == pytest.approx(1.0, abs=1e-13)
