"""Heston's European prices by Lewis's Fourier inversion, undiscounted.

On a forward of 1, at log-strike k, the integral

    (1 / π) Re ∫ exp(ψ(ξ) + (1 - ξ) k) / (ξ (ξ - 1)) du,    ξ = a + i u,  u > 0,

is the call for a > 1, the call less 1 for 0 < a < 1, and the put for a < 0. All strikes of an
expiry share the line a = 1/2. A strike whose price would cancel there gets a line of its own.
A derivative of the price is the same integral with one more factor.
"""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError
from engines.models.heston_contours import (
    DAMPING,
    HEIGHT,
    MOST_PANELS,
    cut_panels,
    fill_gradients,
    move_to_saddles,
)
from engines.models.heston_riccati import HestonTerms, heston_terms
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.filon import HALF_WIDTH, MIDDLE, NODES, ORDER, fourier_integrals

_FULL_PRECISION = 1e-14
# A price under this many tolerances has too few digits on the shared line.
_LEAST_PRICE = 1e4
_CONTOURS_AT_ONCE = 200

# From the contours of the panels and ξ at their nodes, to factors: (panels, factors, nodes).
Factors = Callable[[FloatArray, np.ndarray], np.ndarray]


class Strips(NamedTuple):
    """Options, grouped by the period of their return."""

    periods: FloatArray  # (strips, 2): start and expiry
    owners: IntArray  # each option's strip
    log_strikes: FloatArray

    @classmethod
    def of(cls, log_strikes: ArrayLike, expiries: ArrayLike, starts: ArrayLike = 0.0) -> "Strips":
        logs, times = np.broadcast_arrays(
            floats(log_strikes), floats(starts) + 1j * floats(expiries)
        )
        periods, owners = np.unique(times.ravel(), return_inverse=True)
        return cls(np.column_stack([periods.real, periods.imag]), owners, logs.flatten())


class OtmValues(NamedTuple):
    """Out-of-the-money prices and their derivatives are `values * exp(log_scales)`."""

    log_scales: FloatArray  # (options,)
    values: FloatArray  # (options, 1 + factors), without the poles' share of the derivatives
    on_shared_line: np.ndarray


def checked_terms(variance: VarianceProcess) -> HestonTerms:
    if variance.driver != "heston":
        raise InputError(
            f"model: the {variance.driver} driver has no closed form. Use PRICE_FD or PRICE_MC."
        )
    return heston_terms(variance)


def cumulant_gradient(model: HestonTerms, count: int) -> Factors:
    """The factors that give the derivatives in v0 alone (`count` 1), or in every parameter."""

    def factors(lines: FloatArray, xi: np.ndarray) -> np.ndarray:
        gradients = np.empty((len(xi), count, ORDER), np.complex128)
        fill_gradients(model, lines, floats(xi.imag), gradients)
        return gradients

    return factors


def otm_values(
    model: HestonTerms,
    strips: Strips,
    factors: Factors | None = None,
    tolerance: float = _FULL_PRECISION,
    tiny_prices: bool = True,
) -> OtmValues:
    """Without `tiny_prices`, prices are good to `tolerance` only, and may be a hair negative."""
    logs = strips.log_strikes
    contours = np.hstack([strips.periods, np.full((len(strips.periods), 2), 0.5)])
    log_scales, values = _integrate(model, contours, strips.owners, logs, factors, tolerance)
    values *= np.exp(log_scales - 0.5 * logs)[:, None]
    values[:, 0] += np.exp(-0.5 * np.abs(logs))
    log_scales = 0.5 * logs
    tiny = (values[:, 0] < _LEAST_PRICE * tolerance) & tiny_prices
    if tiny.any():
        own = contours[strips.owners[tiny]]
        move_to_saddles(model, logs[tiny], own)
        scales, precise = _integrate(model, own, np.arange(len(own)), logs[tiny], factors, 1e-9)
        # Beyond the reach of the spot, as with rho = ±1, there is no saddle and no price.
        found = precise[:, 0] > 0
        log_scales[tiny] = np.where(found, scales, -np.inf)
        values[tiny] = np.where(found[:, None], precise, 1.0)
    return OtmValues(log_scales, values, ~tiny)


def _integrate(
    model: HestonTerms,
    contours: FloatArray,
    owners: IntArray,
    logs: FloatArray,
    factors: Factors | None,
    tolerance: float,
) -> tuple[FloatArray, FloatArray]:
    """The integrals, as the logarithms of their scales and what multiplies those."""
    order, parts = np.argsort(owners, kind="stable"), []
    for first in range(0, len(contours), _CONTOURS_AT_ONCE):
        block = contours[first : first + _CONTOURS_AT_ONCE]
        panels, values, ends = _sample(model, block, factors, tolerance)
        rows = order[slice(*np.searchsorted(owners[order], [first, first + len(block)]))]
        spans = np.column_stack([ends[:-1], ends[1:]])[owners[rows] - first]
        parts.append(fourier_integrals(panels, values, spans, logs[rows]))
    integrals = np.empty((logs.size, parts[0].shape[1]))
    integrals[order] = np.vstack(parts) / np.pi
    heights = contours[owners, HEIGHT]
    integrals[np.isnan(heights)] = np.nan
    return heights + (1 - contours[owners, DAMPING]) * logs, integrals


def _sample(
    model: HestonTerms, contours: FloatArray, factors: Factors | None, tolerance: float
) -> tuple[FloatArray, np.ndarray, IntArray]:
    room = len(contours) * MOST_PANELS
    panels, values = np.empty((room, 3)), np.empty((room, ORDER), np.complex128)
    ends = np.zeros(len(contours) + 1, np.int64)
    cut_panels(model, contours, tolerance, panels, values, ends[1:])
    panels, values = panels[: ends[-1]], values[: ends[-1], None]
    if factors is not None:
        lines = np.repeat(contours, np.diff(ends), axis=0)
        u = panels[:, MIDDLE, None] + panels[:, HALF_WIDTH, None] * NODES
        values = np.hstack([values, values * factors(lines, lines[:, DAMPING, None] + 1j * u)])
    return panels, values, ends
