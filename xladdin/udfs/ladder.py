"""RISK_LADDER."""

import math
from typing import Any, NamedTuple

import numpy as np

from engines.errors import InputError, NoSolution, VolsheetError
from engines.market.market import Market
from engines.market.quotes import Quotes
from engines.models.dynamics import HestonModel, Model
from engines.numerics.arrays import floats
from engines.numerics.spread import spread
from engines.pde.pricer import price_contracts
from engines.risk.ladder import Scenario, as_booked
from engines.surfaces.fit.surface import FittedSurface
from engines.surfaces.surface import Surface
from xladdin.cache import memoised
from xladdin.tables.axes import read_numbers
from xladdin.tables.cells import is_skipped
from xladdin.tables.market import read_market
from xladdin.tables.model import ModelSpec, read_model
from xladdin.tables.option import Option
from xladdin.tables.options import Options, read_options
from xladdin.tables.spelling import placed
from xladdin.tables.trades import Trade, read_trades
from xladdin.tables.vols import VolInput, read_market_and_vols
from xladdin.udfs.model_inputs import MODEL_OPTIONS, build_model
from xladdin.udfs.pde import FD_OPTIONS, read_fd_settings
from xladdin.udfs.registry import formula
from xladdin.udfs.surface_inputs import build_surface

STICKY = Option(
    "sticky",
    "choice",
    "What each implied vol stays with when the spot moves: its strike, or its moneyness K/F (delta"
    " is another name for that). Default: strike.",
    ("strike", "moneyness", "delta"),
)
MAX_SCENARIOS = 10_000

_OPTIONS = tuple(dict.fromkeys((STICKY, *FD_OPTIONS, *MODEL_OPTIONS)))
_LARGEST_SPOT_SHIFT = 4.0
_SAMPLE_TOLERANCE = 1e-5  # samples of a smooth surface have no noise to smooth
_fit_samples = memoised(FittedSurface)


class _Book(NamedTuple):
    """All that a worker needs to value one scenario."""

    market: Market
    vols: VolInput | None
    spec: ModelSpec
    options: Options
    trades: list[Trade]

    def value(self, scenario: Scenario) -> float | VolsheetError:
        try:
            market, contracts = scenario.market(self.market), [t.contract for t in self.trades]
            settings = read_fd_settings(self.options, greeks=False)
            results = price_contracts(self._model(scenario, market), market, contracts, settings)
        except VolsheetError as error:
            return error
        amounts = []
        for trade, result in zip(self.trades, results, strict=True):
            if isinstance(result, VolsheetError):
                return placed(result, trade.place)
            amounts.append(trade.notional * result.price)
        if not math.isfinite(sum(map(abs, amounts))):
            return NoSolution("the book has no finite value. Check the notionals.")
        return math.fsum(amounts)

    def _model(self, scenario: Scenario, market: Market) -> Model:
        if self.spec.kind == "heston" and self.spec.variance:
            return HestonModel(market, scenario.variance(self.spec.variance))
        return build_model(market, self._surface(scenario, market), self.spec, self.options)

    def _surface(self, scenario: Scenario, market: Market) -> Surface | None:
        if self.vols is None:
            return None
        if isinstance(self.vols, float):
            return build_surface(market, float(scenario.vols(floats(self.vols))[0]), self.options)
        if isinstance(self.vols, Quotes):
            return build_surface(market, scenario.quotes(self.market, self.vols), self.options)
        today = build_surface(self.market, self.vols, self.options)
        expiries = floats([trade.contract.expiry for trade in self.trades])
        return _fit_samples(market, scenario.sampled_quotes(today, expiries), _SAMPLE_TOLERANCE)


@formula(
    options=_OPTIONS,
    arguments={
        "spot_shifts": "Relative moves of the spot, down the result: -10% or -0.1.",
        "vol_shifts": "Absolute moves of every implied vol, across the result: 1% or 0.01 is one"
        " vol point.",
    },
)
def RISK_LADDER(
    market: Any,
    vols: Any,
    trades: Any,
    spot_shifts: Any,
    vol_shifts: Any,
    model: Any = None,
    options: Any = None,
) -> Any:
    """The change in the book's value for each shift of the spot and of the implied vols, with the
    surface and the leverage calibrated anew for each.

    Returns a grid with spot shifts down and vol shifts across. Trades are priced as by `PRICE_FD`.

    A vol shift is added to every implied vol. When the spot moves, each vol stays with its strike,
    or with its K/F under `sticky=moneyness`. Curves, dividends and the trades stay as they are.

    A trade that cannot be priced fails the whole ladder, as does a shift that leaves a vol or the
    spot at 0 or less. A scenario with no solution shows `#NUM!`, and a last row says why.
    """
    chosen = read_options(options, _OPTIONS)
    down = _read_shifts(spot_shifts, "spot_shifts", _LARGEST_SPOT_SHIFT)
    across = _read_shifts(vol_shifts, "vol_shifts", 1.0)
    if len(down) * len(across) > MAX_SCENARIOS:
        raise InputError(
            f"spot_shifts and vol_shifts make {len(down) * len(across):,} scenarios; the limit is"
            f" {MAX_SCENARIOS:,}. Ask for fewer."
        )
    book = _read_book(market, vols, trades, model, chosen)
    sticky_strike = chosen.get(STICKY, "strike") == "strike"
    shifts = list(dict.fromkeys([(0.0, 0.0), *((spot, vol) for spot in down for vol in across)]))
    scenarios = [Scenario(*pair, sticky_strike) for pair in shifts]
    values = spread(book.value, scenarios, "scenarios", large=len(scenarios) > 2)
    return _grid(down, across, dict(zip(shifts, values, strict=True)))


def _read_shifts(cells: Any, argument: str, limit: float) -> list[float]:
    """No shifts at all is the one shift 0, which makes a ladder in the other direction alone."""
    shifts = read_numbers(cells, argument)
    shifts = np.zeros(1) if shifts is None else shifts + 0.0
    for shift in shifts[(shifts <= -1) | (shifts >= limit)]:
        raise InputError(
            f"{argument}: {shift:g} is a shift of {shift:.0%}; it must be above -100% and below"
            f" {limit:.0%}. Type {shift:g}% as {shift / 100:g}."
        )
    return shifts.tolist()


def _read_book(market_cells: Any, vols: Any, trades: Any, model: Any, options: Options) -> _Book:
    if is_skipped(vols, "vols"):
        market, vol_input = read_market(market_cells), None
    else:
        market, vol_input = read_market_and_vols(market_cells, vols, options)
    spec = read_model(model, options, market=market)
    booked = []
    for trade in read_trades(trades, market):
        if isinstance(trade, VolsheetError):
            raise trade
        booked.append(trade._replace(contract=as_booked(trade.contract, market.spot)))
    return _Book(market, vol_input, spec, options, booked)


def _grid(
    down: list[float], across: list[float], values: dict[tuple[float, float], float | VolsheetError]
) -> list[list[Any]]:
    if isinstance(base := values[0.0, 0.0], VolsheetError):
        raise base
    failures = [
        placed(value, f"at spot shift {100 * spot:+g}% and vol shift {100 * vol:+g}%,")
        for (spot, vol), value in values.items()
        if isinstance(value, VolsheetError)
    ]
    for failure in failures:
        if isinstance(failure, InputError):
            raise failure
    changes = {
        pair: value.code if isinstance(value, VolsheetError) else value - base
        for pair, value in values.items()
    }
    rows: list[list[Any]] = [["change in value", *across]]
    rows += [[spot, *(changes[spot, vol] for vol in across)] for spot in down]
    if failures:
        rows.append([failures[0].code, str(failures[0]), *[""] * (len(across) - 1)])
    return rows
