"""Levenberg-Marquardt for a few parameters in a box."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray

Residuals = Callable[[FloatArray], tuple[FloatArray, FloatArray]]  # and their Jacobian


class Minimum(NamedTuple):
    point: FloatArray
    cost: float  # the sum of squares; infinite if the start has none
    iterations: int
    converged: bool


def least_squares(
    residuals: Residuals,
    start: FloatArray,
    bounds: tuple[FloatArray, FloatArray],
    tolerance: float = 1e-8,
    most_iterations: int = 200,
) -> Minimum:
    """Stops when an undamped step promises less than `tolerance` of the cost, or hardly moves.

    Parameters should be of order 1, as logarithms are: no step changes one by more than 1.5.
    A trial whose residuals are not finite is rejected.
    """
    point = np.clip(start, *bounds)
    errors, jacobian = residuals(point)
    cost, damping, boost = float(errors @ errors), 1e-3, 2.0
    if not np.isfinite(cost + jacobian.sum()):
        return Minimum(point, np.inf, 0, False)
    for iteration in range(most_iterations):
        slope = jacobian.T @ errors
        free = np.where(slope > 0, point > bounds[0], point < bounds[1]) & (slope != 0)
        if not free.any():
            return Minimum(point, cost, iteration, True)
        curvatures, axes = np.linalg.eigh(jacobian[:, free].T @ jacobian[:, free])
        curvatures, along = np.maximum(curvatures, 1e-15 * curvatures[-1]), slope[free] @ axes
        if along**2 @ (1 / curvatures) <= tolerance * cost:
            return Minimum(point, cost, iteration, True)
        step = np.zeros(point.size)
        while True:
            step[free] = -axes @ (along / (curvatures + damping * cost))
            if np.abs(step).max() <= 1.5:
                break
            damping *= 4
        trial = np.clip(point + step, *bounds)
        if np.abs(step).max() < tolerance:
            return Minimum(point, cost, iteration, True)
        promised = cost - float(np.sum((errors + jacobian @ (trial - point)) ** 2))
        new_errors, new_jacobian = residuals(trial)
        gain = cost - float(new_errors @ new_errors)
        if gain > 0 and promised > 0 and np.isfinite(new_jacobian.sum()):
            point, errors, jacobian = trial, new_errors, new_jacobian
            cost = float(errors @ errors)
            damping, boost = damping * max(0.2, 1 - (2 * gain / promised - 1) ** 3), 2.0
        else:
            damping, boost = max(damping, 0.02) * boost, 2 * boost
    return Minimum(point, cost, most_iterations, False)
