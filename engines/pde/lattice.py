"""The grids of one solve: a fine one, and with extrapolation a coarse one on every other node."""

import math
from bisect import bisect_left
from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray, floats
from engines.numerics.mesh import concentrated_mesh
from engines.pde.adi import ADI_SCHEMES, AdiScheme
from engines.pde.layout import Layout, MeshShape
from engines.pde.schemes import SCHEMES, Scheme
from engines.pde.settings import FdSettings
from engines.pde.stepper_1d import SpotStepper, UnstableStep
from engines.pde.stepper_2d import AdiStepper
from engines.pde.stepping import Grid, Stepper
from engines.pde.timeline import Grading, follow_market, graded_times
from engines.products.contract import Contract

_ACCURACY = {"draft": 0.5, "desk": 1.0, "fine": 2.0, "reference": 3.0}
# Nodes times steps: some seconds of work.
MOST_WORK = 2e9
_MOST_CURVE_PILLARS = 32
_FEWEST_STEPS = 3  # between two events
_WIDENING = 1.1  # of the intervals beyond the last pin
_ROUNDING = 1e-9
_FIRST_ORDER = ("explicit", "implicit", "douglas")


class Lattice(NamedTuple):
    dynamics: Dynamics
    contract: Contract
    stepper: Stepper
    event_levels: list[int]  # from today's to the expiry's
    layout: Layout
    stride: int  # 2 on the coarse one of two grids, else 1
    state_steps: int  # of the fine grid
    share: float  # of this grid in the extrapolated result

    @property
    def refinement(self) -> int:
        """2 if it is one of two grids, else 1."""
        return 1 if self.share == 1 else 2


class _Counts(NamedTuple):
    """On the coarse grid."""

    space: int
    steps: IntArray  # between each event and the next
    variance: int
    state: int
    grading: Grading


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
    scheme = _scheme(dynamics, settings.scheme)
    refinement = 2 if settings.extrapolates else 1
    # A first-order scheme takes four steps for one, so that all its errors fall by four.
    time_refinement = refinement**2 if settings.scheme in _FIRST_ORDER else refinement
    counts = _count(layout, settings, refinement, time_refinement, more_steps)
    _check_work(counts, refinement, time_refinement)
    times, levels = graded_times(
        layout.events, counts.steps, _jumps(dynamics, layout), counts.grading, time_refinement
    )
    path = _market_path(dynamics, times, levels)
    mesh = _spot_mesh(layout.shape, counts.space, refinement)
    grids = [(1, 1, 4 / 3), (2, time_refinement, -1 / 3)] if refinement == 2 else [(1, 1, 1.0)]
    lattices = []
    for stride, time_stride, share in grids:
        timeline = follow_market(path, levels, time_stride, layout.forward_frame)
        log_nodes = floats(mesh[::stride])
        grid = Grid(np.exp(log_nodes), log_nodes, timeline, dynamics.table)
        stepper: Stepper
        if isinstance(scheme, Scheme):
            stepper = SpotStepper(grid, scheme)
        else:
            assert dynamics.variance is not None
            intervals = counts.variance * refinement // stride
            stepper = AdiStepper(grid, dynamics.variance, intervals, scheme)
        event_levels = (levels // time_stride).tolist()
        state_steps = counts.state * refinement
        lattices.append(
            Lattice(
                dynamics, layout.contract, stepper, event_levels, layout, stride, state_steps, share
            )
        )
    return lattices


def _spot_mesh(shape: MeshShape, intervals: int, refinement: int) -> FloatArray:
    """In ln z. Fat tails reach very far, and need few nodes there."""
    pins, centres = np.arcsinh(shape.pins / shape.core), np.arcsinh(shape.centres / shape.core)
    widths = shape.widths / np.hypot(shape.core, shape.centres)
    mesh = concentrated_mesh(pins, centres, widths, intervals, refinement)
    low, high = (math.asinh(end / shape.core) for end in shape.reach)
    if low < mesh[0] - _ROUNDING:
        mesh = -_extended(-mesh[::-1], -low, refinement)[::-1]
    if high > mesh[-1] + _ROUNDING:
        mesh = _extended(mesh, high, refinement)
    return shape.core * np.sinh(mesh)


def _extended(mesh: FloatArray, end: float, refinement: int) -> FloatArray:
    """With whole coarse intervals added, each wider than the last, up to just past `end`."""
    nodes, gap = [float(mesh[-1])], float(mesh[-1] - mesh[-2])
    while nodes[-1] < end:
        for _ in range(refinement):
            gap *= _WIDENING ** (1 / refinement)
            nodes.append(nodes[-1] + gap)
    return np.append(mesh, nodes[1:])


def _scheme(dynamics: Dynamics, name: str | None) -> Scheme | AdiScheme:
    schemes: Mapping[str, Scheme | AdiScheme] = ADI_SCHEMES if dynamics.variance else SCHEMES
    name = name or ("modified craig sneyd" if dynamics.variance else "tr-bdf2")
    if name not in schemes:
        raise InputError(
            f"options: the scheme {name} does not suit a model with"
            f" {'two factors' if dynamics.variance else 'one factor'}."
            f" Use one of: {', '.join(schemes)}."
        )
    return schemes[name]


def _count(
    layout: Layout, settings: FdSettings, refinement: int, time_refinement: int, more_steps: float
) -> _Counts:
    factor = _ACCURACY[settings.accuracy] * 2 / refinement
    space, time, variance, state, period, kink = (count * factor for count in layout.resolution)
    grading = Grading(0.0, 0.0) if settings.scheme == "explicit" else layout.grading
    if not settings.time_steps:
        grading = Grading(grading.today, grading.event, max(period, 1.0), kink)
    steps = _span_steps(layout, time, settings.time_steps, time_refinement) * more_steps
    if settings.space_steps:
        given = math.ceil(settings.space_steps / refinement)
        space, variance, state = given, variance * (given / space) ** 0.5, state * given / space
    if settings.variance_steps:
        variance = math.ceil(settings.variance_steps / refinement)
    return _Counts(
        round(space),
        np.ceil(steps).astype(np.int64),
        2 * max(round(variance / 2), 1) if variance else 0,
        max(round(state), 4) if state else 0,
        grading,
    )


def _span_steps(layout: Layout, time: float, given: int | None, refinement: int) -> FloatArray:
    """The steps from each event to the next. Its error falls with the root of that span."""
    ends, spans = layout.events[1:], layout.events[1:] - layout.events[:-1]
    shares = np.sqrt(spans / layout.first_expiry)
    if given:
        levels = np.rint(math.ceil(given / refinement) * np.cumsum(shares) / shares.sum())
        return np.maximum(np.diff(levels, prepend=0.0), 1)
    count = bisect_left(ends, layout.first_expiry - SAME_TIME) + 1
    # An early event meets paths that are still close together, and so counts for more.
    shares = np.maximum(np.maximum(shares, np.sqrt(spans / ends) / 3), 1 / count)
    shares[count - 1] = max(shares[count - 1], 1 / 3)  # where the payoff's kink spreads
    shares[count:] = np.maximum(spans[count:] / ends[count:], 1 / 5)  # on to later expiries
    return np.maximum(np.rint(time * shares), _FEWEST_STEPS)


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


def _market_path(dynamics: Dynamics, times: FloatArray, event_levels: IntArray) -> FloatArray:
    market, seen = dynamics.market, times
    if market.dividends.times.size:  # graded steps can come closer to an ex-date than SAME_TIME
        events = times[event_levels]
        spans = np.searchsorted(events[:-1], times, "right")
        seen = np.maximum(np.minimum(times, events[spans] - 2 * SAME_TIME), events[spans - 1])
        seen[-1] = times[-1]
    rows = market.discount(times), market.carry(times), market.forward(seen), dynamics.floor(seen)
    return np.array([times, *rows])
