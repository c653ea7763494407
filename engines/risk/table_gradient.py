"""The gradient of a book's finite-difference value in the table that it is priced on."""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engines.market.market import Market
from engines.models.dynamics import Dynamics, Model
from engines.numerics.arrays import FloatArray
from engines.numerics.threads import map_threads
from engines.pde.jobs import Job, group_jobs, plan_contract
from engines.pde.lattice import build_lattices
from engines.pde.layout import lay_out
from engines.pde.settings import FdSettings
from engines.pde.solve import solve_contract
from engines.products.contract import Contract
from engines.products.payoffs import Basket

Book = Sequence[tuple[float, Contract]]  # notionals and contracts

# Each batch of jobs sums into its own array. Their number is fixed, so that the sum does not
# depend on the number of threads.
_BATCHES = 16


def table_gradients(
    model: Model, market: Market, book: Book, settings: FdSettings
) -> list[tuple[Dynamics, float, FloatArray]]:
    """For each table that the book uses: its dynamics, an expiry that is priced on it, and
    d(value) / d(table.values)."""
    by_table: dict[int, list[Job]] = {}
    plans = [plan_contract(model, market, contract) for _, contract in book]
    for job in group_jobs(plans):
        by_table.setdefault(id(job.dynamics.table.values), []).append(job)

    def run(batch: list[Job]) -> FloatArray:
        gradient = np.zeros_like(batch[0].dynamics.table.values)
        for job in batch:
            amounts = [weight * book[row][0] for row, weight in job.owners]
            _add_job(job, amounts, settings, gradient)
        return gradient

    results = []
    for jobs in by_table.values():
        batches = [jobs[k::_BATCHES] for k in range(min(_BATCHES, len(jobs)))]
        expiry = max(book[row][1].expiry for job in jobs for row, _ in job.owners)
        results.append((jobs[0].dynamics, expiry, np.sum(map_threads(run, batches), axis=0)))
    return results


def _add_job(job: Job, amounts: list[float], settings: FdSettings, gradient: FloatArray) -> None:
    """Europeans of one expiry are swept together, as one payoff."""
    layout = lay_out(job.dynamics, job.contracts[0])
    amount = amounts[0]
    if len(amounts) > 1:
        basket = Basket(tuple(zip(amounts, (one.payoff for one in job.contracts), strict=True)))
        layout, amount = layout._replace(contract=replace(layout.contract, payoff=basket)), 1.0
    solve_contract(build_lattices(job.dynamics, layout, settings), gradient, amount)
