"""Strikes from FX deltas, as ln(K / F). Reiswich and Wystup (2009)."""

import math
from statistics import NormalDist

from engines.errors import NoSolution

_NORMAL = NormalDist()


def atm_log_strike(atm_type: str, delta_type: str, std_dev: float) -> float:
    if atm_type == "forward":
        return 0.0
    return (-0.5 if delta_type.endswith("_pa") else 0.5) * std_dev**2


def delta_log_strike(
    delta: float, delta_type: str, std_dev: float, foreign_discount: float
) -> float:
    """A call has a positive `delta` and a put a negative one."""
    sign = math.copysign(1.0, delta)
    size = abs(delta) / (foreign_discount if delta_type.startswith("spot") else 1.0)
    if delta_type.endswith("_pa"):
        log_strike = _adjusted_log_strike(sign, size, std_dev)
    else:  # size = N(sign d1)
        log_strike = std_dev * (0.5 * std_dev - sign * _NORMAL.inv_cdf(size)) if size < 1 else None
    if log_strike is None:
        raise NoSolution(
            f"no {'call' if sign > 0 else 'put'} has a {delta_type} delta of {abs(delta):g} at this"
            " vol and these rates. Check delta_type: long expiries use forward deltas."
        )
    return log_strike


def _adjusted_log_strike(sign: float, size: float, std_dev: float) -> float | None:
    """Solves size = (K / F) N(z) for z = sign d2.

    The logarithm is concave in z, so Newton's method converges from the left. A call has two
    roots or none; the market's is the higher strike, just below the unadjusted one.
    """
    if sign > 0 and size >= 1:
        return None
    z = _NORMAL.inv_cdf(size) - std_dev if sign > 0 else -0.5 * std_dev
    for _ in range(100):
        probability = 0.5 * math.erfc(-z / math.sqrt(2.0))
        slope = _NORMAL.pdf(z) / probability - sign * std_dev if probability > 0 else 0.0
        if slope <= 0:
            return None
        step = (math.log(probability / size) - sign * std_dev * z - 0.5 * std_dev**2) / slope
        z -= min(step, 2.0)
        if abs(step) < 1e-9:  # the next would be below rounding
            return -sign * std_dev * z - 0.5 * std_dev**2
    return None
