"""PRICE_FD under local vol, Heston and SLV, and as a table of trades."""

import numpy as np
import pytest
import QuantLib as ql

from tests.black_references import TODAY, curve, value
from tests.shared_data import shared_cells, shared_records
from tests.surface_cases import black
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import AH_CALIBRATE, CHECK_ROUND_TRIP, PRICE_ANALYTIC, PRICE_FD, PRICE_MC

MARKET = [["spot", 100], ["rate", 0.05], ["yield", 0.02]]
KEYS = ("v0", "kappa", "theta", "sigma", "rho")
HESTON = (0.06, 1.0, 0.06, 0.45, -0.75)
BOOK = [
    ["product", "type", "strike", "expiry", "exercise", "lower", "upper", "knock", "dates"],
    *(["vanilla", "call", k, "1Y", *[None] * 5] for k in (80, 90, 95, 100, 120)),
    ["digital", "put", 93, "1Y", *[None] * 5],
    ["vanilla", "put", 100, "9M", "american", *[None] * 4],
    ["barrier", "put", 95, "1Y", None, 80, None, "in", None],
    ["barrier", "call", 95, "6M", None, None, 110, "out", 6],
    ["no touch", None, None, "1Y", None, 85, 110, None, None],
]


def heston(parameters):
    return [["model", "heston"], *map(list, zip(KEYS, parameters, strict=True))]


def heston_model(parameters, spot=100.0):
    ql.Settings.instance().evaluationDate = TODAY
    quote = ql.QuoteHandle(ql.SimpleQuote(spot))
    return ql.HestonModel(ql.HestonProcess(curve(0.05), curve(0.02), quote, *parameters))


def heston_call(parameters, strike, days, spot=100.0):
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1, strike), ql.EuropeanExercise(TODAY + days))
    return value(option, ql.AnalyticHestonEngine(heston_model(parameters, spot), 1e-10, 100_000))


def worst(grid):
    return max(abs(cell) for row in grid[1:] for cell in row[1:] if cell != "")


def test_usdjpy_calls_match_the_paper():
    trades = [["type", "strike", "expiry"], ["call", 100, "1Y"], ["call", 130, "1Y"]]
    prices = PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trades, None, "outputs=price")
    # The paper's figures are a little off Hagan's formula, which gives 2.96329, 0.161006.
    assert np.ravel(prices) == pytest.approx([2.963202, 0.1610039], abs=1e-4)


def test_hagans_vols_come_back_at_every_pillar():
    for tenor, *row in USDJPY_SABR[1:]:
        alpha, rho, nu = (row[USDJPY_SABR[0].index(name) - 1] for name in ("alpha", "rho", "nu"))
        expiry = float(tenor[:-1]) / (12 if tenor[-1] == "M" else 1)
        forward, discount = 95 * np.exp(0.01 * expiry), np.exp(-0.02 * expiry)
        strikes = forward * np.exp(alpha * expiry**0.5 * np.linspace(-2, 2, 9))
        trades = [["type", "strike", "expiry"], *(["call", k, tenor] for k in strikes)]
        prices = np.ravel(PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trades, None, "outputs=price"))
        for strike, price in zip(strikes, prices, strict=True):
            found = ql.blackFormulaImpliedStdDev(1, strike, forward, price, discount, 0, 0.2, 1e-12)
            hagan = ql.sabrVolatility(strike, forward, expiry, alpha, 1.0, nu, rho)
            assert found / expiry**0.5 == pytest.approx(hagan, abs=1e-4), (tenor, strike)


def test_sx5e_fitted_vols_come_back():
    trades = [["expiry", "strike", "type"]]
    trades += [[t, k, "call" if k > SX5E_SPOT else "put"] for t, k, _ in SX5E_QUOTES[1:]]
    prices = np.ravel(PRICE_FD(SX5E_SPOT, SX5E_QUOTES, trades, None, "outputs=price"))
    for (expiry, strike, side), price in zip(trades[1:], prices, strict=True):
        sign = 1 if side == "call" else -1
        found = ql.blackFormulaImpliedStdDev(sign, strike, SX5E_SPOT, price, 1, 0, 0.2, 1e-12)
        fitted = AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES, strike, expiry)[1][1]
        assert found / expiry**0.5 == pytest.approx(fitted, abs=0.5e-4)


@pytest.mark.parametrize("model", [None, "v0=0.05; kappa=1.5; theta=0.06; sigma=0.4; rho=-0.6"])
def test_quotes_reprice_with_dividends(model):
    today = [["spot", None, 100], ["rate", None, 0.03], ["proportional dividend", 1.3, 0.02]]
    today += [["dividend", time, 2.5] for time in (0.3, 0.8, 1.8)]
    quotes = [["expiry", "strike", "vol"]]
    quotes += [
        [t, k, 0.25 - 0.1 * np.log(k / 100)] for t in (0.5, 1, 2) for k in range(70, 140, 10)
    ]
    assert worst(CHECK_ROUND_TRIP(today, quotes, model)) < 1


def test_round_trip_shows_a_model_that_misses_the_surface():
    grid = CHECK_ROUND_TRIP(100, 0.2, heston((0.09, 1, 0.09, 0, 0)))
    cells = [cell for row in grid[1:] for cell in row[1:] if cell != ""]
    assert len(cells) > 50
    assert cells == pytest.approx([1000] * len(cells), abs=0.1)


@pytest.mark.parametrize("seed", range(12))
def test_random_heston_calls_match_fourier(seed):
    rng = np.random.default_rng(seed)
    v0, theta = rng.uniform(0.1, 0.45, 2) ** 2
    parameters = (v0, rng.uniform(0.3, 4), theta, rng.uniform(0.1, 0.9), rng.uniform(-0.8, 0.3))
    days = int(np.exp(rng.uniform(np.log(21), np.log(1095))))
    strikes = 100 * np.exp(np.sqrt(theta * days / 365) * np.linspace(-2, 2, 7))
    trades = [["type", "strike", "expiry"], *(["call", k, days / 365] for k in strikes)]
    prices = np.ravel(PRICE_FD(MARKET, None, trades, heston(parameters), "outputs=price"))
    assert prices == pytest.approx([heston_call(parameters, k, days) for k in strikes], abs=5e-4)


def test_heston_greeks_match_bumps_of_fourier():
    parameters = (0.04, 2.0, 0.09, 0.5, -0.7)
    _, delta, gamma, theta, _ = PRICE_FD(
        MARKET, None, "type=call; strike=105; expiry=1", heston(parameters)
    )[1]
    down, level, up = (heston_call(parameters, 105, 365, spot) for spot in (99.9, 100, 100.1))
    assert delta == pytest.approx((up - down) / 0.2, abs=2e-5)
    assert gamma == pytest.approx((up - 2 * level + down) / 0.01, abs=1e-5)
    late, early = (heston_call(parameters, 105, days) for days in (364, 366))
    assert theta == pytest.approx((late - early) * 365 / 2, abs=5e-3)


def test_heston_at_short_expiries():
    today, model = [["spot", 100], ["rate", 0.05]], heston((0.04, 1.5, 0.04, 0.3, -0.7))
    trades = [["type", "strike", "expiry"], ["call", 100, "7D"], ["call", 200, "1D"]]
    (week,), (day,) = PRICE_FD(today, None, trades, model, "outputs=price")
    assert week == pytest.approx(1.152084, abs=1e-5)
    assert 0 <= day < 1e-7


def test_heston_without_vol_of_vol_is_black_for_every_product():
    flat = PRICE_FD(MARKET, 0.2, BOOK, None, "outputs=price")
    found = PRICE_FD(MARKET, None, BOOK, heston((0.04, 1, 0.04, 0, -0.5)), "outputs=price")
    assert np.ravel(found) == pytest.approx(np.ravel(flat), abs=5e-4)


def test_heston_barrier_by_reflection():
    """With no correlation and no carry, put-call symmetry holds given the variance's path."""
    today, model = [["spot", 100], ["rate", 0.03], ["yield", 0.03]], heston((0.05, 1, 0.08, 0.7, 0))
    trade = "product=barrier; type=call; strike=105; lower=90; knock=in; expiry=2"
    ql.Settings.instance().evaluationDate = TODAY
    quote = ql.QuoteHandle(ql.SimpleQuote(100))
    process = ql.HestonProcess(curve(0.03), curve(0.03), quote, 0.05, 1, 0.08, 0.7, 0)
    put = ql.VanillaOption(ql.PlainVanillaPayoff(-1, 90**2 / 105), ql.EuropeanExercise(TODAY + 730))
    exact = 105 / 90 * value(put, ql.AnalyticHestonEngine(ql.HestonModel(process)))
    assert PRICE_FD(today, None, trade, model, "outputs=price") == pytest.approx(exact, abs=5e-4)


def test_heston_with_a_cash_dividend_matches_quantlib():
    option = ql.VanillaOption(ql.PlainVanillaPayoff(1, 100), ql.EuropeanExercise(TODAY + 365))
    schedule = ql.DividendSchedule([ql.FixedDividend(5.0, TODAY + 146)])
    exact = value(option, ql.FdHestonVanillaEngine(heston_model(HESTON), schedule, 60, 300, 50))
    today = [[item, None, level] for item, level in MARKET] + [["dividend", 0.4, 5]]
    found = PRICE_FD(
        today, None, "type=call; strike=100; expiry=1", heston(HESTON), "outputs=price"
    )
    assert found == pytest.approx(exact, abs=5e-3)


def test_ikonen_and_toivanens_americans():
    for row in shared_records("reference/heston_american.csv"):
        today, model = [["spot", row["spot"]], ["rate", row["rate"]]], heston(map(row.get, KEYS))
        trade = "type=put; strike=10; expiry=0.25; exercise=american"
        found = PRICE_FD(today, None, trade, model, "outputs=price")
        assert found == pytest.approx(row["value"], abs=3e-4), row


@pytest.mark.parametrize("model", [None, heston(HESTON)])
def test_a_trade_does_not_depend_on_its_neighbours_or_on_threads(model, monkeypatch):
    together = PRICE_FD(USDJPY_MARKET, USDJPY_SABR, BOOK, model)
    monkeypatch.setenv("NUMBA_NUM_THREADS", "1")
    assert PRICE_FD(USDJPY_MARKET, USDJPY_SABR, BOOK, model) == together
    for trade, row in zip(BOOK[1:], together[1:], strict=True):
        alone = PRICE_FD(USDJPY_MARKET, USDJPY_SABR, [BOOK[0], trade], model)[1]
        assert alone == pytest.approx(row, abs=1e-8)
        assert alone[-1] == "ok"


def test_strips_of_many_expiries_share_a_sweep_and_keep_their_prices():
    today = [["spot", None, SX5E_SPOT], ["dividend", 0.25, 60], ["dividend", 0.7, 90]]
    header = ["type", "strike", "expiry"]
    trades = [
        ["put", SX5E_SPOT * np.exp(0.2 * score * expiry**0.5), expiry]
        for score in (-2, -1, 0, 1, 1.5)
        for expiry in (1, 0.002, 0.05, 0.25, 1.003, 4)
    ]
    together = PRICE_FD(today, SX5E_QUOTES, [header, *trades])[1:]
    for trade, row in zip(trades, together, strict=True):
        price, delta, gamma, _, _ = PRICE_FD(today, SX5E_QUOTES, [header, trade])[1]
        assert row[0] == pytest.approx(price, abs=2e-6 * SX5E_SPOT)
        assert row[1:3] == pytest.approx([delta, gamma], rel=1e-3)


def test_one_bad_row_fails_alone_and_notionals_scale():
    trades = [["type", "strike", "expiry", "notional"], ["call", 100, 1, 1]]
    trades += [["call", -5, 1, 1], ["call", 100, 1, -3]]
    _, unit, bad, short = PRICE_FD(MARKET, 0.2, trades)
    assert bad[:4] == ["#VALUE!"] * 4
    assert "strike" in bad[4]
    assert short[:4] == pytest.approx([-3 * figure for figure in unit[:4]])


def test_a_digital_just_after_a_quoted_expiry_is_the_slope_of_the_smile():
    """The local vol jumps while the payoff is still sharp."""
    strikes = np.array([2300.0, 2600.0, 2750.0, 2900.0])
    for expiry in 0.201, 0.28, 0.53, 1.02, 2.3:
        trades = [["product", "type", "strike", "expiry"]]
        trades += [["digital", "put", strike, expiry] for strike in strikes]
        found = np.ravel(PRICE_FD(SX5E_SPOT, SX5E_QUOTES, trades, None, "outputs=price"))
        puts = []
        for bumped in strikes - 0.5, strikes + 0.5:
            vols = np.array(AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES, bumped, expiry)[1:])[:, 1]
            puts.append(black(-1, SX5E_SPOT, bumped, vols * expiry**0.5))
        assert found == pytest.approx(puts[1] - puts[0], abs=5e-5)


def test_the_spiky_local_vol_of_the_dax_reprices_its_own_smile():
    spot, quotes = 4468.17, shared_cells("market/dax_2002.csv")
    trades = [["type", "strike", "expiry"]]
    trades += [["put", k, t] for t in (0.21, 0.49, 1.56) for k in (3100, 3800, 4200, 4600)]
    found = np.ravel(PRICE_FD(spot, quotes, trades, None, "outputs=price"))
    exact = np.ravel(PRICE_ANALYTIC(spot, quotes, trades, None, "outputs=price"))
    assert found == pytest.approx(exact, abs=5e-6 * spot)


@pytest.mark.parametrize(
    "trade",
    [
        "product=asian; type=call; strike=102; dates=6; expiry=1",
        "product=cliquet; dates=3; local_floor=-0.03; local_cap=0.05; expiry=1",
    ],
)
def test_averages_and_cliquets_under_heston_match_simulation(trade):
    price, stderr, _ = PRICE_MC(MARKET, None, trade, heston(HESTON))[1]
    found = PRICE_FD(MARKET, None, trade, heston(HESTON), "outputs=price")
    assert found == pytest.approx(price, abs=3 * stderr)


@pytest.mark.parametrize(
    ("parameters", "years"), [((0.04, 0.5, 0.04, 1, -0.9), 10), ((0.04, 1.5, 0.04, 0.6, -0.95), 1)]
)
def test_heston_with_a_wild_variance_and_a_strong_correlation(parameters, years):
    strikes = 100 * np.exp(0.03 * years + 0.2 * years**0.5 * np.linspace(-1, 1, 5))
    trades = [["type", "strike", "expiry"], *(["call", k, years] for k in strikes)]
    prices = np.ravel(PRICE_FD(MARKET, None, trades, heston(parameters), "outputs=price"))
    exact = [heston_call(parameters, strike, 365 * years) for strike in strikes]
    assert prices == pytest.approx(exact, abs=5e-4)
