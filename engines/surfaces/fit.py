"""From quotes to a smooth local vol that reprices them, one expiry after another."""

import math
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from engines.errors import InputError, NoSolution
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.lagrange import lagrange_weights
from engines.numerics.local_table import LocalTable
from engines.numerics.weights import Weights, combine, spline_weights
from engines.surfaces.fit_layout import *
from engines.surfaces.fit_newton import Problem, minimise
from engines.surfaces.fit_targets import SMALLEST_PRICE, PureQuotes, make_targets, pure_quotes
from engines.surfaces.forward_step import initial_prices, make_period, make_stencil
from engines.surfaces.strike_mesh import reach, round_down
from engines.surfaces.table_surface import TableSurface

P = dict(most=40, split=1, bend=1.0, slope=0.3, level=0.01, inherit=1.0, noise=30.0, warp=0.3, perknot=3.0)


@dataclass(frozen=True)
class FitSettings:
    tolerance: float | None = None


class FittedSurface(TableSurface):
    pass


def prior(centres, expiry, level, inherited):
    count = centres.size
    gaps = centres[1:] - centres[:-1]
    variance = math.exp(2 * level) * expiry
    slopes = (np.eye(count - 1, count, 1) - np.eye(count - 1, count)) / gaps[:, None]
    bends = slopes[1:] - slopes[:-1]
    middles = 0.5 * (centres[1:] + centres[:-1])
    slope_weights = P["slope"] * np.sqrt(variance + (P["warp"] * middles) ** 2) * gaps
    bend_weights = P["bend"] * (variance + (P["warp"] * centres[1:-1]) ** 2) ** 1.5 / (middles[1:] - middles[:-1])
    roughness = (slopes.T * slope_weights) @ slopes + (bends.T * bend_weights) @ bends
    roughness.flat[:: count + 1] += P["level"] / count
    pull = (slope_weights * (slopes @ inherited)) @ slopes + P["level"] / count * level
    return roughness, pull


def fit_quotes(market: Market, quotes: Quotes, settings: FitSettings = FitSettings()) -> FittedSurface:
    pure = pure_quotes(market, quotes, settings.tolerance)
    prices = pure.prices(pure.vols)
    usable = (prices < 1) & (pure.weights > 0) & (prices + pure.roundings > 0.1 * SMALLEST_PRICE)
    telling = usable & (prices > 1.3 * pure.roundings)
    order = np.lexsort((pure.points, pure.expiries))
    order = order[usable[order]]
    groups = np.split(order, np.flatnonzero(np.diff(pure.expiries[order])) + 1)
    groups = [group for group in groups if telling[group].any()]
    cores = [group[telling[group]] for group in groups]
    pillars = floats([pure.expiries[group[0]] for group in groups])
    ceilings = later_quotes(pure.points, cores)
    std_devs = pure.vols * np.sqrt(pure.expiries)

    knots, levels, points, spacings, limits, stages = [], [], [], [], [], []
    cover, low, high, before = np.zeros(1), 0.0, 0.0, 0.0
    for expiry, core in zip(pillars, cores):
        y, s = pure.points[core], std_devs[core]
        inner = quoted_knots(y, expiry, P["most"], P["split"])
        knots.append(with_wings(inner, expiry, cover))
        cover = inner
        levels.append(float(np.interp(0.0, y, np.log(pure.vols[core]))))
        gaps = np.diff(knots[-1][2:-2])
        points += [y, knots[-1][2:-3] + 0.5 * gaps]
        spacings += [needed_spacings(y, s), gaps / P["perknot"]]
        low = min(low, min(y[0], 0) - reach(4 * s[0] ** 2, 5))
        high = max(high, max(y[-1], 0) + reach(4 * s[-1] ** 2, 5))
        limits.append((low, high))
        share = 1 - before / expiry
        stages.append(math.ceil(max(1.2 + 1.7 * share, share * (y / s).__pow__(2).max() / 4.4)))
        before = expiry
    points.append(np.zeros(1))
    spacings.append(floats(round_down(0.15 * math.exp(levels[0]) * math.sqrt(pillars[0]))))
    mesh, money = fit_mesh(np.concatenate(points), np.concatenate(spacings), low, high)
    nodes, money, stencil = mesh[1:-1], money - 1, make_stencil(mesh)
    windows = np.searchsorted(nodes, limits)

    rows, flags = [], []
    for group, later, (low, high) in zip(groups, ceilings, limits):
        indices = np.concatenate((group, later))
        y = pure.points[indices]
        keep = (y > 0.8 * low) & (y < 0.8 * high) 
        keep[: group.size] |= telling[group]
        rows.append(indices[keep]); flags.append((np.arange(indices.size) >= group.size)[keep])
    counts = [row.size for row in rows]
    sources, is_ceiling = np.concatenate(rows), np.concatenate(flags)
    asked = pure.take(sources)
    asked = asked._replace(expiries=0.9 * asked.expiries + 0.1 * np.repeat(pillars, counts))
    targets = make_targets(asked, is_ceiling)
    first, weights = lagrange_weights(nodes, asked.points, 6)
    columns = first[:, None] + np.arange(6)
    weights = weights[0] * np.exp(0.5 * np.abs(asked.points))[:, None]
    across = np.where(asked.points[:, None] > 0, -nodes[columns], nodes[columns]).clip(0.0)
    intrinsic = (weights * 2 * np.sinh(0.5 * across)).sum(axis=1)

    state, before, end = initial_prices(stencil, money), 0.0, 0
    thetas, its = [], []
    for j, expiry in enumerate(pillars):
        window = slice(max(windows[j, 0] - 3, 0), windows[j, 1] + 3)
        part = slice(end, end + counts[j]); end = part.stop
        centres = (knots[j][2:-4] + knots[j][3:-3] + knots[j][4:-2]) / 3
        inherited = np.zeros(centres.size)
        y, logs = pure.points[cores[j]], np.log(pure.vols[cores[j]])
        forward = math.exp(2 * levels[j])
        if j:
            inherited = P["inherit"] * before / expiry * combine(spline_weights(knots[j - 1], centres), thetas[-1])
            forward = max((forward * expiry - math.exp(2 * levels[j - 1]) * before) / (expiry - before), 0.2 * forward)
        guess = 0.5 * math.log(forward) + 1.8 * (np.interp(centres, y, logs) - levels[j])
        problem = Problem(
            make_period(stencil[window], money - window.start, expiry - before, stages[j]),
            state[window].copy(),
            spline_weights(knots[j], nodes[window]),
            Weights(columns[part] - window.start, weights[part]),
            intrinsic[part], targets[part], P["noise"] * cores[j].size,
            *prior(centres, expiry, levels[j], inherited), levels[j] - 2.5, levels[j] + 3.0)
        theta, state[window], it = minimise(problem, guess)
        thetas.append(theta); its.append((it, theta.size, problem.start.size, stages[j])); before = expiry

    size = max(8 * max(k.size - 5 for k in knots), 192)
    row_nodes, values = np.empty((2, pillars.size, size))
    for j in range(pillars.size):
        k = knots[j][2:-2]
        row_nodes[j] = np.interp(np.arange(size) * ((k.size - 1) / (size - 1)), np.arange(k.size), k)
        values[j] = np.exp(2 * combine(spline_weights(knots[j], row_nodes[j]), thetas[j]))
    gaps = np.diff(row_nodes)
    slopes = np.diff(values) / gaps
    values[:, 1:-1] -= np.diff(slopes) * (gaps[:, 1:] ** 3 + gaps[:, :-1] ** 3) / (gaps[:, 1:] + gaps[:, :-1]) ** 2 / 6
    times = np.repeat(np.append(0.0, pillars), 2)[1:-1]
    table = LocalTable(times, np.repeat(row_nodes, 2, 0), np.repeat(values, 2, 0))
    surface = FittedSurface(market, table, pillars, (nodes, 0.35 * (mesh[2:] - mesh[:-2])))
    surface.its, surface.quotes = its, quotes
    return surface
