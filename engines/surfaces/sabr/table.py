"""A SABR term structure."""

from dataclasses import dataclass

import numpy as np

from engines.errors import InputError, NoSolution
from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME, BoolArray, FloatArray, floats
from engines.surfaces.sabr.hagan import hagan_smile, sabr_shape


@dataclass(frozen=True, eq=False)
class SabrTable:
    """One entry per pillar, in order of expiry. A single number serves every pillar."""

    expiries: FloatArray
    alpha: FloatArray
    beta: FloatArray
    rho: FloatArray
    nu: FloatArray

    def __post_init__(self) -> None:
        count = np.size(self.expiries)
        for name in "expiries", "alpha", "beta", "rho", "nu":
            column = floats(getattr(self, name))
            if column.shape not in ((1,), (count,)) or not count:
                raise InputError(f"vols: a SABR table needs one {name} for each of its expiries.")
            object.__setattr__(self, name, np.resize(column, count))
        rising = np.diff(self.expiries, prepend=0.0) > SAME_TIME
        self._require("expiry", self.expiries, rising, "after today and after the one before")
        self._require("alpha", self.alpha, self.alpha > 0, "positive")
        self._require("beta", self.beta, (self.beta >= 0) & (self.beta <= 1), "from 0 to 1")
        self._require("rho", self.rho, np.abs(self.rho) < 1, "strictly between -1 and 1")
        self._require("nu", self.nu, self.nu >= 0, "0 or more")

    def shapes(self, market: Market) -> FloatArray:
        """Each pillar in the terms of `engines.surfaces.sabr.hagan`."""
        forwards = market.forward(self.expiries)
        shapes = sabr_shape(forwards, self.expiries, self.alpha, self.beta, self.rho, self.nu)
        for pillar, (shape, expiry) in enumerate(zip(shapes, self.expiries, strict=True)):
            vol = hagan_smile(shape, 0.0)[0, 0] / np.sqrt(expiry)
            if not vol > 0:
                raise NoSolution(
                    f"vols, SABR pillar {pillar + 1} (expiry {expiry:.4g}): Hagan's expansion"
                    f" breaks down, and its at-the-money vol is negative. It needs nu² T near 1"
                    f" or less, and that is {self.nu[pillar] ** 2 * expiry:.3g}. Lower nu."
                )
        return shapes

    def _require(self, name: str, values: FloatArray, holds: BoolArray, rule: str) -> None:
        for pillar in np.flatnonzero(~(holds & np.isfinite(values))):
            raise InputError(
                f"vols, SABR pillar {pillar + 1} (expiry {self.expiries[pillar]:.4g}): {name} is"
                f" {values[pillar]:g}; it must be {rule}."
            )
