"""What a user may choose about a finite-difference solve."""

from dataclasses import dataclass


@dataclass(frozen=True)
class FdSettings:
    """What is None is chosen for the trade."""

    accuracy: str = "desk"
    space_steps: int | None = None
    time_steps: int | None = None
    variance_steps: int | None = None
    scheme: str | None = None
    extrapolate: bool | None = None
    greeks: bool = True

    @property
    def has_own_grid(self) -> bool:
        return bool(self.space_steps or self.time_steps or self.variance_steps)

    @property
    def extrapolates(self) -> bool:
        """A named scheme on a given grid is run as it is, so that its own error shows."""
        if self.extrapolate is not None:
            return self.extrapolate
        if min(self.space_steps or 16, 8 * (self.time_steps or 2)) < 16:
            return False
        return not (self.scheme and self.has_own_grid)
