"""The `trades` argument: a blotter, a ticket or text."""

from typing import Any, NamedTuple

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME
from engines.products.contract import Contract
from xladdin.cache import memoised_reader
from xladdin.tables.cells import as_rows, filled, show, split_lines
from xladdin.tables.spelling import Spelling, placed
from xladdin.tables.trade_fields import FieldReader, product_of
from xladdin.tables.trade_layout import is_text, read_blotter, text_blotter
from xladdin.tables.words import squash

MAX_BOOK_DATES = 20_000_000


class Trade(NamedTuple):
    contract: Contract
    notional: float
    id: Any  # as typed, or None
    price: float | None  # of the whole trade, as the pricers give it: times the notional
    place: str = "trades:"  # how a message about it starts


def read_trades(
    cells: Any, market: Market, needs_price: bool = False, argument: str = "trades"
) -> list[Trade | VolsheetError]:
    """One entry per filled row, in order. With `needs_price`, a row without a price fails."""
    terms = cells, market.spot, market.date, needs_price, argument
    # Text is one trade, which is read sooner than it is looked up.
    return _read(*terms) if isinstance(cells, str) else list(_remembered(*terms))


def _read(
    cells: Any, spot: float, today: float | None, needs_price: bool, argument: str
) -> list[Trade | VolsheetError]:
    rows = as_rows(cells, argument, row_errors=True)
    if not any(map(filled, rows)):
        raise InputError(
            f'{argument} is empty. Give a table, or text such as "type=call; strike=100;'
            ' expiry=1Y".'
        )
    if is_text(rows):
        blotter = text_blotter(rows, argument)
        rows = [list(cells.values()) for _, cells in blotter.records if isinstance(cells, dict)]
    else:
        rows = split_lines(rows, argument)
        blotter = read_blotter(rows, argument)
    reader = FieldReader(Spelling(rows, today), spot, blotter.per_year)
    trades: list[Trade | VolsheetError] = []
    for where, record in blotter.records:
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


def _trade(record: dict[str, Any], reader: FieldReader, needs_price: bool, where: str) -> Trade:
    name, quoted = record.pop("id", None), record.pop("price", None)
    typed_product = record.pop("product", None)
    product = product_of(typed_product)
    values = reader.read_all(record, product)
    notional, expiry = values.pop("notional", 1.0), values.get("expiry", 1.0)
    if expiry <= SAME_TIME:
        raise InputError(
            f"expiry is {show(record['expiry'])}, which is not after today: the trade has expired."
        )
    if not product.required <= values.keys():
        missing = " and ".join(sorted(product.required - values.keys()))
        raise InputError(f"{missing} must be given for product {product.name}.")
    if ("lower" in values) != ("upper" in values) and _says_double(typed_product):
        raise InputError(f"product is {show(typed_product)}, which needs both lower and upper.")
    if dates := values.get("dates"):
        if type(dates) is int:
            values["dates"] = tuple([expiry * (i + 1) / dates for i in range(dates)])
        reader.date_count += len(values["dates"])
    price = None if quoted is None and not needs_price else _price(quoted, reader, needs_price)
    return Trade(product.build(**values), notional, name, price, where)


def _says_double(product: Any) -> bool:
    return squash(product).startswith(("double", "dnt"))


def _price(cell: Any, reader: FieldReader, needed: bool) -> float | None:
    """A blotter's own price column must not fail a trade that is only being priced."""
    try:
        return reader.spelling.number(cell)
    except VolsheetError as error:
        if needed:
            raise placed(error, "price") from None
        return None
