import math

import numpy as np
import pytest
import QuantLib as ql
from scipy.integrate import simpson, solve_ivp

from engines.market.black import black_price
from engines.models.heston_fourier import Strips, cumulant_gradient, otm_values
from engines.models.heston_riccati import HestonTerms, heston_terms
from engines.models.variance import Period, VarianceProcess
from tests.heston_prices import heston_prices
from tests.shared_data import shared_records

KEYS = ("v0", "kappa", "theta", "sigma", "rho")
STEPPED = VarianceProcess(
    0.04,
    (
        Period(0.5, 1.0, 0.05, 0.6, -0.7),
        Period(1.0, 2.0, 0.03, 1.2, 0.3),
        Period(3, 0.2, 0.06, 0.4, -0.9),
    ),
)


def test_reference_table():
    for row in shared_records("reference/heston_european.csv"):
        process, expiry = VarianceProcess.constant(*(row[key] for key in KEYS)), row["expiry"]
        forward = row["spot"] * math.exp((row["rate"] - row["div_yield"]) * expiry)
        sign = 1 if row["option"] == "call" else -1
        value = heston_prices(process, sign, forward, row["strike"], expiry)
        expected = row["value"] if row["source"].startswith("lewis") else row["quantlib"]
        assert value * math.exp(-row["rate"] * expiry) == pytest.approx(expected, abs=1e-12)


def test_lewis_values_with_their_tiny_prices():
    process = VarianceProcess.constant(0.04, 4, 0.25, 1, -0.5)
    value = heston_prices(process, 1, 100 * math.exp(-0.01), 100, 1) * math.exp(-0.01)
    assert value == pytest.approx(16.070154917028834, abs=1e-12)
    process = VarianceProcess.constant(0.01, 4, 0.25, 1, -0.5)
    value = heston_prices(process, 1, 100 * math.exp(-1e-4), 110, 0.01) * math.exp(-1e-4)
    assert value == pytest.approx(1.2993276005262491e-13, rel=1e-8, abs=0)


def test_random_parameters_match_quantlib_from_a_day_to_30_years():
    rng, today = np.random.default_rng(3), ql.Date(4, 1, 2027)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    for days in np.geomspace(1, 30 * 365, 40).astype(int).tolist():
        parameters = rng.uniform([0.01, 0.1, 0.01, 0.1, -0.95], [0.3, 6, 0.3, 1.5, 0.6]).tolist()
        process = ql.HestonProcess(curve, curve, ql.QuoteHandle(ql.SimpleQuote(100)), *parameters)
        engine = ql.AnalyticHestonEngine(ql.HestonModel(process), 1e-12, 100_000)
        strikes = 100 * np.exp(np.array([-2, 0, 2]) * math.sqrt(parameters[0] * days / 365))
        values = heston_prices(VarianceProcess.constant(*parameters), -1, 100, strikes, days / 365)
        for strike, value in zip(strikes, values, strict=True):
            payoff = ql.PlainVanillaPayoff(ql.Option.Put, strike)
            option = ql.VanillaOption(payoff, ql.EuropeanExercise(today + days))
            option.setPricingEngine(engine)
            assert value == pytest.approx(option.NPV(), abs=1e-8)


def test_extreme_parameters_give_convex_prices_within_their_bounds():
    rng = np.random.default_rng(4)
    for _ in range(300):
        v0, kappa, theta, sigma = 10 ** rng.uniform([-4, -2, -3, -3], [0, 1.5, 0, 0.7])
        rho = rng.choice([-1, 1, *rng.uniform(-1, 1, 8)])
        process = VarianceProcess.constant(v0, kappa * (rng.random() > 0.1), theta, sigma, rho)
        expiry = 10 ** rng.uniform(-2.6, 1.5)
        strikes = np.exp(np.linspace(-6, 6, 13) * min(math.sqrt(v0 * expiry), 1))
        calls = heston_prices(process, 1, 1.0, strikes, expiry)
        assert (calls >= np.maximum(1 - strikes, 0)).all() and (calls <= 1).all()
        assert np.diff(np.diff(calls) / np.diff(strikes)).min() > -1e-9


@pytest.mark.parametrize("kappa", [0.0, 1e-9, 2.0])
@pytest.mark.parametrize("sigma", [0.0, 1e-14])
def test_without_vol_of_variance_it_is_black(kappa, sigma):
    share = -math.expm1(-3 * kappa) / kappa if kappa else 3.0
    std_dev, strikes = math.sqrt(0.09 * 3 - 0.05 * share), np.array([1.0, 70, 100, 150, 5000])
    values = heston_prices(
        VarianceProcess.constant(0.04, kappa, 0.09, sigma, -0.7), 1, 100, strikes, 3
    )
    np.testing.assert_allclose(values, black_price(1, 100, strikes, std_dev), rtol=1e-8)


def test_mixing_scales_sigma_and_rho():
    mixed = VarianceProcess.constant(0.04, 1, 0.05, 0.8, -0.6, mixing=0.5, mixing_rho=True)
    plain = VarianceProcess.constant(0.04, 1, 0.05, 0.4, -0.3)
    assert heston_prices(mixed, 1, 100, 110, 2) == heston_prices(plain, 1, 100, 110, 2)


def integrated_call(process, strike, expiry):
    """Lewis's integral by Simpson's rule, with the Riccati equations solved numerically."""
    u = np.sinh(np.linspace(0, 6.2, 1201))
    xi, state = 0.5 + 1j * u, np.zeros(2 * u.size, complex)
    ends = [0.0, *(time for time in process.jumps if time < expiry), expiry]
    for start, end in reversed(list(zip(ends, ends[1:], strict=False))):  # noqa: RUF007
        _, kappa, theta, sigma, rho, _ = process.at(end)

        def slope(_, y, kappa=kappa, theta=theta, sigma=sigma, rho=rho):
            d = y[: u.size]
            change = 0.5 * (sigma * d) ** 2 - (kappa - rho * sigma * xi) * d + 0.5 * xi * (xi - 1)
            return np.append(change, kappa * theta * d)

        state = solve_ivp(slope, (start, end), state, "DOP853", rtol=1e-10, atol=1e-12).y[:, -1]
    transform = np.exp(process.v0 * state[: u.size] + state[u.size :])
    integrand = (transform * strike ** (1 - xi) / (xi * (xi - 1))).real
    return 1 + simpson(integrand * np.hypot(1, u), dx=6.2 / 1200) / math.pi


def test_term_structure_matches_a_numerical_riccati_solution():
    swinging = VarianceProcess(
        0.09, (Period(4, 0.05, 0.3, 2.0, 0.95), Period(9, 5, 0.1, 0.2, -0.9))
    )
    for process, expiry in (STEPPED, 0.75), (STEPPED, 4.0), (swinging, 9.0):
        expected = integrated_call(process, 1.1, expiry)
        assert heston_prices(process, 1, 1.0, 1.1, expiry) == pytest.approx(expected, abs=1e-8)


def test_gradient_matches_bumps():
    model, strips = (
        heston_terms(STEPPED),
        Strips.of([-0.3, 0.1, 2.5, 0], [2, 0.7, 0.7, 2], [0, 0, 0, 0.7]),
    )

    def figures(bump, factors=None):
        periods = model.periods + np.column_stack([np.zeros(3), bump[1:].reshape(3, 4)])
        result = otm_values(HestonTerms(model.v0 + bump[0], periods), strips, factors)
        return np.exp(result.log_scales)[:, None] * result.values

    exact = figures(np.zeros(13), cumulant_gradient(model, 13))
    bumped = np.hstack([(figures(bump) - figures(-bump)) / 2e-5 for bump in 1e-5 * np.eye(13)])
    np.testing.assert_allclose(exact[:, 1:] / exact[:, :1], bumped / exact[:, :1], 1e-5, 1e-6)
