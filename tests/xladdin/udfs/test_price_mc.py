"""PRICE_MC against QuantLib, published prices and the PDE. Seeds are fixed, so nothing flickers."""

import numpy as np
import pytest

from tests.black_references import KINDS, random_case
from tests.shared_data import shared_cells, shared_records
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import PRICE_ANALYTIC, PRICE_FD, PRICE_MC

MARKET = [["spot", 100], ["rate", 0.05], ["yield", 0.02]]
DIVIDENDS = [
    ["spot", None, 100],
    ["rate", None, 0.05],
    ["dividend", 0.3, 2],
    ["proportional dividend", 0.5, 0.02],
    ["dividend", 1, 3],
    ["dividend", 1.5, 3],
]
SABR = [["expiry", "alpha", "rho", "nu"], [1, 0.22, -0.5, 0.7]]
HESTON = "v0=0.04; kappa=1; theta=0.05; sigma=0.5; rho=-0.6"
NO_FELLER = "model=heston; v0=0.04; kappa=0.5; theta=0.04; sigma=1; rho=-0.9"
CALL = "type=call; strike=105; expiry=1Y"
NO_TOUCH = "product=no touch; lower=80; upper=120; expiry=1Y"
BOOK = [
    CALL,
    NO_TOUCH,
    "product=digital; type=put; strike=92; expiry=1Y",
    "product=one touch; pay=hit; upper=103; expiry=1Y",
    "product=barrier; type=put; strike=100; lower=82; knock=in; rebate=1; expiry=1Y",
    "product=barrier; type=call; strike=100; upper=125; dates=4; rebate=2; expiry=1Y",
    "product=barrier; type=call; strike=100; upper=6M:115 1Y:135; expiry=1Y",
    "product=no touch; lower=87; upper=115; start=0.4; end=0.5; expiry=1Y",
    "product=forward start; type=call; strike=1.02; start=6M; expiry=1Y",
    "product=lookback; type=call; strike=100; extreme_so_far=108; expiry=1Y",
    "product=multidigital; type=call; strike=96; dates=4; expiry=1Y",
]


def table(tickets):
    trades = [dict(pair.split("=") for pair in ticket.split("; ")) for ticket in tickets]
    header = list(dict.fromkeys(key for trade in trades for key in trade))
    return [header, *([trade.get(key) for key in header] for trade in trades)]


def simulate(market, vols, trades, model=None, options=""):
    return np.array(PRICE_MC(market, vols, trades, model, f"outputs=price, stderr; {options}")).T


def scores(market, vols, trades, exact, model=None, options=""):
    """The errors in standard errors."""
    prices, errors = simulate(market, vols, trades, model, options)
    return (prices - np.ravel(exact)) / errors


def assert_honest(z):
    assert np.abs(z).max() < 4, z
    assert np.sqrt(np.mean(np.square(z))) < 1.6, z


def flat_market(row):
    return [["spot", row["spot"]], ["rate", row["rate"]], ["yield", row["div_yield"]]]


@pytest.mark.parametrize("kind", [kind for kind in KINDS if kind != "american"])
def test_random_trades_agree_with_quantlib(kind):
    z = []
    for seed in range(25):
        case = random_case(kind, seed)
        price, stderr, status = PRICE_MC(case.market, case.vol, case.ticket, None, f"seed={seed}")[
            1
        ]
        if status == "ok" and case.price > 1e-4:
            z.append((price - case.price) / stderr)
        else:
            assert price == pytest.approx(case.price, abs=max(1e-4, 4 * stderr))
    assert len(z) > 12
    assert_honest(z)


@pytest.mark.parametrize(
    ("vols", "model"),
    [(0.25, "model=black"), (SABR, None), (None, f"model=heston; {HESTON}"), (SABR, HESTON)],
    ids=["black", "local vol", "heston", "slv"],
)
def test_the_book_agrees_with_the_pde_through_dividends(vols, model):
    exact = PRICE_FD(DIVIDENDS, vols, table(BOOK), model, "outputs=price")
    assert_honest(scores(DIVIDENDS, vols, table(BOOK), exact, model, "paths=32768"))


@pytest.mark.parametrize("kind", ["heston", "slv"])
@pytest.mark.parametrize("driver", ["lognormal", "exp ou", "hyp hyp"])
def test_every_driver_agrees_with_the_pde(driver, kind):
    model = f"model={kind}; driver={driver}; v0=0.04; kappa=1; theta=0.05; sigma=0.8; rho=-0.5"
    exact = PRICE_FD(MARKET, SABR, table(BOOK[:4]), model, "outputs=price")
    assert_honest(scores(MARKET, SABR, table(BOOK[:4]), exact, model, "paths=16384"))


def test_a_term_structure_agrees_with_fourier_prices():
    model = [
        ["until", "v0", "kappa", "theta", "sigma", "rho"],
        [0.3, 0.03, 3, 0.03, 0.9, -0.2],
        [2, 0.03, 0.5, 0.09, 0.3, -0.8],
    ]
    exact = PRICE_ANALYTIC(MARKET, None, CALL, model, "model=heston; outputs=price")
    assert abs(scores(MARKET, None, CALL, exact, model, "model=heston")) < 3


@pytest.mark.parametrize(
    ("market", "vols", "trade", "model", "exact", "options"),
    [
        (MARKET, 0.2, CALL, None, None, ""),
        (MARKET, 0.2, "product=digital; type=call; strike=100; expiry=1Y", None, None, ""),
        (MARKET, 0.2, CALL, None, None, "draws=pseudo random"),
        (MARKET, 0.2, CALL, None, None, "draws=antithetic"),
        (USDJPY_MARKET, USDJPY_SABR, "type=call; strike=100; expiry=1Y", None, 2.96329, ""),
        (
            SX5E_SPOT,
            SX5E_QUOTES,
            "type=put; strike=2400; expiry=4.778",
            None,
            None,
            "accuracy=draft",
        ),
        (MARKET, None, CALL, NO_FELLER, None, "accuracy=draft"),
    ],
    ids=["call", "digital", "pseudo random", "antithetic", "USDJPY", "SX5E", "no Feller"],
)
def test_stderr_is_honest_over_twenty_seeds(market, vols, trade, model, exact, options):
    exact = exact or PRICE_ANALYTIC(market, vols, trade, model, "outputs=price")
    z = [scores(market, vols, trade, exact, model, f"seed={n}; {options}") for n in range(20)]
    assert 0.5 < np.sqrt(np.mean(np.square(z))) < 1.5
    assert abs(np.mean(z)) < 1


@pytest.mark.parametrize("model", [None, "v0=0.015; kappa=1; theta=0.02; sigma=0.3; rho=-0.3"])
def test_a_double_no_touch_is_sharp_and_agrees_with_the_pde(model):
    trade = "product=no touch; lower=85; upper=108; expiry=1Y"
    price, stderr = simulate(USDJPY_MARKET, USDJPY_SABR, trade, model)
    assert stderr < 2e-3
    assert abs(price - PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trade, model)[1][0]) < 3 * stderr


def test_a_spike_of_local_vol_does_not_throw_the_paths():
    strikes = [50, 104, 106, 112, 114, 200]
    grid = [["local vol", 1], *zip(strikes, [0.25, 0.15, 2.5, 2.5, 0.15, 0.15], strict=True)]
    trades = table(
        [CALL, "type=call; strike=120; expiry=1Y", "product=one touch; upper=110; expiry=1Y"]
    )
    exact = PRICE_FD(100, grid, trades, None, "outputs=price; accuracy=fine")
    assert_honest(scores(100, grid, trades, exact))
    assert np.abs(scores(100, grid, trades, exact, None, "scheme=euler; time_steps=200")).max() > 20


@pytest.mark.parametrize(
    ("name", "spot", "expiry"), [("dax_2002", 4468.17, 1.9), ("spx_2018", 2629.8, 0.082)]
)
def test_quotes_that_hold_arbitrage_reprice(name, spot, expiry):
    quotes = shared_cells(f"market/{name}.csv")
    strikes = spot * np.exp(0.3 * expiry**0.5 * np.array([-1.5, -0.5, 0, 0.5, 1.2]))
    calls = [["type", "strike", "expiry"], *(["call", strike, expiry] for strike in strikes)]
    exact = PRICE_ANALYTIC(spot, quotes, calls, None, "outputs=price")
    assert np.abs(scores(spot, quotes, calls, exact)).max() < 3.5


def test_published_lookbacks():
    z = []
    for seed, row in enumerate(shared_records("reference/lookback.csv")):
        fields = "product", "type", "strike", "extreme_so_far", "expiry"
        trade = [
            fields,
            ["lookback", *(row[k] for k in ("option", "strike", "running_extreme", "expiry"))],
        ]
        z.append(scores(flat_market(row), row["vol"], trade, row["quantlib"], None, f"seed={seed}"))
    assert_honest(z)


def test_published_asians():
    z = []
    for seed, row in enumerate(shared_records("reference/asian_arithmetic.csv")):
        if row["averaging"] == "continuous":  # the midpoint rule, whose error is of second order
            dates = (np.arange(100) + 0.5) / 100 * row["expiry"]
        else:
            dates = np.linspace(row["first_fixing"], row["expiry"], int(row["fixings"]))
        trade = (
            f"product=asian; type={row['option']}; strike={row['strike']}; expiry={row['expiry']};"
            f" dates={' '.join(f'{date:.12f}' for date in dates)}"
        )
        z.append(
            scores(flat_market(row), row["vol"], trade, row["pde_value"], None, f"seed={seed}")
        )
    assert_honest(z)


def test_asians_lookbacks_and_cliquets_agree_with_their_closed_forms():
    trades = table(
        [
            "product=asian; average=geometric; type=put; strike=100; dates=12; expiry=1Y",
            "product=asian; average=geometric; type=call; strike=100; dates=6; expiry=6M;"
            " average_so_far=104; fixings_so_far=6",
            "product=lookback; type=put; expiry=1Y",
            "product=lookback; type=call; extreme_so_far=88; expiry=1Y",
            "product=cliquet; dates=4; local_floor=-0.03; local_cap=0.05; expiry=1Y",
        ]
    )
    assert_honest(
        scores(MARKET, 0.3, trades, PRICE_ANALYTIC(MARKET, 0.3, trades, None, "outputs=price"))
    )


def test_a_cliquet_with_global_bounds_agrees_with_a_plain_simulation():
    trade = "product=cliquet; dates=4; local_cap=0.08; global_floor=0; global_cap=0.15; expiry=1Y"
    draws = np.random.default_rng(0).normal(size=(4, 10**6))
    returns = np.minimum(np.expm1((0.03 - 0.045) / 4 + 0.15 * draws), 0.08)
    paid = np.exp(-0.05) * np.clip(returns.sum(axis=0), 0, 0.15)
    assert simulate(MARKET, 0.3, trade)[0] == pytest.approx(paid.mean(), abs=4 * paid.std() / 1e3)


@pytest.mark.parametrize(
    "options", ["scheme=log euler", "scheme=predictor corrector", "variance_scheme=euler"]
)
def test_the_other_schemes_are_right_on_their_default_steps(options):
    exact = PRICE_FD(MARKET, SABR, table(BOOK[:2]), HESTON, "outputs=price")
    z = scores(MARKET, SABR, table(BOOK[:2]), exact, HESTON, f"paths=16384; {options}")
    assert np.abs(z).max() < 3


def test_each_variance_reduction_pays():
    options = "draws=pseudo; controls=false", "draws=pseudo", "antithetic=true", "draws=sobol"
    errors = [simulate(MARKET, 0.2, CALL, None, option)[1, 0] for option in options]
    assert (np.diff(np.log(errors)) < -0.3).all()
