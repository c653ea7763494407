"""What today's spot already decides."""

from dataclasses import replace

from engines.products.contract import Contract
from engines.products.payoffs import Cash


def remaining(contract: Contract, spot: float) -> Contract:
    """What is left if the barrier is hit today. Cash that is due now has an expiry of 0."""
    barrier = contract.barrier
    if barrier is None or not barrier.is_hit_today(spot):
        return contract
    if barrier.knock_in:
        return replace(contract, barrier=None)
    return Contract(0.0 if barrier.rebate_at_hit else contract.expiry, Cash(barrier.rebate))


def known_amount(contract: Contract) -> float | None:
    """What it pays, if that is certain."""
    payoff = contract.payoff
    return payoff.amount if contract.barrier is None and type(payoff) is Cash else None
