"""Vanillas, digitals and forward starts under Heston's model, with exact Greeks."""

import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution, VolsheetError
from engines.market.market import Market
from engines.models.closed_forms import ClosedForm, carry_theta, no_closed_form, settle
from engines.models.heston_contours import START
from engines.models.heston_fourier import (
    Factors,
    Strips,
    checked_terms,
    cumulant_gradient,
    otm_values,
)
from engines.models.heston_riccati import HestonTerms
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray, floats
from engines.products.contract import Contract
from engines.products.payoffs import Cash, Digital, ForwardStart, Vanilla


class _Option(NamedTuple):
    """It is worth `size` times an option on a forward of 1."""

    sign: float
    log_strike: float
    start: float
    expiry: float
    size: float


def heston_closed_forms(
    market: Market, variance: VarianceProcess, contracts: Sequence[Contract]
) -> list[ClosedForm | VolsheetError]:
    model = checked_terms(variance)
    results: dict[int, ClosedForm | VolsheetError] = {}
    books: dict[bool, dict[int, _Option]] = {False: {}, True: {}}
    for row, contract in enumerate(contracts):
        try:
            left = settle(market, contract)
            if left.barrier is not None:
                raise no_closed_form("a barrier or a touch under Heston's model")
            if isinstance(left.payoff, Cash):
                price = left.payoff.amount * float(market.discount(left.expiry))
                theta = carry_theta(market, price, 0.0) if left.expiry else 0.0
                results[row] = ClosedForm(price, 0.0, 0.0, theta)
            else:
                books[isinstance(left.payoff, Digital)][row] = _option(market, left)
        except VolsheetError as error:
            results[row] = error
    for digital, book in books.items():
        options = list(book.values())
        figures = _figures(model, floats(options), digital).tolist() if options else []
        for row, values in zip(book, figures, strict=True):
            results[row] = _closed_form(market, variance.v0, values)
    return [results[row] for row in range(len(contracts))]


def _option(market: Market, contract: Contract) -> _Option:
    payoff, expiry = contract.payoff, contract.expiry
    forward, discount = float(market.forward(expiry)), float(market.discount(expiry))
    if isinstance(payoff, Vanilla | Digital):
        size = forward if isinstance(payoff, Vanilla) else payoff.sign * forward / payoff.strike
        return _Option(payoff.sign, math.log(payoff.strike / forward), 0.0, expiry, discount * size)
    if isinstance(payoff, ForwardStart):
        start = payoff.start_time
        log_strike = math.log(payoff.moneyness * float(market.forward(start)) / forward)
        return _Option(payoff.sign, log_strike, start, expiry, discount * forward)
    raise no_closed_form("a path-dependent payoff under Heston's model", "PRICE_MC")


def _greek_factors(model: HestonTerms, digital: bool) -> Factors:
    """The price, S d/dS, S² d²/dS², the generator of the diffusion, and d/dv0.

    The strike's derivative, which makes a digital, brings down ξ - 1.
    """
    _, kappa, theta, sigma, rho = model.periods[0]
    by_variance = cumulant_gradient(model, 1)

    def factors(lines: FloatArray, xi: np.ndarray) -> np.ndarray:
        slope = by_variance(lines, xi)[:, 0]
        power = np.where(lines[:, START, None] > 0, 1.0, xi)  # of today's spot
        bend = power * (power - 1)
        drift = 0.5 * (bend + (sigma * slope) ** 2) - (kappa - rho * sigma * power) * slope
        generator = model.v0 * drift + kappa * theta * slope
        greeks = np.stack([np.ones_like(xi), power, bend, generator, slope], axis=1)
        return greeks * (xi - 1)[:, None] if digital else greeks

    return factors


def _figures(model: HestonTerms, options: FloatArray, digital: bool) -> FloatArray:
    sign, logs, starts, expiries, sizes = options.T
    result = otm_values(model, Strips.of(logs, expiries, starts), _greek_factors(model, digital))
    figures = result.values[:, 1:] * np.exp(result.log_scales)[:, None]
    # Each pole between the line of integration and the option's own side adds its residue.
    line = np.where(result.on_shared_line, 0, np.where(logs > 0, 1, -1))
    at_one = (line < 1) * 1.0 - (sign < 0)
    at_zero = ((sign < 0) * 1.0 - (line < 0)) * np.exp(logs)
    if digital:
        figures[:, 0] -= at_zero
    else:
        figures[:, 0] += at_one + at_zero
        figures[:, 1] += at_one + at_zero * (starts > 0)
    return figures * sizes[:, None]


def _closed_form(market: Market, v0: float, figures: list[float]) -> ClosedForm | VolsheetError:
    price, first, second, generator, by_v0 = figures
    if not (math.isfinite(sum(figures)) and price >= 0):
        return NoSolution("Heston's Fourier integral does not converge here. Use PRICE_FD.")
    delta = first / market.spot
    theta = carry_theta(market, price, delta) - generator
    vega = 2 * math.sqrt(v0) * by_v0
    return ClosedForm(price, delta, second / market.spot**2, theta, vega)
