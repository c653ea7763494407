"""The order of each scheme, the refusals, and the convergence tables."""

import math

import numpy as np
import pytest
import QuantLib as ql

from workbooks.market_data import USDJPY_MARKET, USDJPY_SABR
from xladdin.udfs import CHECK_CONVERGENCE, PRICE_ANALYTIC, PRICE_FD

MARKET = [["spot", 100], ["rate", 0.05], ["yield", 0.02]]
CALL = "type=call; strike=105; expiry=1"
HESTON = "model=heston; v0=0.06; kappa=1; theta=0.06; sigma=0.45; rho=-0.75"


def order(model, options, key, first):
    coarse, middle, fine = (
        PRICE_FD(MARKET, 0.25, CALL, model, f"outputs=price; {options}; {key}={first * k}")
        for k in (1, 2, 4)
    )
    return math.log2((coarse - middle) / (middle - fine))


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [
        ("explicit", 1),
        ("implicit", 1),
        ("crank-nicolson", 2),
        ("rannacher", 2),
        ("tr-bdf2", 2),
        ("lawson-swayne", 2),
    ],
)
def test_order_in_time_with_one_factor(scheme, expected):
    found = order(None, f"scheme={scheme}; space_steps=24", "time_steps", 100)
    assert found == pytest.approx(expected, abs=0.1)


@pytest.mark.parametrize(
    ("scheme", "expected"),
    [("douglas", 1), ("craig-sneyd", 2), ("modified craig-sneyd", 2), ("hundsdorfer-verwer", 2)],
)
def test_order_in_time_with_two_factors(scheme, expected):
    found = order(HESTON, f"scheme={scheme}; space_steps=40; variance_steps=12", "time_steps", 100)
    assert found == pytest.approx(expected, abs=0.15)


def test_order_in_space():
    found = order(None, "scheme=tr-bdf2; time_steps=200", "space_steps", 50)
    assert found == pytest.approx(2, abs=0.1)


def test_rannacher_steps_remove_the_oscillation_of_crank_nicolson():
    digital = "product=digital; type=call; strike=100; expiry=1"
    exact = PRICE_FD(100, 0.25, digital, None, "outputs=gamma")
    grid = "outputs=gamma; space_steps=800; time_steps=16; scheme="
    assert abs(PRICE_FD(100, 0.25, digital, None, grid + "rannacher") / exact - 1) < 0.05
    assert abs(PRICE_FD(100, 0.25, digital, None, grid + "crank-nicolson") / exact - 1) > 5


def test_an_unstable_explicit_step_is_refused_with_the_cure():
    row = PRICE_FD(MARKET, 0.25, CALL, None, "scheme=explicit; space_steps=100; time_steps=20")[1]
    assert row[0] == "#VALUE!"
    assert "unstable" in row[-1]
    needed = row[-1].split("about ")[1].split(",")[0]
    options = f"scheme=explicit; space_steps=100; time_steps={needed}; outputs=price"
    exact = PRICE_FD(MARKET, 0.25, CALL, None, "outputs=price")
    assert PRICE_FD(MARKET, 0.25, CALL, None, options) == pytest.approx(exact, abs=0.01)


@pytest.mark.parametrize("scheme", ["explicit", "implicit", "cn", "rannacher", "lawson-swayne"])
def test_every_scheme_prices_an_american_with_no_tuning(scheme):
    put = "type=put; strike=105; expiry=1; exercise=american"
    found = PRICE_FD(MARKET, 0.25, put, None, f"scheme={scheme}; outputs=price")
    assert found == pytest.approx(PRICE_FD(MARKET, 0.25, put, None, "outputs=price"), abs=2e-3)


@pytest.mark.parametrize(
    ("model", "scheme"),
    [(None, "implicit euler"), (None, "Crank Nicolson"), (HESTON, "cs"), (HESTON, "hv")],
)
def test_a_named_scheme_is_accurate_on_its_default_grid(model, scheme):
    call = "type=call; strike=100; expiry=1"
    found = PRICE_FD(100, 0.2, call, model, f"scheme={scheme}; outputs=price")
    exact = PRICE_ANALYTIC(100, 0.2, call, model, "outputs=price")
    assert found == pytest.approx(exact, abs=5e-4)


@pytest.mark.parametrize(
    ("model", "options", "word"),
    [
        (None, "scheme=douglas", "one factor"),
        (HESTON, "scheme=tr-bdf2", "two factors"),
        (None, "space_steps=1e9", "limit"),
        (HESTON, "space_steps=20000; time_steps=100000", "limit"),
    ],
)
def test_refusals(model, options, word):
    row = PRICE_FD(MARKET, 0.25, CALL, model, options)[-1]
    assert row[0] == "#VALUE!"
    assert word in row[-1]


# The paper's best errors under local vol on its 80 x 64 grid, tables 21 and 30, in % of the spot.
@pytest.mark.parametrize(("strike", "paper"), [(100, 0.00004), (130, 0.00038)])
def test_convergence_table_beats_the_paper(strike, paper):
    forward = 95 * math.exp(0.01)
    vol = ql.sabrVolatility(strike, forward, 1, 0.1194, 1, 0.7474, -0.1988)
    exact = ql.blackFormula(1, strike, forward, vol, math.exp(-0.02))
    trade = f"type=call; strike={strike}; expiry=1Y"
    grid = CHECK_CONVERGENCE(USDJPY_MARKET, USDJPY_SABR, trade)
    assert grid[0][1:] == [2, 4, 8, 16, 32, 64]
    assert [row[0] for row in grid[1:]] == [5, 10, 20, 40, 80]
    options = "space_steps=80; time_steps=64; outputs=price"
    error = PRICE_FD(USDJPY_MARKET, USDJPY_SABR, trade, None, options) - exact
    assert abs(error) <= paper * 0.95
    assert grid[-1][-1] == pytest.approx(error, abs=2e-5)
    assert np.abs(grid[1][1:]).min() > 20 * abs(error)
