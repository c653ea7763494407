"""Prices by finite differences."""

from typing import Any

from engines.pde.adi import ADI_SCHEMES
from engines.pde.pricer import price_contracts
from engines.pde.schemes import SCHEMES
from engines.pde.settings import FdSettings
from xladdin.tables.option import ACCURACY, SPACE_STEPS, TIME_STEPS, Option
from xladdin.tables.options import Options, read_options
from xladdin.tables.results import OUTPUTS, output_positions, table_result
from xladdin.tables.trades import read_trades
from xladdin.udfs.book import book_rows
from xladdin.udfs.model_inputs import MODEL_OPTIONS, read_pricing_model
from xladdin.udfs.registry import formula

SCHEME = Option(
    "scheme",
    "choice",
    "The time stepping; rannacher is Crank-Nicolson after two damped steps. Default: tr-bdf2, or"
    " modified craig sneyd under heston and slv.",
    (*SCHEMES, *ADI_SCHEMES),
)
VARIANCE_STEPS = Option(
    "variance_steps",
    "integer",
    "Intervals of the variance mesh, instead of `accuracy`.",
    low=4,
    high=1000,
)
EXTRAPOLATE = Option(
    "extrapolate",
    "flag",
    "Richardson extrapolation from a second grid of half the size. Default: true, unless both a"
    " scheme and a number of steps are given.",
)
FD_OPTIONS = (ACCURACY, SPACE_STEPS, TIME_STEPS, VARIANCE_STEPS, SCHEME, EXTRAPOLATE)

_COLUMNS = ("price", "delta", "gamma", "theta", "status")
_OPTIONS = (*FD_OPTIONS, OUTPUTS, *MODEL_OPTIONS)


def read_fd_settings(options: Options, greeks: bool = True) -> FdSettings:
    return FdSettings(
        options.get(ACCURACY, "desk"),
        options.get(SPACE_STEPS),
        options.get(TIME_STEPS),
        options.get(VARIANCE_STEPS),
        options.get(SCHEME),
        options.get(EXTRAPOLATE),
        greeks,
    )


@formula(options=_OPTIONS)
def PRICE_FD(market: Any, vols: Any, trades: Any, model: Any = None, options: Any = None) -> Any:
    """Price, delta, gamma and theta of each trade by finite differences, under black, local vol,
    heston or slv.

    Returns a table of `price, delta, gamma, theta, status`, times the notional. Delta and gamma
    are in the spot, with the local vol or leverage, and any fixing made today, held fixed. Theta
    is per year. A trade that fails has errors in its row, and the others still price.
    """
    chosen = read_options(options, _OPTIONS)
    wanted = output_positions(_COLUMNS, chosen.get(OUTPUTS, _COLUMNS))
    settings = read_fd_settings(chosen, greeks=not {1, 2, 3}.isdisjoint(wanted))
    today, dynamics = read_pricing_model(market, vols, model, chosen)
    rows = book_rows(
        read_trades(trades, today),
        lambda contracts: price_contracts(dynamics, today, contracts, settings),
    )
    return table_result(_COLUMNS, rows, chosen)
