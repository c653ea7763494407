"""Local vols for a simulation with few steps, fitted one step at a time as the paths advance.

Each step is log-Euler: ln X gains s sqrt(h) Z - s² h / 2, where s is the vol at the step's first
spot. The first step starts from a single spot, so it is lognormal and has no smile, unless it is
drawn from the surface's own distribution instead.
"""

import math
from dataclasses import dataclass

import numpy as np

from engines.calibration.large_step_fit import Sample, StepFit, Targets
from engines.errors import InputError
from engines.market.black import black_price, black_vega, implied_std_dev
from engines.montecarlo.draws import SobolDraws
from engines.montecarlo.settings import DEFAULT_SEED
from engines.montecarlo.simulation import OpenedDynamics, Opening
from engines.montecarlo.step_table import step_means
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.normal import normal_pdf, normal_quantile
from engines.numerics.vector_math import to_normals
from engines.surfaces.surface import Surface

MAX_STEPS = 1000
MIN_PATHS, MAX_WORK = 1000, 10**8
WEIGHTS = ("vega", "gaussian")

_STRIKES = np.linspace(-4.5, 4.5, 37)  # in standard deviations from the forward
_SPACING = 0.12  # of the spots, in asinh of the first step's standard deviations
_WIDENING = 1.4  # of the draws
_LEAST_VEGA = 0.01  # as a share of the largest, for a strike at the forward
_REPORTED_MISS = 5e-4  # in vol, within two standard deviations


@dataclass(frozen=True)
class LargeStepSettings:
    paths: int = 2**16
    seed: int = DEFAULT_SEED
    weights: str = "vega"
    first_guess: float | None = None  # a flat vol, instead of the lattice's
    opens_on_smile: bool = False


@dataclass(frozen=True, eq=False)
class LargeSteps:
    surface: Surface
    times: FloatArray  # the end of each step
    std_devs: FloatArray  # of ln X then, at the money
    spots: FloatArray
    vols: FloatArray  # [step, spot at its start]; linear in the spot, and flat outside
    misses: FloatArray  # [step, one of _STRIKES]: a vanilla's vol on the paths less the surface's
    opening: Opening | None

    def dynamics(self) -> OpenedDynamics:
        """For log-Euler steps on exactly these times."""
        market, starts = self.surface.market, np.append(0.0, self.times[:-1])
        nodes = self.std_devs[:, None] * np.sinh(np.linspace(-3.5, 3.5, 1001))
        vols = [
            np.interp(market.spot_level(np.exp(np.minimum(row, 50.0)), start), self.spots, fitted)
            for row, start, fitted in zip(nodes, starts, self.vols, strict=True)
        ]
        table = LocalTable(
            np.column_stack([starts, self.times]).ravel(),
            np.repeat(nodes, 2, axis=0),
            np.repeat(np.square(vols), 2, axis=0),
        )
        return OpenedDynamics(market, table, None, True, self.notes, self.opening)

    @property
    def notes(self) -> tuple[str, ...]:
        # A lognormal first step has no smile by design, which matters only if it is the last.
        first = min(1, self.times.size - 1)
        worst = np.abs(self.misses[first:, np.abs(_STRIKES) <= 2.0]).max(axis=1)
        if worst.max() < _REPORTED_MISS:
            return ()
        return (
            f"the large steps miss the smile at {self.times[first + worst.argmax()]:.3g} years by"
            f" up to {worst.max():.4f} in vol",
        )


def fit_large_steps(
    surface: Surface, times: FloatArray, settings: LargeStepSettings | None = None
) -> LargeSteps:
    settings = settings or LargeStepSettings()
    _check_size(times.size, settings.paths)
    market, clock = surface.market, np.append(0.0, times)
    std_devs = floats([_std_dev(surface, time) for time in times])
    spots = _spot_axis(surface, times, std_devs)
    pure = np.array([market.pure_level(spots, time) for time in clock[:-1]])
    logs = np.log(np.maximum(pure, 1e-3 * spots[0] / market.spot))
    lattice = np.sqrt(step_means(surface.local_variance(times[-1]), clock, logs))
    opening = _opening(surface, times[0], std_devs[0]) if settings.opens_on_smile else None
    vols, misses = np.empty(pure.shape), np.zeros((times.size, _STRIKES.size))
    generator = np.random.default_rng(settings.seed)
    paths = Sample(np.ones(1), np.ones(1)).stratified(settings.paths)
    for k, root in enumerate(np.sqrt(np.diff(clock))):
        step = StepFit(paths, pure[k], root, _targets(surface, times[k], std_devs[k], settings))
        if k == 0:
            vols[k] = std_devs[0] / root
        else:
            scores = logs[k] / std_devs[k - 1] + 0.5 * std_devs[k - 1]
            vols[k] = step.fit(lattice[k], scores, settings.first_guess)
        draws, shares = _weighted_draws(paths, generator)
        if k == 0 and opening is not None:
            paths = Sample.sorted(np.exp(np.interp(draws, *opening)), shares)
            continue
        misses[k] = step.evaluate(vols[k])[0]
        spreads = np.interp(paths.levels, pure[k], vols[k]) * root
        paths = Sample.sorted(paths.levels * np.exp(spreads * (draws - 0.5 * spreads)), shares)
    return LargeSteps(surface, times, std_devs, spots, vols, misses, opening)


def _check_size(steps: int, paths: int) -> None:
    if steps > MAX_STEPS:
        raise InputError(f"{steps:,} large steps are past the limit of {MAX_STEPS:,}. Take fewer.")
    if paths < MIN_PATHS or paths * max(steps, 10) > MAX_WORK:
        raise InputError(
            f"options: paths is {paths:,}; a fit of {steps:,} large steps takes from {MIN_PATHS:,}"
            f" to {MAX_WORK // max(steps, 10):,}."
        )


def _weighted_draws(paths: Sample, generator: np.random.Generator) -> tuple[FloatArray, FloatArray]:
    """Normal draws, widened so that the tails get many paths, and the paths' new shares.

    Sorted paths take a scrambled van der Corput sequence, so neighbours get far-apart draws. This
    is array-RQMC (L'Ecuyer, Lécot and Tuffin), whose error does not grow with the steps.
    """
    normals = np.empty((1, paths.levels.size))
    SobolDraws(generator, 1).fill(0, normals)
    to_normals(normals)
    shares = paths.shares * np.exp(0.5 * (1.0 - _WIDENING**2) * normals[0] ** 2)
    return _WIDENING * normals[0], shares / shares.sum()


def _smile(
    surface: Surface, time: float, pure: FloatArray, sign: float | FloatArray
) -> tuple[FloatArray, FloatArray]:
    """The prices of options on X, and their derivatives in the quoted vol."""
    market, root = surface.market, math.sqrt(time)
    forward, strikes = float(market.forward(time)), market.spot_level(pure, time)
    size, spreads = forward - float(market.floor(time)), surface.implied_vol(strikes, time) * root
    prices = black_price(sign, forward, strikes, spreads)
    return prices / size, black_vega(forward, strikes, spreads) * root / size


def _std_dev(surface: Surface, time: float) -> float:
    price = _smile(surface, time, np.ones(1), 1.0)[0][0]
    return float(implied_std_dev(1.0, 1.0, 1.0, min(price, 1.0 - 1e-9)))


def _targets(surface: Surface, time: float, std_dev: float, settings: LargeStepSettings) -> Targets:
    pure = np.exp(_STRIKES * std_dev)
    prices, vegas = _smile(surface, time, pure, -1.0)
    # Far out, or in a wing thinner than a lognormal one, a tiny price error is a huge vol error.
    vegas = np.maximum(vegas, 0.3 * black_vega(1.0, pure, std_dev) * math.sqrt(time))
    shape = normal_pdf(_STRIKES) if settings.weights == "gaussian" else vegas / np.sqrt(pure)
    vegas = np.maximum(vegas, _LEAST_VEGA * vegas.max() * np.maximum(pure, 1e-3))
    return Targets(pure, prices, vegas, np.sqrt(shape / shape.sum()))


def _opening(surface: Surface, time: float, std_dev: float) -> Opening:
    """The distribution of X at `time`, from the slopes of out-of-the-money prices."""
    logs = std_dev * np.sinh(np.linspace(-3.7, 3.7, 3001))
    pure = np.exp(logs[np.abs(logs) < 25.0])
    prices, _ = _smile(surface, time, pure, np.where(pure < 1.0, -1.0, 1.0))
    slopes = np.diff(prices) / np.diff(pure)
    above = pure[1:] > 1.0
    scores = np.where(above, -1.0, 1.0) * normal_quantile(np.clip(np.abs(slopes), 1e-13, 1 - 1e-13))
    return Opening(np.maximum.accumulate(scores), np.log(0.5 * (pure[1:] + pure[:-1])))


def _spot_axis(surface: Surface, times: FloatArray, std_devs: FloatArray) -> FloatArray:
    """Round spots, close together near today's, that cover the paths at every step."""
    market = surface.market
    unit = std_devs[0] * (1.0 - float(market.floor(0.0)) / market.spot)
    lowest = market.spot_level(np.exp(-6.0 * std_devs), times).min()
    highest = market.spot_level(np.exp(4.5 * std_devs), times).max()
    low, high = np.arcsinh(np.log(floats([lowest, highest]) / market.spot) / unit) / _SPACING
    places = _SPACING * np.arange(math.floor(min(low, -8.0)), math.ceil(max(high, 8.0)) + 1)
    spots = market.spot * np.exp(unit * np.sinh(places))
    digits = -np.floor(np.log10(0.25 * np.minimum(np.gradient(spots), spots))).astype(np.int64)
    return np.unique(list(map(round, spots.tolist(), digits.tolist())))
