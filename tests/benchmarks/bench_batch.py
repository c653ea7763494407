"""The commands, each timed as a user runs it: from a new process to the written file."""

import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil

from engines.numerics.threads import thread_count
from tests.benchmarks.bench_pde import mixed_book
from tests.benchmarks.harness import Figure
from tests.xladdin.headless.books import make_book, parts
from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT

COUNTS = 1_000, 10_000


def _run(*arguments, **environment):
    """The wall time, and the peak resident memory in MB of the process and its workers."""
    command = [sys.executable, "-m", "xladdin", *map(str, arguments)]
    start, peak = time.perf_counter(), 0
    process = psutil.Popen(
        command, env=os.environ | environment, stdout=subprocess.DEVNULL, stderr=subprocess.DEVNULL
    )
    while process.poll() is None:
        try:
            peak = max(peak, sum(p.memory_info().rss for p in (process, *process.children())))
        except psutil.NoSuchProcess:
            continue
        time.sleep(0.03)
    if process.returncode:
        raise subprocess.CalledProcessError(process.returncode, command)
    return time.perf_counter() - start, peak / 2**20


def _book(path, count):
    inputs = f"{SX5E_SPOT},A1:C156,E1:L{count + 1}"
    cells = {
        "A1": SX5E_QUOTES,
        "E1": mixed_book(count),
        "N1": f"#=PRICE_FD({inputs})",
        "T1": f"#=RISK_LADDER({inputs},{{-0.05,0,0.05}},0)",
    }
    return make_book(path, {"Book": cells})


def _scaling(folder):
    _run("calc", _book(folder / "warm.xlsx", 50), "--out", folder / "warmed.xlsx")
    times = []
    for count in COUNTS:
        book, alone, spread = (folder / f"{name}{count}.xlsx" for name in ("book", "calc", "batch"))
        calc_time, _ = _run("calc", _book(book, count), "--out", alone, "--strict")
        batch_time, memory = _run("batch", book, "--out", spread, "--strict")
        times.append(batch_time)
        same = parts(alone) == parts(spread)
        yield Figure(
            f"`batch` on {thread_count()} local workers: {count:,} mixed trades, priced and in a"
            " ladder of 3 scenarios",
            "the file of `calc`",
            f"{'the same file' if same else 'a different file'}; {batch_time:.1f} s and"
            f" {memory:.0f} MB with the workers (`calc`: {calc_time:.1f} s)",
            same,
        )
    growth = times[1] / times[0]
    what = f"`batch`: time for {COUNTS[1]:,} trades over that for {COUNTS[0]:,}"
    yield Figure(what, "at most about 10x", f"{growth:.1f}x", growth < 12)


def figures():
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        yield from _scaling(folder)
        for run in "first run, which compiles", "kernels cached":
            seconds, memory = _run("demo", folder / "demo", NUMBA_CACHE_DIR=str(folder / "kernels"))
            measured = f"{memory:.0f} MB, in {seconds:.1f} s"
            yield Figure(f"`demo`, {run}: peak memory", "under 500 MB", measured, memory < 500)
