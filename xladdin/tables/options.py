"""The `options` argument."""

import re
from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from typing import Any

from engines.errors import InputError, VolsheetError
from xladdin.tables.cells import as_rows, is_omitted, place, show
from xladdin.tables.keywords import not_a_choice, read_choice, read_flag
from xladdin.tables.option import KNOWN_KEYS, MODEL_KEYS, Option
from xladdin.tables.pairs import NO_VALUE, Pair, read_pairs
from xladdin.tables.spelling import Spelling, check_for_error, placed, refusal
from xladdin.tables.words import squash, suggestion

_SPELLING = Spelling()


@dataclass(frozen=True)
class Options:
    """The checked values of the options that one formula declares, and of the model keys."""

    # The key, the choices of the option that took it, and the value; in the order of the keys.
    values: tuple[tuple[str, tuple[str, ...], Any], ...] = ()

    def get(self, option: Option, default: Any = None) -> Any:
        """A choice in its declared spelling, "words" as a tuple, else int, float, bool or str."""
        for key, choices, value in self.values:
            if key == option.key and choices == option.choices:
                return value
        return default

    def __contains__(self, option: Option) -> bool:
        return self.get(option) is not None

    def only(self, options: Iterable[Option]) -> "Options":
        """Without the other keys, so that they do not split the cache of a calibration."""
        if not self.values:
            return self
        wanted = {(option.key, option.choices) for option in options}
        return Options(tuple(item for item in self.values if item[:2] in wanted)) or NO_OPTIONS

    def __bool__(self) -> bool:
        return bool(self.values)


NO_OPTIONS = Options()


def read_options(cells: Any, declared: Sequence[Option]) -> Options:
    """Where two declared options share a key, each takes the value if it can."""
    rows = as_rows(cells, "options")
    if is_omitted(rows):
        return NO_OPTIONS
    found: dict[tuple[str, tuple[str, ...]], Any] = {}
    seen: dict[str, Any] = {}
    for pair in read_pairs(rows, "options", KNOWN_KEYS):
        key = known_key(pair, "options", KNOWN_KEYS)
        if pair.value is None:
            continue
        takers = [option for option in (*declared, *MODEL_KEYS) if option.key == key]
        taken = _taken(pair, takers)
        if seen.setdefault(key, taken) != taken:
            raise InputError(f"{place('options', pair.row)} {key} is given twice. Keep one.")
        found |= taken
    return Options(tuple((*name, value) for name, value in sorted(found.items())))


def known_key(pair: Pair, argument: str, known: dict[str, str]) -> str:
    key = known.get(squash(pair.key))
    if key is None:
        cure = " Type it as key=value." if pair.value is NO_VALUE else ""
        raise InputError(
            f"{place(argument, pair.row)} {show(pair.key)} is not a known key."
            f" {suggestion(pair.key, known.values())}{cure}"
        )
    if pair.value is NO_VALUE:
        raise InputError(f"{place(argument, pair.row)} {key} has no value. Type {key}=value.")
    return key


def _taken(pair: Pair, takers: Sequence[Option]) -> dict[tuple[str, tuple[str, ...]], Any]:
    taken, failures = {}, []
    for option in takers:
        try:
            taken[option.key, option.choices] = option_value(option, pair.value)
        except VolsheetError as error:
            failures.append(error)
    if failures and not taken:
        if all(option.kind == "choice" for option in takers):
            failures[0] = not_a_choice(pair.value, [c for one in takers for c in one.choices])
        raise placed(failures[0], f"{place('options', pair.row)} {takers[0].key}")
    return taken


def option_value(option: Option, cell: Any) -> Any:
    check_for_error(cell)
    if option.kind == "choice":
        return read_choice(cell, option.choices)
    if option.kind == "flag":
        return read_flag(cell)
    if option.kind == "words":
        return _words(cell, option.choices)
    if option.kind == "text":
        return cell if isinstance(cell, str) else show(cell)
    return _number(cell, option)


def _words(cell: Any, choices: Sequence[str]) -> tuple[str, ...]:
    words: list[str] = []
    for part in re.split(r"[,;|]", cell if isinstance(cell, str) else show(cell)):
        is_one = squash(part) in map(squash, choices)
        words += [part] if is_one else part.split()
    if not words:
        raise refusal(cell, "it must be a list of words")
    return tuple(read_choice(word, choices) if choices else word for word in words)


def _number(cell: Any, option: Option) -> float:
    whole = option.kind == "integer"
    value = _SPELLING.number(cell, near=1e4 if whole else 1.0)
    if whole and not value.is_integer():
        raise refusal(cell, "it must be a whole number")
    if value < option.low:
        raise refusal(cell, f"it must be at least {option.low:,.16g}")
    if value > option.high:
        raise refusal(cell, f"the limit is {option.high:,.16g}")
    return int(value) if whole else value
