import threading
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from engines.errors import NoSolution
from engines.market.curves import Curve
from engines.market.market import Market
from xladdin import cache
from xladdin.tables.market import read_market


def counted(function=lambda *args: object()):
    calls = []

    @cache.memoised
    def call(*args):
        calls.append(args)
        return function(*args)

    return call, calls


def test_equal_content_is_computed_once_whatever_objects_it_shares():
    call, calls = counted()
    word = "strike"
    first = call([[word, word], [1.0, None]], Market(100.0, Curve.flat(0.02)))
    second = call([["".join(word), "".join(word)], [1.0, None]], Market(100.0, Curve.flat(0.02)))
    assert first is second
    assert len(calls) == 1


def test_any_difference_is_a_new_key():
    call, calls = counted()
    arguments = [
        *(1.0, True, "1.0", None, [1.0], [[1.0]], np.nextafter(1.0, 2.0).item()),
        *(np.zeros(4), np.zeros((2, 2)), np.zeros(4, dtype=np.int64), np.eye(2)),
        *(np.array([["a", 1.0]], dtype=object), np.array([["a", 2.0]], dtype=object)),
        *(Market(100.0), Market(100.0, Curve.flat(1e-12)), Market(100.0, date=46000.0)),
    ]
    for argument in arguments * 2:
        call(argument)
    assert len(calls) == len(arguments)


def test_cells_that_are_changed_in_place_are_read_again():
    cells = [["spot", 100.0]]
    assert read_market(cells).spot == 100
    cells[0][1] = 101.0
    assert read_market(cells).spot == 101


def test_two_spellings_of_a_market_calibrate_once():
    call, calls = counted()
    for cells in 100, "spot=100", [["Spot", None, "100"]]:
        call(read_market(cells))
    assert len(calls) == 1


def test_a_result_that_cannot_be_pickled_still_serves_as_a_key():
    class Surface:
        def __init__(self, level):
            self.lock, self.level = threading.Lock(), level

    build, _ = counted(Surface)
    use, calls = counted(lambda surface: surface.level)
    assert [use(build(level)) for level in (1, 2, 1, 2)] == [1, 2, 1, 2]
    assert len(calls) == 2


def test_threads_that_ask_together_compute_once():
    together = threading.Barrier(8)
    call, calls = counted(lambda _: np.linalg.inv(np.eye(200)))

    def ask(_):
        together.wait()
        return call(1)

    with ThreadPoolExecutor(8) as pool:
        results = list(pool.map(ask, range(8)))
    assert len(calls) == 1
    assert all(result is results[0] for result in results)


def test_a_failure_is_remembered_but_a_fault_is_not():
    def fail(error):
        raise error("no")

    call, calls = counted(fail)
    for error in NoSolution, NoSolution, KeyError, KeyError:
        with pytest.raises(error, match="no"):
            call(error)
    assert len(calls) == 3


def test_the_least_recently_used_goes_first_and_memory_is_bounded(monkeypatch):
    monkeypatch.setattr(cache, "MAX_BYTES", 3 * 8000)
    cache.clear()
    call, calls = counted(lambda _: {"table": np.zeros(1000)})
    for key in 1, 2, 3, 1, 4, 1, 2:
        call(key)
    assert [key for (key,) in calls] == [1, 2, 3, 4, 2]
    assert cache.stats() == (2, 5, 3, 24_000)
    for key in range(2 * cache.MAX_ENTRIES):
        read_market(1.0 + key)
    assert cache.stats().entries <= cache.MAX_ENTRIES + 3
    cache.clear()
    assert cache.stats() == (0, 0, 0, 0)
