"""What a user may choose about a simulation."""

from dataclasses import dataclass

DEFAULT_SEED = 1
PATHS = {"draft": 2**13, "desk": 2**16, "fine": 2**19}
# Paths times steps, for one trade and for one call: about a minute and an hour on two cores.
MAX_TRADE_WORK = 10**10
MAX_BOOK_WORK = 10**12


@dataclass(frozen=True)
class McSettings:
    paths: int = PATHS["desk"]
    time_steps: int | None = None  # given, they are equal, and neither refined nor extrapolated
    seed: int = DEFAULT_SEED
    draws: str = "sobol"
    scheme: str = "second order"
    variance_scheme: str = "qe"
    controls: bool = True
