"""How many nodes and steps one stage of a leverage calibration needs."""

import math
from typing import NamedTuple

from engines.market.market import Market
from engines.models.dynamics import Dynamics
from engines.models.variance import VarianceProcess
from engines.numerics.local_table import LocalTable
from engines.pde.extent import measure_extent


class Resolution(NamedTuple):
    """Of the coarser of the two meshes."""

    spot_intervals: int
    variance_intervals: int
    steps_to_double: float  # steps while the time doubles
    steps_a_year: float
    blur: float  # halved with the steps, so that its error is of second order and extrapolates


_RESOLUTIONS = {
    "draft": Resolution(48, 12, 6, 3, 0.008),
    "desk": Resolution(80, 20, 12, 6, 0.004),
    "fine": Resolution(160, 40, 24, 12, 0.002),
}


def stage_resolution(
    start: float, end: float, local: LocalTable, process: VarianceProcess, accuracy: str
) -> Resolution:
    """The counts do not depend on the local variances, so the leverage is smooth in them.

    A table that jumps was fitted to quotes, and may wiggle between any two. E[v | spot] follows
    the wiggles, the more closely the more often the variance renews itself.
    """
    moments = [jump for jump in process.jumps if start < jump < end] + [end]
    rate = max(_renewal_rate(process, time) for time in moments)
    correlation = max(abs(process.at(time).rho) for time in moments)
    dispersion = measure_extent(Dynamics(Market(1.0), local, process), end).dispersion
    # A strong correlation squeezes the density against a diagonal of the mesh. The vol grows
    # faster along the mesh of the other drivers.
    strong = 0.85 if process.driver == "heston" else 0.72
    squeeze = _clip((correlation / strong) ** 4 * max(1.0, 0.7 + 0.5 * dispersion), 2.5)
    spot, variance, doubling, yearly, blur = _RESOLUTIONS[accuracy]
    if local.jumps.size:
        detail = _clip(1.25 * (rate * end) ** 0.25, 5.0)
        doubling, yearly, blur = 1.5 * doubling, 1.5 * yearly, blur / 1.5
    else:
        detail = _clip(math.sqrt(rate * end) / 8, 2.0)
    return Resolution(
        2 * round(spot * detail / 2),
        2 * round(variance * squeeze / 2),
        doubling * _clip((rate * end / 10) ** 0.25, 3.0),
        yearly * _clip(math.sqrt(rate) / 10, 6.0),
        blur,
    )


def _clip(factor: float, most: float) -> float:
    return min(max(factor, 1.0), most)


def _renewal_rate(process: VarianceProcess, time: float) -> float:
    """The variance of dv / v in a year."""
    period = process.at(time)
    if process.driver != "heston":
        return 4.0 * period.sigma**2
    return period.sigma**2 / (
        period.theta + (process.v0 - period.theta) * math.exp(-period.kappa * time)
    )
