"""The products by name. A builder's keyword arguments are the fields of its trades.

A field with no default is required. Times are year fractions, `dates` is increasing, and a
barrier level is a step function, of one step if it is constant.
"""

import math
from collections.abc import Callable
from typing import Literal

from engines.errors import InputError
from engines.numerics.arrays import SAME_TIME
from engines.products.contract import Barrier, Contract, Levels
from engines.products.payoffs import Asian, Cash, Cliquet, Digital, ForwardStart, Lookback, Vanilla

OptionType = Literal["call", "put"]
Exercise = Literal["european", "american", "bermudan"]
Dates = tuple[float, ...]


def vanilla(
    *,
    expiry: float,
    type: OptionType,
    strike: float,
    exercise: Exercise = "european",
    dates: Dates = (),
) -> Contract:
    if dates and exercise != "bermudan":
        raise InputError(f"a vanilla with {exercise} exercise has no dates. Is it bermudan?")
    payoff = Vanilla(_sign(type), _positive("strike", strike))
    return Contract(expiry, payoff, None, *_early_exercise(exercise, dates, expiry))


def digital(*, expiry: float, type: OptionType, strike: float) -> Contract:
    return Contract(expiry, Digital(_sign(type), _positive("strike", strike)))


def barrier(
    *,
    expiry: float,
    type: OptionType,
    strike: float,
    lower: Levels = (),
    upper: Levels = (),
    knock: Literal["out", "in"] = "out",
    rebate: float = 0.0,
    exercise: Exercise = "european",
    dates: Dates = (),
    start: float = 0.0,
    end: float = math.inf,
) -> Contract:
    """With Bermudan exercise, `dates` serve both the exercise and the monitoring."""
    if rebate < 0:
        raise InputError(f"rebate is {rebate:g}; it cannot be negative.")
    watch = _barrier(expiry, lower, upper, dates, start, end, knock == "in", rebate, knock == "out")
    payoff = Vanilla(_sign(type), _positive("strike", strike))
    return Contract(expiry, payoff, watch, *_early_exercise(exercise, dates, expiry))


def one_touch(
    *,
    expiry: float,
    lower: Levels = (),
    upper: Levels = (),
    pay: Literal["expiry", "hit"] = "expiry",
    dates: Dates = (),
    start: float = 0.0,
    end: float = math.inf,
) -> Contract:
    watch = _barrier(expiry, lower, upper, dates, start, end, False, 1.0, pay == "hit")
    return Contract(expiry, Cash(0.0), watch)


def no_touch(
    *,
    expiry: float,
    lower: Levels = (),
    upper: Levels = (),
    dates: Dates = (),
    start: float = 0.0,
    end: float = math.inf,
) -> Contract:
    return Contract(expiry, Cash(1.0), _barrier(expiry, lower, upper, dates, start, end))


def forward_start(*, expiry: float, type: OptionType, start: float, strike: float) -> Contract:
    if not 0 <= start < expiry - SAME_TIME:
        raise InputError(
            f"start is {start:g}; it must lie from today to before the expiry {expiry:g}."
            " A forward start that has started is a vanilla."
        )
    if not 0 < strike < 10:
        raise InputError(
            f"strike is {strike:g}; a forward start takes a fraction of the spot at its start,"
            " such as 1.05."
        )
    return Contract(expiry, ForwardStart(_sign(type), strike, start))


def asian(
    *,
    expiry: float,
    type: OptionType,
    strike: float,
    dates: Dates,
    average: Literal["arithmetic", "geometric"] = "arithmetic",
    average_so_far: float | None = None,
    fixings_so_far: int = 0,
) -> Contract:
    if fixings_so_far < 0 or (average_so_far is None) != (fixings_so_far == 0):
        raise InputError("a seasoned Asian needs both average_so_far and fixings_so_far above 0.")
    payoff = Asian(
        _sign(type),
        _positive("strike", strike),
        _dates(dates, expiry, from_today=True),
        average == "geometric",
        0.0 if average_so_far is None else _positive("average_so_far", average_so_far),
        fixings_so_far,
    )
    return Contract(expiry, payoff)


def lookback(
    *,
    expiry: float,
    type: OptionType,
    strike: float | None = None,
    dates: Dates = (),
    extreme_so_far: float | None = None,
) -> Contract:
    payoff = Lookback(
        _sign(type),
        None if strike is None else _positive("strike", strike),
        _dates(dates, expiry) if dates else (expiry,),
        not dates,
        None if extreme_so_far is None else _positive("extreme_so_far", extreme_so_far),
    )
    return Contract(expiry, payoff)


def cliquet(
    *,
    expiry: float,
    dates: Dates,
    local_floor: float = -math.inf,
    local_cap: float = math.inf,
    global_floor: float = -math.inf,
    global_cap: float = math.inf,
) -> Contract:
    for name, floor, cap in ("local", local_floor, local_cap), ("global", global_floor, global_cap):
        if floor > cap:
            raise InputError(f"{name}_floor {floor:g} is above {name}_cap {cap:g}.")
    payoff = Cliquet(_dates(dates, expiry), local_floor, local_cap, global_floor, global_cap)
    return Contract(expiry, payoff)


def multidigital(*, expiry: float, type: OptionType, strike: float, dates: Dates) -> Contract:
    """A no touch that is watched on the dates, with its barrier at the strike."""
    level = ((math.inf, _positive("strike", strike)),)
    lower, upper = (level, ()) if type == "call" else ((), level)
    watch = Barrier(lower, upper, dates=_dates(dates, expiry))
    return Contract(expiry, Cash(1.0), watch, vol_strike=strike)


PRODUCTS: dict[str, Callable[..., Contract]] = {
    "vanilla": vanilla,
    "digital": digital,
    "barrier": barrier,
    "one touch": one_touch,
    "no touch": no_touch,
    "forward start": forward_start,
    "asian": asian,
    "lookback": lookback,
    "cliquet": cliquet,
    "multidigital": multidigital,
}


def _sign(type: OptionType) -> float:
    return 1.0 if type == "call" else -1.0


def _positive(name: str, value: float) -> float:
    if not 0 < value < math.inf:
        raise InputError(f"{name} is {value:g}; it must be positive.")
    return float(value)


def _dates(dates: Dates, expiry: float, from_today: bool = False) -> Dates:
    if not dates:
        raise InputError("dates is empty. Give a count, or a list such as 3M 6M 1Y.")
    if dates[-1] > expiry + SAME_TIME:
        raise InputError(f"the date {dates[-1]:g} is after the expiry {expiry:g}.")
    if dates[0] < 0 or (dates[0] == 0 and not from_today):
        raise InputError(f"the date {dates[0]:g} is not after today. List only those to come.")
    return tuple(expiry if date > expiry - SAME_TIME else date for date in dates)


def _early_exercise(exercise: Exercise, dates: Dates, expiry: float) -> tuple[bool, Dates]:
    if exercise != "bermudan":
        return exercise == "american", ()
    return False, tuple(date for date in _dates(dates, expiry) if date < expiry)


def _barrier(
    expiry: float,
    lower: Levels,
    upper: Levels,
    dates: Dates,
    start: float,
    end: float,
    knock_in: bool = False,
    rebate: float = 0.0,
    rebate_at_hit: bool = False,
) -> Barrier:
    if not lower and not upper:
        raise InputError("there is no barrier. Give lower, upper or both.")
    for name, levels in ("lower", lower), ("upper", upper):
        for _, level in levels:
            _positive(name, level)
        if levels and levels[-1][0] < min(end, expiry) - SAME_TIME:
            raise InputError(
                f"the steps of {name} stop at {levels[-1][0]:g}, before the expiry {expiry:g}."
                " Add a step, or give the window's end."
            )
    start = max(start, 0.0)
    if not start < min(end, expiry):
        raise InputError(
            f"the window from {start:g} to {min(end, expiry):g} is empty. Check start and end."
        )
    if dates:
        dates = _dates(dates, expiry)
        dates = tuple(date for date in dates if start - SAME_TIME <= date <= end + SAME_TIME)
        if not dates:
            raise InputError(f"no date lies in the window from {start:g} to {end:g}.")
    watch = Barrier(lower, upper, knock_in, rebate, rebate_at_hit, dates, start, end)
    for time in (*watch.changes, expiry):
        low, high = watch.corridor(min(time, expiry))
        if low >= high:
            raise InputError(f"lower {low:g} is not below upper {high:g}.")
    return watch
