"""SLV_MIXING finds again the mixings from which the quotes were made."""

import re

import numpy as np
import pytest

from tests.slv_cases import EXTREME, model_cells, no_touches, prices, with_prices
from workbooks.market_data import EURUSD_MARKET, EURUSD_QUOTES
from xladdin.udfs import HESTON_CALIBRATE, PRICE_FD, SLV_MIXING

FLAT = 100, 0.3
EURUSD = EURUSD_MARKET, EURUSD_QUOTES
MODEL = model_cells(EXTREME)
RANGE = no_touches([(75, 130)])
TWO_EXPIRIES = no_touches([(82, 120)], 0.5) + RANGE[1:]


def quotes(surface, trades, model, options=""):
    return with_prices(trades, prices(*surface, trades, model, options))


def column(table, key):
    return [row[table[0].index(key)] for row in table[1:]]


def two_periods(first, second):
    parameters = list(EXTREME.values())
    return [["until", *EXTREME, "mixing"], [0.5, *parameters, first], [1, *parameters, second]]


@pytest.mark.parametrize("mixing", [0.0, 0.15, 0.62, 1.0])
def test_one_double_no_touch_gives_the_mixing(mixing):
    heston = HESTON_CALIBRATE(*EURUSD)
    quoted = quotes(EURUSD, no_touches([(1.0, 1.22)]), heston, f"mixing={mixing}")
    fitted = dict(SLV_MIXING(*EURUSD, heston, quoted))
    assert fitted["mixing"] == pytest.approx(mixing, abs=0.002)
    assert fitted["price_error"] < 1e-5 and fitted["sigma"] == dict(heston)["sigma"]


@pytest.mark.parametrize(
    ("trade", "changes"),
    [
        ("product=one touch; expiry=6M; upper=125; pay=hit; notional=-2000", {"rho": 0.0}),
        ("product=barrier; type=call; strike=100; upper=140; knock=out; expiry=1Y", {}),
        ("product=no touch; expiry=1Y; lower=75; upper=130", {"mixing_rho": True}),
        ("product=no touch; expiry=1Y; lower=75; upper=130", {"driver": "lognormal", "sigma": 1}),
    ],
)
def test_other_products_and_models_and_the_result_prices_the_quote(trade, changes):
    model = model_cells(EXTREME, **changes)
    price = PRICE_FD(*FLAT, trade, model, "mixing=0.7; outputs=price")
    fitted = SLV_MIXING(*FLAT, model, f"{trade}; price={price}")
    assert dict(fitted)["mixing"] == pytest.approx(0.7, abs=0.002)
    assert PRICE_FD(*FLAT, trade, fitted, "outputs=price") == pytest.approx(price, rel=1e-4)


@pytest.mark.parametrize(
    ("model", "options"),
    [(MODEL, "periods=expiries"), (MODEL, "periods=6M 1Y"), (two_periods(1, 1), None)],
)
def test_one_mixing_for_each_maturity(model, options):
    quoted = quotes(FLAT, TWO_EXPIRIES, two_periods(0.8, 0.4))
    fitted = SLV_MIXING(*FLAT, model, quoted, options)
    assert column(fitted, "until")[0] == 0.5
    assert column(fitted, "mixing") == pytest.approx([0.8, 0.4], abs=0.005)
    repriced = column(quotes(FLAT, TWO_EXPIRIES, fitted), "price")
    assert repriced == pytest.approx(column(quoted, "price"), abs=2e-5)


def test_of_two_mixings_that_fit_the_nearer_is_taken_and_the_other_is_noted():
    quoted = quotes(FLAT, TWO_EXPIRIES, two_periods(1, 0.05))
    higher = SLV_MIXING(*FLAT, MODEL, quoted, "periods=expiries")
    assert column(higher, "mixing")[1] > 0.2 and "0.05 fits as well" in column(higher, "note")[0]
    repriced = column(quotes(FLAT, TWO_EXPIRIES, higher), "price")
    assert repriced == pytest.approx(column(quoted, "price"), abs=2e-5)
    lower = SLV_MIXING(*FLAT, two_periods(1, 0), quoted)
    assert column(lower, "mixing") == pytest.approx([1, 0.05], abs=0.005)


def test_one_mixing_for_quotes_that_disagree_is_their_least_squares_fit():
    quoted = quotes(FLAT, TWO_EXPIRIES, two_periods(0.8, 0.4))
    fitted = dict(SLV_MIXING(*FLAT, MODEL, quoted))

    def misses(shift):
        repriced = quotes(FLAT, TWO_EXPIRIES, MODEL, f"mixing={fitted['mixing'] + shift}")
        return np.subtract(column(repriced, "price"), column(quoted, "price"))

    assert fitted["price_error"] == pytest.approx(np.abs(misses(0)).max(), rel=0.01)
    assert np.linalg.norm(misses(0)) < min(np.linalg.norm(misses(shift)) for shift in (-0.01, 0.01))


def test_a_price_out_of_reach_gets_the_range_and_max_mixing_widens_it():
    quoted = quotes(FLAT, RANGE, MODEL, "mixing=1.3")
    ((code, message),) = SLV_MIXING(*FLAT, MODEL, quoted)
    ends = [PRICE_FD(*FLAT, RANGE, model, "outputs=price") for model in (None, MODEL)]
    stated = [float(end) for end in re.search(r"range of (\S+) to (\S+)\. ", message).groups()]
    assert code == "#NUM!" and stated == pytest.approx(ends, abs=1e-4)
    widened = dict(SLV_MIXING(*FLAT, MODEL, quoted, "max_mixing=1.5"))
    assert widened["mixing"] == pytest.approx(1.3, abs=0.002)


@pytest.mark.parametrize(
    ("trade", "code", "words"),
    [
        ("type=call; strike=100; expiry=1Y; price=12", "#VALUE!", "same price at every mixing"),
        ("product=no touch; expiry=1Y; lower=75", "#VALUE!", "price"),
        ("product=no touch; expiry=1W; lower=10; price=1", "#NUM!", "at every mixing"),
        ("product=no touch; expiry=1Y; lower=75; price=0.6; notional=0", "#VALUE!", "notional"),
    ],
)
def test_a_quote_that_cannot_tell_the_mixing_is_refused(trade, code, words):
    ((found, message),) = SLV_MIXING(*FLAT, MODEL, trade)
    assert found == code and words in message
