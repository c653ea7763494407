import numpy as np
import pytest
from scipy.stats import norm, qmc

from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import LV_LARGE_STEP, PRICE_ANALYTIC, PRICE_FD, PRICE_MC, VOL_IMPLIED

QUARTERS = [0.25, 0.5, 0.75, 1.0]
TOLERANCE = 2e-5 * 95  # 0.002% of the spot


def fitted(steps=QUARTERS, options=None, market=USDJPY_MARKET, vols=USDJPY_SABR):
    header, *rows = LV_LARGE_STEP(market, vols, steps, options)
    assert header == ["local vol", *steps]
    return np.array(rows)[:, 0], np.array(rows)[:, 1:]


def fresh_calls(spots, vols, times, strikes, seed=0):
    """Plain log-Euler steps on scipy's Sobol points, with Black's formula for the last one."""
    draws = norm.ppf(qmc.Sobol(len(times), rng=seed).random(2**18)).T
    paths = np.full(2**18, 95.0)
    for k, step in enumerate(np.diff(times, prepend=0)):
        spread, forward = (
            np.interp(paths, spots, vols[:, k]) * step**0.5,
            paths * np.exp(0.01 * step),
        )
        paths = forward * np.exp(spread * (draws[k] - spread / 2))
    d1 = np.log(forward / np.array(strikes)[:, None]) / spread + spread / 2
    puts = np.array(strikes)[:, None] * norm.cdf(spread - d1) - forward * norm.cdf(-d1)
    return np.exp(-0.02 * times[-1]) * (puts.mean(1) + 95 * np.exp(0.01 * times[-1]) - strikes)


def calls(strikes, expiry):
    return [["type", "strike", "expiry"], *(["call", strike, expiry] for strike in strikes)]


def black(trades, market=USDJPY_MARKET, vols=USDJPY_SABR):
    return np.ravel(PRICE_ANALYTIC(market, vols, trades, None, "outputs=price"))


@pytest.mark.parametrize("weights", ["vega", "gaussian"])
@pytest.mark.parametrize("count", [3, 4])
def test_the_grid_reprices_vanillas_in_another_simulation(count, weights):
    spots, vols = fitted(options=f"weights={weights}")
    strikes = [80, 90, 95, 100, 110, 130]
    prices = fresh_calls(spots, vols, QUARTERS[:count], strikes)
    np.testing.assert_allclose(prices, black(calls(strikes, QUARTERS[count - 1])), 0, TOLERANCE)


@pytest.mark.parametrize("first_step", ["smile", "lognormal"])
def test_four_steps_price_the_papers_call(first_step):
    options = f"scheme=large step; time_steps=4; first_step={first_step}"
    price, stderr, status = PRICE_MC(USDJPY_MARKET, USDJPY_SABR, calls([100], 1), None, options)[1]
    assert abs(price - 2.96329) + 2 * stderr < TOLERANCE
    assert status == "ok"


@pytest.mark.parametrize("steps", [QUARTERS, np.arange(1.0, 31).tolist()], ids=["1Y", "30Y"])
def test_the_vols_depend_on_neither_the_seed_nor_the_first_guess(steps):
    spots, vols = fitted(steps)
    for options in "seed=2", "seed=3; first_guess=0.1":
        other_spots, other = fitted(steps, options)
        np.testing.assert_array_equal(other_spots, spots)
        assert 0 < np.abs(other - vols).max() < 0.005


def test_thirty_years_in_half_yearly_steps():
    trades, options = calls([40, 95, 128, 250], 30), "scheme=large step; outputs=price, stderr"
    prices, errors = np.transpose(PRICE_MC(USDJPY_MARKET, USDJPY_SABR, trades, None, options))
    assert (np.abs(prices - black(trades)) < 3 * errors).all()
    assert errors.max() < 0.05


def test_a_first_step_on_the_smile_prices_a_skew_in_one_step():
    trades, options = calls([2200, 2770, 3200], 1), "scheme=large step; time_steps=1; outputs=price"
    prices = np.ravel(PRICE_MC(SX5E_SPOT, SX5E_QUOTES, trades, None, options))
    np.testing.assert_allclose(prices, black(trades, SX5E_SPOT, SX5E_QUOTES), atol=0.01)


def test_a_smile_out_of_reach_is_reported():
    options = "scheme=large step; time_steps=2; first_step=lognormal; paths=1000"
    status = PRICE_MC(SX5E_SPOT, SX5E_QUOTES, calls([3200], 1), None, options)[1][2]
    assert "miss the smile" in status
    grid = LV_LARGE_STEP(SX5E_SPOT, SX5E_QUOTES, [0.5, 1], "paths=1000")
    assert "miss the smile" in grid[0][0]
    plain = [["local vol", *grid[0][1:]], *grid[1:]]
    noted, read = (PRICE_FD(SX5E_SPOT, vols, calls([2800], 1)) for vols in (grid, plain))
    assert noted == read


def test_large_steps_reprice_through_cash_dividends():
    market = [["spot", None, 95], ["rate", None, 0.02], ["dividend", 0.4, 2], ["dividend", 1.4, 2]]
    trades = calls([85, 95, 105], 1)
    prices = np.ravel(
        PRICE_MC(market, USDJPY_SABR, trades, None, "scheme=large step; outputs=price")
    )
    exact = np.ravel(PRICE_FD(market, USDJPY_SABR, trades, None, "outputs=price"))
    np.testing.assert_allclose(prices, exact, atol=TOLERANCE)


def test_a_multidigital_tends_to_its_local_vol_price_as_the_steps_shrink():
    trade = "product=multidigital; type=call; strike=95; dates=4; expiry=1Y"
    fine = PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trade, None, "outputs=price")
    gaps = [
        abs(
            PRICE_MC(USDJPY_MARKET, USDJPY_SABR, trade, None, f"scheme=large step; time_steps={n}")[
                1
            ][0]
            - fine
        )
        for n in (4, 32)
    ]
    assert gaps[1] < 1e-3 < gaps[0] < 0.02


def test_a_flat_vol_stays_flat():
    assert np.abs(fitted(market=100, vols=0.2)[1] - 0.2).max() < 5e-4


def test_the_grid_is_valid_input():
    grid = LV_LARGE_STEP(USDJPY_MARKET, USDJPY_SABR, QUARTERS)
    assert VOL_IMPLIED(USDJPY_MARKET, grid, 96, 1)[1][1] == pytest.approx(0.123, abs=0.01)


@pytest.mark.parametrize(
    ("steps", "options", "words"),
    [
        (None, None, "steps: give the times"),
        ([0.5, 0.25], None, "not later"),
        ([0.5, 0.5], None, "not later"),
        ((np.arange(1, 2000) / 100).tolist(), None, "past the limit"),
        (QUARTERS, "paths=1e9", "paths is 1,000,000,000"),
    ],
)
def test_bad_steps_are_refused(steps, options, words):
    ((code, message),) = LV_LARGE_STEP(100, 0.2, steps, options)
    assert code == "#VALUE!"
    assert words in message
