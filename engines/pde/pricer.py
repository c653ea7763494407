"""A book of contracts by finite differences, on every core."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution, VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Model
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.spread import MANY, spread
from engines.pde.europeans import solve_europeans
from engines.pde.jobs import Job, Plan, chain_strips, group_jobs, plan_contract
from engines.pde.lattice import build_lattices
from engines.pde.layout import lay_out
from engines.pde.settings import FdSettings
from engines.pde.solve import Solution, solve_contract
from engines.products.contract import Contract

# An extrapolation this large may not have converged: of the spot, and of a payout of 1.
_DOUBTFUL_OF_SPOT, _DOUBTFUL_RELATIVE = 3e-4, 3e-3
# A price this little below zero, as a share of either, is zero to within the grid's accuracy.
_NEGLIGIBLE = 2e-6
_FEW_SWEEPS = 16  # so few brief ones would lose more by sharing the GIL than threads gain


class Valuation(NamedTuple):
    price: float
    delta: float
    gamma: float
    theta: float
    notes: tuple[str, ...] = ()


class _Solved(NamedTuple):
    solutions: FloatArray  # a `Solution` in each row
    notes: tuple[str, ...]


def price_contracts(
    model: Model, market: Market, contracts: Sequence[Contract], settings: FdSettings | None = None
) -> list[Valuation | VolsheetError]:
    """One result per contract, in order. A contract that fails does so alone."""
    settings = settings or FdSettings()
    plans: list[Plan | VolsheetError] = []
    for contract in contracts:
        try:
            plans.append(plan_contract(model, market, contract))
        except VolsheetError as error:
            plans.append(error)
    jobs = group_jobs(plans)
    if not (settings.has_own_grid or settings.scheme):
        jobs = chain_strips(jobs)
    run = functools.partial(_run, settings=settings)
    if len(jobs) <= _FEW_SWEEPS and all(job.is_brief for job in jobs):
        results = [run(job) for job in jobs]
    else:
        results = spread(run, jobs, "solves", large=len(contracts) >= MANY)
    totals = np.zeros((len(plans), len(Solution._fields)))
    notes: list[tuple[str, ...]] = [()] * len(plans)
    for job, result in zip(jobs, results, strict=True):
        rows, weights = zip(*job.owners, strict=True)
        if isinstance(result, VolsheetError):
            for row in rows:
                plans[row] = result
            continue
        np.add.at(totals, list(rows), floats(weights)[:, None] * result.solutions)
        for row in rows if result.notes else ():
            notes[row] += result.notes
    return [
        plan if isinstance(plan, VolsheetError) else _valuation(contracts[k], plan, total, notes[k])
        for k, (plan, total) in enumerate(zip(plans, totals.tolist(), strict=True))
    ]


def _run(job: Job, settings: FdSettings) -> _Solved | VolsheetError:
    try:
        layout = lay_out(job.dynamics, job.contracts[-1], {one.expiry for one in job.contracts})
        lattices = build_lattices(job.dynamics, layout, settings)
    except VolsheetError as error:
        return error
    if len(job.contracts) == 1:
        return _Solved(floats([solve_contract(lattices)]), layout.notes)
    return _Solved(solve_europeans(lattices, job.contracts, settings.greeks), layout.notes)


def _valuation(
    contract: Contract, plan: Plan, total: list[float], notes: tuple[str, ...]
) -> Valuation | VolsheetError:
    """Adds the portfolio's cash to the `total` of its solutions, and says what is doubtful."""
    market, portfolio, payoff = plan.dynamics.market, plan.portfolio, contract.payoff
    price, delta, gamma, theta, correction = total
    if portfolio.cash:
        cash = portfolio.cash * float(market.discount(contract.expiry))
        price, theta = price + cash, theta + market.rates.short_rate * cash
    price += portfolio.cash_now
    if not math.isfinite(price + delta + gamma + theta):
        return NoSolution(
            "the solve did not stay finite. Check the vols and the model, or the grid."
        )
    notes = plan.dynamics.notes + notes
    doubtful = _DOUBTFUL_RELATIVE if payoff.is_relative else _DOUBTFUL_OF_SPOT * market.spot
    if abs(correction) > doubtful:
        notes += (f"the two grids differ by {3 * abs(correction):.2g}; check with accuracy=fine",)
    if price < 0 and not payoff.can_be_negative:
        if price > -_NEGLIGIBLE * (1.0 if payoff.is_relative else market.spot):
            price = 0.0
        else:
            notes += ("the price is negative, so this grid is too coarse for it",)
    return Valuation(price, delta, gamma, theta, notes)
