import datetime
import math

import numpy as np
import pytest

from xladdin.udfs import CHECK_CLOSE

SPILL_FROM_COM = -2146826243


@pytest.mark.parametrize(
    ("actual", "expected", "tolerance", "verdict"),
    [
        (1, 1, 0, "PASS"),
        (1.1, 1.0, 0.1, "PASS"),
        (1.1001, 1.0, 0.1, "FAIL"),
        (1.0, 1.1001, 0.1, "FAIL"),
        (1.0, math.nextafter(1.0, 2.0), 0, "FAIL"),
        (1, 1, -1, "FAIL"),
        (1e308, -1e308, 1e308, "FAIL"),
        (np.float64(2), [[2.0]], np.array([1e-9]), "PASS"),
        ([[0.1, -0.2], [0.0, 0.2]], 0, 0.2, "PASS"),
        ([[0.1, -0.3], [0.0, 0.2]], 0, 0.2, "FAIL"),
        ([[1], [2]], [[1, 2.5]], [[0], [0.5]], "PASS"),
        ([[1], [None]], 1, 9, "FAIL"),
    ],
)
def test_verdicts(actual, expected, tolerance, verdict):
    assert CHECK_CLOSE(actual, expected, tolerance) == verdict


@pytest.mark.parametrize(
    "cell",
    [
        *(None, "", "1", "ok", True, False, np.True_, math.nan, math.inf, [], [[]]),
        *("#NUM!", [["#VALUE!", "why"]], SPILL_FROM_COM, [[1, SPILL_FROM_COM]]),
        datetime.date(2026, 1, 1),
    ],
)
def test_only_numbers_pass(cell):
    for arguments in (cell, 1, 1e300), (1, cell, 1e300), (1, 1, cell), (cell, cell, 1e300):
        assert CHECK_CLOSE(*arguments) == "FAIL"


def test_ranges_of_two_shapes_are_an_error():
    [[code, message]] = CHECK_CLOSE([[1, 2], [3, 4]], [[1, 2]], 0)
    assert code == "#VALUE!" and "2 x 2" in message
