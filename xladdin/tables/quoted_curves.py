"""The `forward` and `discount` columns that any table of vols may carry."""

import numpy as np

from engines.market.forwards import with_discounts, with_forwards
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, FloatArray
from xladdin.tables.market import check_carry
from xladdin.tables.table import Table

_SAME_CURVE_VALUE = 1e-5  # relative: two rows of one expiry may be rounded differently


def with_quoted_curves(table: Table, market: Market, expiries: FloatArray) -> Market:
    """They replace the market's curves. Its dividends stay."""
    times, discounts = _curve_column(table, "discount", expiries, 1.0)
    if times.size:
        market = with_discounts(market, times, discounts)
    times, forwards = _curve_column(table, "forward", expiries, market.spot)
    return with_forwards(market, times, forwards) if times.size else market


def _curve_column(
    table: Table, field: str, expiries: FloatArray, today_value: float
) -> tuple[FloatArray, FloatArray]:
    if field not in table:
        return np.empty(0), np.empty(0)
    values = table.numbers(field, near=today_value)
    table.require(field, ~(values <= 0), "it must be positive")
    if field == "forward" and table.heading(field).in_points:
        table.require(field, np.isnan(values), "give outright forwards, not points or percentages")
    given = np.flatnonzero((values > 0) & (expiries > SAME_TIME))
    times, first, groups = np.unique(expiries[given], return_index=True, return_inverse=True)
    pillars = given[first]
    agrees = np.ones(len(table), dtype=bool)
    agrees[given] = np.abs(values[given] / values[pillars][groups] - 1) <= _SAME_CURVE_VALUE
    table.require(field, agrees, f"an earlier row has another {field} for that expiry")
    for index, time, value in zip(pillars, times.tolist(), values[pillars].tolist(), strict=True):
        check_carry(f"{table.place(index)} {field}", value, today_value, time)
    return times, values[pillars]
