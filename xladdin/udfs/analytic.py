"""Closed-form prices."""

import functools
from collections import defaultdict
from collections.abc import Sequence
from typing import Any

from engines.errors import InputError, VolsheetError
from engines.models.black_closed_forms import black_closed_forms
from engines.models.closed_forms import ClosedForm
from engines.models.heston_closed_forms import heston_closed_forms
from engines.numerics.arrays import floats
from engines.products.contract import Contract
from engines.surfaces.surface import Surface
from xladdin.tables.cells import as_rows, is_omitted
from xladdin.tables.market import read_market
from xladdin.tables.model import read_model
from xladdin.tables.options import read_options
from xladdin.tables.results import OUTPUTS, output_positions, table_result
from xladdin.tables.trades import read_trades
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs.book import book_rows
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, read_surface

_OPTIONS = (OUTPUTS, *SURFACE_OPTIONS)
_COLUMNS = ("price", "delta", "gamma", "theta", "vega", "status")
_VEGA = _COLUMNS.index("vega")
_VOL_POINT = 0.01

Results = list[ClosedForm | VolsheetError]


@formula(options=_OPTIONS)
def PRICE_ANALYTIC(
    market: Any, vols: Any, trades: Any, model: Any = None, options: Any = None
) -> Any:
    """Closed-form prices and Greeks under Black's model, the default, or Heston's.

    Black: vanillas, digitals, single and double barriers, touches, forward starts, geometric
    Asians, continuous lookbacks and cliquets with local bounds, at the vol of each trade's strike
    and expiry. Heston, which is the default where v0 is given: vanillas, digitals and forward
    starts. A trade that has no exact formula fails alone, and its status names the pricer to use.

    `outputs` may also name `vega`: per vol point (0.01) of Black's vol, or of the root of v0.
    """
    settings = read_options(options, _OPTIONS)
    if is_omitted(as_rows(vols, "vols")):
        the_market = read_market(market)
    else:
        the_market = read_market_and_vols(market, vols, settings)[0]
    spec = read_model(model, settings, "black", the_market, stochastic_default="heston")
    with_vega = _VEGA in output_positions(_COLUMNS, settings.get(OUTPUTS, ()))
    if spec.kind == "black":
        pricer = functools.partial(_black, read_surface(market, vols, settings)[2], with_vega)
    elif spec.kind == "heston" and spec.variance:
        pricer = functools.partial(heston_closed_forms, the_market, spec.variance)
    else:
        raise InputError(
            f"model: {spec.kind} has no closed forms. Use PRICE_FD or PRICE_MC, or set model=black"
            " or model=heston."
        )
    rows = book_rows(
        read_trades(trades, the_market),
        lambda contracts: [_figures(result, with_vega) for result in pricer(contracts)],
    )
    columns = [column for column in _COLUMNS if with_vega or column != "vega"]
    return table_result(columns, rows, settings)


def _figures(result: ClosedForm | VolsheetError, with_vega: bool) -> Sequence[Any] | VolsheetError:
    if isinstance(result, VolsheetError):
        return result
    return (*result[:_VEGA], *[_VOL_POINT * result.vega] * with_vega, result.notes)


def _black(surface: Surface, with_vega: bool, contracts: Sequence[Contract]) -> Results:
    """The surface is read once for each expiry."""
    market, by_expiry = surface.market, defaultdict(list)
    for row, contract in enumerate(contracts):
        by_expiry[contract.expiry].append(row)
    results: dict[int, ClosedForm | VolsheetError] = {}
    points: dict[int, tuple[float, float]] = {}
    for expiry, rows in by_expiry.items():
        forward = float(market.forward(expiry))
        strikes = {row: contracts[row].reference_strike(forward) for row in rows}
        batches = [rows]
        for batch in batches:
            try:
                vols = surface.implied_vol(floats([strikes[row] for row in batch]), expiry).tolist()
                points |= {row: (strikes[row], vol) for row, vol in zip(batch, vols, strict=True)}
            except VolsheetError as error:
                results |= dict.fromkeys(batch, error)
                batches += [[row] for row in batch] if len(batch) > 1 else []  # each fails alone
    vols = [vol for _, vol in points.values()]
    priced = black_closed_forms(market, [contracts[row] for row in points], vols, with_vega)
    for (row, (strike, _)), result in zip(points.items(), priced, strict=True):
        if isinstance(result, ClosedForm):
            result = result._replace(notes=surface.notes(strike, contracts[row].expiry))
        results[row] = result
    return [results[row] for row in range(len(contracts))]
