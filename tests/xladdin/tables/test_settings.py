"""Options, models and the results that they shape."""

import math

import numpy as np
import pandas as pd
import pytest

from engines.errors import InputError, NoSolution
from engines.models.variance import Period, VarianceProcess
from xladdin.tables.model import model_rows, read_model
from xladdin.tables.option import ACCURACY, SPACE_STEPS, TIME_STEPS
from xladdin.tables.options import NO_OPTIONS, read_options
from xladdin.tables.results import OUTPUTS, grid_result, table_result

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
