"""Cases and independent pricers that the SLV tests and benchmark share."""

import numpy as np
import QuantLib as ql

from xladdin.udfs import CHECK_ROUND_TRIP, PRICE_ANALYTIC, SLV_LEVERAGE, VOL_IMPLIED

# Feller's condition fails, and the leverage must undo a steep skew to return a flat vol.
EXTREME = {"v0": 0.06, "kappa": 1.0, "theta": 0.06, "sigma": 0.2**0.5, "rho": -0.75}
EXTREME_VOL = 0.3
# Those of QuantLib's regression table of double no touches.
TOUCH_HESTON = {"v0": 0.09, "kappa": 1.0, "theta": 0.06, "sigma": 0.8, "rho": -0.8}
TOUCH_MARKET = [["spot", 100.0], ["rate", 0.02], ["yield", 0.01]]
CARRY_MARKET = [["spot", 95.0], ["rate", 0.0], ["yield", 0.03]]
REAL_SETS = {
    "SX5E": (2772.70, "market/sx5e_2010.csv"),
    "DAX": (4468.17, "market/dax_2002.csv"),
    "EURUSD": (1.3465, "market/eurusd_2008_fx.csv"),
    "EURTRY": (19.3483, "market/eurtry_2022_fx.csv"),
    "SPX 1995": (590.0, "market/spx_1995.csv"),
    "SPX 2025": (6711.20, "market/spx_2025_bid_ask.csv"),
}
TODAY = ql.Date(1, 3, 2010)


def model_cells(parameters, **changes):
    return [list(pair) for pair in (parameters | changes).items()]


def body(grid):
    """The numbers of a spilled grid, with NaN for an empty cell."""
    assert len(grid) > 1, grid
    return np.array([[np.nan if cell == "" else cell for cell in row[1:]] for row in grid[1:]])


def worst_round_trip(market, vols, model, options="std_devs=1.5"):
    return np.nanmax(np.abs(body(CHECK_ROUND_TRIP(market, vols, model, options))))


def no_touches(barriers, expiry=1.0):
    rows = [["no touch", expiry, lower, upper] for lower, upper in barriers]
    return [["product", "expiry", "lower", "upper"], *rows]


def with_prices(trades, prices):
    rows = zip(trades[1:], np.ravel(prices).tolist(), strict=True)
    return [[*trades[0], "price"], *([*row, price] for row, price in rows)]


def hestons_quotes():
    """The surface of `TOUCH_HESTON` for a year, as prices."""
    expiries = (1 / 52, 1 / 24, 1 / 12, 1 / 6, *np.arange(2, 9) / 8)
    trades = [["type", "expiry", "strike"]] + [
        ["put" if z < 0 else "call", expiry, 100 * np.exp(0.24 * z * expiry**0.5)]
        for expiry in expiries
        for z in np.linspace(-5, 2.5, 31)
    ]
    model = model_cells(TOUCH_HESTON)
    return with_prices(trades, PRICE_ANALYTIC(TOUCH_MARKET, None, trades, model, "outputs=price"))


def quantlib_curve(rate):
    ql.Settings.instance().evaluationDate = TODAY
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def quantlib_heston(spot, rate, dividend_yield, parameters):
    """`parameters` are v0, kappa, theta, sigma and rho."""
    curves, quote = map(quantlib_curve, (rate, dividend_yield)), ql.SimpleQuote(spot)
    return ql.HestonModel(ql.HestonProcess(*curves, ql.QuoteHandle(quote), *parameters))


def spilled_leverage_errors(market, vols, parameters, days, grid, mixing=1.0, jumps=()):
    """In bp, for ±2 standard deviations: FdHestonVanillaEngine on a spill of SLV_LEVERAGE.

    `market` has a spot, a rate and a yield. `grid` is QuantLib's, in time, spot and variance. The
    spill has a time on each side of each of `jumps`.
    """
    (spot, rate, dividend_yield), expiry = (value for _, value in market), days / 365
    forward, discount = spot * np.exp((rate - dividend_yield) * expiry), np.exp(-rate * expiry)
    std_dev = body(VOL_IMPLIED(market, vols, forward, expiry)).item() * expiry**0.5
    spots = (spot * np.exp(std_dev * np.linspace(-5, 5, 301))).tolist()
    sides = [time + shift for time in jumps if time < expiry for shift in (0, 1e-6)]
    times = np.union1d(expiry * np.linspace(0, 1, 101) ** 2, sides).tolist()
    values = body(SLV_LEVERAGE(market, vols, model_cells(parameters, mixing=mixing), spots, times))
    model = quantlib_heston(spot, rate, dividend_yield, parameters.values())
    matrix = ql.Matrix(values.tolist())
    leverage = ql.FixedLocalVolSurface(TODAY, times, spots, matrix, ql.Actual365Fixed())
    leverage.enableExtrapolation()
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    engine = ql.FdHestonVanillaEngine(model, *grid, 0, scheme, leverage, mixing)
    strikes, std_devs = (forward * np.exp(std_dev * np.arange(-2, 3))).tolist(), []
    for strike in strikes:
        kind = ql.Option.Call if strike > forward else ql.Option.Put
        payoff, exercise = ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(TODAY + days)
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(engine)
        terms = kind, strike, forward, option.NPV(), discount, 0.0, std_dev, 1e-10
        std_devs.append(ql.blackFormulaImpliedStdDev(*terms))
    quoted = body(VOL_IMPLIED(market, vols, strikes, expiry))[:, 0]
    return 1e4 * (np.array(std_devs) / expiry**0.5 - quoted)
