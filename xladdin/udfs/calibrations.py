"""Parametric models fitted to vanillas."""

import math
from dataclasses import replace
from typing import Any

import numpy as np

from engines.calibration.heston import HestonFit, WarmStart, calibrate_heston
from engines.calibration.heston_objective import KEYS
from engines.calibration.sabr import SabrFit, calibrate_sabr
from engines.calibration.targets import WEIGHTINGS, Targets, quote_targets
from engines.errors import InputError
from engines.market.market import Market
from engines.models.variance import VarianceProcess
from xladdin.cache import memoised
from xladdin.tables.model import model_rows, read_model_keys, variance_process
from xladdin.tables.option import Option
from xladdin.tables.options import NO_OPTIONS, Options, read_options
from xladdin.tables.results import OUTPUTS, table_result
from xladdin.tables.vols import VolInput, read_market_and_vols
from xladdin.udfs.model_inputs import read_periods
from xladdin.udfs.quote_inputs import strike_quotes_of
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS

WEIGHTS = Option(
    "weights",
    "choice",
    "What a price error is divided by: vega, so that vol errors count alike; the bid/ask spread; or"
    " nothing (price). A `weight` column multiplies it. Default: vega.",
    WEIGHTINGS,
)
BETA = Option("beta", "number", "SABR's beta, which stays fixed. Default: 1.", low=0.0, high=1.0)
PERIODS = Option(
    "periods",
    "text",
    "The ends of the periods of a term structure, such as 6M 2Y 5Y, or `expiries` for one period"
    " per expiry. Default: constant parameters.",
)
TIKHONOV = Option(
    "tikhonov",
    "number",
    "The pull towards `start`: the RMS vol error that costs as much as moving rho by 1, or another"
    " parameter by a factor of e. Default: 0.0001.",
    low=0.0,
    high=1e6,
)
_TARGET_OPTIONS = (WEIGHTS, *SURFACE_OPTIONS)
_SABR_OPTIONS = (BETA, OUTPUTS, *_TARGET_OPTIONS)
_HESTON_OPTIONS = (PERIODS, TIKHONOV, *_TARGET_OPTIONS)
_BP = 1e4


@formula(options=_SABR_OPTIONS)
def SABR_CALIBRATE(market: Any, quotes: Any, options: Any = None) -> Any:
    """A SABR term structure fitted to quotes: alpha, rho and nu at each expiry, and the RMS error.

    The result is valid as `vols`. An expiry with under three strikes keeps near the smile of its
    neighbours. `rmse_bp` is of Hagan's formula as published, before any repair of its wings.
    """
    settings = read_options(options, _SABR_OPTIONS)
    read = read_market_and_vols(market, quotes, settings, "quotes")
    table, errors = _sabr(*read, settings.only((BETA, *_TARGET_OPTIONS)))
    columns = table.expiries, table.alpha, table.beta, table.rho, table.nu, _BP * errors
    header = ("expiry", "alpha", "beta", "rho", "nu", "rmse_bp")
    return table_result(header, np.column_stack(columns).tolist(), settings)


@formula(
    options=_HESTON_OPTIONS,
    arguments={
        "model": "Keys to hold fixed, such as kappa=1.5. A table under the header `until` asks for"
        " a term structure with those periods.",
        "start": "A model to start from and stay near, such as yesterday's result. Default: none,"
        " and the search is global.",
    },
)
def HESTON_CALIBRATE(
    market: Any, vols: Any, model: Any = None, options: Any = None, start: Any = None
) -> Any:
    """Heston's parameters fitted to vanillas, with no first guess. The result is valid as `model`.

    `rmse_bp` and `max_error_bp` are of the vols, over all quotes alike. Vols that are not quotes
    are read within two standard deviations at each pillar. A `mixing` is passed on, and takes no
    part in the fit. A `note` appears where a parameter ends at a limit of the search.
    """
    settings = read_options(options, _HESTON_OPTIONS)
    the_market, vol_input = read_market_and_vols(market, vols, settings)
    keys = read_model_keys(model, settings, the_market)
    if keys.get("driver", "heston") != "heston":
        raise InputError(f"model: driver is {keys['driver']}; only heston can be calibrated here.")
    warm = _warm_start(start, settings, the_market)
    ends = _period_ends(keys, settings, warm, the_market, vol_input)
    fixed = {key: keys[key] for key in KEYS if key in keys}
    fit = _heston(the_market, vol_input, settings.only(_TARGET_OPTIONS), fixed, ends, warm)
    reports: dict[str, Any] = {"rmse_bp": _BP * fit.rms_error}
    reports["max_error_bp"] = _BP * np.abs(fit.vol_errors).max()
    notes = fit.notes
    if the_market.has_cash_dividends:
        notes += ("cash dividends count in the forward only, so model=heston reprices less well",)
    if notes:
        reports["note"] = "; ".join(notes)
    return model_rows(_with_mixing(fit.variance, keys), keys.get("model"), **reports)


def _targets(market: Market, vol_input: VolInput, options: Options) -> Targets:
    quotes = strike_quotes_of(market, vol_input, options)
    return quote_targets(market, quotes, options.get(WEIGHTS, "vega"))


@memoised
def _sabr(market: Market, vol_input: VolInput, options: Options) -> SabrFit:
    return calibrate_sabr(market, _targets(market, vol_input, options), options.get(BETA, 1.0))


@memoised
def _heston(
    market: Market,
    vol_input: VolInput,
    options: Options,
    fixed: dict[str, Any],
    ends: tuple[float, ...],
    warm: WarmStart | None,
) -> HestonFit:
    return calibrate_heston(_targets(market, vol_input, options), fixed, ends, warm)


def _warm_start(cells: Any, options: Options, market: Market) -> WarmStart | None:
    try:
        keys = read_model_keys(cells, NO_OPTIONS, market)
        variance = variance_process(keys | {"mixing": 1.0}) if keys else None
    except InputError as error:
        raise InputError(str(error).replace("model", "start", 1)) from None
    if variance is None and options.get(TIKHONOV):
        raise InputError("options: tikhonov pulls towards `start`. Give that fifth argument.")
    return WarmStart(variance, options.get(TIKHONOV, 1e-4)) if variance else None


def _period_ends(
    keys: dict[str, Any],
    options: Options,
    warm: WarmStart | None,
    market: Market,
    vol_input: VolInput,
) -> tuple[float, ...]:
    periods = options.get(PERIODS)
    if periods is None:
        inherited = [period.until for period in warm.variance.periods] if warm else [math.inf]
        return tuple(keys.get("until", inherited))
    if "until" in keys:
        raise InputError("options: periods is given, and so is `until` in the model. Keep one.")
    return read_periods(periods, market, lambda: _targets(market, vol_input, options).expiries)


def _with_mixing(variance: VarianceProcess, keys: dict[str, Any]) -> VarianceProcess:
    mixings = np.broadcast_to(keys.get("mixing", 1.0), len(variance.periods)).tolist()
    periods = tuple(p._replace(mixing=m) for p, m in zip(variance.periods, mixings, strict=True))
    return replace(variance, periods=periods, mixing_rho=keys.get("mixing_rho", False))
