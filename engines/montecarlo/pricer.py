"""A book of contracts by simulation.

Contracts with the same model and dates share their paths. Each gets the numbers that it would
get alone, since its steps and draws depend on nothing else.
"""

import functools
import math
from collections.abc import Callable, Sequence
from dataclasses import replace

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.market import Market
from engines.models.dynamics import Dynamics, Model, contract_dynamics
from engines.montecarlo.estimator import Estimate
from engines.montecarlo.runs import Group, on_default_steps, on_given_steps, on_timeline
from engines.montecarlo.settings import McSettings, check_work, power_of_two_below
from engines.montecarlo.timeline import Timeline, event_times, is_watched
from engines.numerics.arrays import FloatArray
from engines.numerics.spread import spread
from engines.numerics.threads import map_threads, thread_count
from engines.products.contract import Contract
from engines.products.settlement import known_amount, remaining

_CONTRACTS_PER_GROUP = 256
_LARGE_STEP_WORK = 96  # a run with fewer steps than this gets more paths in proportion
_MOST_PATHS_FACTOR = 16

# From the ends of a simulation's steps to dynamics that were fitted for those very steps.
Refit = Callable[[FloatArray], Dynamics]


def simulate_contracts(
    model: Model,
    market: Market,
    contracts: Sequence[Contract],
    settings: McSettings | None = None,
    refit: Refit | None = None,
) -> list[Estimate | VolsheetError]:
    """One result per contract, in order. A contract that fails does so alone."""
    settings = settings or McSettings()
    check_work(settings.paths, settings.time_steps or 1, len(contracts))
    results: dict[int, Estimate | VolsheetError] = {}
    notes: dict[int, tuple[str, ...]] = {}
    groups: dict[object, list[Group]] = {}
    for row, contract in enumerate(remaining(contract, market.spot) for contract in contracts):
        try:
            if (amount := known_amount(contract)) is not None:
                results[row] = Estimate(amount * float(market.discount(contract.expiry)), 0.0)
                continue
            if contract.has_early_exercise:
                raise InputError("PRICE_MC does not price early exercise. Use PRICE_FD.")
            dynamics = contract_dynamics(model, market, contract)
            events = event_times(contract, dynamics, settings.time_steps is None and refit is None)
            notes[row] = dynamics.notes
            _join(groups, Group(dynamics, events, [row], [contract]))
        except VolsheetError as error:
            results[row] = error

    work = [group for parts in groups.values() for group in parts]
    price = functools.partial(_try_group, settings=settings, refit=refit)
    if len(work) <= 4 * thread_count():  # each group spreads its batches over the threads instead
        priced = [price(group) for group in work]
    else:  # a refit cannot be sent to another process
        priced = map_threads(price, work) if refit else spread(price, work, "simulations")
    for group, estimates in zip(work, priced, strict=True):
        for row, result in zip(group.rows, estimates, strict=True):
            results[row] = _checked(result, notes[row])
    return [results[row] for row in range(len(contracts))]


def _join(groups: dict[object, list[Group]], single: Group) -> None:
    # For one expiry a model's tables differ only under Black, where any entry tells them apart.
    vol = single.dynamics.table.values[0, 0]
    key = vol, single.events.tobytes(), single.is_watched, single.draws_extremes
    parts = groups.setdefault(key, [])
    if parts and len(parts[-1].rows) < _CONTRACTS_PER_GROUP:
        parts[-1].rows.extend(single.rows)
        parts[-1].contracts.extend(single.contracts)
    else:
        parts.append(single)


def _try_group(
    group: Group, settings: McSettings, refit: Refit | None
) -> Sequence[Estimate | VolsheetError]:
    try:
        return _price_group(group, settings, refit)
    except VolsheetError as error:
        return [error] * len(group.rows)


def _price_group(group: Group, settings: McSettings, refit: Refit | None) -> list[Estimate]:
    if refit is None and settings.time_steps is None:
        return on_default_steps(group, settings)
    if refit is None:
        return on_given_steps(group, settings)
    return _on_large_steps(group, settings, refit)


def _on_large_steps(group: Group, settings: McSettings, refit: Refit) -> list[Estimate]:
    """Quarterly steps by default, or half-yearly ones beyond ten years, and at least four."""
    per_year = 4 if group.expiry <= 10 else 2
    steps = settings.time_steps or max(4, round(group.expiry * per_year))
    timeline = Timeline.through(group.events, steps)
    fitted = refit(timeline.times[1:])
    notes = fitted.notes
    if settings.may_add_paths:
        factor = min(_LARGE_STEP_WORK // timeline.steps, _MOST_PATHS_FACTOR) or 1
        settings = replace(settings, paths=settings.paths * power_of_two_below(factor))
    if is_watched(group.contracts[0]):
        notes += ("large steps watch the spot between them only roughly",)
    estimates = on_timeline(group._replace(dynamics=fitted), timeline, settings)
    return [estimate.with_notes(*notes) for estimate in estimates]


def _checked(result: Estimate | VolsheetError, notes: tuple[str, ...]) -> Estimate | VolsheetError:
    if isinstance(result, VolsheetError):
        return result
    if not math.isfinite(result.price + result.stderr):
        return NoSolution("the paths did not stay finite. Check the vols and the model.")
    return result.with_notes(*notes)
