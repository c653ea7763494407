"""Time-stepping schemes in one dimension, each a row of coefficients.

With the operator A frozen at the middle of a step of length h, and M = I - implicit h A:

    M U1 = U0 + explicit h A U0
    M U2 = U1 + carry (U1 - U0)          (only with two stages)
    U    = U2 + extrapolate (U2 - U1)

so one factorisation serves a whole step.
"""

import math
from typing import NamedTuple

from engines.numerics.jit import lean_inner_kernel


class Stages(NamedTuple):
    implicit: float
    explicit: float
    solves: int = 1
    carry: float = 0.0
    extrapolate: float = 0.0


class Scheme(NamedTuple):
    stages: Stages
    damping: Stages  # for the steps that follow a kink or a jump


_ROOT2 = math.sqrt(2.0)
_L_STABLE = 1.0 - 1.0 / _ROOT2

_EXPLICIT = Stages(0.0, 1.0)
_IMPLICIT = Stages(1.0, 0.0)
_TRAPEZOID = Stages(0.5, 0.5)
_TWO_HALF_STEPS = Stages(0.5, 0.0, 2)
_TR_BDF2 = Stages(_L_STABLE, _L_STABLE, 2, carry=(_ROOT2 - 1.0) / 2.0)
_LAWSON_SWAYNE = Stages(_L_STABLE, 0.0, 2, extrapolate=_ROOT2)

SCHEMES = {
    "explicit": Scheme(_EXPLICIT, _EXPLICIT),
    "implicit": Scheme(_IMPLICIT, _IMPLICIT),
    "crank-nicolson": Scheme(_TRAPEZOID, _TRAPEZOID),
    "rannacher": Scheme(_TRAPEZOID, _TWO_HALF_STEPS),
    "tr-bdf2": Scheme(_TR_BDF2, _TR_BDF2),
    "lawson-swayne": Scheme(_LAWSON_SWAYNE, _LAWSON_SWAYNE),
}


@lean_inner_kernel
def stage_fraction(stages: Stages, stage: int) -> float:
    """How far back in the step a stage lies."""
    if stage == 0:
        return stages.implicit + stages.explicit
    return (1.0 + stages.carry) * (stages.implicit + stages.explicit) + stages.implicit
