import functools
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
from engines.risk.fx_gradient import fx_pull_back
from engines.risk.table_gradient import table_gradients
from engines.surfaces.fit import fit_quotes

MARKET = Market(110.0, Curve.flat(0.005), Curve.flat(0.04))


def skewed_quotes(delta_type="spot_pa", atm_type="dns", bf_type="market"):
    return FxQuotes(
        np.array([0.02, 0.25, 1.0, 3.0]),
        np.array([0.12, 0.11, 0.115, 0.125]),
        np.array([[-0.01, np.nan], [-0.018, -0.034], [-0.03, -0.058], [-0.04, -0.08]]),
        np.array([[0.003, np.nan], [0.003, 0.01], [0.002, 0.012], [0.001, 0.014]]),
        *((name,) * 4 for name in (delta_type, atm_type, bf_type)),
    )


def fitted(market, quotes):
    return fit_quotes(market, strike_quotes(market, quotes, with_legs=True))


@pytest.mark.parametrize("bf_type", BF_TYPES)
def test_the_pull_back_agrees_with_bumping_and_refitting(bf_type):
    quotes = skewed_quotes(bf_type=bf_type)
    contracts = [
        one_touch(expiry=1.0, upper=((1.0, 128.0),)),
        vanilla(expiry=0.8, type="put", strike=85.0),
    ]
    surface, bumped = fitted(MARKET, quotes), np.zeros((2, 2, 5))

    def prices(row, column, size):
        table = np.column_stack(
            [
                quotes.atm,
                *(
                    half[:, i]
                    for i in (0, 1)
                    for half in (quotes.risk_reversals, quotes.butterflies)
                ),
            ]
        )
        table[row, column] += size
        moved = replace(
            quotes, atm=table[:, 0], risk_reversals=table[:, 1::2], butterflies=table[:, 2::2]
        )
        model = LocalVolModel(fitted(MARKET, moved))
        return np.array([value.price for value in price_contracts(model, MARKET, contracts)])

    for row, column in np.ndindex(2, 5):
        bumped[:, row, column] = (
            prices(row + 1, column, 1e-4) - prices(row + 1, column, -1e-4)
        ) / 2e-4
    for contract, expected in zip(contracts, bumped, strict=True):
        ((_, _, gradient),) = table_gradients(
            LocalVolModel(surface), MARKET, [(1.0, contract)], FdSettings()
        )
        vegas = fx_pull_back(surface, quotes, gradient, functools.partial(fit_quotes, MARKET))
        assert vegas[1:3] == pytest.approx(expected, abs=0.01 * np.abs(expected).max())
        assert np.isnan(vegas[0, 3:]).all()
