import math

import numpy as np
import pytest

from engines.errors import InputError
from engines.market.black import black_price, implied_std_dev
from engines.market.curves import Curve
from engines.market.market import Dividends, Market
from engines.surfaces.flat import FlatSurface
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.local_vol_surface import LocalVolSurface
from tests.reference_dupire import reference_vols, square_root_vols
from workbooks.market_data import USDJPY_MARKET, USDJPY_SABR
from xladdin import udfs

CARRY = Market(100.0, Curve.flat(0.06), Curve.flat(0.01))
PAYING = Market(
    100.0, Curve.flat(0.03), dividends=Dividends(np.arange(0.5, 8), np.full(8, 3.0), np.zeros(8))
)


@pytest.mark.parametrize("expiry", [0.25, 1.0, 3.5, 9.0])
def test_a_flat_vol_with_cash_dividends_reprices_on_the_forward(expiry):
    surface, forward = FlatSurface(PAYING, 0.2), PAYING.forward(expiry)
    strikes = forward * np.exp(0.2 * math.sqrt(expiry) * np.array([-2.0, 0, 2]))
    pure, signs = PAYING.pure_level(strikes, expiry), np.array([-1, 1, 1])
    pure_vols = reference_vols(surface.local_variance(expiry), np.log(pure), expiry)
    prices = black_price(signs, 1.0, pure, pure_vols * math.sqrt(expiry))
    std_devs = implied_std_dev(signs, forward, strikes, prices * (forward - PAYING.floor(expiry)))
    np.testing.assert_allclose(std_devs / math.sqrt(expiry), 0.2, atol=0.2e-4)
    assert not surface.notes(strikes[0], expiry)


def test_a_strike_near_the_dividend_floor_is_flagged():
    assert "stays above" in FlatSurface(PAYING, 0.5).notes(25.0, 2.0)[0]


def test_flat_density_has_unit_mass_and_the_forward_as_mean():
    strikes = np.arange(1.0, 600.0)
    density = FlatSurface(CARRY, 0.2).density(strikes, 2.0)
    assert (density.sum(), density @ strikes) == pytest.approx((1, CARRY.forward(2.0)))


def test_a_grid_in_time_alone_gives_the_root_mean_square():
    grid = LocalVolGrid([1.0, 2.0], [100.0], [[0.1, 0.3]])
    strikes = np.array([80.0, 130.0])
    linear, stepped = (LocalVolSurface(CARRY, grid, stepped) for stepped in (False, True))
    expected = math.sqrt((0.01 + (0.3**3 - 0.1**3) / 0.6 + 0.09) / 3)
    np.testing.assert_allclose(linear.implied_vol(strikes, 3.0), expected, atol=1e-4)
    np.testing.assert_allclose(stepped.implied_vol(strikes, 3.0), math.sqrt(0.19 / 3), atol=1e-5)


def test_a_cev_grid_gives_the_cev_prices():
    levels = np.geomspace(5, 1000, 60)
    vols = 2.5 / np.sqrt(levels)
    vols[20] = np.nan
    surface = LocalVolSurface(CARRY, LocalVolGrid([1.0], levels, vols[:, None]))
    for expiry in 0.5, 3.0:
        strikes = np.array([70.0, 100.0, 140.0])
        expected = square_root_vols(strikes, expiry, 0.05)
        np.testing.assert_allclose(surface.implied_vol(strikes, expiry), expected, atol=0.5e-4)


def test_with_cash_dividends_the_grid_is_the_vol_of_the_spot():
    surface = LocalVolSurface(PAYING, LocalVolGrid([1.0], [100.0], [[0.2]]))
    for time in 0.2, 1.7:
        variance = surface.local_variance(2).at(np.log(PAYING.pure_level([90.0], time)), time)[0]
        assert math.sqrt(variance) * (90 - PAYING.floor(time)) == pytest.approx(18, rel=1e-3)


def test_a_spilled_grid_reprices_its_surface():
    levels, times = np.geomspace(30, 300, 300), np.linspace(0, 1, 121) ** 2 * 2
    spill = udfs.LV_DUPIRE(USDJPY_MARKET, USDJPY_SABR, levels, times)
    given, repriced = (
        np.array(udfs.VOL_IMPLIED(USDJPY_MARKET, vols, [80, 95, 110], [0.5, 2])[1:])
        for vols in (USDJPY_SABR, spill)
    )
    np.testing.assert_allclose(repriced, given, atol=1e-4)


def test_a_bad_grid_names_its_cell():
    with pytest.raises(InputError, match=r"strike 110 and expiry 1 is -0\.1"):
        LocalVolGrid([1.0], [100.0, 110.0], [[0.2], [-0.1]])
