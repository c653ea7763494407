"""The fit's adjoint, by the implicit function theorem, from the last period to the first.

At a period's optimum the cost's gradient g is zero, so an input x moves θ by -H⁻¹ dg/dx. With
v = H⁻¹ (the value's gradient in θ), the value's gradient in x is -d(v . g)/dx.
"""

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.weights import combine, spread
from engines.surfaces.fit_newton import WALL, Point, evaluate, linearise, sum_losses
from engines.surfaces.fit_periods import Bootstrap, Solved
from engines.surfaces.fit_prior import roughness
from engines.surfaces.fit_targets import make_targets
from engines.surfaces.forward_step import retreat

# For central differences of smooth, explicit functions. Nothing is fitted again.
_VOL_BUMP = 1e-7
_BUMP = 1e-4


def pull_back_periods(fit: Bootstrap, gradients: list[FloatArray]) -> FloatArray:
    """From a gradient in each period's coefficients to one in the quotes' vols."""
    aims, quotes = fit.aims, fit.selection.quotes
    vols = aims.quotes.vols
    bumps = np.where(vols > 0, np.minimum(_VOL_BUMP, 0.5 * vols), 0.0)
    bumped = [
        make_targets(aims.quotes._replace(vols=vols + way * bumps), aims.ceilings)
        for way in (1, -1)
    ]
    by_aim, results = np.zeros(vols.size), np.zeros(quotes.vols.size)
    by_price, by_theta = np.zeros(fit.nodes.size), gradients[-1]
    for j in reversed(range(len(fit.periods))):
        period, part, core = fit.periods[j], aims.parts[j], fit.selection.cores[j]
        if not (by_theta.any() or by_price.any()):  # after the trade's expiry
            by_theta = gradients[j - 1]
            continue
        point = evaluate(period.problem, period.theta)
        direction, moves = _through_optimum(period, point, by_theta, by_price[period.window])
        by_aim[part] = _by_target(period, point, moves, bumped[0][part], bumped[1][part])

        inherited = combine(period.inheritance, fit.periods[j - 1].theta if j else period.theta)
        by_log_vol = _by_log_vol(period, direction, inherited, quotes.points[core])
        results[core] += by_log_vol / quotes.vols[core]
        if j:  # the pull is a symmetric matrix times what is inherited
            by_inherited = (
                2 * roughness(period.centres, period.quoted, period.variance, direction)[1]
            )
            by_theta = gradients[j - 1] + spread(
                period.inheritance, by_inherited, gradients[j - 1].size
            )
    return results + np.bincount(aims.sources, by_aim / np.maximum(2 * bumps, 1e-300), results.size)


def _through_optimum(
    period: Solved, point: Point, by_theta: FloatArray, by_price: FloatArray
) -> tuple[FloatArray, FloatArray]:
    """v, and the residuals' moves along it. `by_price` goes from the period's end to its start."""
    problem, theta, size = period.problem, period.theta, by_price.size
    _, scales, slopes, curvatures, _ = point.losses
    forces = point.weight * slopes
    jacobian, _, gauss, newton = linearise(problem, theta, point, forces)
    by_node = retreat(problem.period, point.trace, by_price)[0]
    direction = np.linalg.solve(
        (gauss + newton)[:, : theta.size], by_theta + spread(problem.basis, by_node, theta.size)
    )
    moves = jacobian[:, : theta.size] @ direction

    # The cost's gradient in the first prices changes along v with the forces, and with the solve.
    changes = (point.weight * curvatures - forces) * moves + point.bend * slopes * (slopes @ moves)
    seed = spread(problem.readout, changes * scales, size)
    retreat(problem.period, point.trace, seed)
    by_price -= seed
    length = _BUMP / max(np.abs(direction).max(), 1e-300)
    for way in 1, -1:
        seed = spread(problem.readout, forces * scales, size)
        retreat(problem.period, evaluate(problem, theta + way * length * direction).trace, seed)
        by_price -= way * seed / (2 * length)
    return floats(direction), moves


def _by_target(
    period: Solved, point: Point, moves: FloatArray, up: FloatArray, down: FloatArray
) -> FloatArray:
    """-(v . g) at the targets `up`, less that at `down`, one target at a time."""
    prices = combine(period.problem.readout, point.prices) + period.problem.intrinsic
    high, low = np.empty_like(point.losses), np.empty_like(point.losses)
    sum_losses(up, prices, high)
    sum_losses(down, prices, low)
    direct = point.weight * (high[2] * high[1] - low[2] * low[1]) * moves / point.losses[1]
    return -direct - point.bend * (high[4] - low[4]) * (point.losses[2] @ moves)


def _by_log_vol(
    period: Solved, direction: FloatArray, inherited: FloatArray, points: FloatArray
) -> FloatArray:
    """The quoted vols also place the walls, and set the length that roughness is measured by."""
    theta, (lowest, highest) = period.theta, period.problem.bounds
    by_reference = 2 * WALL * np.maximum(theta - highest, lowest - theta).clip(0, 1) * direction
    by_level = 0.0
    for way in 1, -1:
        variance = period.variance * np.exp(2 * way * _BUMP)
        matrix, pull = roughness(period.centres, period.quoted, variance, inherited)
        by_level -= way * float(direction @ (matrix @ theta - pull)) / _BUMP
    # The transpose of linear interpolation between the quotes.
    places = np.interp(np.append(period.centres, 0.0), points, np.arange(points.size))
    below, shares = places.astype(np.int64), places % 1
    values, size = np.append(by_reference, by_level), points.size + 1
    return floats(
        np.bincount(below, values * (1 - shares), size)
        + np.bincount(below + 1, values * shares, size)
    )[:-1]
