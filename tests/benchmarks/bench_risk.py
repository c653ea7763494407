"""The cost and the accuracy of RISK_VEGA."""

import resource

import numpy as np

from tests.benchmarks.bench_pde import mixed_book
from tests.benchmarks.harness import Figure, best_time
from workbooks.market_data import (
    EURUSD_MARKET,
    EURUSD_QUOTES,
    SX5E_QUOTES,
    SX5E_SPOT,
    USDJPY_MARKET,
    USDJPY_SABR,
)
from xladdin import cache
from xladdin.udfs import PRICE_FD, RISK_VEGA

SLV = "v0=0.05; kappa=1.5; theta=0.06; sigma=0.5; rho=-0.6; mixing=0.8"
SX5E = ([["spot", SX5E_SPOT], ["rate", 0.03], ["yield", 0.01]], SX5E_QUOTES)
USDJPY = (USDJPY_MARKET, USDJPY_SABR)
BARRIER = "product=barrier; type=put; strike=2700; lower=2100; expiry=2Y"
TOUCH = "product=no touch; lower=1; upper=1.22; expiry=2Y"
LONG = "product=barrier; type=call; strike=100; lower=60; expiry=30Y"


def _cost(what, *inputs):
    price, _ = best_time(lambda: PRICE_FD(*inputs), 4, cache.clear)
    risk, rows = best_time(lambda: RISK_VEGA(*inputs), 4, cache.clear)
    what = f"RISK_VEGA, {what}: all {len(rows) - 1} buckets against one calibration and price"
    return Figure(
        what, "8x, aim 4x", f"{risk / price:.1f}x ({risk * 1e3:.0f} ms)", risk < 8 * price
    )


def _agreement(name, model):
    worst, rng = 0.0, np.random.default_rng(1)
    header, *book = mixed_book(10, seed=2)
    for trade in book:
        found = np.ravel(RISK_VEGA(*SX5E, [header, trade], model, "outputs=vega"))
        direction = np.sign(found) * rng.uniform(-0.3, 1, found.size)

        def price(size, trade=trade, direction=direction):
            rows = [
                [t, k, v + size * d]
                for (t, k, v), d in zip(SX5E_QUOTES[1:], direction, strict=True)
            ]
            return PRICE_FD(
                SX5E[0], [SX5E_QUOTES[0], *rows], [header, trade], model, "outputs=price"
            )

        worst = max(worst, abs(found @ direction / ((price(1e-5) - price(-1e-5)) / 2e-3) - 1))
    what = f"Adjoint against bump, {name}: worst of 10 mixed trades on SX5E, random directions"
    return Figure(what, "2%", f"{worst:.2%}", worst < 0.02)


def figures():
    yield _cost("USDJPY 30Y barrier under SLV", *USDJPY, LONG, SLV)
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1024
    yield Figure("Peak memory of that process", "1 GB", f"{peak:.0f} MB", peak < 1024)
    yield _cost("USDJPY 30Y barrier under local vol", *USDJPY, LONG)
    yield _cost("EURUSD no touch under local vol", EURUSD_MARKET, EURUSD_QUOTES, TOUCH)
    for name, model, count in ("local vol", None, 200), ("SLV", SLV, 30):
        yield _cost(f"SX5E barrier under {name}", *SX5E, BARRIER, model)
        yield _cost(f"SX5E, {count} mixed trades under {name}", *SX5E, mixed_book(count), model)
        yield _agreement(name, model)
