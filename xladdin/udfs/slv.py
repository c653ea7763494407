"""Stochastic-local volatility: the leverage, and the mixing."""

import functools
import math
from typing import Any

import numpy as np

from engines.calibration.leverage import Leverage
from engines.calibration.mixing import ExoticQuote, MixingFit, fit_mixing
from engines.calibration.particle import particle_leverage
from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import FloatArray
from engines.numerics.local_table import LocalTable
from engines.pde.stationary import evolve_stationary
from engines.pde.variance_grid import COORDINATES
from engines.surfaces.surface import Surface
from xladdin.cache import memoised
from xladdin.tables.axes import (
    read_axes,
    read_times,
)
from xladdin.tables.model import model_rows, read_model_keys, variance_process
from xladdin.tables.option import SEED, Option
from xladdin.tables.options import Options, read_options
from xladdin.tables.results import OUTPUTS, grid_result, table_result
from xladdin.tables.trades import read_trades
from xladdin.udfs.model_inputs import MODEL_OPTIONS, VARIANCE_COORDINATE, build_slv, read_periods
from xladdin.udfs.montecarlo_options import PATHS
from xladdin.udfs.pde import FD_OPTIONS, VARIANCE_STEPS, read_fd_settings
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import read_surface

METHOD = Option(
    "method",
    "choice",
    "The forward Fokker-Planck equation (pde), or a simulation that checks it. Default: pde.",
    ("pde", "particle", "fokker planck"),
)
SHOW = Option(
    "show",
    "choice",
    "What the grid holds: the leverage, or the local vol over it, which is the root of"
    " E[v | spot]. Default: leverage.",
    ("leverage", "conditional vol"),
)
PERIODS = Option(
    "periods",
    "text",
    "The ends of the periods that each get a mixing, such as 6M 2Y; `expiries` for one per"
    " maturity; or `one`. Default: the periods of the model.",
)
MAX_MIXING = Option(
    "max_mixing", "number", "The largest mixing that is tried. Default: 1.", low=0.05, high=5.0
)
_LEVERAGE_OPTIONS = (METHOD, SHOW, PATHS, SEED, *MODEL_OPTIONS)
_MIXING_OPTIONS = (PERIODS, MAX_MIXING, *FD_OPTIONS, *MODEL_OPTIONS)
_STATIONARY_OPTIONS = (VARIANCE_COORDINATE, VARIANCE_STEPS, OUTPUTS)
_MOST_QUOTES = 500
_MODEL_HELP = "The variance process: v0, kappa, theta, sigma, rho; optionally mixing and driver."


@formula(
    options=_LEVERAGE_OPTIONS,
    arguments={
        "model": _MODEL_HELP,
        "spots": "The levels of the spot down the result. Default: round values that cover the"
        " quotes.",
        "times": "The times across the result, as years, tenors or dates. Default: the pillars.",
    },
)
def SLV_LEVERAGE(
    market: Any, vols: Any, model: Any, spots: Any = None, times: Any = None, options: Any = None
) -> Any:
    """The leverage L(S, t) with which the stochastic-local model reprices the vanillas.

    The spot's vol is L times the root of the variance. It is the leverage that the pricers use.
    Where it jumps at a quoted expiry, the grid shows that of the period ending there. If it had to
    be clipped, or misses vanillas at the last time, the corner cell says so after `leverage`.
    """
    chosen = read_options(options, _LEVERAGE_OPTIONS)
    today, vol_input, surface = read_surface(market, vols, chosen)
    process = _read_process(model, chosen, today)
    down, across = read_axes(today, vol_input, spots, times, ("spots", "times"), allow_zero=True)
    horizon, label = float(across.max()), chosen.get(SHOW, "leverage")
    if chosen.get(METHOD) == "particle":
        paths, seed = chosen.get(PATHS), chosen.get(SEED)
        table, notes = _particles(surface, process, max(horizon, 1 / 365), paths, seed)
        tables = [table] * across.size
    else:
        leverage = build_slv(surface, process, chosen).leverage
        assert isinstance(leverage, Leverage)
        notes = leverage(horizon)[1]
        tables = [leverage.calibration(time).table(time) for time in across.tolist()]
    columns = [
        _column(label, surface, table, down, time)
        for table, time in zip(tables, across.tolist(), strict=True)
    ]
    return grid_result("; ".join([label, *notes]), down, across, np.column_stack(columns))


@formula(
    options=_MIXING_OPTIONS,
    arguments={
        "model": _MODEL_HELP,
        "trades": "Touches, no touches or barriers, with their quotes in a `price` column.",
    },
)
def SLV_MIXING(market: Any, vols: Any, model: Any, trades: Any, options: Any = None) -> Any:
    """The model with its mixing fitted to quoted exotics. The result is valid as `model`.

    The leverage is recalibrated at each trial. Several quotes in one period are fitted by least
    squares, as shares of the payout or the spot, and `price_error` is the largest miss. Where two
    mixings fit, the one nearer the model's own is taken and `note` gives the other. A price that no
    mixing reaches fails with the range that can be reached.
    """
    chosen = read_options(options, _MIXING_OPTIONS)
    today, _, surface = read_surface(market, vols, chosen)
    process = _read_process(model, chosen, today)
    quotes = _read_quotes(trades, today)
    ends = (*process.jumps, math.inf)
    if (periods := chosen.get(PERIODS)) is not None:
        ends = read_periods(periods, today, lambda: [quote.contract.expiry for quote in quotes])
    fit = _mixing(surface, process, quotes, ends, chosen.only(_MIXING_OPTIONS))
    reports: dict[str, Any] = {"price_error": fit.price_error}
    if fit.notes:
        reports["note"] = "; ".join(fit.notes)
    return model_rows(fit.process, with_mixing=True, **reports)


@formula(
    options=_STATIONARY_OPTIONS,
    arguments={"model": _MODEL_HELP, "time": "How long the density is evolved. Default: 1Y."},
)
def CHECK_STATIONARY(model: Any, time: Any = None, options: Any = None) -> Any:
    """Evolves the stationary density of Heston's variance on the mesh of each variance coordinate,
    and shows the probability lost and the errors in the mean variance and the mean vol.

    The stationary density is a gamma law, so nothing should change. The mesh has 40 intervals,
    as the leverage's has, unless `variance_steps` is given.
    """
    chosen, today = read_options(options, _STATIONARY_OPTIONS), Market(1.0)
    process = _read_process(model, chosen, today)
    if process.driver != "heston" or process.jumps:
        raise InputError("model: this check needs the heston driver and constant parameters.")
    times = read_times(time, today, "time")
    if times is not None and times.size > 1:
        raise InputError(f"time: there are {times.size}. Give one.")
    years, intervals = 1.0 if times is None else times[0], chosen.get(VARIANCE_STEPS, 40)
    rows = []
    for name in [chosen.get(VARIANCE_COORDINATE)] if VARIANCE_COORDINATE in chosen else COORDINATES:
        lost, variance, vol = evolve_stationary(process.at(0.0), float(years), intervals, name)
        rows.append([name, lost, variance, 1e4 * vol])
    columns = "coordinate", "probability_lost", "variance_error", "vol_error_bp"
    return table_result(columns, rows, chosen)


_particles = memoised(particle_leverage)


def _read_process(cells: Any, options: Options, market: Market) -> VarianceProcess:
    return variance_process(read_model_keys(cells, options, market), "slv")


def _column(
    label: str, surface: Surface, table: LocalTable, spots: FloatArray, time: float
) -> FloatArray:
    logs, shares = surface.market.diffusing(spots, time)
    squares = table.at(logs, time)
    if label == "conditional vol":
        return np.sqrt(surface.local_variance(time).at(logs, time) / squares)
    return np.sqrt(squares) * shares


def _read_quotes(cells: Any, market: Market) -> tuple[ExoticQuote, ...]:
    trades, quotes = read_trades(cells, market, needs_price=True), []
    if not 0 < len(trades) <= _MOST_QUOTES:
        raise InputError(f"trades: there are {len(trades):,}; give from 1 to {_MOST_QUOTES}.")
    for number, trade in enumerate(trades, 1):
        if isinstance(trade, VolsheetError):
            raise trade
        name = f"trades, trade {trade.id or number}"
        if trade.price is None or not trade.notional:
            raise InputError(f"{name}: it needs a price, and a notional that is not 0.")
        quotes.append(ExoticQuote(name, trade.contract, trade.price, trade.notional))
    return tuple(quotes)


@memoised
def _mixing(
    surface: Surface,
    process: VarianceProcess,
    quotes: tuple[ExoticQuote, ...],
    ends: tuple[float, ...],
    options: Options,
) -> MixingFit:
    build = functools.partial(build_slv, surface, options=options)
    settings = read_fd_settings(options, greeks=False)
    return fit_mixing(build, process, quotes, ends, options.get(MAX_MIXING, 1.0), settings)
