"""The declaration of an option. Formulas list theirs, and the registry documents them."""

from dataclasses import dataclass
from typing import Literal

from xladdin.tables.words import squash

# Every key that any formula declares, by its squashed form. One range of options serves a whole
# workbook, so a formula passes over the keys of the others, and refuses only an unknown one.
KNOWN_KEYS: dict[str, str] = {}


@dataclass(frozen=True)
class Option:
    key: str
    kind: Literal["choice", "integer", "number", "flag", "words", "text"]
    help: str  # one sentence, with the default
    choices: tuple[str, ...] = ()  # for "choice" and "words"
    low: float = float("-inf")  # the limits of a number or an integer, both allowed
    high: float = float("inf")

    def __post_init__(self) -> None:
        KNOWN_KEYS[squash(self.key)] = self.key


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

MODEL = Option(
    "model",
    "choice",
    "The dynamics. Default: local vol, or slv where v0 is given.",
    ("local vol", "black", "heston", "slv"),
)
MODEL_KEYS = (
    MODEL,
    Option("v0", "number", "Today's variance, such as 0.04 for a vol of 20%."),
    Option("kappa", "number", "The speed at which the variance reverts, per year."),
    Option("theta", "number", "The long-run variance."),
    Option("sigma", "number", "The volatility of the variance."),
    Option("rho", "number", "The correlation of the spot and its variance."),
    Option("mixing", "number", "Multiplies sigma. Default: 1."),
    Option("mixing_rho", "flag", "Whether the mixing multiplies rho too. Default: false."),
    Option(
        "driver",
        "choice",
        "The process of the variance. Default: heston.",
        ("heston", "lognormal", "exp ou", "hyp hyp"),
    ),
)
