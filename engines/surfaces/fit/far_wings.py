"""Quotes so far out of the money that no mesh resolves their prices.

There a smile's wing follows the summed local variance W (see `MeshSmile`). The quotes cannot tell
the fit anything about the local vol, but they do tell W, and a W that rises with time keeps the
implied variance rising too. So they scale the W of the wings, and nothing that a pricer sees.
"""

from collections.abc import Callable

import numpy as np

from engines.market.black import log_otm_price, std_dev_from_log_otm_price
from engines.numerics.arrays import FloatArray
from engines.surfaces.dupire.smile import MeshSmile
from engines.surfaces.fit.selection import Selection

# A quote this close to the start of the wing, in z, was met by the fit itself.
_MARGIN = 0.3


class FarWings:
    def __init__(self, selection: Selection, smile: Callable[[float], MeshSmile]) -> None:
        quotes = selection.quotes.take(selection.in_wings)
        logs = log_otm_price(quotes.log_moneyness, quotes.vols * np.sqrt(quotes.expiries))
        distances = np.abs(quotes.points)
        std_devs = std_dev_from_log_otm_price(distances, logs - quotes.log_units)
        z = distances / std_devs - 0.5 * std_devs
        order = np.argsort(quotes.expiries, kind="stable")
        starts = np.searchsorted(quotes.expiries[order], selection.pillars, "left")
        ends = np.searchsorted(quotes.expiries[order], selection.pillars, "right")

        self._times, self._nodes = selection.pillars, smile(selection.pillars[0]).nodes
        self._extras = np.empty((self._times.size, self._nodes.size))
        extra = before = np.zeros(self._nodes.size)
        for j, time in enumerate(self._times.tolist()):
            own, plain = order[starts[j] : ends[j]], smile(time)
            wanted = plain.summed + extra
            for side in 0, 1:
                _follow(plain, side, quotes.points[own], z[own], wanted)
            before = np.maximum(wanted, before * (1 + 1e-6))
            self._extras[j] = extra = before - plain.summed
        self._first = smile(self._times[0]).summed + self._extras[0]

    def bend(self, smile: MeshSmile, time: float) -> MeshSmile:
        """Before the first pillar and long after the last, the smile has a mesh of its own."""
        if time <= self._times[0]:
            return smile.with_wings(self._nodes, self._first * (time / self._times[0]))
        place = np.interp(time, self._times, np.arange(self._times.size))
        early, late = self._extras[int(place)], self._extras[int(np.ceil(place))]
        extra = np.interp(smile.nodes, self._nodes, early + place % 1 * (late - early))
        return smile.with_wings(smile.nodes, np.maximum(smile.summed + extra, 1e-6 * smile.summed))


def _follow(
    smile: MeshSmile, side: int, points: FloatArray, z: FloatArray, summed: FloatArray
) -> None:
    """Set `summed` on one side to 1 / z'², for a rising curve z through the quotes."""
    from scipy.interpolate import PchipInterpolator

    way = 2 * side - 1
    start, start_z = way * smile.edges[0, side], smile.edges[1, side]
    distances, firsts = np.unique(way * points, return_index=True)
    z = np.where(distances > start, z[firsts], -np.inf)
    rising = z > np.maximum.accumulate(np.append(start_z + _MARGIN, z))[:-1]
    if not rising.any():
        return
    distances, z = np.append(start, distances[rising]), np.append(start_z, z[rising])
    beyond = np.convolve(way * smile.nodes > start, np.ones(3), "same") > 0
    places = np.clip(way * smile.nodes[beyond], start, distances[-1])
    least = 0.2 * (np.diff(z) / np.diff(distances)).min()
    summed[beyond] = np.maximum(PchipInterpolator(distances, z)(places, 1), least) ** -2.0
