"""Prices by simulation, and the local vols of large steps."""

from dataclasses import replace
from typing import Any

import numpy as np

from engines.calibration.large_step import LargeStepSettings, fit_large_steps
from engines.errors import InputError
from engines.models.dynamics import LocalVolModel, Model
from engines.montecarlo.pricer import Refit, simulate_contracts
from engines.montecarlo.settings import DEFAULT_SEED, check_work
from engines.numerics.arrays import SAME_TIME
from xladdin.cache import memoised
from xladdin.tables.axes import read_times
from xladdin.tables.option import SEED
from xladdin.tables.options import Options, read_options
from xladdin.tables.results import OUTPUTS, grid_result, output_positions, table_result
from xladdin.tables.trades import read_trades
from xladdin.udfs.book import book_rows
from xladdin.udfs.model_inputs import MODEL_OPTIONS, read_pricing_model
from xladdin.udfs.montecarlo_options import (
    FIRST_GUESS,
    FIRST_STEP,
    LARGE_STEP,
    LARGE_STEP_OPTIONS,
    MC_OPTIONS,
    PATHS,
    SCHEME,
    STEP_WEIGHTS,
    read_mc_settings,
)
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, read_surface

_COLUMNS = ("price", "stderr", "status")
_PRICE_OPTIONS = (*MC_OPTIONS, OUTPUTS, *MODEL_OPTIONS)
_FIT_OPTIONS = (PATHS, SEED, *LARGE_STEP_OPTIONS, *SURFACE_OPTIONS)

_fit_large_steps = memoised(fit_large_steps)


@formula(options=_PRICE_OPTIONS)
def PRICE_MC(market: Any, vols: Any, trades: Any, model: Any = None, options: Any = None) -> Any:
    """Price and standard error of each trade by Monte Carlo, under black, local vol, heston or slv.

    Returns a table of `price, stderr, status`, times the notional. The error is the spread of 32
    independent batches of paths, and the default steps keep the bias below it. Given
    `time_steps`, the steps are equal, and `status` says if they are plainly too few. A trade's
    numbers depend on the seed, not on the other trades or the number of cores. Early exercise
    needs PRICE_FD.
    """
    chosen = read_options(options, _PRICE_OPTIONS)
    output_positions(_COLUMNS, chosen.get(OUTPUTS, _COLUMNS))
    settings = read_mc_settings(chosen)
    check_work(settings.paths, settings.time_steps or 1)
    today, dynamics = read_pricing_model(market, vols, model, chosen)
    refit = _refit(dynamics, chosen) if chosen.get(SCHEME) == LARGE_STEP else None
    rows = book_rows(
        read_trades(trades, today),
        lambda contracts: simulate_contracts(dynamics, today, contracts, settings, refit),
        unsigned=(1,),
    )
    return table_result(_COLUMNS, rows, chosen)


@formula(
    options=_FIT_OPTIONS,
    arguments={"steps": "The times at which the steps end, in order, as years, tenors or dates."},
)
def LV_LARGE_STEP(market: Any, vols: Any, steps: Any, options: Any = None) -> Any:
    """The local vols with which a log-Euler simulation that steps only to the times `steps`
    reprices the vanillas.

    Returns a grid with the steps' ends across and spots down. A column is the vol of the step that
    ends there, read at the spot where the step starts: linear between the rows and flat outside.
    The first step starts from today's spot alone, so its column is the at-the-money vol, and the
    smile is matched from the second step on. Where no vols can reach it, the corner cell says so.
    """
    chosen = read_options(options, _FIT_OPTIONS)
    today, _, surface = read_surface(market, vols, chosen)
    times = read_times(steps, today, "steps", allow_zero=True)
    if times is not None and times[0] == 0:
        times = times[1:]
    if times is None or not times.size:
        raise InputError("steps: give the times at which the steps end, such as 3M 6M 9M 1Y.")
    if (early := np.flatnonzero(np.diff(times, prepend=0.0) <= SAME_TIME)).size:
        raise InputError(
            f"steps: {times[early[0]]:g} is not later than the time before it. List them in order."
        )
    settings = replace(
        _large_step_settings(chosen, "lognormal"),
        paths=chosen.get(PATHS, LargeStepSettings.paths),
        seed=chosen.get(SEED, DEFAULT_SEED),
    )
    fitted = _fit_large_steps(surface, times, settings)
    return grid_result("; ".join(["local vol", *fitted.notes]), fitted.spots, times, fitted.vols.T)


def _large_step_settings(options: Options, first_step: str) -> LargeStepSettings:
    return LargeStepSettings(
        weights=options.get(STEP_WEIGHTS, "vega"),
        first_guess=options.get(FIRST_GUESS),
        opens_on_smile=options.get(FIRST_STEP, first_step) == "smile",
    )


def _refit(model: Model, options: Options) -> Refit:
    if not isinstance(model, LocalVolModel):
        raise InputError(
            "options: scheme=large step fits local vols. Use model=local vol, or another scheme."
        )
    settings = _large_step_settings(options, "smile")
    return lambda times: _fit_large_steps(model.surface, times, settings).dynamics()
