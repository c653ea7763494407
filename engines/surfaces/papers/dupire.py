"""Dupire's formula by numerical differentiation, as two papers take it. For comparison only.

The lattice methods fit lines, parabolas or a natural spline through prices or total variances on
a log-strike mesh, at two close times. The grid methods are Rivera and Chen's (2017), on the quoted
prices themselves. Both papers floor a negative variance; here it is an error unless asked for.
"""

from collections.abc import Callable

import numpy as np

from engines.errors import InputError, NoSolution
from engines.market.black import black_price
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray, floats
from engines.surfaces.papers.dupire_grid import finite_differences, grid_variances, local_regression
from engines.surfaces.surface import Surface

Derivatives = tuple[FloatArray, FloatArray]  # first and second, at the inner nodes, along axis -1
Fit = Callable[[FloatArray, FloatArray], Derivatives]
_MESH_REACH = 3.0  # standard deviations, and at least the strikes asked for


def _linear(x: FloatArray, values: FloatArray) -> Derivatives:
    """The slope of the chord ahead, and the change of slope over that chord."""
    slopes = np.diff(values) / np.diff(x)
    return slopes[..., 1:], np.diff(slopes) / np.diff(x)[1:]


def _quadratic(x: FloatArray, values: FloatArray) -> Derivatives:
    slopes = np.diff(values) / np.diff(x)
    second = 2 * np.diff(slopes) / (x[2:] - x[:-2])
    return slopes[..., 1:] - 0.5 * second * np.diff(x)[1:], second


def _spline(x: FloatArray, values: FloatArray) -> Derivatives:
    from scipy.interpolate import CubicSpline

    spline = CubicSpline(x, values, axis=-1, bc_type="natural")
    return spline(x[1:-1], 1), spline(x[1:-1], 2)


def _from_prices(
    fit: Fit, strikes: FloatArray, forwards: FloatArray, std_devs: FloatArray, step: float
) -> FloatArray:
    """On prices over the forward: puts below it, so that small ones keep their digits."""
    signs, inner = np.array([-1.0, 1.0])[:, None, None], strikes[1:-1]
    prices = black_price(signs, 1.0, strikes / forwards[:, None], std_devs)
    first, second = fit(strikes, prices.mean(axis=1))
    growth = np.diff(prices, axis=1)[:, 0, 1:-1] + np.log(forwards[1] / forwards[0]) * inner * first
    puts, calls = np.where(second > 0, 2 * growth / (step * inner**2 * second), np.nan)
    return np.where(inner < forwards[0], puts, calls)


def _from_variance(
    fit: Fit, strikes: FloatArray, forwards: FloatArray, std_devs: FloatArray, step: float
) -> FloatArray:
    """Gatheral (2006), eq. 1.10."""
    logs, total = np.log(strikes / np.sqrt(forwards.prod())), (std_devs**2).mean(axis=0)
    first, second = fit(logs, total)
    y, w = logs[1:-1], total[1:-1]
    growth = np.diff(std_devs**2, axis=0)[0, 1:-1] + np.log(forwards[1] / forwards[0]) * first
    density = (1 - 0.5 * y * first / w) ** 2 - 0.25 * first**2 * (0.25 + 1 / w) + 0.5 * second
    return np.where(density > 0, growth / (step * density), np.nan)


_LATTICE_METHODS = {
    f"{source} {name}": (formula, fit)
    for source, formula in (("prices", _from_prices), ("variance", _from_variance))
    for name, fit in (("linear", _linear), ("quadratic", _quadratic), ("spline", _spline))
}
_GRID_METHODS = {"finite differences": finite_differences, "local regression": local_regression}
PAPER_METHODS = (*_LATTICE_METHODS, *_GRID_METHODS)


def paper_local_vols(
    method: str,
    surface: Surface,
    quotes: Quotes | None,
    strikes: FloatArray,
    expiries: FloatArray,
    nearest: bool = False,
    space_steps: int = 80,
    time_steps: int = 64,
) -> FloatArray:
    """Local vols, (strikes, expiries). The steps size the lattice of each expiry.

    With `nearest`, a point that has no positive variance takes that of the nearest strike that has.
    """
    market = surface.market
    if market.dividends.times.size:
        raise InputError(f"options: the method {method} allows no discrete dividends.")
    with np.errstate(divide="ignore", invalid="ignore", over="ignore"):
        if method in _LATTICE_METHODS:
            steps = space_steps, time_steps
            columns = [_on_lattice(method, surface, strikes, time, *steps) for time in expiries]
            variances = np.column_stack(columns)
        elif quotes is None:
            raise InputError(f"options: the method {method} needs a grid of quotes as `vols`.")
        else:
            variances = grid_variances(_GRID_METHODS[method], market, quotes, strikes, expiries)
    for expiry, column in zip(expiries, variances.T, strict=True):
        good = np.isfinite(column) & (column > 0)
        for bad in np.flatnonzero(~good):
            if not (nearest and good.any()):
                raise NoSolution(
                    f"the method {method} finds no positive local variance at strike"
                    f" {strikes[bad]:.6g} and expiry {expiry:.4g}. Ask for strikes nearer the"
                    " money, use the default method, or set gaps=nearest."
                )
            column[bad] = column[good][np.argmin(np.abs(strikes[good] - strikes[bad]))]
    return np.sqrt(variances)


def _on_lattice(
    method: str, surface: Surface, strikes: FloatArray, time: float, intervals: int, steps: int
) -> FloatArray:
    """Over the lattice's last step up to `time`."""
    if not time > 0:
        raise InputError(f"expiries: the method {method} needs times after today.")
    times = time * np.array([1 - 1 / max(steps, 2), 1.0])
    forwards = surface.market.forward(times)
    reach = _MESH_REACH * surface.implied_vol(forwards[1:], time)[0] * np.sqrt(time)
    ends = np.log(np.append(strikes, forwards[1] * np.exp([-reach, reach])))
    cells = (np.arange(intervals + 1) - 1) / (intervals - 2)
    mesh = np.exp(ends.min() + np.ptp(ends) * cells)
    std_devs = floats([surface.implied_vol(mesh, t) * np.sqrt(t) for t in times])
    formula, fit = _LATTICE_METHODS[method]
    variances = formula(fit, mesh, forwards, std_devs, times[1] - times[0])
    return np.interp(strikes, mesh[1:-1], np.where(variances > 0, variances, np.nan))
