"""Hagan's formula for any beta, the inputs on which it fails, and its calibration. Where its
density is negative, the surface continues with a wing that is free of arbitrage.
"""

from workbooks.layout.block import if_numbers, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series

NAME, TITLE, ORDER = "SABR wings", "Hagan's formula, its wings and its calibration", 21

_HEADER = ["expiry", "alpha", "beta", "rho", "nu"]
_QUANTLIB_VOLS = {
    0.5: 0.36955940896,
    0.9: 0.22470136751,
    1: 0.2039375,
    1.1: 0.18895707615,
    1.5: 0.17366122961,
}
_WING_STRIKES = (0.05, 0.1, 0.15, 0.2, 0.25, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9, 1.0, 1.2, 1.5)
_GRID_FORMATS = ("0.0000%", "0.00", "0")


def build(sheet: ValidationSheet) -> None:
    _formula(sheet)
    _wing(sheet)


def _formula(sheet: ValidationSheet) -> None:
    sabr = sheet.table("A normal backbone, on a forward of 1", [_HEADER, [1, 0.2, 0, -0.3, 0.5]])
    rows = [[1, *pair] for pair in _QUANTLIB_VOLS.items()]
    quotes = sheet.table("QuantLib's vols", [["expiry", "strike", "vol"], *rows])
    formula = f"=VOL_IMPLIED(1,{sabr},{quotes['strike']},1)"
    ours = sheet.grid("Ours", formula, (len(_QUANTLIB_VOLS), 1), _GRID_FORMATS, beside=quotes)
    sheet.claim(
        "VOL_IMPLIED gives Hagan's vols for beta = 0: worst difference.",
        max_gap(ours.body, quotes["vol"]),
        0,
        1e-10,
        "QuantLib 1.44, sabrVolatility.",
        "0.0E+00",
    )
    formula = f'=SABR_CALIBRATE(1,{quotes},"beta=0")'
    fitted = sheet.result("Fitted to QuantLib's vols", formula, [*_HEADER, "rmse_bp"], 1)
    sheet.claim(
        "SABR_CALIBRATE recovers alpha, rho and nu: worst difference.",
        max_gap(fitted[1:, :5], sabr[1:, :]),
        0,
        1e-6,
        "The parameters from which QuantLib made the vols.",
        "0.0E+00",
    )


def _wing(sheet: ValidationSheet) -> None:
    title = "Hagan's density is negative below a strike of 0.24"
    sabr = sheet.table(title, [_HEADER, [10, 0.0804, 0.555, -0.152, 0.462]])
    strikes = sheet.table("Strikes", [["strike"], *([k] for k in _WING_STRIKES)])
    shape, arguments = (len(_WING_STRIKES), 1), f"(1,{sabr},{strikes['strike']},10)"
    vols = sheet.grid("Vol", f"=VOL_IMPLIED{arguments}", shape, _GRID_FORMATS, beside=strikes)
    formats = ("0.0000", "0.00", "0")
    density = sheet.grid("Density", f"=VOL_DENSITY{arguments}", shape, formats, beside=vols)
    sheet.chart(
        "The repaired smile",
        [Series("vol", vols.down, vols.body, "line")],
        Axis("strike", "0.0"),
        Axis("vol", "0%"),
        size=(14, 8),
    )
    sheet.claim(
        "Where Hagan's density is negative, ours is not: strikes without a positive density.",
        if_numbers(f'COUNTIF({density.body},"<=0")', density.body),
        0,
        0,
        "No arbitrage.",
        "0",
    )
    sheet.claim(
        "The repair leaves the valid part alone: the vol at a strike of 0.5.",
        vols.body[_WING_STRIKES.index(0.5), 0],
        0.20147297247,
        1e-9,
        "QuantLib 1.44, sabrVolatility.",
        "0.0000000%",
    )
