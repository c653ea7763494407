"""The gradient of a book's value in the surface's local variances, under each model.

A local variance determines every implied vol and every leverage, so all risk to the quotes can
pass through it.
"""

import functools
import math

import numpy as np

from engines.calibration.leverage import Leverage
from engines.calibration.leverage_adjoint import pull_back_leverage
from engines.errors import NoSolution
from engines.market.black import black_vega
from engines.models.dynamics import BlackModel, LocalVolModel, Model, SlvModel
from engines.numerics.arrays import FloatArray
from engines.numerics.threads import map_threads
from engines.pde.settings import FdSettings
from engines.products.contract import Contract
from engines.products.payoffs import Vanilla
from engines.risk.table_gradient import Book, table_gradients

# Past this many standard deviations the grid cannot tell how an implied vol moves.
_FARTHEST_VOL = 5.0
_NEGLIGIBLE_VEGA = 1e-5  # per unit of vol, as a share of the spot


@functools.singledispatch
def local_gradient(model: Model, book: Book, settings: FdSettings) -> FloatArray:
    """In the values of a surface's table that is the same for every horizon."""
    raise NotImplementedError(type(model).__name__)


@local_gradient.register
def _(model: LocalVolModel, book: Book, settings: FdSettings) -> FloatArray:
    gradient = np.zeros_like(model.surface.local_variance(0.0).values)
    for _, _, part in table_gradients(model, model.surface.market, book, settings):
        gradient += part
    return gradient


@local_gradient.register
def _(model: SlvModel, book: Book, settings: FdSettings) -> FloatArray:
    """The leverage to an early expiry is the start of that to a later one."""
    assert isinstance(model.leverage, Leverage)
    horizon = max(contract.expiry for _, contract in book)
    gradient = np.zeros_like(model.leverage(horizon)[0].values)
    for _, _, part in table_gradients(model, model.surface.market, book, settings):
        gradient[: part.shape[0], : part.shape[1]] += part
    return pull_back_leverage(model.leverage, horizon, gradient)


@local_gradient.register
def _(model: BlackModel, book: Book, settings: FdSettings) -> FloatArray:
    """A trade moves with one implied vol, as does the vanilla at that point with the same vega."""
    vanillas = map_threads(lambda trade: _same_vega(model, *trade, settings), book)
    return local_gradient(LocalVolModel(model.surface), [*filter(None, vanillas)], FdSettings())


def _same_vega(
    model: BlackModel, notional: float, contract: Contract, settings: FdSettings
) -> tuple[float, Contract] | None:
    market, expiry = model.surface.market, contract.expiry
    forward = float(market.forward(expiry))
    strike = contract.reference_strike(forward)
    vol = model.vol(strike, expiry)
    by_variance = table_gradients(model, market, [(1.0, contract)], settings)
    vega = 2.0 * vol * sum(float(gradient.sum()) for _, _, gradient in by_variance)
    std_dev = vol * math.sqrt(expiry)
    if abs(math.log(strike / forward)) > _FARTHEST_VOL * std_dev:
        if abs(vega) < _NEGLIGIBLE_VEGA * market.spot:
            return None
        raise NoSolution(
            f"trades: under black, the trade struck at {strike:g} reads its vol over"
            f" {_FARTHEST_VOL:g} standard deviations from the forward. Use method=bump."
        )
    unit = float(market.discount(expiry) * black_vega(forward, strike, std_dev)) * math.sqrt(expiry)
    vanilla = Vanilla(math.copysign(1.0, strike - forward), strike)
    return notional * vega / unit, Contract(expiry, vanilla)
