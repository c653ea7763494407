"""The fitted surface: true to its table, free of arbitrage, and with the right adjoint."""

import functools
from dataclasses import replace

import numpy as np
import pytest

from engines.errors import InputError
from engines.market.curves import Curve
from engines.market.market import Dividends, Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import floats
from engines.surfaces.fit.report import vols_at
from engines.surfaces.fit.surface import FittedSurface
from tests.reference_dupire import reference_vols
from tests.shared_data import shared_records
from tests.surface_cases import EQUITY_SETS, black, ssvi, worst_arbitrage
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT

UNIT = Market(1.0)
SX5E = Quotes.from_vols(*(np.array(SX5E_QUOTES[1:]) / [1, SX5E_SPOT, 1]).T)
DIVIDENDS = Market(
    100.0,
    Curve.flat(0.04),
    dividends=Dividends(floats([0.3, 0.8, 1.5]), floats([3, 3, 4]), floats([0, 0.01, 0])),
)


def errors_bp(surface, quotes):
    return 1e4 * (vols_at(surface, quotes.expiries, quotes.strikes) - quotes.vols)


def smooth_quotes(market=UNIT, expiries=(0.1, 0.5, 1.0, 2.0), count=9):
    times = np.repeat(expiries, count)
    points = np.tile(np.linspace(-2.5, 2, count), len(expiries)) * 0.2 * np.sqrt(times)
    return Quotes.from_vols(times, market.forward(times) * np.exp(points), ssvi(points, times))


def assert_no_arbitrage(surface, quotes):
    points, pillars = np.log(quotes.strikes), surface.pillars
    margin = max(np.ptp(points), 0.3)
    butterfly, calendar = worst_arbitrage(
        lambda y, time: surface.implied_vol(np.exp(y), time),
        np.linspace(points.min() - margin, points.max() + margin, 1201),
        np.unique(
            [*pillars, *1.003 * pillars, *np.geomspace(pillars[0] / 30, 3 * pillars[-1], 40)]
        ),
    )
    assert butterfly < 1e-13
    assert calendar < 1e-13


@functools.cache
def sx5e():
    return FittedSurface(UNIT, SX5E)


def test_sx5e_is_met_but_for_its_arbitrage():
    errors = np.abs(errors_bp(sx5e(), SX5E))
    assert errors[SX5E.expiries != 4.778].max() < 1.5
    assert errors.max() < 15
    assert_no_arbitrage(sx5e(), SX5E)


@pytest.mark.parametrize("expiry", [0.01, 0.025, 0.274, 1.0, 4.778, 8.0])
def test_another_solver_on_the_table_returns_the_implied_vols(expiry):
    points = np.linspace(-4, 2.5, 14) * 0.23 * np.sqrt(min(expiry, 1.0))
    solved = reference_vols(sx5e().local_variance(expiry), points, expiry, steps=1200)
    assert sx5e().implied_vol(np.exp(points), expiry) == pytest.approx(solved, abs=0.2e-4)


@pytest.mark.parametrize("name", EQUITY_SETS)
def test_real_quotes_are_fitted_near_their_floor_with_no_arbitrage(name):
    rows = [
        (q["expiry"], q["strike"] / q["forward"], q["vol"])
        for q in shared_records(f"market/{name}.csv")
    ]
    quotes = Quotes.from_vols(*np.transpose(rows))
    surface = FittedSurface(UNIT, quotes)
    assert np.sqrt(np.mean(errors_bp(surface, quotes) ** 2)) < 1.25 * EQUITY_SETS[name][1] + 1.5
    assert (surface.table.values > 0).all()
    assert_no_arbitrage(surface, quotes)


@pytest.mark.parametrize("seed", range(40))
def test_random_quotes_give_a_surface_with_no_arbitrage(seed):
    random, columns = np.random.default_rng(seed), []
    vol, noise = np.exp(random.uniform(-3.5, 0)), random.choice([0, 0.003, 0.03, 0.2])
    shape = vol, random.uniform(-0.9, 0.7), random.uniform(0, 1.05)
    for expiry in np.exp(random.uniform(-5.5, 1.5, random.integers(1, 7))):
        points = random.uniform(-4, 3, random.choice([1, 2, 5, 12, 40])) * vol * np.sqrt(expiry)
        vols = ssvi(points, expiry, *shape) * np.exp(noise * random.normal(size=points.size))
        columns.append([np.full(points.size, expiry), np.exp(points), vols])
    quotes = Quotes.from_vols(*np.hstack(columns))
    surface = FittedSurface(UNIT, quotes)
    assert_no_arbitrage(surface, quotes)
    if not noise:
        assert np.abs(errors_bp(surface, quotes)).max() < 1.5


@pytest.mark.parametrize("vol", [0.01, 0.2, 1.5])
@pytest.mark.parametrize("strikes", [[100.0], [80.0, 100.0, 120.0], range(50, 151, 5)])
def test_flat_in_flat_out(vol, strikes):
    market = Market(100.0, Curve.flat(0.01))
    surface = FittedSurface(market, Quotes.from_vols([[0.02], [0.25], [2.0]], strikes, vol))
    for time in 1e-4, 0.01, 0.02, 0.1, 1.0, 2.0, 10.0:
        points = np.linspace(-2, 2, 9) * vol * np.sqrt(time)
        implied = surface.implied_vol(market.forward(time) * np.exp(points), time)
        assert implied == pytest.approx(vol, rel=2e-4)
        assert np.sqrt(surface.local_variance(time).at(points, time)) == pytest.approx(
            vol, rel=1e-3
        )


def test_quotes_whose_prices_underflow_are_still_met():
    times, strikes = np.meshgrid([1 / 365, 1 / 52, 1 / 12, 1.0], np.linspace(0.5, 1.5, 21))
    points = np.log(strikes)
    variances = 0.04 + 0.1 * (np.hypot(points, 0.2) - 0.6 * points - 0.2)
    quotes = Quotes.from_vols(times, strikes, np.sqrt(variances))
    surface = FittedSurface(UNIT, quotes)
    assert np.abs(errors_bp(surface, quotes)).max() < 1.5
    assert_no_arbitrage(surface, quotes)


def test_a_wide_later_expiry_is_not_blocked_by_an_earlier_wing():
    """Left to itself, the first smile would go on at its wing's vol and stand above the second."""
    points = np.linspace(-0.6, 0.3, 10)
    points = np.append(points[:2], points)
    quotes = Quotes.from_vols([1.0] * 2 + [1.1] * 10, np.exp(points), ssvi(points, 1.0))
    assert np.abs(errors_bp(FittedSurface(UNIT, quotes), quotes)).max() < 1


def test_the_density_is_the_second_derivative_of_the_prices():
    surface, strikes = FittedSurface(DIVIDENDS, smooth_quotes(DIVIDENDS)), np.arange(40, 200, 0.25)
    std_devs = surface.implied_vol(strikes, 0.7) * np.sqrt(0.7)
    calls = black(1, DIVIDENDS.forward(0.7), strikes, std_devs)
    assert surface.density(strikes[1:-1], 0.7) == pytest.approx(np.diff(calls, 2) * 16, abs=2e-5)


def test_cash_dividends_are_fitted_and_the_floor_is_noted():
    quotes = smooth_quotes(DIVIDENDS)
    surface = FittedSurface(DIVIDENDS, quotes)
    assert np.abs(errors_bp(surface, quotes)).max() < 0.5
    assert surface.implied_vol(floats(5.0), 0.1)[0] == 0
    assert "cash dividends" in surface.notes(5.0, 0.1)[0]
    assert not surface.notes(50.0, 0.1)


def test_a_wider_tolerance_is_smoother_and_still_holds():
    roughness = []
    for tolerance in 1e-4, 5e-4, 20e-4:
        surface = FittedSurface(UNIT, SX5E, tolerance)
        errors = np.abs(errors_bp(surface, SX5E))
        assert errors[SX5E.expiries != 4.778].max() < 1e4 * tolerance
        logs = [np.log(surface.table.at(np.linspace(-0.4, 0.3, 71), t)) for t in surface.pillars]
        roughness.append(np.sum(np.diff(logs, 2) ** 2))
    assert roughness[0] > 3 * roughness[1] > 9 * roughness[2]


def test_a_weight_of_zero_removes_a_quote_and_only_ratios_of_weights_matter():
    clean = smooth_quotes()
    bad = np.arange(clean.vols.size) == 13
    quotes = replace(clean, vols=clean.vols + 0.05 * bad, weights=1e-6 * ~bad)
    without = Quotes.from_vols(clean.expiries[~bad], clean.strikes[~bad], clean.vols[~bad])
    assert FittedSurface(UNIT, quotes).table.values == pytest.approx(
        FittedSurface(UNIT, without).table.values
    )


def test_quotes_with_nothing_to_fit_are_refused():
    with pytest.raises(InputError, match="one unit"):
        FittedSurface(Market(2772.7), Quotes.from_vols(0.1, [0.9, 1.0, 1.1], 0.2))


def _book(surface):
    """A value that is linear in the local variance, as a variance swap's nearly is."""
    table = surface.table
    widths = 0.25 * np.sqrt(np.repeat(surface.pillars, 2))[:, None]
    weights = np.exp(-((table.nodes / widths + 0.3) ** 2)) * np.gradient(table.nodes, axis=1)
    return weights * np.repeat(np.diff(surface.pillars, prepend=0.0), 2)[:, None] / widths


def _with_spread(quotes):
    noisy = quotes.vols + np.random.default_rng(3).uniform(-9e-4, 9e-4, quotes.vols.size)
    return replace(quotes, vols=noisy, bid_vols=noisy - 1e-3, ask_vols=noisy + 1e-3)


@pytest.mark.parametrize(
    ("market", "quotes"),
    [
        (UNIT, SX5E),
        (DIVIDENDS, smooth_quotes(DIVIDENDS)),
        (UNIT, _with_spread(smooth_quotes(count=30))),
        (UNIT, replace(smooth_quotes(), roundings=np.full(36, 5e-5))),
        (UNIT, Quotes.from_vols([1, 1, 1, 1.2], [0.9, 1, 1.1, 1], [0.3, 0.29, 0.28, 0.2])),
    ],
    ids=["sx5e", "dividends", "spreads", "roundings", "calendar arbitrage"],
)
def test_the_adjoint_agrees_with_bumping_and_fitting_again(market, quotes):
    surface, size = FittedSurface(market, quotes), quotes.vols.size
    weights = _book(surface)
    gradient = surface.pull_back(weights)

    def value(bump):
        moved = {name: getattr(quotes, name) + bump for name in ("vols", "bid_vols", "ask_vols")}
        return np.sum(weights * FittedSurface(market, replace(quotes, **moved)).table.values)

    largest, random = np.eye(size)[np.abs(gradient).argmax()], np.random.default_rng(4)
    for bump in 1e-4 * np.ones(size), 1e-6 * largest, 1e-7 * random.normal(size=size):
        assert gradient @ bump == pytest.approx((value(bump) - value(-bump)) / 2, rel=3e-3)


def test_rounding_in_the_quotes_does_not_move_the_adjoint():
    quotes = smooth_quotes(count=5)
    surfaces = [FittedSurface(UNIT, replace(quotes, vols=x * quotes.vols)) for x in (1, 1 + 1e-14)]
    first, second = (surface.pull_back(_book(surface)) for surface in surfaces)
    assert first == pytest.approx(second, abs=1e-6 * np.abs(first).max())
