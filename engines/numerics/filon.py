"""Fourier integrals by Filon's method, whose cost does not grow with the frequency.

On each panel the integrand is a Legendre series, and ∫ P(n, x) exp(-i ω x) dx = 2 (-i)ⁿ j(n, ω)
over [-1, 1], with the spherical Bessel functions j.
"""

import math

import numpy as np
from numpy.polynomial import legendre

from engines.numerics.arrays import FloatArray, IntArray, floats
from engines.numerics.jit import lean_inner_kernel, summing_kernel

ORDER = 16
NODES, _WEIGHTS = legendre.leggauss(ORDER)
# From values at the nodes (rows) to Legendre coefficients (columns).
TO_LEGENDRE = floats(
    _WEIGHTS[:, None] * legendre.legvander(NODES, ORDER - 1) * (np.arange(ORDER) + 0.5)
)
_TO_MOMENTS = TO_LEGENDRE * 2 * (-1j) ** np.arange(ORDER)
# The columns of a table of panels. Values are given with exp(i CARRIER (u - MIDDLE)) divided out.
MIDDLE, HALF_WIDTH, CARRIER = range(3)


def fourier_integrals(
    panels: FloatArray, values: np.ndarray, spans: IntArray, frequencies: FloatArray
) -> FloatArray:
    """Re ∫ f(u) exp(-i k u) du for each frequency k, over its own span of panels.

    `values[panel, function, node]` are complex, and the result is (frequencies, functions).
    """
    moments = (values.reshape(-1, ORDER) @ _TO_MOMENTS).reshape(values.shape)
    results = np.zeros((frequencies.size, values.shape[1]))
    _add_panels(panels, floats(moments.real), floats(moments.imag), spans, frequencies, results)
    return results


@lean_inner_kernel
def _spherical_bessels(x: float, out: FloatArray) -> None:
    if abs(x) < 1e-8:
        for n in range(ORDER):
            out[n] = 0.0
        out[0], out[1] = 1.0, x / 3.0
        return
    inverse = 1.0 / x
    zeroth = math.sin(x) * inverse
    first = (zeroth - math.cos(x)) * inverse
    if abs(x) > ORDER - 2:
        out[0], out[1] = zeroth, first
        for n in range(1, ORDER - 1):
            out[n + 1] = (2 * n + 1) * inverse * out[n] - out[n - 1]
        return
    # Upwards is unstable here, so go down from a guess and then rescale (Miller's method).
    above, value = 0.0, 1e-150
    for n in range(ORDER + 2 + int(1.2 * abs(x)), 0, -1):
        above, value = value, (2 * n + 1) * inverse * value - above
        if n <= ORDER:
            out[n - 1] = value
    scale = zeroth / value if abs(zeroth) > abs(first) else first / above
    for n in range(ORDER):
        out[n] *= scale


@summing_kernel
def _add_panels(
    panels: FloatArray,
    real: FloatArray,
    imaginary: FloatArray,
    spans: IntArray,
    frequencies: FloatArray,
    results: FloatArray,
) -> None:
    bessels = np.empty(ORDER)
    for i in range(frequencies.size):
        for panel in range(spans[i, 0], spans[i, 1]):
            half, phase = panels[panel, HALF_WIDTH], frequencies[i] * panels[panel, MIDDLE]
            _spherical_bessels((frequencies[i] - panels[panel, CARRIER]) * half, bessels)
            cosine, sine = half * math.cos(phase), half * math.sin(phase)
            for function in range(real.shape[1]):
                along = across = 0.0
                for n in range(ORDER):
                    along += real[panel, function, n] * bessels[n]
                    across += imaginary[panel, function, n] * bessels[n]
                results[i, function] += cosine * along + sine * across
