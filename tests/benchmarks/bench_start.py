"""The cold compile, and a new process's first price."""

import os
import subprocess
import sys
import tempfile

from tests.benchmarks.harness import Figure, best_time

_PRICE = (
    "from workbooks.market_data import SX5E_QUOTES, SX5E_SPOT; from xladdin.udfs import PRICE_FD;"
    "rows = PRICE_FD(SX5E_SPOT, SX5E_QUOTES, 'type=call; strike=2800; expiry=1Y');"
    "assert rows[1][-1] == 'ok'"
)
_COMPILE = "from xladdin.excel.warm_up import compile_kernels; compile_kernels()"


def _seconds(code, cache, repeats=1):
    command, environment = [sys.executable, "-c", code], os.environ | {"NUMBA_CACHE_DIR": cache}
    return best_time(lambda: subprocess.run(command, env=environment, check=True), repeats)[0]


def figures():
    with tempfile.TemporaryDirectory() as cache:
        cold = _seconds(_PRICE, cache)
        yield Figure("First SX5E price with nothing compiled", "", f"{cold:.0f} s", True)
    with tempfile.TemporaryDirectory() as cache:
        every = _seconds(_COMPILE, cache)
        what = "Cold compile of every kernel, as `volsheet install` does it"
        yield Figure(what, "near a minute", f"{every:.0f} s", every < 90)
        first = _seconds(_PRICE, cache, 3)
        what = "A new process fits SX5E and gives its first price, kernels cached"
        yield Figure(what, "2 s", f"{first:.2f} s", first < 2)
