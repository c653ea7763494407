"""The cost of reading cells, the cache, and how closely the smile meets FX quotes."""

from unittest import mock

import numpy as np

from tests import fx_reference
from tests.benchmarks.bench_pde import mixed_book
from tests.benchmarks.harness import Figure, best_time
from tests.shared_data import SHARED, shared_cells
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT
from xladdin import cache
from xladdin.tables.market import read_market
from xladdin.tables.trades import read_trades
from xladdin.tables.vols import read_market_and_vols
from xladdin.udfs import PRICE_FD, pde, surface_inputs

MARKET = [["spot", SX5E_SPOT], ["rate", 0.03], ["yield", 0.01]]


def _cell(strike):
    """One formula. Excel hands each its own copy of the ranges."""
    quotes = [list(row) for row in SX5E_QUOTES]
    return MARKET, quotes, f"type=call; strike={strike}; expiry=1Y"


def _cached_call():
    """The whole formula, with a solver that returns at once."""
    inputs = _cell(2800)
    with mock.patch.object(pde, "price_contracts", lambda *_: [(1.0, 0.0, 0.0, 0.0, ())]):
        seconds, rows = best_time(lambda: PRICE_FD(*inputs), 500)
    what = "PRICE_FD on the 155 SX5E quotes, cached: all but the solver"
    met = seconds < 1e-3 and rows[1][-1] == "ok"
    return Figure(what, "1 ms", f"{seconds * 1e3:.2f} ms", met)


def _many_cells():
    cells = [_cell(2300 + 2 * i) for i in range(500)]
    cache.clear()
    with mock.patch.object(
        surface_inputs, "FittedSurface", wraps=surface_inputs.FittedSurface
    ) as fit:
        seconds, results = best_time(lambda: [PRICE_FD(*inputs) for inputs in cells], 1)
    met = fit.call_count == 1 and all(rows[1][-1] == "ok" for rows in results)
    what = "Calibrations for 500 such cells, with different strikes"
    return Figure(what, "1", f"{fit.call_count}; {seconds:.2f} s with the pricing", met)


def _reading():
    market = read_market(MARKET)
    vanillas = [["type", "strike", "expiry"], *(["call", k, t] for t, k, _ in SX5E_QUOTES[1:])]
    quotes = [[0.1 * (1 + i // 500), 2000 + 3.0 * (i % 500), 0.2] for i in range(50_000)]
    numbers = [SX5E_QUOTES[0], *quotes]
    texts, book = [list(map(str, row)) for row in numbers], mixed_book(10_000)
    for what, job, repeats in (
        ("the 155 SX5E quotes", lambda: read_market_and_vols(MARKET, SX5E_QUOTES), 200),
        ("155 vanillas", lambda: read_trades(vanillas, market), 200),
        ("50,000 quotes", lambda: read_market_and_vols(MARKET, numbers), 3),
        ("50,000 quotes typed as text", lambda: read_market_and_vols(MARKET, texts), 3),
        ("10,000 mixed trades", lambda: read_trades(book, market), 3),
    ):
        seconds, _ = best_time(job, repeats, cache.clear)
        yield Figure(f"Reading {what}", "", f"{seconds * 1e3:.3g} ms", True)


def _fx(name, cases):
    misses = np.max([fx_reference.worst_misses(*case) for case in cases], axis=0)
    return Figure(
        f"VOL_IMPLIED against {name}: worst miss of ATM, risk reversal and strangle",
        "{:g}, {:g}, {:g} bp".format(*fx_reference.TARGETS),
        "{:.2f}, {:.2f}, {:.2f} bp".format(*misses),
        (misses < fx_reference.TARGETS).all(),
    )


def figures():
    yield _cached_call()
    yield _many_cells()
    yield from _reading()
    tables = [(110, fx_reference.skewed_table(*names)) for names in fx_reference.CONVENTIONS]
    yield _fx("made-up FX quotes in all 16 conventions", tables)
    if SHARED.exists():
        for pair, (name, spot) in fx_reference.REAL_QUOTES.items():
            yield _fx(f"the {pair} quotes", [(spot, shared_cells(name))])
