"""The surface of a SABR table in closed form, and its table of local variance."""

from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.chords import ChordExcess, remove_chord_excess
from engines.numerics.local_table import LocalTable
from engines.numerics.normal import normal_pdf
from engines.numerics.splitting import split_steps
from engines.surfaces.sabr.hagan import LEVEL, RHO, SPREAD
from engines.surfaces.sabr.slices import Slices
from engines.surfaces.sabr.term import RUN_ON, ShapeCurve, shape_clock, shape_curve
from engines.surfaces.sabr.wings import SIDES, Edges, subdivide, widest_edges

_LONGEST_SPAN = 0.37  # in ln t
_ROWS = 8  # of the table, in each span
_CORE_NODES, _WING_NODES = 60, 14  # on each side
_MONEY = _WING_NODES + _CORE_NODES  # the middle node
_ON_EDGE = np.isin(np.abs(np.arange(-_MONEY, _MONEY + 1)) - _CORE_NODES, (0, 1))
_LAST_TIME = 100.0  # or twice the last pillar
_LARGEST_CHANGE = 0.025  # in the logarithm of a near wing's variance, from row to row
_BUMP = 1e-6
# The nodes at which the curvature in time is measured, and its share at all nodes: none at an edge.
_PROBE_STEP = 6
_PROBES = np.arange(_WING_NODES + _PROBE_STEP, 2 * _MONEY - _WING_NODES, _PROBE_STEP)
_TIME_SPREAD = np.maximum(1 - np.abs(np.arange(2 * _MONEY + 1) - _PROBES[:, None]) / _PROBE_STEP, 0)
_LARGEST_EXCESS = 0.05


class WingedSabr(NamedTuple):
    curve: ShapeCurve
    edges: Edges
    last_pillar: float
    rows: Slices  # of the table
    in_time: ChordExcess
    table: LocalTable

    def check_time(self, time: float) -> None:
        if time > (last := self.table.times[-1]) + SAME_TIME:
            raise NoSolution(
                f"vols: a SABR table is extrapolated to {last:.4g} years at most, and {time:.4g}"
                " is needed. Add a later pillar."
            )

    def hagan_range(self, time: float) -> FloatArray:
        """The least and the greatest K / F at which the smile is Hagan's."""
        return np.exp(self.edges.at(floats(min(time, self.last_pillar)))[0][0] * SIDES)

    def smile(self, log_moneyness: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray]:
        """The implied standard deviations, and the densities of ln(S / F)."""
        self.check_time(expiry)
        row = _slices(self.curve, self.edges, self.last_pillar, floats(expiry))
        variances, ratios = row.smiles(log_moneyness.reshape(1, -1))
        std_devs = np.sqrt(variances).reshape(log_moneyness.shape)
        lognormal = normal_pdf(log_moneyness / std_devs + 0.5 * std_devs) / std_devs
        return std_devs, lognormal * ratios.reshape(log_moneyness.shape)

    def pull_back(self, gradient: FloatArray, moved: ShapeCurve) -> tuple[FloatArray, FloatArray]:
        """The clocks of the rows with a gradient, and what each adds on each of the moved curves.

        A row depends on its own shape and rates alone, so one bump of all rows serves them all.
        """
        gradient = gradient - self.in_time.transposed(gradient * _TIME_SPREAD.sum(axis=0))
        used = np.flatnonzero(gradient.any(axis=1))
        rows = Slices(*(field[used] for field in self.rows))
        nodes, weights = self.table.nodes[used], gradient[used]
        values = _values(rows, nodes)
        base = np.stack([rows.shapes, rows.rates])
        slopes = np.zeros_like(base)
        for column in LEVEL, RHO, SPREAD:
            size = _BUMP * (1.0 if column == RHO else rows.shapes[:, LEVEL])
            for part, per_time in enumerate(rows.clocks ** floats([[0], [-1]])):
                bumped = base.copy()
                step = -np.copysign(size * per_time, base[part, :, column])
                bumped[part, :, column] += step
                change = _values(rows._replace(shapes=bumped[0], rates=bumped[1]), nodes) - values
                slopes[part, :, column] = np.einsum("ij,ij->i", weights, change) / step
        moves = np.stack(moved.at(rows.clocks), axis=-3) - base
        return rows.clocks, (moves * slopes).sum(axis=(-3, -1))


def winged_sabr(
    expiries: FloatArray, shapes: FloatArray, carry: float, reach: float
) -> WingedSabr | None:
    """With edges within `reach` standard deviations. None where that has arbitrage."""
    curve, last = shape_curve(expiries, shapes, carry), float(expiries[-1])
    knots = np.append(0.0, _fill_in(np.append(expiries[0] / 3, expiries)))
    edges = widest_edges(curve, np.append(knots, (1 + RUN_ON) * last), reach)
    if edges is None:
        return None
    later = _fill_in(floats([(1 + 2 * RUN_ON) * last, max(_LAST_TIME, 2 * last)]))
    times = subdivide(np.append(knots, later), _ROWS)
    rows = _slices(curve, edges, last, times)
    if (counts := _refinement(rows)).max() > 1:
        times = split_steps(times, counts)
        rows = _slices(curve, edges, last, times)
    # Rounded, so that a bump leaves the nodes in place.
    vols = 2.0 ** np.round(np.log2(shapes[:, LEVEL] / np.sqrt(expiries)) + 0.3)
    nodes = _nodes(rows, np.interp(times, expiries, vols), expiries[0])
    kinks = np.searchsorted(times, np.append(expiries, later[0]))
    in_time = ChordExcess.on(times, kinks)
    values = _values(rows, nodes) * (1 - _time_excess(rows, nodes, in_time))
    if not (np.isfinite(values) & (values > 0)).all():
        return None
    table = LocalTable(np.append(0, times[1:]), nodes, values)
    return WingedSabr(curve, edges, last, rows, in_time, table)


def _slices(curve: ShapeCurve, edges: Edges, last_pillar: float, times: FloatArray) -> Slices:
    clocks, speeds = shape_clock(times, last_pillar)
    return Slices(*map(floats, (times, clocks, speeds, *curve.at(clocks), *edges.at(clocks))))


def _refinement(rows: Slices) -> FloatArray:
    """Into how many to split each step, where a wing near the money changes fast or moves."""
    variances = rows.local_variances(rows.edges * [-1.001, 1.001])
    with np.errstate(invalid="ignore"):
        changes = np.abs(np.diff(np.log([variances, rows.edges**10]), axis=1)).sum(axis=0)
    nearness = np.minimum(2 * rows.shapes[1:, LEVEL, None] / rows.edges[1:], 1.0) ** 2
    return np.clip(np.ceil(np.nan_to_num(changes * nearness).max(axis=1) / _LARGEST_CHANGE), 1, 16)


def _fill_in(times: FloatArray) -> FloatArray:
    """The times, and enough others that no span of ln t is too long."""
    logs = np.log(times)
    filled = split_steps(logs, np.diff(logs) / _LONGEST_SPAN)
    result = np.exp(filled)
    result[np.searchsorted(filled, logs)] = times  # to the last digit
    return result


def _nodes(rows: Slices, vols: FloatArray, first_pillar: float) -> FloatArray:
    """On each side, from the money to the edge, where the variance jumps, and on into the wing."""
    edges = rows.edges[:, :, None]
    scales = (0.7 * vols * np.sqrt(np.maximum(rows.clocks, first_pillar)))[:, None, None]
    steps = np.arange(1, _CORE_NODES + 1) / _CORE_NODES
    core = (1 - 1e-9) * scales * np.sinh(np.arcsinh(edges / scales) * steps)
    reach = np.maximum(6.0, 10 * (vols * np.sqrt(rows.times))[:, None, None] / edges)
    wing = (1 + 1e-6) * edges * reach ** (np.linspace(0.0, 1.0, _WING_NODES) ** 1.5)
    halves = np.concatenate([core, wing], axis=2)
    return np.hstack([-halves[:, 0, ::-1], np.zeros((vols.size, 1)), halves[:, 1]])


def _values(rows: Slices, nodes: FloatArray) -> FloatArray:
    values = rows.local_variances(nodes)
    remove_chord_excess(nodes, values, _ON_EDGE)
    return values


def _time_excess(rows: Slices, nodes: FloatArray, in_time: ChordExcess) -> FloatArray:
    """Relative to the variance. Each row's neighbours are read at a few of its own nodes."""
    probes, shifts = floats(nodes[:, _PROBES]), (1, 0, -1)
    around = [np.roll(rows.local_variances(np.roll(probes, -n, 0)), n, 0) for n in shifts]
    excess = in_time.of(floats(around)) / around[1]
    return np.where(np.abs(excess) < _LARGEST_EXCESS, excess, 0.0) @ _TIME_SPREAD
