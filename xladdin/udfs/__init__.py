"""Every formula, as a plain Python function of the same name."""

from xladdin.udfs.analytic import PRICE_ANALYTIC
from xladdin.udfs.calibrations import HESTON_CALIBRATE, SABR_CALIBRATE
from xladdin.udfs.checks import CHECK_CLOSE
from xladdin.udfs.ladder import RISK_LADDER
from xladdin.udfs.market import MARKET_TABLE, VOL_QUOTES
from xladdin.udfs.montecarlo import LV_LARGE_STEP, PRICE_MC
from xladdin.udfs.pde import PRICE_FD
from xladdin.udfs.pde_checks import CHECK_CONVERGENCE, CHECK_ROUND_TRIP
from xladdin.udfs.registry import FORMULAS
from xladdin.udfs.slv import CHECK_STATIONARY, SLV_LEVERAGE, SLV_MIXING
from xladdin.udfs.surface_checks import VOL_ARBITRAGE, VOL_FIT
from xladdin.udfs.surfaces import AH_CALIBRATE, LV_DUPIRE, VOL_DENSITY, VOL_IMPLIED
from xladdin.udfs.vega import RISK_VEGA
from xladdin.udfs.vol_from_price import VOL_FROM_PRICE

__all__ = [
    "AH_CALIBRATE",
    "CHECK_CLOSE",
    "CHECK_CONVERGENCE",
    "CHECK_ROUND_TRIP",
    "CHECK_STATIONARY",
    "FORMULAS",
    "HESTON_CALIBRATE",
    "LV_DUPIRE",
    "LV_LARGE_STEP",
    "MARKET_TABLE",
    "PRICE_ANALYTIC",
    "PRICE_FD",
    "PRICE_MC",
    "RISK_LADDER",
    "RISK_VEGA",
    "SABR_CALIBRATE",
    "SLV_LEVERAGE",
    "SLV_MIXING",
    "VOL_ARBITRAGE",
    "VOL_DENSITY",
    "VOL_FIT",
    "VOL_FROM_PRICE",
    "VOL_IMPLIED",
    "VOL_QUOTES",
]
