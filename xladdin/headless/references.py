"""The cells that an address or a structured reference stands for."""

import re

from xladdin.headless.book import Book, Table
from xladdin.headless.cells import REF, VALUE, Area, CellError, Unsupported
from xladdin.headless.syntax import Token

_ITEM = re.compile(r"\[((?:'.|[^]['])*)\]")
_OTHER_BOOK = re.compile(r"[][\\/]|\.xl\w+$", re.IGNORECASE)


def local_sheet(token: Token) -> str:
    """The sheet that a token names, or ''. [0] is the workbook itself."""
    sheet = token.sheet.removeprefix("[0]")
    if _OTHER_BOOK.search(sheet):
        raise Unsupported(f"{token} is in another workbook")
    return sheet


def sheet_areas(book: Book, token: Token, caller: Area) -> list[Area]:
    """The area on each sheet that an address spans: one, several for Jan:Dec!A1, or none."""
    first, _, last = (local_sheet(token) or caller.sheet).partition(":")
    start, end = book.sheet_name(first), book.sheet_name(last or first)
    if start is None or end is None:
        return []
    if start == end:
        return [Area.parse(start, token.text)]
    order = list(book.sheets)
    low, high = sorted((order.index(start), order.index(end)))
    return [Area.parse(sheet, token.text) for sheet in order[low : high + 1]]


def table_area(book: Book, text: str, caller: Area) -> Area | CellError:
    """Trades[], Trades[strike], Trades[[#All],[type]:[expiry]] or Trades[@strike]."""
    name, _, inside = text.removesuffix("]").partition("[")
    around = (table for table in book.tables.values() if table.area.overlap(caller))
    table = book.tables.get(name.lower()) if name else next(around, None)
    if table is None:
        return REF
    inside = inside.strip()
    items = ["#this row"] if inside.startswith("@") else []
    inside = inside.removeprefix("@").lower()
    items += _ITEM.findall(inside) if inside.startswith("[") else [inside] * bool(inside)
    columns = [re.sub("'(.)", r"\1", item) for item in items if not item.startswith("#")]
    bands = [_band(table, item, caller) for item in items if item.startswith("#")]
    if not set(columns) <= set(table.columns):
        return REF
    offsets = [table.columns.index(column) for column in columns] or [0, table.area.width - 1]
    bands = [band for band in bands or [_band(table, "#data", caller)] if band]
    if not bands:
        return VALUE if "#this row" in items else REF
    top, bottom = min(band[0] for band in bands), max(band[-1] for band in bands)
    left = table.area.left
    return Area(table.area.sheet, top, left + min(offsets), bottom, left + max(offsets))


def _band(table: Table, item: str, caller: Area) -> range:
    rows = range(table.area.top, table.area.bottom + 1)
    data = rows[table.header_rows : len(rows) - table.totals_rows]
    bands = {
        "#all": rows,
        "#data": data,
        "#headers": range(rows.start, data.start),
        "#totals": range(data.stop, rows.stop),
        "#this row": range(caller.top, caller.top + (caller.top in data)),
    }
    return bands.get(item, range(0))
