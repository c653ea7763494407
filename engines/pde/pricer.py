"""A book of contracts by finite differences, on every core."""

import functools
import math
from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution, VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Dynamics, Model
from engines.numerics.spread import MANY, spread
from engines.pde.lattice import build_lattices
from engines.pde.layout import lay_out
from engines.pde.replication import Portfolio, replicate
from engines.pde.settings import FdSettings
from engines.pde.solve import Solution, solve_contract, solve_europeans
from engines.products.contract import Contract
from engines.products.payoffs import Cash, Cliquet, Digital, Vanilla

# As a share of the payout or the spot: an extrapolation this large may not have converged.
_DOUBTFUL_CORRECTION = 3e-4
# A price this little below zero is zero, to within the grid's accuracy.
_NEGLIGIBLE = 2e-6
_EUROPEANS_PER_SWEEP = 500


class Valuation(NamedTuple):
    price: float
    delta: float
    gamma: float
    theta: float
    notes: tuple[str, ...] = ()


class Job(NamedTuple):
    """One contract, or Europeans that share a sweep. `owners` are their rows and weights."""

    dynamics: Dynamics
    contracts: list[Contract]
    owners: list[tuple[int, float]]


class Plan(NamedTuple):
    portfolio: Portfolio
    dynamics: Dynamics


def plan_contract(model: Model, market: Market, contract: Contract) -> Plan:
    kinks = contract.payoff.kinks
    forward = kinks[0] if kinks else float(market.forward(contract.expiry))
    dynamics = model.dynamics(contract.reference_strike(forward), contract.expiry)
    return Plan(replicate(contract, dynamics), dynamics)


def is_european(contract: Contract) -> bool:
    return (
        type(contract.payoff) in (Vanilla, Digital)
        and contract.barrier is None
        and not contract.has_early_exercise
    )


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
    totals, doubts = np.zeros((len(plans), 4)), [0.0] * len(plans)
    notes: dict[int, tuple[str, ...]] = {}
    run = functools.partial(_run, settings=settings)
    results = spread(run, jobs, "solves", large=len(contracts) >= MANY)
    for job, result in zip(jobs, results, strict=True):
        for k, (row, weight) in enumerate(job.owners):
            if isinstance(result, VolsheetError):
                plans[row] = result
                continue
            totals[row] += weight * result[0][k].figures
            doubts[row] += weight * result[0][k].correction
            if result[1]:
                notes[row] = result[1]
    return [
        plan
        if isinstance(plan, VolsheetError)
        else _valuation(contract, plan, total, doubt, notes.get(row, ()))
        for row, (contract, plan, total, doubt) in enumerate(
            zip(contracts, plans, totals.tolist(), doubts, strict=True)
        )
    ]


def group_jobs(plans: Sequence[Plan | VolsheetError]) -> list[Job]:
    jobs: list[Job] = []
    shared: dict[tuple[int, float], Job] = {}
    for row, plan in enumerate(plans):
        if isinstance(plan, VolsheetError):
            continue
        for weight, part in plan.portfolio.parts:
            key = id(plan.dynamics.table.values), part.expiry
            job = shared.get(key) if is_european(part) else None
            if job is None or len(job.contracts) == _EUROPEANS_PER_SWEEP:
                job = Job(plan.dynamics, [], [])
                jobs.append(job)
                if is_european(part):
                    shared[key] = job
            job.contracts.append(part)
            job.owners.append((row, weight))
    return jobs


def _run(job: Job, settings: FdSettings) -> tuple[list[Solution], tuple[str, ...]] | VolsheetError:
    try:
        layout = lay_out(job.dynamics, job.contracts[0])
        lattices = build_lattices(job.dynamics, layout, settings)
    except VolsheetError as error:
        return error
    if len(job.contracts) > (3 if settings.greeks else 1):
        payoffs = [c.payoff for c in job.contracts if isinstance(c.payoff, Vanilla | Digital)]
        return solve_europeans(lattices, payoffs, settings.greeks), layout.notes
    solutions = [
        solve_contract([lattice._replace(contract=contract) for lattice in lattices])
        for contract in (job.contracts if len(job.contracts) > 1 else [layout.contract])
    ]
    return solutions, layout.notes


def _valuation(
    contract: Contract, plan: Plan, figures: list[float], doubt: float, notes: tuple[str, ...]
) -> Valuation | VolsheetError:
    market, portfolio = plan.dynamics.market, plan.portfolio
    price, delta, gamma, theta = figures
    if portfolio.cash:
        cash = portfolio.cash * float(market.discount(contract.expiry))
        price, theta = price + cash, theta + market.rates.short_rate * cash
    price += portfolio.cash_now
    if not math.isfinite(price + delta + gamma + theta):
        return NoSolution(
            "the solve did not stay finite. Check the vols and the model, or the grid."
        )
    size = 1.0 if isinstance(contract.payoff, Cash | Digital | Cliquet) else market.spot
    notes = (*plan.dynamics.notes, *notes)
    if abs(doubt) > _DOUBTFUL_CORRECTION * size * (10 if size == 1 else 1):
        notes += (f"the two grids differ by {3 * abs(doubt):.2g}; check with accuracy=fine",)
    if price < 0 and not isinstance(contract.payoff, Cliquet):
        if price > -_NEGLIGIBLE * size:
            price = 0.0
        else:
            notes += ("the price is negative, so this grid is too coarse for it",)
    return Valuation(price, delta, gamma, theta, notes)
