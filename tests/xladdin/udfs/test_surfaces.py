"""The surface formulas, from cells to cells."""

import numpy as np
import pytest

from tests.shared_data import shared_cells
from tests.surface_cases import LOCAL_VOLS, black, dupire_calls, rounded_call_grid, ssvi
from workbooks.market_data import (
    EURUSD_MARKET,
    EURUSD_QUOTES,
    SX5E_EXPIRIES,
    SX5E_QUOTES,
    SX5E_SPOT,
    USDJPY_MARKET,
    USDJPY_SABR,
)
from xladdin.udfs import AH_CALIBRATE, LV_DUPIRE, VOL_ARBITRAGE, VOL_DENSITY, VOL_FIT, VOL_IMPLIED

HEADER = ["expiry", "strike", "vol"]
SKEW = [HEADER] + [
    [expiry, strike, float(ssvi(np.log(strike / 100), expiry))]
    for expiry in (0.5, 1.0)
    for strike in range(70, 131, 10)
]
KINDS = {
    "flat": (100, 0.2),
    "sabr": (USDJPY_MARKET, USDJPY_SABR[:7]),
    "quotes": (100, SKEW),
    "fx": (EURUSD_MARKET, EURUSD_QUOTES),
    "local vol": (100, [["local vol", 0.5, 1.0], [80, 0.3, 0.28], [120, 0.18, 0.17]]),
    "prices": (100, [["call price", 0.5, 1], [90, 12.1, 14.1], [100, 5.64, 7.97], [110, 1.9, 3.9]]),
}


def body(grid):
    assert not str(grid[0][0]).startswith("#"), grid
    return np.array([row[1:] for row in grid[1:]], float)


def changed(quotes, expiry, strike, by):
    return [[*row[:2], row[2] + by] if row[:2] == [expiry, strike] else row for row in quotes]


@pytest.mark.parametrize("kind", KINDS)
def test_every_formula_takes_every_kind_of_vols(kind):
    market, vols = KINDS[kind]
    assert AH_CALIBRATE(market, vols) == VOL_IMPLIED(market, vols)
    assert (body(LV_DUPIRE(market, vols)) > 0).all()
    assert VOL_ARBITRAGE(market, vols) == [["kind", "expiry", "strike", "size", "detail"]]
    assert {row[5] for row in VOL_FIT(market, vols)[1:]} == {"ok"}
    spot = market if np.isscalar(market) else market[0][1]
    strikes = spot * np.exp(np.linspace(-4, 2, 1500))
    density = body(VOL_DENSITY(market, vols, strikes, 0.7))[:, 0]
    assert np.trapezoid(density, strikes) == pytest.approx(1, abs=3e-4)


def test_the_spilled_local_vols_reprice_in_another_pde():
    """Levels 0.25% apart, and times that are read in the middle of the solver's steps."""
    strikes = SX5E_SPOT * np.exp(0.1 * np.sinh(np.linspace(-4.6, 4.1, 871)))
    times = np.union1d(5.774 * np.linspace(0, 1, 600)[1:-1] ** 3, SX5E_EXPIRIES)
    middles = (times + np.append(0, times[:-1])) / 2
    grid = body(LV_DUPIRE(SX5E_SPOT, SX5E_QUOTES, strikes[1:-1], middles))
    calls = dupire_calls(lambda _, t: grid[:, np.searchsorted(times, t)], strikes, times, SX5E_SPOT)
    inside = np.abs(np.log(strikes / SX5E_SPOT))[:, None] < 0.45 * np.sqrt(SX5E_EXPIRIES)
    vols = body(VOL_IMPLIED(SX5E_SPOT, SX5E_QUOTES, strikes, SX5E_EXPIRIES))
    low, high = (
        black(1, SX5E_SPOT, strikes[:, None], (vols + error) * np.sqrt(SX5E_EXPIRIES))[inside]
        for error in (-3e-4, 3e-4)
    )
    solved = calls[np.searchsorted(times, SX5E_EXPIRIES)].T[inside]
    assert ((low < solved) & (solved < high)).all()


def test_a_spilled_implied_surface_is_valid_input():
    spilled = AH_CALIBRATE(SX5E_SPOT, SX5E_QUOTES)
    assert len(VOL_ARBITRAGE(SX5E_SPOT, spilled)) == 1
    errors = np.abs(body(AH_CALIBRATE(SX5E_SPOT, spilled)) - body(spilled))
    assert errors.max() < 3e-4


@pytest.mark.parametrize("name", LOCAL_VOLS)
def test_prices_rounded_to_the_cent_give_back_their_local_vol(name):
    cells = rounded_call_grid(LOCAL_VOLS[name])
    months, strikes = np.array(cells[0][1:]), np.arange(50.0, 151.0)
    vols = body(AH_CALIBRATE(100, cells, strikes, months))
    assert black(1, 100, strikes[:, None], vols * np.sqrt(months)) == pytest.approx(
        body(cells), abs=0.015
    )
    # In the first month, the prices at 85 round to nothing and say little of the local vol there.
    for levels, times in (strikes[35:66], months[1:]), (strikes[43:66], months[:1]):
        errors = body(LV_DUPIRE(100, cells, levels, times)) - LOCAL_VOLS[name](levels)[:, None]
        assert np.abs(errors).max() < 0.01
    assert all(row[5].startswith("ok") for row in VOL_FIT(100, cells)[1:])


def test_bids_and_asks_are_fitted_inside_their_spread():
    header, *rows = cells = shared_cells("market/spx_2025_bid_ask.csv")
    fitted = np.array(VOL_FIT(6711.2, cells, "outputs=fitted"))[:, 0]
    bids, asks = np.array(rows)[:, [header.index("bid_vol"), header.index("ask_vol")]].T
    assert np.mean((bids <= fitted) & (fitted <= asks)) >= 0.99
    assert sum(row[0] == "butterfly" for row in VOL_ARBITRAGE(6711.2, cells)) == 104


def test_flat_quotes_stay_flat_where_a_call_is_worth_nearly_the_forward():
    quotes = [HEADER, *([t, k, 1.5] for t in (1 / 52, 10, 30) for k in (95, 100, 105))]
    vols = body(VOL_IMPLIED(100, quotes, [10, 100, 1000], [5, 20, 30]))
    np.testing.assert_allclose(vols, 1.5, atol=1e-3)


def test_a_single_quote_is_a_flat_surface():
    for formula in AH_CALIBRATE, LV_DUPIRE:
        grid = formula(100, [HEADER, [1, 110, 0.15]], [60, 100, 150], ["1D", 1, 10])
        assert body(grid) == pytest.approx(0.15, abs=1e-4)


def test_one_day_vols_are_sensible_where_the_price_underflows():
    vols = body(VOL_IMPLIED(100, SKEW, [50, 89, 100, 111, 200], "1D"))[:, 0]
    assert ((vols > 0.1) & (vols < 0.7)).all()
    assert vols[0] > vols[1] > vols[2] > vols[3]


def test_the_local_vol_is_the_spots_under_cash_dividends():
    """Dupire's formula on the spilled prices, between ex-dates and at zero rates."""
    market, strikes = [["spot", None, 100], ["dividend", 1.5, 8]], np.array([79.5, 80, 80.5])
    times = np.array([0.69, 0.7, 0.71])
    vols = body(VOL_IMPLIED(market, SKEW, strikes, times))
    calls = black(1, 100, strikes[:, None], vols * np.sqrt(times))
    variance = (calls[1, 2] - calls[1, 0]) / 0.02 / (2 * 80**2 * np.diff(calls[:, 1], 2)[0])
    assert LV_DUPIRE(market, SKEW, 80, 0.7)[1][1] == pytest.approx(np.sqrt(variance), rel=2e-3)


def test_the_spilled_local_vol_of_a_flat_vol_allows_for_cash_dividends():
    market = [["spot", None, 100], ["dividend", 0.5, 5]]
    grid = LV_DUPIRE(market, 0.2, np.arange(20.0, 300.0, 4.0), [0.25, 0.5 - 1e-6, 0.5, 1.0])
    np.testing.assert_allclose(body(VOL_IMPLIED(market, grid, [80, 95, 120], 1.0)), 0.2, atol=1e-4)


def test_sx5e_has_one_butterfly_and_the_fit_points_at_it():
    _, (kind, expiry, strike, size, _) = VOL_ARBITRAGE(SX5E_SPOT, SX5E_QUOTES)
    near = np.array([row for row in SX5E_QUOTES if row[0] == 4.778][:3])
    puts = black(-1, SX5E_SPOT, near[:, 1], near[:, 2] * np.sqrt(4.778))
    assert (kind, expiry, strike) == ("butterfly", 4.778, near[1, 1])
    assert size == pytest.approx(puts[1] - np.interp(strike, near[::2, 1], puts[::2]))
    blamed = [row[:2] for row in VOL_FIT(SX5E_SPOT, SX5E_QUOTES) if "Check this" in row[5]]
    assert blamed == [[expiry, strike]]


@pytest.mark.parametrize("slip", [0.03, -0.05])
def test_a_mistyped_quote_is_the_one_blamed(slip):
    rows = VOL_FIT(100, changed(SKEW, 1.0, 100, slip))[1:]
    assert [row[:2] for row in rows if "Check this" in row[5]] == [[1.0, 100]]
    assert all(row[5] == "ok" for row in rows if row[0] == 0.5)


def test_a_quote_that_is_moved_from_the_expiry_before_points_there():
    strike = max(row[1] for row in SX5E_QUOTES[1:] if row[0] == 0.197)
    rows = VOL_FIT(SX5E_SPOT, changed(SX5E_QUOTES, 0.197, strike, 0.03))[1:]
    worst = max(rows, key=lambda row: abs(row[4]))
    assert worst[0] == 0.274 and "Expiry 0.197, just before, holds arbitrage" in worst[5]


def test_calendars_are_tested_at_a_fixed_moneyness():
    market = [["spot", 100], ["rate", 0.3]]

    def quotes(later_scale):
        return [HEADER] + [
            [time, 100 * np.exp(0.3 * time + y), scale * ssvi(y, 1.0) / np.sqrt(time)]
            for time, scale in ((1.0, 1.0), (2.0, later_scale))
            for y in np.linspace(-0.4, 0.4, 5)
        ]

    assert len(VOL_ARBITRAGE(market, quotes(1.01))) == 1
    rows = VOL_ARBITRAGE(market, quotes(0.99))[1:]
    assert [row[:2] for row in rows] == [["calendar", 2.0]] * 5
    assert rows[2][2] == pytest.approx(100 * np.exp(0.6))
    assert "expiry 2 is cheaper than expiry 1" in rows[2][4]
    assert "calendar arbitrage" in VOL_FIT(market, quotes(0.99))[8][5]


def test_sparse_strikes_are_not_accused_of_a_calendar():
    quotes = [HEADER] + [
        [time, 100 * np.exp(y), ssvi(y, time)]
        for time, count in ((1.0, 5), (1.002, 33), (1.004, 4))
        for y in np.linspace(-0.6, 0.4, count)
    ]
    assert len(VOL_ARBITRAGE(100, quotes)) == 1


def test_spreads_and_the_dividend_floor_are_arbitrage_too():
    assert VOL_ARBITRAGE(100, [HEADER, [1, 120, 0.2], [1, 130, 0.3]])[1][:3] == [
        "call spread",
        1,
        130,
    ]
    assert VOL_ARBITRAGE(100, [HEADER, [1, 70, 0.4], [1, 80, 0.2]])[1][:3] == ["put spread", 1, 70]
    market, quotes = [["spot", None, 100], ["dividend", 2, 20]], [*SKEW, [1.0, 15, 0.6]]
    assert VOL_ARBITRAGE(market, quotes)[1][:3] == ["bound", 1, 15]
    assert VOL_FIT(market, quotes)[-1][5].startswith("not fitted: the put is worth more")


def test_hagans_negative_density_is_reported_and_repaired():
    table = [["expiry", "alpha", "beta", "rho", "nu"], [10, 0.0804, 0.555, -0.152, 0.462]]
    kind, _, strike, *_ = VOL_ARBITRAGE(1, table)[1]
    assert kind == "butterfly"
    assert strike < 0.24
    assert next(row[5] for row in VOL_FIT(1, table) if row[1] == strike) != "ok"
    assert (body(VOL_DENSITY(1, table, np.linspace(0.01, 0.3, 30), 10)) > 0).all()


def test_the_fit_tells_what_the_reader_dropped():
    status = VOL_FIT(None, shared_cells("chains/cboe_spx_2025-10-01.csv"))[1][5]
    assert "In reading the table" in status


@pytest.mark.parametrize("options", ["steps=1", "grid=strike", "levels=linear", "steps=4"])
def test_the_papers_method_fits_sx5e(options):
    rows = VOL_FIT(SX5E_SPOT, SX5E_QUOTES, options)[1:]
    assert max(abs(row[4]) for row in rows if row[0] != 4.778) < 1.5
    spilled = AH_CALIBRATE(
        SX5E_SPOT, SX5E_QUOTES, np.arange(1500, 4000, 7), [0.05, 1, 4.5], options
    )
    assert len(VOL_ARBITRAGE(SX5E_SPOT, spilled)) == 1


def test_the_papers_level_is_that_of_laplaces_kernel():
    """One step from the payoff gives the at-the-money price 1 / sqrt(1 + 8 / (level² T))."""
    level = AH_CALIBRATE(100, [HEADER, [1, 100, 0.2]], 100, 1, "steps=1; show=levels")[1][1]
    assert (1 + 8 / level**2) ** -0.5 == pytest.approx(black(1, 1, 1, 0.2), rel=2e-3)


def test_the_papers_local_vol_is_dupires_of_its_prices():
    strikes, times = np.array([88.0, 90, 92]), np.array([0.69, 0.7, 0.71])
    options = "steps=1; levels=linear"
    vols = body(VOL_IMPLIED(100, SKEW, strikes, times, options))
    calls = black(1, 100, strikes[:, None], vols * np.sqrt(times))
    variance = 8 * (calls[1, 2] - calls[1, 0]) / 0.02 / (90**2 * np.diff(calls[:, 1], 2)[0])
    assert LV_DUPIRE(100, SKEW, 90, 0.7, options)[1][1] == pytest.approx(variance**0.5, rel=0.01)


def test_a_papers_dupire_method_is_near_the_surfaces_own():
    axes = [90, 100, 110], 0.8
    paper = LV_DUPIRE(100, SKEW, *axes, "method=variance spline; space_steps=200")
    assert body(paper) == pytest.approx(body(LV_DUPIRE(100, SKEW, *axes)), abs=1e-3)


def test_a_variance_too_large_for_a_vol_is_an_error():
    code, message = VOL_IMPLIED(100, [HEADER, [1, 100, 2.0]], 100, 50)[0]
    assert code == "#NUM!"
    assert "variance is so large" in message
