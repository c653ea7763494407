"""After `volsheet install`, no formula has to wait for the compiler."""

import subprocess
import sys

import pytest
from numba.core.dispatcher import Dispatcher

from engines.errors import NoSolution
from workbooks import FOLDER
from xladdin.excel import warm_up
from xladdin.udfs import FORMULAS

_LIST_KERNELS_USED = """
from xladdin.excel import warm_up
for call in warm_up.CALLS:
    warm_up.run_example(call)
print(*(f"{k.__module__}.{k.__name__}" for k in warm_up.kernels() if k.signatures))
"""


def callees(kernel):
    function = kernel.py_func
    named = (function.__globals__.get(name) for name in function.__code__.co_names)
    return [value for value in named if isinstance(value, Dispatcher)]


def test_it_calls_every_formula():
    assert {name for name, _ in warm_up.CALLS} == set(FORMULAS)


def test_it_reaches_every_kernel():
    # In a new process, since other tests have called kernels in this one.
    command = [sys.executable, "-c", _LIST_KERNELS_USED]
    used = subprocess.check_output(command, cwd=FOLDER.parent, text=True).split()
    unreached = {f"{k.__module__}.{k.__name__}": k for k in warm_up.kernels()}
    pending = [unreached.pop(name) for name in used]
    while pending:  # a kernel that is loaded from the cache brings its callees with it
        names = (f"{k.__module__}.{k.__name__}" for k in callees(pending.pop()))
        pending += [unreached.pop(name) for name in names if name in unreached]
    assert list(unreached) == []
    assert warm_up.uncompiled_kernels() == []


def test_a_call_that_fails_is_not_passed_over(monkeypatch):
    monkeypatch.setattr(warm_up, "CALLS", [("VOL_IMPLIED", (100.0, -0.2))])
    with pytest.raises(NoSolution, match="VOL_IMPLIED failed"):
        warm_up.compile_kernels()
