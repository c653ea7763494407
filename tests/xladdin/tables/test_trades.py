import datetime
import math

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError
from engines.market.black import black_price
from engines.market.market import Market
from engines.products import catalogue
from xladdin.tables.trade_layout import MAX_TRADES
from xladdin.tables.trades import read_trades
from xladdin.udfs import VOL_FROM_PRICE

MARKET = Market(100.0, date=46_000.0)
PUT = catalogue.vanilla(expiry=1.0, type="put", strike=105.0)
HEADER = ["type", "strike", "expiry"]


def contracts(cells):
    return [getattr(trade, "contract", trade) for trade in read_trades(cells, MARKET)]


@pytest.mark.parametrize(
    "cells",
    [
        "type=put; strike=105; expiry=1Y",
        "Type = P, Strike = 105, Maturity = 2026-12-09",
        [["type=put"], ["strike=105"], ["expiry=1"]],
        "type=put; strike=105;\nexpiry=1Y",
        [HEADER, ["put", 105, 1]],
        [
            ["My book"],
            [],
            [None, "Expiry", "Trader", "Call/Put", "K"],
            [None, 46365, "x", "Put", "105"],
            [],
        ],
        [["type", "put"], ["strike", 105], ["expiry", "12M"]],
        [
            ["Ticket", None],
            ["type", "put", "call or put"],
            ["strike", 105],
            ["lower"],
            ["expiry", 1, "years"],
        ],
        [["type,strike,expiry"], ["put,105,1Y"]],
        [["type", "strike", "expiry (days)"], ["put", 105, 365]],
        [
            [*HEADER, "lower", "rebate", "exercise", "date", "price"],
            ["put", 105, 1, "-", 0, "", 45990, "tbc"],
        ],
        {"type": "put", "strike": 105, "expiry": datetime.date(2026, 12, 9)},
        [{"type": "put", "strike": 105, "expiry": 1}],
        pd.DataFrame(
            {
                "type": ["put"],
                "strike": [105],
                "expiry": pd.to_datetime(["2026-12-09"]),
                "upper": pd.NA,
            }
        ),
        np.array([HEADER, ["put", 105, 1]]),
        [["type", "strike", "Expiry (months)"], ["put", "105", "12"]],
        [["sep=;"], ["type;strike;expiry"], ["put;105;1Y"]],
        [[*HEADER, "style", "instrument"], ["put", 105, 1, "systematic", "SX5E"]],
    ],
)
def test_one_trade_in_every_form(cells):
    assert contracts(cells) == [PUT]


def test_a_column_of_text_is_a_book():
    assert contracts([["type=put; strike=105; expiry=1Y"]] * 3) == [PUT] * 3


def test_a_ticket_may_hold_a_value_that_is_the_name_of_a_field():
    ticket = [["pay", "expiry"], ["product", "one touch"], ["expiry", 1], ["upper", 120]]
    assert contracts(ticket) == [catalogue.one_touch(expiry=1, upper=((math.inf, 120),))]
    table = [["product", "expiry", "upper", "pay"], *[["one touch", 1, 120, "expiry"]] * 2]
    assert contracts(table) == contracts(ticket) * 2


@pytest.mark.parametrize(
    ("cell", "dates"),
    [
        (4, (0.25, 0.5, 0.75, 1)),
        ("1", (1,)),
        ("3M 6M 1Y", (0.25, 0.5, 1)),
        ("1Y,3M", (0.25, 1)),
        ("0,25 0,5", (0.25, 0.5)),
        ("0.25,0.5", (0.25, 0.5)),
        ([0.25, "6M"], (0.25, 0.5)),
        ("20 Feb 2026; 9 Dec 2026", (0.2, 1)),
        ("2026-02-20 46365", (0.2, 1)),
        (46073, (0.2,)),
    ],
)
def test_dates(cell, dates):
    ticket = {"product": "asian", "type": "call", "strike": 100, "expiry": 1, "dates": cell}
    assert contracts(ticket) == [catalogue.asian(expiry=1, type="call", strike=100, dates=dates)]


@pytest.mark.parametrize(
    "text", ["6M:120 1Y:130.5", "1Y: 130,5, 0.5 : 120", "6M:120,2026-12-09:130.5"]
)
def test_step_barriers(text):
    expected = catalogue.no_touch(expiry=1, upper=((0.5, 120), (1, 130.5)))
    assert contracts(f"product=no touch; expiry=1Y; upper={text}") == [expected]


@pytest.mark.parametrize(
    ("field", "cell", "message"),
    [
        ("lower", 90, "product vanilla has no lower"),
        ("strike", None, "strike must be given"),
        ("strike", "105%", "not a percentage"),
        ("strike", -5, "must be positive"),
        ("strike", True, "must be a number"),
        ("strike", -2146826246, "#N/A"),
        ("type", "cal", "call or put"),
        ("type", "#REF!", "#REF!"),
        ("expiry", "2025-12-09", "expired"),
        ("expiry", -1, "expired"),
        ("product", "swap", "one of: vanilla"),
        ("dates", 1e9, "count of dates"),
        ("notional", "lots", "must be a number"),
    ],
)
def test_a_bad_row_fails_alone(field, cell, message):
    good = {"type": "put", "strike": 105, "expiry": 1}
    first, bad, last = contracts([good, good | {field: cell}, good])
    assert first == last == PUT
    assert str(bad).startswith("trades, row 3:")
    assert message in str(bad)


@pytest.mark.parametrize(
    ("name", "meant"),
    [
        ("notinal", "notional"),
        ("Excercise", "exercise"),
        ("uper", "upper"),
        ("barrier", "lower or upper"),
        ("cap", "local_cap or global_cap"),
    ],
)
def test_a_misspelt_field_is_refused(name, meant):
    with pytest.raises(InputError, match=f"Did you mean {meant}"):
        read_trades([[*HEADER, name], ["put", 105, 1, 5]], MARKET)
    assert f"Did you mean {meant}" in str(*contracts(f"type=put; strike=105; expiry=1; {name}=5"))


def test_a_column_that_holds_only_keywords_is_their_field():
    blotter = [
        [*HEADER, "Style", "Payoff"],
        ["put", 105, 1, "American"],
        ["put", 105, 1, "", "binary"],
    ]
    assert contracts(blotter) == [
        catalogue.vanilla(expiry=1, type="put", strike=105, exercise="american"),
        catalogue.digital(expiry=1, type="put", strike=105),
    ]


@pytest.mark.parametrize("name", ["upper (% of spot)", "lower %", "local_cap (%)"])
def test_a_percentage_does_not_pass_for_a_plain_number(name):
    with pytest.raises(InputError, match="the header is"):
        read_trades([[*HEADER, name], ["put", 105, 1, 5]], MARKET)


def test_a_double_no_touch_needs_both_barriers():
    assert "both lower and upper" in str(*contracts("product=DNT; upper=120; expiry=1"))


def test_pasted_lines_settle_their_own_numbers_and_dates():
    lines = ["type;strike;expiry;notional", "put;105,5;04/09/2026;1.000", "put;105;19/06/2026;2-"]
    first, second = read_trades([[line] for line in lines], MARKET)
    assert (first.notional, second.notional, first.contract.expiry) == (1000, -2, 269 / 365)


def test_a_blotters_own_columns_are_passed_over():
    names = [
        "book",
        "desk",
        "owner",
        "status",
        "notes",
        "rate",
        "stock",
        "time",
        "trade date",
        "ccy",
    ]
    assert contracts([[*HEADER, *names], ["put", 105, 1, *["#N/A"] * len(names)]]) == [PUT]


def test_the_limit_on_trades():
    assert MAX_TRADES >= 10_000
    with pytest.raises(InputError, match="limit"):
        read_trades([HEADER] + [["put", 105.0, 1.0]] * (MAX_TRADES + 1), MARKET)


def test_vol_from_price_inverts_black():
    rng = np.random.default_rng(1)
    times, vols, signs = (
        rng.uniform(0.02, 5, 200),
        rng.uniform(0.05, 1, 200),
        rng.choice([-1, 1], 200),
    )
    forwards, std_devs = 100 * np.exp(0.03 * times), vols * np.sqrt(times)
    strikes = forwards * np.exp(signs * rng.uniform(-2, 8, 200) * std_devs)
    prices = -3 * np.exp(-0.05 * times) * black_price(signs, forwards, strikes, std_devs)
    trades = {"type": np.where(signs > 0, "call", "put"), "strike": strikes, "expiry": times}
    trades |= {"price": prices, "notional": [-3] * 200}
    result = VOL_FROM_PRICE("spot=100; rate=5%; yield=2%", trades, "outputs=vol")
    assert np.ravel(result) == pytest.approx(vols, rel=1e-9)


def test_vol_from_price_at_and_beyond_its_bounds():
    bound = 85.37 - 75 * math.exp(-0.043 * 0.6767)
    prices = [11.73, bound, bound * (1 - 1e-15), 12.52, 90, None]
    trades = [[*HEADER, "price"], *(["call", 75, 0.6767, price] for price in prices)]
    _, low, *at, high, empty = VOL_FROM_PRICE("spot=85.37; rate=4.3%", trades)
    assert low[0] == high[0] == "#NUM!"
    assert "lower bound 12.52" in low[1]
    assert "upper bound 85.37" in high[1]
    assert at == [[0, "ok"]] * 3
    assert empty[0] == "#VALUE!"
    american = VOL_FROM_PRICE(100, "type=put; strike=100; expiry=1; price=8; exercise=american")
    assert "only a European vanilla" in american[1][1]
