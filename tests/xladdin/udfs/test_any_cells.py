"""Any cells at all, in any argument of any formula, give a result or a clear error."""

import datetime
import math
import random
import warnings

import pytest

from xladdin.udfs.registry import FORMULAS

MARKETS = [
    100,
    [
        ["item", "when", "value"],
        ["spot", None, 100],
        ["date", None, 46000],
        ["rate", "1Y", 0.03],
        ["yield", None, 0.01],
        ["dividend", "2M", 1],
    ],
]
VOLS = [
    0.2,
    [
        ["expiry", "strike", "vol"],
        [0.5, 90, 0.24],
        [0.5, 100, 0.2],
        [0.5, 110, 0.19],
        [1, 100, 0.21],
    ],
    [
        ["expiry", "strike", "bid_vol", "ask_vol", "weight", "forward", "discount"],
        [0.5, 90, 0.23, 0.25, 1, 101, 0.99],
        [0.5, 100, 0.19, 0.21, 2, 101, 0.99],
    ],
    [["expiry", "strike", "price", "type"], [0.5, 90, 2.25, "put"], [0.5, 105, 3.61, "call"]],
    [
        ["expiry", "alpha", "beta", "rho", "nu"],
        ["3M", 0.2, 1, -0.3, 0.8],
        ["1Y", 0.2, 1, -0.3, 0.5],
    ],
    [[None, "3M", "1Y"], [90, 0.24, 0.23], [100, 0.2, 0.21], [110, 0.19, 0.2]],
    [["call price", 0.5, 1], [90, 12.31, 14.22], [100, 5.64, 8.33], [110, 2.04, 4.25]],
    [["local vol", 0.5, 1], [90, 0.24, 0.23], [110, 0.19, 0.2]],
    [["expiry", "atm", "rr25", "bf25", "pair"], ["3M", 0.1, -0.01, 0.003, "USDJPY"]],
    [
        ["Name", "Last: 100"],
        ["Date: December 9, 2025"],
        ["Expiration Date", "Calls", "Bid", "Ask", "Strike", "Puts", "Bid", "Ask"],
        ["Fri Mar 20 2026", "X260320C00095000", 7.6, 7.8, 95, "X260320P00095000", 1.9, 2.0],
        ["Fri Mar 20 2026", "X260320C00105000", 2.4, 2.5, 105, "X260320P00105000", 6.6, 6.8],
    ],
]
TRADES = [
    "type=call; strike=100; expiry=6M; price=6",
    [["product", "one touch"], ["upper", 120], ["expiry", 0.5], ["price", 0.16]],
    [
        ["product", "type", "strike", "expiry", "lower", "dates", "start", "notional", "exercise"],
        ["barrier", "call", 100, "6M", 85, None, "1M", 2, None],
        ["asian", "put", 100, 0.5, None, 3, None, None, None],
        ["vanilla", "put", 100, 0.5, None, None, None, -1, "american"],
    ],
]
HESTON = [["v0", 0.04], ["kappa", 1], ["theta", 0.04], ["sigma", 0.3], ["rho", -0.5]]
TERM = [["until", "v0", "kappa", "theta", "sigma", "rho"], ["3M", 0.04, 1, 0.04, 0.3, -0.5]]
# Good values for each argument, which the test then damages.
SEEDS = {
    "market": MARKETS,
    "vols": VOLS,
    "quotes": VOLS[1:],
    "trades": TRADES,
    "trade": TRADES[:2],
    "model": [None, "black", HESTON, TERM],
    "strikes": [[[90], [110]]],
    "spots": [[[90], [110]]],
    "expiries": [[["3M", 0.5]]],
    "times": [[["3M", 0.5]]],
    "steps": [[["3M", 0.5]]],
    "spot_shifts": [[[-0.05]]],
    "vol_shifts": [[[0.01]]],
    "spot": [100],
    "rates": [[["1Y", 0.02], ["2Y", 0.03]]],
    "dividends": [[["6M", 1]]],
    "as_of": [46000],
    "options": [[["accuracy", "draft"], ["paths", 1024]]],
}
ODD_CELLS = [
    *(
        None,
        "",
        " ",
        "-",
        "x",
        "=",
        "a=b",
        "%",
        "1,234",
        "01/02/2026",
        "6M:",
        "1Y",
        "ON",
        "\0",
        "٣",
    ),
    *("#N/A", "#NUM!", -2146826243, True, False, "strike", "expiry", "until", "spot", "put"),
    *(0, -1, 1, 0.5, 3, 25, 46100, 1e-9, 1e-300, 1e9, 1e300, -1e300, 10**400, math.nan, math.inf),
    *(datetime.datetime(2026, 6, 1), datetime.date(1, 1, 1), datetime.time(1), 1j, b"\xff", [[]]),
]


def damaged(rng, cells):
    rows = [list(row) for row in cells] if isinstance(cells, list) else [[cells]]
    i = rng.randrange(len(rows))
    j, draw = rng.randrange(len(rows[i])), rng.random()
    if draw < 0.6:
        rows[i][j] = rng.choice(ODD_CELLS)
    elif draw < 0.7:
        rows[i] = rng.choice([[], rows[i - 1], rows[i][1:], [None, *rows[i]]])
    elif draw < 0.76:
        return [row[:j] + row[j + 1 :] for row in rows]
    elif draw < 0.82:
        return [list(column) for column in zip(*rows, strict=False)]
    elif draw < 0.88:
        return rng.choice([*ODD_CELLS, *MARKETS, *VOLS, *TRADES, HESTON])
    elif draw < 0.94:
        return [rng.choices(ODD_CELLS, k=rng.randrange(5)) for _ in range(rng.randrange(5))]
    elif isinstance(text := rows[i][j], str):
        rows[i][j] = text[: rng.randrange(len(text) + 1)] + rng.choice(";=:, e.-9")
    return rows


def random_call(rng, formula):
    arguments = [rng.choice(SEEDS.get(argument.name, [0.01])) for argument in formula.arguments]
    position = rng.randrange(len(arguments))
    arguments[position] = damaged(rng, arguments[position])
    return arguments


def fault(formula, arguments):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", RuntimeWarning)
        result = formula.call(*arguments)
    rows = result if isinstance(result, list) else [[result]]
    if len(set(map(len, rows))) != 1:
        return "the result is not a rectangle"
    for cell in (cell for row in rows for cell in row):
        if type(cell) not in (float, int, str, bool):
            return f"a cell holds a {type(cell)}"
        if "internal error" in cell if isinstance(cell, str) else not math.isfinite(cell):
            return str(cell)
    if rows[0][0] in ("#VALUE!", "#NUM!") and not (len(rows[0]) == 2 and rows[0][1]):
        return "the error has no message"
    return None


@pytest.mark.parametrize("name", sorted(FORMULAS))
def test_damaged_input_gives_a_result_or_a_clear_error(name):
    rng = random.Random(name)
    for _ in range(400 if name in ("VOL_QUOTES", "VOL_FROM_PRICE", "MARKET_TABLE") else 25):
        arguments = random_call(rng, FORMULAS[name])
        assert fault(FORMULAS[name], arguments) is None, arguments
