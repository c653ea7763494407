"""RISK_VEGA's adjoints, against bumping the cells and calling PRICE_FD again."""

import numpy as np
import pytest
import QuantLib as ql

from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT, USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import LV_DUPIRE, PRICE_FD, RISK_VEGA

MARKET = [["spot", None, 100], ["rate", None, 0.04], ["yield", None, 0.01]]
DIVIDENDS = [*MARKET, ["dividend", 0.4, 2], ["proportional dividend", 0.7, 0.01]]
QUOTES = [["expiry", "strike", "vol"]] + [
    [t, k, 0.22 - 0.12 * np.log(k / 100) + 0.2 * np.log(k / 100) ** 2 + 0.01 * t]
    for t in (0.25, 0.5, 1.0)
    for k in (75, 85, 95, 100, 105, 115, 130)
]
FX = [
    ["expiry", "atm", "rr25", "bf25", "rr10", "bf10"],
    ["3M", 0.10, -0.010, 0.003, -0.019, 0.010],
    ["6M", 0.105, -0.012, 0.0035, None, None],
    ["1Y", 0.11, -0.014, 0.004, -0.027, 0.013],
]
SLV = "v0=0.05; kappa=1.5; theta=0.06; sigma=0.5; rho=-0.6; mixing=0.8"
TRADES = {
    "vanilla": "type=put; strike=92; expiry=0.8",
    "american": "type=put; strike=103; expiry=1; exercise=american",
    "bermudan": "type=put; strike=103; expiry=1; exercise=bermudan; dates=4",
    "knock-out": "product=barrier; type=call; strike=95; upper=120; rebate=1; expiry=1",
    "american knock-in": "product=barrier; type=put; strike=100; lower=88; knock=in; expiry=1;"
    " exercise=american",
    "window": "product=barrier; type=call; strike=95; upper=110; knock=in; start=0.2; end=0.6;"
    " expiry=1",
    "dated": "product=barrier; type=put; strike=100; lower=88; dates=6; expiry=0.9",
    "no touch": "product=no touch; lower=88; upper=112; expiry=0.75",
    "forward start": "product=forward start; type=call; strike=1.02; start=0.5; expiry=1",
}


def vegas(market, vols, trades, model=None, options=""):
    rows = RISK_VEGA(market, vols, trades, model, options or None)
    assert rows[0][-1] == "vega", rows
    return np.array([row[-1] for row in rows[1:]])


def assert_matches_a_bump(market, vols, cells, trades, model=None, options=""):
    """Along a parallel shift, the largest bucket, and a random direction."""
    found = vegas(market, vols, trades, model, options)
    assert found.size == len(cells)

    def value(shifts):
        moved = [list(row) for row in vols]
        for (row, column), shift in zip(cells, shifts, strict=True):
            moved[row][column] += shift
        return np.sum(PRICE_FD(market, moved, trades, model, f"outputs=price; {options}"))

    largest = 1.0 * (np.arange(found.size) == np.abs(found).argmax())
    noise = np.sign(found) * np.random.default_rng(0).uniform(-0.3, 1, found.size)
    for direction in np.ones(found.size), largest, noise:
        bumped = (value(1e-5 * direction) - value(-1e-5 * direction)) / 2e-5 * 0.01
        assert found @ direction == pytest.approx(bumped, rel=0.02, abs=1e-3 * np.abs(found).max())


def vol_cells(quotes):
    return [(row, 2) for row in range(1, len(quotes))]


@pytest.mark.parametrize("model", [None, SLV, "model=black"])
@pytest.mark.parametrize("name", TRADES)
def test_each_product(name, model):
    assert_matches_a_bump(MARKET, QUOTES, vol_cells(QUOTES), TRADES[name], model)


@pytest.mark.parametrize("model", [None, SLV])
@pytest.mark.parametrize("name", ["american", "knock-out"])
def test_with_dividends(name, model):
    assert_matches_a_bump(DIVIDENDS, QUOTES, vol_cells(QUOTES), TRADES[name], model)


@pytest.mark.parametrize(
    "trade",
    [
        "product=asian; type=call; strike=100; dates=4; expiry=1",
        "product=lookback; type=put; expiry=0.5",
    ],
)
def test_path_dependent_products(trade):
    assert_matches_a_bump(MARKET, QUOTES, vol_cells(QUOTES), trade)


@pytest.mark.parametrize("model", [None, SLV])
def test_a_book_on_sx5e(model):
    book = [["product", "type", "strike", "expiry", "lower", "exercise", "notional"]]
    book += [["vanilla", "call", k, 2.267, None, None, 2] for k in (2500, 2800, 3100)]
    book += [
        ["barrier", "put", 2700, 1.5, 2200, None, -3],
        ["one touch", None, None, 0.2, 2500, None, 500],
    ]
    book += [["vanilla", "put", 2900, 0.6, None, "american", 1]]
    assert_matches_a_bump(SX5E_SPOT, SX5E_QUOTES, vol_cells(SX5E_QUOTES), book, model)


@pytest.mark.parametrize("model", [None, SLV, "model=black"])
def test_sabr_parameters(model):
    columns = [USDJPY_SABR[0].index(name) for name in ("alpha", "rho", "nu")]
    cells = [(row, column) for row in range(1, len(USDJPY_SABR)) for column in columns]
    trade = "product=barrier; type=put; strike=95; lower=75; expiry=18M"
    assert_matches_a_bump(USDJPY_MARKET, USDJPY_SABR, cells, trade, model)


@pytest.mark.parametrize("model", [None, SLV])
def test_fx_quotes(model):
    cells = [(i, j) for i in range(1, 4) for j in range(1, 6) if FX[i][j] is not None]
    assert_matches_a_bump(MARKET, FX, cells, TRADES["no touch"], model, "pair=EURUSD")
    labels = RISK_VEGA(MARKET, FX, TRADES["no touch"], None, "pair=EURUSD")
    assert [row[1] for row in labels[:7]] == ["parameter", *FX[0][1:], "atm"]


def test_a_local_vol_grid():
    grid = LV_DUPIRE(MARKET, QUOTES, [70, 85, 100, 115, 130], [0.2, 0.6, 1.0])
    cells = [(row, column) for column in (1, 2, 3) for row in range(1, 6)]
    assert_matches_a_bump(MARKET, grid, cells, TRADES["knock-out"])


def test_a_quoted_vanilla_has_blacks_vega_on_its_own_quote():
    expiry, strike, vol = QUOTES[10]
    found = vegas(
        MARKET, QUOTES, f"type=call; strike={strike}; expiry={expiry}", None, "tolerance=0"
    )
    forward, discount = 100 * np.exp(0.03 * expiry), np.exp(-0.04 * expiry)
    payoff = ql.PlainVanillaPayoff(1, strike)
    exact = 0.01 * ql.BlackCalculator(payoff, forward, vol * expiry**0.5, discount).vega(expiry)
    assert found[9] == pytest.approx(exact, rel=0.01)
    assert np.abs(np.delete(found, 9)).max() < 0.01 * exact
    flat = vegas(MARKET, vol, f"type=call; strike={strike}; expiry={expiry}")
    assert flat == pytest.approx([exact], rel=1e-4)


def test_the_bump_method_agrees_bucket_by_bucket():
    adjoint = vegas(MARKET, QUOTES, TRADES["knock-out"])
    bumped = vegas(MARKET, QUOTES, TRADES["knock-out"], None, "method=bump")
    assert adjoint == pytest.approx(bumped, abs=0.01 * np.abs(bumped).max())


def test_a_failed_trade_fails_the_whole_result():
    book = [["product", "type", "strike", "expiry", "dates"], ["vanilla", "call", 100, 1, None]]
    book.append(["asian", "call", 100, 1, 250])
    ((code, message),) = RISK_VEGA(MARKET, QUOTES, book, SLV)
    assert code == "#VALUE!"
    assert "row 3" in message
    assert "slv" in RISK_VEGA(MARKET, QUOTES, book, f"model=heston; {SLV}")[0][1]
