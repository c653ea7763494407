"""PRICE_FD under a flat vol, against closed forms, published tables and quadrature."""

import math

import numpy as np
import pytest
import QuantLib as ql

from tests.black_references import KINDS, TODAY, black_process, random_case, value
from tests.quadrature_reference import roll_back
from tests.shared_data import shared_records
from xladdin.udfs import PRICE_ANALYTIC, PRICE_FD


def market(spot=100.0, rate=0.0, dividend_yield=0.0, dividends=()):
    rows = [["spot", None, spot], ["rate", None, rate], ["yield", None, dividend_yield]]
    return rows + [["dividend", time, amount] for time, amount in dividends]


def priced(today, vol, trade, options="model=black"):
    header, row = PRICE_FD(today, vol, trade, None, options)
    assert row[-1] == "ok", row
    return dict(zip(header, row, strict=True))


def price(today, vol, trade, options="model=black"):
    return priced(today, vol, trade, options)["price"]


def black(sign, spot, strike, expiry, vol, rate=0.0, dividend_yield=0.0):
    forward = spot * math.exp((rate - dividend_yield) * expiry)
    return ql.blackFormula(sign, strike, forward, vol * expiry**0.5, math.exp(-rate * expiry))


def table_market(row, dividends=()):
    return market(row["spot"], row["rate"], row.get("div_yield", 0.0), dividends)


@pytest.mark.parametrize("kind", KINDS)
def test_random_trades_match_quantlib(kind):
    tolerance = 5e-5 if kind in ("digital", "one touch", "double no touch") else 5e-4
    for seed in range(80):
        case = random_case(kind, seed)
        assert price(case.market, case.vol, case.ticket, None) == pytest.approx(
            case.price, abs=tolerance
        ), case


@pytest.mark.parametrize("strike", [70, 100, 104.3, 150])
def test_greeks_match_black(strike):
    option = ql.VanillaOption(
        ql.PlainVanillaPayoff(ql.Option.Put, strike), ql.EuropeanExercise(TODAY + 365)
    )
    value(option, ql.AnalyticEuropeanEngine(black_process(0.05, 0.02, 0.25)))
    row = priced(market(100, 0.05, 0.02), 0.25, f"type=put; strike={strike}; expiry=1Y")
    assert row["delta"] == pytest.approx(option.delta(), abs=1e-6)
    assert row["gamma"] == pytest.approx(option.gamma(), abs=1e-6)
    assert row["theta"] == pytest.approx(option.theta(), abs=2e-4)


@pytest.mark.parametrize(
    "trade",
    [
        "type=put; strike=105; exercise=american",
        "type=put; strike=105; exercise=bermudan; dates=6",
        "product=digital; type=call; strike=100",
        "product=barrier; type=call; strike=90; upper=101",
        "product=barrier; type=put; strike=100; lower=97; knock=in; rebate=2",
        "product=barrier; type=call; strike=100; lower=99; dates=26",
        "product=one touch; lower=90; upper=112; pay=hit",
        "product=asian; type=call; strike=100; dates=4",
        "product=lookback; type=put; extreme_so_far=110",
    ],
)
def test_greeks_match_bumps(trade):
    def at(spot):
        return priced(market(spot, 0.05, 0.01), 0.2, trade + "; expiry=1")

    down, row, up = at(99.8), at(100), at(100.2)
    assert row["delta"] == pytest.approx((up["price"] - down["price"]) / 0.4, abs=5e-5, rel=1e-3)
    assert row["gamma"] == pytest.approx((up["delta"] - down["delta"]) / 0.4, abs=2e-5, rel=5e-3)
    if "dates" not in trade:
        late, early = (
            price(market(100, 0.05, 0.01), 0.2, f"{trade}; expiry={t}") for t in (0.99, 1.01)
        )
        assert row["theta"] == pytest.approx((late - early) / 0.02, abs=2e-4, rel=3e-3)


def test_gamma_is_smooth_up_to_the_exercise_boundary():
    trade = "type=put; strike=100; expiry=1; exercise=american"
    spots = np.arange(70, 120, 0.25)
    gammas = np.array([priced(market(s, 0.05), 0.2, trade)["gamma"] for s in spots])
    held = gammas[gammas > 0]
    assert (gammas >= 0).all()
    # At the boundary B the equation gives 2 r K / (sigma B)².
    assert held[0] == pytest.approx(2 * 0.05 * 100 / (0.2 * spots[gammas > 0][0]) ** 2, rel=0.02)
    assert np.abs(np.diff(held, 2)).max() < 3e-4


def test_delta_a_hair_from_the_barrier():
    def exact(spot):
        payoff, exercise = ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(TODAY + 365)
        option = ql.BarrierOption(ql.Barrier.DownOut, 90, 0, payoff, exercise)
        return value(option, ql.AnalyticBarrierEngine(black_process(0.05, 0, 0.2, spot)))

    trade = "product=barrier; type=call; strike=100; lower=90; expiry=1"
    row = priced(market(90.005, 0.05), 0.2, trade)
    assert row["delta"] == pytest.approx((exact(90.006) - exact(90.004)) / 0.002, abs=1e-5)


def test_a_crossed_barrier():
    today, trade = market(94, 0.08, 0.04), "product=barrier; type=call; strike=100; expiry=0.5"
    assert price(today, 0.25, trade + "; lower=95; knock=in") == pytest.approx(4.842723, abs=1e-5)
    assert price(today, 0.25, trade + "; lower=95; rebate=3") == 3
    touch = "product=one touch; lower=95; expiry=0.5"
    assert price(today, 0.25, touch) == pytest.approx(math.exp(-0.04))


def test_vol_near_zero_gives_the_deterministic_limit():
    today, call = market(100, 0.05), "product=barrier; type=call; strike=100; expiry=1"
    hit = priced(today, 1e-7, call + "; upper=103; rebate=3")
    assert (hit["price"], hit["delta"]) == pytest.approx((3 * 100 / 103, 3 / 103), abs=1e-5)
    assert price(today, 1e-7, call + "; upper=106") == pytest.approx(100 - 100 * math.exp(-0.05))
    assert price(today, 1e-7, call + "; upper=106; knock=in") == pytest.approx(0, abs=1e-9)
    assert price(today, 1e-7, "type=put; strike=105; expiry=1; exercise=american") == 5
    # The best time to exercise is inside the life: ln(q S / r K) / (q - r).
    best = math.log(0.1 * 100 / (0.05 * 190)) / 0.05
    exact = 190 * math.exp(-0.05 * best) - 100 * math.exp(-0.1 * best)
    american = "type=put; strike=190; expiry=3; exercise=american"
    assert price(market(100, 0.05, 0.1), 1e-7, american) == pytest.approx(exact, abs=2e-4)


def test_an_american_put_is_european_under_negative_rates():
    trade = "type=put; strike=55; expiry=1; exercise=american"
    assert price(market(50, -0.02), 0.15, trade) == pytest.approx(7.118245, abs=1e-5)


@pytest.mark.parametrize("count", [3, 12, 52])
def test_dated_products_match_quadrature(count):
    setting, today = (100, 0.05, 0.02, 0.3, 1.0, count), market(100, 0.05, 0.02)
    dates = f"; expiry=1; dates={count}"

    def put(spots):
        return np.maximum(105 - spots, 0)

    out = roll_back(put, lambda s, v: np.where(s > 85, v, 2.0), *setting, 85)
    trade = "product=barrier; type=put; strike=105; lower=85"
    assert price(today, 0.3, trade + "; rebate=2" + dates) == pytest.approx(out, abs=2e-4)
    out = roll_back(put, lambda s, v: v * (s > 85), *setting, 85)
    vanilla = black(-1, 100, 105, 1, 0.3, 0.05, 0.02)
    assert price(today, 0.3, trade + "; knock=in" + dates) == pytest.approx(vanilla - out, abs=2e-4)
    bermudan = roll_back(put, lambda s, v: np.maximum(v, put(s)), *setting, 105)
    trade = "type=put; strike=105; exercise=bermudan"
    assert price(today, 0.3, trade + dates) == pytest.approx(bermudan, abs=2e-4)
    digital = roll_back(np.ones_like, lambda s, v: v * (s < 110), *setting, 110)
    trade = "product=multidigital; type=put; strike=110"
    assert price(today, 0.3, trade + dates) == pytest.approx(digital, abs=2e-5)


@pytest.mark.parametrize("window", ["end=0.4", "start=0.4"])
def test_window_barriers_match_heynen_and_kat(window):
    style = ql.PartialBarrier.Start if "end" in window else ql.PartialBarrier.EndB2
    option = ql.PartialTimeBarrierOption(
        ql.Barrier.DownOut,
        style,
        90,
        0,
        TODAY + 146,
        ql.PlainVanillaPayoff(1, 80 if "start" in window else 100),
        ql.EuropeanExercise(TODAY + 365),
    )
    exact = value(option, ql.AnalyticPartialTimeBarrierOptionEngine(black_process(0.05, 0.0, 0.25)))
    strike = 80 if "start" in window else 100
    trade = f"product=barrier; type=call; strike={strike}; lower=90; expiry=1; {window}"
    assert price(market(100, 0.05), 0.25, trade) == pytest.approx(exact, abs=2e-4)


@pytest.mark.parametrize("days", [1, 5, 20])
def test_a_window_that_is_about_to_close(days):
    level = 100 - days**0.5
    terms = ql.Barrier.DownOut, ql.PartialBarrier.Start, level, 0, TODAY + days
    payoff, exercise = ql.PlainVanillaPayoff(1, 105), ql.EuropeanExercise(TODAY + 730)
    engine = ql.AnalyticPartialTimeBarrierOptionEngine(black_process(0.05, 0.0, 0.3))
    exact = value(ql.PartialTimeBarrierOption(*terms, payoff, exercise), engine)
    trade = f"product=barrier; type=call; strike=105; lower={level}; expiry=2; end={days}D"
    assert price(market(100, 0.05), 0.3, trade) == pytest.approx(exact, abs=5e-4)


def test_an_american_exercises_just_before_a_date_knocks_it_out():
    """With no yield, that is the only reason to exercise a call."""

    def on_date(spots, values):
        return np.where(spots >= 125, spots - 90, values)

    exact = roll_back(lambda s: np.maximum(s - 90, 0), on_date, 100, 0.05, 0.0, 0.3, 1.0, 4, 125)
    trade = "product=barrier; type=call; strike=90; upper=125; dates=4; exercise=american; expiry=1"
    assert price(market(100, 0.05), 0.3, trade) == pytest.approx(exact, abs=2e-4)


def test_a_step_barrier_matches_reflection_on_each_step():
    vol, drift, first, second = 0.2, 0.03 - 0.02, math.log(1.15), math.log(1.3)
    x = np.linspace(-1.2, first, 20001)
    sd = vol * math.sqrt(0.5)
    free = np.exp(-0.5 * ((x - drift / 2) / sd) ** 2) / (sd * math.sqrt(2 * math.pi))
    alive = free * -np.expm1(-2 * first * (first - x) / sd**2)
    cdf, gap = np.vectorize(ql.CumulativeNormalDistribution()), second - x
    later = cdf((gap - drift / 2) / sd) - np.exp(2 * drift * gap / vol**2) * cdf(
        (-gap - drift / 2) / sd
    )
    exact = math.exp(-0.03) * np.trapezoid(alive * later, x)
    trade = "product=no touch; upper=6M:115 1Y:130; expiry=1Y"
    assert price(market(100, 0.03), vol, trade) == pytest.approx(exact, abs=1e-5)


@pytest.mark.parametrize(
    ("knock", "style"), [("in", ql.Barrier.DownIn), ("out", ql.Barrier.DownOut)]
)
def test_american_barriers_match_a_tree(knock, style):
    sign = -1 if knock == "in" else 1
    payoff, exercise = ql.PlainVanillaPayoff(sign, 100), ql.AmericanExercise(TODAY, TODAY + 365)
    engine = ql.BinomialCRRBarrierEngine(black_process(0.06, 0.05, 0.25), 3000, 6000)
    exact = value(ql.BarrierOption(style, 88, 0, payoff, exercise), engine)
    trade = f"product=barrier; type={'call' if sign > 0 else 'put'}; strike=100; lower=88"
    trade += f"; knock={knock}; exercise=american; expiry=1"
    assert price(market(100, 0.06, 0.05), 0.25, trade) == pytest.approx(exact, abs=5e-3)


@pytest.mark.parametrize("start", [0.0, 0.5, 0.96])
def test_forward_start_matches_rubinstein(start):
    exact = math.exp(-0.02 * start) * black(1, 100, 103, 1 - start, 0.3, 0.05, 0.02)
    trade = f"product=forward start; type=call; strike=1.03; start={start}; expiry=1"
    assert price(market(100, 0.05, 0.02), 0.3, trade) == pytest.approx(exact, abs=2e-4)


def test_a_cliquet_is_a_sum_of_call_spreads():
    def call(strike):
        return black(1, 1, strike, 0.25, 0.3, 0.05, 0.02) * math.exp(0.05 * 0.25)

    exact = math.exp(-0.05) * 4 * (-0.02 + call(0.98) - call(1.06))
    trade = "product=cliquet; dates=4; local_floor=-0.02; local_cap=0.06; expiry=1"
    assert price(market(100, 0.05, 0.02), 0.3, trade) == pytest.approx(exact, abs=2e-5)
    row = PRICE_FD(100, 0.3, trade + "; global_floor=0")[1]
    assert row[0] == "#VALUE!"
    assert "PRICE_MC" in row[-1]


@pytest.mark.parametrize(("count", "past"), [(1, 0), (12, 0), (40, 0), (6, 5)])
def test_geometric_asian_matches_its_closed_form(count, past):
    times, total = np.arange(1, count + 1) / count, count + past
    mean = (past * math.log(93) + (math.log(100) + (0.03 - 0.045) * times).sum()) / total
    variance = 0.09 * np.minimum.outer(times, times).sum() / total**2
    forward = math.exp(mean + variance / 2)
    exact = ql.blackFormula(-1, 101, forward, variance**0.5, math.exp(-0.05))
    trade = f"product=asian; average=geometric; type=put; strike=101; dates={count}; expiry=1"
    trade += f"; average_so_far=93; fixings_so_far={past}" if past else ""
    assert price(market(100, 0.05, 0.02), 0.3, trade) == pytest.approx(exact, abs=3e-4)


def test_a_fresh_lookback_matches_goldman_sosin_gatto():
    option = ql.ContinuousFloatingLookbackOption(
        100, ql.FloatingTypePayoff(ql.Option.Put), ql.EuropeanExercise(TODAY + 730)
    )
    engine = ql.AnalyticContinuousFloatingLookbackEngine(black_process(0.05, 0.02, 0.4))
    trade = "product=lookback; type=put; expiry=2"
    assert price(market(100, 0.05, 0.02), 0.4, trade) == pytest.approx(
        value(option, engine), abs=2e-4
    )


def test_dividend_cases():
    american = "type=call; strike=2800; expiry=28D; exercise=american"
    late = price(market(2900, dividends=[("27D", 40)]), 0.2, american)
    assert late == pytest.approx(124.30, abs=5e-3)
    assert late > black(1, 2900, 2800, 27 / 365, 0.2)
    call = "type=call; strike=80; expiry=0.5"
    assert price(market(80, dividends=[(0.5, 3)]), 0.25, call) == pytest.approx(4.363891, abs=1e-5)
    nothing = price(market(80, dividends=[(0.2, 0)]), 0.25, call)
    assert nothing == pytest.approx(black(1, 80, 80, 0.5, 0.25), abs=1e-5)
    assert PRICE_FD(market(80, dividends=[(0.2, 90)]), 0.25, call)[0][0] == "#VALUE!"
    today = [*market(80), ["proportional dividend", 0.2, 0.05]]
    assert price(today, 0.25, call) == pytest.approx(black(1, 76, 80, 0.5, 0.25), abs=1e-5)


@pytest.mark.parametrize("model", ["black", "heston; v0=0.04; kappa=0; theta=0.04; sigma=0; rho=0"])
def test_a_dividend_counts_however_close_the_steps_come_to_it(model):
    today = [*market(), ["proportional dividend", 5e-6, 0.1]]
    trade = "type=put; strike=110; expiry=1e-5; exercise=american"
    assert price(today, 0.2, trade, f"model={model}; time_steps=400") == pytest.approx(20)


def test_delta_with_a_large_dividend_matches_a_bump():
    trade = "type=put; strike=300; expiry=1; exercise=american"
    down, row, up = (priced(market(s, 0.05, 0, [(0.5, 50)]), 0.3, trade) for s in (199, 200, 201))
    assert row["delta"] == pytest.approx((up["price"] - down["price"]) / 2, abs=1e-4)


def test_a_dividend_can_carry_the_spot_through_a_barrier():
    option = ql.BarrierOption(
        ql.Barrier.DownOut, 90, 0, ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(TODAY + 365)
    )
    schedule = ql.DividendSchedule([ql.FixedDividend(6.0, TODAY + 146)])
    engine = ql.FdBlackScholesBarrierEngine(black_process(0.05, 0, 0.25), schedule, 800, 1600)
    today = market(100, 0.05, 0, [(0.4, 6)])
    trade = "product=barrier; type=call; strike=100; lower=90; expiry=1"
    out = price(today, 0.25, trade)
    assert out == pytest.approx(value(option, engine), abs=3e-3)
    vanilla = price(today, 0.25, "type=call; strike=100; expiry=1")
    assert out + price(today, 0.25, trade + "; knock=in") == pytest.approx(vanilla, abs=1e-4)


def _trade(row, **fields):
    fields = {"type": row.get("option"), "strike": row.get("strike"), **fields}
    return [["expiry", *fields], [row["expiry"], *fields.values()]]


def test_published_americans():
    for row in shared_records("reference/bs_american.csv"):
        found = price(table_market(row), row["vol"], _trade(row, exercise="american"))
        assert found == pytest.approx(row["value"], abs=3e-4), row


def test_published_cash_dividends():
    for row in shared_records("reference/cash_dividend.csv"):
        columns = (map(float, str(row[f"dividend_{c}"]).split(";")) for c in ("times", "amounts"))
        found = price(table_market(row, zip(*columns, strict=True)), row["vol"], _trade(row))
        assert found == pytest.approx(row["value"], abs=2e-4), row


def test_published_barriers():
    for row in shared_records("reference/barrier_single.csv"):
        side, knock = row["barrier_type"].split("_")
        level = {"lower" if side == "down" else "upper": row["barrier"]}
        trade = _trade(row, product="barrier", knock=knock, rebate=row["rebate"], **level)
        assert price(table_market(row), row["vol"], trade) == pytest.approx(row["value"], abs=2e-4)
    for row in shared_records("reference/barrier_double.csv"):
        levels = {"lower": row["lower"], "upper": row["upper"]}
        trade = _trade(row, product="barrier", knock=row["barrier_type"][6:], **levels)
        assert price(table_market(row), row["vol"], trade) == pytest.approx(row["value"], abs=2e-4)


def test_published_touches():
    for row in shared_records("reference/touch.csv"):
        fields = {"product": "no touch"} if "no_touch" in row["product"] else {"pay": row["pay"]}
        trade = _trade(
            row, **{"product": "one touch"} | fields, lower=row["lower"], upper=row["upper"]
        )
        found = row["cash"] * price(table_market(row), row["vol"], trade)
        assert found == pytest.approx(row["value"], abs=1e-4 + 1e-5 * row["cash"]), row


def test_published_asians_and_lookbacks():
    for row in shared_records("reference/asian_arithmetic.csv"):
        if row["averaging"] == "discrete":
            dates = np.linspace(row["first_fixing"], row["expiry"], int(row["fixings"]))
            trade = _trade(row, product="asian", dates=" ".join(map(str, dates)))
            found = price(table_market(row), row["vol"], trade)
            assert found == pytest.approx(row["pde_value"], abs=1e-4), row
    for row in shared_records("reference/lookback.csv"):
        trade = _trade(row, product="lookback", extreme_so_far=row["running_extreme"])
        assert price(table_market(row), row["vol"], trade) == pytest.approx(row["value"], abs=2e-4)


@pytest.mark.parametrize(("strike", "average"), [(63.7, 54), (114, 153), (100, 98)])
def test_an_asian_with_most_of_its_average_fixed(strike, average):
    trade = f"product=asian; average=geometric; type=call; strike={strike}; expiry=2; dates=3"
    trade += f"; average_so_far={average}; fixings_so_far=25"
    exact = PRICE_ANALYTIC(market(100, 0.05, 0.02), 0.36, trade, None, "outputs=price")
    assert price(market(100, 0.05, 0.02), 0.36, trade) == pytest.approx(exact, abs=1e-4)


@pytest.mark.parametrize(
    ("sign", "strike", "vol", "rate", "dividend_yield"),
    [(-1, 266.51, 0.5, 0.08, 0.08), (-1, 208.57, 0.5, 0.08, -0.01), (1, 74.0, 0.229, 0.026, 0.078)],
)
def test_long_americans_next_to_their_exercise_boundary(sign, strike, vol, rate, dividend_yield):
    exercise = ql.AmericanExercise(TODAY, TODAY + 1095)
    engine = ql.QdFpAmericanEngine(
        black_process(rate, dividend_yield, vol), ql.QdFpAmericanEngine.highPrecisionScheme()
    )
    exact = value(ql.VanillaOption(ql.PlainVanillaPayoff(sign, strike), exercise), engine)
    trade = f"type={'call' if sign > 0 else 'put'}; strike={strike}; expiry=3; exercise=american"
    assert price(market(100, rate, dividend_yield), vol, trade) == pytest.approx(exact, abs=3e-4)
