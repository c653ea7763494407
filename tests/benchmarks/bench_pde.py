"""PRICE_FD against QuantLib's finite differences, and on large books."""

import resource
import time

import numpy as np
import QuantLib as ql

from tests.benchmarks.bench_surfaces import quantlib_fit
from tests.benchmarks.harness import Figure, best_time
from tests.black_references import KINDS, TODAY, black_process, curve, random_case, value
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin import cache
from xladdin.udfs import AH_CALIBRATE, CHECK_ROUND_TRIP, PRICE_FD

MARKET = [["spot", 100], ["rate", 0.05], ["yield", 0.02]]


def mixed_book(count, spot=SX5E_SPOT, seed=0):
    """Vanillas, Americans, digitals, barriers and touches, each with its own expiry."""
    rng = np.random.default_rng(seed)
    rows = [["product", "type", "strike", "expiry", "exercise", "lower", "upper", "knock"]]
    for k in range(count):
        expiry, strike = rng.uniform(0.1, 3), spot * rng.uniform(0.8, 1.2)
        lower, upper = spot * rng.uniform(0.6, 0.95), spot * rng.uniform(1.05, 1.5)
        side, knock = rng.choice(["call", "put"]).item(), rng.choice(["in", "out"]).item()
        rows.append(
            [
                ["vanilla", side, strike, expiry, None, None, None, None],
                ["vanilla", "put", strike, expiry, "american", None, None, None],
                ["digital", side, strike, expiry, None, None, None, None],
                ["barrier", side, strike, expiry, None, lower, None, knock],
                ["no touch", None, None, expiry, None, lower, upper, None],
            ][k % 5]
        )
    return rows


def _speed(what, ours, theirs, least, aim, detail):
    measured = f"{theirs / ours:.0f}x ({ours * 1e3:.2f} ms against {theirs * 1e3:.0f} ms); {detail}"
    return Figure(what, f"{least}x, aim {aim}x", measured, theirs / ours >= least)


def _random_trades():
    for kinds, tolerance in (KINDS[0:1] + KINDS[2:5], 5e-4), (KINDS[1:2] + KINDS[5:], 5e-5):
        cases = [random_case(kind, seed) for kind in kinds for seed in range(1000, 1300)]
        worst = max(
            abs(PRICE_FD(case.market, case.vol, case.ticket, None, "outputs=price") - case.price)
            for case in cases
        )
        what = f"{len(cases):,} random trades ({', '.join(kinds)}) against QuantLib: worst error"
        yield Figure(what, f"{tolerance:.0e}", f"{worst:.1e}", worst <= tolerance)


def _usdjpy():
    trades = [["type", "strike", "expiry"], ["call", 100, "1Y"], ["call", 130, "1Y"]]
    prices = np.ravel(PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trades, None, "outputs=price"))
    measured = f"{prices[0]:.5f}, {prices[1]:.5f}"
    what = "USDJPY 1Y calls at 100 and 130 under local vol (Hagan's formula: 2.96329, 0.16101)"
    met = np.abs(prices - [2.9632, 0.1610]).max() < 1e-4
    yield Figure(what, "2.9632, 0.1610", measured, met)
    grid = CHECK_ROUND_TRIP(USDJPY_MARKET, USDJPY_SABR)
    worst = max(abs(cell) for row in grid[1:] for cell in row[1:] if cell != "")
    what = "USDJPY round trip, ±2 standard deviations, 1M to 30Y"
    yield Figure(what, "1 bp", f"{worst:.2f} bp", worst <= 1)


def _quantlib_local_vol(fit):
    spot, flat = ql.QuoteHandle(ql.SimpleQuote(SX5E_SPOT)), curve(0.0)
    implied = ql.BlackVolTermStructureHandle(ql.AndreasenHugeVolatilityAdapter(fit))
    local = ql.LocalVolTermStructureHandle(ql.AndreasenHugeLocalVolAdapter(fit))
    process = ql.GeneralizedBlackScholesProcess(spot, flat, flat, implied, local)
    return ql.FdBlackScholesVanillaEngine(process, 100, 200, 0, ql.FdmSchemeDesc.Douglas(), True)


def _sx5e():
    terms = [(t, k, 1 if k > SX5E_SPOT else -1) for t, k, _ in SX5E_QUOTES[1:]]
    trades = [
        ["expiry", "strike", "type"],
        *([t, k, "call" if s > 0 else "put"] for t, k, s in terms),
    ]

    def refit():
        cache.clear()
        AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES)

    def price():
        return PRICE_FD(SX5E_SPOT, SX5E_QUOTES, trades)

    ours, rows = best_time(price, 60, refit)
    with_fit, _ = best_time(price, 60, cache.clear)
    worst = 1e4 * max(
        abs(
            ql.blackFormulaImpliedStdDev(sign, k, SX5E_SPOT, row[0], 1, 0, 0.2, 1e-12) / t**0.5
            - AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES, k, t)[1][1]
        )
        for (t, k, sign), row in zip(terms, rows[1:], strict=True)
    )
    yield Figure(
        "SX5E: PRICE_FD against the fitted vols", "0.5 bp", f"{worst:.2f} bp", worst <= 0.5
    )
    their_fit, (fit, options) = best_time(quantlib_fit, 3)
    engine = _quantlib_local_vol(fit)
    theirs, _ = best_time(lambda: [value(option, engine) for option in options], 3)
    what = (
        "The 155 SX5E options under local vol, against FdBlackScholesVanillaEngine at 100 x 200;"
        " each side fits the quotes first"
    )
    yield _speed(what, with_fit, their_fit + theirs, 30, 200, f"{theirs / ours:.0f}x once fitted")
    what, ratio = "The same with our fit timed, and QuantLib's not", theirs / with_fit
    yield Figure(what, "30x", f"{ratio:.0f}x", ratio >= 30)


def _american():
    payoff, exercise = ql.PlainVanillaPayoff(-1, 105), ql.AmericanExercise(TODAY, TODAY + 365)
    option, process = ql.VanillaOption(payoff, exercise), black_process(0.05, 0.02, 0.25)
    exact = value(
        option, ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    )
    theirs, other = best_time(
        lambda: value(option, ql.FdBlackScholesVanillaEngine(process, 3200, 1600))
    )
    trade = "type=put; strike=105; expiry=1Y; exercise=american"
    ours, rows = best_time(lambda: PRICE_FD(MARKET, 0.25, trade), 200, cache.clear)
    error = abs(rows[1][0] - exact)
    what = "American put within 2e-4, against FdBlackScholesVanillaEngine at 3200 x 1600"
    figure = _speed(
        what, ours, theirs, 100, 500, f"error {error:.0e} against {abs(other - exact):.0e}"
    )
    yield figure._replace(met=figure.met and error < 2e-4)


def _heston():
    spot = ql.QuoteHandle(ql.SimpleQuote(100))
    model = ql.HestonModel(
        ql.HestonProcess(curve(0.05), curve(0.02), spot, 0.06, 1, 0.06, 0.45, -0.75)
    )
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1, 115), ql.EuropeanExercise(TODAY + 365))
    exact = value(option, ql.AnalyticHestonEngine(model))
    theirs, other = best_time(
        lambda: value(option, ql.FdHestonVanillaEngine(model, 100, 401, 101)), 2
    )
    inputs = (
        "type=call; strike=115; expiry=1Y",
        "model=heston; v0=0.06; kappa=1; theta=0.06; sigma=0.45; rho=-0.75",
    )
    ours, rows = best_time(lambda: PRICE_FD(MARKET, None, *inputs), 20, cache.clear)
    error = abs(rows[1][0] - exact)
    what = "Heston call within 2e-3, against FdHestonVanillaEngine at 100 x 401 x 101"
    figure = _speed(
        what, ours, theirs, 20, 50, f"error {error:.0e} against {abs(other - exact):.0e}"
    )
    yield figure._replace(met=figure.met and error < 2e-3)


def _books():
    today = [["spot", SX5E_SPOT], ["rate", 0.03], ["yield", 0.01]]
    runs = []
    for count in 1000, 10_000:
        book, start = mixed_book(count), time.process_time()
        wall = time.perf_counter()
        seconds, rows = best_time(
            lambda book=book: PRICE_FD(today, SX5E_QUOTES, book), 3, cache.clear
        )
        cores = (time.process_time() - start) / (time.perf_counter() - wall)
        assert all(row[-1].startswith("ok") for row in rows[1:])
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
        runs.append((seconds, cores, peak))
    (small, cores, low), (large, _, high) = runs
    what = "1,000 mixed local-vol trades on SX5E, fit included"
    yield Figure(what, "about 1 s", f"{small:.2f} s, {cores:.1f} cores busy", small < 1.5)
    measured = f"{large / small:.1f} times the time, {high - low:.0f} MB more at the peak"
    yield Figure("10,000 such trades", "linear time, flat memory", measured, large < 12 * small)


def figures():
    for part in _books, _usdjpy, _sx5e, _american, _heston, _random_trades:
        yield from part()
