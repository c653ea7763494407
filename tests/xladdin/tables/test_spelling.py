import datetime

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError, NoSolution
from engines.market.market import Market
from xladdin.tables.axes import check_size, default_strikes, read_levels, read_numbers, read_times
from xladdin.tables.spelling import Spelling

TODAY = 46_000.0  # 9 December 2025
MARKET = Market(100.0, date=TODAY)


@pytest.mark.parametrize(
    ("text", "value"),
    {
        "25.3%": 0.253,
        "25,3 %": 0.253,
        "0,253": 0.253,
        "1,234.5": 1234.5,
        "1.234,5": 1234.5,
        "1\u202f234,5": 1234.5,
        "1'234.5": 1234.5,
        "1,234,567": 1234567,
        "12,34,567.5": 1234567.5,
        "\u22120.5": -0.5,
        "(0.5)": -0.5,
        "-$1,200.00": -1200,
        "12,50 €": 12.5,
        "25bp": 0.0025,
        "1,5E-3": 0.0015,
        "\uff11\uff12.5": 12.5,
        "1.234": 1.234,
    }.items(),
)
def test_numbers(text, value):
    assert Spelling().number(text) == value


@pytest.mark.parametrize("cell", ["1_0", "inf", "nan", "1.2.3", "--1", "1e999", "12 5", True, None])
def test_what_is_no_number_is_refused(cell):
    with pytest.raises(InputError, match="must be a number"):
        Spelling().number(cell)


def test_a_comma_before_three_digits_is_settled_or_refused():
    with pytest.raises(InputError, match=r"may be 1234 or 1\.234"):
        Spelling().number("1,234")
    assert Spelling([["0,25"]]).number("1,234") == 1.234
    assert Spelling([["0,25"]]).number("1.234") == 1234
    assert Spelling([["0.25"]]).number("1,234") == 1234
    assert Spelling().number("1,234", near=1000) == 1234
    assert Spelling().number("1,234", near=1.3) == 1.234


@pytest.mark.parametrize(
    "cell",
    [
        *("2026-03-20", "2026/3/20", "2026-03-20T17:30:00Z", "20260320", 20260320, "2026年3月20日"),
        *("20/03/2026", "3/20/26", "20.03.2026", "20-Mar-26", "20MAR2026", "20. März 2026"),
        *("Fri Mar 20 2026", "Friday, March 20th, 2026", "3/20/2026 4:00 PM", 46101, "46101"),
        46101.7,
        datetime.date(2026, 3, 20),
        datetime.datetime(2026, 3, 20, 16),
        pd.Timestamp("2026-03-20", tz="Asia/Tokyo"),
        np.datetime64("2026-03-20T00:00:00.000000000"),
    ],
)
def test_dates(cell):
    assert read_times(cell, MARKET, "expiries").tolist() == [101 / 365]


def test_tenors():
    typed = ["ON", "3d", "1W", "6 M", "18m", "1Y6M", "2 years", "1,5Y", 0.25, "0,5"]
    expected = [1 / 365, 3 / 365, 7 / 365, 0.5, 1.5, 1.5, 2, 1.5, 0.25, 0.5]
    assert read_times(typed, MARKET, "expiries").tolist() == expected
    assert read_times("3M 6M, 1Y", MARKET, "expiries").tolist() == [0.25, 0.5, 1]


def test_other_dates_of_the_range_say_whether_the_day_comes_first():
    assert (365 * read_times(["01/02/2026", "13/02/2026"], MARKET, "x")).round().tolist() == [
        54,
        66,
    ]
    assert (365 * read_times(["01/02/2026", "02/13/2026"], MARKET, "x")).round().tolist() == [
        24,
        66,
    ]


@pytest.mark.parametrize(
    ("cell", "market", "message"),
    [
        ("01/02/2026", MARKET, "either way round"),
        (46100, Market(100.0), "needs today's `date`"),
        (365, MARKET, "365D"),
        ("2026-02-30", MARKET, "it must be years"),
        ("2025-01-01", MARKET, "after today"),
        ("200Y", MARKET, "limit"),
        ([[1, 2], [3, 4]], MARKET, "several rows and columns"),
        ([1, -2146826243], MARKET, "entry 2 holds the error #SPILL!"),
    ],
)
def test_bad_times_name_their_cause(cell, market, message):
    with pytest.raises(InputError, match=message):
        read_times(cell, market, "expiries")


@pytest.mark.parametrize(
    "cells",
    [
        [90, 110],
        [[90], [None], [110], [""]],
        [["Strikes"], [90], ["110"]],
        np.array([90, 110]),
        np.array([[90.0, np.nan, 110.0]], dtype=np.float32),
        pd.Series([90, None, 110], dtype="Int64"),
        pd.DataFrame({"strike": [90, 110]}),
        range(90, 111, 20),
        "90, 110",
    ],
)
def test_axes_in_every_container(cells):
    assert read_levels(cells, "strikes").tolist() == [90, 110]


@pytest.mark.parametrize("cells", [None, "", 0, [[0.0]], [], [[None, ""]], np.nan, pd.NA])
def test_a_skipped_range(cells):
    assert read_levels(cells, "strikes") is None


def test_a_shift_of_zero_is_a_value():
    assert read_numbers(0, "shifts").tolist() == [0]
    assert read_numbers(["-5%", 0, 0.05], "shifts").tolist() == [-0.05, 0, 0.05]


def test_a_failed_formula_passes_its_message_on():
    with pytest.raises(NoSolution, match=r"^the first fault$"):
        read_levels([["#NUM!", "the first fault"]], "strikes")
    with pytest.raises(InputError, match=r"^the first fault$"):
        read_levels([[-2146826273, "the first fault", None], [None] * 3], "strikes")


def test_limits():
    check_size(1000, 1000)
    with pytest.raises(InputError, match="limit"):
        check_size(10_000, 10_000)
    with pytest.raises(InputError, match="limit"):
        read_levels(range(10**9), "strikes")


@pytest.mark.parametrize("spot", [0.0067, 1.35, 95.0, 2772.7, 1e5])
@pytest.mark.parametrize("vol", [0.01, 0.2, 1.5])
def test_default_strikes_are_round_and_cover_two_standard_deviations(spot, vol):
    strikes = default_strikes(Market(spot), vol, np.ones(1))
    assert strikes[0] <= spot * np.exp(-2 * vol) < spot * np.exp(2 * vol) <= strikes[-1]
    assert 8 <= strikes.size <= 40
    assert all(float(f"{strike:.5g}") == strike for strike in strikes)
