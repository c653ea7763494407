"""The `trades` argument: a blotter, a ticket or text."""

from collections.abc import Iterable, Iterator
from typing import Any, NamedTuple

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME
from engines.products.contract import Contract
from xladdin.cache import memoised_reader
from xladdin.tables.cells import (
    Rows,
    as_rows,
    error_name,
    filled,
    handed_error,
    show,
    split_lines,
    transposed,
)
from xladdin.tables.pairs import place, text_pairs
from xladdin.tables.spelling import Spelling, is_blank, is_tenor_or_date, is_word, placed, refusal
from xladdin.tables.table import body_rows, field_of, header_columns, heading, top_rows
from xladdin.tables.trade_fields import FIELDS, NAMES, FieldReader, product_of
from xladdin.tables.words import misspelt, squash, suggestion

MAX_TRADES = 100_000
MAX_BOOK_DATES = 20_000_000

# Headers that would change a price if they were understood, so they cannot be passed over.
_MISTAKES = dict.fromkeys(("barrier", "barrierlevel", "touchlevel"), "lower or upper")
_MISTAKES |= {"barriertype": "knock, with lower or upper"}


class Trade(NamedTuple):
    contract: Contract
    notional: float
    id: Any  # as typed, or None
    price: float | None  # of the whole trade, as the pricers give it: times the notional
    place: str = "trades:"  # how a message about it starts


Record = tuple[str, dict[str, Any] | VolsheetError]  # a place, and the filled cells by field


def read_trades(
    cells: Any, market: Market, needs_price: bool = False, argument: str = "trades"
) -> list[Trade | VolsheetError]:
    """One entry per filled row, in order. With `needs_price`, a row without a price fails."""
    terms = cells, market.spot, market.date, needs_price, argument
    return _read(*terms) if isinstance(cells, str) else list(_remembered(*terms))


def _read(
    cells: Any, spot: float, today: float | None, needs_price: bool, argument: str
) -> list[Trade | VolsheetError]:
    rows = as_rows(cells, argument, row_errors=True)
    reader = FieldReader(Spelling(rows, today), spot)
    trades: list[Trade | VolsheetError] = []
    for where, record in _records(rows, argument):
        try:
            if isinstance(record, VolsheetError):
                raise record
            trades.append(_trade(record, reader, needs_price, where))
        except VolsheetError as error:
            trades.append(placed(error, where))
        if reader.date_count > MAX_BOOK_DATES:
            raise InputError(
                f"{argument}: the limit is {MAX_BOOK_DATES:,} dates in all. Split the book."
            )
    if not trades:
        raise InputError(f"{argument}: there are no trades under the header.")
    return trades


_remembered = memoised_reader(_read)


def _records(rows: Rows, argument: str) -> Iterable[Record]:
    top = top_rows(rows)
    if not top:
        raise InputError(
            f'{argument} is empty. Give a table, or text such as "type=call; strike=100;'
            ' expiry=1Y".'
        )
    if any("=" in cell for at in top[:2] for cell in rows[at] if isinstance(cell, str)) and not any(
        field_of(cell, FIELDS) for at in top for cell in rows[at]
    ):
        return _text_records(rows, argument)
    rows = split_lines(rows, argument)
    header, across = _best_header(rows, top)
    if across < 4:  # else no ticket could do better
        columns = transposed(rows[: top[-1] + 1])
        side, down = _best_header(columns, top_rows(columns))
        if down > across or (down == across > 0 and len(top_rows(columns)) <= 2):
            return _ticket_records(transposed(rows), side, argument)
    if not across:
        raise handed_error(rows, argument) or InputError(
            f"{argument}: there is no header. The first row needs names such as product, type,"
            ' strike and expiry; or give text such as "type=call; strike=100; expiry=1Y".'
        )
    positions = body_rows(rows, header)
    return _table_records(rows, header, positions, argument, place(argument, header + 1))


def _best_header(rows: Rows, candidates: list[int]) -> tuple[int, int]:
    """The row that names the most fields, and how many."""
    best = (0, 0)
    for position in candidates:
        count = len({field_of(cell, FIELDS) for cell in rows[position]} - {None})
        if count > best[1]:
            best = (position, count)
        if count >= 4 or (best[1] == 3 and position > best[0]):
            break
    return best


def _check_count(count: int, argument: str) -> None:
    if count > MAX_TRADES:
        raise InputError(f"{argument}: there are {count:,} trades; the limit is {MAX_TRADES:,}.")


def _ticket_records(columns: Rows, side: int, argument: str) -> Iterator[Record]:
    """Fields down the side. Each further column that has an expiry is another trade."""
    at = next((i for i, c in enumerate(columns[side]) if field_of(c, FIELDS) == "expiry"), None)
    positions = body_rows(columns, side)
    positions[1:] = [
        position
        for position in positions[1:]
        if at is not None
        and not (is_blank(columns[position][at]) or is_word(columns[position][at]))
    ]
    records = _table_records(columns, side, positions, argument, f"{argument}:")
    for position, (_, record) in zip(positions, records, strict=True):
        yield f"{argument}, column {position + 1}:" if positions[1:] else f"{argument}:", record


def _table_records(
    rows: Rows, header: int, positions: list[int], argument: str, where: str
) -> list[Record]:
    _check_count(len(positions), argument)
    columns = header_columns(rows[header], FIELDS, where)
    for at, name in enumerate(rows[header]):
        if error_name(name):
            raise placed(refusal(name, ""), f"{where} a header")
        if isinstance(name, str) and not field_of(name, FIELDS):
            _check_foreign_column(name, (rows[position][at] for position in positions), where)
    if "expiry" not in columns:
        raise InputError(f"{where} there is no `expiry`, which every trade needs.")
    per_year = heading(rows[header][columns["expiry"]]).per_year
    if "strike" in columns and heading(rows[header][columns["strike"]]).relative_to:
        raise InputError(f"{where} the strikes of trades are levels, not percentages.")
    records: list[Record] = []
    fields = list(columns.items())
    for position in positions:
        row = rows[position]
        record = {field: c for field, at in fields if (c := row[at]) is not None and c == c}
        if per_year and type(record.get("expiry")) is float:
            record["expiry"] /= per_year
        records.append((f"{argument}, row {position + 1}:", record))
    return records


def _check_foreign_column(name: str, cells: Iterable[Any], where: str) -> None:
    """A blotter's other columns are passed over, unless one looks like a field gone wrong."""
    meant = _MISTAKES.get(squash(name))
    if meant and all(map(is_blank, cells)):
        return
    if squash(name) == "date" and all(is_blank(c) or _is_calendar_date(c) for c in cells):
        return  # the trade date
    if meant := meant or misspelt(heading(name).words, NAMES):
        raise InputError(
            f"{where} {show(name)} is not a field. Did you mean {meant}? If not, give it a name"
            " that is less like one."
        )


def _is_calendar_date(cell: Any) -> bool:
    return is_tenor_or_date(cell) and not (isinstance(cell, str) and cell[-1].isalpha())


def _text_records(rows: Rows, argument: str) -> list[Record]:
    """A trade in each cell that has an expiry; if only one has, the cells make one trade."""
    texts = [(number, cell) for number, row in enumerate(rows, 1) for cell in filled(row)]
    if len(texts) > 1 and isinstance(texts[0][1], str) and "=" not in texts[0][1]:
        texts = texts[not error_name(texts[0][1]) :]  # a title
    _check_count(len(texts), argument)
    if len(texts) > 1 and all(str(text).count("=") == 1 for _, text in texts):
        texts = [(0, ";".join(text for _, text in texts))]
    if len(texts) == 1:
        return [(f"{argument}:", _text_record(texts[0][1]))]
    return [(place(argument, number), _text_record(text)) for number, text in texts]


def _text_record(text: Any) -> dict[str, Any] | VolsheetError:
    if error_name(text) or not isinstance(text, str):
        return placed(refusal(text, 'it must be text such as "type=call; strike=100"'), "the trade")
    record: dict[str, Any] = {}
    for key, value, _ in text_pairs(text):
        field = FIELDS.get(squash(key))
        if value is ...:
            return InputError(f"{show(key)} has no key. Type each part as key=value.")
        if field is None:
            meant = _MISTAKES.get(squash(key))
            cure = f"Did you mean {meant}?" if meant else suggestion(key, NAMES)
            return InputError(f"{show(key)} is not a field. {cure}")
        if value is not None and record.setdefault(field, value) != value:
            return InputError(f"{field} is given twice. Keep one.")
    return record


def _trade(record: dict[str, Any], reader: FieldReader, needs_price: bool, where: str) -> Trade:
    name, quoted = record.pop("id", None), record.pop("price", None)
    product = product_of(record.pop("product", None))
    values = reader.read_all(record, product)
    notional, expiry = values.pop("notional", 1.0), values.get("expiry", 1.0)
    if expiry <= SAME_TIME:
        raise InputError(
            f"expiry is {show(record['expiry'])}, which is not after today: the trade has expired."
        )
    if not product.required <= values.keys():
        missing = " and ".join(sorted(product.required - values.keys()))
        raise InputError(f"{missing} must be given for product {product.name}.")
    if dates := values.get("dates"):
        if type(dates) is int:
            values["dates"] = tuple([expiry * (i + 1) / dates for i in range(dates)])
        reader.date_count += len(values["dates"])
    price = None if quoted is None and not needs_price else _price(quoted, reader, needs_price)
    return Trade(product.build(**values), notional, name, price, where)


def _price(cell: Any, reader: FieldReader, needed: bool) -> float | None:
    """A blotter's own price column must not fail a trade that is only being priced."""
    try:
        price = reader.spelling.number(cell)
    except VolsheetError as error:
        if needed:
            raise placed(error, "price") from None
        return None
    return price
