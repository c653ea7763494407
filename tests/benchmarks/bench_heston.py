"""Heston's prices and calibration, against QuantLib."""

import numpy as np
import QuantLib as ql

from tests.benchmarks.harness import Figure, best_time
from tests.slv_cases import TODAY, quantlib_curve, quantlib_heston
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT
from xladdin import cache, udfs

KEYS = ("v0", "kappa", "theta", "sigma", "rho")
GOOD_GUESS = (0.05, 1.0, 0.09, 0.7, -0.6)
LEWIS = (0.04, 4.0, 0.25, 1.0, -0.5)
LEWIS_MARKET = [["spot", 100], ["rate", 0.01], ["yield", 0.02]]
LEWIS_CALLS = {80: 26.774758743998854, 100: 16.070154917028834, 120: 9.0249134834578356}


def _quantlib_calibration():
    model, curve = quantlib_heston(SX5E_SPOT, 0.0, 0.0, GOOD_GUESS), quantlib_curve(0.0)
    engine, helpers = ql.AnalyticHestonEngine(model), []
    for expiry, strike, vol in SX5E_QUOTES[1:]:
        term, quote = ql.Period(round(365 * expiry), ql.Days), ql.QuoteHandle(ql.SimpleQuote(vol))
        error = ql.BlackCalibrationHelper.ImpliedVolError
        helpers.append(
            ql.HestonModelHelper(
                term, ql.NullCalendar(), SX5E_SPOT, strike, quote, curve, curve, error
            )
        )
        helpers[-1].setPricingEngine(engine)
    model.calibrate(helpers, ql.LevenbergMarquardt(), ql.EndCriteria(500, 50, 1e-8, 1e-8, 1e-8))
    return 1e4 * np.sqrt(np.mean([helper.calibrationError() ** 2 for helper in helpers]))


def _quantlib_calls(strikes):
    engine, prices = ql.AnalyticHestonEngine(quantlib_heston(100.0, 0.01, 0.02, LEWIS)), []
    for strike in strikes:
        payoff = ql.PlainVanillaPayoff(ql.Option.Call, strike)
        option = ql.VanillaOption(payoff, ql.EuropeanExercise(TODAY + 365))
        option.setPricingEngine(engine)
        prices.append(option.NPV())
    return np.array(prices)


def _prices(market, parameters, trades):
    cells, model = [["type", "expiry", "strike"], *trades], list(zip(KEYS, parameters, strict=True))
    return np.ravel(udfs.PRICE_ANALYTIC(market, None, cells, model, "outputs=price"))


def _calls(strikes):
    return _prices(LEWIS_MARKET, LEWIS, [["call", 1.0, strike] for strike in strikes])


def _worst_recovery(count):
    rng, worst = np.random.default_rng(0), 0.0
    for _ in range(count):
        known = [*10 ** rng.uniform([-2.3, -0.7, -2, -1], [-0.5, 1, -0.6, 0.3])]
        known.append(rng.uniform(-0.95, 0.6))
        trades = [
            ["put" if z < 0 else "call", expiry, 100 * np.exp(z * np.sqrt(known[0] * expiry))]
            for expiry in (0.1, 0.25, 0.5, 1, 2, 5)
            for z in np.linspace(-2, 2, 7)
        ]
        rows = [[*row, x] for row, x in zip(trades, _prices(100, known, trades), strict=True)]
        fitted = dict(udfs.HESTON_CALIBRATE(100, [["type", "expiry", "strike", "price"], *rows]))
        worst = max(worst, *(abs(fitted[key] / x - 1) for key, x in zip(KEYS, known, strict=True)))
    return worst


def figures():
    error = np.abs(_calls(LEWIS_CALLS) - list(LEWIS_CALLS.values())).max()
    yield Figure("Heston calls against Lewis's values", "1e-10", f"{error:.0e}", error < 1e-10)

    worst = _worst_recovery(40)
    what = "Heston calibration: worst parameter of 40 random known models"
    yield Figure(what, "1%", f"{100 * worst:.2g}%", worst < 0.01)

    ours, fitted = best_time(lambda: udfs.HESTON_CALIBRATE(SX5E_SPOT, SX5E_QUOTES), 7, cache.clear)
    theirs, their_rmse = best_time(_quantlib_calibration, 3)
    rmse = dict(fitted)["rmse_bp"]
    measured = f"{rmse:.1f} bp (QuantLib: {their_rmse:.1f} bp)"
    yield Figure("Heston calibration to SX5E: RMS error", "62 bp", measured, rmse < 62)
    yield Figure(
        "Heston calibration to SX5E with no guess, against QuantLib's from a good one",
        "10 times",
        f"{theirs / ours:.0f} times ({1e3 * ours:.0f} ms against {1e3 * theirs:.0f} ms)",
        theirs / ours >= 10,
    )

    strikes = np.linspace(60, 160, 2000).tolist()
    ours, prices = best_time(lambda: _calls(strikes), before=cache.clear)
    theirs, their_prices = best_time(lambda: _quantlib_calls(strikes), 3)
    gap = np.abs(prices - their_prices).max()
    yield Figure(
        "2,000 Heston calls with Greeks, against AnalyticHestonEngine's prices alone",
        "no slower",
        f"{theirs / ours:.1f} times ({1e3 * ours:.0f} ms), agreeing to {gap:.0e}",
        theirs >= ours and gap < 1e-8,
    )
