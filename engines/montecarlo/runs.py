"""The choice of steps: enough to keep the bias under the sampling error, or the user's own."""

import math
from collections.abc import Sequence
from dataclasses import replace
from typing import NamedTuple

from engines.models.drivers import driver_of
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.montecarlo.estimator import Estimate, Sample, sample
from engines.montecarlo.settings import (
    MAX_TRADE_WORK,
    PATHS_BY_ACCURACY,
    McSettings,
    check_work,
    power_of_two_below,
)
from engines.montecarlo.simulation import Simulation
from engines.montecarlo.timeline import Timeline, is_watched
from engines.numerics.arrays import FloatArray, floats
from engines.products.contract import Contract

# Steps are equal in t^(1 / _GRADING): a smile is at its steepest while the paths are still close.
_GRADING = 1.5
# A second factor widens the sampling error, and so leaves more room for bias.
_LOCAL_STEPS, _STOCHASTIC_STEPS = 192, 128  # for a year or less
_MOST_FIRST_STEPS, _MOST_REFINED_STEPS = 1024, 2048
_REFINEMENTS = 3
# Under a constant vol a bridge is exact for one level. These steps keep a path from meeting both
# sides of a corridor in one of them, and follow the discounting and the dividend floor.
_CONSTANT_VOL_STEPS = 32
_STEP_INTEREST = 0.005  # at most, as a rebate's discount is linear within a step
# The bias that extrapolation leaves, as a share of the gap between the levels. The default scheme
# is of order two on a smooth surface and of order one on a rough one, so its gap says less.
_FIRST_ORDER_REST, _MIXED_ORDER_REST = 0.2, 0.4
_CHECK_WORK = 2**19  # the least path steps spent on checking a user's steps
_NUDGE = 1e-6  # of the variance's Brownian motion, for a derivative


class Group(NamedTuple):
    """Contracts that share their paths."""

    dynamics: Dynamics
    events: FloatArray
    rows: list[int]
    contracts: list[Contract]

    @property
    def expiry(self) -> float:
        return float(self.events[-1])

    @property
    def is_watched(self) -> bool:
        return is_watched(self.contracts[0])

    @property
    def draws_extremes(self) -> bool:
        return self.contracts[0].payoff.extreme != 0

    @property
    def exact_steps(self) -> int | None:
        """The steps that leave no bias, where the vol is constant."""
        if not self.dynamics.has_constant_vol:
            return None
        if not self.is_watched:
            return 1
        interest = abs(float(self.dynamics.market.rates.log_discount(self.expiry)))
        return max(_CONSTANT_VOL_STEPS, min(round(interest / _STEP_INTEREST), _MOST_FIRST_STEPS))

    def is_first_order(self, settings: McSettings) -> bool:
        euler = self.dynamics.variance is not None and settings.variance_scheme == "euler"
        return euler or settings.scheme != "second order"

    def run(self, timelines: Sequence[Timeline], settings: McSettings) -> list[Sample]:
        check_work(settings.paths, timelines[0].steps)
        simulation = Simulation(
            self.dynamics, timelines, settings, self.is_watched, self.draws_extremes
        )
        return sample(simulation, self.contracts, settings.paths, settings.controls)


def on_timeline(group: Group, timeline: Timeline, settings: McSettings) -> list[Estimate]:
    return [result.estimate((1.0,)) for result in group.run([timeline], settings)]


def on_default_steps(group: Group, settings: McSettings) -> list[Estimate]:
    """Extrapolate from two levels on the same noise. Double the steps while their gap is large.

    The error allows for the bias that the gap suggests is left.
    """
    if group.exact_steps:
        return on_timeline(group, Timeline.through(group.events, group.exact_steps), settings)
    steps, first_order = _first_steps(group, settings.paths), group.is_first_order(settings)
    if group.events.size > steps and not first_order:  # the dates alone are steps enough
        return on_timeline(group, Timeline.through(group.events, 2 * steps, _GRADING), settings)
    rest = _FIRST_ORDER_REST if first_order else _MIXED_ORDER_REST
    fine = Timeline.through(group.events, steps // 2, _GRADING)
    estimates, waiting = {}, list(range(len(group.contracts)))
    most_steps = min(_MOST_REFINED_STEPS, MAX_TRADE_WORK / settings.paths)
    for _ in range(1 + _REFINEMENTS):
        coarse, fine = fine, fine.halved()
        pending = group._replace(contracts=[group.contracts[k] for k in waiting])
        for k, result in zip(list(waiting), pending.run([fine, coarse], settings), strict=True):
            estimate, bias = result.estimate((2.0, -1.0)), rest * result.proven_gap()
            estimates[k] = estimate._replace(stderr=math.hypot(estimate.stderr, bias))
            if not bias > estimate.stderr:
                waiting.remove(k)
        if not waiting or 2 * fine.steps > most_steps:
            break
    for k in waiting:
        estimates[k] = estimates[k].with_notes(f"stderr is mostly the bias of {fine.steps:,} steps")
    return list(estimates.values())


def on_given_steps(group: Group, settings: McSettings) -> list[Estimate]:
    """The plain scheme. A short run on twice the steps tells whether they are too few."""
    assert settings.time_steps is not None
    timeline = Timeline.through(group.events, settings.time_steps)
    estimates = on_timeline(group, timeline, settings)
    enough = _first_steps(group, settings.paths) * (8 if group.is_first_order(settings) else 0.5)
    if timeline.steps >= (group.exact_steps or enough):
        return estimates
    paths = min(max(settings.paths // 32, _CHECK_WORK // timeline.steps, 1024), settings.paths)
    check = replace(settings, paths=power_of_two_below(paths), draws="sobol")
    for k, result in enumerate(group.run([timeline.halved(), timeline], check)):
        if result.proven_gap() > estimates[k].stderr:
            estimates[k] = estimates[k].with_notes(
                f"time_steps={settings.time_steps} leaves a bias above stderr: twice the steps move"
                f" the price of one unit by {result.regress((1.0, -1.0))[0]:+.2g}"
            )
    return estimates


def _first_steps(group: Group, paths: int) -> int:
    """The steps to try first: a multiple of 16, and twice as many for eight times the paths."""
    process, stretch = group.dynamics.variance, max(group.expiry, 1.0) ** 0.25
    steps = _LOCAL_STEPS * stretch
    if process is not None:
        steps = max(_STOCHASTIC_STEPS * stretch, 4.0 * _turnovers(process, group.expiry))
    effort = max(paths / PATHS_BY_ACCURACY["desk"], 0.125) ** (1 / 3)
    return 16 * round(min(steps, _MOST_FIRST_STEPS) * effort / 16)


def _turnovers(process: VarianceProcess, expiry: float) -> float:
    """How often before the expiry the variance reverts, or is shaken by its own size."""
    driver, total = driver_of(process), 0.0
    for period, length, mean in process.stretches(expiry):
        state = driver.state(floats(mean))
        moved = driver.variance(state + _NUDGE * driver.diffusion(state, period))[0]
        total += length * max(((moved / mean - 1.0) / _NUDGE) ** 2, period.kappa)
    return total
