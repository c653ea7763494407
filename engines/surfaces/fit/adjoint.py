"""The fit's adjoint, by the implicit function theorem, from the last period to the first.

At a period's optimum the cost's gradient g is zero, so an input x moves θ by -H⁻¹ dg/dx. With
v = H⁻¹ (the value's gradient in θ), the value's gradient in x is that of (value - v . g) at a fixed
θ. That is an explicit function, so it is differenced where convenient. Nothing is fitted again.
"""

from functools import cached_property
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.weights import combine, scatter, spline_weights
from engines.surfaces.dupire.forward_step import retreat
from engines.surfaces.fit.newton import WALL, Point, evaluate, linearise, sum_losses
from engines.surfaces.fit.periods import Bootstrap, Shape, Solved
from engines.surfaces.fit.prior import bounds
from engines.surfaces.fit.selection import Aims
from engines.surfaces.fit.table import pull_back_table
from engines.surfaces.pure_quotes import PureQuotes

_VOL_BUMP = 1e-7
_BUMP = 1e-4


class _Dual(NamedTuple):
    """Of one period. The last three are on its window of the mesh."""

    point: Point
    direction: FloatArray  # v
    loss_move: float  # of the sum of the losses, along v
    quote_moves: FloatArray  # of the targets' prices, along v
    price_moves: FloatArray  # along v, by differences
    forces: FloatArray  # the cost's gradient in the log local vols
    by_log_vol: FloatArray  # that of (value - v . g)


class FitAdjoint:
    """For one value, given by its gradient in the table of the fitted local variances."""

    def __init__(self, fit: Bootstrap, table: LocalTable, table_gradient: FloatArray) -> None:
        self._fit, self._table_nodes = fit, table.nodes[::2]
        self._by_table = pull_back_table(table, fit.periods, table_gradient)
        self._duals: dict[int, _Dual] = {}  # none for a period after the last expiry
        by_price, by_inherited = np.zeros(fit.nodes.size), np.zeros(fit.periods[-1].theta.size)
        for j, period in reversed(list(enumerate(fit.periods))):
            shape, size = period.shape, period.theta.size
            by_theta = scatter(
                spline_weights(shape.knots, self._table_nodes[j]), self._by_table[j], size
            )
            if self._duals:
                by_theta += by_inherited
            elif not by_theta.any():
                continue
            self._duals[j] = dual = _through_optimum(period, by_theta, by_price[period.window])
            if j:  # the pull is a symmetric matrix times what is inherited
                pull = 2 * shape.roughness(dual.direction)[1]
                by_inherited = scatter(shape.inheritance, pull, fit.periods[j - 1].theta.size)

    def by_vol(self) -> FloatArray:
        """The gradient in the quotes' vols."""
        aims, selection = self._fit.aims, self._fit.selection
        vols = aims.quotes.vols
        bumps = np.where(vols > 0, np.minimum(_VOL_BUMP, 0.5 * vols), 0.0)
        changes = self._target_changes(aims.with_vols(vols + bumps), aims.with_vols(vols - bumps))
        results = self._by_quote(changes / np.maximum(2 * bumps, 1e-300))
        for j in self._duals:
            core = selection.cores[j]
            results[core] += self._by_reference(j) / selection.quotes.vols[core]
        return results

    def strike_changes(self, up: PureQuotes, down: PureQuotes) -> FloatArray:
        """The change in value as each quote's strike goes from `down` to `up`, at fixed knots."""
        moved = (self._fit.aims.with_strikes(quotes, self._fit.nodes) for quotes in (up, down))
        return self._by_quote(self._target_changes(*moved))

    def layout_change(self, j: int, points: FloatArray) -> float:
        """The change in value as the knots follow pillar j's quotes to `points`, which are near."""
        smiles, periods = self._fit.smiles, self._fit.periods
        order = np.argsort(points)
        smiles = smiles._replace(points=smiles.points.copy(), log_vols=smiles.log_vols.copy())
        smiles.points[j], smiles.log_vols[j] = points[order], smiles.log_vols[j][order]
        # The wings of both neighbours move, and the period after them inherits from the later.
        first = max(j - 1, 0)
        shape, change = periods[first - 1].shape if first else None, 0.0
        for k in range(first, min(j + 3, len(self._duals))):
            shape = smiles.shape(k, shape)
            change += self._lagrangian(k, shape) - self._lagrangians[k]
        return change

    @cached_property
    def _lagrangians(self) -> dict[int, float]:
        """At the shapes as they were fitted."""
        return {j: self._lagrangian(j, self._fit.periods[j].shape) for j in self._duals}

    def _by_quote(self, by_target: FloatArray) -> FloatArray:
        size = self._fit.selection.quotes.vols.size
        return floats(np.bincount(self._fit.aims.sources, by_target, size))

    def _target_changes(self, up: Aims, down: Aims) -> FloatArray:
        """-(v . g) with `up`, less that with `down`, one target at a time."""
        changes = np.zeros(up.sources.size)
        for j, dual in self._duals.items():
            part, point = up.parts[j], dual.point
            unmoved = combine(self._fit.periods[j].problem.readout, dual.price_moves)
            for sign, aims in (1, up), (-1, down):
                readout = aims.readout_on(part, self._fit.periods[j].window)
                prices, losses = combine(readout, point.prices), np.empty_like(point.losses)
                sum_losses(aims.targets[part], prices + aims.intrinsic[part], losses)
                # The targets hardly move along v, so only their readout's change is differenced.
                moves = dual.quote_moves + (combine(readout, dual.price_moves) - unmoved)
                direct = point.weight * losses[2] * losses[1] * moves
                changes[part] -= sign * (direct + point.bend * losses[4] * dual.loss_move)
        return changes

    def _by_reference(self, j: int) -> FloatArray:
        """The log vols of the quotes also place the walls, and set the scale of the roughness."""
        shape, points = self._fit.periods[j].shape, self._fit.smiles.points[j]
        up, down = (shape._replace(variance=shape.variance * np.exp(x)) for x in (_BUMP, -_BUMP))
        by_level = (self._smoothing(j, down) - self._smoothing(j, up)) / _BUMP
        # The transpose of linear interpolation between the quotes.
        places = np.interp(np.append(shape.centres, 0.0), points, np.arange(points.size))
        below, shares = places.astype(np.int64), places % 1
        values, size = np.append(self._by_walls(j), by_level), points.size + 1
        return floats(
            np.bincount(below, values * (1 - shares), size)
            + np.bincount(below + 1, values * shares, size)
        )[:-1]

    def _by_walls(self, j: int) -> FloatArray:
        period = self._fit.periods[j]
        lowest, highest = period.problem.bounds
        excess = np.maximum(period.theta - highest, lowest - period.theta)
        return 2 * WALL * excess.clip(0, 1) * self._duals[j].direction

    def _smoothing(self, j: int, shape: Shape) -> float:
        """v . (the gradient of the roughness)."""
        periods = self._fit.periods
        matrix, pull = shape.roughness(combine(shape.inheritance, periods[max(j - 1, 0)].theta))
        return 2 * float(self._duals[j].direction @ (matrix @ periods[j].theta - pull))

    def _lagrangian(self, j: int, shape: Shape) -> float:
        """The terms of (value - v . g) that depend on a period's shape, to first order."""
        period, dual = self._fit.periods[j], self._duals[j]
        on_mesh = spline_weights(shape.knots, self._fit.nodes[period.window])
        on_table = spline_weights(shape.knots, self._table_nodes[j])
        return float(
            self._by_table[j] @ combine(on_table, period.theta)
            + dual.by_log_vol @ combine(on_mesh, period.theta)
            - dual.forces @ combine(on_mesh, dual.direction)
            - self._smoothing(j, shape)
            + self._by_walls(j) @ (bounds(shape.reference) - period.problem.bounds)[0]
        )


def _through_optimum(period: Solved, by_theta: FloatArray, by_price: FloatArray) -> _Dual:
    """`by_price` goes from the period's end to its start."""
    problem, theta, size = period.problem, period.theta, by_price.size
    point = evaluate(problem, theta)
    _, scales, slopes, curvatures, _ = point.losses
    forces = point.weight * slopes
    jacobian, _, gauss, newton = linearise(problem, theta, point, forces)
    by_node = retreat(problem.period, point.trace, by_price)[0]
    by_theta = by_theta + scatter(problem.basis, by_node, theta.size)
    direction = floats(np.linalg.solve((gauss + newton)[:, : theta.size], by_theta))
    moves = jacobian[:, : theta.size] @ direction
    loss_move = float(slopes @ moves)

    # The cost's gradients change along v with the forces, and with the solve.
    changes = (point.weight * curvatures - forces) * moves + point.bend * slopes * loss_move
    seed = scatter(problem.readout, changes * scales, size)
    by_node -= retreat(problem.period, point.trace, seed)[0]
    by_price -= seed
    length = _BUMP / max(np.abs(direction).max(), 1e-300)
    price_moves, node_forces = np.zeros(size), np.zeros(size)
    for way in 1, -1:
        moved = evaluate(problem, theta + way * length * direction)
        seed = scatter(problem.readout, forces * scales, size)
        nodal = retreat(problem.period, moved.trace, seed)[0]
        by_price -= way * seed / (2 * length)
        by_node -= way * nodal / (2 * length)
        price_moves += way * moved.prices / (2 * length)
        node_forces += 0.5 * nodal
    return _Dual(point, direction, loss_move, moves / scales, price_moves, node_forces, by_node)
