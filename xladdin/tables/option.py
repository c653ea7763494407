"""The declaration of an option. Formulas list theirs, and the registry documents them."""

from dataclasses import dataclass
from typing import Literal


@dataclass(frozen=True)
class Option:
    key: str
    kind: Literal["choice", "integer", "number", "flag", "words", "text"]
    help: str  # one sentence, with the default
    choices: tuple[str, ...] = ()  # for "choice" and "words"
    low: float = float("-inf")  # the limits of a number or an integer, both allowed
    high: float = float("inf")


ACCURACY = Option(
    "accuracy", "choice", "Trades speed for digits. Default: desk.", ("draft", "desk", "fine")
)
SPACE_STEPS = Option(
    "space_steps",
    "integer",
    "Intervals of the spot mesh, instead of `accuracy`.",
    low=4,
    high=20_000,
)
TIME_STEPS = Option(
    "time_steps", "integer", "Time steps to the expiry, instead of `accuracy`.", low=1, high=100_000
)
SEED = Option("seed", "integer", "The same seed gives the same numbers.", low=0, high=2**53)
