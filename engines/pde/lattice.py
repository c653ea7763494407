"""The grids of one solve: a fine one, and with extrapolation a coarse one on every other node."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from engines.errors import InputError
from engines.models.dynamics import Dynamics
from engines.numerics.arrays import SAME_TIME, FloatArray, IntArray, floats
from engines.pde.adi import ADI_SCHEMES, AdiScheme
from engines.pde.counts import check_work, count_grid
from engines.pde.layout import Layout
from engines.pde.schemes import SCHEMES, Scheme
from engines.pde.settings import FdSettings
from engines.pde.spot_mesh import spot_mesh
from engines.pde.stepper_1d import SpotStepper, UnstableStep
from engines.pde.stepper_2d import AdiStepper
from engines.pde.stepping import Grid, Stepper
from engines.pde.timeline import follow_market, graded_times
from engines.products.contract import Contract

_MOST_CURVE_PILLARS = 32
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
    counts = count_grid(layout, settings, refinement, time_refinement, more_steps)
    check_work(counts, refinement, time_refinement)
    times, levels = graded_times(
        layout.events, counts.steps, _jumps(dynamics, layout), counts.grading, time_refinement
    )
    path = _market_path(dynamics, times, levels)
    mesh = spot_mesh(layout.shape, counts.space, refinement)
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
