import dataclasses
import math

import numpy as np
import pytest
import QuantLib as ql

from engines.errors import InputError, NoSolution
from engines.market.black import black_price, log_otm_price
from engines.market.curves import Curve
from engines.market.market import Dividends, Market
from engines.surfaces.sabr.hagan import hagan_smile, sabr_shape
from engines.surfaces.sabr.pillars import hagan_arbitrages
from engines.surfaces.sabr.surface import SabrSurface
from engines.surfaces.sabr.table import SabrTable
from engines.surfaces.sabr.term import shape_curve
from tests.reference_dupire import reference_vols
from tests.shared_data import shared_records
from workbooks.market_data import USDJPY_MARKET, USDJPY_SABR
from xladdin.tables.vols import read_market_and_vols

UNIT = Market(1.0)
DIVIDENDS = Dividends(np.arange(0.4, 4), np.full(4, 2.0), np.zeros(4))
PAYING = Market(95.0, Curve.flat(0.02), dividends=DIVIDENDS)
THREE_PILLARS = SabrTable([0.5, 1, 2], [0.2, 0.21, 0.22], 1.0, [-0.4, -0.45, -0.5], [0.9, 0.7, 0.5])
NEGATIVE_DENSITY = SabrTable(10.0, 0.0804, 0.555, -0.152, 0.462)
CROSSING = SabrTable([1, 1.2, 2], 0.2, 1.0, [0.0, -0.8, -0.5], [0.9, 0.6, 0.6])


def hagan_vol(forward, strikes, expiry, *parameters):
    shape = sabr_shape(forward, expiry, *parameters)
    return hagan_smile(shape, np.log(np.divide(strikes, forward)))[0] / math.sqrt(expiry)


@pytest.fixture(scope="module")
def usdjpy():
    return SabrSurface(*read_market_and_vols(USDJPY_MARKET, USDJPY_SABR))


def quantlib_vols(market, table, pillar, strikes):
    expiry, alpha, beta, rho, nu = (float(column[pillar]) for column in dataclasses.astuple(table))
    forward = float(market.forward(expiry))
    return np.array([ql.sabrVolatility(k, forward, expiry, alpha, beta, nu, rho) for k in strikes])


def strikes_at(surface, expiry, std_devs):
    forward = surface.market.forward([expiry])
    std_dev = surface.implied_vol(forward, expiry) * math.sqrt(expiry)
    return forward * np.exp(std_dev * np.asarray(std_devs))


def assert_free_of_arbitrage(surface, times):
    before = -np.inf
    scale = surface.implied_vol(surface.market.forward([times[-1]]), times[-1])[0]
    y = 0.1 * scale * np.sinh(np.linspace(-6, 6, 501))
    for time in times:
        strikes = surface.market.forward(time) * np.exp(y)
        std_devs = surface.implied_vol(strikes, time) * math.sqrt(time)
        assert (std_devs >= before * (1 - 1e-6)).all(), time
        before, prices = std_devs, np.exp(log_otm_price(y, std_devs))
        for side in y <= 0, y >= 0:
            slopes = np.diff(prices[side]) / np.diff(np.exp(y[side]))
            assert (np.diff(slopes) >= -1e-7 * np.abs(slopes[1:]) - 1e-250).all(), time
        assert (surface.density(strikes, time) >= 0).all()


def test_reference_table_through_the_surface():
    rows = shared_records("reference/sabr_vols.csv")
    for row in (row for row in rows if row["formula"] == "hagan_2002_lognormal"):
        table = SabrTable(*(row[key] for key in ("expiry", "alpha", "beta", "rho", "nu")))
        surface = SabrSurface(Market(row["forward"]), table)
        vol = surface.implied_vol(np.array([row["strike"]]), row["expiry"])[0]
        assert vol == pytest.approx(row["value"], abs=1e-10)


def test_formula_matches_quantlib():
    rng = np.random.default_rng(0)
    for alpha, beta, rho, nu in rng.uniform([0.1, 0, -0.99, 0], [0.5, 1, 0.99, 1], (100, 4)):
        strikes = 2 * np.exp(rng.normal(size=5) * [1, 0.3, 0.1, 0.01, 0.001])
        expected = [ql.sabrVolatility(strike, 2.0, 1.5, alpha, beta, nu, rho) for strike in strikes]
        vols = hagan_vol(2.0, strikes, 1.5, alpha, beta, rho, nu)
        np.testing.assert_allclose(vols, expected, rtol=1e-9)


def test_continuous_at_the_money():
    vols = hagan_vol(1.0, [1, 1 + 1e-12, 1 + 1e-8], 1.0, 0.2, 0.5, -0.5, 0.8)
    np.testing.assert_allclose(vols, 0.20475, atol=3e-9)


def test_derivatives_match_differences():
    shape, rates = sabr_shape(1.0, 2.0, 0.25, 0.4, -0.4, 0.5), np.array([0.1, -0.05, 0.2, 0.3])
    y, h = np.array([-1.0, -0.3, -1e-3, 0.0, 0.004, 0.006, 0.8]), 1e-4
    s, slopes, ratios, growths = hagan_smile(shape, y, rates)
    down, up = hagan_smile(shape, [y - h, y + h])[0]
    np.testing.assert_allclose(slopes, np.log(up / down) / (2 * h), rtol=1e-6)
    early, late = (hagan_smile(shape + step * rates, y)[0] for step in (-h, h))
    np.testing.assert_allclose(growths, np.log(late / early) / (2 * h), rtol=1e-6)
    bend = (up - 2 * s + down) / h**2
    expected = (1 - y * slopes) ** 2 - (s * s * slopes) ** 2 / 4 + s * bend
    np.testing.assert_allclose(ratios, expected, atol=1e-6)


def test_usdjpy_is_hagans_to_four_standard_deviations(usdjpy):
    for pillar, expiry in enumerate(usdjpy.pillars):
        strikes = strikes_at(usdjpy, expiry, np.linspace(-4, 4, 9))
        expected = quantlib_vols(usdjpy.market, usdjpy.table, pillar, strikes)
        np.testing.assert_allclose(usdjpy.implied_vol(strikes, expiry), expected, rtol=1e-9)
        assert not any(usdjpy.notes(strike, expiry) for strike in strikes)


def table_error(surface, expiry, std_devs=(-2.5, -2, -1, 0, 1, 2, 2.5)):
    strikes = strikes_at(surface, expiry, std_devs)
    logs = np.log(strikes / surface.market.forward(expiry))
    solved = reference_vols(surface.local_variance(expiry), logs, expiry)
    return np.abs(solved - surface.implied_vol(strikes, expiry)).max()


@pytest.mark.parametrize("expiry", [1 / 365, 1 / 12, 0.4, 1, 5, 20, 30, 45])
def test_local_variance_returns_the_vols(usdjpy, expiry):
    assert table_error(usdjpy, expiry) < 0.05e-4


def test_usdjpy_has_no_arbitrage_at_any_time(usdjpy):
    assert_free_of_arbitrage(usdjpy, np.geomspace(1e-3, 100, 150))


def test_local_vol_is_continuous_across_pillars(usdjpy):
    table = usdjpy.local_variance(31)
    for expiry in usdjpy.pillars:
        strikes = strikes_at(usdjpy, expiry, [-2, 0, 2]) / usdjpy.market.forward(expiry)
        times = expiry * np.array([1 - 1e-6, 1, 1 + 1e-6])
        totals = [usdjpy.implied_vol(strikes * usdjpy.market.forward(t), t) ** 2 * t for t in times]
        np.testing.assert_allclose(*np.diff(totals, axis=0), rtol=1e-3)
    assert not table.jumps.size


def test_constant_parameters_stay_constant_and_the_money_vol_holds_afterwards():
    surface = SabrSurface(UNIT, SabrTable([1, 2], 0.2, 0.6, -0.3, 0.5))
    strikes = np.array([0.8, 1.0, 1.3])
    for expiry in 0.1, 0.7, 1.5:
        expected = hagan_vol(1.0, strikes, expiry, 0.2, 0.6, -0.3, 0.5)
        np.testing.assert_allclose(surface.implied_vol(strikes, expiry), expected, rtol=1e-12)
    last, later = (surface.implied_vol(strikes, expiry) for expiry in (2, 20))
    assert later[1] == pytest.approx(last[1], abs=1e-4) and np.ptp(later) < 0.2 * np.ptp(last)


def test_constant_parameters_stay_constant_on_a_forward_that_grows():
    market = Market(1.0, Curve.flat(0.08), Curve.flat(0.01))
    surface = SabrSurface(market, SabrTable([1, 2], 0.2, 0.4, -0.3, 0.5))
    strikes = np.array([0.8, 1.0, 1.3])
    for expiry in 0.1, 0.7, 1.5:
        expected = hagan_vol(np.exp(0.07 * expiry), strikes, expiry, 0.2, 0.4, -0.3, 0.5)
        np.testing.assert_allclose(surface.implied_vol(strikes, expiry), expected, rtol=1e-12)


def test_the_shapes_rates_are_their_derivatives_where_beta_changes():
    market = Market(1.0, Curve.flat(0.1), Curve.flat(0.0))
    table = SabrTable([1, 2, 5], [0.2, 0.25, 0.3], [1.0, 0.5, 0.3], -0.3, 0.4)
    curve, times = shape_curve(table.expiries, table.shapes(market), 0.1), np.array([0.3, 1.4, 4.0])
    differences = (curve.at(times + 1e-6)[0] - curve.at(times - 1e-6)[0]) / 2e-6
    np.testing.assert_allclose(curve.at(times)[1], differences, atol=1e-8)
    np.testing.assert_allclose(curve.at(table.expiries)[0], table.shapes(market), atol=1e-14)


def test_density_integrates_to_the_prices():
    surface, strikes = SabrSurface(UNIT, NEGATIVE_DENSITY), np.linspace(0.2, 1.5, 5201)
    for expiry in 10, 25:
        calls = black_price(1, 1.0, strikes, surface.implied_vol(strikes, expiry) * expiry**0.5)
        mass = (calls[-1] - calls[-2] - calls[1] + calls[0]) / (strikes[1] - strikes[0])
        total = surface.density(strikes[1:-1], expiry).sum() * (strikes[1] - strikes[0])
        assert total == pytest.approx(mass, abs=1e-4)


def test_a_negative_density_is_reported_and_repaired():
    (found,) = hagan_arbitrages(UNIT, NEGATIVE_DENSITY.expiries, NEGATIVE_DENSITY.shapes(UNIT))
    assert found.kind == "butterfly" and found.high == pytest.approx(0.245, abs=0.01)
    surface = SabrSurface(UNIT, NEGATIVE_DENSITY)
    assert "wing" in surface.notes(0.2, 10)[0] and not surface.notes(0.5, 10)
    assert_free_of_arbitrage(surface, np.geomspace(0.1, 50, 60))
    assert table_error(surface, 10, [-4, -2, 0, 2]) < 0.5e-4


def test_usdjpy_density_is_negative_from_20_years(usdjpy):
    found = hagan_arbitrages(usdjpy.market, usdjpy.pillars, usdjpy.shapes)
    assert [(one.kind, one.expiry) for one in found] == [("butterfly", t) for t in (20, 25, 30)]
    assert all(one.strike < 1 and one.size > 0 for one in found)


def test_crossing_pillars_are_reported_and_repaired():
    found = hagan_arbitrages(UNIT, CROSSING.expiries, CROSSING.shapes(UNIT))
    assert any(
        one[:2] == ("calendar", 1.2) and one.earlier == 1 and one.strike > 1 for one in found
    )
    surface = SabrSurface(UNIT, CROSSING)
    assert_free_of_arbitrage(surface, np.linspace(0.2, 3, 15))
    assert "off Hagan" in surface.notes(1.4, 1.2)[0] and not surface.notes(1.0, 2)


def test_cash_dividends_keep_the_vols_on_the_forward():
    surface = SabrSurface(PAYING, THREE_PILLARS)
    for pillar, expiry in enumerate(surface.pillars):
        strikes = strikes_at(surface, expiry, np.linspace(-2, 2, 8))
        expected = quantlib_vols(PAYING, THREE_PILLARS, pillar, strikes)
        np.testing.assert_allclose(surface.implied_vol(strikes, expiry), expected, atol=0.3e-4)


def test_a_broken_expansion_and_bad_parameters_are_errors():
    with pytest.raises(NoSolution, match="expansion breaks down"):
        SabrSurface(UNIT, SabrTable(25.0, 0.25, 1.0, -0.9, 1.4))
    with pytest.raises(InputError, match=r"pillar 2.*rho is 1"):
        SabrTable([1, 2], 0.2, 1.0, [0, 1], 0.5)


@pytest.mark.parametrize("seed", range(12))
def test_random_tables_give_valid_surfaces(seed):
    rng = np.random.default_rng(seed)
    expiries = np.cumprod(rng.uniform(1.3, 3, rng.integers(1, 6))) * 10 ** rng.uniform(-2, -0.3)

    def noisy(level, size):
        return level + size * rng.normal(size=expiries.size)

    alpha, rho = noisy(rng.uniform(0.1, 0.4), 0.004), noisy(rng.uniform(-0.8, 0.4), 0.03)
    nu = noisy(rng.uniform(0.3, 1.0), 0.03) / np.sqrt(expiries)
    surface = SabrSurface(UNIT, SabrTable(expiries, alpha, rng.choice([0, 0.5, 1, 1]), rho, nu))
    assert_free_of_arbitrage(surface, expiries[-1] * np.geomspace(0.01, 2, 40))
    assert table_error(surface, expiries[-1], [-2, 0, 2]) < 0.7e-4


@pytest.mark.parametrize(
    ("market", "table"), [(UNIT, THREE_PILLARS), (UNIT, NEGATIVE_DENSITY), (PAYING, THREE_PILLARS)]
)
def test_pull_back_matches_rebuilding(market, table):
    surface = SabrSurface(market, table)
    base = surface.local_variance(1.0)
    alive = (base.times <= 1.5 * table.expiries[-1])[:, None]
    gradient = np.exp(-20 * base.nodes**2) * np.cos(base.times)[:, None] * alive
    bumped = np.empty((table.expiries.size, 3))
    for pillar, bump in enumerate(1e-5 * np.eye(table.expiries.size)):
        for column, name in enumerate(["alpha", "rho", "nu"]):
            tables = [
                dataclasses.replace(table, **{name: getattr(table, name) + x})
                for x in (bump, -bump)
            ]
            up, down = (SabrSurface(market, one).local_variance(1.0).values for one in tables)
            bumped[pillar, column] = ((up - down) * gradient).sum() / 2e-5
    np.testing.assert_allclose(
        surface.pull_back(gradient), bumped, rtol=0.01, atol=1e-4 * np.abs(bumped).max()
    )
