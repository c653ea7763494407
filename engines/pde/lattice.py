"""The grids of one solve: a fine one, and with extrapolation a coarse one on every other node."""

import math
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.models.dynamics import Dynamics
from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.mesh import concentrated_mesh
from engines.pde.layout import Layout
from engines.pde.schemes import DEFAULT_SCHEME, SCHEMES, Scheme
from engines.pde.settings import FdSettings
from engines.pde.stepper_1d import SpotStepper, UnstableStep
from engines.pde.stepping import Grid, Stepper
from engines.pde.timeline import Grading, follow_market, graded_times
from engines.products.contract import Contract

_ACCURACY = {"draft": 0.5, "desk": 1.0, "fine": 2.0}
# Nodes times steps: some seconds of work.
MOST_WORK = 2e9
_MOST_CURVE_PILLARS = 32


class Lattice(NamedTuple):
    dynamics: Dynamics
    contract: Contract
    stepper: Stepper
    event_levels: list[int]  # from today's to the expiry's
    layout: Layout
    stride: int  # 2 on the coarse one of two grids, else 1
    state_steps: int  # of the fine grid
    share: float  # of this grid in the extrapolated result


class _Counts(NamedTuple):
    """On the coarse grid."""

    space: int
    steps: IntArray  # between each event and the next
    variance: int
    state: int


def build_lattices(dynamics: Dynamics, layout: Layout, settings: FdSettings) -> list[Lattice]:
    """The fine lattice first."""
    try:
        return _build(dynamics, layout, settings, 1.0)
    except UnstableStep as unstable:
        if settings.time_steps:
            raise
        return _build(dynamics, layout, settings, 1.2 * unstable.excess)


def _build(
    dynamics: Dynamics, layout: Layout, settings: FdSettings, more_steps: float
) -> list[Lattice]:
    name = settings.scheme or DEFAULT_SCHEME
    scheme = _spot_scheme(name)
    refinement = 2 if settings.extrapolates else 1
    # A first-order scheme takes four steps for one, so that all its errors fall by four.
    time_refinement = refinement ** (2 // scheme.order)
    counts = _count(layout, settings, refinement, time_refinement, more_steps)
    _check_work(counts, refinement, time_refinement)
    grading = Grading(0.0, 0.0) if scheme.stages.implicit == 0 else layout.grading
    times, levels = graded_times(
        layout.events, counts.steps, _jumps(dynamics, layout), grading, time_refinement
    )
    path = _market_path(dynamics, times)
    mesh = concentrated_mesh(layout.pins, layout.centres, layout.widths, counts.space, refinement)
    grids = [(1, 1, 4 / 3), (2, time_refinement, -1 / 3)] if refinement == 2 else [(1, 1, 1.0)]
    lattices = []
    for stride, time_stride, share in grids:
        timeline = follow_market(path, levels, time_stride, layout.forward_frame)
        log_nodes = floats(mesh[::stride])
        grid = Grid(np.exp(log_nodes), log_nodes, timeline, dynamics.table)
        stepper = SpotStepper(grid, scheme)
        event_levels = (levels // time_stride).tolist()
        state_steps = counts.state * refinement
        lattices.append(
            Lattice(
                dynamics, layout.contract, stepper, event_levels, layout, stride, state_steps, share
            )
        )
    return lattices


def _spot_scheme(name: str) -> Scheme:
    if name not in SCHEMES:
        raise InputError(
            f"options: the scheme {name} is for two factors. Under this model use one of"
            f" {', '.join(SCHEMES)}."
        )
    return SCHEMES[name]


def _count(
    layout: Layout, settings: FdSettings, refinement: int, time_refinement: int, more_steps: float
) -> _Counts:
    factor = _ACCURACY[settings.accuracy] * 2 / refinement
    space, time, variance, state = (count * factor for count in layout.resolution)
    # The error after each event falls with the square root of the time to the one before.
    shares = np.sqrt(np.diff(layout.events) / layout.events[-1])
    if more_steps > 1:
        steps = np.ceil(np.maximum(time * shares, 3) * more_steps)
    elif settings.time_steps:
        total = math.ceil(settings.time_steps / time_refinement)
        ends = np.rint(total * np.cumsum(shares) / shares.sum())
        steps = np.maximum(np.diff(ends, prepend=0.0), 1)
    else:
        steps = np.maximum(np.rint(time * shares), 3)
    if settings.space_steps:
        given = math.ceil(settings.space_steps / refinement)
        space, variance, state = given, variance * (given / space) ** 0.5, state * given / space
    if settings.variance_steps:
        variance = math.ceil(settings.variance_steps / refinement)
    return _Counts(
        round(space),
        steps.astype(np.int64),
        max(round(variance), 3) if variance else 0,
        max(round(state), 4) if state else 0,
    )


def _check_work(counts: _Counts, refinement: int, time_refinement: int) -> None:
    sizes = [counts.space, counts.variance, counts.state]
    nodes = math.prod(size * refinement for size in sizes if size)
    steps = int(counts.steps.sum()) * time_refinement
    if nodes * steps > MOST_WORK or nodes > MOST_WORK / 200:
        raise InputError(
            f"options: {nodes:,} nodes by {steps:,} time steps is past the limit of"
            f" {MOST_WORK / 200:,.0f} nodes and {MOST_WORK:,.0f} in all. Use fewer steps."
        )


def _jumps(dynamics: Dynamics, layout: Layout) -> FloatArray:
    """The times at which a coefficient jumps, in order."""
    jumps = dynamics.table.jumps
    extra = [*dynamics.variance.jumps] if dynamics.variance else []
    if not layout.forward_frame:
        for curve in dynamics.market.rates, dynamics.market.yields:
            pillars = curve.pillars[curve.pillars < layout.contract.expiry]
            if pillars.size <= _MOST_CURVE_PILLARS:
                extra += pillars.tolist()
    return np.sort(np.append(jumps, extra)) if extra else jumps


def _market_path(dynamics: Dynamics, times: FloatArray) -> FloatArray:
    market = dynamics.market
    rows = market.discount, market.carry, market.forward, dynamics.floor
    return np.array([times, *(row(times) for row in rows)])
