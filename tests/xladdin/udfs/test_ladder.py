import math

import numpy as np
import pytest
from scipy.stats import norm

from engines.errors import NoSolution
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import PRICE_ANALYTIC, PRICE_FD, RISK_LADDER, VOL_IMPLIED, ladder

SPOTS, VOLS = [-0.15, 0.0, 0.1], [-0.02, 0.0, 0.03]
CALL = "type=call; strike=100; expiry=1Y"
HESTON = "kappa=1.5; sigma=0.4; rho=-0.6; v0={}; theta={}"
FX = [
    ["expiry", "atm", "rr25", "bf25", "pair"],
    ["3M", 0.12, -0.02, 0.004, "USDJPY"],
    ["1Y", 0.13, -0.025, 0.006, "USDJPY"],
]
LOCAL_VOLS = [["local vol", 0.5, 1.0], [60, 0.3, 0.28], [95, 0.2, 0.21], [140, 0.16, 0.18]]


def body(result):
    return np.array([row[1:] for row in result[1:]], dtype=float)


def black_call(spot, strike, expiry, vol, rate=0.0, dividend_yield=0.0):
    forward, std_dev = spot * math.exp((rate - dividend_yield) * expiry), vol * math.sqrt(expiry)
    d1 = math.log(forward / strike) / std_dev + std_dev / 2
    return math.exp(-rate * expiry) * (forward * norm.cdf(d1) - strike * norm.cdf(d1 - std_dev))


def changes(value, spots=SPOTS, vols=VOLS):
    return np.array([[value(spot, vol) for vol in vols] for spot in spots]) - value(0.0, 0.0)


@pytest.mark.parametrize("model", ["", "model=black"])
def test_a_flat_vol_gives_blacks_changes_and_exactly_zero_at_no_shift(model):
    trades = [["type", "strike", "expiry", "notional"], ["call", 100, 1, 2], ["call", 110, 0.5, -1]]
    result = RISK_LADDER(100, 0.2, trades, SPOTS, VOLS, model)
    expected = changes(
        lambda s, v: (
            2 * black_call(100 + 100 * s, 100, 1, 0.2 + v)
            - black_call(100 + 100 * s, 110, 0.5, 0.2 + v)
        )
    )
    assert result[0][1:] == VOLS and [row[0] for row in result[1:]] == SPOTS
    assert body(result) == pytest.approx(expected, abs=5e-4)
    assert result[2][2] == 0.0


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
@pytest.mark.parametrize("vols", [USDJPY_SABR, FX, LOCAL_VOLS], ids=["sabr", "fx", "local vol"])
def test_vols_stay_with_their_strike_or_moneyness(vols, sticky):
    strike, expiry = 90.0, 0.8

    def value(spot, shift):
        read_at = strike if sticky == "strike" else strike / (1 + spot)
        vol = VOL_IMPLIED(USDJPY_MARKET, vols, read_at, expiry)[1][1]
        return black_call(95 * (1 + spot), strike, expiry, vol + shift, 0.02, 0.01)

    trade = f"type=call; strike={strike}; expiry={expiry}"
    result = RISK_LADDER(USDJPY_MARKET, vols, trade, SPOTS, VOLS, None, f"sticky={sticky}")
    assert body(result) == pytest.approx(changes(value), abs=2e-3)  # half a basis point of vol


@pytest.mark.parametrize("sticky", ["strike", "moneyness"])
def test_quotes_are_shifted_and_fitted_again(sticky):
    trade = "product=barrier; type=put; strike=2800; lower=2000; expiry=1.5"

    def value(spot, shift):
        factor = 1 if sticky == "strike" else 1 + spot
        quotes = [SX5E_QUOTES[0]] + [[t, k * factor, v + shift] for t, k, v in SX5E_QUOTES[1:]]
        return PRICE_FD(SX5E_SPOT * (1 + spot), quotes, trade, None, "outputs=price")

    result = RISK_LADDER(SX5E_SPOT, SX5E_QUOTES, trade, SPOTS, VOLS, None, f"sticky={sticky}")
    assert body(result) == pytest.approx(changes(value), abs=1e-2)


def test_the_leverage_is_calibrated_again():
    result = RISK_LADDER(100, 0.2, CALL, [-0.1, 0.1], [0.03], HESTON.format(0.04, 0.06))
    expected = changes(lambda s, v: black_call(100 + 100 * s, 100, 1, 0.2 + v), [-0.1, 0.1], [0.03])
    assert body(result) == pytest.approx(expected, abs=5e-3)


def test_under_heston_the_shift_goes_to_its_vols():
    def value(spot, shift):
        model = "model=heston;" + HESTON.format((0.2 + shift) ** 2, (0.25 + shift) ** 2)
        return PRICE_ANALYTIC(100 + 100 * spot, None, CALL, model, "outputs=price")

    model = "model=heston;" + HESTON.format(0.04, 0.0625)
    assert body(RISK_LADDER(100, None, CALL, SPOTS, VOLS, model)) == pytest.approx(
        changes(value), abs=3e-3
    )


@pytest.mark.parametrize(
    ("market", "vols"),
    [(USDJPY_MARKET, USDJPY_SABR), (SX5E_SPOT, SX5E_QUOTES)],
    ids=["sabr", "quotes"],
)
def test_a_fine_ladder_is_smooth(market, vols):
    spot = SX5E_SPOT if vols is SX5E_QUOTES else 95
    trade = f"product=no touch; lower={0.7 * spot}; upper={1.3 * spot}; expiry=1Y"
    ladder = body(RISK_LADDER(market, vols, trade, np.linspace(-0.05, 0.05, 11), 0))[:, 0]
    gammas = np.diff(ladder, 2)
    assert np.abs(np.diff(gammas, 2)).max() < 0.05 * np.abs(gammas).max()


@pytest.mark.parametrize(
    ("trade", "booked"),
    [
        ("product=forward start; type=call; start=0; strike=1", "type=call; strike=100"),
        ("product=lookback; type=put", "product=lookback; type=put; extreme_so_far=100"),
        (
            "product=asian; type=call; strike=95; dates=0 6M 1Y",
            "product=asian; type=call; strike=95; dates=2; average_so_far=100; fixings_so_far=1",
        ),
        ("product=cliquet; dates=1; local_floor=0; notional=100", "type=call; strike=100"),
    ],
)
def test_what_is_fixed_today_stays_fixed(trade, booked):
    def value(spot, _):
        return PRICE_FD(100 + 100 * spot, 0.2, f"{booked}; expiry=1Y", None, "outputs=price")

    result = RISK_LADDER(100, 0.2, f"{trade}; expiry=1Y", SPOTS, 0)
    assert body(result) == pytest.approx(changes(value, vols=[0]), abs=1e-3)


def test_a_barrier_that_the_spot_crosses_is_hit():
    trade = "product=barrier; type=call; strike=100; lower=90; rebate=2; expiry=1Y"
    today = PRICE_ANALYTIC(100, 0.2, trade, None, "outputs=price")
    assert RISK_LADDER(100, 0.2, trade, -0.2, 0)[1][1] == pytest.approx(2 - today, abs=5e-4)


@pytest.mark.parametrize(
    ("trades", "spots", "vols", "words"),
    [
        ([["type", "strike", "expiry"], ["call", 100, 1], ["cal", 1, 1]], 0, 0, "row 3"),
        ("product=cliquet; dates=4; global_cap=0.1; expiry=1", 0, 0, "PRICE_MC"),
        (CALL, [-10, 10], 0, "Type -10% as -0.1"),
        (CALL, 0, [0, 1], "vol_shifts"),
        (CALL, 0, [0, -0.25], "vol shift -25%, the lowest vol, 20.00%"),
        (CALL, np.linspace(0, 1, 200), np.linspace(0, 0.1, 200), "limit"),
    ],
)
def test_bad_input_fails_the_whole_ladder(trades, spots, vols, words):
    [[code, message]] = RISK_LADDER(100, 0.2, trades, spots, vols)
    assert code == "#VALUE!" and words in message


def test_a_scenario_with_no_solution_fails_alone(monkeypatch):
    def pricer(model, market, *rest, price=ladder.price_contracts):
        return (
            [NoSolution("it did not converge.")]
            if market.spot < 90
            else price(model, market, *rest)
        )

    monkeypatch.setattr(ladder, "price_contracts", pricer)
    _, down, flat, up, why = RISK_LADDER(100, 0.2, CALL, SPOTS, [0])
    assert (down, flat) == ([-0.15, "#NUM!"], [0, 0]) and up[1] > 0
    assert why[0] == "#NUM!" and "spot shift -15%" in why[1] and "did not converge" in why[1]
