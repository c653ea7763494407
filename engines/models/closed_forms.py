"""What the closed forms of every model share."""

from typing import NamedTuple

from engines.errors import InputError
from engines.market.market import Market
from engines.products.contract import Contract
from engines.products.settlement import known_amount, remaining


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
    """`remaining`, but it refuses what has no closed form in any model."""
    contract = remaining(contract, market.spot)
    if contract.has_early_exercise:
        raise no_closed_form("early exercise")
    if market.has_cash_dividends and known_amount(contract) is None:
        dividends = market.dividends
        if dividends.cash[: dividends.count_paid(contract.expiry)].any():
            raise no_closed_form("a spot that drops by cash dividends", "PRICE_FD or PRICE_MC")
    return contract


def carry_theta(market: Market, price: float, delta: float) -> float:
    """The part of theta that the pricing equation owes to rates, and not to diffusion."""
    rate = market.rates.short_rate
    return rate * price - (rate - market.yields.short_rate) * market.spot * delta
