"""Options, models, markets and the results that they shape."""

import datetime
import math

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError, NoSolution
from engines.models.variance import Period, VarianceProcess
from xladdin.tables.market import read_market
from xladdin.tables.model import model_rows, read_model
from xladdin.tables.option import ACCURACY, SPACE_STEPS, TIME_STEPS
from xladdin.tables.options import NO_OPTIONS, read_options
from xladdin.tables.results import OUTPUTS, grid_result, table_result
from xladdin.udfs import MARKET_TABLE

DECLARED = (ACCURACY, SPACE_STEPS, OUTPUTS)
HESTON = {"v0": 0.04, "kappa": 1.5, "theta": 0.05, "sigma": 0.5, "rho": -0.7}
PROCESS = VarianceProcess.constant(**HESTON)


@pytest.mark.parametrize(
    "cells",
    [
        "accuracy=fine; space_steps=200; outputs=price,delta",
        " Accuracy = FINE, Space-Steps=200, outputs=price delta;",
        "accuracy=fine\nspace steps=200\noutputs=price, delta\ntime_steps=7",
        [
            ["Options"],
            ["key", "value"],
            ["accuracy", "fine", "a remark"],
            [],
            ["seed", None],
            ["space_steps", 200.0],
            ["outputs", "price", "delta"],
        ],
        [["accuracy", "space_steps", "outputs"], ["fine", "200", "price, delta"]],
        [["accuracy", "fine", None, "space_steps", 200], ["outputs", "price delta"]],
        {"accuracy": "fine", "space_steps": np.int64(200), "outputs": ["price", "delta"]},
        pd.Series({"accuracy": "fine", "space_steps": 200, "outputs": "price,delta"}),
    ],
)
def test_options_in_every_form(cells):
    options = read_options(cells, DECLARED)
    assert [options.get(option) for option in DECLARED] == ["fine", 200, ("price", "delta")]
    assert TIME_STEPS not in options
    assert options.only([ACCURACY]) == read_options("accuracy=fine", DECLARED)


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ("acuracy=fine", "Did you mean accuracy"),
        ([["spcae_steps", 5], ["accuracy", "fine"]], "row 1.*Did you mean space_steps"),
        ("accuracy=best", "draft, desk, fine"),
        ("space_steps=1e9", "the limit is 20,000"),
        ("space_steps=10.5", "whole number"),
        ("accuracy=fine; accuracy=draft", "twice"),
        ("fine", "key=value"),
        ([["seed", 1, "acuracy", "fine"]], "Did you mean accuracy"),
        (5, "has no key"),
        ([["accuracy", "#REF!"]], "#REF!"),
    ],
)
def test_bad_options(cells, message):
    with pytest.raises(InputError, match=message):
        read_options(cells, DECLARED)


def test_the_kind_of_model():
    assert read_model(0, NO_OPTIONS).kind == "local vol"
    assert read_model(None, NO_OPTIONS, default="black").kind == "black"
    assert read_model("Black", NO_OPTIONS).kind == "black"
    assert (read_model(HESTON, NO_OPTIONS).kind, read_model(HESTON, NO_OPTIONS).variance) == (
        "slv",
        PROCESS,
    )
    assert read_model(HESTON, read_options("model=localvol", ())).variance is None
    spec = read_model(
        HESTON, read_options([["model", "heston"], ["rho", "-50%"], ["mixing_rho", 1]], ())
    )
    assert (spec.kind, spec.variance.periods[0].rho, spec.variance.mixing_rho) == (
        "heston",
        -0.5,
        True,
    )


@pytest.mark.parametrize(
    ("cells", "message"),
    [
        ({"v0": 0.04, "kappa": 1}, "Add theta, sigma, rho"),
        ("mixing=0.5", "Add v0"),
        (HESTON | {"kapa": 1}, "Did you mean kappa"),
        (HESTON | {"accuracy": "fine"}, "Move it to `options`"),
        ("sabr", "local vol, black, heston, slv"),
        ([["until", "v0"], ["1Y", 0.04], ["2Y", 0.05]], "takes one value"),
        ([["until", "kappa"], ["1Y", 1], ["12M", 2]], "row 3"),
    ],
)
def test_bad_models(cells, message):
    with pytest.raises(InputError, match=message):
        read_model(cells, NO_OPTIONS)


def test_a_term_structure_takes_constants_from_around_it():
    cells = [
        ["Heston by period"],
        ["v0", 0.04],
        ["kappa", 1.5],
        ["until", "theta", "sigma"],
        ["2Y", 0.06, None],
        ["6M", 0.05, 0.5],
    ]
    variance = read_model(cells, read_options("rho=-0.7", ())).variance
    assert variance.periods == (Period(0.5, 1.5, 0.05, 0.5, -0.7), Period(2, 1.5, 0.06, 0.5, -0.7))


@pytest.mark.parametrize(
    "variance",
    [
        PROCESS,
        VarianceProcess.constant(**HESTON, mixing=0.6, driver="exp ou", mixing_rho=True),
        VarianceProcess(0.04, (Period(1, 1, 0.04, 0.5, -0.5, 0.3), Period(math.inf, 2, 0.1, 1, 0))),
    ],
)
def test_a_model_reads_back(variance):
    assert read_model(model_rows(variance, rmse_bp=12.5), NO_OPTIONS).variance == variance


@pytest.mark.parametrize(
    "cells",
    [
        [["spot", 100], ["rate", 0.05], ["yield", 0.02]],
        [["item", "when", "value"], ["spot", None, 100], ["rate", "", "5%"], ["yield", None, 0.02]],
        [
            ["Data", None],
            [],
            ["Value", "Item"],
            [100, "Spot"],
            ["0,05", "Rate"],
            [0.02, "yield"],
        ],
        [[None, "spot", 100, "close"], [None, "rate", 0.05], [None, "Dividend yield", 0.02]],
        [["spot", "rate", "yield"], [100, 0.05, 0.02]],
        [
            ["spot", 100, None],
            ["discount", "2Y", math.exp(-0.1)],
            ["forward", 2, 100 * math.exp(0.06)],
        ],
        [["spot", None, 100], ["rate", "1Y", 0.05], [None, "3Y", 0.05], ["yield", "1M", 0.02]],
        pd.DataFrame(
            {"item": ["spot", "rate", "yield"], "when": np.nan, "value": [100, 0.05, 0.02]}
        ),
        {"spot": 100, "rate": 0.05, "yield": 0.02},
        [["spot", 0, 100], ["rate", 0, 0.05], ["yield", 0, 0.02], ["dividend"]],
        [["spot", "rate", "date", "yield"], [100, 0.05, 46000, 0.02]],
        [
            ["item", "when (days)", "value"],
            ["spot", None, 100],
            ["discount", 730, math.exp(-0.1)],
            ["yield", 30, 0.02],
        ],
        "spot=100; rate=5%; yield 1Y=2%",
    ],
)
def test_markets_in_every_form(cells):
    market = read_market(cells)
    assert market.discount(2) == pytest.approx(math.exp(-0.1), rel=1e-13)
    assert market.forward(2) == pytest.approx(100 * math.exp(0.06), rel=1e-13)


def test_curves_are_log_linear_in_the_discount_factor():
    market = read_market([["spot", None, 1], ["rate", "3Y", 0.04], ["rate", "1Y", 0.02]])
    assert market.discount(2) == pytest.approx(math.exp(-(0.02 + 0.12) / 2))


def test_forwards_are_met_whatever_the_dividends():
    rows = [["rate", None, 0.03], ["dividend", 0.3, 20], ["proportional dividend", 1.2, "5%"]]
    market = read_market([["spot", None, 100], ["forward", 1, 83], ["forward", 2, 77], *rows])
    assert market.forward([1, 2]) == pytest.approx([83, 77], rel=1e-13)


def test_a_dividend_of_today_of_the_past_or_of_zero_changes_nothing():
    rows = [["dividend", "2026-01-05", 3], ["dividend", "2025-06-01", 3], ["dividend", "1Y", 0]]
    market = read_market([["spot", None, 100], ["date", None, datetime.date(2026, 1, 5)], *rows])
    assert market.dividends.times.size == 0


@pytest.mark.parametrize(
    ("rows", "message"),
    [
        ([["rate", None, 5]], "row 2: rate is 5; that is 500%"),
        ([["yeild", None, 0.02]], "Did you mean yield"),
        ([["rate", "1Y", None]], "row 2: rate"),
        ([["rate", "1Y", 0.02], ["rate", 1, 0.03]], "twice"),
        ([["rate", "1Y", 0.02], ["rate", None, 0.03]], "row 3: `when`"),
        ([["rate", None, 0.02], ["discount", 1, 0.9]], "both rate and discount"),
        ([["forward", "1M", 12.5]], "not points"),
        ([["dividend", None, 0.02]], "did you mean yield"),
        ([["dividend", "6M", 120]], "not below the spot"),
        ([["dividend", 46100, 1]], "needs today's `date`"),
        ([["rate", None, "#DIV/0!"]], "#DIV/0!"),
        ([["spot", None, 101]], "twice"),
        ([["spot", 100, 99]], "two numbers"),
        ([["rate", None, None]], "row 2: rate is empty"),
        ([["rate", 0.05]], "0.05 is its `when`"),
    ],
)
def test_bad_markets(rows, message):
    with pytest.raises(InputError, match=message):
        read_market([["spot", None, 100], *rows])


def test_market_table_reads_back():
    rates = [["tenor", "rate"], ["1Y", "2%"], ["2Y", 0.03], [None, None]]
    table = MARKET_TABLE(100, rates, 0.01, [["2026-07-06", 2, None], ["18M", None, 0.1]], 46027)
    market = read_market(table)
    paid = 2 * math.exp(-0.01 * 182 / 365)
    assert market.date == 46027
    assert market.forward(2) == pytest.approx((100 - paid) * 0.9 * math.exp(0.04))
    assert MARKET_TABLE(100, [["1Y", "2Y"], [0.02, 0.03]]) == MARKET_TABLE(100, rates, 0, 0, 0)
    assert read_market(MARKET_TABLE(1, [["T", "DF"], [1, 0.9]])).discount(1) == pytest.approx(0.9)
    assert MARKET_TABLE(100, [["1Y", 2]])[0][0] == "#VALUE!"


def test_market_table_reads_the_units_in_its_headers():
    assert MARKET_TABLE(1, [["Days", "Discount factors"], [73, 0.99]])[2] == ["discount", 0.2, 0.99]
    assert MARKET_TABLE(1, 0, 0, [[1, None, 0.02]])[2] == ["proportional dividend", 1, 0.02]
    for header in "Forward points", "Discount":
        assert "the header is" in MARKET_TABLE(1, 0, [["Tenor", header], [1, 0.9]])[0][1]


def test_table_results():
    columns, rows = ("price", "delta", "status"), [[1.0, np.float64(0.5)], NoSolution("why")]
    assert table_result(columns, rows) == [[*columns], [1, 0.5, "ok"], ["#NUM!", "#NUM!", "why"]]
    price = read_options("outputs=Price", DECLARED)
    assert table_result(columns, rows, price) == [[1], ["#NUM!"]]
    assert table_result(columns, rows[:1], price) == 1
    assert table_result(columns, rows[1:], price) == [["#NUM!", "why"]]
    assert table_result(columns, [[1.0, math.nan]])[1][:2] == [1, "#NUM!"]
    with pytest.raises(InputError, match="Did you mean delta"):
        table_result(columns, rows, read_options("outputs=detla", DECLARED))


def test_grid_results():
    assert grid_result("vol", [90, 100], [1], [[0.3], [0.2]]) == [["vol", 1], [90, 0.3], [100, 0.2]]
    with pytest.raises(NoSolution, match="100 down and 1 across"):
        grid_result("vol", [90, 100], [1], [[0.3], [math.inf]])
