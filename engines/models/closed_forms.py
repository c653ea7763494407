"""What the closed forms of every model share."""

from dataclasses import replace
from typing import NamedTuple

from engines.errors import InputError
from engines.market.market import Market
from engines.products.contract import Contract
from engines.products.payoffs import Cash


class ClosedForm(NamedTuple):
    """Greeks hold today's fixings, such as a running extreme, where they are."""

    price: float
    delta: float
    gamma: float
    theta: float
    vega: float = 0.0  # per unit of Black's vol, or of the root of v0
    notes: tuple[str, ...] = ()


def no_closed_form(what: str, cure: str = "PRICE_FD") -> InputError:
    return InputError(f"there is no closed form for {what}. Use {cure}.")


def settle(market: Market, contract: Contract) -> Contract:
    """What is left of a contract whose barrier is hit today. Cash due now has an expiry of 0.

    It refuses what has no closed form in any model.
    """
    barrier = contract.barrier
    if barrier is not None and barrier.is_hit_today(market.spot):
        rebate = Contract(0.0 if barrier.rebate_at_hit else contract.expiry, Cash(barrier.rebate))
        contract = replace(contract, barrier=None) if barrier.knock_in else rebate
    if contract.has_early_exercise:
        raise no_closed_form("early exercise")
    certain = isinstance(contract.payoff, Cash) and contract.barrier is None
    if market.has_cash_dividends and not certain:
        dividends = market.dividends
        if dividends.cash[: dividends.count_paid(contract.expiry)].any():
            raise no_closed_form("a spot that drops by cash dividends", "PRICE_FD or PRICE_MC")
    return contract


def carry_theta(market: Market, price: float, delta: float) -> float:
    """The part of theta that the pricing equation owes to rates, and not to diffusion."""
    rate = market.rates.short_rate
    return rate * price - (rate - market.yields.short_rate) * market.spot * delta
