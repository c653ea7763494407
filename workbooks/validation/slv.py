"""Stochastic local vol must give back the vanillas at every mixing, and lie between two known
models: local vol at a mixing of 0, and on Heston's own surface Heston at a mixing of 1.
"""

import math
from dataclasses import replace

from workbooks.layout.block import Block, max_abs, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series
from workbooks.layout.style import ERROR_HEAT
from workbooks.market_data import SX5E_CREDIT, SX5E_QUOTES, SX5E_SPOT, Rows

NAME, TITLE, ORDER = "SLV", "Stochastic local vol: vanillas, limits and the mixing", 50

_KEYS = ("v0", "kappa", "theta", "sigma", "rho")
_STD_DEVS = (-2, -1.5, -1, -0.5, 0, 0.5, 1, 1.5, 2)
# The lower and upper barrier, and the price in QuantLib's table: Black's plus the SLV excess.
_NO_TOUCHES = ((90, 110, 0.0358), (80, 120, 0.3996), (70, 130, 0.6803), (60, 140, 0.8135))


def build(sheet: ValidationSheet) -> None:
    model = _model(sheet, "A wild variance", 0.06, 1, 0.06, 0.4472, -0.75)
    vol = sheet.table("A flat vol", [["vol", 0.3]], beside=model, header=False)[0, 1]
    _flat_round_trip(sheet, model, vol)
    _recovery(sheet, model, vol)
    _limits(sheet)
    _real_quotes(sheet, model)


def _model(sheet: ValidationSheet, title: str, *values: float) -> Block:
    return sheet.table(
        title, [list(pair) for pair in zip(_KEYS, values, strict=True)], header=False
    )


def _flat_round_trip(sheet: ValidationSheet, model: Block, vol: Block) -> None:
    rows = [["call", 1, round(100 * math.exp(0.3 * z))] for z in _STD_DEVS]
    calls = sheet.table("One-year calls on a spot of 100", [["type", "expiry", "strike"], *rows])
    strikes, count = calls["strike"], len(rows)
    d1 = f"(LN(100/{strikes})/{vol}+{vol}/2)"
    formula = f"=100*NORMSDIST({d1})-{strikes}*NORMSDIST({d1}-{vol})"
    beside = black = sheet.array("", formula, ["Black"], count, "0.0000", calls)
    vega, series = f"(100*EXP(-0.5*{d1}^2)/SQRT(2*PI()))", []
    for mixing in 1, 0.5:
        name = f"bp, mixing {mixing}"
        priced = f'PRICE_FD(100,{vol},{calls},{model},"mixing={mixing}; outputs=price")'
        formula = f"=10000*({priced}-{black['Black']})/{vega}"
        beside = sheet.array("", formula, [name], count, "0.000", beside)
        series.append(Series(f"mixing {mixing}", strikes, beside[name]))
        sheet.claim(
            f"At a mixing of {mixing}, calls within two standard deviations return the flat vol:"
            " worst error, in bp.",
            max_abs(beside[name]),
            0,
            1,
            "Black's formula, worked out below. The error is that of the price over the vega.",
            "0.000",
        )
    axes = Axis("strike", "0", low=50), Axis("bp", "0.00")
    sheet.chart("SLV less Black, in bp of vol", series, *axes, beside, (count + 4, 5))


def _recovery(sheet: ValidationSheet, model: Block, vol: Block) -> None:
    rows: Rows = [["product", "expiry", "lower", "upper"], ["no touch", 1, 75, 130]]
    touch = sheet.table("A quote made at a mixing of 0.65", rows)
    formula = f'=PRICE_FD(100,{vol},{touch},{model},"mixing=0.65; outputs=price")'
    priced = sheet.array("", formula, ["price"], 1, beside=touch)
    formula = f"=SLV_MIXING(100,{vol},{model},{replace(touch, width=touch.width + 1)})"
    fitted = sheet.pairs("Found again", formula, (*_KEYS, "mixing", "price_error"), "", priced)
    sheet.claim(
        "SLV_MIXING finds the mixing from one double no touch.",
        fitted[len(_KEYS), 1],
        0.65,
        0.005,
        "The mixing at which the quote was made.",
    )


def _limits(sheet: ValidationSheet) -> None:
    model = _model(sheet, "A Heston model", 0.09, 1, 0.06, 0.8, -0.8)
    rows: Rows = [["spot", 100], ["rate", 0.02], ["yield", 0.01]]
    market = sheet.table("Market", rows, beside=model, header=False)
    trades = [
        ["put" if z < 0 else "call", months / 12, round(100 * math.exp(0.07 * z * months**0.5), 1)]
        for months in (1, 3, 6, 9, 12)
        for z in (-3, -2.25, -1.5, -1, -0.5, 0, 0.4, 0.8, 1.2, 1.6)
    ]
    vanillas = sheet.table("Its prices, as quotes", [["type", "expiry", "strike"], *trades])
    formula = f'=PRICE_ANALYTIC({market},,{vanillas},{model},"outputs=price")'
    beside = sheet.array("", formula, ["price"], len(trades), beside=vanillas)
    quotes = replace(vanillas, width=vanillas.width + 1)

    header = ["product", "expiry", "lower", "upper", "QuantLib"]
    rows = [header, *(["no touch", 1, *row] for row in _NO_TOUCHES)]
    beside = touches = sheet.table("Double no touches", rows, {"QuantLib": "0.0000"}, beside=beside)
    priced = {}
    for name in "model=local vol", "mixing=0", "mixing=0.9", "mixing=1", "model=heston":
        formula = f'=PRICE_FD({market},{quotes},{touches},{model},"{name}; outputs=price")'
        label = name.removeprefix("model=")
        beside = sheet.array("", formula, [label], len(_NO_TOUCHES), "0.0000", beside)
        priced[label] = beside[label]
    sheet.claim(
        "At a mixing of 0, double no touches have their local vol prices: worst difference.",
        max_gap(priced["mixing=0"], priced["local vol"]),
        0,
        5e-4,
        "The one-dimensional PDE, which has no variance and no leverage.",
        "0.00000",
    )
    sheet.claim(
        "At a mixing of 1 on Heston's own surface, they have Heston's prices.",
        max_gap(priced["mixing=1"], priced["heston"]),
        0,
        3e-3,
        "The PDE under Heston's model, which reads no quotes.",
        "0.00000",
    )
    sheet.claim(
        "At a mixing of 0.9, they have QuantLib's prices.",
        max_gap(priced["mixing=0.9"], touches["QuantLib"]),
        0,
        0.01,
        "The table of testMoustacheGraph in QuantLib's tests, which is good to 0.01.",
        "0.00000",
    )


def _real_quotes(sheet: ValidationSheet, model: Block) -> None:
    sheet.note(SX5E_CREDIT)
    quotes = sheet.table("Euro Stoxx 50 quotes", SX5E_QUOTES)
    formula = f'=CHECK_ROUND_TRIP({SX5E_SPOT},{quotes},{model},"std_devs=1.5")'
    title = "Repriced less surface vol, in bp, with the wild variance"
    errors = sheet.grid(title, formula, (31, 12), ("0.00", "#,##0", "0.00"), beside=quotes)
    sheet.colour_scales[errors.body] = ERROR_HEAT
    sheet.claim(
        "On 155 Euro Stoxx 50 quotes, vanillas within 1.5 standard deviations come back: worst"
        " error, in bp.",
        max_abs(errors.body, gaps=True),
        0,
        2,
        "The implied vols of the fitted surface.",
        "0.000",
    )
