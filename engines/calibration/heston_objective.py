"""Heston's vol errors and their exact Jacobian, in the coordinates of the search."""

from typing import NamedTuple

import numpy as np

from engines.calibration.targets import Targets
from engines.market.black import log_otm_price, std_dev_from_log_otm_price
from engines.models.heston_fourier import Strips, cumulant_gradient, otm_values
from engines.models.heston_riccati import HestonTerms
from engines.numerics.arrays import BoolArray, FloatArray, floats
from engines.numerics.normal import LOG_ROOT_TWO_PI

KEYS = ("v0", "kappa", "theta", "sigma", "rho")
_LOWEST = floats([1e-6, 1e-3, 1e-6, 1e-4, -0.999])
_HIGHEST = floats([25.0, 100.0, 25.0, 20.0, 0.999])
_TOLERANCE, _ROUGH_TOLERANCE = 1e-11, 1e-7


class Layout(NamedTuple):
    """The parameters are v0, then kappa, theta, sigma and rho of each period.

    A point holds those that are free: rho as it is, and the others as logarithms.
    """

    ends: FloatArray  # of the periods
    fixed: FloatArray  # NaN where free

    @property
    def free(self) -> BoolArray:
        return np.isnan(self.fixed)

    @property
    def is_rho(self) -> BoolArray:
        index = np.arange(self.fixed.size)
        return (index > 0) & (index % 4 == 0)

    @property
    def bounds(self) -> tuple[FloatArray, FloatArray]:
        return self.point(self.repeat(_LOWEST)), self.point(self.repeat(_HIGHEST))

    def repeat(self, constants: FloatArray) -> FloatArray:
        return np.append(constants[0], np.tile(constants[1:], self.ends.size))

    def point(self, parameters: FloatArray) -> FloatArray:
        inside = np.clip(parameters, self.repeat(_LOWEST), self.repeat(_HIGHEST))
        return np.log(inside, where=~self.is_rho, out=inside)[self.free]

    def parameters(self, point: FloatArray) -> FloatArray:
        values = self.fixed.copy()
        values[self.free] = np.where(self.is_rho[self.free], point, np.exp(point))
        return values

    def terms(self, parameters: FloatArray) -> HestonTerms:
        periods = np.column_stack(
            [np.append(self.ends[:-1], np.inf), parameters[1:].reshape(-1, 4)]
        )
        return HestonTerms(float(parameters[0]), floats(periods))


class Objective:
    """If `rough`, a small price is added to the model's and the quotes' alike.

    That spares the separate integrals of tiny prices, which poor first guesses have in plenty.
    """

    def __init__(self, targets: Targets, layout: Layout, rough: bool = False) -> None:
        self.targets, self.layout, self._rough = targets, layout, rough
        logs = targets.log_strikes
        self._strips, self._roots = Strips.of(logs, targets.expiries), np.sqrt(targets.expiries)
        self._free, self._is_rho = layout.free, layout.is_rho
        self._quoted = targets.vols * self._roots
        if rough:
            self._padding = np.log(10 * _ROUGH_TOLERANCE) + np.minimum(logs, 0.0)
            self._quoted = self._std_devs(log_otm_price(logs, self._quoted))

    def _std_devs(self, log_prices: FloatArray) -> FloatArray:
        padded = np.logaddexp(log_prices, self._padding) if self._rough else log_prices
        return std_dev_from_log_otm_price(self.targets.log_strikes, padded)

    def vol_errors(self, point: FloatArray, with_slopes: bool) -> tuple[FloatArray, FloatArray]:
        parameters, logs = self.layout.parameters(point), self.targets.log_strikes
        model = self.layout.terms(parameters)
        factors = cumulant_gradient(model, parameters.size) if with_slopes else None
        tolerance = _ROUGH_TOLERANCE if self._rough else _TOLERANCE
        log_scales, values, _ = otm_values(model, self._strips, factors, tolerance, not self._rough)
        with np.errstate(all="ignore"):
            std_devs = self._std_devs(log_scales + np.log(np.maximum(values[:, 0], 0.0)))
            errors = (std_devs - self._quoted) / self._roots
            if not with_slopes:
                return errors, np.empty(0)
            log_vegas = -0.5 * (0.5 * std_devs - logs / std_devs) ** 2 - LOG_ROOT_TWO_PI
            scales = np.where(std_devs > 0, np.exp(log_scales - log_vegas), 0.0) / self._roots
            slopes = values[:, 1:] * scales[:, None] * np.where(self._is_rho, 1.0, parameters)
        return errors, slopes[:, self._free]

    def cost(self, point: FloatArray) -> float:
        errors = self.targets.weights * self.vol_errors(point, False)[0]
        return float(np.nan_to_num(errors @ errors, nan=np.inf, posinf=np.inf))

    def residuals(self, point: FloatArray) -> tuple[FloatArray, FloatArray]:
        errors, slopes = self.vol_errors(point, True)
        return self.targets.weights * errors, self.targets.weights[:, None] * slopes
