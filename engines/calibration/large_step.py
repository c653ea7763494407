"""Local vols for a simulation with few steps, fitted one step at a time as the paths advance.

Each step is log-Euler: ln X gains s sqrt(h) Z - s² h / 2, where s is the vol at the step's first
spot. A vanilla is then the mean over paths of a Black price, smooth in the vols. Vanillas alone
leave the vols undetermined, so the fit keeps their ratio to the lattice local vol small and smooth.
"""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.market.black import black_price, black_vega, implied_std_dev
from engines.montecarlo.draws import SobolDraws
from engines.numerics.vector_math import to_normals
from engines.montecarlo.settings import DEFAULT_SEED
from engines.montecarlo.step_table import step_means
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.normal import normal_cdf, normal_pdf
from engines.surfaces.surface import Surface

MAX_STEPS = 1000
WEIGHTS = ("vega", "gaussian")

_GROUPS = 400  # the paths are priced in this many slices
_WIDENING = 1.4
_STRIKES = np.linspace(-4.5, 4.5, 37)  # in standard deviations from the forward
_SPACING = 0.12  # of the spots, in asinh of the first step's standard deviations
# A ratio of e to the lattice vol over one standard deviation costs as much as these vol errors:
_PULL = 1e-4  # for its size
_STIFFNESS = 4e-5  # for its curvature
_TRUSTED = 2.8  # standard deviations, beyond which paths are few and the pull grows fast
_ITERATIONS = 60


@dataclass(frozen=True)
class LargeStepSettings:
    paths: int = 2**15
    seed: int = DEFAULT_SEED
    weights: str = "vega"
    first_guess: float | None = None  # a flat vol, instead of the lattice's


@dataclass(frozen=True, eq=False)
class LargeSteps:
    times: FloatArray  # the end of each step
    spots: FloatArray
    vols: FloatArray  # [step, spot at its start]; linear in the spot, and flat outside
    strikes: FloatArray  # [step, k]: the vanillas that expire at its end
    misses: FloatArray  # [step, k]: their vols on the paths less the surface's


class _Paths(NamedTuple):
    levels: FloatArray  # X, in order
    shares: FloatArray  # of the probability

    def stratified(self, count: int) -> "_Paths":
        """The means of `count` slices of the distribution, equally wide in normal scores."""
        edges = np.concatenate([[0.0], normal_cdf(np.linspace(-5.0, 5.0, count - 1)), [1.0]])
        below = np.append(0.0, np.cumsum(self.shares))
        values = np.append(0.0, np.cumsum(self.shares * self.levels))
        shares = np.diff(edges)
        return _Paths(np.maximum(np.diff(np.interp(edges, below, values)) / shares, 1e-100), shares)


class _Targets(NamedTuple):
    """Puts on X. Unlike calls they are bounded, so no rare path upsets them."""

    strikes: FloatArray
    prices: FloatArray
    vegas: FloatArray
    weights: FloatArray


def fit_large_steps(
    surface: Surface, times: FloatArray, settings: LargeStepSettings = LargeStepSettings()
) -> LargeSteps:
    if times.size > MAX_STEPS:
        raise InputError(f"{times.size:,} large steps are too many: the limit is {MAX_STEPS:,}.")
    market, clock = surface.market, np.append(0.0, times)
    std_devs = floats([_std_dev(surface, time) for time in times])
    spots = _spot_axis(surface, times, std_devs)
    pure = np.array([market.pure_level(spots, time) for time in clock[:-1]])
    logs = np.log(np.maximum(pure, 1e-3 * spots[0] / market.spot))
    lattice = np.sqrt(step_means(surface.local_variance(times[-1]), clock, logs))
    vols, strikes, misses = np.empty(pure.shape), [], []
    generator = np.random.default_rng(settings.seed)
    paths = _Paths(np.ones(1), np.ones(1)).stratified(settings.paths)
    for k, root in enumerate(np.sqrt(np.diff(clock))):
        targets = _targets(surface, times[k], std_devs[k], settings.weights)
        step = _Step(paths, pure[k], root, targets)
        if k == 0:  # every path starts at the spot, so only one vol matters
            vols[k] = std_devs[0] / root
        else:
            guess = np.log((settings.first_guess or lattice[k]) / lattice[k])
            scores = logs[k] / std_devs[k - 1] + 0.5 * std_devs[k - 1]
            vols[k] = step.fit(lattice[k], guess, _penalty(scores, lattice[k]))
        strikes.append(market.spot_level(targets.strikes, times[k]))
        misses.append(step.evaluate(vols[k])[0])
        paths = _advance(paths, np.interp(paths.levels, pure[k], vols[k]) * root, generator)
    return LargeSteps(times, spots, vols, floats(strikes), floats(misses))


def _std_dev(surface: Surface, time: float) -> float:
    """Of ln X, at the money."""
    forward, floor = float(surface.market.forward(time)), float(surface.market.floor(time))
    std_dev = surface.implied_vol(floats(forward), time)[0] * math.sqrt(time)
    price = black_price(1.0, forward, forward, std_dev) / (forward - floor)
    return float(implied_std_dev(1.0, 1.0, 1.0, min(price, 1.0 - 1e-9)))


def _spot_axis(surface: Surface, times: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Round spots, close together near today's, that cover the paths at every step."""
    market = surface.market
    unit = std_devs[0] * (1.0 - float(market.floor(0.0)) / market.spot)
    lowest = market.spot_level(np.exp(-6.0 * std_devs), times).min()
    highest = market.spot_level(np.exp(4.5 * std_devs), times).max()
    low, high = np.arcsinh(np.log(floats([lowest, highest]) / market.spot) / unit) / _SPACING
    spots = market.spot * np.exp(unit * np.sinh(_SPACING * np.arange(min(low, -8) // 1, max(high, 8) + 1)))
    digits = -np.floor(np.log10(0.25 * np.minimum(np.gradient(spots), spots))).astype(int)
    return np.unique([round(spot, count) for spot, count in zip(spots.tolist(), digits.tolist(), strict=True)])


def _targets(surface: Surface, time: float, std_dev: float, weighting: str) -> _Targets:
    market, root = surface.market, math.sqrt(time)
    forward = float(market.forward(time))
    size = forward - float(market.floor(time))
    pure = np.exp(_STRIKES * std_dev)
    strikes = market.spot_level(pure, time)
    spreads = surface.implied_vol(strikes, time) * root
    vegas = np.maximum(black_vega(forward, strikes, spreads) * root / size, 1e-12)
    shape = normal_pdf(_STRIKES) if weighting == "gaussian" else vegas / np.sqrt(pure)
    prices = black_price(-1.0, forward, strikes, spreads) / size
    return _Targets(pure, prices, vegas, np.sqrt(shape / shape.sum()))


def _penalty(places: FloatArray, lattice: FloatArray) -> FloatArray:
    """The matrix whose product with the log ratios gives their residuals."""
    gaps = np.maximum(np.diff(places), 1e-2)
    widths = np.gradient(np.append(0.0, np.cumsum(gaps)))
    identity = np.eye(places.size)
    bends = np.diff(np.diff(identity, axis=0) / gaps[:, None], axis=0)
    return np.vstack(
        [_PULL * np.sqrt(widths) * (1.0 + (places / _TRUSTED) ** 6) * lattice / np.interp(0.0, places, lattice) * identity, _STIFFNESS * bends / np.sqrt(widths[1:-1, None])]
    )


def _advance(paths: _Paths, std_devs: FloatArray, generator: np.random.Generator) -> _Paths:
    """One step, on draws that are widened and weighted so that the tails get many paths.

    Sorted paths take a scrambled van der Corput sequence, so neighbours get far-apart draws. This
    is array-RQMC (L'Ecuyer, Lécot and Tuffin), whose error does not grow with the steps.
    """
    normals = np.empty((1, paths.levels.size))
    SobolDraws(generator, 1).fill(0, normals)
    to_normals(normals)
    draws = _WIDENING * normals[0]
    shares = paths.shares * np.exp(0.5 * (normals[0] ** 2 - draws**2))
    shares /= shares.sum()
    levels = paths.levels * np.exp(std_devs * (draws - 0.5 * std_devs))
    order = np.argsort(levels)
    return _Paths(levels[order], shares[order]).stratified(levels.size)


class _Step:
    """The fit of one step."""

    def __init__(self, paths: _Paths, nodes: FloatArray, root: float, targets: _Targets) -> None:
        self._starts, self._shares = paths.stratified(_GROUPS)
        self._root, self._targets = root, targets
        self._moneyness = np.log(self._starts / targets.strikes[:, None])
        places = np.interp(self._starts, nodes, np.arange(nodes.size))
        self._hats = np.maximum(1.0 - np.abs(places[:, None] - np.arange(nodes.size)), 0.0)

    def evaluate(self, vols: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The vol errors of the vanillas, to first order, and their derivatives in ln `vols`."""
        targets, std_devs = self._targets, self._hats @ vols * self._root
        d1, values = self._moneyness / std_devs + 0.5 * std_devs, self._shares * self._starts
        puts = targets.strikes * (normal_cdf(std_devs - d1) @ self._shares) - normal_cdf(-d1) @ values
        slopes = (normal_pdf(d1) * values) @ self._hats * (vols * self._root)
        return (puts - targets.prices) / targets.vegas, slopes / targets.vegas[:, None]

    def fit(self, lattice: FloatArray, ratios: FloatArray, penalty: FloatArray) -> FloatArray:
        """Levenberg-Marquardt on the log ratios to the lattice vols."""
        weights, stiffness = self._targets.weights, penalty.T @ penalty

        def local_model(ratios: FloatArray) -> tuple[float, FloatArray, FloatArray]:
            errors, slopes = self.evaluate(lattice * np.exp(ratios))
            errors, slopes = errors * weights, slopes * weights[:, None]
            cost = errors @ errors + ratios @ stiffness @ ratios
            return cost, slopes.T @ errors + stiffness @ ratios, slopes.T @ slopes + stiffness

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
