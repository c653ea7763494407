"""SABR shapes at every time, with a continuous first derivative.

Each number of the shape is a local cubic in sqrt(t), so constant parameters stay constant, and
so does the usual nu sqrt(t). For the level that takes the forward's growth out first: at its mean
rate, which has none of the curves' kinks. After the last pillar the shapes' clock slows to a stop.
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.surfaces.sabr.hagan import LEVEL, RHO, SPREAD, TILT

# Two secants smaller than this are averaged, not limited, which keeps slopes smooth in the data.
_SMALL_SECANT = 0.005
# The clock stops this much after the last pillar, relatively, and takes twice as long to do so.
RUN_ON = 0.01


class ShapeCurve(NamedTuple):
    """Hermite data in sqrt(t), with atanh(rho) for rho. Leading axes hold several curves."""

    roots: FloatArray  # (knots,)
    values: FloatArray  # (..., knots, 4)
    slopes: FloatArray
    carry: float  # the mean growth rate of the forward

    def at(self, times: FloatArray) -> tuple[FloatArray, FloatArray]:
        """The shapes at positive times, and their derivatives in time: (..., times, 4)."""
        roots = np.sqrt(times)
        left = np.minimum(np.searchsorted(self.roots, roots), self.roots.size - 1) - 1
        width = (self.roots[left + 1] - self.roots[left])[:, None]
        u = (roots - self.roots[left])[:, None] / width
        start, slope = self.values[..., left, :], self.slopes[..., left, :]
        secant = (self.values[..., left + 1, :] - start) / width
        cubic = slope + self.slopes[..., left + 1, :] - 2 * secant
        square = secant - slope - cubic
        shapes = start + width * u * (slope + u * (square + u * cubic))
        rates = (slope + u * (2 * square + 3 * u * cubic)) / (2 * roots[:, None])
        shapes[..., RHO] = np.tanh(shapes[..., RHO])
        rates[..., RHO] *= 1 - shapes[..., RHO] ** 2
        fall = 2 * self.carry * shapes[..., TILT]  # of ln F^(beta - 1), a year
        factor = np.exp(-fall * times)
        rates[..., LEVEL] -= shapes[..., LEVEL] * (fall + 2 * self.carry * rates[..., TILT] * times)
        rates[..., LEVEL] *= factor
        shapes[..., LEVEL] *= factor
        return shapes, rates


def shape_curve(expiries: FloatArray, shapes: FloatArray, carry: float) -> ShapeCurve:
    """Through `shapes`, of shape (..., expiries, 4)."""
    roots = np.sqrt(np.append(0.0, expiries))
    values = np.concatenate([shapes[..., :1, :], shapes], axis=-2)
    values[..., RHO] = np.arctanh(values[..., RHO])
    values[..., LEVEL] *= np.exp(2 * carry * values[..., TILT] * roots**2)
    values[..., 0, [LEVEL, SPREAD]] = 0.0
    secants = np.diff(values, axis=-2) / np.diff(roots)[:, None]
    slopes = np.concatenate(
        [_limited(secants[..., :-1, :], secants[..., 1:, :]), secants[..., -1:, :]], axis=-2
    )
    # No curvature in sqrt(t) at 0 makes alpha and nu linear in t up to the first pillar.
    first = 1.5 * secants[..., :1, :] - 0.5 * slopes[..., :1, :]
    first[..., [TILT, RHO]] = 0.0
    later = values[..., -1:, :] + RUN_ON * roots[-1] * slopes[..., -1:, :]
    return ShapeCurve(
        np.append(roots, (1 + RUN_ON) * roots[-1]),
        np.concatenate([values, later], axis=-2),
        np.concatenate([first, slopes, slopes[..., -1:, :]], axis=-2),
        carry,
    )


def shape_clock(times: FloatArray, last_pillar: float) -> tuple[FloatArray, FloatArray]:
    """The times at which to read the shapes, and their derivatives."""
    braking = 2 * RUN_ON * last_pillar
    speeds = np.clip(1 - (times - last_pillar) / braking, 0.0, 1.0)
    return np.minimum(times, last_pillar) + 0.5 * braking * (1 - speeds**2), speeds


def _limited(before: FloatArray, after: FloatArray) -> FloatArray:
    """Van Albada's mean: near the smaller secant, so that the cubics hardly overshoot."""
    weight_before, weight_after = after**2 + _SMALL_SECANT**2, before**2 + _SMALL_SECANT**2
    return (weight_before * before + weight_after * after) / (weight_before + weight_after)
