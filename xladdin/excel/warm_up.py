"""Compiles every kernel into the cache on disk, so that no first use in Excel has to wait."""

import importlib
import pkgutil
from collections.abc import Iterator
from typing import Any

from numba.core.dispatcher import Dispatcher
from tqdm import tqdm

import engines
from engines.errors import NoSolution
from xladdin.tables.cells import error_name
from xladdin.udfs import FORMULAS

# Each formula at least once, and between them every kernel.
CALLS: list[tuple[str, tuple[Any, ...]]] = [("CHECK_CLOSE", (1.0, 1.0, 0.1))]


def compile_kernels(progress: bool = False) -> None:
    """Runs each of `CALLS`. It takes seconds once the kernels are cached."""
    layout = "Compiling {bar} {n}/{total} {elapsed} {desc:<18}"
    with tqdm(CALLS, bar_format=layout, disable=not progress) as bar:
        for name, arguments in bar:
            bar.set_description_str(name)
            result = FORMULAS[name].call(*arguments)
            for row in result if isinstance(result, list) else [[result]]:
                if any(isinstance(cell, str) and error_name(cell) for cell in row):
                    raise NoSolution(f"{name} failed on its own example: {row[-1]}")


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
        if kernel.targetoptions.get("inline") != "always"
        and not kernel._cache._cache_file._load_index()
    ]
