import math

import numpy as np
import pytest
import QuantLib as ql

from tests.shared_data import shared_records
from xladdin import udfs

HESTON = "v0=0.05; kappa=1.2; theta=0.07; sigma=0.6; rho=-0.6"


def market(spot=100.0, rate=0.05, dividend_yield=0.02):
    return [["spot", None, spot], ["rate", None, rate], ["yield", None, dividend_yield]]


def priced(the_market, vols, trade, model=None, outputs="price, delta, gamma, theta, status"):
    ticket = [[key, value] for key, value in trade.items() if value is not None]
    return udfs.PRICE_ANALYTIC(the_market, vols, ticket, model, f"outputs={outputs}")[0]


def price(*arguments):
    value, *_, status = priced(*arguments)
    assert status == "ok"
    return value


def row_price(row, **trade):
    the_market = market(row["spot"], row["rate"], row["div_yield"])
    return price(the_market, row["vol"], {"expiry": row["expiry"], **trade})


def test_single_barrier_table():
    for row in shared_records("reference/barrier_single.csv"):
        side, knock = row["barrier_type"].split("_")
        level = {"lower" if side == "down" else "upper": row["barrier"]}
        terms = {"type": row["option"], "strike": row["strike"], "rebate": row["rebate"]}
        value = row_price(row, product="barrier", knock=knock, **terms, **level)
        assert value == pytest.approx(row["quantlib"], abs=1e-10)


def test_double_barrier_table():
    for row in shared_records("reference/barrier_double.csv"):
        terms = {key: row[key] for key in ("strike", "lower", "upper")}
        knock = row["barrier_type"].removeprefix("knock_")
        value = row_price(row, product="barrier", type=row["option"], knock=knock, **terms)
        assert value == pytest.approx(row["quantlib"], abs=1e-9)


def test_touch_table():
    for row in shared_records("reference/touch.csv"):
        product = row["product"].removeprefix("double_")
        pay = row["pay"] if product == "one_touch" else None
        terms = {"lower": row["lower"], "upper": row["upper"], "notional": row["cash"]}
        assert row_price(row, product=product, pay=pay, **terms) == pytest.approx(
            row["value"], abs=1e-4
        )


def test_lookback_table():
    for row in shared_records("reference/lookback.csv"):
        terms = {"strike": row["strike"], "extreme_so_far": row["running_extreme"]}
        value = row_price(row, product="lookback", type=row["option"], **terms)
        assert value == pytest.approx(row["value"], abs=1e-4)


def black_process(spot, rate, dividend_yield, vol):
    today = ql.Date(4, 1, 2027)
    ql.Settings.instance().evaluationDate = today
    basis = ql.Actual365Fixed()
    curves = [
        ql.YieldTermStructureHandle(ql.FlatForward(today, level, basis))
        for level in (dividend_yield, rate)
    ]
    vols = ql.BlackVolTermStructureHandle(ql.BlackConstantVol(today, ql.NullCalendar(), vol, basis))
    return today, ql.BlackScholesMertonProcess(ql.QuoteHandle(ql.SimpleQuote(spot)), *curves, vols)


def npv(option, engine):
    option.setPricingEngine(engine)
    return option.NPV()


@pytest.mark.parametrize("seed", range(12))
def test_random_trades_match_quantlib(seed):
    rng = np.random.default_rng(seed)
    rate, carry, vol = rng.uniform(0, 0.08), rng.uniform(0, 0.05), rng.uniform(0.08, 0.5)
    strike, low, high = rng.uniform(90, 110), rng.uniform(60, 88), rng.uniform(112, 150)
    quarter, kind = int(rng.integers(6, 270)), ("call", "put")[seed % 2]
    today, process = black_process(100.0, rate, carry, vol)
    side = ql.Option.Call if kind == "call" else ql.Option.Put
    payoff, end = ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + 4 * quarter)
    fixings = [today + quarter * n for n in range(1, 5)]
    knock_in = ql.BarrierOption(ql.Barrier.DownIn, low, 2.0, payoff, end)
    knock_out = ql.BarrierOption(ql.Barrier.UpOut, high, 2.0, payoff, end)
    double = ql.DoubleBarrierOption(ql.DoubleBarrier.KnockOut, low, high, 0.0, payoff, end)
    asian = ql.DiscreteAveragingAsianOption(ql.Average.Geometric, 95.0**3, 3, fixings, payoff, end)
    extreme = high if kind == "call" else low
    cases = [
        ({"product": "vanilla"}, ql.VanillaOption(payoff, end), ql.AnalyticEuropeanEngine),
        (
            {"product": "digital"},
            ql.VanillaOption(ql.CashOrNothingPayoff(side, strike, 1.0), end),
            ql.AnalyticEuropeanEngine,
        ),
        ({"lower": low, "knock": "in", "rebate": 2}, knock_in, ql.AnalyticBarrierEngine),
        ({"upper": high, "rebate": 2}, knock_out, ql.AnalyticBarrierEngine),
        ({"lower": low, "upper": high}, double, ql.AnalyticDoubleBarrierEngine),
        (
            {"product": "asian", "average": "geometric", "dates": 4}
            | {"average_so_far": 95, "fixings_so_far": 3},
            asian,
            ql.AnalyticDiscreteGeometricAveragePriceAsianEngine,
        ),
        (
            {"product": "lookback", "extreme_so_far": extreme},
            ql.ContinuousFixedLookbackOption(extreme, payoff, end),
            ql.AnalyticContinuousFixedLookbackEngine,
        ),
        (
            {"product": "forward start", "start": quarter / 365, "strike": strike / 100},
            ql.ForwardVanillaOption(strike / 100, fixings[0], payoff, end),
            ql.ForwardEuropeanEngine,
        ),
    ]
    base = {"product": "barrier", "type": kind, "strike": strike, "expiry": 4 * quarter / 365}
    for fields, option, engine in cases:
        value = price(market(100.0, rate, carry), vol, base | fields)
        assert value == pytest.approx(npv(option, engine(process)), abs=1e-9), fields


CALL = {"type": "call", "strike": 105, "expiry": 1.5}
SMOOTH_TRADES = [
    CALL,
    CALL | {"type": "put", "strike": 60},
    CALL | {"product": "digital"},
    CALL | {"product": "digital", "type": "put", "strike": 90},
    CALL | {"product": "forward start", "start": 0.5, "strike": 1.05},
    CALL | {"product": "forward start", "type": "put", "start": 0.5, "strike": 0.9},
]
PATH_TRADES = [
    CALL | {"product": "barrier", "lower": 90, "upper": 140, "rebate": 1},
    CALL | {"product": "barrier", "lower": 99, "knock": "in", "rebate": 1},
    {"product": "one touch", "upper": 120, "pay": "hit", "expiry": 1.5},
    CALL | {"product": "lookback", "strike": None, "extreme_so_far": 90},
    CALL | {"product": "lookback", "type": "put", "strike": 95, "extreme_so_far": 97},
]


@pytest.mark.parametrize(
    ("trade", "model"),
    [(trade, None) for trade in SMOOTH_TRADES + PATH_TRADES] + [(t, HESTON) for t in SMOOTH_TRADES],
)
def test_greeks_agree_with_bumps(trade, model):
    def at(spot=100.0, elapsed=0.0, vol=0.25):
        later = {key: trade[key] - elapsed for key in ("expiry", "start") if key in trade}
        bumped = model and model.replace("v0=0.05", f"v0={(0.05**0.5 + vol - 0.25) ** 2}")
        return price(market(spot), vol, trade | later, bumped)

    greeks = priced(market(), 0.25, trade, model, "delta, gamma, theta, vega")
    bumps = [
        (at(100.01) - at(99.99)) / 0.02,
        (at(100.01) - 2 * at() + at(99.99)) / 1e-4,
        (at(elapsed=1e-4) - at(elapsed=-1e-4)) / 2e-4,
        (at(vol=0.2501) - at(vol=0.2499)) / 0.02,
    ]
    np.testing.assert_allclose(greeks, bumps, rtol=1e-5, atol=1e-8)


def test_a_crossed_barrier_leaves_the_vanilla_or_the_rebate():
    trade = {"product": "barrier", "type": "call", "strike": 100, "expiry": 0.5, "lower": 95}
    crossed = market(94.0, 0.08, 0.04)
    assert price(crossed, 0.25, trade | {"knock": "in"}) == pytest.approx(4.842723, abs=1e-6)
    for model in None, HESTON:
        assert priced(crossed, 0.25, trade | {"rebate": 3}, model) == [3, 0, 0, 0, "ok"]


def test_delta_a_hair_from_the_barrier():
    trade = CALL | {"product": "barrier", "lower": 90}
    value, delta, *_ = priced(market(90.005), 0.25, trade)
    assert delta == pytest.approx(value / 0.005, rel=1e-3)


def test_a_vol_near_zero_gives_the_deterministic_limit():
    drifting = market(100.0, 0.05, 0.0)
    touch = {"product": "one touch", "pay": "hit", "expiry": 1, "lower": 95}
    value, delta, *_ = priced(drifting, 1e-7, touch | {"upper": 103})
    assert (value, delta) == pytest.approx((100 / 103, 1 / 103), abs=1e-9)
    assert price(drifting, 1e-7, touch | {"upper": 106}) == 0
    call = {"product": "barrier", "type": "call", "strike": 100, "expiry": 1}
    forward_value = 100 - 100 * math.exp(-0.05)
    assert price(drifting, 1e-7, call | {"lower": 99}) == pytest.approx(forward_value)
    assert price(drifting, 1e-7, call | {"upper": 104}) == pytest.approx(0, abs=1e-12)
    assert price(drifting, 1e-7, call | {"product": "lookback"}) == pytest.approx(forward_value)


@pytest.mark.parametrize("rate", [-0.03, 0.04])
@pytest.mark.parametrize("levels", [{"upper": 110}, {"lower": 92, "upper": 110}])
def test_payment_at_hit_is_the_integral_of_touch_probabilities(rate, levels):
    """With a negative rate and no carry, the usual formula takes the root of a negative number."""
    nodes, weights = np.polynomial.legendre.leggauss(60)
    times = ((nodes + 1) / 2) ** 2 * 3
    touch, flat = {"product": "one touch", **levels}, market(100.0, rate, rate)
    deferred = [price(flat, 0.1, touch | {"expiry": time}) for time in [*times, 3.0]]
    expected = deferred[-1] + rate * (weights * 1.5 * (nodes + 1)) @ deferred[:-1]
    assert price(flat, 0.1, touch | {"expiry": 3, "pay": "hit"}) == pytest.approx(expected, 1e-9)


def test_a_narrow_corridor_is_left_at_once():
    trade = {"lower": 99.99, "upper": 100.01, "expiry": 30}
    assert price(market(), 0.5, trade | {"product": "no touch"}) == 0
    hit = price(market(), 0.5, trade | {"product": "one touch", "pay": "hit"})
    assert hit == pytest.approx(1, abs=1e-7)


def test_lookback_without_carry():
    s = 0.3  # the floating call is then s n(s / 2) + 2 N(s / 2) - 1 - s² N(-s / 2) / 2
    cdf = 0.5 * math.erfc(-s / 2 / math.sqrt(2))
    exact = s * math.exp(-s * s / 8) / math.sqrt(2 * math.pi) + 2 * cdf - 1 - s * s * (1 - cdf) / 2
    trade = {"product": "lookback", "type": "call", "expiry": 1}
    assert price(market(100.0, 0.0, 0.0), s, trade) == pytest.approx(100 * exact, abs=1e-8)


def test_cliquet_matches_quadrature():
    normals = np.linspace(-9, 9, 400_001)
    returns = np.expm1((0.03 - 0.02) / 4 + 0.1 * normals)
    weights = np.exp(-(normals**2) / 2)
    expected = 4 * math.exp(-0.05) * np.average(np.clip(returns, -0.02, 0.05), weights=weights)
    trade = {"product": "cliquet", "expiry": 1, "dates": 4, "local_floor": -0.02, "local_cap": 0.05}
    assert price(market(), 0.2, trade) == pytest.approx(expected, abs=1e-9)


CURVE = [*market()[::2], ["rate", "6M", 0.01], ["rate", "2Y", 0.04]]


@pytest.mark.parametrize(
    ("the_market", "fields", "model", "pricer"),
    [
        (market(), {"type": "put", "exercise": "american"}, None, "PRICE_FD"),
        (market(), {"product": "asian", "dates": 12}, None, "PRICE_MC"),
        (market(), {"product": "barrier", "upper": 130, "dates": 12}, None, "PRICE_FD"),
        (market(), {"product": "barrier", "upper": 130, "start": 0.5}, None, "PRICE_FD"),
        (market(), {"product": "barrier", "upper": "6M:120 2Y:130"}, None, "PRICE_FD"),
        (market(), {"product": "barrier", "upper": 130}, HESTON, "PRICE_FD"),
        (CURVE, {"product": "barrier", "upper": 130}, None, "PRICE_FD"),
        ([*market(), ["dividend", 1.0, 3.0]], {}, None, "PRICE_FD"),
        ([*market(), ["dividend", 1.0, 3.0]], {}, HESTON, "PRICE_FD"),
    ],
)
def test_a_trade_without_an_exact_formula_fails_alone(the_market, fields, model, pricer):
    trades = [CALL | fields, CALL | {"expiry": 0.25}]
    header = list(trades[0])
    cells = [header, *([trade.get(key) for key in header] for trade in trades)]
    _, failed, good = udfs.PRICE_ANALYTIC(the_market, 0.2, cells, model)
    assert failed[0] == "#VALUE!" and pricer in failed[-1]
    assert good[0] > 0 and good[-1] == "ok"


def test_black_reads_the_smile():
    sabr = [["expiry", "alpha", "rho", "nu"], ["1Y", 0.1194, -0.1988, 0.7474]]
    values = [
        price(market(95.0, 0.02, 0.01), sabr, {"type": "call", "strike": strike, "expiry": 1})
        for strike in (100, 130)
    ]
    assert values == pytest.approx([2.9632, 0.1610], abs=1e-4)  # as published, to 4 places


def test_heston_at_short_expiries_and_without_vol_of_variance():
    model, rates = "v0=0.04; kappa=1.5; theta=0.04; sigma=0.3; rho=-0.7", market(100.0, 0.05, 0.0)
    week = {"type": "call", "strike": 100, "expiry": "7D"}
    assert price(rates, None, week, model) == pytest.approx(1.152084, abs=1e-6)
    assert 0 <= price(rates, None, week | {"strike": 200, "expiry": "1D"}, model) < 1e-100
    for trade in SMOOTH_TRADES:
        still = priced(rates, None, trade, model.replace("sigma=0.3", "sigma=0"))
        assert still[:4] == pytest.approx(priced(rates, 0.2, trade)[:4], abs=1e-11)


def test_heston_digital_is_a_call_spread_also_far_out():
    for strike, kind, sign in (110, "call", 1), (900, "call", 1), (1, "put", -1):
        trade = {"type": kind, "expiry": 0.5}
        low, high = (
            price(market(), None, trade | {"strike": strike * x}, HESTON) for x in (0.9999, 1.0001)
        )
        digital = price(market(), None, trade | {"strike": strike, "product": "digital"}, HESTON)
        assert digital == pytest.approx(sign * (low - high) / (2e-4 * strike), rel=1e-5, abs=0)


def test_other_models_are_refused():
    code, message = udfs.PRICE_ANALYTIC(
        100, 0.2, "type=call; strike=100; expiry=1", "model=local vol"
    )[0]
    assert code == "#VALUE!" and "PRICE_FD" in message
