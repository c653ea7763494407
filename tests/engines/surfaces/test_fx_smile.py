import functools
import math
from dataclasses import replace

import numpy as np
import pytest
import QuantLib as ql
from scipy.optimize import brentq

from engines.errors import InputError, NoSolution
from engines.market.curves import Curve
from engines.market.fx_conventions import usual_conventions
from engines.market.fx_deltas import atm_log_strike, delta_log_strike
from engines.market.fx_pillars import strike_quotes
from engines.market.fx_quotes import ATM_TYPES, BF_TYPES, DELTA_TYPES, DELTAS, FxQuotes
from engines.market.market import Market
from engines.models.dynamics import LocalVolModel
from engines.pde.pricer import price_contracts
from engines.pde.settings import FdSettings
from engines.products.catalogue import one_touch, vanilla
from engines.risk.fx_gradient import fx_pull_back
from engines.risk.table_gradient import table_gradients
from engines.surfaces.fit import fit_quotes
from tests.shared_data import shared_cells, shared_records
from xladdin.tables.options import read_options
from xladdin.tables.vols import VOLS_OPTIONS, read_market_and_vols

QL = ql.DeltaVolQuote
QL_DELTAS = dict(zip(DELTA_TYPES, (QL.Spot, QL.Fwd, QL.PaSpot, QL.PaFwd), strict=True))
QL_ATMS = {"dns": QL.AtmDeltaNeutral, "forward": QL.AtmFwd}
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


def assert_conditions(market, quotes):
    """As a desk would check the surface, with QuantLib's strikes and prices."""
    surface = fitted(market, quotes)
    for row in range(quotes.expiries.size):
        assert_expiry(surface, quotes, row)


def assert_expiry(surface, quotes, row):
    market, expiry, atm = surface.market, quotes.expiries[row], quotes.atm[row]
    forward, discount, root = (
        float(market.forward(expiry)),
        float(market.discount(expiry)),
        expiry**0.5,
    )

    def calculator(sign, vol):
        kind, foreign = QL_DELTAS[quotes.delta_types[row]], forward * discount / market.spot
        return ql.BlackDeltaCalculator(sign, kind, market.spot, discount, foreign, vol * root)

    def smile(strike):
        return surface.implied_vol(np.array([strike]), expiry)[0]

    def vol_at(sign, delta):
        def miss(vol):
            return smile(calculator(sign, vol).strikeFromDelta(sign * delta)) - vol

        return brentq(miss, 0.7 * atm, (1.4 if delta > 0.2 else 2) * atm, xtol=1e-8)

    def strangle(strikes, vols):
        return sum(
            ql.blackFormula(s, k, forward, v * root)
            for s, k, v in zip((-1, 1), strikes, vols, strict=True)
        )

    assert smile(calculator(1, atm).atmStrike(QL_ATMS[quotes.atm_types[row]])) == pytest.approx(
        atm, abs=1.5e-4
    )
    for delta, rr, bf in zip(
        DELTAS, quotes.risk_reversals[row], quotes.butterflies[row], strict=True
    ):
        if math.isnan(rr):
            continue
        put, call = vol_at(-1, delta), vol_at(1, delta)
        assert call - put == pytest.approx(rr, abs=3e-4)
        if quotes.bf_types[row] == "smile":
            assert (call + put) / 2 - atm == pytest.approx(bf, abs=1.5e-4)
        else:
            strikes = [calculator(sign, atm + bf).strikeFromDelta(sign * delta) for sign in (-1, 1)]
            low, high = (strangle(strikes, [atm + bf + miss] * 2) for miss in (-1.5e-4, 1.5e-4))
            assert low < strangle(strikes, list(map(smile, strikes))) < high


@pytest.mark.parametrize("delta_type", DELTA_TYPES)
@pytest.mark.parametrize("atm_type", ATM_TYPES)
@pytest.mark.parametrize("bf_type", BF_TYPES)
def test_the_surface_meets_every_convention(delta_type, atm_type, bf_type):
    assert_conditions(MARKET, skewed_quotes(delta_type, atm_type, bf_type))


@pytest.mark.parametrize(("name", "spot"), [("eurusd_2008", 1.3465), ("eurtry_2022", 19.3483)])
def test_the_surface_meets_real_quotes(name, spot):
    assert_conditions(*read_market_and_vols(spot, shared_cells(f"market/{name}_fx.csv")))


def test_clarks_one_year_smile():
    """Clark (2011), EURUSD: vols of 19.50% and 18.90% at strikes 1.2034 and 1.5410."""
    table = [["Tenor", "ATM", "25D RR", "25D Fly"], ["1Y", 18.25, -0.6, 0.95]]
    curves = {"spot": 1.3465, "rate": 0.0294, "yield": 0.0346}
    quotes = strike_quotes(
        *read_market_and_vols(curves, table, read_options("pair=EUR/USD", VOLS_OPTIONS))
    )
    assert quotes.strikes == pytest.approx([1.2034, 1.3620, 1.5410], abs=1e-4)
    assert quotes.vols == pytest.approx([0.1950, 0.1825, 0.1890], abs=1e-4)


def test_published_strikes():
    for row in shared_records("reference/fx_delta_strike.csv"):
        if row["kind"] == "atm_dns":
            log_strike = atm_log_strike("dns", row["delta_type"], row["std_dev"])
        else:
            log_strike = delta_log_strike(
                row["delta"], row["delta_type"], row["std_dev"], row["discount_for"]
            )
        forward = row["spot"] * row["discount_for"] / row["discount_dom"]
        assert forward * math.exp(log_strike) == pytest.approx(row["quantlib"], rel=1e-8)
        assert forward * math.exp(log_strike) == pytest.approx(row["value"], rel=1e-4)


@pytest.mark.parametrize("delta_type", DELTA_TYPES)
def test_strikes_have_their_deltas(delta_type):
    for delta in 0.25, -0.25, 0.1, -0.1, -0.6:
        for std_dev in 1e-3, 0.1, 0.9:
            strike = math.exp(delta_log_strike(delta, delta_type, std_dev, 0.9))
            calculator = ql.BlackDeltaCalculator(
                1 if delta > 0 else -1, QL_DELTAS[delta_type], 1, 0.9, 0.9, std_dev
            )
            assert calculator.deltaFromStrike(strike) == pytest.approx(delta, abs=1e-10)


def test_a_delta_that_no_strike_has_is_refused():
    for delta_type, std_dev, discount in ("forward_pa", 2.0, 1.0), ("spot", 0.2, 0.2):
        with pytest.raises(NoSolution, match="no call has"):
            delta_log_strike(0.25, delta_type, std_dev, discount)


def test_the_usual_conventions():
    cases = {
        ("EURUSD", 1): "spot",
        ("EURUSD", 2): "forward",
        ("USDJPY", 1): "spot_pa",
        ("EURGBP", 5): "forward_pa",
        ("AUDJPY", 0.5): "spot_pa",
        ("GBPUSD", 0.5): "spot",
        ("EURTRY", 0.5): "forward_pa",
    }
    assert {case: usual_conventions(*case)["delta_type"] for case in cases} == cases
    assert [usual_conventions(pair, 1)["atm_type"] for pair in ("USDJPY", "USDBRL")] == [
        "dns",
        "forward",
    ]
    with pytest.raises(InputError, match="known currencies"):
        usual_conventions("USDJYP", 1)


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
