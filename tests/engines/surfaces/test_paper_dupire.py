import numpy as np
import pytest

from engines.errors import InputError, NoSolution
from engines.market.curves import Curve
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.surfaces.flat import FlatSurface
from engines.surfaces.papers.dupire import PAPER_METHODS, paper_local_vols
from tests.reference_dupire import square_root_vols

MARKET = Market(100.0, Curve.flat(0.04))
STRIKES, EXPIRIES = np.array([85.0, 100.0, 120.0]), np.array([0.5, 1.0])


class CevSurface(FlatSurface):
    """The local vol is 2.5 over the root of the spot."""

    def implied_vol(self, strikes, expiry):
        return square_root_vols(strikes, expiry, 0.04)


SURFACE = CevSurface(MARKET, 0.25)


def grid_quotes(dent=0.0):
    levels, times = np.arange(75.0, 131.0), np.arange(4, 15) / 12
    vols = np.array([SURFACE.implied_vol(levels, time) for time in times])
    return Quotes.from_vols(times[:, None], levels, vols + dent * (levels == 100))


@pytest.mark.parametrize("method", PAPER_METHODS)
def test_each_method_finds_a_known_local_vol(method):
    vols = paper_local_vols(method, SURFACE, grid_quotes(), STRIKES, EXPIRIES)
    tolerance = 4e-3 if method == "prices linear" else 1e-3  # it is of first order
    np.testing.assert_allclose(vols, np.tile(2.5 / np.sqrt(STRIKES), (2, 1)).T, atol=tolerance)


@pytest.mark.parametrize(("method", "order"), [("prices linear", 1), ("prices quadratic", 2)])
def test_order_in_the_strike_step(method, order):
    coarse, fine = (
        paper_local_vols(method, SURFACE, None, STRIKES[1:2], EXPIRIES[1:], False, steps, 10**4)
        for steps in (42, 162)
    )
    assert abs(coarse.item() - 0.25) > 0.6 * 4**order * abs(fine.item() - 0.25)


def test_a_negative_variance_is_an_error_unless_gaps_are_filled():
    arguments = "finite differences", SURFACE, grid_quotes(dent=0.01), STRIKES, EXPIRIES
    with pytest.raises(NoSolution, match=r"strike 100 and expiry 0\.5"):
        paper_local_vols(*arguments)
    vols = paper_local_vols(*arguments, nearest=True)
    assert (vols[1] == vols[0]).all()


def test_grid_methods_need_a_grid():
    with pytest.raises(InputError, match="grid"):
        paper_local_vols("local regression", SURFACE, None, STRIKES, EXPIRIES)
