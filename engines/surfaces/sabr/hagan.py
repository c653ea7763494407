"""Hagan, Kumar, Lesniewski and Woodward's (2002) lognormal SABR formula, and its derivatives.

It is written for the standard deviation s = vol sqrt(T) at y = ln(K / F). Forward and expiry then
enter only through the four numbers of a *shape*:

    level = alpha F^(beta - 1) sqrt(T),   tilt = (1 - beta) / 2,   rho,   spread = nu sqrt(T).
"""

import math

import numpy as np
from numpy.typing import ArrayLike

from engines.numerics.arrays import FloatArray, floats
from engines.numerics.jit import lean_inner_kernel, lean_kernel

LEVEL, TILT, RHO, SPREAD = range(4)

# Below this |z|, the derivatives of z / x(z) cancel, and its series takes over.
_SMALL_Z = 0.01


def sabr_shape(
    forward: ArrayLike,
    expiry: ArrayLike,
    alpha: ArrayLike,
    beta: ArrayLike,
    rho: ArrayLike,
    nu: ArrayLike,
) -> FloatArray:
    """Shapes along a new last axis."""
    root, excess = np.sqrt(expiry), np.subtract(beta, 1.0)
    level = np.multiply(alpha, np.power(forward, excess)) * root
    return np.stack(np.broadcast_arrays(level, -0.5 * excess, rho, root * nu), axis=-1)


def hagan_smile(
    shape: FloatArray, log_moneyness: ArrayLike, rates: FloatArray | None = None
) -> FloatArray:
    """Rows of s, d(ln s)/dy, g and d(ln s)/dt, where the shape changes at `rates`.

    g is the density over its lognormal counterpart: Gatheral (2006), eq. 1.10. Where the
    expansion breaks down, s is not positive.
    """
    points = floats(log_moneyness)
    jets = np.empty((4, points.size))
    _fill_jets(floats(shape), np.zeros(4) if rates is None else floats(rates), points.ravel(), jets)
    return jets.reshape(4, *points.shape)


@lean_kernel
def _fill_jets(shape: FloatArray, rates: FloatArray, points: FloatArray, jets: FloatArray) -> None:
    for i in range(points.size):
        jets[0, i], jets[1, i], jets[2, i], jets[3, i] = hagan_jet(shape, rates, points[i])


@lean_inner_kernel
def _z_over_x(z: float, rho: float) -> tuple[float, float, float, float]:
    """f = z / x(z), and the derivatives of ln f: in z, twice in z, and in rho."""
    q = math.sqrt((z - rho) * (z - rho) + (1.0 - rho) * (1.0 + rho))
    if abs(z) < _SMALL_Z:
        # x / z = Σ P(n, rho) zⁿ / (n + 1), with Legendre's polynomials.
        ratio, slope, bend = 1.0 + 0.5 * rho * z, 0.5 * rho, 0.0
        older, legendre, power = 1.0, rho, 1.0
        for n in range(2, 9):
            older, legendre = legendre, ((2 * n - 1) * rho * legendre - (n - 1) * older) / n
            term = legendre * power / (n + 1)
            ratio += term * z * z
            slope += n * term * z
            bend += n * (n - 1) * term
            power *= z
        f = 1.0 / ratio
        first = -slope * f
        second = first * first - bend * f
    else:
        side = math.copysign(1.0, z)  # x(z, rho) = -x(-z, -rho), and z > 0 does not cancel
        excess = abs(z) * (abs(z) - 2.0 * side * rho + q + 1.0) / ((q + 1.0) * (1.0 - side * rho))
        x = side * math.log1p(excess)
        f, inverse = z / x, 1.0 / (q * x)
        first = 1.0 / z - inverse
        second = inverse * (inverse + (z - rho) / (q * q)) - 1.0 / (z * z)
    return f, first, second, -f * z / (q * (q + 1.0 - rho * z))


@lean_inner_kernel
def hagan_jet(shape: FloatArray, rates: FloatArray, y: float) -> tuple[float, float, float, float]:
    """One column of `hagan_smile`."""
    level, tilt, rho, spread = shape[LEVEL], shape[TILT], shape[RHO], shape[SPREAD]
    u = tilt * y
    local = level if tilt == 0.0 else level * math.exp(-u)
    z_unit = -spread / local
    z, z_y, z_yy = z_unit * y, z_unit * (1.0 + u), z_unit * tilt * (2.0 + u)
    f, f_z, f_zz, f_rho = _z_over_x(z, rho)

    divisor = 1.0 + u * u * (1.0 / 6.0 + u * u / 120.0)
    divisor_u = u * (1.0 / 3.0 + u * u / 30.0) / divisor
    divisor_uu = (1.0 / 3.0 + u * u / 10.0) / divisor - divisor_u * divisor_u

    beta = 1.0 - 2.0 * tilt
    cev, cross = (tilt * local) ** 2 / 6.0, 0.25 * rho * beta * spread * local
    factor = 1.0 + cev + cross + (2.0 - 3.0 * rho * rho) * spread * spread / 24.0
    factor_local = (2.0 * cev + cross) / factor  # in ln(local)
    factor_bend = (4.0 * cev + cross) / factor - factor_local * factor_local

    s = local * f * factor / divisor
    slope = f_z * z_y - tilt * (1.0 + divisor_u + factor_local)
    bend = f_zz * z_y * z_y + f_z * z_yy + tilt * tilt * (factor_bend - divisor_uu)
    density = (1.0 - y * slope) ** 2 + s * s * (bend + slope * slope * (1.0 - 0.25 * s * s))

    by_local = 1.0 - f_z * z + factor_local
    by_tilt = local * (tilt * local / 3.0 - 0.5 * rho * spread) / factor - y * divisor_u
    by_rho = f_rho + 0.25 * spread * (beta * local - rho * spread) / factor
    by_spread = (0.25 * rho * beta * local + (2.0 - 3.0 * rho * rho) * spread / 12.0) / factor
    growth = (
        by_local * (rates[LEVEL] / level - y * rates[TILT])
        + by_tilt * rates[TILT]
        + by_rho * rates[RHO]
        + (by_spread - f_z * y / local) * rates[SPREAD]
    )
    return s, slope, density, growth
