"""The lines ξ = a + i u along which Heston's transform is inverted, cut into panels."""

import cmath
import math

import numpy as np

from engines.models.heston_riccati import HestonTerms, cumulant, squared_modulus
from engines.numerics.arrays import FloatArray, IntArray
from engines.numerics.filon import CARRIER, HALF_WIDTH, MIDDLE, NODES, ORDER, TO_LEGENDRE
from engines.numerics.jit import kernel

# The columns of a table of contours. HEIGHT is ψ(a), by which the integrand is scaled.
START, EXPIRY, DAMPING, HEIGHT = range(4)
MOST_PANELS = 100  # on one contour
_GOLDEN = 0.5 * (math.sqrt(5.0) - 1.0)
# Greeks weigh the tail more than a price does, though they need fewer digits.
_GREEK_WEIGHT = 1e-2


@kernel
def cut_panels(
    model: HestonTerms,
    contours: FloatArray,
    tolerance: float,
    panels: FloatArray,
    values: np.ndarray,
    ends: IntArray,
) -> None:
    """Fill `values` with exp(ψ) / (ξ (ξ - 1)), on panels as wide as `tolerance` allows.

    `ends` gets the running count of panels. A contour that fails to converge gets NaN.
    """
    no_gradient, logs = np.empty((0, 2), np.complex128), np.empty(ORDER, np.complex128)
    count = 0
    for contour in range(contours.shape[0]):
        start, expiry, a = contours[contour, 0], contours[contour, 1], contours[contour, 2]
        height = cumulant(model, complex(a), start, expiry, no_gradient)[0].real
        contours[contour, HEIGHT] = height
        left, half, first, mass = 0.0, 0.4 * min(abs(a), abs(a - 1.0)), count, 0.0
        converged = False
        for _ in range(3 * MOST_PANELS):
            middle = left + half
            for i in range(ORDER):
                xi = complex(a, middle + half * NODES[i])
                logs[i] = cumulant(model, xi, start, expiry, no_gradient)[0] - height
            turn = (logs[ORDER - 1] - logs[0]).imag / (NODES[ORDER - 1] - NODES[0])
            last = before = mean = complex(0.0)
            for i in range(ORDER):
                xi = complex(a, middle + half * NODES[i])
                value = cmath.exp(logs[i] - complex(0.0, turn * NODES[i]))
                pole = xi * (xi - 1.0)
                value *= pole.conjugate() * (1.0 / squared_modulus(pole))
                values[count, i] = value
                mean += TO_LEGENDRE[i, 0] * value
                before += TO_LEGENDRE[i, ORDER - 2] * value
                last += TO_LEGENDRE[i, ORDER - 1] * value
            weight = 1.0 + _GREEK_WEIGHT * min(abs(logs[ORDER - 1].real), 30.0)
            size = mass + 2.0 * half * abs(mean)
            # The last coefficients overstate the integral's error by far.
            error = 0.03 * weight * half * (abs(last) + 0.3 * abs(before)) / (tolerance * size)
            if not error < 1.0:
                half *= max(0.75 * error**-0.09, 0.25) if error > 0.0 else 0.25
                continue
            panels[count, MIDDLE], panels[count, HALF_WIDTH] = middle, half
            panels[count, CARRIER] = turn / half
            left, mass, count = middle + half, size, count + 1
            converged = abs(values[count - 1, ORDER - 1]) * left < tolerance * mass
            # At full precision go on until the transform itself has died: Greeks need that.
            died = tolerance > 1e-13 or logs[ORDER - 1].real < -30.0 or left > 1e12
            if (converged and died) or count - first == MOST_PANELS:
                break
            half = max(half, min(left, half * min(1.8 * (error + 1e-12) ** -0.06, 4.0)))
        if not converged:
            contours[contour, HEIGHT] = math.nan
        ends[contour] = count


@kernel
def fill_gradients(model: HestonTerms, lines: FloatArray, u: FloatArray, out: np.ndarray) -> None:
    """`out[panel, :, node]` gets ψ's gradient, or as much of it as fits: D alone, at least."""
    work = np.empty((out.shape[1] + 2 if out.shape[1] > 1 else 0, 2), np.complex128)
    for panel in range(u.shape[0]):
        for i in range(ORDER):
            xi = complex(lines[panel, DAMPING], u[panel, i])
            _, out[panel, 0, i] = cumulant(model, xi, lines[panel, 0], lines[panel, 1], work)
            for j in range(1, out.shape[1]):
                out[panel, j, i] = work[j + 2, 1] + model.v0 * work[j + 2, 0]


@kernel
def move_to_saddles(model: HestonTerms, log_strikes: FloatArray, contours: FloatArray) -> None:
    """Set each damping where the integrand's peak is least, so that a tiny price does not cancel.

    The search is by golden sections in the logarithm of the distance from the nearer pole.
    """
    no_gradient = np.empty((0, 2), np.complex128)
    for row in range(log_strikes.size):
        k = log_strikes[row]
        near, far, best, least = -12.0, 16.0, -12.0, math.inf
        for _ in range(36):
            outwards = far - best > best - near
            trial = best + (1.0 - _GOLDEN) * ((far if outwards else near) - best)
            a = 1.0 + math.exp(trial) if k > 0.0 else -math.exp(trial)
            height = cumulant(model, complex(a), contours[row, 0], contours[row, 1], no_gradient)[0]
            peak = height.real - a * k - math.log(a * (a - 1.0))
            if peak < least:
                near, far = (best, far) if outwards else (near, best)
                best, least, contours[row, DAMPING] = trial, peak, a
            else:
                near, far = (near, trial) if outwards else (trial, far)
