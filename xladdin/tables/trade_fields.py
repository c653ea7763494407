"""The fields of a trade, each read as its annotation in the catalogue says."""

import functools
import inspect
import math
import re
import typing
from collections.abc import Callable
from itertools import pairwise
from typing import Any, Literal, NamedTuple

from engines.errors import InputError, VolsheetError
from engines.numerics.arrays import SAME_TIME
from engines.products.catalogue import PRODUCTS, Dates
from engines.products.contract import Contract, Levels
from xladdin.tables.cells import error_name, show
from xladdin.tables.keywords import read_choice
from xladdin.tables.spelling import (
    MAX_YEARS,
    Spelling,
    has_percent_sign,
    is_blank,
    is_number,
    is_tenor_or_date,
    placed,
    refusal,
    split_list,
)
from xladdin.tables.words import vocabulary

MAX_DATES = 20_000


class Product(NamedTuple):
    name: str
    build: Callable[..., Contract]
    fields: dict[str, inspect.Parameter]
    required: frozenset[str]


def _product(name: str, build: Callable[..., Contract]) -> Product:
    fields = dict(inspect.signature(build, eval_str=True).parameters)
    required = frozenset(key for key, field in fields.items() if field.default is field.empty)
    return Product(name, build, fields, required)


_PRODUCTS = {name: _product(name, build) for name, build in PRODUCTS.items()}
_PARAMETERS = {name: field for p in _PRODUCTS.values() for name, field in p.fields.items()}
NAMES = ("product", "id", "notional", "price", *_PARAMETERS)
FIELDS = vocabulary(
    dict.fromkeys(NAMES, "")
    | {
        "product": "product type",
        "id": "trade id",
        "notional": "nominal,notional amount",
        "start": "window start,barrier start",
        "end": "window end,barrier end",
        "pay": "pays,pay at",
        "price": "premium,market price",
        "expiry": "maturity,tenor,expiration,expiry date,maturity date,expiration date,t",
        "type": "call/put,put/call,c/p,p/c,call put,put call,option type,cp",
        "strike": "k,strike price",
        "exercise": "exercise style,exercise type",
        "lower": "lower barrier,down barrier,low barrier,barrier down,barrier low,barrier lower",
        "upper": "upper barrier,up barrier,high barrier,barrier up,barrier high,barrier upper",
        "dates": "fixings,fixing dates,exercise dates,monitoring dates",
    }
)
KEYWORDS: dict[str, tuple[str, ...]] = {"product": tuple(_PRODUCTS)} | {
    name: typing.get_args(field.annotation)
    for name, field in _PARAMETERS.items()
    if typing.get_origin(field.annotation) is Literal
}
TIMES = {"expiry", "start", "end"}
LEVELS = {"strike", "lower", "upper", "average_so_far", "extreme_so_far"}
RETURNS = {"local_floor", "local_cap", "global_floor", "global_cap"}
_COLON = re.compile(r" ?: ?")


@functools.lru_cache(maxsize=256)
def product_of(cell: Any) -> Product:
    try:
        return _PRODUCTS["vanilla" if is_blank(cell) else read_choice(cell, KEYWORDS["product"])]
    except VolsheetError as error:
        raise placed(error, "product") from None


class FieldReader:
    """Reads each distinct cell of a column once."""

    def __init__(self, spelling: Spelling, spot: float, per_year: dict[str, float | None]) -> None:
        self.spelling, self.spot, self.per_year = spelling, spot, per_year
        self.date_count = 0  # in the trades read so far
        self._known: dict[tuple[str, Any, bool], Any] = {}
        # Positive numbers up to these need no reading.
        self._as_typed = {"strike": 1e100, "notional": 1e100}
        self._as_typed["expiry"] = 0.0 if per_year.get("expiry") else MAX_YEARS

    def read_all(self, record: dict[str, Any], product: Product) -> dict[str, Any]:
        """Blanks are left out. A count of `dates` comes back as an int."""
        values = {}
        for field, cell in record.items():
            if field not in product.fields and field != "notional":
                self._check_unused(field, cell, product)
            elif type(cell) is float and 0 < cell <= self._as_typed.get(field, 0.0):
                values[field] = cell
            elif (value := self._read(field, cell, product)) is not None:
                values[field] = value
        return values

    def _read(self, field: str, cell: Any, product: Product) -> Any:
        is_fraction = "start" in product.required  # the strike of a forward start
        key = field, cell, is_fraction
        if type(cell) is bool or (value := self._known.get(key)) is None:  # True would find 1.0
            try:
                value = self._known[key] = None if is_blank(cell) else self._value(*key)
            except VolsheetError as error:
                raise placed(error, field) from None
        return value

    def _check_unused(self, field: str, cell: Any, product: Product) -> None:
        """A field of another product may be filled only with what changes nothing."""
        if error_name(cell):
            raise placed(refusal(cell, ""), field)
        try:
            value = self._read(field, cell, product)
        except VolsheetError:
            value = cell
        started = field == "start" and type(value) is float and value <= 0
        if value is None or value == _PARAMETERS[field].default or started:
            return
        owners = [name for name, other in _PRODUCTS.items() if field in other.fields]
        raise InputError(
            f"{field} is {show(cell)}, but product {product.name} has no {field}. Empty it, or set"
            f" the product to one that has: {', '.join(owners)}."
        )

    def _value(self, field: str, cell: Any, is_fraction: bool) -> Any:
        if field in KEYWORDS:
            return read_choice(cell, KEYWORDS[field])
        if field in TIMES:
            return self.spelling.time(cell, self.per_year.get(field))
        annotation = _PARAMETERS[field].annotation if field in _PARAMETERS else float
        if annotation == Dates:
            return self._dates(cell)
        if annotation == Levels:
            return self._steps(cell)
        if field in LEVELS and not is_fraction:
            return self._level(cell)
        number = self.spelling.number(cell, None if field in ("notional", "rebate") else 1.0)
        if annotation is int and not number.is_integer():
            raise refusal(cell, "it must be a whole number")
        return int(number) if annotation is int else number

    def _level(self, cell: Any) -> float:
        if has_percent_sign(cell):
            raise refusal(cell, "it must be a level, not a percentage. Multiply it by the spot")
        return self.spelling.number(cell, self.spot)

    def _dates(self, cell: Any) -> int | Dates:
        if is_number(cell) and not is_tenor_or_date(cell):
            number = self.spelling.number(cell, near=1e3)
            if number.is_integer() and not is_tenor_or_date(number):
                if not 1 <= number <= MAX_DATES:
                    raise refusal(cell, f"a count of dates must be from 1 to {MAX_DATES:,}")
                return int(number)
        parts = split_list(cell) if isinstance(cell, str) else [cell]
        if len(parts) > MAX_DATES:
            raise refusal(cell, f"the limit is {MAX_DATES:,} dates")
        return self._increasing(cell, sorted(map(self.spelling.time, parts)))

    def _steps(self, cell: Any) -> Levels:
        if not (isinstance(cell, str) and ":" in cell) or error_name(cell):
            return ((math.inf, self._level(cell)),)
        pieces = _COLON.split(" ".join(cell.split()))
        ends, levels = pieces[:1], []
        for piece in pieces[1:-1]:  # a level, then the next step's end
            level, *end = re.split(r"[,;|]? |[;|]|,(?=[^,]*$)", piece, maxsplit=1)
            if not end:
                raise refusal(cell, "type steps as until:level, such as 6M:120 1Y:130")
            levels.append(level)
            ends += end
        steps = sorted(
            (self.spelling.time(end.strip()), self._level(level))
            for end, level in zip(ends, [*levels, pieces[-1]], strict=True)
        )
        self._increasing(cell, [end for end, _ in steps])
        return tuple(step for step in steps[:-1] if step[0] > 0) + tuple(steps[-1:])

    @staticmethod
    def _increasing(cell: Any, times: list[float]) -> Dates:
        if any(b - a <= SAME_TIME for a, b in pairwise(times)):
            raise refusal(cell, "a date is there twice. Keep one")
        return tuple(times)
