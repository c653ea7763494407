"""SABR parameters from quotes, one expiry at a time."""

import math
from typing import NamedTuple

import numpy as np

from engines.calibration.targets import Targets
from engines.errors import NoSolution
from engines.market.market import Market
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.least_squares import Minimum, least_squares
from engines.surfaces.sabr.hagan import LEVEL, RHO, SPREAD, hagan_smile
from engines.surfaces.sabr.table import SabrTable

# A point is ln(level), rho and spread: see `engines.surfaces.sabr.hagan`.
_COLUMNS = [LEVEL, RHO, SPREAD]
_LARGEST_RHO = 0.999
_LARGEST_SPREAD = 5.0
_STARTS = ((-0.6, 0.4), (0.4, 0.4), (-0.3, 1.5))
# Far above the vol, the expansion's correction has grown large and gives a second, false solution.
_LEVEL_RANGE = (-3.0, 0.5)  # of ln(level), around the standard deviation at the money
_PULL = 1e-6  # in vol, towards the start. It settles what too few quotes leave open.


class SabrFit(NamedTuple):
    table: SabrTable
    rms_errors: FloatArray  # in vol, per expiry


def calibrate_sabr(market: Market, targets: Targets, beta: float = 1.0) -> SabrFit:
    """An expiry with under three strikes stays near the rho and nu sqrt(T) of its neighbours."""
    smiles = [targets.take(rows) for rows in targets.by_expiry()]
    expiries, tilt = floats([smile.expiries[0] for smile in smiles]), 0.5 * (1 - beta)
    full = np.array([np.unique(smile.log_strikes).size >= 3 for smile in smiles])
    points = np.zeros((expiries.size, 3))
    for index in np.flatnonzero(full):
        fits = [_fit(smiles[index], tilt, *start) for start in _STARTS]
        points[index] = min(fits, key=lambda fit: fit.cost).point
    for index in np.flatnonzero(~full):
        rho, spread = 0.0, 0.5 * (smiles[index].vols.size > 1)
        if full.any():
            rho, spread = (
                np.interp(expiries[index], expiries[full], p) for p in points[full].T[1:]
            )
        points[index] = _fit(smiles[index], tilt, rho, spread).point
    errors = [_errors(s, _shape(point, tilt)) for s, point in zip(smiles, points, strict=True)]
    roots = np.sqrt(expiries)
    alpha = np.exp(points[:, 0]) / roots * market.forward(expiries) ** (1 - beta)
    table = SabrTable(expiries, alpha, floats(beta), points[:, 1], points[:, 2] / roots)
    return SabrFit(table, floats([math.sqrt(np.mean(error**2)) for error in errors]))


def _shape(point: FloatArray, tilt: float) -> FloatArray:
    return floats([math.exp(point[0]), tilt, point[1], point[2]])


def _errors(smile: Targets, shape: FloatArray) -> FloatArray:
    return hagan_smile(shape, smile.log_strikes)[0] / math.sqrt(smile.expiries[0]) - smile.vols


def _fit(smile: Targets, tilt: float, rho: float, spread: float) -> Minimum:
    root = math.sqrt(smile.expiries[0])
    start = floats([math.log(smile.at_the_money(np.arange(smile.vols.size)) * root), rho, spread])
    pull = np.diag([0.0, _PULL, _PULL])

    def residuals(point: FloatArray) -> tuple[FloatArray, FloatArray]:
        shape = _shape(point, tilt)
        moves = np.diag([shape[LEVEL], 0.0, 1.0, 1.0])[_COLUMNS]
        jets = np.array([hagan_smile(shape, smile.log_strikes, move) for move in moves])
        vols = np.where(jets[0, 0] > 0, jets[0, 0] / root, np.nan)
        errors = np.append(smile.weights * (vols - smile.vols), pull @ (point - start))
        return errors, np.vstack([(smile.weights * vols * jets[:, 3]).T, pull])

    low = floats([start[0] + _LEVEL_RANGE[0], -_LARGEST_RHO, 0.0])
    high = floats([start[0] + _LEVEL_RANGE[1], _LARGEST_RHO, _LARGEST_SPREAD])
    fit = least_squares(residuals, start, (low, high), 1e-10)
    if fit.cost < math.inf:
        return fit
    if spread == 0:
        raise NoSolution(f"quotes: Hagan's formula has no value at expiry {root**2:.4g}.")
    return _fit(smile, tilt, 0.0, 0.0)
