import math

import pytest
import QuantLib as ql

from engines.errors import InputError, NoSolution
from engines.market.fx_conventions import usual_conventions
from engines.market.fx_deltas import atm_log_strike, delta_log_strike
from engines.market.fx_pillars import strike_quotes
from engines.market.fx_quotes import DELTA_TYPES
from tests.fx_reference import (
    CONVENTIONS,
    QL_DELTAS,
    REAL_QUOTES,
    TARGETS,
    skewed_table,
    worst_misses,
)
from tests.shared_data import shared_cells, shared_records
from xladdin.tables.options import read_options
from xladdin.tables.vols import VOLS_OPTIONS, read_market_and_vols


def assert_met(spot, table):
    misses = worst_misses(spot, table)
    assert all(miss < target for miss, target in zip(misses, TARGETS, strict=True)), misses


@pytest.mark.parametrize("convention", CONVENTIONS, ids="-".join)
def test_the_surface_meets_every_convention(convention):
    assert_met(110, skewed_table(*convention))


@pytest.mark.parametrize(("name", "spot"), REAL_QUOTES.values())
def test_the_surface_meets_real_quotes(name, spot):
    assert_met(spot, shared_cells(name))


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
