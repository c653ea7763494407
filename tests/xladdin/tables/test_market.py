import datetime
import math

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError
from xladdin.tables.market import read_market
from xladdin.udfs import MARKET_TABLE


@pytest.mark.parametrize(
    "cells",
    [
        [["spot", 100], ["rate", 0.05], ["yield", 0.02]],
        [["item", "when", "value"], ["spot", None, 100], ["rate", "", "5%"], ["yield", None, 0.02]],
        [
            ["Data", None],
            [],
            ["Value", "Item"],
            [100, "Spot"],
            ["0,05", "Rate"],
            [0.02, "yield"],
        ],
        [[None, "spot", 100, "close"], [None, "rate", 0.05], [None, "Dividend yield", 0.02]],
        [["spot", "rate", "yield"], [100, 0.05, 0.02]],
        [
            ["spot", 100, None],
            ["discount", "2Y", math.exp(-0.1)],
            ["forward", 2, 100 * math.exp(0.06)],
        ],
        [["spot", None, 100], ["rate", "1Y", 0.05], [None, "3Y", 0.05], ["yield", "1M", 0.02]],
        pd.DataFrame(
            {"item": ["spot", "rate", "yield"], "when": np.nan, "value": [100, 0.05, 0.02]}
        ),
        {"spot": 100, "rate": 0.05, "yield": 0.02},
        [["spot", 0, 100], ["rate", 0, 0.05], ["yield", 0, 0.02], ["dividend"]],
        [["spot", "rate", "date", "yield"], [100, 0.05, 46000, 0.02]],
        [
            ["item", "when (days)", "value"],
            ["spot", None, 100],
            ["discount", 730, math.exp(-0.1)],
            ["yield", 30, 0.02],
        ],
        "spot=100; rate=5%; yield 1Y=2%",
    ],
)
def test_markets_in_every_form(cells):
    market = read_market(cells)
    assert market.discount(2) == pytest.approx(math.exp(-0.1), rel=1e-13)
    assert market.forward(2) == pytest.approx(100 * math.exp(0.06), rel=1e-13)


def test_curves_are_log_linear_in_the_discount_factor():
    market = read_market([["spot", None, 1], ["rate", "3Y", 0.04], ["rate", "1Y", 0.02]])
    assert market.discount(2) == pytest.approx(math.exp(-(0.02 + 0.12) / 2))


def test_forwards_are_met_whatever_the_dividends():
    rows = [["rate", None, 0.03], ["dividend", 0.3, 20], ["proportional dividend", 1.2, "5%"]]
    market = read_market([["spot", None, 100], ["forward", 1, 83], ["forward", 2, 77], *rows])
    assert market.forward([1, 2]) == pytest.approx([83, 77], rel=1e-13)


def test_a_dividend_of_today_of_the_past_or_of_zero_changes_nothing():
    rows = [["dividend", "2026-01-05", 3], ["dividend", "2025-06-01", 3], ["dividend", "1Y", 0]]
    market = read_market([["spot", None, 100], ["date", None, datetime.date(2026, 1, 5)], *rows])
    assert market.dividends.times.size == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["rate", None, 5]], "row 2: rate is 5; that is 500%"),
        ([["yeild", None, 0.02]], "Did you mean yield"),
        ([["rate", "1Y", None]], "row 2: rate"),
        ([["rate", "1Y", 0.02], ["rate", 1, 0.03]], "twice"),
        ([["rate", "1Y", 0.02], ["rate", None, 0.03]], "row 3: `when`"),
        ([["rate", None, 0.02], ["discount", 1, 0.9]], "both rate and discount"),
        ([["forward", "1M", 12.5]], "not points"),
        ([["dividend", None, 0.02]], "did you mean yield"),
        ([["dividend", "6M", 120]], "not below the spot"),
        ([["dividend", 46100, 1]], "needs today's `date`"),
        ([["rate", None, "#DIV/0!"]], "#DIV/0!"),
        ([["spot", None, 101]], "twice"),
        ([["spot", 100, 99]], "two numbers"),
        ([["rate", None, None]], "row 2: rate is empty"),
        ([["rate", 0.05]], "0.05 is its `when`"),
    ],
)
def test_bad_markets(rows, message):
    with pytest.raises(InputError, match=message):
        read_market([["spot", None, 100], *rows])


def test_market_table_reads_back():
    rates = [["tenor", "rate"], ["1Y", "2%"], ["2Y", 0.03], [None, None]]
    table = MARKET_TABLE(100, rates, 0.01, [["2026-07-06", 2, None], ["18M", None, 0.1]], 46027)
    market = read_market(table)
    paid = 2 * math.exp(-0.01 * 182 / 365)
    assert market.date == 46027
    assert market.forward(2) == pytest.approx((100 - paid) * 0.9 * math.exp(0.04))
    assert MARKET_TABLE(100, [["1Y", "2Y"], [0.02, 0.03]]) == MARKET_TABLE(100, rates, 0, 0, 0)
    assert read_market(MARKET_TABLE(1, [["T", "DF"], [1, 0.9]])).discount(1) == pytest.approx(0.9)
    assert MARKET_TABLE(100, [["1Y", 2]])[0][0] == "#VALUE!"


def test_market_table_reads_the_units_in_its_headers():
    assert MARKET_TABLE(1, [["Days", "Discount factors"], [73, 0.99]])[2] == ["discount", 0.2, 0.99]
    assert MARKET_TABLE(1, 0, 0, [[1, None, 0.02]])[2] == ["proportional dividend", 1, 0.02]
    for header in "Forward points", "Discount":
        assert "the header is" in MARKET_TABLE(1, 0, [["Tenor", header], [1, 0.9]])[0][1]
