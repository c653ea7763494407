"""Vanillas priced under a model, back as implied vols."""

import math

import numpy as np

from engines.errors import NoSolution, VolsheetError
from engines.market.black import implied_std_dev
from engines.models.dynamics import Model
from engines.numerics.arrays import FloatArray, floats
from engines.pde.pricer import price_contracts
from engines.pde.settings import FdSettings
from engines.products.contract import Contract
from engines.products.payoffs import Vanilla
from engines.surfaces.surface import Surface

_STRIKES = 31


def _std_devs(surface: Surface, expiries: FloatArray) -> FloatArray:
    """At the money."""
    forwards = surface.market.forward(expiries)
    vols = [surface.implied_vol(floats(f), t)[0] for f, t in zip(forwards, expiries, strict=True)]
    return floats(vols) * np.sqrt(expiries)


def covering_strikes(surface: Surface, expiries: FloatArray, reach: float) -> FloatArray:
    """Round strikes, close enough near the spot that the shortest expiry has several."""
    spot, std_devs = surface.market.spot, _std_devs(surface, expiries)
    centres = np.log(surface.market.forward(expiries) / spot)
    ends = floats([(centres - reach * std_devs).min(), (centres + reach * std_devs).max()])
    width = reach * std_devs.min()
    low, high = np.arcsinh(ends / width)
    levels = spot * np.exp(width * np.sinh(np.linspace(low, high, _STRIKES)))
    gaps = np.gradient(levels)
    digits = [-math.floor(math.log10(0.5 * gap)) for gap in gaps]
    return np.unique([round(level, count) for level, count in zip(levels, digits, strict=True)])


def round_trip_errors(
    model: Model,
    surface: Surface,
    strikes: FloatArray,
    expiries: FloatArray,
    reach: float,
    settings: FdSettings,
) -> FloatArray:
    """The model's vol less the surface's, by strike and expiry. NaN beyond `reach` deviations."""
    market = surface.market
    forwards = market.forward(expiries)
    is_near = np.abs(np.log(strikes[:, None] / forwards)) <= reach * _std_devs(surface, expiries)
    rows, columns = np.nonzero(is_near & (strikes[:, None] > market.floor(expiries)))
    levels, times, forwards = strikes[rows], expiries[columns], forwards[columns]
    signs = np.where(levels > forwards, 1.0, -1.0)
    terms = zip(times.tolist(), signs.tolist(), levels.tolist(), strict=True)
    contracts = [Contract(time, Vanilla(sign, strike)) for time, sign, strike in terms]
    prices = []
    for result in price_contracts(model, market, contracts, settings):
        if isinstance(result, VolsheetError):
            raise result
        prices.append(result.price)
    vols = implied_std_dev(signs, forwards, levels, prices / market.discount(times)) / np.sqrt(
        times
    )
    for k in np.flatnonzero(np.isnan(vols))[:1]:
        raise NoSolution(
            f"the price {prices[k]:.3g} at strike {levels[k]:g} and expiry {times[k]:g} has no"
            " implied vol. Use a finer grid, or fewer std_devs."
        )
    errors = np.full(is_near.shape, np.nan)
    errors[rows, columns] = vols
    for column, expiry in enumerate(expiries.tolist()):
        checked = ~np.isnan(errors[:, column])
        if checked.any():
            errors[checked, column] -= surface.implied_vol(strikes[checked], expiry)
    return errors
