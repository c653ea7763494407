"""PRICE_MC against QuantLib's Monte Carlo, its honesty, large steps and the particle method."""

import numpy as np
import QuantLib as ql

from tests.benchmarks.harness import Figure, best_time
from tests.black_references import TODAY, black_process, value
from tests.engines.calibration.test_particle import EXTREME, repricing_errors
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin import cache
from xladdin.udfs import LV_LARGE_STEP, PRICE_ANALYTIC, PRICE_FD, PRICE_MC

USDJPY = USDJPY_MARKET, USDJPY_SABR
CALL = "type=call; strike=100; expiry=1Y"
NO_TOUCH = "product=no touch; lower=85; upper=108; expiry=1Y"
SLV = "v0=0.015; kappa=1; theta=0.02; sigma=0.3; rho=-0.3"
NO_FELLER = "model=heston; v0=0.04; kappa=0.5; theta=0.04; sigma=1; rho=-0.9"
QUARTERS = [0.25, 0.5, 0.75, 1.0]


def _speed():
    steps, paths, their_paths = 256, 2**20, 2**13
    payoff, exercise = ql.PlainVanillaPayoff(ql.Option.Call, 100), ql.EuropeanExercise(TODAY + 365)

    def quantlib():
        engine = ql.MCEuropeanEngine(
            black_process(0.02, 0.01, 0.12, spot=95.0),
            "lowdiscrepancy",
            timeSteps=steps,
            brownianBridge=True,
            requiredSamples=their_paths,
        )
        return value(ql.VanillaOption(payoff, exercise), engine)

    options = f"paths={paths}; time_steps={steps}; outputs=price"
    theirs = steps * their_paths / best_time(quantlib, 3)[0]
    seconds, price = best_time(lambda: PRICE_MC(*USDJPY, CALL, None, options), 3, cache.clear)
    ours = steps * paths / seconds
    return Figure(
        "Local-vol path steps a second on USDJPY, against MCEuropeanEngine (Sobol, bridge, flat)",
        "25x, aim 100x",
        f"{ours / theirs:.0f}x ({ours / 1e6:.0f} million against {theirs / 1e6:.1f} million)",
        ours >= 25 * theirs and abs(price - 2.9632) < 1e-3,
    )


def _honesty(name, market, vols, trade, model=None, reference=PRICE_ANALYTIC):
    exact = reference(market, vols, trade, model, "outputs=price")
    runs = [
        best_time(lambda n=n: PRICE_MC(market, vols, trade, model, f"seed={n}")[1], 1)
        for n in range(1, 21)
    ]
    prices, errors = np.transpose([row[:2] for _, row in runs])
    scores = (prices - exact) / errors
    spread, seconds = np.sqrt(np.mean(scores**2)), np.median([time for time, _ in runs])
    measured = (
        f"{spread:.2f} (mean {scores.mean():+.2f}; {np.sum(abs(scores) < 2)} of 20 under 2);"
        f" stderr {errors.mean():.2g} in {seconds:.2f} s"
    )
    target, met = "under 2", spread < 2
    if reference is PRICE_FD:
        target, met = "under 2, with stderr under 0.002", met and errors.max() < 2e-3
    return Figure(f"PRICE_MC, {name}: RMS error in stderr over 20 seeds", target, measured, met)


def _large_steps():
    seconds, _ = best_time(lambda: LV_LARGE_STEP(*USDJPY, QUARTERS), 3, cache.clear)
    what = "LV_LARGE_STEP on USDJPY, four steps: time"
    yield Figure(what, "0.3 s", f"{seconds:.3f} s", seconds < 0.3)
    half_years = (np.arange(1, 61) / 2).tolist()
    for name, steps in ("four steps to 1Y", QUARTERS), ("sixty steps to 30Y", half_years):
        grids = [LV_LARGE_STEP(*USDJPY, steps, f"seed={seed}")[1:] for seed in range(1, 5)]
        moved = 100 * np.ptp(grids, axis=0).max()
        what = f"LV_LARGE_STEP, {name}: largest move between four seeds"
        yield Figure(what, "0.5 vol points", f"{moved:.2f}", moved < 0.5)
    for first_step in "smile", "lognormal":
        options = f"scheme=large step; time_steps=4; first_step={first_step}; outputs=price"
        prices = [PRICE_MC(*USDJPY, CALL, None, f"{options}; seed={seed}") for seed in range(5)]
        error = 100 * np.abs(np.subtract(prices, 2.96329)).max() / 95
        what = f"The 1Y call on four large steps, first_step={first_step}: worst of five seeds"
        yield Figure(what, "0.002% of spot", f"{error:.4f}%", error < 0.002)


def figures():
    yield _speed()
    yield _honesty("USDJPY call", *USDJPY, CALL)
    yield _honesty("SX5E 2Y put", SX5E_SPOT, SX5E_QUOTES, "type=put; strike=2400; expiry=2Y")
    yield _honesty("Heston call, Feller violated", 100, None, CALL, NO_FELLER)
    yield _honesty("double no touch under local vol", *USDJPY, NO_TOUCH, None, PRICE_FD)
    yield _honesty("double no touch under SLV", *USDJPY, NO_TOUCH, SLV, PRICE_FD)
    yield from _large_steps()
    seconds, errors = best_time(lambda: repricing_errors(EXTREME, (0.25, 1.0, 2.0)), 1)
    what = "Particle leverage, extreme case: vanillas at 3M, 1Y and 2Y, ±2 standard deviations"
    measured = f"{errors.mean():.1f} bp on average, {errors.max():.1f} at worst, in {seconds:.1f} s"
    yield Figure(what, "5 bp on average", measured, errors.mean() < 5)
