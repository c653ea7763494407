"""EURUSD from broker quotes: strikes from deltas, the fitted smiles, SABR, and a book."""

import itertools
from collections.abc import Sequence

from workbooks.layout.block import Block, if_numbers, max_abs
from workbooks.layout.sheet import Axis, Series, Sheet
from workbooks.layout.style import PERCENT
from workbooks.market_data import EURUSD_CREDIT, EURUSD_QUOTES
from workbooks.templates import parts
from workbooks.templates.risk import VOL_SHIFTS, risk_sheet

_TRADES = (
    "id=call; notional=10000000; product=vanilla; type=call; strike=1.15; expiry=6M",
    "id=put; notional=-10000000; product=vanilla; type=put; strike=1.06; expiry=6M",
    "id=knock-out; notional=20000000; product=barrier; type=put; strike=1.1; expiry=1Y; lower=0.98;"
    " knock=out",
    "id=touch; notional=500000; product=one touch; expiry=3M; upper=1.17; pay=hit",
    "id=range; notional=-1000000; product=no touch; expiry=6M; lower=1.02; upper=1.18",
)
_CURVES = (
    ("tenor", "USD rate", "tenor", "EUR rate"),
    ("1M", 0.0430, "1M", 0.0260),
    ("6M", 0.0415, "6M", 0.0255),
    ("1Y", 0.0400, "1Y", 0.0250),
    ("2Y", 0.0380, "2Y", 0.0240),
)
_SPOT_SHIFTS = (-0.06, -0.04, -0.02, 0.0, 0.02, 0.04, 0.06)
_DELTAS = ("10 put", "25 put", "ATM", "25 call", "10 call")
_EXPIRIES = [row[0] for row in EURUSD_QUOTES[1:]]
_PER_SMILE = len(_DELTAS)


def sheets() -> list[Sheet]:
    strikes = [round(0.99 + 0.01 * i, 2) for i in range(25)]
    smiles, fit = _smiles()
    return [
        _overview(fit),
        smiles,
        parts.surfaces("Quotes", strikes, _EXPIRIES, (2, 3, 4, 5), "0.00", 0.06),
        parts.money_book("Quotes", _TRADES, "dollars", "0.0000", parts.MONEY),
        fx_risk_sheet(_SPOT_SHIFTS, VOL_SHIFTS),
        parts.round_trip("Quotes", (31, len(_EXPIRIES)), "0.000"),
    ]


def fx_risk_sheet(spots: Sequence[float], vols: Sequence[float], model: str = "") -> Sheet:
    count, buckets = _PER_SMILE * len(_EXPIRIES), (0.1, 0.2, 0.3, 0.5, 1.0, 2.0)
    return risk_sheet(count, buckets, EURUSD_QUOTES[0][1 : 1 + _PER_SMILE], spots, vols, model)


def _overview(fit: Block) -> Sheet:
    sheet = Sheet(
        "Overview",
        "EURUSD: from broker quotes to a surface",
        "At-the-money vols, risk reversals and strangles, each row with its own conventions, become"
        f" one arbitrage-free surface. {parts.INPUTS_NOTE} {EURUSD_CREDIT}",
        width=13,
    )
    quotes = parts.keyword_table(sheet, "Quotes", EURUSD_QUOTES)
    figures = [
        ("worst fit error, bp", max_abs(parts.with_room(fit["error_bp"]), gaps=True), "0.00"),
        ("round trip, bp", "Round_trip_error_bp", "0.00"),
    ]
    sheet.define("Fit_error_bp", parts.figures(sheet, "At a glance", figures, quotes)[0, 1])

    curves = sheet.table("Zero rates", _CURVES, PERCENT)
    spot = sheet.table("Spot", [["spot", 1.10]], "0.0000", header=False, beside=curves)
    parts.settings(sheet, "Options", {"accuracy": "desk"}, beside=spot)
    ranges = {"Spot": spot[0, 1], "USD_rates": curves[1:, :2], "EUR_rates": curves[1:, 2:]}
    formula = "=MARKET_TABLE({},{},{})".format(*itertools.starmap(sheet.define, ranges.items()))
    columns, formats = ("item", "when", "value"), {"when": "0.00", "value": "0.0000"}
    market = sheet.result("Market", formula, columns, 2 * len(_CURVES) - 1, formats)
    sheet.define("Market", parts.with_room(market, 100))
    formula, count = "=VOL_QUOTES(Market,Quotes,Options)", _PER_SMILE * len(_EXPIRIES)
    read = "expiry", "strike", "vol", "forward", "discount"
    formats = {"strike": "0.0000", "forward": "0.0000"}
    sheet.result("The quotes, as understood", formula, read, count, formats, beside=market)
    return sheet


def _smiles() -> tuple[Sheet, Block]:
    sheet = Sheet(
        "Smiles",
        "The strikes behind the deltas, and SABR",
        "Each expiry gives five strikes: the 10 and 25 delta puts, at the money, and the 25 and 10"
        " delta calls. With broker strangles, the smile itself reprices the strangle.",
        width=14,
    )
    formula, count = "=VOL_FIT(Market,Quotes,Options)", _PER_SMILE * len(_EXPIRIES)
    fit = sheet.result("Fit", formula, parts.FIT_COLUMNS, count, {"strike": "0.0000"})
    rows = [["delta", *_EXPIRIES]]
    for i, delta in enumerate(_DELTAS):
        vols = (fit[j, "fitted"] for j in range(i, count, _PER_SMILE))
        rows.append([delta, *(f"={if_numbers(str(vol), vol)}" for vol in vols)])
    matrix = sheet.table("By delta", rows, PERCENT, beside=fit)
    sheet.paint(matrix.down, "axis")
    series = [Series(matrix[0, j], matrix.down, matrix[1:, j]) for j in range(1, matrix.width)]
    axes = Axis("delta", even=True), Axis("", "0%", low=0.07)
    sheet.chart("Smiles", series, *axes, parts.lower(fit, matrix.height + 1), (14, 7))
    columns = ("expiry", "alpha", "beta", "rho", "nu", "rmse_bp")
    formula = "=SABR_CALIBRATE(Market,Quotes,Options)"
    sheet.result("SABR", formula, columns, len(_EXPIRIES), beside=parts.lower(fit, 24))
    sheet.freeze(fit)
    return sheet, fit
