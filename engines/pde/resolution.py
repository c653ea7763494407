"""How many nodes and time steps a contract needs.

The numbers were tuned on random trades, against closed forms and finer grids, for an error of
5e-4 on a spot of 100.
"""

import math
from typing import NamedTuple, cast

import numpy as np

from engines.models.dynamics import Dynamics
from engines.pde.extent import Extent, Travel
from engines.products.contract import Contract
from engines.products.payoffs import Struck

# Past this roughness the local vol has spikes only a few nodes wide. See `Extent`.
_ROUGH = 24.0
_USUAL_SQUEEZE = 2.0  # see `_two_factors`
_USUAL_GAIN = 0.055  # see `_gain_of_exercise`


class Resolution(NamedTuple):
    """Intervals on the coarse one of two grids."""

    space: float
    time: float
    variance: float = 0.0
    state: float = 0.0
    period: float = 1.0  # these two are those of `Grading`
    kink: float = 7.0


class Focus(NamedTuple):
    """How many times closer than usual the nodes lie."""

    spot: float = 1.0
    barrier: float = 1.0


class Recipe(NamedTuple):
    """For one kind of contract: a resolution for each kind of model, and the grids' shape."""

    flat: Resolution
    local: Resolution
    stochastic: Resolution
    spot_width: float  # in standard deviations
    event_grading: float


EUROPEAN = Recipe(Resolution(100, 20), Resolution(130, 24), Resolution(90, 24, 16), 0.6, 0.0)
BARRIER = Recipe(Resolution(80, 24), Resolution(100, 32), Resolution(70, 32, 16), 1.0, 0.9)
DATED = Recipe(Resolution(130, 28), Resolution(130, 32), Resolution(80, 28, 16), 1.0, 0.3)
AMERICAN = Recipe(Resolution(150, 30), Resolution(150, 36), Resolution(80, 100, 14), 0.5, 1.0)
AVERAGED = Recipe(
    Resolution(70, 20, 0, 40), Resolution(80, 24, 0, 40), Resolution(50, 16, 12, 36), 1.0, 0.0
)
RESET = Recipe(
    Resolution(70, 20, 0, 16), Resolution(80, 24, 0, 30), Resolution(60, 20, 12, 12), 1.0, 0.0
)


def choose_recipe(contract: Contract) -> Recipe:
    if contract.payoff.fixings:
        return AVERAGED if contract.payoff.kinks else RESET
    if contract.american:
        return AMERICAN
    if contract.exercise_dates or (contract.barrier and contract.barrier.dates):
        return DATED
    return BARRIER if contract.barrier else EUROPEAN


def choose_resolution(
    dynamics: Dynamics,
    contract: Contract,
    recipe: Recipe,
    extent: Extent,
    travel: Travel | None,
    focus: Focus,
) -> Resolution:
    """The model's resolution, raised for what makes this contract harder than most."""
    if dynamics.variance:
        base = _two_factors(dynamics, contract, recipe, extent)
    else:
        base = _one_factor(dynamics, recipe, extent)
    space, time, state = base.space, base.time, base.state
    space *= 1.0 + 0.2 * math.log(focus.spot * focus.barrier)  # no fewer nodes elsewhere
    if recipe is RESET:  # its kinks spread only from the fixing on
        shortness = contract.expiry / (contract.expiry - contract.payoff.fixings[0])
        space *= min(math.sqrt(shortness), 10.0)
    if recipe is AVERAGED:  # the last fixings barely move the average, which keeps its kink
        state *= min(max(len(contract.payoff.fixings) / 20, 1.0), 1.6)
    if contract.american and travel is None:  # the best time to exercise is all that matters
        time *= 8
    if contract.american and not dynamics.variance:
        urgency = min(max(math.sqrt(_gain_of_exercise(dynamics, contract) / _USUAL_GAIN), 1.0), 3.0)
        space, time = space * urgency, time * math.sqrt(urgency)
    if contract.barrier and contract.barrier.knock_in:  # the mesh serves both sides of it
        space *= 1.3
    if travel:
        stretch = max(1.0, travel.drift_ratio / 1.2)
        space *= stretch * min(1.0 + len(travel.landings), 8.0)
        time *= stretch
    return Resolution(space, time, base.variance, state, base.period, base.kink)


def _gain_of_exercise(dynamics: Dynamics, contract: Contract) -> float:
    """The interest or yield that exercise earns up to the expiry, as a share of the spot.

    Gamma jumps in proportion at the boundary. The error of that depends on where the boundary falls
    between two nodes, so extrapolation does not remove it.
    """
    market, payoff = dynamics.market, cast(Struck, contract.payoff)
    if payoff.sign > 0:
        return max(-float(market.yields.log_discount(contract.expiry)), 0.0)
    interest = max(-float(market.rates.log_discount(contract.expiry)), 0.0)
    return interest * payoff.strike / market.spot


def _one_factor(dynamics: Dynamics, recipe: Recipe, extent: Extent) -> Resolution:
    if dynamics.has_constant_vol:
        return recipe.flat
    if extent.roughness < _ROUGH:
        return recipe.local
    return recipe.local._replace(
        space=2.0 * recipe.local.space, time=1.5 * recipe.local.time, period=3.0, kink=9.0
    )


def _two_factors(
    dynamics: Dynamics, contract: Contract, recipe: Recipe, extent: Extent
) -> Resolution:
    assert dynamics.variance is not None
    space, time, variance, state, _, _ = recipe.stochastic
    # A strong correlation squeezes the density against a diagonal of the mesh.
    correlation = max(abs(period.rho) for period in dynamics.variance.periods)
    variance *= 1.0 + min(extent.dispersion, 1.5) * correlation**2
    if dynamics.table.times.size > 1:
        space *= 1.0 + 0.15 * min(extent.dispersion, 2.5)
        # Splitting errs where a fitted leverage is rough, the more so the wilder the variance.
        time += extent.agitation * (9.0 if dynamics.table.jumps.size else 2.0)
        if recipe is EUROPEAN:  # these must reprice the quotes, and many share one sweep
            time += 10 * min(int(np.searchsorted(dynamics.table.jumps, contract.expiry)), 10)
    elif not state:
        # With no leverage to spread it, the density all but ends at a wall in the spot.
        squeeze = extent.dispersion * correlation**2 / (1.05 - correlation**2)
        factor = min(max(squeeze / _USUAL_SQUEEZE, 1.0) ** 0.6, 3.0)
        space, variance = space * math.sqrt(factor), variance * factor
        time = max(time, EUROPEAN.stochastic.time * factor * max(extent.agitation / 6.0, 1.0))
    return Resolution(space, time, variance, state)
