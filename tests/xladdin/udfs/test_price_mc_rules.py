"""What PRICE_MC promises besides accuracy: repeatable numbers, limits, and a candid status."""

import tracemalloc

import numpy as np
import pytest
from scipy.stats import norm

from engines.market.black import black_price
from tests.xladdin.udfs.test_price_mc import (
    BOOK,
    CALL,
    DIVIDENDS,
    HESTON,
    MARKET,
    NO_TOUCH,
    SABR,
    table,
)
from workbooks.market_data import USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import PRICE_ANALYTIC, PRICE_MC


@pytest.mark.parametrize("draws", ["sobol", "pseudo random", "antithetic"])
def test_a_seed_gives_the_same_numbers_on_any_number_of_threads(monkeypatch, draws):
    results = []
    for threads, seed in ("1", 7), ("5", 7), ("5", 8):
        monkeypatch.setattr("engines.numerics.threads.thread_count", lambda n=threads: int(n))
        monkeypatch.setattr("engines.montecarlo.estimator.thread_count", lambda n=threads: int(n))
        options = f"paths=3000; seed={seed}; draws={draws}"
        results.append(PRICE_MC(MARKET, SABR, table(BOOK[:3]), HESTON, options))
    assert results[0] == results[1] != results[2]


@pytest.mark.parametrize("model", ["model=black", "model=local vol"])
def test_a_trade_does_not_depend_on_its_neighbours(model):
    tickets = [*BOOK, "type=put; strike=70; expiry=1Y", "type=put; strike=70; expiry=3M"]
    together = PRICE_MC(DIVIDENDS, SABR, table(tickets), model, "paths=1024")[1:]
    assert together == [PRICE_MC(DIVIDENDS, SABR, t, model, "paths=1024")[1] for t in tickets]


def test_memory_does_not_grow_with_the_paths():
    peaks = []
    for paths in 2**17, 2**17, 2**21:  # the first run loads the kernels
        tracemalloc.start()
        PRICE_MC(MARKET, 0.2, NO_TOUCH, None, f"paths={paths}")
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[2] < 1.5 * peaks[1] + 2**23


def test_early_exercise_fails_alone_and_points_to_the_pde():
    _, american, european = PRICE_MC(MARKET, 0.2, table([f"{CALL}; exercise=american", CALL]))
    assert american[:2] == ["#VALUE!", "#VALUE!"]
    assert "PRICE_FD" in american[2]
    assert european[2] == "ok"


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ("paths=1e9; time_steps=1000", "past the limit"),
        ("paths=1e12", "the limit is"),
        ("paths=0", "at least"),
        ("time_steps=90000", "past a simulation's limit"),
        ("scheme=tr-bdf2", "must be one of"),
        ("scheme=large step; model=black", "model=local vol"),
    ],
)
def test_absurd_options_are_refused(options, words):
    ((code, message),) = PRICE_MC(MARKET, 0.2, CALL, None, options)
    assert code == "#VALUE!"
    assert words in message


def test_the_notional_scales_the_price_and_the_size_of_the_error():
    price, stderr, _ = PRICE_MC(MARKET, 0.2, CALL)[1]
    assert PRICE_MC(MARKET, 0.2, f"{CALL}; notional=-10")[1] == [-10 * price, 10 * stderr, "ok"]


def test_a_barrier_that_is_already_crossed():
    market = [["spot", 94], ["rate", 0.08], ["yield", 0.04]]
    trade = "product=barrier; type=call; strike=100; lower=95; expiry=0.5; rebate=3"
    assert PRICE_MC(market, 0.25, trade)[1] == [3, 0, "ok"]
    price, stderr, _ = PRICE_MC(market, 0.25, f"{trade}; knock=in")[1]
    assert price == pytest.approx(4.842723, abs=3 * stderr)
    touch = PRICE_MC(market, 0.25, "product=one touch; lower=95; expiry=0.5")[1]
    assert touch == [pytest.approx(np.exp(-0.04)), 0, "ok"]


def test_a_dividend_on_the_expiry_counts():
    market = [["spot", None, 80], ["dividend", 0.5, 3]]
    price, stderr, _ = PRICE_MC(market, 0.25, "type=call; strike=80; expiry=0.5", "model=black")[1]
    assert price == pytest.approx(4.363891, abs=3 * stderr)


def test_heston_without_vol_of_vol_is_black():
    model = "model=heston; v0=0.04; kappa=0; theta=0.04; sigma=0; rho=-1"
    price, stderr, _ = PRICE_MC(MARKET, None, CALL, model, "accuracy=draft")[1]
    assert price == pytest.approx(PRICE_ANALYTIC(MARKET, 0.2, CALL)[1][0], abs=3 * stderr)


def test_a_vol_near_zero_gives_the_deterministic_limit():
    hit = np.log(1.02) / 0.03
    price = PRICE_MC(MARKET, 1e-7, "product=one touch; pay=hit; upper=102; expiry=1Y")[1][0]
    assert price == pytest.approx(np.exp(-0.05 * hit), abs=1e-6)


@pytest.mark.parametrize(
    ("trade", "options", "words"),
    [
        ("type=call; strike=100; expiry=1Y", "time_steps=4", "time_steps=4 leaves a bias"),
        ("type=call; strike=5000; expiry=1M", "accuracy=draft", "none of the 8,192 paths pays"),
        ("type=call; strike=150; expiry=1Y", "accuracy=draft", "stderr is rough"),
        ("product=lookback; type=put; expiry=30Y", "accuracy=draft", "very rare paths"),
    ],
)
def test_the_status_says_when_stderr_is_not_the_whole_error(trade, options, words):
    assert words in PRICE_MC(USDJPY_MARKET, USDJPY_SABR, trade, None, options)[1][2]


def test_a_dividend_that_exhausts_the_spot():
    z, spread = np.linspace(-9, 9, 2001), 0.6 * 0.5**0.5
    left = np.maximum(100 * np.exp(spread * (z - spread / 2)) - 70, 1e-9)
    exact = np.trapezoid(norm.pdf(z) * black_price(1, left, 120, spread), z)
    market, call = [["spot", None, 100], ["dividend", 0.5, 70]], "type=call; strike=120; expiry=1Y"
    price, stderr, _ = PRICE_MC(market, 0.6, call, "model=black")[1]
    assert abs(price - exact) < 3 * stderr < 0.05


def test_a_call_keeps_the_value_that_lies_in_paths_too_rare_to_draw():
    call = "type=call; strike=200; expiry=10Y"
    price = PRICE_MC(100, 2.5, call, None, "vol_unit=decimal; outputs=price")
    assert price == pytest.approx(black_price(1, 100, 200, 2.5 * 10**0.5), abs=0.01)


def test_a_touch_paid_at_the_hit_under_a_very_high_rate():
    inputs = [["spot", 100], ["rate", 0.4]], 0.1, "product=one touch; upper=130; pay=hit; expiry=5"
    price, stderr, _ = PRICE_MC(*inputs)[1]
    assert price == pytest.approx(PRICE_ANALYTIC(*inputs, None, "outputs=price"), abs=3 * stderr)
