"""SLV_LEVERAGE, the prices that rest on it, and CHECK_STATIONARY."""

import re

import numpy as np
import pytest

from tests.shared_data import shared_cells, shared_records
from tests.slv_cases import (
    CARRY_MARKET,
    EXTREME,
    EXTREME_VOL,
    FX_HESTON,
    REAL_SETS,
    SPILLS,
    TOUCH_HESTON,
    TOUCH_MARKET,
    body,
    hestons_quotes,
    model_cells,
    no_touches,
    prices,
    spilled_leverage_errors,
    worst_round_trip,
)
from tests.surface_cases import black
from workbooks.market_data import (
    EURUSD_MARKET,
    EURUSD_QUOTES,
    SX5E_QUOTES,
    SX5E_SPOT,
    USDJPY_MARKET,
    USDJPY_SABR,
)
from xladdin.udfs import CHECK_STATIONARY, HESTON_CALIBRATE, LV_DUPIRE, PRICE_FD, SLV_LEVERAGE

MODEL = model_cells(EXTREME)
EURUSD = EURUSD_MARKET, EURUSD_QUOTES


def flat_vol_errors(model, expiry, options="", vol=EXTREME_VOL, reach=2.0):
    """In bp, against Black's formula; and the status."""
    std_dev = vol * expiry**0.5
    strikes = 100 * np.exp(std_dev * np.linspace(-reach, reach, 9))
    trades = [["type", "expiry", "strike"], *(["call", expiry, k] for k in strikes.tolist())]
    rows = PRICE_FD(100, vol, trades, model, f"outputs=price, status; {options}")
    exact = black(1, 100, strikes, std_dev)
    one_bp = black(1, 100, strikes, std_dev + 1e-4 * expiry**0.5) - exact
    return np.abs([row[0] for row in rows] - exact) / one_bp, rows[0][1]


@pytest.mark.parametrize("mixing", [1.0, 0.5, 0.2, 0.0])
@pytest.mark.parametrize("expiry", [0.25, 1.0, 2.0])
def test_the_extreme_case_returns_the_flat_vol_at_every_mixing(expiry, mixing):
    errors, status = flat_vol_errors(MODEL, expiry, f"mixing={mixing}")
    assert errors.max() < 1 and status == "ok"


@pytest.mark.parametrize(
    "options",
    [
        "driver=lognormal; sigma=1",
        "driver=lognormal; sigma=0.6; kappa=0",
        "driver=exp ou; sigma=0.8",
        "driver=hyp hyp; sigma=1",
        "variance_coordinate=plain",
        "variance_coordinate=log",
        "mixing=0.6; mixing_rho=true",
        "v0=0.2; kappa=8; theta=0.01",
        "v0=0.029; kappa=0.8; theta=0.028; sigma=1.1; rho=0.3",  # the variance clings to zero
    ],
)
def test_other_variance_processes_return_the_flat_vol(options):
    assert flat_vol_errors(MODEL, 1.0, options, reach=1.5)[0].max() < 2


@pytest.mark.parametrize("periods", [None, "periods=3M 1Y 5Y"])
@pytest.mark.parametrize("name", ["SX5E", "DAX", "EURUSD"])
def test_real_quotes_reprice_with_their_own_heston_fit(name, periods):
    spot, path = REAL_SETS[name]
    quotes = shared_cells(path)
    assert worst_round_trip(spot, quotes, HESTON_CALIBRATE(spot, quotes, None, periods)) < 2


def test_an_exponential_driver_holds_a_steep_wing():
    model = model_cells(EXTREME, sigma=1, driver="exp ou")
    assert worst_round_trip(SX5E_SPOT, SX5E_QUOTES, model) < 2


def test_a_term_structure_of_parameters_and_mixings_reprices():
    model = [
        ["until", "v0", "kappa", "theta", "sigma", "rho", "mixing"],
        ["2M", 0.006, 4.0, 0.01, 0.6, -0.2, 1.0],
        ["9M", None, 0.5, 0.03, 0.3, 0.4, 0.0],
        ["2Y", None, 1.5, 0.008, 0.4, -0.7, 0.7],
    ]
    assert worst_round_trip(*EURUSD, model) < 1


@pytest.mark.parametrize("parameters", [FX_HESTON, EXTREME])
def test_usdjpy_reprices_to_30_years_with_carry(parameters):
    assert worst_round_trip(CARRY_MARKET, USDJPY_SABR, model_cells(parameters)) < 1


@pytest.mark.parametrize("name", SPILLS)
def test_the_spilled_grid_reprices_in_quantlib(name):
    assert spilled_leverage_errors(*SPILLS[name]).max() < 3


def test_without_mixing_the_leverage_is_the_local_vol_over_a_deterministic_vol():
    spots, times = [70, 85, 95, 110, 140], np.array([0.1, 0.7, 3.0])
    model = model_cells(FX_HESTON, mixing=0)
    leverage = body(SLV_LEVERAGE(USDJPY_MARKET, USDJPY_SABR, model, spots, times))
    local = body(LV_DUPIRE(USDJPY_MARKET, USDJPY_SABR, spots, times))
    np.testing.assert_allclose(leverage * np.sqrt(0.02 - 0.01 * np.exp(-times)), local, rtol=2e-3)


def test_today_the_leverage_is_the_vol_over_the_root_of_v0():
    leverage = body(SLV_LEVERAGE(100, 0.3, MODEL, [1, 100, 1e4], [0, 1]))[:, 0]
    np.testing.assert_allclose(leverage, 0.3 / 0.06**0.5, rtol=1e-9)


def test_the_conditional_vol_is_the_local_vol_over_the_leverage():
    axes = [80, 100, 125], [0.5, 2]
    conditional = body(SLV_LEVERAGE(100, 0.3, MODEL, *axes, "show=conditional vol"))
    np.testing.assert_allclose(conditional * body(SLV_LEVERAGE(100, 0.3, MODEL, *axes)), 0.3)


def test_particles_agree_with_the_forward_equation():
    axes = [80, 90, 100, 110], [0.25, 0.5]
    particles = body(SLV_LEVERAGE(100, 0.3, MODEL, *axes, "method=particle; paths=32768"))
    np.testing.assert_allclose(particles, body(SLV_LEVERAGE(100, 0.3, MODEL, *axes)), rtol=0.02)


def test_the_leverage_does_not_depend_on_the_last_time_asked_for():
    model, spots = model_cells(FX_HESTON), [1.0, 1.1, 1.2]
    alone, among = (body(SLV_LEVERAGE(*EURUSD, model, spots, t)) for t in ([0.3], [0.3, 5]))
    np.testing.assert_allclose(alone[:, 0], among[:, 0], rtol=1e-12)


@pytest.mark.parametrize(
    ("rho", "steepest"), [(-0.9, 0.25), (-0.75, 0.02), (0.0, 0.02), (0.9, 0.25)]
)
def test_the_tails_are_smooth_and_bounded(rho, steepest):
    """Left to the negative probabilities at the edge of the density, the leverage reaches 100."""
    spots = 100 * np.exp(np.linspace(-8, 8, 3201))
    grid = SLV_LEVERAGE(100, 0.3, model_cells(EXTREME, rho=rho), spots, [0.1, 0.3, 0.5, 1, 2])
    leverage = body(grid)
    assert grid[0][0] == "leverage" and leverage.min() > 0.2 and leverage.max() < 10
    assert np.abs(np.diff(np.log(leverage), axis=0)).max() < steepest


def test_clipping_is_reported_with_the_true_miss():
    """With no mean reversion the variance is absorbed at zero, where no leverage moves the spot."""
    model = model_cells(EXTREME, kappa=0, sigma=0.8)
    errors, status = flat_vol_errors(model, 1.0, reach=1.5)
    assert "clipped" in status and "clipped" in SLV_LEVERAGE(100, 0.3, model, 100, 1)[0][0]
    assert float(re.search(r"by up to (\S+) bp", status)[1]) == pytest.approx(errors.max(), rel=0.1)


def test_a_miss_is_reported_and_a_finer_grid_mends_it():
    model = model_cells(EXTREME, v0=0.014, kappa=3, theta=0.084, sigma=2, rho=-0.97)
    errors, status = flat_vol_errors(model, 0.5, reach=1.5)
    assert errors.max() > 2 and "misses vanillas of 0.5 years" in status
    errors, status = flat_vol_errors(model, 0.5, "accuracy=fine", reach=1.5)
    assert errors.max() < 2 and status == "ok"


def test_without_mixing_a_double_no_touch_has_its_local_vol_price():
    trades, model = no_touches([(1.0, 1.22), (1.05, 1.15)]), model_cells(FX_HESTON, mixing=0)
    gaps = prices(*EURUSD, trades, model) - prices(*EURUSD, trades, None)
    assert np.abs(gaps).max() < 5e-5


def test_on_hestons_own_surface_a_double_no_touch_has_hestons_price():
    case = TOUCH_MARKET, hestons_quotes(), no_touches([(85, 115), (70, 130)])
    model = model_cells(TOUCH_HESTON)
    heston = prices(*case, model, "model=heston")
    assert np.abs(prices(*case, model) - heston).max() < 1e-3
    assert np.abs(prices(*case, None) - heston).min() > 0.01


def test_quantlibs_table_of_double_no_touches():
    rows = shared_records("reference/slv_double_no_touch.csv")
    trades = no_touches((row["lower"], row["upper"]) for row in rows)
    ours = prices(TOUCH_MARKET, hestons_quotes(), trades, model_cells(TOUCH_HESTON, mixing=0.9))
    np.testing.assert_allclose(ours, [row["bs_price"] + row["value"] for row in rows], atol=0.01)


@pytest.mark.parametrize("mixing_rho", [False, True])
def test_the_mixing_scales_sigma_and_if_asked_rho(mixing_rho):
    mixed = model_cells(EXTREME, mixing=0.5, mixing_rho=mixing_rho)
    scaled = model_cells(EXTREME, sigma=0.5 * 0.2**0.5, rho=-0.375 if mixing_rho else -0.75)
    first, second = (prices(100, 0.3, no_touches([(75, 130)]), model) for model in (mixed, scaled))
    assert first == pytest.approx(second, abs=2e-5)


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ((None,), "v0, kappa, theta, sigma and rho"),
        ((model_cells(EXTREME, driver="sabr"),), "lognormal"),
        ((MODEL, [100, -5]), "spots"),
        ((MODEL, 100, [1, -1]), "times"),
        ((MODEL, 100, 1, "variance_coordinate=cubic"), "plain"),
    ],
)
def test_bad_input_is_named(arguments, words):
    ((code, message),) = SLV_LEVERAGE(100, 0.3, *arguments)
    assert code == "#VALUE!" and words in message


@pytest.mark.parametrize(("sigma", "most_bp"), [(0.2, 0.5), (0.4472, 5), (1.0, 10)])
def test_the_stationary_density_stays_in_every_coordinate(sigma, most_bp):
    grid = CHECK_STATIONARY(model_cells(EXTREME, sigma=sigma))
    assert [row[0] for row in grid[1:]] == ["plain", "power", "log"]
    assert (np.abs(body(grid)) < [1e-12, 0.005 * EXTREME["theta"], most_bp]).all()


@pytest.mark.parametrize("changes", [{"kappa": 0}, {"mixing": 0}, {"driver": "exp ou"}])
def test_a_process_with_no_gamma_law_is_refused(changes):
    assert CHECK_STATIONARY(model_cells(EXTREME, **changes))[0][0] == "#VALUE!"
