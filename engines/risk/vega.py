"""A book's sensitivity to every bucket of its vols, through the calibration."""

import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from engines.errors import NoSolution, VolsheetError
from engines.market.fx_quotes import FxQuotes
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.models.dynamics import Model
from engines.numerics.arrays import FloatArray, floats
from engines.numerics.threads import map_threads
from engines.pde.pricer import price_contracts
from engines.pde.settings import FdSettings
from engines.risk.buckets import Buckets, buckets_of
from engines.risk.fx_gradient import fx_pull_back
from engines.risk.table_gradient import Book
from engines.surfaces.local_vol_grid import LocalVolGrid
from engines.surfaces.sabr.table import SabrTable

# From any table of vols to its surface. Surfaces differ in what their `pull_back` returns.
SurfaceBuilder = Callable[[Any], Any]

# Well inside the fit's tolerance, on whose scale it bends, and well above the solvers' noise.
_BUMP = 2e-5
_TABLE_BUMP = 1e-8


def bumped_vegas(
    buckets: Buckets,
    build: Callable[[Any], Model],
    market: Market,
    book: Book,
    settings: FdSettings,
) -> FloatArray:
    """By central differences, with two calibrations for each bucket."""

    def book_value(shifts: FloatArray) -> float:
        model, total = build(buckets.moved(shifts)), 0.0
        results = price_contracts(model, market, [contract for _, contract in book], settings)
        for (notional, _), result in zip(book, results, strict=True):
            if isinstance(result, VolsheetError):
                raise result
            total += notional * result.price
        return total

    def vega(bucket: int) -> float:
        shifts = _one_bucket(buckets, bucket, _BUMP)
        return (book_value(shifts) - book_value(-shifts)) / (2.0 * _BUMP)

    return floats(map_threads(vega, range(len(buckets.labels))))


def _one_bucket(buckets: Buckets, bucket: int, size: float) -> FloatArray:
    shifts = np.zeros(len(buckets.labels))
    shifts[bucket] = size
    return shifts


@functools.singledispatch
def pull_back_to_buckets(vols: Any, build: SurfaceBuilder, gradient: FloatArray) -> FloatArray:
    """From a gradient in the surface's local variances to one in `buckets_of(vols)`."""
    raise NotImplementedError(type(vols).__name__)


@pull_back_to_buckets.register
def _(vols: Quotes | SabrTable, build: SurfaceBuilder, gradient: FloatArray) -> FloatArray:
    return np.ravel(build(vols).pull_back(gradient))


@pull_back_to_buckets.register
def _(vols: FxQuotes, build: SurfaceBuilder, gradient: FloatArray) -> FloatArray:
    return fx_pull_back(build(vols), vols, gradient)


@pull_back_to_buckets.register
def _(vols: LocalVolGrid, build: SurfaceBuilder, gradient: FloatArray) -> FloatArray:
    """The table only interpolates the grid, so it is differenced: no calibration, no price."""
    buckets, base = buckets_of(vols), build(vols).local_variance(0.0).values

    def vega(bucket: int) -> float:
        for size in _TABLE_BUMP, -_TABLE_BUMP:  # a bump may add a row to the table
            moved = build(buckets.moved(_one_bucket(buckets, bucket, size))).local_variance(0.0)
            if moved.values.shape == base.shape:
                return float(np.vdot(gradient, moved.values - base)) / size
        raise NoSolution("vols: the local vol grid has no smooth sensitivity. Use method=bump.")

    return floats([vega(bucket) for bucket in range(len(buckets.labels))])
