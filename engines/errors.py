"""The two ways in which a calculation fails."""


class VolsheetError(Exception):
    """A failure whose message is written for the user."""

    code = "#VALUE!"


class InputError(VolsheetError, ValueError):
    """The input is wrong. The message names the argument, the row, the value and the cure."""


class NoSolution(VolsheetError, ArithmeticError):
    """The input is well formed, but no number answers it."""

    code = "#NUM!"
