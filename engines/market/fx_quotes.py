"""FX smiles as brokers quote them."""

from dataclasses import dataclass

from engines.numerics.arrays import FloatArray

DELTA_TYPES = ("spot", "forward", "spot_pa", "forward_pa")  # pa: premium-adjusted
ATM_TYPES = ("dns", "forward")  # dns: the strike of the delta-neutral straddle
BF_TYPES = ("market", "smile")  # market: the broker's strangle, with one vol for both legs
DELTAS = (0.25, 0.10)


@dataclass(frozen=True, eq=False)
class FxQuotes:
    """One row per expiry, in order. Vols are decimals."""

    expiries: FloatArray
    atm: FloatArray
    # One column for each of DELTAS. Both are NaN where that delta is not quoted.
    risk_reversals: FloatArray  # the call's vol less the put's
    butterflies: FloatArray
    delta_types: tuple[str, ...]
    atm_types: tuple[str, ...]
    bf_types: tuple[str, ...]
    notes: tuple[str, ...] = ()
