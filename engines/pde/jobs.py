"""From contracts to solves. Europeans share theirs."""

from collections.abc import Sequence
from typing import NamedTuple

from engines.errors import VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Dynamics, Model, contract_dynamics
from engines.pde.replication import Portfolio, replicate
from engines.products.contract import Contract
from engines.products.payoffs import Digital, Vanilla

_EUROPEANS_PER_SWEEP = 500
_STRIP = 5  # Europeans of one expiry
# Of an expiry to the one before. After a longer gap the steps would have to be graded again.
_LONGEST_LINK = 6.0


class Job(NamedTuple):
    """One contract, or Europeans that share a sweep. `owners` are their rows and weights."""

    dynamics: Dynamics
    contracts: list[Contract]
    owners: list[tuple[int, float]]

    @property
    def is_brief(self) -> bool:
        return self.dynamics.variance is None and is_european(self.contracts[0])


class Plan(NamedTuple):
    portfolio: Portfolio
    dynamics: Dynamics


def plan_contract(model: Model, market: Market, contract: Contract) -> Plan:
    dynamics = contract_dynamics(model, market, contract)
    return Plan(replicate(contract, dynamics), dynamics)


def is_european(contract: Contract) -> bool:
    return (
        type(contract.payoff) in (Vanilla, Digital)
        and contract.barrier is None
        and not contract.has_early_exercise
    )


def group_jobs(plans: Sequence[Plan | VolsheetError]) -> list[Job]:
    jobs: list[Job] = []
    shared: dict[tuple[int, float], Job] = {}
    for row, plan in enumerate(plans):
        if isinstance(plan, VolsheetError):
            continue
        for weight, part in plan.portfolio.parts:
            key = (id(plan.dynamics.table.values), part.expiry) if is_european(part) else None
            job = shared.get(key) if key else None
            if job is None or len(job.contracts) == _EUROPEANS_PER_SWEEP:
                job = Job(plan.dynamics, [], [])
                jobs.append(job)
                if key:
                    shared[key] = job
            job.contracts.append(part)
            job.owners.append((row, weight))
    return jobs


def chain_strips(jobs: Sequence[Job]) -> list[Job]:
    """Strips of Europeans on one local vol join in one sweep, which passes each expiry in turn.

    It is the one way in which a trade's grid depends on its neighbours.
    """
    chained: list[Job] = []
    last: dict[int, Job] = {}
    for job in sorted(jobs, key=lambda job: job.contracts[0].expiry):
        if len(job.contracts) < _STRIP or job.dynamics.variance or job.dynamics.has_constant_vol:
            chained.append(job)
            continue
        key = id(job.dynamics.table.values)
        chain, expiry = last.get(key), job.contracts[0].expiry
        if chain is None or not 1.0 < expiry / chain.contracts[-1].expiry <= _LONGEST_LINK:
            chain = last[key] = Job(job.dynamics, [], [])
            chained.append(chain)
        chain.contracts.extend(job.contracts)
        chain.owners.extend(job.owners)
    return chained
