"""The templates' risk sheet: vega to each quote, as a heat map, and a ladder."""

import itertools
from collections.abc import Sequence

from workbooks.layout.block import Block
from workbooks.layout.sheet import Axis, Series, Sheet
from workbooks.layout.style import SIGNED_HEAT
from workbooks.market_data import Rows
from workbooks.templates import parts

VOL_SHIFTS = (-0.02, -0.01, 0.0, 0.01, 0.02)
_SIGNED = "+0%;-0%;0%"


def risk_sheet(
    quote_count: int,
    expiry_buckets: Sequence[float],
    columns: Sequence[str] | Sequence[float],
    spot_shifts: Sequence[float],
    vol_shifts: Sequence[float] = VOL_SHIFTS,
    model: str = "",
) -> Sheet:
    """`columns` are the quoted parameters, or the upper ends of strike buckets."""
    sheet = Sheet(
        "Risk",
        "Vega to every quote, and a ladder",
        "Vega is the change in the book's value for one vol point on a quote, through the whole"
        " calibration. Adjoints give every quote at once. The ladder shifts the spot (down the"
        " side) and all the vols (across), and calibrates again for each cell.",
        width=8 + len(vol_shifts),
    )
    by_parameter = isinstance(columns[0], str)
    header = ("expiry", "parameter" if by_parameter else "strike", "vega")
    formula = f"=RISK_VEGA(Market,Quotes,Trades,{model},Options)"
    vega = sheet.result("Vega by quote", formula, header, quote_count, {"vega": parts.MONEY})
    for key in header:
        sheet.define(f"Quote_{key}", parts.with_room(vega[key]))
    heat = _heat_map(sheet, vega, expiry_buckets, columns)
    _ladder(sheet, parts.lower(vega, heat.height + 4), model, spot_shifts, vol_shifts)
    return sheet


def _heat_map(
    sheet: Sheet, vega: Block, expiries: Sequence[float], columns: Sequence[str] | Sequence[float]
) -> Block:
    by_parameter = isinstance(columns[0], str)
    title = "Vega by expiry and " + ("quote" if by_parameter else "strike") + ", in buckets"
    rows: Rows = [["up to", *columns], *([expiry] for expiry in expiries), ["total"]]
    heat = sheet.table(title, rows, beside=vega)
    buckets = heat[1:-1, 1:]
    for i, j in itertools.product(range(buckets.height), range(buckets.width)):
        if by_parameter:
            across = f"Quote_parameter,{heat[0, j + 1]}"
        else:
            across = _bucket("Quote_strike", heat[0, j + 1], heat[0, j] if j else None)
        down = _bucket("Quote_expiry", heat[i + 1, 0], heat[i, 0] if i else None)
        sheet.put(
            buckets[i, j], f"=IF(ISERROR({vega[0, 0]}),NA(),SUMIFS(Quote_vega,{down},{across}))"
        )
    for j in range(1, heat.width):
        sheet.put(heat[-1, j], f"=SUM({heat[1:-1, j]})")
    sheet.paint(buckets, "result", parts.MONEY)
    sheet.paint(heat[1:-1, 0], "input", '0.0#" years"')
    sheet.paint(heat[0, :], "header", parts.MONEY)
    sheet.paint(heat[-1, :], "axis", parts.MONEY)
    sheet.colour_scales[buckets] = SIGNED_HEAT
    return heat


def _bucket(values: str, end: Block, start: Block | None) -> str:
    return f'{values},"<="&{end}' + (f',{values},">"&{start}' if start else "")


def _ladder(
    sheet: Sheet, beside: Block, model: str, spots: Sequence[float], shifts: Sequence[float]
) -> None:
    down = parts.axis(sheet, "Spot_shifts", spots, _SIGNED, beside)
    across = parts.axis(sheet, "Vol_shifts", shifts, _SIGNED, down, joined=True)
    formula = f"=RISK_LADDER(Market,Quotes,Trades,Spot_shifts,Vol_shifts,{model},Options)"
    shape, formats = (len(spots), len(shifts)), (parts.MONEY, _SIGNED, _SIGNED)
    grid = sheet.grid("Ladder", formula, shape, formats, beside=across, signed=True)
    names = {0: "lowest vols", len(shifts) // 2: "vols as quoted", -1: "highest vols"}
    series = [Series(name, grid.down, grid.body[:, j]) for j, name in names.items()]
    axes = Axis("spot shift", _SIGNED, even=True), Axis("", parts.MONEY)
    place = parts.lower(beside, grid.height + 1)
    sheet.chart("The book's change in value", series, *axes, place, (15, 4 + len(shifts)))
