"""Each driver's prices by the PDE, against its equation as published."""

import numpy as np
import pytest
import QuantLib as ql

from tests.surface_cases import black
from xladdin.udfs import PRICE_FD

V0, KAPPA, THETA, SIGMA, RHO = 0.04, 1.5, 0.07, 0.8, -0.5
STRIKES = np.array([80.0, 100.0, 120.0])
# The start of the state, its drift, its diffusion, and the vol.
EQUATIONS = {
    "lognormal": (V0**0.5, lambda y: KAPPA * (THETA**0.5 - y), lambda y: SIGMA * y, lambda y: y),
    "exp ou": (
        np.log(V0) / 2,
        lambda y: KAPPA * (np.log(THETA) / 2 - y) - SIGMA**2 / 2,
        lambda y: SIGMA,
        np.exp,
    ),
    "hyp hyp": (
        (V0 - THETA) / (2 * (V0 * THETA) ** 0.5),
        lambda y: -KAPPA * y,
        lambda y: SIGMA,
        lambda y: THETA**0.5 * (y + np.hypot(y, 1)),
    ),
}


def puts(expiry, **model):
    trades = [["type", "expiry", "strike"], *(["put", expiry, k] for k in STRIKES.tolist())]
    return np.ravel(PRICE_FD(100, None, trades, list(model.items()), "model=heston; outputs=price"))


@pytest.mark.parametrize("driver", EQUATIONS)
def test_prices_match_blacks_formula_averaged_over_paths_of_the_vol(driver):
    start, drift, diffusion, vol = EQUATIONS[driver]
    rng, paths, steps = np.random.default_rng(1), 20_000, 200
    state, variance, noise = np.full((2, paths), start), 0.0, 0.0
    for _ in range(steps):
        shocks = np.outer([1, -1], rng.normal(0, steps**-0.5, paths))
        variance, noise = variance + vol(state) ** 2 / steps, noise + vol(state) * shocks
        state = state + drift(state) / steps + diffusion(state) * shocks
    forwards = 100 * np.exp(RHO * noise - RHO**2 * variance / 2)
    std_devs = np.sqrt((1 - RHO**2) * variance)
    samples = black(-1, forwards, STRIKES[:, None, None], std_devs).mean(axis=1)
    ours = puts(1.0, v0=V0, kappa=KAPPA, theta=THETA, sigma=SIGMA, rho=RHO, driver=driver)
    assert (np.abs(ours - samples.mean(axis=1)) < 4 * samples.std(axis=1) / paths**0.5).all()


def test_the_lognormal_driver_without_reversion_is_sabr():
    ours = puts(0.25, v0=0.09, kappa=0, theta=0.09, sigma=0.2, rho=-0.4, driver="lognormal")
    vols = np.array([ql.sabrVolatility(k, 100, 0.25, 0.3, 1, 0.2, -0.4) for k in STRIKES])
    np.testing.assert_allclose(ours, black(-1, 100, STRIKES, 0.5 * vols), atol=1e-3)


@pytest.mark.parametrize("driver", ["heston", *EQUATIONS])
def test_v0_and_theta_are_variances(driver):
    still = puts(1.0, v0=0.09, kappa=0, theta=0.04, sigma=0, rho=0, driver=driver)
    np.testing.assert_allclose(still, black(-1, 100, STRIKES, 0.3), atol=5e-4)
    reverted = puts(1.0, v0=0.0401, kappa=50, theta=0.04, sigma=0, rho=0, driver=driver)
    np.testing.assert_allclose(reverted, black(-1, 100, STRIKES, 0.2), atol=5e-4)
