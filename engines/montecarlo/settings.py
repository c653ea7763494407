"""What a user may choose about a simulation."""

from dataclasses import dataclass

from engines.errors import InputError

DEFAULT_SEED = 1
PATHS_BY_ACCURACY = {"draft": 2**13, "desk": 2**16, "fine": 2**19}
# Paths times steps, for one trade and for one call: about a minute and an hour on two cores.
MAX_TRADE_WORK = 10**10
MAX_BOOK_WORK = 10**12
MAX_STEPS = 25_000


@dataclass(frozen=True)
class McSettings:
    paths: int = PATHS_BY_ACCURACY["desk"]
    # Whether a run of few large steps may spend what it saves on more paths.
    may_add_paths: bool = True
    time_steps: int | None = None  # given, they are equal, and neither refined nor extrapolated
    seed: int = DEFAULT_SEED
    draws: str = "sobol"
    scheme: str = "second order"
    variance_scheme: str = "qe"
    controls: bool = True


def power_of_two_below(count: int) -> int:
    """The largest that is not above `count`. Sobol points are evenest in such numbers."""
    return 1 << (count.bit_length() - 1)


def check_work(paths: int, steps: int, trades: int = 1) -> None:
    if steps > MAX_STEPS:
        raise InputError(
            f"{steps:,} steps are past a simulation's limit of {MAX_STEPS:,}. Lower time_steps, or"
            " the number of dates."
        )
    if paths * steps > MAX_TRADE_WORK:
        raise InputError(
            f"options: {paths:,} paths of {steps:,} steps are past the limit of"
            f" {MAX_TRADE_WORK:,} path steps for a trade. Lower paths or time_steps."
        )
    if paths * max(steps, 100) * trades > MAX_BOOK_WORK:
        raise InputError(
            f"options: {paths:,} paths for each of {trades:,} trades are past the limit of"
            f" {MAX_BOOK_WORK:,} path steps for a table. Lower paths or time_steps, or split it."
        )
