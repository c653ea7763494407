"""The one place that says how kernels are compiled."""

import functools
import hashlib
import re
from collections.abc import Callable
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
import numpy as np
from numba.core.caching import FunctionCache
from numba.core.runtime import rtsys

Function = TypeVar("Function", bound=Callable[..., Any])

# Not "nnan" or "ninf": NaN must stay meaningful. Not "reassoc": it breaks careful cancellation.
_FASTMATH = frozenset({"contract", "arcp", "nsz"})
_ROOT = Path(__file__).parents[2]
_ENGINE_IMPORT = re.compile(rb"^from (engines[\w.]+) import", re.MULTILINE)

# numba compiles a callee anew for each literal that it is passed. These casts hide the literal.
any_int = cast(Callable[[int], int], np.int64)
any_bool = cast(Callable[[bool], bool], np.bool_)
# An index of this type needs no test of its sign.
unsigned = cast(Callable[[int], int], np.uint64)


@functools.cache
def source_stamp(module: str) -> str:
    """A hash of a module's text and of every engine module that it imports from."""
    path = _ROOT.joinpath(*module.split(".")).with_suffix(".py")
    if not path.is_file():
        return ""
    text = path.read_bytes()
    imported = [source_stamp(name.decode()) for name in _ENGINE_IMPORT.findall(text)]
    return hashlib.sha256(text + "".join(imported).encode()).hexdigest()


class _KernelCache(FunctionCache):
    """numba's cache on disk, with two changes for which it has no public way."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        # numba checks only a kernel's own file, so it would keep a stale copy of a changed callee.
        if stamp := source_stamp(function.__module__):
            self._cache_file._source_stamp = stamp

    def load_overload(self, sig: Any, target_context: Any) -> Any:
        """numba first imports its whole compiler, for half a second. Loading needs the runtime."""
        rtsys.initialize(target_context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(sig, target_context)


def _compile(function: Function, fastmath: frozenset[str], **options: Any) -> Function:
    options |= {"nogil": True, "error_model": "numpy", "no_cfunc_wrapper": True}
    compiled: Any = numba.njit(fastmath=set(fastmath), **options)(function)
    compiled._cache = _KernelCache(function)
    return cast(Function, compiled)


def kernel(function: Function) -> Function:
    """Compile on first use, cache on disk, and release the GIL."""
    return _compile(function, _FASTMATH)


def inner_kernel(function: Function) -> Function:
    """A kernel that only other kernels call. With no Python entry it compiles faster.

    Calling it from Python crashes the process: tests call it through `.py_func`.
    """
    return _compile(function, _FASTMATH, no_cpython_wrapper=True)


def summing_kernel(function: Function) -> Function:
    """A kernel whose sums may be reordered, so that its reductions vectorise."""
    return _compile(function, _FASTMATH | {"reassoc"})


def inline_kernel(function: Function) -> Function:
    """An inner kernel that is always inlined, so that the loop around it can vectorise."""
    return _compile(function, _FASTMATH, no_cpython_wrapper=True, forceinline=True)


def lean_kernel(function: Function) -> Function:
    """A kernel that neither allocates nor returns an array. It counts no references to its
    arrays, so it compiles faster and costs nothing to call from a time loop."""
    return _compile(function, _FASTMATH, _nrt=False)


def lean_inner_kernel(function: Function) -> Function:
    """Both `lean_kernel` and `inner_kernel`."""
    return _compile(function, _FASTMATH, no_cpython_wrapper=True, _nrt=False)
