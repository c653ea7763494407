"""Cells that hold one of a few words: choices and flags."""

from collections.abc import Sequence
from typing import Any

from engines.errors import VolsheetError
from xladdin.tables.cells import show
from xladdin.tables.spelling import refusal
from xladdin.tables.words import squash, vocabulary

# Other names of choices. Each counts only where its choice is on offer.
_SYNONYMS = vocabulary(
    {
        # Trades
        "vanilla": "plain vanilla",
        "digital": "binary,cash or nothing",
        "barrier": "single barrier,double barrier",
        "one touch": "touch,ot,double one touch,double touch",
        "no touch": "nt,dnt,double no touch",
        "forward start": "fwd start,forward starting",
        "call": "c,calls",
        "put": "p,puts",
        "european": "e,eu,euro",
        "american": "am,amer",
        "bermudan": "berm,bermuda",
        "out": "ko,knock out",
        "in": "ki,knock in",
        "hit": "at hit,at touch",
        "expiry": "at expiry,maturity,at maturity",
        "arithmetic": "arith",
        "geometric": "geo,geom",
        # Models
        "local vol": "lv,local,local volatility,dupire",
        "black": "bs,black scholes,garman kohlhagen",
        "slv": "lsv,stochastic local vol,stochastic local volatility,heston slv",
        # Schemes and draws
        "explicit": "explicit euler,forward euler,fully explicit",
        "implicit": "implicit euler,backward euler,fully implicit",
        "crank-nicolson": "cn,crank nicholson",
        "rannacher": "cn rannacher,crank nicolson rannacher,crank nicolson with rannacher",
        "lawson-swayne": "ls",
        "craig sneyd": "cs",
        "modified craig sneyd": "mcs,mod craig sneyd",
        "hundsdorfer verwer": "hv,hundsdorfer",
        "second order": "milstein",
        "log euler": "euler",
        "predictor corrector": "pc",
        "large step": "large steps",
        "qe": "andersen,andersen qe,quadratic exponential",
        "sobol": "quasi,quasi random,qmc",
        "pseudo random": "pseudo,random",
        # Quotes
        "forward": "fwd,atmf,atm forward",
        "forward_pa": "fwd pa,pa fwd,pa forward,forward premium adjusted,premium adjusted forward",
        "spot_pa": "pa spot,spot premium adjusted,premium adjusted spot",
        "dns": "delta neutral,delta neutral straddle,straddle",
        "market": "broker,broker strangle,market strangle",
        "smile": "smile strangle",
        "points": "point,percent,pct,%,vol points",
        "decimal": "decimals,fraction",
    }
)
_FLAGS = dict.fromkeys(("true", "yes", "y", "on", "1"), True)
_FLAGS |= dict.fromkeys(("false", "no", "n", "off", "0"), False)


def _word(cell: Any) -> str:
    return squash(cell if isinstance(cell, str) else show(cell))


def choice_of(cell: Any, choices: Sequence[str]) -> str | None:
    """The choice that the cell names, in its declared spelling."""
    word = _word(cell)
    names = {squash(choice): choice for choice in choices}
    return names.get(word) or names.get(squash(_SYNONYMS.get(word)))


def read_choice(cell: Any, choices: Sequence[str]) -> str:
    choice = choice_of(cell, choices)
    if choice is None:
        raise not_a_choice(cell, choices)
    return choice


def not_a_choice(cell: Any, choices: Sequence[str]) -> VolsheetError:
    names = list(dict.fromkeys(choices))
    listed = " or ".join(names) if len(names) < 3 else f"one of: {', '.join(names)}"
    return refusal(cell, f"it must be {listed}")


def read_flag(cell: Any) -> bool:
    if (flag := _FLAGS.get(_word(cell))) is None:
        raise refusal(cell, "it must be true or false")
    return flag
