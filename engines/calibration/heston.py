"""Heston's parameters from quotes, with no first guess.

A coarse search over kappa, sigma and rho, on a few of the quotes, gives starts for
Levenberg-Marquardt. The best of its minima is then refined on all the quotes.
"""

import itertools
import math
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engines.calibration.heston_objective import KEYS, Layout, Objective
from engines.calibration.targets import Targets, spread_out
from engines.errors import InputError, NoSolution
from engines.models.variance import Period, VarianceProcess
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.least_squares import Minimum, Residuals, least_squares

MOST_PERIODS = 24
_SEARCH_EXPIRIES, _SEARCH_STRIKES = 5, 7
# Each kappa gets a descent from its best pair: the local minima differ mostly in kappa.
_KAPPAS = (0.3, 2.0, 10.0)
_SIGMAS = (1.2, 4.0)  # over the vol, and more where kappa damps it
_RHOS = (-0.7, -0.2, 0.4)
_TYPICAL_KAPPA = 1.5
# Ties settle what the quotes leave open. They are shares of the RMS error, so they leave an exact
# fit alone: one draws kappa, theta and rho to usual values, and one joins neighbouring periods.
_RIDGE, _SMOOTHING = 0.02, 0.1
_SEARCH_RIDGE = 1e-4  # in vol
_NEGLIGIBLE = 1e-5  # an RMS error that nobody would notice
_EXACT = 1e-8  # an RMS error at which there is no more to gain


class HestonFit(NamedTuple):
    variance: VarianceProcess
    vol_errors: FloatArray  # model less quote
    notes: tuple[str, ...]

    @property
    def rms_error(self) -> float:
        return math.sqrt(np.mean(self.vol_errors**2))


class WarmStart(NamedTuple):
    """`pull` is the RMS vol error that costs as much as a unit move of a logarithm or of rho."""

    variance: VarianceProcess
    pull: float


def calibrate_heston(
    targets: Targets,
    fixed: Mapping[str, ArrayLike] | None = None,
    ends: ArrayLike = math.inf,
    warm: WarmStart | None = None,
) -> HestonFit:
    """`ends` are those of the periods. A fixed key has one value, or one for each period."""
    layout = _layout(fixed or {}, floats(ends))
    objective = Objective(targets, layout)
    usual = _usual(targets, layout)
    calm = layout.point(layout.repeat(_guess(targets, _TYPICAL_KAPPA, 0.0, 0.0)))
    flat = warm is None and np.ptp(targets.vols) < _EXACT and objective.cost(calm) < _NEGLIGIBLE**2
    if flat or not layout.free.any():
        best = Minimum(calm, 0.0, 0, True)
    elif warm is None:
        best = _refine(objective, _search(targets, layout), usual, 0.0)
    else:
        periods = [warm.variance.at(end)[1:5] for end in layout.ends]
        start = layout.point(np.append(warm.variance.v0, periods))
        best = _refine(objective, start, start, warm.pull)
    errors = objective.vol_errors(best.point, False)[0]
    if not np.isfinite(errors).all():
        raise NoSolution(
            "Heston's model has no vol for some quotes at these parameters. Check the vols' unit,"
            " and any fixed keys."
        )
    return HestonFit(_process(layout, layout.parameters(best.point)), errors, _notes(layout, best))


def _layout(fixed: Mapping[str, ArrayLike], ends: FloatArray) -> Layout:
    if ends.size > MOST_PERIODS:
        raise InputError(f"model: there are {ends.size} periods; the limit is {MOST_PERIODS}.")
    columns = [np.broadcast_to(floats(fixed.get(key, np.nan)), ends.size) for key in KEYS]
    layout = Layout(ends, np.append(columns[0][0], np.column_stack(columns[1:])))
    _process(layout, np.nan_to_num(layout.fixed, nan=0.5))  # checks the fixed values
    return layout


def _process(layout: Layout, parameters: FloatArray) -> VarianceProcess:
    rows = np.column_stack([layout.ends, parameters[1:].reshape(-1, 4)]).tolist()
    return VarianceProcess(float(parameters[0]), tuple(Period(*row) for row in rows))


def _guess(targets: Targets, kappa: float, sigma: float, rho: float) -> FloatArray:
    """With v0 and theta from the first and last vols at the money, and `sigma` made absolute."""
    smiles = targets.by_expiry()
    v0, last = (targets.at_the_money(rows) ** 2 for rows in (smiles[0], smiles[-1]))
    decay = kappa * targets.expiries[smiles[-1][0]]
    share = -math.expm1(-decay) / decay  # of v0, in the mean variance
    theta = np.clip((last - share * v0) / (1 - share + 1e-12), 0.5 * last, 3 * last)
    return floats([v0, kappa, theta, sigma * math.sqrt(last * (1 + kappa)), rho])


def _usual(targets: Targets, layout: Layout) -> FloatArray:
    return layout.point(layout.repeat(_guess(targets, _TYPICAL_KAPPA, _SIGMAS[0], 0.0)))


def _tied(objective: Objective, ties: FloatArray, anchor: FloatArray) -> Residuals:
    def residuals(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        errors, slopes = objective.residuals(point)
        return np.append(errors, ties @ (point - anchor)), np.vstack([slopes, ties])

    return residuals


def _search(targets: Targets, layout: Layout) -> FloatArray:
    """A point near the best fit that has the same free parameters in every period."""
    smiles = targets.by_expiry()
    chosen = [smiles[index] for index in spread_out(len(smiles), _SEARCH_EXPIRIES)]
    few = targets.take(np.concatenate([r[spread_out(r.size, _SEARCH_STRIKES)] for r in chosen]))
    constant = Layout(floats(math.inf), layout.fixed[:5])
    objective, minima = Objective(few, constant, rough=True), []
    usual = _usual(few, constant)
    residuals = _tied(objective, _SEARCH_RIDGE * np.eye(usual.size), usual)
    for kappa in _KAPPAS if constant.free[1] else [max(constant.fixed[1], 1e-3)]:
        base = _guess(few, kappa, 1.0, 0.0)
        guesses = [
            constant.point(base * [1, 1, 1, sigma, 0] + [0, 0, 0, 0, rho])
            for sigma, rho in itertools.product(_SIGMAS, _RHOS)
        ]
        start = min(guesses, key=objective.cost)
        minima.append(least_squares(residuals, start, constant.bounds, 3e-3, 8))
    best = min(minima, key=lambda minimum: minimum.cost)
    return layout.point(layout.repeat(constant.parameters(best.point)))


def _refine(objective: Objective, point: FloatArray, anchor: FloatArray, pull: float) -> Minimum:
    """Minimise, and again with looser ties for as long as the error falls by much."""
    layout = objective.layout
    identity = np.eye(layout.fixed.size)
    # rho has the narrowest range, so its steps count most.
    joins = ((identity[5:] - identity[1:-4]) * (1 + 2 * layout.is_rho))[:, layout.free]
    error = math.sqrt(objective.cost(point))
    for _ in range(12):
        ties = np.vstack(
            [max(pull, _RIDGE * error) * np.eye(point.size), _SMOOTHING * error * joins]
        )
        best = least_squares(_tied(objective, ties, anchor), point, layout.bounds, 1e-5)
        point, before = best.point, error
        error = math.sqrt(max(best.cost - float(np.sum((ties @ (point - anchor)) ** 2)), 0.0))
        if not _EXACT < error < 0.7 * before:
            break
    return best


def _notes(layout: Layout, best: Minimum) -> tuple[str, ...]:
    names = np.array([KEYS[0], *KEYS[1:] * layout.ends.size])[layout.free]
    low, high = layout.bounds
    bounded = dict.fromkeys(names[(best.point <= low) | (best.point >= high)])
    notes = [f"{name} is at a limit of the search" for name in bounded]
    if not best.converged and best.cost > _NEGLIGIBLE**2:
        notes.append("the search stopped before it converged")
    return tuple(notes)
