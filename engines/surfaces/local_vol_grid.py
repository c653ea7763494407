"""A grid of local vols."""

from dataclasses import dataclass

import numpy as np

from engines.errors import InputError
from engines.numerics.arrays import FloatArray, floats


@dataclass(frozen=True, eq=False)
class LocalVolGrid:
    """Local vols of the spot, `vols[strike, expiry]`, at absolute strikes. NaN marks a gap."""

    expiries: FloatArray
    strikes: FloatArray
    vols: FloatArray

    def __post_init__(self) -> None:
        for name in "expiries", "strikes", "vols":
            object.__setattr__(self, name, floats(getattr(self, name)))
        if self.vols.shape != (self.strikes.size, self.expiries.size) or not self.vols.size:
            raise InputError("vols: a local vol grid needs a value for each strike and expiry.")
        for name, axis in ("expiries", self.expiries), ("strikes", self.strikes):
            if not (np.isfinite(axis).all() and axis[0] >= 0 and (np.diff(axis) > 0).all()):
                raise InputError(f"vols: the {name} of a local vol grid must rise from 0 or more.")
        if self.strikes[0] == 0:
            raise InputError("vols: the strikes of a local vol grid must be positive.")
        for row, column in np.argwhere((self.vols <= 0) | np.isinf(self.vols)):
            raise InputError(
                f"vols: the local vol at strike {self.strikes[row]:g} and expiry"
                f" {self.expiries[column]:.4g} is {self.vols[row, column]:g}; it must be positive."
            )
        for column in np.flatnonzero(np.isnan(self.vols).all(axis=0)):
            raise InputError(
                f"vols: the local vol grid is empty at expiry {self.expiries[column]:.4g}."
                " Fill that column or remove it."
            )
