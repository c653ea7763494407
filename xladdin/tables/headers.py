"""Finding a table's header, and reading its names and units."""

import functools
import re
from collections.abc import Iterator, Mapping
from itertools import islice
from typing import Any, NamedTuple

from engines.errors import InputError
from xladdin.tables.cells import filled, show
from xladdin.tables.containers import Row, Rows
from xladdin.tables.words import squash

HEADER_DEPTH = 40  # the filled rows among which a header is sought

_UNITS = re.compile(
    r"[(\[].*?[)\]]|%|\b(?:in|of|pct|percent|pts|points|pips|years?|yrs?|days|weeks|months)\b"
)
_PERCENT, _POINTS = re.compile("%|pct|percent"), re.compile("(?<!index)(pts|points|pips)")
_PERCENT_OF = re.compile(
    r"(?:%|pct|percent(?:age)?|fraction|(?:strikes?|k)/)(?:of)?(?:the)?(spot|forward|fwd|s\b|f\b)"
)
_BASE_WORDS = re.compile(r"\b(spot|forward|fwd|the|fraction)\b|/ ?(?:[sf]\b)?")
_PERIODS = (
    (re.compile(r"\bdays|^dte$|[(\[]d(ay)?[)\]]"), 365.0),
    (re.compile(r"\bweeks|[(\[]w(k|ks|eek)?[)\]]"), 365 / 7),
    (re.compile(r"\bmonths|[(\[]m(o|ths?|onth)?[)\]]"), 12.0),
)
# What is not read here, and so must not be passed over as a remark in brackets.
_FOREIGN_UNIT = re.compile(
    r"\b(?:bps?|(?<!log )(?<!log-)normal|bachelier|(?:business|bus|trading|working)\.? ?days)\b"
)


class Heading(NamedTuple):
    """What the text of a header says."""

    words: str  # squashed, without units
    percent: bool
    in_points: bool  # of a vol or a forward: in percent, or in points
    relative_to: str | None  # "spot" or "forward"
    per_year: float | None  # 365 for days, 12 for months
    is_foreign: bool  # in a unit that no reader converts, such as bp or business days


@functools.lru_cache(maxsize=4096)
def heading(text: str) -> Heading:
    whole, spaced = squash(text[:200]), text[:200].lower().replace("_", " ")
    is_foreign, relative_to = bool(_FOREIGN_UNIT.search(spaced)), None
    if base := _PERCENT_OF.search(re.sub(r"[\s-]", "", spaced)):
        relative_to = "spot" if base[1].startswith("s") else "forward"
        spaced = _BASE_WORDS.sub("", spaced)
    words = whole if is_foreign else squash(_UNITS.sub("", spaced))
    per_year = next((count for period, count in _PERIODS if period.search(spaced)), None)
    percent = bool(_PERCENT.search(whole))
    in_points = percent or bool(_POINTS.search(whole))
    return Heading(words, percent, in_points, relative_to, per_year, is_foreign)


def field_of(cell: Any, fields: Mapping[str, str]) -> str | None:
    if not isinstance(cell, str):
        return None
    return fields.get(squash(cell)) or fields.get(heading(cell).words)


def fields_in(row: Row, fields: Mapping[str, str]) -> set[str]:
    return {field for cell in row if (field := field_of(cell, fields))}


def top_rows(rows: Rows) -> Iterator[int]:
    """The positions of the rows that may be a header."""
    return islice((position for position, row in enumerate(rows) if filled(row)), HEADER_DEPTH)


def field_positions(row: Row, fields: Mapping[str, str]) -> dict[str, list[int]]:
    positions: dict[str, list[int]] = {}
    for position, cell in enumerate(row):
        if field := field_of(cell, fields):
            positions.setdefault(field, []).append(position)
    return positions


def header_columns(row: Row, fields: Mapping[str, str], place: str) -> dict[str, int]:
    """The position of each field. Its own name wins over a synonym; two alike are refused."""
    columns = {}
    for field, positions in field_positions(row, fields).items():
        own = [at for at in positions if squash(row[at]) == squash(field)]
        if len(positions) > 1 and len(own) != 1:
            raise InputError(
                f"{place} the columns {show(row[positions[0]])} and {show(row[positions[1]])}"
                f" both give the {field}. Rename or remove one."
            )
        columns[field] = (own or positions)[0]
    return columns


def body_rows(rows: Rows, header: int) -> list[int]:
    """The positions of the rows under a header, less empty ones and repeats of the header."""
    names = list(rows[header])
    at = next(position for position, cell in enumerate(names) if isinstance(cell, str))
    return [
        position
        for position, row in enumerate(rows[header + 1 :], header + 1)
        # One cell settles most rows.
        if ((cell := row[at]) is not None and cell == cell and cell != names[at])
        or (filled(row) and list(row) != names)
    ]
