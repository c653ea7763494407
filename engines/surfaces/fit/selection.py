"""The quotes that a fit can use, expiry by expiry, and their targets."""

from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import BoolArray, FloatArray, IntArray
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.splitting import split_groups
from engines.numerics.weights import Weights
from engines.surfaces.dupire.smile import WING_PRICE
from engines.surfaces.fit.layout import later_quotes
from engines.surfaces.fit.targets import SMALLEST_PRICE, make_targets
from engines.surfaces.pure_quotes import PureQuotes

MAX_EXPIRIES = 5_000


class Selection(NamedTuple):
    quotes: PureQuotes
    pillars: FloatArray
    # For each pillar, quotes by rising strike: those that tell a vol, and those that tell only
    # that their price is within its rounding of zero.
    cores: list[IntArray]
    bounds: list[IntArray]
    in_wings: BoolArray  # vols whose prices are too small for a mesh


def select(quotes: PureQuotes) -> Selection:
    prices = quotes.prices(quotes.vols)
    usable = (prices < 1) & (quotes.weights > 0)
    too_small = prices + quotes.roundings < 10 * SMALLEST_PRICE
    order = np.lexsort((quotes.points, quotes.expiries))
    groups = split_groups(order[(usable & ~too_small)[order]], quotes.expiries)
    if len(groups) > MAX_EXPIRIES:
        raise InputError(
            f"quotes: there are {len(groups):,} expiries; the limit is {MAX_EXPIRIES:,}."
        )
    telling = prices > 1.3 * quotes.roundings
    cores, bounds = [], []
    for group in groups:
        if (tells := telling[group]).any():
            cores.append(group[tells])
            bounds.append(group[~tells])
    if not cores:
        raise InputError(
            "quotes: none has both a weight and a time value to fit. Check that the strikes and"
            " the spot are in one unit, and that some strikes are near the forward."
        )
    in_wings = usable & (quotes.vols > 0) & (prices + quotes.roundings < WING_PRICE)
    pillars = quotes.expiries[[core[0] for core in cores]]
    return Selection(quotes, pillars, cores, bounds, in_wings)


class Aims(NamedTuple):
    """The targets of every pillar, end to end, and how to read their prices off a mesh."""

    parts: list[slice]
    sources: IntArray  # the quote behind each
    quotes: PureQuotes
    ceilings: BoolArray
    targets: FloatArray
    readout: Weights
    intrinsic: FloatArray

    def readout_on(self, part: slice, window: slice) -> Weights:
        return Weights(self.readout.columns[part] - window.start, self.readout.values[part])

    def with_vols(self, vols: FloatArray) -> "Aims":
        return self._replace(targets=make_targets(self.quotes._replace(vols=vols), self.ceilings))

    def with_strikes(self, quotes: PureQuotes, nodes: FloatArray) -> "Aims":
        """The same choice of targets, from `quotes` whose strikes have moved a little."""
        asked = quotes.take(self.sources)._replace(expiries=self.quotes.expiries)
        readout, intrinsic = _readout(nodes, asked.points)
        targets = make_targets(asked, self.ceilings)
        return self._replace(targets=targets, readout=readout, intrinsic=intrinsic)


def make_aims(selection: Selection, nodes: FloatArray, windows: list[slice]) -> Aims:
    """Away from its own quotes, each pillar gets ceilings from later ones.

    Without them its smile could stand above a later quote, which nothing could then
    meet. A ceiling leaves a tenth of the variance in between for the later periods.
    """
    quotes, rows = selection.quotes, []
    laters = later_quotes(quotes.points, selection.cores)
    for core, bounds, later, window in zip(
        selection.cores, selection.bounds, laters, windows, strict=True
    ):
        low, high = nodes[window.start + 3], nodes[window.stop - 4]
        others = np.concatenate((bounds, later))
        inside = (quotes.points[others] > low) & (quotes.points[others] < high)
        rows.append(np.concatenate((core, others[inside])))
    counts = [row.size for row in rows]
    sources, times = np.concatenate(rows), np.repeat(selection.pillars, counts)
    asked = quotes.take(sources)
    ceilings = asked.expiries > times
    asked = asked._replace(expiries=asked.expiries - 0.1 * (asked.expiries - times))
    ends = np.cumsum(counts).tolist()
    parts = [slice(end - count, end) for end, count in zip(ends, counts, strict=True)]
    targets = make_targets(asked, ceilings)
    return Aims(parts, sources, asked, ceilings, targets, *_readout(nodes, asked.points))


def _readout(nodes: FloatArray, points: FloatArray) -> tuple[Weights, FloatArray]:
    """Quintic interpolation. Across the money it adds the intrinsic value, to remove the kink."""
    first, weights = lagrange_weights(nodes, points, 6)
    columns = first[:, None] + np.arange(6)
    weights = weights[0] * np.exp(0.5 * np.abs(points))[:, None]
    across = np.maximum(np.where(points > 0, -1.0, 1.0)[:, None] * nodes[columns], 0.0)
    return Weights(columns, weights), 2 * (weights * np.sinh(0.5 * across)).sum(axis=1)
