import numpy as np
import pytest
import QuantLib as ql

from engines.market.black import implied_std_dev
from engines.models.variance import Period, VarianceProcess
from tests.heston_prices import heston_prices
from tests.shared_data import shared_cells
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin import udfs

KEYS = ("v0", "kappa", "theta", "sigma", "rho")
KNOWN = (0.04, 1.3, 0.06, 0.7, -0.65)
FX = [["expiry", "atm", "rr25", "bf25"], ["3M", 0.1, -0.012, 0.003], ["1Y", 0.11, -0.016, 0.004]]


def heston_quotes(process, expiries=(0.1, 0.25, 0.5, 1, 2, 5)):
    rows = [["expiry", "strike", "vol"]]
    for expiry in expiries:
        strikes = 100 * np.exp(np.sqrt(process.v0 * expiry) * np.linspace(-2, 2, 7))
        signs = np.where(strikes < 100, -1, 1)
        prices = heston_prices(process, signs, 100, strikes, expiry)
        vols = implied_std_dev(signs, 100, strikes, prices) / np.sqrt(expiry)
        rows += [[expiry, *pair] for pair in zip(strikes.tolist(), vols.tolist(), strict=True)]
    return rows


QUOTES = heston_quotes(VarianceProcess.constant(*KNOWN))


def parameters(rows):
    return [dict(rows)[key] for key in KEYS]


@pytest.mark.parametrize("seed", range(16))
def test_recovers_known_parameters_feller_or_not(seed):
    rng = np.random.default_rng(seed)
    known = np.append(
        10 ** rng.uniform([-2.3, -0.7, -2, -1], [-0.5, 1, -0.6, 0.3]), rng.uniform(-0.95, 0.6)
    )
    fitted = udfs.HESTON_CALIBRATE(100, heston_quotes(VarianceProcess.constant(*known)))
    np.testing.assert_allclose(parameters(fitted), known, rtol=1e-3)
    assert dict(fitted)["rmse_bp"] < 0.01


def test_sx5e_error_is_that_of_quantlibs_prices():
    fitted, today = udfs.HESTON_CALIBRATE(SX5E_SPOT, SX5E_QUOTES), ql.Date(1, 3, 2010)
    ql.Settings.instance().evaluationDate = today
    curve = ql.YieldTermStructureHandle(ql.FlatForward(today, 0.0, ql.Actual365Fixed()))
    spot = ql.QuoteHandle(ql.SimpleQuote(SX5E_SPOT))
    errors = []
    for expiry, strike, vol in SX5E_QUOTES[1:]:
        # Heston's model scales with time, so each expiry can be priced at exactly one year.
        *rates, rho = parameters(fitted)
        process = ql.HestonProcess(curve, curve, spot, *(expiry * x for x in rates), rho)
        side = ql.Option.Call if strike > SX5E_SPOT else ql.Option.Put
        option = ql.VanillaOption(
            ql.PlainVanillaPayoff(side, strike), ql.EuropeanExercise(today + 365)
        )
        option.setPricingEngine(ql.AnalyticHestonEngine(ql.HestonModel(process)))
        std_dev = ql.blackFormulaImpliedStdDev(side, strike, SX5E_SPOT, option.NPV())
        errors.append(std_dev / expiry**0.5 - vol)
    assert dict(fitted)["rmse_bp"] == pytest.approx(1e4 * np.sqrt(np.mean(np.square(errors))), 1e-3)
    assert dict(fitted)["rmse_bp"] < 62


def test_dax_reaches_sepps_fit():
    """QuantLib's tests have a sum of squared errors of 177.2, in vol points."""
    quotes = shared_cells("market/dax_2002.csv")
    rmse = dict(udfs.HESTON_CALIBRATE(4468.17, quotes))["rmse_bp"] / 100
    assert rmse**2 * (len(quotes) - 1) < 1.03 * 177.2


def test_given_keys_stay_fixed():
    fitted = dict(udfs.HESTON_CALIBRATE(100, QUOTES, "kappa=3; rho=-0.5", "mixing=0.6"))
    assert (fitted["kappa"], fitted["rho"], fitted["mixing"]) == (3, -0.5, 0.6)
    assert fitted["rmse_bp"] > 10
    right = udfs.HESTON_CALIBRATE(100, QUOTES, "kappa=1.3")
    np.testing.assert_allclose(parameters(right), KNOWN, rtol=1e-4)
    assert dict(udfs.HESTON_CALIBRATE(100, QUOTES, right))["rmse_bp"] < 0.01


def test_tikhonov_pulls_towards_the_start():
    start = "v0=0.04; kappa=4; theta=0.06; sigma=1; rho=-0.5"
    kappas = [
        dict(udfs.HESTON_CALIBRATE(100, QUOTES, None, f"tikhonov={pull}", start))["kappa"]
        for pull in (0, 0.002, 0.01, 100)
    ]
    assert kappas == sorted(kappas)
    assert (kappas[0], kappas[-1]) == pytest.approx((1.3, 4), rel=1e-3)


def test_recovers_a_term_structure_and_prices_with_it():
    periods = (
        Period(0.5, 2, 0.05, 0.6, -0.7),
        Period(2, 1, 0.07, 0.4, -0.4),
        Period(5, 0.7, 0.04, 0.5, -0.6),
    )
    process = VarianceProcess(0.04, periods)
    quotes = heston_quotes(process, (0.1, 0.25, 0.5, 1, 1.5, 2, 3, 4, 5))
    fitted = udfs.HESTON_CALIBRATE(100, quotes, None, "periods=6M 2Y 5Y")
    columns = [fitted[0].index(key) for key in Period._fields[:5]]
    np.testing.assert_allclose(np.array(fitted[1:])[:, columns], np.array(periods)[:, :5], 0.01)
    assert fitted == udfs.HESTON_CALIBRATE(100, quotes, [["until"], ["6M"], ["2Y"], ["5Y"]])
    value = udfs.PRICE_ANALYTIC(100, None, "type=put; strike=90; expiry=3", fitted, "outputs=price")
    assert value == pytest.approx(heston_prices(process, -1, 100, 90, 3), abs=1e-4)


def test_bid_ask_weights_discount_wide_quotes():
    rows = [["expiry", "strike", "bid_vol", "ask_vol"]]
    for number, (expiry, strike, vol) in enumerate(QUOTES[1:]):
        mid, half = (vol + 0.02, 0.05) if number % 5 == 0 else (vol, 0.0005)
        rows.append([expiry, strike, mid - half, mid + half])
    weighted = parameters(udfs.HESTON_CALIBRATE(100, rows, None, "weights=bid ask"))
    np.testing.assert_allclose(weighted, KNOWN, rtol=0.01)
    assert not np.allclose(parameters(udfs.HESTON_CALIBRATE(100, rows)), KNOWN, rtol=0.03)
    assert "bid_vol" in udfs.HESTON_CALIBRATE(100, QUOTES, None, "weights=bid ask")[0][1]


def test_a_flat_vol_gives_black():
    fitted = dict(udfs.HESTON_CALIBRATE(100, 0.2))
    assert (fitted["v0"], fitted["theta"]) == pytest.approx((0.04, 0.04))
    assert fitted["sigma"] < 1e-3


def test_other_kinds_of_vols_are_repriced():
    for vols, options in (USDJPY_SABR[:1] + USDJPY_SABR[3:6], None), (FX, "pair=USDJPY"):
        call = "type=call; strike=100; expiry=1Y"
        fitted = udfs.HESTON_CALIBRATE(USDJPY_MARKET, vols, None, options)
        black, heston = (
            udfs.PRICE_ANALYTIC(USDJPY_MARKET, vols, call, model, options)[1][0]
            for model in (None, fitted)
        )
        assert abs(heston - black) < 36 * 0.004  # 40 bp of vol, at its vega of 36


@pytest.mark.parametrize("beta", [0.0, 0.5, 1.0])
def test_sabr_recovers_known_parameters(beta):
    known = [(0.25, 0.2, -0.7, 1.8), (1.0, 0.22, 0.3, 0.9), (10.0, 0.25, -0.4, 0.2)]
    rows = [["expiry", "strike", "vol"]]
    for expiry, vol, rho, nu in known:
        for strike in 100 * np.exp(0.2 * expiry**0.5 * np.linspace(-1.5, 1.5, 6)):
            quote = ql.sabrVolatility(strike, 100, expiry, vol * 100 ** (1 - beta), beta, nu, rho)
            rows.append([expiry, strike, quote])
    header, *fitted = udfs.SABR_CALIBRATE(100, rows, f"beta={beta}")
    assert header == ["expiry", "alpha", "beta", "rho", "nu", "rmse_bp"]
    expected = [[t, vol * 100 ** (1 - beta), beta, rho, nu] for t, vol, rho, nu in known]
    np.testing.assert_allclose(np.array(fitted)[:, :5], expected, rtol=1e-5)


def test_sabr_of_fx_quotes_has_their_smile():
    sabr = udfs.SABR_CALIBRATE(USDJPY_MARKET, FX, "pair=USDJPY")
    for expiry, strike, vol, *_ in udfs.VOL_QUOTES(USDJPY_MARKET, FX, "pair=USDJPY")[1:]:
        assert udfs.VOL_IMPLIED(USDJPY_MARKET, sabr, strike, expiry)[1][1] == pytest.approx(
            vol, abs=1e-4
        )


def test_sabr_with_few_strikes():
    single = udfs.SABR_CALIBRATE(100, [["expiry", "strike", "vol"], [1, 110, 0.15]])[1]
    assert single[1:5] == pytest.approx([0.15, 1, 0, 0], abs=1e-6)
    fitted = udfs.SABR_CALIBRATE(100, [*QUOTES[:1], *QUOTES[22:29], [2, 100, 0.2]])
    assert fitted[2][3] == pytest.approx(fitted[1][3], abs=1e-3) and fitted[2][5] < 0.01


def test_sabr_of_real_quotes_is_valid_input():
    sabr = udfs.SABR_CALIBRATE(SX5E_SPOT, SX5E_QUOTES)
    near = [row for row in SX5E_QUOTES[1:] if abs(row[1] / SX5E_SPOT - 1) < 0.1 and row[0] > 0.1]
    for expiry, strike, vol in near[::5]:
        assert udfs.VOL_IMPLIED(SX5E_SPOT, sabr, strike, expiry)[1][1] == pytest.approx(
            vol, abs=5e-3
        )
