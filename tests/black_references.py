"""Random trades under Black-Scholes on a spot of 100, with QuantLib's prices for them."""

import math
from typing import NamedTuple

import numpy as np
import QuantLib as ql

SPOT = 100.0
TODAY = ql.Date(4, 1, 2027)
KINDS = (
    "european",
    "digital",
    "american",
    "barrier",
    "double barrier",
    "one touch",
    "double no touch",
)


class Case(NamedTuple):
    rate: float
    dividend_yield: float
    vol: float
    fields: dict
    price: float

    @property
    def market(self):
        return [["spot", SPOT], ["rate", self.rate], ["yield", self.dividend_yield]]

    @property
    def ticket(self):
        return [list(self.fields), list(self.fields.values())]


def curve(rate):
    return ql.YieldTermStructureHandle(ql.FlatForward(TODAY, rate, ql.Actual365Fixed()))


def black_process(rate, dividend_yield, vol, spot=SPOT):
    ql.Settings.instance().evaluationDate = TODAY
    vols = ql.BlackConstantVol(TODAY, ql.NullCalendar(), vol, ql.Actual365Fixed())
    return ql.BlackScholesMertonProcess(
        ql.QuoteHandle(ql.SimpleQuote(spot)),
        curve(dividend_yield),
        curve(rate),
        ql.BlackVolTermStructureHandle(vols),
    )


def value(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


def random_case(kind, seed):
    """Vols of 8% to 50%, three weeks to three years, rates of -1% to 8%; a third at the limits."""
    rng = np.random.default_rng([KINDS.index(kind), seed])

    def draw(low, high):
        return float(np.clip(low + (high - low) * rng.uniform(-0.25, 1.25), low, high))

    rate, dividend_yield, vol = draw(-0.01, 0.08), draw(-0.01, 0.08), draw(0.08, 0.5)
    days = round(math.exp(draw(math.log(21), math.log(1095))))
    std_dev = vol * math.sqrt(days / 365)
    strike = SPOT * math.exp(std_dev * rng.uniform(-2, 2))
    lower, upper = SPOT * np.exp(std_dev * rng.uniform(0.03, 2.5, 2) * [-1, 1])
    is_call, is_up, is_in = rng.random(3) < 0.5
    process = black_process(rate, dividend_yield, vol)
    side = ql.Option.Call if is_call else ql.Option.Put
    payoff, european = ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(TODAY + days)
    struck = {"type": "call" if is_call else "put", "strike": strike}
    single = {"upper": upper} if is_up else {"lower": lower}
    knock = {"knock": "in" if is_in else "out"}
    if kind == "european":
        fields = {"product": "vanilla", **struck}
        price = value(ql.VanillaOption(payoff, european), ql.AnalyticEuropeanEngine(process))
    elif kind == "digital":
        fields = {"product": "digital", **struck}
        option = ql.VanillaOption(ql.CashOrNothingPayoff(side, strike, 1.0), european)
        price = value(option, ql.AnalyticEuropeanEngine(process))
    elif kind == "american":
        fields = {"product": "vanilla", **struck, "exercise": "american"}
        price = _american(payoff, days, process, rate, dividend_yield)
    elif kind == "barrier":
        rebate = float(rng.choice([0.0, 3.0]))
        fields = {"product": "barrier", **struck, **single, **knock, "rebate": rebate}
        style = getattr(ql.Barrier, ("Up" if is_up else "Down") + ("In" if is_in else "Out"))
        option = ql.BarrierOption(style, *single.values(), rebate, payoff, european)
        price = value(option, ql.AnalyticBarrierEngine(process))
    elif kind == "double barrier":
        strike = lower + (upper - lower) * rng.random()  # the series needs it inside
        fields = {"product": "barrier", **struck, "strike": strike, "lower": lower, "upper": upper}
        fields |= knock
        style = ql.DoubleBarrier.KnockIn if is_in else ql.DoubleBarrier.KnockOut
        payoff = ql.PlainVanillaPayoff(side, strike)
        option = ql.DoubleBarrierOption(style, lower, upper, 0.0, payoff, european)
        price = value(option, ql.AnalyticDoubleBarrierEngine(process, 40))
    elif kind == "one touch":
        fields = {"product": "one touch", **single, "pay": "expiry" if is_in else "hit"}
        payoff = ql.CashOrNothingPayoff(
            ql.Option.Call if is_up else ql.Option.Put, *single.values(), 1
        )
        option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days, bool(is_in)))
        price = value(option, ql.AnalyticDigitalAmericanEngine(process))
    else:
        fields = {"product": "no touch", "lower": lower, "upper": upper}
        payoff = ql.CashOrNothingPayoff(ql.Option.Call, 0.0, 1.0)
        option = ql.DoubleBarrierOption(
            ql.DoubleBarrier.KnockOut, lower, upper, 0, payoff, european
        )
        price = value(option, ql.AnalyticDoubleBarrierBinaryEngine(process))
    if not math.isfinite(price):  # a negative rate can take the closed form out of the reals
        return random_case(kind, seed + 10**6)
    return Case(rate, dividend_yield, vol, {**fields, "expiry": days / 365}, price)


def _american(payoff, days, process, rate, dividend_yield):
    """NaN where both rates are negative, which QdFp does not cover."""
    if max(rate, dividend_yield) < 0:
        return math.nan
    option = ql.VanillaOption(payoff, ql.AmericanExercise(TODAY, TODAY + days))
    return value(
        option, ql.QdFpAmericanEngine(process, ql.QdFpAmericanEngine.highPrecisionScheme())
    )
