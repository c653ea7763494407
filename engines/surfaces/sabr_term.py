"""SABR shapes at every time, with a continuous first derivative.

Each number of the shape is a local cubic in sqrt(t), so constant parameters stay constant, and
so does the usual nu sqrt(t). After the last pillar alpha holds and the smile flattens as it would
if variance were added at every strike: nu, rho and 1 - beta fall as 1 / sqrt(t).
"""

from typing import NamedTuple

import numpy as np

from engines.numerics.arrays import FloatArray
from engines.surfaces.hagan import LEVEL, RHO, SPREAD, TILT

# Two secants smaller than this are averaged, not limited, which keeps slopes smooth in the data.
_SMALL_SECANT = 0.005
# The knots after the last pillar, in units of its sqrt(t). The first ends the pillars' trend.
_LATER = 1.05 * 1.5 ** np.arange(16)


class ShapeCurve(NamedTuple):
    """Hermite data in sqrt(t), with atanh(rho) for rho. Leading axes hold several curves."""

    roots: FloatArray  # (knots,)
    values: FloatArray  # (..., knots, 4)
    slopes: FloatArray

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
        return shapes, rates


def shape_curve(expiries: FloatArray, shapes: FloatArray) -> ShapeCurve:
    """Through `shapes`, of shape (..., expiries, 4)."""
    roots = np.sqrt(np.append(0.0, expiries))
    values = np.concatenate([shapes[..., :1, :], shapes], axis=-2)
    values[..., RHO] = np.arctanh(values[..., RHO])
    values[..., 0, [LEVEL, SPREAD]] = 0.0
    secants = np.diff(values, axis=-2) / np.diff(roots)[:, None]
    slopes = np.concatenate(
        [_limited(secants[..., :-1, :], secants[..., 1:, :]), secants[..., -1:, :]], axis=-2
    )
    # No curvature in sqrt(t) at 0 makes alpha and nu linear in t up to the first pillar.
    first = 1.5 * secants[..., :1, :] - 0.5 * slopes[..., :1, :]
    first[..., [TILT, RHO]] = 0.0
    later_values, later_slopes = _flattening(roots[-1], values[..., -1:, :], slopes[..., -1:, :])
    return ShapeCurve(
        np.append(roots, roots[-1] * _LATER),
        np.concatenate([values, later_values], axis=-2),
        np.concatenate([first, slopes, later_slopes], axis=-2),
    )


def _limited(before: FloatArray, after: FloatArray) -> FloatArray:
    """Van Albada's mean: near the smaller secant, so that the cubics hardly overshoot."""
    weight_before, weight_after = after**2 + _SMALL_SECANT**2, before**2 + _SMALL_SECANT**2
    return (weight_before * before + weight_after * after) / (weight_before + weight_after)


def _flattening(root: float, last: FloatArray, slope: FloatArray) -> tuple[FloatArray, FloatArray]:
    powers = np.empty(4)
    powers[[LEVEL, TILT, RHO, SPREAD]] = 1, -1, -1, 0
    # Up to the first later knot, the slope turns evenly into that of the power law.
    turn = 0.5 * (_LATER[0] - 1)
    first = (last + turn * root * slope) / (1 - turn * powers / _LATER[0])
    values = first * (_LATER[:, None] / _LATER[0]) ** powers
    return values, values * powers / (root * _LATER[:, None])
