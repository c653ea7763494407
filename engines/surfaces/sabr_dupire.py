"""Hagan's smile between two edges, power wings beyond, and their local variance in closed form."""

import math
from typing import NamedTuple

import numpy as np

from engines.errors import NoSolution
from engines.market.black import log_otm_price, std_dev_from_log_otm_price
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.jit import inner_kernel, kernel
from engines.numerics.local_table import LocalTable
from engines.numerics.normal import normal_pdf
from engines.surfaces.hagan import LEVEL, RHO, SPREAD, hagan_jet, hagan_smile
from engines.surfaces.sabr_term import ShapeCurve, shape_curve
from engines.surfaces.sabr_wings import SIDES, Edges, decay_at, subdivide, widest_edges

_LONGEST_SPAN = 0.37  # in ln t
_ROWS = 12  # of the table, in each span
_HALF_NODES = 60  # from the money to each edge
_WING_REACH = 4.0  # of the table, in edges
# The surface lasts 100 years, or until this standard deviation, but twice the last pillar at least.
_LAST_TIME, _LAST_STD_DEV = 100.0, 4.0
_BUMP = 1e-6


class WingedSabr(NamedTuple):
    curve: ShapeCurve
    edges: Edges
    table: LocalTable

    def check_time(self, time: float) -> None:
        if time > (last := self.edges.knots[-1]) + SAME_TIME:
            raise NoSolution(
                f"vols: the SABR table reaches {last:.4g} years by extrapolation, and {time:.4g}"
                " is needed. Add a later pillar."
            )

    def smile(self, log_moneyness: FloatArray, expiry: float) -> tuple[FloatArray, FloatArray]:
        """The implied standard deviations, and the densities of ln(S / F)."""
        self.check_time(expiry)
        shape = self.curve.at(floats(expiry))[0][0]
        left, right = self.edges.at(floats(expiry))[0][0]
        inside = np.clip(log_moneyness, -left, right)
        std_devs, slopes, ratios, _ = hagan_smile(shape, inside)
        densities = normal_pdf(inside / std_devs + 0.5 * std_devs) * ratios / std_devs
        for side, edge in zip(SIDES, (-left, right), strict=True):
            wing = side * log_moneyness > side * edge
            if wing.any():
                y, s = log_moneyness[wing], std_devs[wing][0]
                decay = _decay(edge, s, slopes[wing][0])
                logs = log_otm_price(edge, s) + (y - edge) * ((side < 0) - side * decay)
                std_devs[wing] = std_dev_from_log_otm_price(y, logs)
                densities[wing] = np.exp(logs - y) * decay * (decay + 1)
        return std_devs, densities

    def pull_back(self, gradient: FloatArray, moved: ShapeCurve) -> FloatArray:
        """To first order, what a value with this gradient in the table gains on each moved curve.

        A row depends on its own shape and rates alone, so one bump of all rows serves them all.
        """
        rows = np.flatnonzero(gradient.any(axis=1))
        times, nodes = subdivide(self.edges.knots, _ROWS)[rows], self.table.nodes[rows]
        base, weights = np.stack(self.curve.at(times)), gradient[rows]
        values, edge_rates = self.table.values[rows], self.edges.at(times)[1]
        sizes = _BUMP * np.maximum(np.abs(base[0]), base[0, :, LEVEL, None])
        slopes = np.zeros_like(base)
        for column in LEVEL, RHO, SPREAD:
            for part, size in enumerate([sizes[:, column], sizes[:, column] / times]):
                bumped = base.copy()
                bumped[part, :, column] -= np.copysign(size, base[part, :, column])
                change = _variances(times, bumped[0], bumped[1], edge_rates, nodes) - values
                step = (bumped - base)[part, :, column]
                slopes[part, :, column] = np.einsum("ij,ij->i", weights, change) / step
        moves = np.stack(moved.at(times), axis=-3) - base
        return np.tensordot(moves, slopes, axes=3)


def winged_sabr(expiries: FloatArray, shapes: FloatArray) -> WingedSabr | None:
    """None where no such surface is free of arbitrage."""
    curve = shape_curve(expiries, shapes)
    knots = _knots(expiries, shapes[-1, LEVEL])
    edges = widest_edges(curve, knots, expiries[-1])
    if edges is None:
        return None
    times = subdivide(knots, _ROWS)
    distances, edge_rates = edges.at(times)
    # The nodes crowd within a standard deviation, rounded so that bumps leave them in place.
    vols = 2.0 ** np.round(np.log2(shapes[:, LEVEL] / np.sqrt(expiries)) + 0.3)
    scales = 0.7 * np.interp(times, expiries, vols) * np.sqrt(np.maximum(times, expiries[0]))
    nodes = _nodes(distances, scales)
    values = _variances(times, *curve.at(times), edge_rates, nodes)
    if not (np.isfinite(values) & (values > 0)).all():
        return None
    times[0] = 0.0
    return WingedSabr(curve, edges, LocalTable(times, nodes, values))


def _knots(expiries: FloatArray, last_level: float) -> FloatArray:
    """0, the pillars, and enough times between and after them."""
    last = expiries[-1]
    doublings = math.ceil(2 * math.log2(_LAST_STD_DEV / last_level) + 0.01)
    end = max(min(_LAST_TIME, last * 2.0**doublings), 2 * last)
    fixed = np.append(expiries, [1.05**2 * last, end])
    counts = np.ceil(np.diff(np.log(fixed)) / _LONGEST_SPAN)
    counts[-1] = np.ceil(counts[-1] / 1.5)
    places = np.append(0.0, np.cumsum(counts))
    knots = np.exp(np.interp(np.arange(places[-1] + 1), places, np.log(fixed)))
    knots[places.astype(int)] = fixed
    return np.append(0.0, knots)


def _nodes(distances: FloatArray, scales: FloatArray) -> FloatArray:
    """Outwards on each side: up to the edge, then just past its jump, then far out."""
    steps = np.arange(1, _HALF_NODES + 1) / _HALF_NODES
    reach = np.arcsinh(distances / scales[:, None])[:, :, None]
    wings = distances[:, :, None] * [1 + 1e-6, _WING_REACH]
    halves = np.concatenate([scales[:, None, None] * np.sinh(reach * steps), wings], axis=2)
    return np.hstack([-halves[:, 0, ::-1], np.zeros((scales.size, 1)), halves[:, 1]])


def _variances(
    times: FloatArray,
    shapes: FloatArray,
    rates: FloatArray,
    edge_rates: FloatArray,
    nodes: FloatArray,
) -> FloatArray:
    values = np.empty_like(nodes)
    _fill_core(floats(shapes), floats(rates), nodes, values)
    # The decay's own change in time is a central difference along the edge.
    steps = 1e-4 * times[:, None]
    around = floats([shapes - steps * rates, shapes, shapes + steps * rates])
    for side, edge, wing in (0, 2, slice(0, 2)), (1, -3, slice(-2, None)):
        moves = SIDES[side] * edge_rates[:, side] * steps[:, 0] * np.array([[-1], [0], [1]])
        decays, growths = np.empty((2, 3, times.size))
        _fill_edge(around, floats(rates), nodes[:, edge] + moves, decays, growths)
        fall = (decays[0] - decays[2])[:, None] / (2 * steps)
        beyond, decay = np.abs(nodes[:, wing] - nodes[:, edge, None]), decays[1, :, None]
        variances = 2 * (growths[1, :, None] + fall * beyond) / (decay * (decay + 1))
        values[:, wing] = np.where((fall > 0) & (decay > 0), variances, np.nan)
    return values


@kernel
def _decay(y: float, s: float, slope: float) -> float:
    return decay_at(y, s, slope)[0]


@kernel
def _fill_edge(
    shapes: FloatArray,
    rates: FloatArray,
    points: FloatArray,
    decays: FloatArray,
    growths: FloatArray,
) -> None:
    """The decay, and d(ln c)/dt at a fixed moneyness."""
    for i in range(points.shape[0]):
        for row in range(points.shape[1]):
            s, slope, _, growth = hagan_jet(shapes[i, row], rates[row], points[i, row])
            decays[i, row], _, over_vega = decay_at(points[i, row], s, slope)
            growths[i, row] = s * growth / over_vega


@kernel
def _fill_core(shapes: FloatArray, rates: FloatArray, nodes: FloatArray, out: FloatArray) -> None:
    """Dupire's variance from total implied variance: Gatheral (2006), eq. 1.10."""
    for row in range(nodes.shape[0]):
        shape, rate = shapes[row], rates[row]
        for i in range(2, nodes.shape[1] - 2):
            s, _, density, growth = hagan_jet(shape, rate, nodes[row, i])
            out[row, i] = 2.0 * s * s * growth / density if s > 0.0 and density > 0.0 else math.nan
        _keep_cell_means(nodes[row], out[row])


@inner_kernel
def _keep_cell_means(nodes: FloatArray, values: FloatArray) -> None:
    """Take off h² f'' / 12, by which chords overstate the mean of f."""
    previous = values[2]
    for i in range(3, nodes.size - 3):
        before, after, value = nodes[i] - nodes[i - 1], nodes[i + 1] - nodes[i], values[i]
        turn = (values[i + 1] - value) / after - (value - previous) / before
        excess = turn * (before * before - before * after + after * after) / (6 * (before + after))
        previous = value
        if abs(excess) < 0.2 * value:
            values[i] = value - excess
