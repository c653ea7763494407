"""The numbers in a table of vols that a book has vega to, and how to move them."""

import functools
from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from engines.market.fx_quotes import DELTAS, FxQuotes
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.sabr.table import SabrTable


class Buckets(NamedTuple):
    kind: str  # what tells the buckets of one expiry apart: "strike" or "parameter"
    labels: list[tuple[float | None, float | str | None]]  # the expiry, and that
    moved: Callable[[FloatArray], Any]  # from a shift of each bucket to the shifted table


@functools.singledispatch
def buckets_of(vols: Any) -> Buckets:
    """A flat vol is one bucket."""
    return Buckets("strike", [(None, None)], lambda shifts: vols + float(shifts[0]))


@buckets_of.register
def _(vols: Quotes) -> Buckets:
    def moved(shifts: FloatArray) -> Quotes:
        mid, bid, ask = (column + shifts for column in (vols.vols, vols.bid_vols, vols.ask_vols))
        return replace(vols, vols=mid, bid_vols=bid, ask_vols=ask)

    labels = zip(vols.expiries.tolist(), vols.strikes.tolist(), strict=True)
    return Buckets("strike", list(labels), moved)


@buckets_of.register
def _(vols: SabrTable) -> Buckets:
    def moved(shifts: FloatArray) -> SabrTable:
        alpha, rho, nu = shifts.reshape(-1, 3).T
        # The smile is the same for (rho, nu) and (-rho, -nu), so nu = 0 can be bumped down too.
        rho, nu = vols.rho + rho, vols.nu + nu
        return replace(vols, alpha=vols.alpha + alpha, rho=np.copysign(1, nu) * rho, nu=np.abs(nu))

    names = "alpha", "rho", "nu"
    return Buckets(
        "parameter", [(t, name) for t in vols.expiries.tolist() for name in names], moved
    )


def _fx_columns(atm: FloatArray, risk_reversals: FloatArray, butterflies: FloatArray) -> FloatArray:
    """Side by side as a broker lists them: atm, rr25, bf25, rr10, bf10."""
    pairs = np.stack([risk_reversals, butterflies], axis=2)
    return np.column_stack([atm, pairs.reshape(atm.size, -1)])


@buckets_of.register
def _(vols: FxQuotes) -> Buckets:
    table = _fx_columns(vols.atm, vols.risk_reversals, vols.butterflies)
    names = ["atm", *(f"{name}{100 * delta:.0f}" for delta in DELTAS for name in ("rr", "bf"))]
    rows, columns = np.nonzero(~np.isnan(table))

    def moved(shifts: FloatArray) -> FxQuotes:
        new = table.copy()
        new[rows, columns] += shifts
        return replace(vols, atm=new[:, 0], risk_reversals=new[:, 1::2], butterflies=new[:, 2::2])

    labels = zip(vols.expiries[rows].tolist(), (names[column] for column in columns), strict=True)
    return Buckets("parameter", list(labels), moved)


@buckets_of.register
def _(vols: LocalVolGrid) -> Buckets:
    columns, rows = np.nonzero(~np.isnan(vols.vols.T))

    def moved(shifts: FloatArray) -> LocalVolGrid:
        new = vols.vols.copy()
        new[rows, columns] += shifts
        return replace(vols, vols=new)

    labels = zip(vols.expiries[columns].tolist(), vols.strikes[rows].tolist(), strict=True)
    return Buckets("strike", list(labels), moved)
