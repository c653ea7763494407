"""The cells of each trade by field, from a blotter, a ticket or text."""

from collections.abc import Iterable
from itertools import islice
from typing import Any, NamedTuple

from engines.errors import InputError, VolsheetError
from xladdin.tables.cells import error_name, filled, handed_error, place, show
from xladdin.tables.containers import Row, Rows, transposed
from xladdin.tables.headers import body_rows, field_of, fields_in, header_columns, heading, top_rows
from xladdin.tables.keywords import choice_of
from xladdin.tables.pairs import NO_VALUE, text_pairs
from xladdin.tables.spelling import is_blank, is_tenor_or_date, is_word, placed, refusal
from xladdin.tables.trade_fields import FIELDS, KEYWORDS, LEVELS, NAMES, RETURNS, TIMES
from xladdin.tables.words import misspelt, squash, suggestion, vocabulary

MAX_TRADES = 100_000

# Names that would change a price if they were understood, so they cannot be passed over.
_MISTAKES = vocabulary(
    {
        "lower or upper": "barrier,barrier level,touch level",
        "knock, with lower or upper": "barrier type",
        "local_cap or global_cap": "cap",
        "local_floor or global_floor": "floor",
    }
)
# Names that a blotter may use for anything. They are a field where they hold only its keywords.
_LOOSE_NAMES = vocabulary(
    {
        "product": "payoff,instrument,instrument type,trade type,structure",
        "exercise": "style,option style",
        "knock": "in/out,knock type,barrier type",
        "average": "average type,averaging",
    }
)


class Record(NamedTuple):
    place: str
    cells: dict[str, Any] | VolsheetError  # the filled ones


class Blotter(NamedTuple):
    records: list[Record]
    per_year: dict[str, float | None]  # for times whose header says days or months


def is_text(rows: Rows) -> bool:
    """Whether the trades are typed as "type=call; strike=100", under a title at most."""
    first = (cell for at in islice(top_rows(rows), 2) for cell in rows[at])
    if not any(isinstance(cell, str) and "=" in cell and cell[:4] != "sep=" for cell in first):
        return False
    return not any(fields_in(rows[at], FIELDS) for at in top_rows(rows))


def read_blotter(rows: Rows, argument: str) -> Blotter:
    """Fields across a header, or down the side of a ticket."""
    header, across = _best_header(rows)
    if across < 3:  # a ticket's row may name two: pay | expiry
        columns = transposed(rows[: max(top_rows(rows)) + 1])
        side, down = _best_header(columns)
        if down > across or (down == across > 0 and len(list(top_rows(columns))) <= 2):
            return _ticket(transposed(rows), side, argument)
    if not across:
        raise handed_error(rows, argument) or InputError(
            f"{argument}: there is no header. The first row needs names such as product, type,"
            ' strike and expiry; or give text such as "type=call; strike=100; expiry=1Y".'
        )
    positions = body_rows(rows, header)
    _check_count(len(positions), argument)
    places = [place(argument, position + 1) for position in positions]
    lines = [rows[position] for position in positions]
    return _blotter(rows[header], lines, places, place(argument, header + 1))


def _best_header(rows: Rows) -> tuple[int, int]:
    """The row that names the most fields, and how many."""
    best, most = 0, 0
    for position in top_rows(rows):
        count = len(fields_in(rows[position], FIELDS))
        if count > most:
            best, most = position, count
        if count >= 4 or (most == 3 and position > best):
            break
    return best, most


def _check_count(count: int, argument: str) -> None:
    if count > MAX_TRADES:
        raise InputError(f"{argument}: there are {count:,} trades; the limit is {MAX_TRADES:,}.")


def _ticket(columns: Rows, side: int, argument: str) -> Blotter:
    """Each further column that has an expiry is another trade. The others are remarks."""
    names, positions = columns[side], body_rows(columns, side)
    expiries = [at for at, name in enumerate(names) if field_of(name, FIELDS) == "expiry"]
    positions[1:] = [
        position
        for position in positions[1:]
        if any(not (is_blank(cell := columns[position][at]) or is_word(cell)) for at in expiries)
    ]
    _check_count(len(positions), argument)
    where = f"{argument}:"
    places = [f"{argument}, column {at + 1}:" if positions[1:] else where for at in positions]
    return _blotter(names, [columns[position] for position in positions], places, where)


def _blotter(header: Row, lines: Rows, places: list[str], where: str) -> Blotter:
    columns = header_columns(header, FIELDS, where)
    for at, name in enumerate(header):
        if error_name(name):
            raise placed(refusal(name, ""), f"{where} a header")
        if isinstance(name, str) and not field_of(name, FIELDS):
            cells = [line[at] for line in lines if not is_blank(line[at])]
            if (field := _field_by_content(name, cells)) and field not in columns:
                columns[field] = at
            else:
                _check_other_column(name, cells, where)
    if "expiry" not in columns:
        raise InputError(f"{where} there is no `expiry`, which every trade needs.")
    for field, at in columns.items():
        _check_units(field, header[at], (line[at] for line in lines), where)
    fields = list(columns.items())
    records = [
        Record(at_row, {field: c for field, at in fields if (c := line[at]) is not None and c == c})
        for at_row, line in zip(places, lines, strict=True)
    ]
    per_year = {field: heading(header[columns[field]]).per_year for field in TIMES & columns.keys()}
    return Blotter(records, per_year)


def _field_by_content(name: str, cells: list[Any]) -> str | None:
    field = _LOOSE_NAMES.get(squash(name))
    is_field = field and all(choice_of(cell, KEYWORDS[field]) for cell in set(cells))
    return field if is_field else None


def _check_other_column(name: str, cells: list[Any], where: str) -> None:
    """A blotter's other columns are passed over, unless one looks like a field gone wrong."""
    if squash(name) == "date" and all(map(_is_calendar_date, cells)):
        return  # the trade date
    words = heading(name).words
    if meant := (cells and _MISTAKES.get(words)) or misspelt(words, NAMES):
        raise InputError(
            f"{where} {show(name)} is not a field. Did you mean {meant}? If not, give it a name"
            " that is less like one."
        )


def _is_calendar_date(cell: Any) -> bool:
    return is_tenor_or_date(cell) and not (isinstance(cell, str) and cell[-1].isalpha())


def _check_units(field: str, name: str, cells: Iterable[Any], where: str) -> None:
    """Under a header that says %, 105 would pass for a level and a cap of 5 for 500%."""
    units = heading(name)
    if field in LEVELS and (units.percent or units.relative_to):
        raise InputError(f"{where} the header is {show(name)}; give {field} as a level, not in %.")
    if field in RETURNS and units.percent and any(type(c) is float and abs(c) >= 1 for c in cells):
        raise InputError(f"{where} the header is {show(name)}; type 5% as 5% or as 0.05.")


def text_blotter(rows: Rows, argument: str) -> Blotter:
    """A trade in each cell; but if no field comes twice, the cells make one trade."""
    texts = [(number, cell) for number, row in enumerate(rows, 1) for cell in filled(row)]
    if len(texts) > 1 and is_word(texts[0][1]) and "=" not in texts[0][1]:
        del texts[0]  # a title
    _check_count(len(texts), argument)
    if _are_parts([text for _, text in texts]):
        texts = [(0, ";".join(text for _, text in texts))]
    places = [place(argument, number if len(texts) > 1 else 0) for number, _ in texts]
    cells = (_text_cells(text) for _, text in texts)
    return Blotter(list(map(Record, places, cells)), {})


def _are_parts(texts: list[Any]) -> bool:
    if not 1 < len(texts) <= len(NAMES) or not all("=" in str(text) for text in texts):
        return False
    keys = [squash(pair.key) for text in texts for pair in text_pairs(text)]
    return len({FIELDS.get(key, key) for key in keys}) == len(keys)


def _text_cells(text: Any) -> dict[str, Any] | VolsheetError:
    if error_name(text) or not isinstance(text, str):
        return placed(refusal(text, 'it must be text such as "type=call; strike=100"'), "the trade")
    cells: dict[str, Any] = {}
    for key, value, _ in text_pairs(text):
        if value is NO_VALUE:
            return InputError(f"{show(key)} has no key. Type each part as key=value.")
        field = FIELDS.get(squash(key)) or _field_by_content(key, [value])
        if field is None:
            meant = _MISTAKES.get(squash(key))
            cure = f"Did you mean {meant}?" if meant else suggestion(key, NAMES)
            return InputError(f"{show(key)} is not a field. {cure}")
        if value is not None and cells.setdefault(field, value) != value:
            return InputError(f"{field} is given twice. Keep one.")
    return cells
