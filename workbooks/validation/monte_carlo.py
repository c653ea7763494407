"""PRICE_MC states its own error, so each claim here is in standard errors. The references are
published prices, closed forms, and the PDE, which shares only the product descriptions with it.
"""

from typing import Any

from workbooks.layout.block import Block, if_numbers, max_abs, rms
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series
from workbooks.market_data import USDJPY_CREDIT, USDJPY_MARKET, USDJPY_SABR

NAME, TITLE, ORDER = "Monte Carlo", "Monte Carlo prices are within their stated error", 60

_BOOK: list[list[Any]] = [
    ["product", "type", "strike", "expiry", "lower", "upper", "dates"],
    ["no touch", None, None, "1Y", 85, 108, None],
    ["one touch", None, None, "1Y", None, 105, None],
    ["barrier", "call", 95, "1Y", 88, None, None],
    ["digital", "put", 90, "1Y", None, None, None],
    ["vanilla", "call", 100, "1Y", None, None, None],
    ["multidigital", "call", 95, "1Y", None, None, 4],
]
_SLV: list[list[Any]] = [
    ["v0", 0.015],
    ["kappa", 1],
    ["theta", 0.02],
    ["sigma", 0.3],
    ["rho", -0.3],
]
_PUBLISHED: list[list[Any]] = [
    ["case", "spot", "rate", "yield", "vol", "published"],
    ["lookback", 120, 0.1, 0.06, 0.3, 25.3533],
    ["asian", 90, 0.025, 0.06, 0.13, 2.111835],
]
_TICKETS = (
    "product=lookback; type=call; extreme_so_far=100; expiry=6M",
    "product=asian; type=put; strike=87; dates=12; expiry=1Y",
)
_SOURCES = (
    "Haug, The Complete Guide to Option Pricing Formulas (1998).",
    "A PDE value for Levy's (1997) case; QuantLib 1.44 gives 2.111834.",
)
_SEEDS = 20


def build(sheet: ValidationSheet) -> None:
    sheet.note(USDJPY_CREDIT)
    sabr = sheet.table("SABR term structure", USDJPY_SABR)
    market = sheet.table("Market", USDJPY_MARKET, beside=sabr, header=False)
    slv = sheet.table("SLV model", _SLV, beside=market, header=False)
    book = sheet.table("Trades", _BOOK)
    for name, model in ("local vol", ""), ("SLV", slv):
        _against_the_pde(sheet, name, f"{market},{sabr},{book},{model}")
    _against_published_prices(sheet)
    _over_seeds(sheet, market, sabr)


def _against_the_pde(sheet: ValidationSheet, name: str, arguments: str) -> None:
    count, formula = len(_BOOK) - 1, f'=PRICE_MC({arguments},"outputs=price, stderr")'
    simulated = sheet.array(f"Under {name}", formula, ["price", "stderr"], count, "0.0000")
    formula = f'=PRICE_FD({arguments},"outputs=price")'
    solved = sheet.array("", formula, ["PDE"], count, "0.0000", beside=simulated)
    formula = f"=({simulated['price']}-{solved['PDE']})/{simulated['stderr']}"
    scores = sheet.array("", formula, ["in stderr"], count, "0.00", beside=solved)
    text = f"Under {name} six products agree with the PDE: worst gap, in standard errors."
    sheet.claim(text, max_abs(scores["in stderr"]), 0, 3.5, "PRICE_FD.", "0.00")
    text = f"Under {name} the one-year double no touch has a standard error under 0.002."
    sheet.claim(text, simulated[0, "stderr"], 0, 0.002, "The aim of the default settings.")


def _against_published_prices(sheet: ValidationSheet) -> None:
    for (case, *values), ticket, source in zip(_PUBLISHED[1:], _TICKETS, _SOURCES, strict=True):
        rows = [list(pair) for pair in zip(_PUBLISHED[0][1:], values, strict=True)]
        inputs = sheet.table(f"A published {case}", rows, header=False)
        formula = f'=PRICE_MC({inputs[:3, :]},{inputs[3, 1]},"{ticket}",,"outputs=price, stderr")'
        priced = sheet.array("PRICE_MC", formula, ["price", "stderr"], 1, "0.00000", beside=inputs)
        tolerance = if_numbers(f"3*{priced[0, 'stderr']}", priced["stderr"])
        text = f"The {case} has its published price, within three standard errors."
        sheet.claim(text, priced[0, "price"], inputs[4, 1], tolerance, source, "0.00000")


def _over_seeds(sheet: ValidationSheet, market: Block, sabr: Block) -> None:
    call = f'{market},{sabr},"type=call; strike=100; expiry=1Y",'
    formula = f'=PRICE_ANALYTIC({call},"outputs=price")'
    exact = sheet.table("The 1Y call at 100", [["exact", formula]], "0.00000", header=False)
    rows: list[Any] = [
        ["seed", "price", "stderr"],
        *([seed, None, None] for seed in range(1, _SEEDS + 1)),
    ]
    runs = sheet.table("The same call on twenty seeds, at accuracy=draft", rows, "0.00000")
    sheet.paint(runs["seed"], "input", "0")
    for output in "price", "stderr":
        for k in range(_SEEDS):
            options = f'"accuracy=draft; outputs={output}; seed="&{runs[k, "seed"]}'
            sheet.put(runs[k, output], f"=PRICE_MC({call},{options})")
        sheet.paint(runs[output], "result", "0.00000")
    formula = f"=({runs['price']}-{exact[0, 1]})/{runs['stderr']}"
    scores = sheet.array("", formula, ["in stderr"], _SEEDS, "0.00", beside=runs)
    sheet.chart(
        "The true error, in standard errors",
        [Series("error", runs["seed"], scores["in stderr"], "dots")],
        Axis("seed", "0"),
        Axis("standard errors", "0"),
        beside=scores,
    )
    sheet.claim(
        "The stated error is honest: over twenty seeds the true error has an RMS of one stderr.",
        rms(scores["in stderr"]),
        1,
        0.5,
        "Black's formula at Hagan's vol, from PRICE_ANALYTIC.",
        "0.00",
    )
