"""Heston's variance has a stationary density, a gamma law, which the forward equation must leave
alone. Where Feller's condition fails it is infinite at zero, and a careless boundary leaks
probability there. Here it is evolved for a year on the mesh of each variance coordinate. The
forward operator is the transpose of the pricer's, so none is lost; what differs is how well the
nodes resolve the density, which the mean vol shows.
"""

from workbooks.layout.block import max_abs
from workbooks.layout.claims import ValidationSheet

NAME, TITLE, ORDER = "Variance", "No variance coordinate loses probability", 51

_KAPPA, _THETA = 1.0, 0.06
# Each sigma, and the tolerance on the mean vol in bp.
_CASES = {0.2: 0.5, 0.45: 5, 1.0: 10}
_FORMATS = {"probability_lost": "0.0E+00", "variance_error": "0.0E+00", "vol_error_bp": "0.00"}


def build(sheet: ValidationSheet) -> None:
    for sigma, tolerance in _CASES.items():
        rows = [["v0", _THETA], ["kappa", _KAPPA], ["theta", _THETA], ["sigma", sigma], ["rho", 0]]
        feller = f"2 kappa theta / sigma² = {2 * _KAPPA * _THETA / sigma**2:.2g}"
        model = sheet.table(feller, rows, header=False)
        formula, columns = f"=CHECK_STATIONARY({model})", ("coordinate", *_FORMATS)
        errors = sheet.result("After a year", formula, columns, 3, _FORMATS, beside=model)
        sheet.claim(
            f"With {feller}, no coordinate loses probability: the most lost.",
            max_abs(errors["probability_lost"]),
            0,
            1e-10,
            "Probabilities add up to 1.",
            "0.0E+00",
        )
        sheet.claim(
            "Each keeps the mean vol: worst error, in bp.",
            max_abs(errors["vol_error_bp"]),
            0,
            tolerance,
            "The mean of the root of a gamma variable, in closed form.",
            "0.00",
        )
