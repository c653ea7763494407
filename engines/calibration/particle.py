"""The leverage by Guyon and Henry-Labordère's particle method: L² = local variance / E[v | X].

The expectation is a regression across simulated paths. Nothing here comes from the forward
equation, so each method checks the other.
"""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from engines.errors import InputError, NoSolution
from engines.models.variance import VarianceProcess
from engines.montecarlo.bridge import build_bridge, walk_increments
from engines.montecarlo.matched_vols import fill_matched
from engines.montecarlo.settings import DEFAULT_SEED
from engines.montecarlo.spot_steps import Paths, Scratch, Shocks, taylor_steps
from engines.montecarlo.step_table import empty_table
from engines.montecarlo.timeline import Timeline
from engines.montecarlo.variance_steps import VarianceSteps
from engines.numerics.arrays import SAME_TIME, FloatArray, floats
from engines.numerics.local_table import LocalTable
from engines.numerics.normal import normal_cdf
from engines.numerics.sobol import directions, fill_sobol, scramble_keys
from engines.numerics.vector_math import to_normals
from engines.surfaces.surface import Surface

DEFAULT_PARTICLES = 2**17
MIN_PARTICLES, MAX_PARTICLES = 1000, 2**22

_STEPS_IN_A_YEAR = 96  # it grows as the root of the horizon
_GRADING = 2.0
_KNOTS = np.linspace(-3.6, 3.6, 49)  # the regression's, as normal scores of the particles
_SMOOTHING = 20.0  # the weight of a second difference, in particles
_LEAST_SHARE = 1e-3  # of the mean variance, under which E[v | X] is not let fall
_NODES = np.sinh(np.linspace(-2.8, 2.8, 301))  # of a row, in standard deviations


class _Expectation(NamedTuple):
    """E[v | ln X]: linear between the knots, and flat beyond the particles."""

    knots: FloatArray
    values: FloatArray
    std_dev: float
    is_floored: bool = False


def particle_leverage(
    surface: Surface,
    process: VarianceProcess,
    horizon: float,
    paths: int | None = None,
    seed: int | None = None,
) -> tuple[LocalTable, tuple[str, ...]]:
    """The squared leverage up to `horizon`, and notes on what had to be bounded."""
    count = DEFAULT_PARTICLES if paths is None else paths
    if not MIN_PARTICLES <= count <= MAX_PARTICLES:
        raise InputError(
            f"options: paths is {count:,}; the particle method takes from {MIN_PARTICLES:,} to"
            f" {MAX_PARTICLES:,}."
        )
    local = surface.local_variance(horizon)
    timeline = _timeline(local, process, horizon)
    times, variance = timeline.times, VarianceSteps(process, timeline.times)
    clocks, state = variance.typical_clocks(), np.full(count, variance.driver.start)
    particles = Paths(
        np.zeros((2, count)), np.empty((1, count)), np.empty((1, count)), Scratch.of(count)
    )
    first_spread = math.sqrt(local.at(np.zeros(1), 0.0)[0] * times[1])
    expectations = [_Expectation(np.zeros(1), floats(process.v0), first_spread)]
    for k, noise in enumerate(_noise(timeline, count, DEFAULT_SEED if seed is None else seed)):
        shocks = Shocks(noise[1:], *np.empty((3, 1, count)))
        variance.advance(state, noise[:1], shocks, k)
        span = times[k : k + 2]
        # Predict with E[v | X] frozen, then repeat the step with it moving to what was found.
        _step(_leverage(local, span, [expectations[k]] * 2), clocks[k], shocks, particles)
        expectations.append(_regress(particles.logs[1], variance.driver.variance(state)))
        _step(_leverage(local, span, expectations[k:]), clocks[k], shocks, particles)
        particles.logs[0] = particles.logs[1]
    floored = [time for time, found in zip(times, expectations, strict=True) if found.is_floored]
    notes = [f"the particles' leverage is capped in a wing from {t:.3g} years" for t in floored[:1]]
    return _leverage(local, times, expectations), tuple(notes)


def _timeline(local: LocalTable, process: VarianceProcess, horizon: float) -> Timeline:
    jumps = np.union1d(local.jumps, process.jumps)
    jumps = jumps[(np.diff(jumps, prepend=0.0) > SAME_TIME) & (jumps < horizon - SAME_TIME)]
    steps = max(round(_STEPS_IN_A_YEAR * math.sqrt(horizon)), _STEPS_IN_A_YEAR // 2)
    return Timeline.through(np.concatenate([[0.0], jumps, [horizon]]), steps, _GRADING)


def _noise(timeline: Timeline, count: int, seed: int) -> Iterator[FloatArray]:
    """For each step, the increments of two Brownian motions from bridged Sobol points."""
    numbers = directions(2 * timeline.steps)
    keys = scramble_keys(np.random.default_rng(seed), len(numbers))

    def normals(draw: int) -> FloatArray:
        drawn, pair = np.empty((2, count)), slice(2 * draw, 2 * draw + 2)
        fill_sobol(numbers[pair], keys[pair], 0, drawn)
        to_normals(drawn)
        return drawn

    return walk_increments(build_bridge(timeline.times, timeline.is_event), normals)


def _step(leverage: LocalTable, clock: float, shocks: Shocks, particles: Paths) -> None:
    span = leverage.times[[0, -1]]
    table = empty_table(leverage, span, floats(clock), particles.logs[0].var())
    fill_matched(leverage, span, table)
    taylor_steps(table, shocks, np.zeros(1), particles)


def _leverage(local: LocalTable, times: FloatArray, found: list[_Expectation]) -> LocalTable:
    """A row at each time, and two where the local variance jumps."""
    rows = []
    for time, expectation in zip(times, found, strict=True):
        nodes = expectation.std_dev * _NODES
        mean = np.interp(nodes, expectation.knots, expectation.values)
        sides = [time - SAME_TIME] if time > times[0] else []
        if not sides or (time < times[-1] and (np.abs(local.jumps - time) <= SAME_TIME).any()):
            sides.append(time + SAME_TIME)
        rows += [(time, nodes, local.at(nodes, side) / mean) for side in sides]
    return LocalTable(*(floats(column) for column in zip(*rows, strict=True)))


def _regress(logs: FloatArray, variances: FloatArray) -> _Expectation:
    """Least squares on hat functions, smoothed where the particles thin out."""
    ordered, mean = np.sort(logs), variances.mean()
    knots = np.unique(ordered[(normal_cdf(_KNOTS) * logs.size).astype(np.int64)])
    if knots.size < 3 or not 0 < mean < math.inf:
        raise NoSolution("the particles have collapsed or blown up. Lower sigma or the mixing.")
    places = np.interp(logs, knots, np.arange(knots.size))
    cells = np.minimum(places.astype(np.int64), knots.size - 2)
    shares = places - cells
    counts, first, second, total, moment = (
        np.bincount(cells, weights, knots.size - 1)
        for weights in (None, shares, shares * shares, variances, shares * variances)
    )
    diagonal = np.append(counts - 2.0 * first + second, 0.0) + np.append(0.0, second)
    bends = np.diff(np.eye(knots.size), 2, axis=0)
    matrix = np.diag(diagonal) + np.diag(first - second, 1) + np.diag(first - second, -1)
    sums = np.append(total - moment, 0.0) + np.append(0.0, moment)
    values = np.linalg.solve(matrix + _SMOOTHING * bends.T @ bends, sums)
    least = _LEAST_SHARE * mean
    return _Expectation(knots, np.maximum(values, least), logs.std(), values.min() < least)
