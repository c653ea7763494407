"""Compiles every kernel into the cache on disk, so that no first use in Excel has to wait."""

import contextlib
import importlib
import os
import pkgutil
from collections.abc import Iterator
from typing import Any

from numba.core.dispatcher import Dispatcher

import engines
from engines.errors import NoSolution
from engines.numerics.threads import thread_count
from xladdin.headless.batch.local import LocalWorkers
from xladdin.headless.batch.tasks import pack, reporting_failures, unpack
from xladdin.headless.console import progress_bar
from xladdin.tables.cells import error_name
from xladdin.udfs import FORMULAS

_MARKET = [["spot", 100.0], ["rate", 0.03], ["yield", 0.01]]
_QUOTES = [["expiry", "strike", "vol"]] + [
    [expiry, strike, vol]
    for expiry in (0.25, 0.5)
    for strike, vol in ((85.0, 0.245), (92.0, 0.221), (100.0, 0.2), (108.0, 0.19), (115.0, 0.188))
]
_CHAIN = [
    ["expiry", "strike", "bid", "ask", "bid", "ask"],  # calls, then puts
    [0.25, 95.0, 7.2, 7.4, 1.7, 1.9],
    [0.25, 100.0, 4.1, 4.3, 3.6, 3.8],
    [0.25, 105.0, 2.1, 2.3, 6.6, 6.8],
]
_SABR = [["expiry", "alpha", "rho", "nu"], [0.5, 0.2, -0.3, 0.6]]
_HESTON = "v0=0.04; kappa=1; theta=0.04; sigma=0.4; rho=-0.5"
_PURE_HESTON = f"model=heston; {_HESTON}"
_PUT = "type=put; strike=100; expiry=3M"
_AMERICAN = f"{_PUT}; exercise=american"
_PATH_DEPENDENT = [
    ["product", "type", "expiry", "upper"],
    ["lookback", "call", 0.25, None],
    ["one touch", None, 0.25, 110.0],
]
_QUOTED_TOUCH = "product=no touch; lower=90; upper=110; expiry=3M; price=0.39"
_DRAFT = "accuracy=draft"
_MOST_WORKERS = 4  # more would only compile the same kernels side by side

Call = tuple[str, tuple[Any, ...]]

# Each formula at least once, and between them every kernel. The first few share no large kernel,
# so that the workers do not begin by compiling the same ones.
CALLS: list[Call] = [
    ("AH_CALIBRATE", (_MARKET, _QUOTES)),
    ("PRICE_FD", (_MARKET, 0.2, _AMERICAN, None, _DRAFT)),
    ("PRICE_ANALYTIC", (_MARKET, None, "type=call; strike=900; expiry=1M", _PURE_HESTON)),
    ("PRICE_MC", (_MARKET, None, _PATH_DEPENDENT, _PURE_HESTON, "paths=64")),
    ("VOL_IMPLIED", (_MARKET, _SABR)),
    ("SLV_LEVERAGE", (_MARKET, _QUOTES, _HESTON)),
    ("HESTON_CALIBRATE", (_MARKET, _QUOTES)),
    ("RISK_VEGA", (_MARKET, _QUOTES, _AMERICAN, None, _DRAFT)),
    ("PRICE_FD", (_MARKET, _QUOTES, _AMERICAN, _HESTON, _DRAFT)),
    ("PRICE_MC", (_MARKET, _SABR, _PATH_DEPENDENT, None, "paths=64")),
    ("RISK_VEGA", (_MARKET, _QUOTES, _AMERICAN, _HESTON, _DRAFT)),
    ("SLV_LEVERAGE", (_MARKET, _QUOTES, _HESTON, None, 0.1, "method=particle; paths=4096")),
    ("VOL_QUOTES", (_MARKET, _CHAIN, "chain_exercise=american")),
    ("PRICE_MC", (_MARKET, None, _PUT, _PURE_HESTON, "paths=64; driver=exp ou")),
    ("PRICE_MC", (_MARKET, _SABR, _PUT, None, "paths=64; scheme=predictor corrector")),
    ("PRICE_FD", (_MARKET, _QUOTES, _AMERICAN, None, _DRAFT)),
    ("PRICE_FD", (_MARKET, 0.2, f"{_PUT}; product=asian; dates=3", None, _DRAFT)),
    ("PRICE_FD", (_MARKET, 0.2, _PUT, None, "scheme=explicit; space_steps=20; time_steps=400")),
    ("PRICE_ANALYTIC", (_MARKET, _SABR, _PUT)),
    ("LV_LARGE_STEP", (_MARKET, _SABR, [[0.25, 0.5]], "paths=1024")),
    ("SLV_MIXING", (_MARKET, _QUOTES, _HESTON, _QUOTED_TOUCH, _DRAFT)),
    ("RISK_LADDER", (_MARKET, _QUOTES, _PUT, 0.01, 0.01, None, _DRAFT)),
    ("SABR_CALIBRATE", (_MARKET, _QUOTES)),
    ("LV_DUPIRE", (_MARKET, _QUOTES)),
    ("MARKET_TABLE", (100.0, 0.03)),
    ("VOL_QUOTES", (_MARKET, _QUOTES)),
    ("VOL_FROM_PRICE", (_MARKET, f"{_PUT}; price=4")),
    ("VOL_ARBITRAGE", (_MARKET, _QUOTES)),
    ("VOL_FIT", (_MARKET, _QUOTES)),
    ("VOL_DENSITY", (_MARKET, _QUOTES)),
    ("CHECK_STATIONARY", (_HESTON,)),
    ("CHECK_ROUND_TRIP", (_MARKET, _SABR, None, _DRAFT)),
    ("CHECK_CONVERGENCE", (_MARKET, 0.2, _PUT)),
    ("CHECK_CLOSE", (1.0, 1.0, 0.1)),
]


def compile_kernels(progress: bool = False) -> None:
    """Runs each of `CALLS`, on processes since numba compiles under a lock. It takes seconds once
    the kernels are cached."""
    tasks = [pack(_compile, [call]) for call in CALLS]
    with (
        reporting_failures(),
        contextlib.closing(LocalWorkers(min(thread_count(), _MOST_WORKERS))) as workers,
        progress_bar("compiling", len(tasks), shown=progress) as bar,
    ):
        for _, outcome in workers.run(tasks):
            unpack(outcome)
            bar.update()


def run_example(call: Call) -> None:
    name, arguments = call
    result = FORMULAS[name].call(*arguments)
    for row in result if isinstance(result, list) else [[result]]:
        if any(isinstance(cell, str) and error_name(cell) for cell in row):
            raise NoSolution(f"{name} failed on its own example: {row[-1]}")


def _compile(call: Call) -> None:
    # numba numbers a kernel's files with no lock, so two workers that save different signatures
    # at once could take the same name. Each gets names of its own.
    for kernel in kernels():
        files = kernel._cache._cache_file
        stem = files._index_name.removesuffix(".nbi")
        files._data_name_pattern = f"{stem}.{os.getpid()}-{{number}}.nbc"
    run_example(call)


def kernels() -> Iterator[Any]:
    for found in pkgutil.walk_packages(engines.__path__, "engines."):
        for value in vars(importlib.import_module(found.name)).values():
            if isinstance(value, Dispatcher) and value.__module__ == found.name:
                yield value


def uncompiled_kernels() -> list[str]:
    """Those with nothing current in the cache. numba has no public way to ask."""
    return [
        f"{kernel.__module__}.{kernel.__name__}"
        for kernel in kernels()
        if not kernel._cache._cache_file._load_index()
    ]
