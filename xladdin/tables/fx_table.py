"""FX quotes: the ATM vol, risk reversals and strangles of each expiry, and their conventions."""

import numpy as np

from engines.errors import InputError
from engines.market.fx_conventions import usual_conventions
from engines.market.fx_quotes import ATM_TYPES, BF_TYPES, DELTA_TYPES, FxQuotes
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray
from xladdin.tables.keywords import read_choice
from xladdin.tables.option import Option
from xladdin.tables.options import Options
from xladdin.tables.quoted_curves import with_quoted_curves
from xladdin.tables.table import Table, listed_rows
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale

PAIR = Option("pair", "text", "A currency pair such as USDJPY, for its usual FX conventions.")
CONVENTIONS = (
    Option("delta_type", "choice", "The delta of FX quotes; pa is premium-adjusted.", DELTA_TYPES),
    Option(
        "atm_type", "choice", "The FX ATM strike: delta-neutral straddle or forward.", ATM_TYPES
    ),
    Option("bf_type", "choice", "The FX strangle: the broker's (market) or the smile's.", BF_TYPES),
)
_WINGS = ("rr25", "rr10", "bf25", "bf10")
_LARGEST_FX_VOL = 2.0  # as a decimal: an ATM vol of 2.5 is in points, as for a managed currency
_LEAST_SMILE = 0.003  # of the ATM vol: a table whose wings are all less has them in another unit


def read_fx(table: Table, market: Market, options: Options) -> tuple[Market, FxQuotes]:
    expiries = table.expiries()
    market = with_quoted_curves(table, market, expiries)
    atm, wings = _fx_vols(table, options)
    wanted = ~np.isnan(atm) & (expiries > SAME_TIME)
    if not wanted.any():
        raise InputError(f"{table.argument}: there is no FX quote with an expiry after today.")
    rows = table.one_per_expiry(np.vstack([expiries, atm, wings]), wanted)
    conventions = [_convention(table, option, options, expiries, rows) for option in CONVENTIONS]
    left_out = [table.positions[i] + 1 for i in np.flatnonzero(~wanted)]
    notes = (f"dropped {listed_rows(left_out)}: expired or empty",) if left_out else ()
    risk_reversals, butterflies = (
        np.array(half[:, rows].T, order="C") for half in (wings[:2], wings[2:])
    )
    deltas, atms, strangles = conventions
    return market, FxQuotes(
        expiries[rows], atm[rows], risk_reversals, butterflies, deltas, atms, strangles, notes
    )


def _are_points(vols: FloatArray) -> bool:
    """A mix of units is left for `vol_scale` to refuse."""
    return bool(vols.size and np.median(vols) > _LARGEST_FX_VOL and vols.min() > 0.5)


def _fx_vols(table: Table, options: Options) -> tuple[FloatArray, FloatArray]:
    """The ATM vols, and a row for each of _WINGS. All share the unit of the ATM column."""
    atm, marked = table.numbers("atm"), percent_marks(table.cells("atm"))
    unit = options.get(VOL_UNIT)
    if unit is None and _are_points(atm[~marked & (atm > 0)]):
        unit = "points"
    scale = vol_scale(atm, marked, unit, table.heading("atm").in_points, table.place)
    atm = scaled(atm, marked, scale)
    wings = np.array(
        [scaled(table.numbers(name), percent_marks(table.cells(name)), scale) for name in _WINGS]
    )
    is_empty = np.isnan(wings).all(axis=0) & np.isnan(atm)
    table.require("atm", (atm > 0) | is_empty, "it must be a positive vol")
    cure = "beside the atm vol. Type all the columns in one unit"
    for name, wing, twin in zip(_WINGS, wings, np.roll(wings, 2, axis=0), strict=True):
        table.require(name, ~np.isnan(wing) | np.isnan(twin), "give both rr and bf, or neither")
        table.require(name, ~(np.abs(wing) > 2 * atm), f"that is too large {cure}")
    if scale != 1 and VOL_UNIT not in options and not (np.abs(wings) > _LEAST_SMILE * atm).any():
        for name, wing in zip(_WINGS, wings, strict=True):
            table.require(name, ~(np.abs(wing) > 0), f"that is too small {cure}, or set vol_unit")
    return atm, wings


def _convention(
    table: Table, option: Option, options: Options, expiries: FloatArray, rows: IntArray
) -> tuple[str, ...]:
    """From its column, else the option of that name, else the usage of the pair."""
    typed = table.values(option.key, lambda cell: read_choice(cell, option.choices))
    pairs = table.values("pair", str, options.get(PAIR))
    found = []
    for index in rows:
        choice = typed[index] or options.get(option)
        if choice is None and pairs[index]:
            choice = usual_conventions(pairs[index], expiries[index])[option.key]
        if choice is None:
            raise InputError(
                f"{table.place(index)} FX quotes need their conventions, and {option.key} is not"
                " given. Set the option pair, such as pair=USDJPY, for the market's usual ones; or"
                " give, as columns or options, "
                + ", ".join(f"{one.key} ({', '.join(one.choices)})" for one in CONVENTIONS)
                + "."
            )
        found.append(choice)
    return tuple(found)
