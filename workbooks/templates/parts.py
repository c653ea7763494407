"""What the templates have in common. Each takes the defined name of the workbook's vols."""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any

from engines.products.catalogue import PRODUCTS
from workbooks.layout.block import Block
from workbooks.layout.sheet import Axis, Formats, Series, Sheet
from workbooks.layout.style import ERROR_HEAT, PERCENT
from xladdin.tables.option import MODEL_KEYS
from xladdin.udfs import FORMULAS

INPUTS_NOTE = "Blue cells on cream are inputs; everything else follows from them."
FD_COLUMNS = ("price", "delta", "gamma", "theta", "status")
FIT_COLUMNS = ("expiry", "strike", "quote", "fitted", "error_bp", "status")
MONEY = "#,##0"

_FIELDS = (
    *("id", "notional", "product", "type", "expiry", "strike", "lower", "upper", "knock"),
    *("exercise", "pay", "start", "dates", "local_floor", "local_cap", "price"),
)
_OPTIONS = (*MODEL_KEYS, *(option for formula in FORMULAS.values() for option in formula.options))
_KEYWORDS = {
    **{option.key: option.choices for option in _OPTIONS if option.kind == "choice"},
    "product": tuple(PRODUCTS),
    "type": ("call", "put"),
    "exercise": ("european", "american", "bermudan"),
    "knock": ("out", "in"),
    "pay": ("expiry", "hit"),
}


def settings(
    sheet: Sheet, name: str, values: Mapping[str, Any], beside: Block | None = None
) -> Block:
    """Options or a model, with a drop-down list for each keyword."""
    block = sheet.table(name, list(values.items()), name=name, beside=beside, header=False)
    for row, key in enumerate(values):
        if key in _KEYWORDS:
            sheet.drop_downs.append((block[row, 1], _KEYWORDS[key]))
    return block


def keyword_table(
    sheet: Sheet,
    name: str,
    rows: Sequence[Sequence[Any]],
    formats: Formats = "",
    beside: Block | None = None,
) -> Block:
    """A named table, with a drop-down list in each column of keywords."""
    block = sheet.table(name.replace("_", " "), rows, formats, name, beside)
    sheet.drop_downs += [(block[key], _KEYWORDS[key]) for key in block.header if key in _KEYWORDS]
    return block


def trades(sheet: Sheet, name: str, tickets: Sequence[str], formats: Formats = "") -> Block:
    """A trade table, from the text that a formula would take for each trade."""
    records = [dict(field.strip().split("=") for field in text.split(";")) for text in tickets]
    fields = sorted({field for record in records for field in record}, key=_FIELDS.index)
    rows = [[_number_or_text(record.get(field, "")) for field in fields] for record in records]
    return keyword_table(sheet, name, [fields, *rows], formats)


def _number_or_text(text: str) -> float | str:
    try:
        return float(text)
    except ValueError:
        return text


def axis(
    sheet: Sheet,
    name: str,
    values: Sequence[Any],
    number_format: str = "General",
    beside: Block | None = None,
    joined: bool = False,
) -> Block:
    """A column of inputs under its defined name, such as the strikes of a grid."""
    rows = [[name], *([value] for value in values)]
    block = sheet.table("" if joined else "Axes", rows, number_format, beside=beside)
    sheet.define(name, block[1:, 0])
    return block


def with_room(block: Block, rows: int = 2000) -> Block:
    """A result's cells and the empty ones under them, into which it can grow."""
    return replace(block, height=rows)


def lower(block: Block, rows: int) -> Block:
    """A place to stand beside, further down the sheet than `block`."""
    return replace(block, top=block.top + rows)


def figures(
    sheet: Sheet,
    title: str,
    rows: Sequence[tuple[str, str, str]],
    beside: Block | None = None,
) -> Block:
    """Headline figures, each a label, an expression and a number format."""
    cells = [[label, f"={expression}"] for label, expression, _ in rows]
    formats = {label: number_format for label, _, number_format in rows}
    return sheet.table(title, cells, formats, beside=beside, header=False)


def lines(grid: Block, labels: Block, columns: Sequence[int]) -> list[Series]:
    """Some columns of a grid, each named by its cell of `labels`."""
    return [Series(labels[j, 0], grid.down, grid.body[:, j]) for j in columns]


def surfaces(
    vols: str,
    strikes: Sequence[float],
    expiries: Sequence[str],
    charted: Sequence[int],
    strike_format: str,
    vol_axis_from: float,
    implied: str = "VOL_IMPLIED",
) -> Sheet:
    sheet = Sheet(
        "Surfaces",
        "Implied vol, local vol and density",
        "The arbitrage-free surface that every pricer uses, Dupire's local vol, and the"
        " risk-neutral density, with strikes down and years across. Where the quotes are noisy, a"
        " close fit has a jagged local vol: a row tolerance | 0.001 in Options smooths it.",
        width=15,
    )
    first = axis(sheet, "Strikes", strikes, strike_format)
    labels = axis(sheet, "Expiries", expiries, beside=first, joined=True)
    shape = (len(strikes), len(expiries))
    grids = (
        ("Implied vol", implied, PERCENT, Axis("", "0%", low=vol_axis_from)),
        ("Local vol", "LV_DUPIRE", PERCENT, Axis("", "0%", low=vol_axis_from)),
        ("Density", "VOL_DENSITY", "0.00000", Axis("")),
    )
    for i, (title, function, in_cells, upwards) in enumerate(grids):
        formula = f"={function}(Market,{vols},Strikes,Expiries,Options)"
        place = lower(labels, i * (len(strikes) + 4))
        grid = sheet.grid(title, formula, shape, (in_cells, strike_format, "0.00"), beside=place)
        series = lines(grid, labels[1:, :], charted)
        across = Axis("strike", strike_format, even=True)
        sheet.chart(title, series, across, upwards, grid, (grid.height, 7))
    return sheet


def money_book(
    vols: str,
    tickets: Sequence[str],
    currency: str,
    level_format: str,
    gamma_format: str,
    model: str = "",
) -> Sheet:
    held = "leverage" if model else "local vol"
    sheet = Sheet(
        "Book",
        f"A book under {'stochastic local vol' if model else 'local vol'}",
        f"One formula prices every row by the PDE, in {currency}. To add a trade, insert a row"
        f" inside the table. Delta and gamma are in spot, with the {held} held fixed; theta is per"
        " year.",
    )
    book = trades(
        sheet, "Trades", tickets, dict.fromkeys(("strike", "lower", "upper"), level_format)
    )
    formula = f"=PRICE_FD(Market,{vols},Trades,{model},Options)"
    formats = dict.fromkeys(FD_COLUMNS, MONEY) | {"gamma": gamma_format}
    sheet.result("Prices", formula, FD_COLUMNS, len(tickets), formats, "Prices", book)
    sheet.freeze(book)
    return sheet


def leverage(
    sheet: Sheet,
    vols: str,
    model: str,
    spots: Sequence[float],
    times: Sequence[str],
    spot_format: str,
    beside: Block | None = None,
) -> None:
    first = axis(sheet, "Spots", spots, spot_format, beside)
    labels = axis(sheet, "Times", times, beside=first, joined=True)
    formula = f"=SLV_LEVERAGE(Market,{vols},{model},Spots,Times,Options)"
    shape, formats = (len(spots), len(times)), ("0.000", spot_format, "0.00")
    grid = sheet.grid("Leverage", formula, shape, formats, beside=labels)
    series = lines(grid, labels[1:, :], range(1, len(times)))
    across = Axis("spot", spot_format, even=True)
    sheet.chart("Leverage", series, across, Axis("", "0.0", low=0.7), grid, (grid.height, 6))


def round_trip(vols: str, shape: tuple[int, int], strike_format: str) -> Sheet:
    sheet = Sheet(
        "Round trip",
        "The PDE gives the surface back",
        "Vanillas within two standard deviations of the forward are priced by the PDE under local"
        " vol, and turned back into implied vols. Each cell is that vol less the surface's, in"
        " basis points (1 bp = 0.0001 of vol).",
    )
    largest = "IF(COUNT(Round_trip)>0,MAX(MAX(Round_trip),-MIN(Round_trip)),NA())"
    worst = figures(sheet, "", [("worst, bp", largest, "0.000")])
    sheet.define("Round_trip_error_bp", worst[0, 1])
    formula = f"=CHECK_ROUND_TRIP(Market,{vols},,Options)"
    title = "Repriced less surface vol, in bp, by strike and expiry"
    errors = sheet.grid(title, formula, shape, ("0.00", strike_format, "0.00"))
    sheet.colour_scales[errors.body] = ERROR_HEAT
    sheet.define("Round_trip", replace(errors.body, height=100, width=50))  # room for it to grow
    sheet.freeze(errors)
    return sheet
