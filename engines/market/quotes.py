"""Vanilla quotes as Black vols on the market's forward."""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from engines.errors import InputError
from engines.numerics.arrays import FloatArray, floats


@dataclass(frozen=True, eq=False)
class Quotes:
    """One entry per quote, in the order given. An expiry and strike may repeat."""

    expiries: FloatArray
    strikes: FloatArray
    vols: FloatArray
    weights: FloatArray  # multiply the vol errors; 1 by default
    bid_vols: FloatArray  # NaN where there is no spread
    ask_vols: FloatArray
    # Half the last digit of a price quote, undiscounted; 0 for a vol quote. Where a price rounds
    # to its intrinsic value, the vol is NaN and the quote says only that the time value is less.
    roundings: FloatArray
    notes: tuple[str, ...] = ()  # what the reader dropped, merged or converted

    def __post_init__(self) -> None:
        if not self.vols.size:
            raise InputError("quotes: there are none.")
        usable = (self.vols > 0) | (np.isnan(self.vols) & (self.roundings > 0))
        if not (usable & (self.expiries > 0) & (self.strikes > 0) & (self.weights >= 0)).all():
            raise InputError("quotes: expiries, strikes and vols must be positive.")

    @classmethod
    def from_vols(cls, expiries: ArrayLike, strikes: ArrayLike, vols: ArrayLike) -> "Quotes":
        columns = np.broadcast_arrays(floats(expiries), floats(strikes), floats(vols))
        times, levels, quoted = (np.array(column).ravel() for column in columns)
        unknown = np.full(times.size, np.nan)
        return cls(
            times, levels, quoted, np.ones(times.size), unknown, unknown, np.zeros(times.size)
        )
