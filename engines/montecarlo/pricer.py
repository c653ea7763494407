"""A book of contracts by simulation.

Contracts with the same model and dates share their paths. Each gets the numbers that it would
get alone, since its steps and draws depend on nothing else.
"""

import math
from collections.abc import Callable, Sequence
from dataclasses import dataclass, field, replace
from typing import NamedTuple

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Dynamics, Model
from engines.montecarlo.estimator import Sample, sample
from engines.montecarlo.settings import MAX_BOOK_WORK, MAX_TRADE_WORK, McSettings
from engines.montecarlo.simulation import Simulation
from engines.montecarlo.step_rule import (
    CONSTANT_VOL_STEPS,
    GRADING,
    first_steps,
    has_constant_vol,
    is_first_order,
    proven_gap,
)
from engines.montecarlo.timeline import Timeline, event_times, is_watched
from engines.numerics.arrays import FloatArray
from engines.numerics.threads import map_threads, thread_count
from engines.products.contract import Contract

_CONTRACTS_PER_RUN = 256
_REFINEMENTS = 3
_MOST_REFINED_STEPS = 2048
# The bias that is left, as a share of the gap between two levels: without and with extrapolation.
_PLAIN_BIAS, _EXTRAPOLATED_BIAS = 0.6, 0.125
_FEW_PATHS = 100
_CHECK_WORK = 2**19  # the least path steps spent on checking a user's steps

# From the times of a simulation to dynamics that were fitted for those very steps.
Refit = Callable[[FloatArray], Dynamics]


class Estimate(NamedTuple):
    price: float
    stderr: float
    notes: tuple[str, ...] = ()


@dataclass
class _Group:
    dynamics: Dynamics
    events: FloatArray
    rows: list[int] = field(default_factory=list)
    contracts: list[Contract] = field(default_factory=list)

    def run(
        self, timelines: Sequence[Timeline], settings: McSettings, contracts: Sequence[Contract] = ()
    ) -> list[Sample]:
        if settings.paths * timelines[0].steps > MAX_TRADE_WORK:
            raise InputError(_too_much(f"{timelines[0].steps:,} steps", settings, MAX_TRADE_WORK))
        extremes = self.contracts[0].payoff.extreme != 0
        simulation = Simulation(self.dynamics, timelines, settings, extremes)
        return sample(simulation, contracts or self.contracts, settings.paths, settings.controls)


def check_work(settings: McSettings, trades: int) -> None:
    """Refuse an absurd request before anything is calibrated."""
    steps = settings.time_steps or 1
    if settings.paths * steps > MAX_TRADE_WORK:
        raise InputError(_too_much(f"time_steps={steps:,}", settings, MAX_TRADE_WORK))
    if settings.paths * (settings.time_steps or 100) * trades > MAX_BOOK_WORK:
        raise InputError(_too_much(f"the steps of {trades:,} trades", settings, MAX_BOOK_WORK))


def _too_much(steps: str, settings: McSettings, limit: int) -> str:
    return (
        f"options: paths={settings.paths:,} times {steps} is past the limit of {limit:.0e} path"
        " steps. Lower paths or time_steps."
    )


def simulate_contracts(
    model: Model,
    market: Market,
    contracts: Sequence[Contract],
    settings: McSettings | None = None,
    refit: Refit | None = None,
) -> list[Estimate | VolsheetError]:
    """One result per contract, in order. A contract that fails does so alone."""
    settings = settings or McSettings()
    check_work(settings, len(contracts))
    results: dict[int, Estimate | VolsheetError] = {}
    groups: dict[object, list[_Group]] = {}
    knocked_in = set()
    for row, contract in enumerate(contracts):
        try:
            if contract.barrier is not None and contract.barrier.is_hit_today(market.spot):
                if not contract.barrier.knock_in:
                    results[row] = _rebate(contract, market)
                    continue
                contract = replace(contract, barrier=None)
                knocked_in.add(row)
            _join(groups, model, market, row, contract)
        except VolsheetError as error:
            results[row] = error

    def price(group: _Group) -> Sequence[Estimate | VolsheetError]:
        try:
            return _price_group(group, settings, refit)
        except VolsheetError as error:
            return [error] * len(group.rows)

    work = [group for parts in groups.values() for group in parts]
    # Many groups keep every thread busy; a few spread their batches over the threads instead.
    priced = map_threads(price, work) if len(work) > 4 * thread_count() else map(price, work)
    for group, estimates in zip(work, priced, strict=True):
        results.update(zip(group.rows, estimates, strict=True))
    for row in knocked_in:
        if isinstance(result := results[row], Estimate):
            results[row] = result._replace(notes=("already knocked in", *result.notes))
    return [results[row] for row in range(len(contracts))]


def _rebate(contract: Contract, market: Market) -> Estimate:
    assert contract.barrier is not None
    discount = market.discount(0.0 if contract.barrier.rebate_at_hit else contract.expiry)
    return Estimate(contract.barrier.rebate * float(discount), 0.0, ("the barrier is already hit",))


def _join(
    groups: dict[object, list[_Group]], model: Model, market: Market, row: int, contract: Contract
) -> None:
    if contract.has_early_exercise:
        raise InputError("PRICE_MC does not price early exercise. Use PRICE_FD.")
    strike = contract.reference_strike(float(market.forward(contract.expiry)))
    dynamics = model.dynamics(strike, contract.expiry)
    events = event_times(contract, dynamics)
    # For one expiry a model's tables differ only under Black, where any entry tells them apart.
    key = dynamics.table.values[0, 0], events.tobytes(), is_watched(contract)
    parts = groups.setdefault((*key, contract.payoff.extreme != 0), [])
    if not parts or len(parts[-1].rows) == _CONTRACTS_PER_RUN:
        parts.append(_Group(dynamics, events))
    parts[-1].rows.append(row)
    parts[-1].contracts.append(contract)


def _price_group(
    group: _Group, settings: McSettings, refit: Refit | None
) -> list[Estimate | VolsheetError]:
    expiry, watched = float(group.events[-1]), is_watched(group.contracts[0])
    if refit is not None:
        steps = settings.time_steps or max(4, math.ceil(expiry * (4 if expiry <= 10 else 2)))
        timeline = Timeline.through(group.events, steps)
        group.dynamics = refit(timeline.times[1:])
        estimates = [_estimate(s, (1.0,)) for s in group.run([timeline], settings)]
    elif settings.time_steps is not None:
        estimates = _on_given_steps(group, settings, settings.time_steps)
    elif has_constant_vol(group.dynamics):
        timeline = Timeline.through(group.events, CONSTANT_VOL_STEPS if watched else 1)
        estimates = [_estimate(s, (1.0,)) for s in group.run([timeline], settings)]
    else:
        estimates = _refined(group, settings)
    return [
        estimate._replace(notes=(*group.dynamics.notes, *estimate.notes))
        if math.isfinite(estimate.price + estimate.stderr)
        else NoSolution("the paths did not stay finite. Check the vols and the model.")
        for estimate in estimates
    ]


def _refined(group: _Group, settings: McSettings) -> list[Estimate]:
    """Run two levels on the same noise, and double the steps while their gap shows a bias."""
    steps = first_steps(group.dynamics, float(group.events[-1]), settings.paths)
    extrapolate = is_first_order(group.dynamics, is_watched(group.contracts[0]), settings)
    if group.events.size > steps and not extrapolate:  # the dates alone are steps enough
        timeline = Timeline.through(group.events, steps, GRADING)
        return [_estimate(s, (1.0,)) for s in group.run([timeline], settings)]
    weights, share = ((2.0, -1.0), _EXTRAPOLATED_BIAS) if extrapolate else ((1.0, 0.0), _PLAIN_BIAS)
    coarse = Timeline.through(group.events, steps // 2, GRADING)
    estimates, biases = {}, dict.fromkeys(range(len(group.contracts)), math.inf)
    for _ in range(1 + _REFINEMENTS):
        fine = coarse.halved()
        samples = group.run([fine, coarse], settings, [group.contracts[k] for k in biases])
        for k, result in zip(list(biases), samples, strict=True):
            estimates[k], biases[k] = _estimate(result, weights), share * proven_gap(result)
        biases = {k: bias for k, bias in biases.items() if bias > estimates[k].stderr}
        coarse, following = fine, 2 * fine.steps
        if not biases or following > min(_MOST_REFINED_STEPS, MAX_TRADE_WORK / settings.paths):
            break
    for k, bias in biases.items():
        price, stderr, notes = estimates[k]
        note = f"stderr includes the bias that is left at {fine.steps:,} steps"
        estimates[k] = Estimate(price, math.hypot(stderr, bias), (*notes, note))
    return list(estimates.values())


def _on_given_steps(group: _Group, settings: McSettings, steps: int) -> list[Estimate]:
    """The plain scheme. A short run on twice the steps tells whether they are too few."""
    dynamics, watched = group.dynamics, is_watched(group.contracts[0])
    timeline = Timeline.through(group.events, steps)
    estimates = [_estimate(s, (1.0,)) for s in group.run([timeline], settings)]
    if has_constant_vol(dynamics):
        enough = CONSTANT_VOL_STEPS if watched else 1
    else:
        enough = first_steps(dynamics, float(group.events[-1]), settings.paths)
        enough *= 8 if is_first_order(dynamics, watched, settings) else 1
    if timeline.steps >= enough:
        return estimates
    paths = min(max(settings.paths // 32, _CHECK_WORK // timeline.steps, 1024), settings.paths)
    check = replace(settings, paths=1 << (paths.bit_length() - 1), draws="sobol")
    for k, result in enumerate(group.run([timeline.halved(), timeline], check)):
        if proven_gap(result) > estimates[k].stderr:
            note = (
                f"time_steps={steps} leaves a bias above stderr: twice the steps move one unit's"
                f" price by {result.estimate((1.0, -1.0))[0]:+.2g}"
            )
            estimates[k] = estimates[k]._replace(notes=(*estimates[k].notes, note))
    return estimates


def _estimate(result: Sample, weights: Sequence[float]) -> Estimate:
    price, stderr = result.estimate(weights)
    if not result.paying:
        return Estimate(price, stderr, (f"none of the {result.paths:,} paths pays",))
    if price < 0 < result.least:  # the corrections outweigh a price that few paths pay
        price, stderr = result.plain_estimate()
    notes = ()
    if result.paying < min(_FEW_PATHS, result.paths // 10):
        notes = (f"only {result.paying} paths pay, so stderr is rough; raise paths",)
    # Sobol points can give every batch the same count of paying paths, and so no spread at all.
    return Estimate(price, max(stderr, result.least / result.paths), notes)
