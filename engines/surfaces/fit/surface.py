"""From quotes to a smooth local vol that reprices them, and back from risk to the quotes."""

from functools import cached_property

from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.numerics.arrays import FloatArray
from engines.surfaces.dupire.smile import MeshSmile
from engines.surfaces.dupire.table_surface import TableSurface
from engines.surfaces.fit.adjoint import FitAdjoint
from engines.surfaces.fit.far_wings import FarWings
from engines.surfaces.fit.periods import bootstrap
from engines.surfaces.fit.selection import select
from engines.surfaces.fit.table import make_table
from engines.surfaces.pure_quotes import pure_quotes


class FittedSurface(TableSurface):
    """The local vol is constant in time between expiries, and its logarithm a cubic spline."""

    def __init__(self, market: Market, quotes: Quotes, tolerance: float | None = None) -> None:
        """`tolerance` is in vol. By default it is each quote's spread or rounding, else 1 bp."""
        fit = bootstrap(select(pure_quotes(market, quotes, tolerance)))
        pillars = fit.selection.pillars
        super().__init__(market, make_table(pillars, fit.periods), pillars)
        self.quotes, self.tolerance, self.fit = quotes, tolerance, fit

    def smile(self, expiry: float) -> MeshSmile:
        smile = super().smile(expiry)
        return self._far_wings.bend(smile, expiry) if self._far_wings else smile

    @cached_property
    def _far_wings(self) -> FarWings | None:
        selection = self.fit.selection
        return FarWings(selection, super().smile) if selection.in_wings.any() else None

    def pull_back(self, table_gradient: FloatArray) -> FloatArray:
        """From d(value)/d(local_variance(h).values) to d(value)/d(quotes.vols).

        A quote's bid and ask move with its vol.
        """
        return self.adjoint(table_gradient).by_vol()

    def adjoint(self, table_gradient: FloatArray) -> FitAdjoint:
        return FitAdjoint(self.fit, self.table, table_gradient)
