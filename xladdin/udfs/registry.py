"""The registry of formulas, and the error convention that they share.

It is the one source of the VBA and LibreOffice wrappers, the wizard's help and the reference.
"""

import functools
import inspect
import logging
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from typing import Any

from engines.errors import VolsheetError
from xladdin.tables.option import Option

_log = logging.getLogger("volsheet")


@dataclass(frozen=True)
class Argument:
    name: str
    help: str
    optional: bool


@dataclass(frozen=True)
class Formula:
    name: str
    summary: str  # the docstring's first paragraph: the wizard's help, at most 255 characters
    details: str  # the rest of it, for the function reference
    arguments: tuple[Argument, ...]
    options: tuple[Option, ...]
    call: Callable[..., Any]  # cells to rows or a scalar; a failure is returned, never raised


FORMULAS: dict[str, Formula] = {}

_ARGUMENT_HELP = {
    "market": "The spot, or rows of item | when | value: spot, date, rate, yield, dividend.",
    "vols": "A flat vol, or a table: SABR term structure, quotes, grid, FX quotes or a chain.",
    "quotes": "A table of vanilla quotes: a list, a grid, FX quotes or a listed chain.",
    "strikes": "The strikes down the result. Default: round values that cover the quotes.",
    "expiries": "The expiries across the result, as years, tenors or dates. Default: the pillars.",
    "trades": "A header and one trade per row, a two-column ticket, or text: type=call; strike=100;"
    " expiry=1Y.",
    "model": "Two columns, or text: model=heston; v0=0.04; kappa=1; theta=0.04; sigma=0.5;"
    " rho=-0.7.",
    "options": "Two columns, or text such as accuracy=fine.",
}


def formula(
    options: Sequence[Option] = (), arguments: Mapping[str, str] | None = None
) -> Callable[[Callable[..., Any]], Callable[..., Any]]:
    """Register a function of cells under its own name.

    `arguments` gives the help of those arguments that are not the usual ones.
    """

    def register(function: Callable[..., Any]) -> Callable[..., Any]:
        signature = inspect.signature(function)

        @functools.wraps(function)
        def call(*args: Any, **kwargs: Any) -> Any:
            try:
                return function(*args, **kwargs)
            except VolsheetError as error:
                return [[error.code, str(error)]]
            except Exception as error:
                signature.bind(*args, **kwargs)  # a wrong call from Python raises as usual
                _log.exception("%s failed", function.__name__)
                fault = f"{type(error).__name__}: {error}"
                return [["#NUM!", f"internal error in {function.__name__}: {fault}"]]

        summary, _, details = (inspect.getdoc(function) or "").partition("\n\n")
        helps = {**_ARGUMENT_HELP, **(arguments or {})}
        FORMULAS[function.__name__] = Formula(
            function.__name__,
            " ".join(summary.split()),
            details,
            tuple(
                Argument(name, helps[name], parameter.default is not parameter.empty)
                for name, parameter in signature.parameters.items()
            ),
            tuple(options),
            call,
        )
        return call

    return register
