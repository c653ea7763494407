import mpmath
import numpy as np
import pytest

from engines.market.black import (
    black_price,
    black_vega,
    implied_std_dev,
    log_otm_price,
    std_dev_from_log_otm_price,
)


def exact_log_otm_price(k, s):
    with mpmath.workdps(90):
        k, s, sign = mpmath.mpf(k), mpmath.mpf(s), 1 if k >= 0 else -1
        d1 = s / 2 - k / s
        price = mpmath.ncdf(sign * d1) - mpmath.exp(k) * mpmath.ncdf(sign * (d1 - s))
        return float(mpmath.log(sign * price))


@pytest.fixture(scope="module")
def wings():
    rng = np.random.default_rng(1)
    std_devs = 10 ** rng.uniform(-7, 0.7, 1500)
    log_strikes = std_devs * 10 ** rng.uniform(-3, 3, 1500) * rng.choice([-1, 0, 1, 1], 1500)
    exact = [exact_log_otm_price(k, s) for k, s in zip(log_strikes, std_devs, strict=True)]
    return log_strikes, std_devs, np.array(exact)


def test_log_price_matches_mpmath(wings):
    log_strikes, std_devs, exact = wings
    np.testing.assert_allclose(log_otm_price(log_strikes, std_devs), exact, rtol=5e-15, atol=5e-15)


def test_inverse_keeps_full_precision_where_prices_underflow(wings):
    log_strikes, std_devs, exact = wings
    assert exact.min() < -1e5
    implied = std_dev_from_log_otm_price(log_strikes, exact)
    np.testing.assert_allclose(implied, std_devs, rtol=3e-14)


def test_textbook_value_and_parity():
    forward, discount = 42 * np.exp(0.05), np.exp(-0.05)  # Hull's example: 4.76 and 0.81
    call, put = discount * black_price([1, -1], forward, 40, 0.2 * np.sqrt(0.5))
    assert (call, put) == pytest.approx((4.7594, 0.8086), abs=5e-5)


def test_vega_is_the_slope():
    strikes = np.array([60.0, 100.0, 150.0])
    slope = (black_price(1, 100, strikes, 0.3001) - black_price(1, 100, strikes, 0.2999)) / 2e-4
    np.testing.assert_allclose(black_vega(100, strikes, 0.3), slope, rtol=1e-6)


def test_round_trip_broadcasts():
    strikes, std_devs = np.array([[80.0], [100.0], [130.0]]), np.array([0.1, 0.5, 6.0])
    for sign in 1, -1:
        implied = implied_std_dev(sign, 100, strikes, black_price(sign, 100, strikes, std_devs))
        np.testing.assert_allclose(implied, np.tile(std_devs, (3, 1)), rtol=1e-12)


def test_bounds():
    implied = implied_std_dev(1, 100, 90, [9.9, 10 - 1e-14, 10, 100, 101, np.nan])
    np.testing.assert_array_equal(implied, [np.nan, 0, 0, np.nan, np.nan, np.nan])
    assert black_price(1, 100, [90, 110, 0, -5], [0, 0, 0.2, 0.2]).tolist() == [10, 0, 100, 105]
