"""Stochastic local volatility: the leverage and the mixing, against QuantLib."""

from functools import partial

import numpy as np
import QuantLib as ql

from tests import slv_cases as cases
from tests.benchmarks.harness import Figure, best_time
from tests.shared_data import SHARED, shared_cells, shared_records
from tests.slv_cases import EXTREME, EXTREME_VOL, model_cells, no_touches, prices, worst_round_trip
from workbooks.market_data import EURUSD_MARKET, EURUSD_QUOTES, SX5E_QUOTES, SX5E_SPOT, USDJPY_SABR
from xladdin import cache
from xladdin.udfs import CHECK_ROUND_TRIP, HESTON_CALIBRATE, SLV_LEVERAGE, SLV_MIXING

MODEL = model_cells(EXTREME)
RANGES = {
    "EURUSD": (EURUSD_MARKET, EURUSD_QUOTES, no_touches([(1.0, 1.22)])),
    "SX5E": (SX5E_SPOT, SX5E_QUOTES, no_touches([(2200, 3300)])),
}


def _in_bp(what, target, error):
    return Figure(what, f"{target} bp", f"{error:.2f} bp", error < target)


def _gap(what, target, gaps):
    gap = np.abs(gaps).max()
    return Figure(what, f"{target:g}", f"{gap:.1g}", gap < target)


def _extreme_error():
    grid = CHECK_ROUND_TRIP(100, EXTREME_VOL, MODEL)
    columns = [grid[0][1:].index(expiry) for expiry in (0.25, 1, 2)]
    return np.nanmax(np.abs(cases.body(grid)[:, columns]))


def _round_trips():
    what = (
        "The extreme case (a flat 30%; v0 = theta = 0.06, kappa 1, sigma² 0.2, rho -0.75) repriced"
        " at 3M, 1Y and 2Y, ±2 standard deviations"
    )
    yield _in_bp(what, 1, _extreme_error())
    for name, (spot, path) in cases.REAL_SETS.items() if SHARED.exists() else ():
        quotes = shared_cells(path)
        what = f"{name} repriced with its own Heston fit, ±1.5 standard deviations"
        yield _in_bp(what, 2, worst_round_trip(spot, quotes, HESTON_CALIBRATE(spot, quotes)))
        if name in ("SX5E", "DAX", "EURUSD"):
            model = HESTON_CALIBRATE(spot, quotes, None, "periods=expiries")
            what = f"{name} again, with Heston parameters for each expiry"
            yield _in_bp(what, 2, worst_round_trip(spot, quotes, model))
    surface = cases.CARRY_MARKET, USDJPY_SABR
    what = "USDJPY to 30 years with 3% carry and its own Heston fit, ±1.5 standard deviations"
    yield _in_bp(what, 3, worst_round_trip(*surface, HESTON_CALIBRATE(*surface)))
    models = [
        model_cells(EXTREME, sigma=1.0, driver=name) for name in ("lognormal", "exp ou", "hyp hyp")
    ]
    error = max(worst_round_trip(SX5E_SPOT, SX5E_QUOTES, model) for model in models)
    yield _in_bp("SX5E repriced under the three other drivers, with sigma 1", 2, error)
    for name, case in cases.SPILLS.items():
        what = f"The SLV_LEVERAGE grid of {name} in FdHestonVanillaEngine, ±2 standard deviations"
        yield _in_bp(what, 3, cases.spilled_leverage_errors(*case).max())


def _limits():
    gaps = []
    for market, vols, trade in RANGES.values():
        unmixed = prices(market, vols, trade, HESTON_CALIBRATE(market, vols), "mixing=0")
        gaps.append(unmixed - prices(market, vols, trade, None))
    yield _gap("A one-year double no touch at mixing 0, against local vol", 5e-4, gaps)
    surface, model = (cases.TOUCH_MARKET, cases.hestons_quotes()), model_cells(cases.TOUCH_HESTON)
    trades = no_touches((100 - width, 100 + width) for width in range(10, 60, 5))
    gaps = prices(*surface, trades, model) - prices(*surface, trades, model, "model=heston")
    yield _gap("Ten of them at mixing 1 on Heston's own surface, against Heston", 3e-3, gaps)
    if SHARED.exists():
        rows = shared_records("reference/slv_double_no_touch.csv")
        trades = no_touches((row["lower"], row["upper"]) for row in rows)
        theirs = [row["bs_price"] + row["value"] for row in rows]
        gaps = prices(*surface, trades, model, "mixing=0.9") - theirs
        yield _gap("QuantLib's table of 18 at mixing 0.9, which is good to 0.01", 0.01, gaps)


def _quantlib_leverage():
    """On 101 by 101 nodes, at 200 down to 50 steps a year."""
    heston = cases.quantlib_heston(100.0, 0.0, 0.0, EXTREME.values())
    local = ql.LocalConstantVol(cases.TODAY, EXTREME_VOL, ql.Actual365Fixed())
    steps, spot_mesh = (101, 101, 200, 50, 2.0, 0, 2), (0.1, 1e-4, 10_000)
    variance_mesh = 1e-5, 1e-5, 2.5e-6, 1.0, 0.1, 0.9
    settings = ql.HestonSLVFokkerPlanckFdmParams(
        *steps,
        *spot_mesh,
        *variance_mesh,
        1e-5,
        ql.FdmHestonGreensFct.Gaussian,
        ql.FdmSquareRootFwdOp.Log,
        ql.FdmSchemeDesc.ModifiedCraigSneyd(),
    )
    return ql.HestonSLVFDMModel(local, heston, cases.TODAY + 730, settings).leverageFunction()


def _leverage_speed():
    def calibrate():
        return SLV_LEVERAGE(100, EXTREME_VOL, MODEL, None, [0.25, 0.5, 1, 2])

    ours, _ = best_time(calibrate, 9, cache.clear)
    theirs, leverage = best_time(_quantlib_leverage, 2)
    case = cases.flat_market(100.0), EXTREME_VOL, EXTREME
    error = max(cases.quantlib_errors(*case, days, leverage).max() for days in (91, 365, 730))
    yield Figure(
        "The extreme case's leverage to two years, against HestonSLVFDMModel on 101 by 101 nodes"
        " at 200 down to 50 steps a year",
        "10 times; aim for 50",
        f"{theirs / ours:.0f} times ({1e3 * ours:.0f} ms against {theirs:.1f} s; QuantLib's is"
        f" {error:.0f} bp off)",
        theirs / ours >= 10,
    )


def _mixing(name, market, vols, trade):
    heston, errors, times = HESTON_CALIBRATE(market, vols), [], []
    for mixing in 0.3, 0.6, 0.9:
        quote = cases.with_prices(trade, prices(market, vols, trade, heston, f"mixing={mixing}"))
        seconds, fitted = best_time(
            partial(SLV_MIXING, market, vols, heston, quote), 2, cache.clear
        )
        errors.append(abs(dict(fitted)["mixing"] - mixing))
        times.append(seconds)
    return Figure(
        f"SLV_MIXING on one {name} double no touch: the worst of mixings 0.3, 0.6 and 0.9",
        "0.005, in about a second",
        f"{max(errors):.4f}, in {max(times):.2f} s",
        max(errors) < 0.005 and max(times) < 1.5,
    )


def figures():
    yield from _round_trips()
    yield from _limits()
    yield from _leverage_speed()
    for name, case in RANGES.items():
        yield _mixing(name, *case)
