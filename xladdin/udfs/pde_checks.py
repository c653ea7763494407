"""What a validator asks of the finite-difference pricer."""

from dataclasses import replace
from typing import Any

import numpy as np

from engines.errors import InputError, VolsheetError
from engines.numerics.threads import map_threads
from engines.pde.pricer import price_contracts
from engines.pde.round_trip import covering_strikes, round_trip_errors
from engines.pde.settings import FdSettings
from xladdin.tables.axes import default_expiries
from xladdin.tables.option import Option
from xladdin.tables.options import read_options
from xladdin.tables.trades import read_trades
from xladdin.udfs.model_inputs import MODEL_OPTIONS, read_pricing_model
from xladdin.udfs.pde import FD_OPTIONS, read_fd_settings
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import read_surface

STD_DEVS = Option(
    "std_devs",
    "number",
    "How far from the forward each expiry is checked, in standard deviations. Default: 2.",
    low=0.25,
    high=4,
)
_TRIP_OPTIONS = (STD_DEVS, *FD_OPTIONS, *MODEL_OPTIONS)
_CONVERGENCE_OPTIONS = (*FD_OPTIONS, *MODEL_OPTIONS)


@formula(options=_TRIP_OPTIONS)
def CHECK_ROUND_TRIP(market: Any, vols: Any, model: Any = None, options: Any = None) -> Any:
    """The vol that PRICE_FD gives back under the model, less the surface's vol, in basis points.

    Returns a grid, with the quoted expiries across and strikes down. A cell is empty where the
    strike is more than `std_devs` standard deviations from that expiry's forward.
    """
    chosen = read_options(options, _TRIP_OPTIONS)
    _, vol_input, surface = read_surface(market, vols, chosen)
    _, dynamics = read_pricing_model(market, vols, model, chosen)
    expiries, reach = default_expiries(vol_input), chosen.get(STD_DEVS, 2.0)
    strikes = covering_strikes(surface, expiries, reach)
    settings = read_fd_settings(chosen, greeks=False)
    errors = 1e4 * round_trip_errors(dynamics, surface, strikes, expiries, reach, settings)
    rows = [
        [strike, *("" if np.isnan(error) else error for error in row)]
        for strike, row in zip(strikes.tolist(), errors.tolist(), strict=True)
    ]
    return [["error bp", *expiries.tolist()], *rows]


@formula(
    options=_CONVERGENCE_OPTIONS,
    arguments={"trade": "One trade: a header and a row, a two-column ticket, or text."},
)
def CHECK_CONVERGENCE(
    market: Any, vols: Any, trade: Any, model: Any = None, options: Any = None
) -> Any:
    """The error of PRICE_FD's price as its grid is refined, against a far finer grid.

    Returns a grid, with time steps across and space steps down. They double up to `time_steps`
    (64) and `space_steps` (80). Name a `scheme` to see its own order, with no extrapolation.
    A grid on which the scheme is unstable shows an error.
    """
    chosen = read_options(options, _CONVERGENCE_OPTIONS)
    today, dynamics = read_pricing_model(market, vols, model, chosen)
    deal, *others = read_trades(trade, today, argument="trade")
    if isinstance(deal, VolsheetError):
        raise deal
    if others:
        raise InputError(f"trade: there are {1 + len(others)} trades. Give one.")
    settings = read_fd_settings(chosen, greeks=False)
    spaces = _halvings(settings.space_steps or 80, 5, least=4)
    steps = _halvings(settings.time_steps or 64, 6, least=1)
    grids = [replace(settings, space_steps=n, time_steps=m) for n in spaces for m in steps]
    exact, *results = map_threads(
        lambda grid: price_contracts(dynamics, today, [deal.contract], grid)[0],
        [FdSettings("reference", greeks=False), *grids],
    )
    if isinstance(exact, VolsheetError):
        raise exact
    if all(isinstance(result, VolsheetError) for result in results):
        raise next(result for result in results if isinstance(result, VolsheetError))
    cells = iter(
        result.code
        if isinstance(result, VolsheetError)
        else deal.notional * (result.price - exact.price)
        for result in results
    )
    return [["price error", *steps], *([n, *(next(cells) for _ in steps)] for n in spaces)]


def _halvings(most: int, count: int, least: int) -> list[int]:
    return [most >> k for k in reversed(range(count)) if most >> k >= least]
