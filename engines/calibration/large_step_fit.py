"""The fit of one large step's vols to the vanillas that expire at its end.

Given the paths at the start of the step, a vanilla is a mean of Black prices, smooth in the vols.
Vanillas alone leave the vols undetermined, so their log ratios to the lattice local vol are
kept small and smooth.
"""

import math
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.numerics.normal import normal_cdf, normal_pdf

_SLICES = 400  # the paths are priced in this many
# A log ratio of 1 over one standard deviation costs as much as these errors in vol:
_PULL = 5e-5  # for its size
_STIFFNESS = 4e-5  # for its curvature
_FLATNESS = 1e-4  # for its slope, at `_TRUSTED`
_TRUSTED = 2.1  # standard deviations, beyond which paths are few and the ratio levels off
# A smile that no vols can reach would drive them wild, so the penalty grows with errors past this.
_REACHABLE = 1e-4
_ITERATIONS = 200


class Sample(NamedTuple):
    """Weighted paths at one time."""

    levels: FloatArray  # X, in order
    shares: FloatArray

    @classmethod
    def sorted(cls, levels: FloatArray, shares: FloatArray) -> "Sample":
        order = np.argsort(levels)
        return cls(levels[order], shares[order]).stratified(levels.size)

    def stratified(self, count: int) -> "Sample":
        """The means of `count` slices of the distribution, equally wide in normal scores."""
        edges = np.concatenate([[0.0], normal_cdf(np.linspace(-5.0, 5.0, count - 1)), [1.0]])
        below = np.append(0.0, np.cumsum(self.shares))
        values = np.append(0.0, np.cumsum(self.shares * self.levels))
        shares = np.diff(edges)
        return Sample(np.maximum(np.diff(np.interp(edges, below, values)) / shares, 1e-100), shares)


class Targets(NamedTuple):
    """Puts on X. Unlike calls they are bounded, so no rare path upsets them."""

    strikes: FloatArray
    prices: FloatArray
    vegas: FloatArray
    weights: FloatArray  # of the errors in vol; their squares sum to 1


class StepFit:
    """The vols are given at `nodes` in X. `root` is that of the step's length."""

    def __init__(self, paths: Sample, nodes: FloatArray, root: float, targets: Targets) -> None:
        starts, self._shares = paths.stratified(_SLICES)
        self._values, self._root, self._targets = self._shares * starts, root, targets
        self._moneyness = np.log(starts / targets.strikes[:, None])
        places = np.interp(starts, nodes, np.arange(nodes.size))
        self._hats = np.maximum(1.0 - np.abs(places[:, None] - np.arange(nodes.size)), 0.0)

    def evaluate(self, vols: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The vanillas' errors in vol, to first order, and their derivatives in ln `vols`."""
        targets, std_devs = self._targets, self._hats @ vols * self._root
        d1 = self._moneyness / std_devs + 0.5 * std_devs
        puts = targets.strikes * (normal_cdf(std_devs - d1) @ self._shares)
        puts -= normal_cdf(-d1) @ self._values
        slopes = (normal_pdf(d1) * self._values) @ self._hats * (vols * self._root)
        return (puts - targets.prices) / targets.vegas, slopes / targets.vegas[:, None]

    def fit(self, lattice: FloatArray, scores: FloatArray, guess: float | None) -> FloatArray:
        """Levenberg-Marquardt on the log ratios. `scores` are the nodes in standard deviations."""
        weights, stiffness = self._targets.weights, _stiffness(scores)

        def local_model(ratios: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            errors, slopes = self.evaluate(lattice * np.exp(ratios))
            errors, slopes = errors * weights, slopes * weights[:, None]
            excess = math.sqrt(1.0 + errors @ errors / _REACHABLE**2)
            cost = 2.0 * _REACHABLE**2 * excess + float(ratios @ stiffness @ ratios)
            gradient = slopes.T @ errors / excess + stiffness @ ratios
            return cost, gradient, slopes.T @ slopes / excess + stiffness

        ratios = np.log((guess or lattice) / lattice)
        (cost, gradient, curvature), damping = local_model(ratios), 0.0
        for _ in range(_ITERATIONS):
            move = -np.linalg.solve(curvature + damping * stiffness, gradient)
            if np.abs(move).max() < 1e-4:
                break
            move /= max(1.0, 2.0 * np.abs(move).max())
            trial = local_model(ratios + move)
            if trial[0] < cost:
                ratios, (cost, gradient, curvature), damping = ratios + move, trial, damping / 3.0
            else:
                damping = 4.0 * damping + 1.0
        return lattice * np.exp(ratios)


def _stiffness(scores: FloatArray) -> FloatArray:
    """The penalty as a quadratic form."""
    gaps = np.maximum(np.diff(scores), 1e-2)
    widths = np.gradient(np.append(0.0, np.cumsum(gaps)))
    scarcity = (np.minimum(np.abs(0.5 * (scores[1:] + scores[:-1])), 5.0) / _TRUSTED) ** 6
    slopes = np.diff(np.eye(scores.size), axis=0) / gaps[:, None]
    bends = np.diff(slopes, axis=0)
    return (
        np.diag(_PULL**2 * widths)
        + slopes.T @ (slopes * ((_FLATNESS * scarcity) ** 2 * gaps)[:, None])
        + bends.T @ (bends * (_STIFFNESS**2 / widths[1:-1, None]))
    )
