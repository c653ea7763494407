"""From the `market`, `vols` and `model` arguments to a model, calibrated once for each content."""

import math
from collections.abc import Callable
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from engines.calibration.leverage import slv_model
from engines.errors import InputError
from engines.market.market import Market
from engines.models.dynamics import BlackModel, HestonModel, LocalVolModel, Model, SlvModel
from engines.models.variance import VarianceProcess
from engines.numerics.arrays import SAME_TIME
from engines.pde.variance_grid import COORDINATES
from engines.surfaces.surface import Surface
from xladdin.cache import memoised
from xladdin.tables.axes import read_times
from xladdin.tables.cells import is_skipped
from xladdin.tables.market import read_market
from xladdin.tables.model import ModelSpec, read_model
from xladdin.tables.option import ACCURACY, Option
from xladdin.tables.options import NO_OPTIONS, Options
from xladdin.tables.vols import read_market_and_vols
from xladdin.tables.words import squash
from xladdin.udfs.surface_inputs import SURFACE_OPTIONS, build_surface

VARIANCE_COORDINATE = Option(
    "variance_coordinate",
    "choice",
    "What the leverage calibration spaces its variance nodes in: the variance (plain), its square"
    " root (power) or its log. Default: power for the heston driver, else log.",
    COORDINATES,
)
# Everything that `read_pricing_model` reads.
MODEL_OPTIONS = (*SURFACE_OPTIONS, ACCURACY, VARIANCE_COORDINATE)


def read_pricing_model(
    market_cells: Any,
    vols_cells: Any,
    model_cells: Any,
    options: Options = NO_OPTIONS,
    default: str = "local vol",
    stochastic_default: str = "slv",
) -> tuple[Market, Model]:
    """Heston's model needs no vols, but takes its curves from quotes that carry them."""
    if is_skipped(vols_cells, "vols"):
        market, vol_input = read_market(market_cells), None
    else:
        market, vol_input = read_market_and_vols(market_cells, vols_cells, options)
    spec = read_model(model_cells, options, default, market, stochastic_default)
    if vol_input is None or spec.kind == "heston":
        return market, build_model(market, None, spec, options)
    return market, build_model(market, build_surface(market, vol_input, options), spec, options)


def read_periods(text: str, market: Market, expiries: Callable[[], ArrayLike]) -> tuple[float, ...]:
    """The ends of the periods, in order, from the option `periods`."""
    if squash(text) in ("one", "single"):
        return (math.inf,)
    if squash(text) in ("expiries", "maturities"):
        times = np.sort(expiries())
    elif (listed := read_times(text, market, "options: periods")) is None:
        raise InputError("options: periods must list times after today, such as 6M 2Y 5Y.")
    else:
        times = np.sort(listed)
    return tuple(times[np.diff(times, prepend=0.0) > SAME_TIME].tolist())


def build_model(
    market: Market, surface: Surface | None, spec: ModelSpec, options: Options = NO_OPTIONS
) -> Model:
    if spec.kind == "heston" and spec.variance:
        return HestonModel(market, spec.variance)
    if surface is None:
        raise InputError(
            f"vols: the {spec.kind} model needs them. Give a vol or a table of vols, or use"
            " model=heston."
        )
    if spec.variance:
        return build_slv(surface, spec.variance, options)
    return BlackModel(surface) if spec.kind == "black" else LocalVolModel(surface)


def build_slv(
    surface: Surface, process: VarianceProcess, options: Options = NO_OPTIONS
) -> SlvModel:
    accuracy, coordinate = options.get(ACCURACY, "desk"), options.get(VARIANCE_COORDINATE)
    return _slv_model(surface, process, accuracy, coordinate)


_slv_model = memoised(slv_model)
