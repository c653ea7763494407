"""The `model` argument: keys and values, or a term structure under the header `until`."""

import math
from dataclasses import dataclass
from typing import Any

from engines.errors import InputError, VolsheetError
from engines.market.market import Market
from engines.models.variance import Period, VarianceProcess
from xladdin.tables.cells import as_rows, filled, is_missing, is_omitted, only_cell, place, show
from xladdin.tables.containers import Rows
from xladdin.tables.option import KNOWN_KEYS, MODEL, MODEL_KEYS, Option
from xladdin.tables.options import Options, known_key, option_value
from xladdin.tables.pairs import NO_VALUE, Pair, read_pairs, text_pairs
from xladdin.tables.spelling import Spelling, is_word, placed
from xladdin.tables.words import squash, vocabulary

_OPTIONS = {option.key: option for option in MODEL_KEYS}
_PER_PERIOD = Period._fields[1:]
# What a calibration reports beside its model. Read back, these are passed over.
REPORTS = ("rmse_bp", "max_error_bp", "price_error", "feller", "iterations", "status", "note")
_KEYS = vocabulary(
    dict.fromkeys((*_OPTIONS, *REPORTS), "")
    | {"kappa": "κ,mean reversion", "theta": "θ", "sigma": "σ,xi,vol of vol,volvol"}
    | {"rho": "ρ,correlation", "mixing": "mixing fraction,mixing weight"}
)


@dataclass(frozen=True)
class ModelSpec:
    kind: str  # "local vol", "black", "heston" or "slv"
    variance: VarianceProcess | None  # None under the first two


def read_model(
    cells: Any,
    options: Options,
    default: str = "local vol",
    market: Market | None = None,
    stochastic_default: str = "slv",
) -> ModelSpec:
    """`market` lets `until` be dates. `stochastic_default` is the kind where only v0 says so."""
    keys = read_model_keys(cells, options, market)
    kind = keys.get("model", stochastic_default if keys else default)
    if kind not in ("heston", "slv"):
        return ModelSpec(kind, None)
    return ModelSpec(kind, variance_process(keys, kind))


def variance_process(keys: dict[str, Any], kind: str = "heston") -> VarianceProcess:
    missing = [key for key in ("v0", "kappa", "theta", "sigma", "rho") if key not in keys]
    if missing:
        raise InputError(
            f"model: {kind} needs v0, kappa, theta, sigma and rho. Add {', '.join(missing)}."
        )
    ends = keys.get("until", (math.inf,))
    values = [keys.get(key, 1.0) for key in _PER_PERIOD]
    columns = [value if isinstance(value, tuple) else (value,) * len(ends) for value in values]
    periods = tuple(Period(*period) for period in zip(ends, *columns, strict=True))
    driver, mixing_rho = keys.get("driver", "heston"), keys.get("mixing_rho", False)
    return VarianceProcess(keys["v0"], periods, driver, mixing_rho)


def read_model_keys(cells: Any, options: Options, market: Market | None = None) -> dict[str, Any]:
    """The keys that are given, with those in `options` winning.

    A term structure has `until`, and a tuple of that length for each key that has a column.
    """
    rows = as_rows(cells, "model")
    keys: dict[str, Any] = {}
    if not is_omitted(rows):
        header = next((i for i, row in enumerate(rows) if "until" in map(squash, row)), len(rows))
        end = next((i for i in range(header + 1, len(rows)) if _is_pair(rows[i])), len(rows))
        around = [[None] * len(row) if header <= i < end else row for i, row in enumerate(rows)]
        for pair in _pairs(around, titled=header < len(rows)):
            _store(keys, pair)
        if header < len(rows):
            periods = _read_periods(keys, rows, header, end, market.date if market else None)
            keys |= _term_structure(periods, keys)
    if options:
        keys |= {key: options.get(option) for key, option in _OPTIONS.items() if option in options}
    return keys


def model_rows(
    variance: VarianceProcess, kind: str | None = None, with_mixing: bool = False, **reports: Any
) -> list[list[Any]]:
    """Rows that `read_model` reads back. `reports` takes the names in REPORTS, such as rmse_bp.

    Keys at their defaults are left out, but for the mixing if `with_mixing`.
    """
    periods = variance.periods
    with_mixing = with_mixing or any(period.mixing != 1 for period in periods)
    varying = _PER_PERIOD if with_mixing else _PER_PERIOD[:-1]
    first: dict[str, Any] = {"model": kind} if kind else {}
    first["v0"] = float(variance.v0)
    first |= {key: float(getattr(periods[0], key)) for key in varying}
    if variance.mixing_rho:
        first["mixing_rho"] = True
    if variance.driver != "heston":
        first["driver"] = variance.driver
    first |= {key: v if isinstance(v, str) else float(v) for key, v in reports.items()}
    if len(periods) == 1:
        return [[key, value] for key, value in first.items()]
    rows: list[list[Any]] = [["until", *first]]
    for period in periods:
        values = first | {key: float(getattr(period, key)) for key in varying}
        rows.append([float(period.until) if period.until < math.inf else "", *values.values()])
    return rows


def _is_pair(row: Any) -> bool:
    cells = filled(row)
    return bool(cells) and squash(cells[0]) in _KEYS and cells[0] == row[0]


def _pairs(rows: Rows, titled: bool) -> list[Pair]:
    lone = only_cell(rows)
    if isinstance(lone, str) and not titled and squash(lone) not in _KEYS:
        pairs = text_pairs(lone)
        if pairs and pairs[0].value is NO_VALUE:  # "heston", alone or ahead of the keys
            pairs[0] = Pair(MODEL.key, pairs[0].key, 0)
        return pairs
    if titled and is_word(lone) and "=" not in lone:
        return []
    return read_pairs(rows, "model", _KEYS)


def _key(pair: Pair) -> str:
    if squash(pair.key) in KNOWN_KEYS and squash(pair.key) not in _KEYS:
        raise InputError(
            f"{place('model', pair.row)} {show(pair.key)} is an option. Move it to `options`."
        )
    return known_key(pair, "model", _KEYS)


def _value(option: Option, pair: Pair) -> Any:
    try:
        return option_value(option, pair.value)
    except VolsheetError as error:
        raise placed(error, f"{place('model', pair.row)} {option.key}") from None


def _store(keys: dict[str, Any], pair: Pair) -> None:
    key = _key(pair)
    if pair.value is None or key in REPORTS:
        return
    value = _value(_OPTIONS[key], pair)
    if keys.setdefault(key, value) != value:
        raise InputError(
            f"{place('model', pair.row)} {key} is {show(value)}, but {show(keys[key])} above."
            " It takes one value."
        )


def _read_periods(
    keys: dict[str, Any], rows: Rows, header: int, end: int, today: float | None
) -> dict[float, dict[str, float]]:
    """The values that each period gives, by its end. Keys of the whole model go into `keys`."""
    spelling, at = Spelling(rows, today), list(map(squash, rows[header])).index("until")
    columns = {
        position: _key(Pair(name, None, header + 1))
        for position, name in enumerate(rows[header])
        if position != at and not is_missing(name)
    }
    periods: dict[float, dict[str, float]] = {}
    for number, row in enumerate(rows[header + 1 : end], header + 2):
        if not filled(row):
            continue
        try:
            until = math.inf if is_missing(row[at]) else spelling.time(row[at])
        except VolsheetError as error:
            raise placed(error, f"{place('model', number)} until") from None
        values = {}
        for position, key in columns.items():
            pair = Pair(key, None if is_missing(row[position]) else row[position], number)
            if key not in _PER_PERIOD:
                _store(keys, pair)
            elif pair.value is not None:
                values[key] = _value(_OPTIONS[key], pair)
        if until <= 0 or periods.setdefault(until, values) != values:
            raise InputError(
                f"{place('model', number)} until is {show(row[at])}; each period must end after"
                " today, at a time of its own."
            )
    if not periods:
        raise InputError("model: there are no periods under the header `until`.")
    return periods


def _term_structure(
    periods: dict[float, dict[str, float]], constants: dict[str, Any]
) -> dict[str, tuple[float, ...]]:
    """An empty cell takes the key's constant, or else the value of the period before."""
    ends = tuple(sorted(periods))
    columns = {"until": ends}
    for key in _PER_PERIOD:
        if any(key in values for values in periods.values()):
            column: list[Any] = [periods[ends[0]].get(key, constants.get(key))]
            if column[0] is None:
                raise InputError(f"model: {key} is empty in the first period. Fill it in.")
            for until in ends[1:]:
                column.append(periods[until].get(key, constants.get(key, column[-1])))
            columns[key] = tuple(column)
    return columns
