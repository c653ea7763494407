"""Every formula, as a plain Python function of the same name."""

import importlib
import pkgutil
from collections.abc import Callable
from typing import Any

from xladdin.udfs.registry import FORMULAS

for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")


def __getattr__(name: str) -> Callable[..., Any]:
    if name not in FORMULAS:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return FORMULAS[name].call
