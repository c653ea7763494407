"""Cases and independent pricers that the SLV tests and benchmark share."""

import numpy as np
import QuantLib as ql

from workbooks.market_data import SX5E_EXPIRIES, SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import CHECK_ROUND_TRIP, PRICE_ANALYTIC, PRICE_FD, SLV_LEVERAGE, VOL_IMPLIED


def flat_market(spot, rate=0.0, dividend_yield=0.0):
    return [["spot", spot], ["rate", rate], ["yield", dividend_yield]]


# Feller's condition fails, and the leverage must undo a steep skew to return a flat vol.
EXTREME = {"v0": 0.06, "kappa": 1.0, "theta": 0.06, "sigma": 0.2**0.5, "rho": -0.75}
EXTREME_VOL = 0.3
FX_HESTON = {"v0": 0.01, "kappa": 1.0, "theta": 0.02, "sigma": 0.3, "rho": -0.3}
# Those of QuantLib's regression table of double no touches.
TOUCH_HESTON = {"v0": 0.09, "kappa": 1.0, "theta": 0.06, "sigma": 0.8, "rho": -0.8}
TOUCH_MARKET = flat_market(100.0, 0.02, 0.01)
CARRY_MARKET = flat_market(95.0, 0.0, 0.03)
REAL_SETS = {
    "SX5E": (2772.70, "market/sx5e_2010.csv"),
    "DAX": (4468.17, "market/dax_2002.csv"),
    "EURUSD": (1.3465, "market/eurusd_2008_fx.csv"),
    "EURTRY": (19.3483, "market/eurtry_2022_fx.csv"),
    "SPX 1995": (590.0, "market/spx_1995.csv"),
    "SPX 2025": (6711.20, "market/spx_2025_bid_ask.csv"),
}
# The arguments of `spilled_leverage_errors`.
SPILLS = {
    "a flat vol": (flat_market(100.0, 0.05, 0.02), EXTREME_VOL, EXTREME, 730, 0.5, ()),
    "USDJPY": (USDJPY_MARKET, USDJPY_SABR, FX_HESTON, 365, 1.0, ()),
    "SX5E": (flat_market(SX5E_SPOT), SX5E_QUOTES, EXTREME, 282, 0.8, SX5E_EXPIRIES),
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


def prices(market, vols, trades, model, options=""):
    return np.ravel(PRICE_FD(market, vols, trades, model, f"outputs=price; {options}"))


def no_touches(barriers, expiry=1.0):
    rows = [["no touch", expiry, lower, upper] for lower, upper in barriers]
    return [["product", "expiry", "lower", "upper"], *rows]


def with_prices(trades, values):
    rows = zip(trades[1:], np.ravel(values).tolist(), strict=True)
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


def _at_the_money(market, vols, days):
    """The forward, the discount and the standard deviation. `market` is spot, rate and yield."""
    (spot, rate, dividend_yield), expiry = (value for _, value in market), days / 365
    forward = spot * np.exp((rate - dividend_yield) * expiry)
    std_dev = body(VOL_IMPLIED(market, vols, forward, expiry)).item() * expiry**0.5
    return forward, np.exp(-rate * expiry), std_dev


def quantlib_errors(market, vols, parameters, days, leverage, mixing=1.0):
    """In bp, for ±2 standard deviations, by FdHestonVanillaEngine on a QuantLib `leverage`."""
    forward, discount, std_dev = _at_the_money(market, vols, days)
    model = quantlib_heston(*(value for _, value in market), parameters.values())
    scheme = ql.FdmSchemeDesc.ModifiedCraigSneyd()
    engine = ql.FdHestonVanillaEngine(model, 100, 401, 61, 0, scheme, leverage, mixing)
    strikes, std_devs = (forward * np.exp(std_dev * np.arange(-2, 3))).tolist(), []
    for strike in strikes:
        kind = ql.Option.Call if strike > forward else ql.Option.Put
        payoff, exercise = ql.PlainVanillaPayoff(kind, strike), ql.EuropeanExercise(TODAY + days)
        option = ql.VanillaOption(payoff, exercise)
        option.setPricingEngine(engine)
        terms = kind, strike, forward, option.NPV(), discount, 0.0, std_dev, 1e-10
        std_devs.append(ql.blackFormulaImpliedStdDev(*terms))
    quoted = body(VOL_IMPLIED(market, vols, strikes, days / 365))[:, 0]
    return 1e4 * np.abs(np.array(std_devs) / (days / 365) ** 0.5 - quoted)


def spilled_leverage_errors(market, vols, parameters, days, mixing, jumps):
    """`quantlib_errors` of a spill of SLV_LEVERAGE that has a time on each side of each jump."""
    forward, _, std_dev = _at_the_money(market, vols, days)
    spots = (forward * np.exp(std_dev * np.linspace(-5, 5, 301))).tolist()
    sides = [time + shift for time in jumps if time < days / 365 for shift in (0, 1e-6)]
    times = np.union1d(days / 365 * np.linspace(0, 1, 101) ** 2, sides).tolist()
    values = body(SLV_LEVERAGE(market, vols, model_cells(parameters, mixing=mixing), spots, times))
    matrix = ql.Matrix(values.tolist())
    leverage = ql.FixedLocalVolSurface(TODAY, times, spots, matrix, ql.Actual365Fixed())
    leverage.enableExtrapolation()
    return quantlib_errors(market, vols, parameters, days, leverage, mixing)
