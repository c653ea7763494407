"""Hagan's formula at the pillars, as published: where it is valid, and where it is not."""

from typing import NamedTuple

import numpy as np

from engines.market.black import black_price, black_vega
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import BoolArray, FloatArray
from engines.numerics.normal import normal_cdf, normal_pdf
from engines.surfaces.sabr.hagan import LEVEL, hagan_smile

# In at-the-money standard deviations.
_QUOTED = 1.6 * np.sinh(np.linspace(-1.7, 1.7, 29))
_CORE = 2.3
_SEARCHED = np.linspace(-10.0, 10.0, 801)
_FARTHEST_SEARCHED = 8.0  # in ln(K / F)
_WING_WEIGHT = 0.2
_LEAST_ELASTICITY = 1.03


class HaganArbitrage(NamedTuple):
    """The worst point of a range of strikes.

    The size of a butterfly is the negative probability in the range. That of a calendar is the
    undiscounted price by which the option at `expiry` falls short of that at `earlier`, over the
    forward and at the same K / F.
    """

    kind: str
    expiry: float
    strike: float
    size: float
    low: float
    high: float
    earlier: float | None = None


def hagan_arbitrages(
    market: Market, expiries: FloatArray, shapes: FloatArray
) -> list[HaganArbitrage]:
    """Within ten standard deviations, and strikes within 3,000 times the forward either way."""
    found = []
    for pillar, (expiry, shape) in enumerate(zip(expiries.tolist(), shapes, strict=True)):
        y = _SEARCHED * min(hagan_smile(shape, 0.0)[0, 0], _FARTHEST_SEARCHED / _SEARCHED[-1])
        s, _, ratios, _ = hagan_smile(shape, y)
        strikes, signs = market.forward(expiry) * np.exp(y), np.where(y < 0, -1, 1)
        lost = -normal_pdf(y / s + 0.5 * s) * ratios / np.abs(s) * (y[1] - y[0])
        for run in _runs((ratios < 0) | (s <= 0)):
            worst, size = strikes[run][np.argmax(lost[run])], np.abs(lost[run]).sum()
            found.append(HaganArbitrage("butterfly", expiry, worst, size, *strikes[run][[0, -1]]))
        before = hagan_smile(shapes[max(pillar - 1, 0)], y)[0]
        early, late = black_price(signs, 1.0, np.exp(y), np.maximum([before, s], 0.0))
        for run in _runs(early > late * (1 + 1e-9) + 1e-12):
            shortfalls = (early - late)[run]
            worst, ends = strikes[run][np.argmax(shortfalls)], strikes[run][[0, -1]]
            entry = HaganArbitrage("calendar", expiry, worst, shortfalls.max(), *ends)
            found.append(entry._replace(earlier=float(expiries[pillar - 1])))
    return found


def _runs(marked: BoolArray) -> list[slice]:
    ends = np.flatnonzero(np.diff(marked, prepend=False, append=False))
    return [slice(*pair) for pair in ends.reshape(-1, 2)]


def _valid(shape: FloatArray, y: FloatArray, floor: float = 0.0) -> BoolArray:
    """The run of points around the middle one that a distribution above `floor` can match.

    Beyond a positive density, that needs calls that fall, and puts that rise faster than their
    strike's excess over the floor.
    """
    s, slopes, ratios, _ = hagan_smile(shape, y)
    strikes, signs, safe = np.exp(y), np.where(y < 0, -1.0, 1.0), np.where(s > 0, s, 1.0)
    digitals = normal_cdf(-signs * (y / safe + 0.5 * safe))
    digitals -= signs * black_vega(1.0, strikes, safe) * safe * slopes / strikes
    elasticities = digitals * (strikes - floor) / (black_price(signs, 1.0, strikes, safe) + 1e-300)
    good = (s > 0) & (ratios > 0) & (elasticities > _LEAST_ELASTICITY - (y >= 0))
    return _around_the_middle(good)


def _around_the_middle(good: BoolArray) -> BoolArray:
    middle, run = good.size // 2, np.logical_and.accumulate
    return np.concatenate([run(good[:middle][::-1])[::-1], [True], run(good[middle + 1 :])])


def covers_the_core(shapes: FloatArray, edges: FloatArray) -> bool:
    """Whether the edges leave out little of what is valid near the money at each pillar."""
    for shape, pair in zip(shapes, edges, strict=True):
        core = _CORE * hagan_smile(shape, 0.0)[0, 0]
        if pair.min() < core:
            y = np.linspace(-core, core, 41) / 0.8
            if (pair < 0.8 * np.abs(y[_valid(shape, y)][[0, -1]]) - 1e-9).any():
                return False
    return True


def hagan_quotes(market: Market, expiries: FloatArray, shapes: FloatArray) -> Quotes:
    """Hagan's vols out to four standard deviations, where they are valid.

    Outside the core, a vol that is above a later pillar's in total variance is left out too. The
    strikes are rounded, so that a bump of the parameters leaves them in place.
    """
    columns, weights = [], []
    for pillar, (expiry, shape) in enumerate(zip(expiries.tolist(), shapes, strict=True)):
        std_dev, forward = hagan_smile(shape, 0.0)[0, 0], market.forward(expiry)
        floor = float(market.floor(expiry) / forward)
        y = _QUOTED * 2.0 ** (np.round(4 * np.log2(shape[LEVEL]) + 0.3) / 4)
        s, far = hagan_smile(shape, y)[0], np.abs(y) > _CORE * std_dev
        later = np.array([hagan_smile(other, y)[0] for other in shapes[pillar + 1 :]])
        below = (1.005 * s < later.reshape(-1, y.size)).all(axis=0)
        kept = _valid(shape, y, floor) & _around_the_middle(below | ~far)
        columns.append(np.array([np.full(y.size, expiry), forward * np.exp(y), s])[:, kept])
        weights.append(np.where(far, _WING_WEIGHT, 1.0)[kept])
    times, strikes, std_devs = np.hstack(columns)
    quotes = Quotes.from_vols(times, strikes, std_devs / np.sqrt(times))
    quotes.weights[:] = np.concatenate(weights)
    return quotes
