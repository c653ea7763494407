"""Discount factors and forwards from put-call parity: C - P = D (F - K)."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray, floats

_OUTLIER = 4.685  # Tukey's biweight, in units of the scatter
_LEAST_SCATTER = 0.15  # of the half spread: mids that line up exactly still prove no more
_RATE_DRIFT = 0.005  # by how much rates may differ when the expiry grows by a factor of e
_LARGEST_RATE = 0.6


class Parity(NamedTuple):
    """The strikes of one expiry at which both a call and a put are quoted."""

    expiry: float
    strikes: FloatArray
    differences: FloatArray  # call less put
    errors: FloatArray  # positive: the half spreads


def implied_curves(
    parities: Sequence[Parity],
    prior_rates: FloatArray,
    prior_error: float,
    model_errors: FloatArray | float = 0.0,
) -> tuple[FloatArray, FloatArray]:
    """The discount factor and the forward of each expiry.

    A few days' discounting is lost in the spreads. So each rate is a mean over all expiries and
    the prior, weighted by precision and nearness: one that is well measured stays as it is.
    `model_errors` are errors of D that the scatter of the quotes does not show.
    """
    times = floats([parity.expiry for parity in parities])
    lines = [_robust_line(parity) for parity in parities]
    slopes, slope_errors = floats([line[:2] for line in lines]).T
    is_sane = (slopes > 0) & (
        np.abs(np.log(np.maximum(slopes, 1e-9))) < _LARGEST_RATE * times + 0.01
    )
    slopes = np.where(is_sane, slopes, 1.0)
    rates = -np.log(slopes) / times
    rate_errors = np.where(is_sane, np.hypot(slope_errors, model_errors) / (slopes * times), np.inf)
    distances = np.abs(np.log(times[:, None] / times))
    weights = 1 / (rate_errors**2 + (_RATE_DRIFT * (distances + 0.3 * (distances > 0))) ** 2)
    prior = prior_error**-2
    rates = (weights @ rates + prior * prior_rates) / (weights.sum(axis=1) + prior)
    discounts = np.exp(-rates * times)
    forwards = [
        np.average(parity.strikes + parity.differences / discount, weights=line[2])
        for parity, discount, line in zip(parities, discounts, lines, strict=True)
    ]
    return discounts, floats(forwards)


def _robust_line(parity: Parity) -> tuple[float, float, FloatArray]:
    """D, its standard error, and the weights of the strikes, which are 0 for stale quotes."""
    _, strikes, differences, errors = parity
    if strikes.size < 2:
        return 1.0, np.inf, errors**-2
    # The mid of a wide quote is often off to one side, so only the tight ones make the start.
    tight = np.argsort(errors, kind="stable")[:41]
    tight = tight[errors[tight] <= 4 * errors[tight[:5]].max()]
    slope = _repeated_median_slope(strikes[tight], differences[tight])
    residuals = differences - slope * strikes
    residuals -= np.median(residuals[tight])
    for _ in range(6):
        sizes = np.abs(residuals) / errors
        scatter = max(1.4826 * np.median(sizes), _LEAST_SCATTER)
        weights = (np.maximum(1 - (sizes / (_OUTLIER * max(scatter, 0.5))) ** 2, 0) / errors) ** 2
        xs = strikes - weights @ strikes / weights.sum()
        ys = differences - weights @ differences / weights.sum()
        if (weights > 0).sum() < 2:
            return 1.0, np.inf, weights
        leverage = weights @ xs**2
        slope = weights @ (xs * ys) / leverage
        residuals = ys - slope * xs
    scatter = max(scatter, 2 / strikes.size)  # few strikes say little about their own scatter
    return -slope, scatter / np.sqrt(leverage), weights


def _repeated_median_slope(xs: FloatArray, ys: FloatArray) -> float:
    """Siegel's estimate, for which up to half of the points may be wrong."""
    others = ~np.eye(xs.size, dtype=bool)
    slopes = (ys[:, None] - ys)[others] / (xs[:, None] - xs)[others]
    return float(np.median(np.median(slopes.reshape(xs.size, -1), axis=1)))
