from dataclasses import replace

import numpy as np
import pytest

from engines.market.curves import Curve
from engines.market.fx_pillars import strike_quotes
from engines.market.fx_quotes import BF_TYPES, FxQuotes
from engines.market.market import Market
from engines.models.dynamics import LocalVolModel
from engines.pde.pricer import price_contracts
from engines.pde.settings import FdSettings
from engines.products.catalogue import one_touch, vanilla
from engines.risk.buckets import buckets_of
from engines.risk.fx_gradient import fx_pull_back
from engines.risk.table_gradient import table_gradients
from engines.surfaces.fit.surface import FittedSurface

MARKET = Market(110.0, Curve.flat(0.005), Curve.flat(0.04))


def skewed_quotes(delta_type="spot_pa", atm_type="dns", bf_type="market"):
    return FxQuotes(
        np.array([0.02, 0.25, 1.0, 3.0]),
        np.array([0.12, 0.11, 0.115, 0.125]),
        np.array([[-0.01, np.nan], [-0.018, -0.034], [-0.03, -0.058], [-0.04, -0.08]]),
        np.array([[0.003, np.nan], [0.003, 0.01], [0.002, 0.012], [0.001, 0.014]]),
        *((name,) * 4 for name in (delta_type, atm_type, bf_type)),
    )


def fitted(quotes):
    return FittedSurface(MARKET, strike_quotes(MARKET, quotes, with_legs=True))


@pytest.mark.parametrize("bf_type", BF_TYPES)
@pytest.mark.parametrize(("skew", "tolerance"), [(1.0, 0.01), (0.0, 0.02)])
def test_the_pull_back_agrees_with_bumping_and_refitting(bf_type, skew, tolerance):
    """With no skew a broker's legs fall on the pillars, and the range of the quotes has a kink."""
    quotes = skewed_quotes(bf_type=bf_type)
    quotes = replace(quotes, risk_reversals=skew * quotes.risk_reversals)
    contracts = [
        one_touch(expiry=1.0, upper=((1.0, 128.0),)),
        vanilla(expiry=0.8, type="put", strike=85.0),
    ]
    surface, buckets = fitted(quotes), buckets_of(quotes)

    def prices(shifts):
        model = LocalVolModel(fitted(buckets.moved(shifts)))
        return np.array([value.price for value in price_contracts(model, MARKET, contracts)])

    bumped = [(prices(h) - prices(-h)) / 2e-4 for h in 1e-4 * np.eye(len(buckets.labels))]
    for contract, expected in zip(contracts, np.transpose(bumped), strict=True):
        ((_, _, gradient),) = table_gradients(
            LocalVolModel(surface), MARKET, [(1.0, contract)], FdSettings()
        )
        vegas = fx_pull_back(surface, quotes, gradient)
        assert vegas == pytest.approx(expected, abs=tolerance * np.abs(expected).max())
