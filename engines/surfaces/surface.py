"""What every surface offers to the formulas and the pricers."""

from abc import ABC, abstractmethod

from engines.market.market import Market
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.local_table import LocalTable


class Surface(ABC):
    """Free of arbitrage at every strike and time. Immutable, and safe to share among threads."""

    market: Market
    pillars: FloatArray  # the quoted expiries; empty for a flat vol

    @abstractmethod
    def implied_vol(self, strikes: FloatArray, expiry: float) -> FloatArray:
        """Black vols on the market's forward. Finite even where the price underflows."""

    def implied_vols(self, strikes: FloatArray, expiries: FloatArray) -> FloatArray:
        """`implied_vol` on a grid: (expiries, strikes)."""
        return floats([self.implied_vol(strikes, expiry) for expiry in expiries.tolist()])

    @abstractmethod
    def density(self, strikes: FloatArray, expiry: float) -> FloatArray:
        """The risk-neutral density of the spot at `expiry`."""

    @abstractmethod
    def local_variance(self, horizon: float) -> LocalTable:
        """Dupire's variance of the pure process, from today to at least `horizon`.

        An exact solver on this table returns `implied_vol`. The table does not depend on
        `horizon`, but for a flat vol with cash dividends. A second call costs next to nothing.
        """

    def notes(self, strike: float, expiry: float) -> tuple[str, ...]:
        """What was repaired near this point, for the status of a trade that is struck there."""
        return ()
