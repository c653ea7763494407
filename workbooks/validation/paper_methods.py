"""The papers' own ways to a local vol, beside the default, on prices whose local vol is known. The
spot plus a shift is lognormal, so calls follow Black's formula on the shifted spot, and the local
vol is vol x (spot + shift) / spot. Each method sees only the prices, at the foot of the sheet.
"""

from dataclasses import replace

from workbooks.layout.block import Block, max_abs, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series

NAME, TITLE, ORDER = "Papers", "The papers' methods, on a known local vol", 31

_EXPIRIES = (0.25, 0.5, 0.75, 1.0, 1.25)
_STRIKES = range(70, 131, 5)
_SPOTS = range(85, 116, 5)
# With the error in vol points that each may leave: first order, second order, or a coarse grid.
_METHODS = {
    "surface": 0.02,
    "prices linear": 0.15,
    "prices quadratic": 0.02,
    "prices spline": 0.02,
    "variance linear": 0.15,
    "variance quadratic": 0.02,
    "variance spline": 0.02,
    "finite differences": 0.5,
    "local regression": 0.5,
}
_GRIDS = ("log strike", "strike")
_FORMATS = ("0.000%", "0", '0.00" years"')
_GRIDS_IN_A_ROW = 4


def build(sheet: ValidationSheet) -> None:
    rows = [["spot", 100], ["shift", 100], ["vol", 0.1], ["time", 0.75]]
    model = sheet.table("The model, and the time to look at", rows, header=False)
    spot, shift, vol, time = (model[i, 1] for i in range(4))
    spots = sheet.table("Each method's error, in vol points", [["spot"], *([s] for s in _SPOTS)])
    levels, count = spots["spot"], len(_SPOTS)
    formula = f"={vol}*({levels}+{shift})/{levels}"
    beside = exact = sheet.array("", formula, ["local vol"], count, "0.000%", spots)
    plot = replace(spots, top=sheet.next_row, left=0, width=0)
    sheet.next_row += 17
    quotes = _prices(sheet, spot, shift, vol)

    grids: list[Block] = []

    def spill(title: str, function: str, options: str) -> Block:
        formula = f'={function}({spot},{quotes},{levels},{time},"{options}")'
        before = grids[-1] if len(grids) % _GRIDS_IN_A_ROW else None
        grids.append(sheet.grid(title, formula, (count, 1), _FORMATS, beside=before))
        return grids[-1].body

    series = []
    for method, tolerance in _METHODS.items():
        found = spill(method, "LV_DUPIRE", f"method={method}")
        formula = f"=100*({found}-{exact['local vol']})"
        beside = sheet.array("", formula, [method], count, "0.000", beside)
        series.append(Series(method, levels, beside[method]))
        text = f"LV_DUPIRE with method={method} finds the local vol: worst error, in vol points."
        source = "The local vol of the model that made the prices."
        sheet.claim(text, max_abs(beside[method]), 0, tolerance, source, "0.000")
    axes = Axis("spot", "0", _SPOTS[0], _SPOTS[-1]), Axis("vol points", "0.0")
    sheet.chart("The error of each paper's method", series[1:], *axes, plot, (16, 12))

    implied = spill("Implied vols, default", "AH_CALIBRATE", "show=implied vols")
    for grid in _GRIDS:
        found = spill(f"One step, {grid} grid", "AH_CALIBRATE", f"steps=1; grid={grid}")
        spill("Its levels", "AH_CALIBRATE", f"steps=1; grid={grid}; show=levels")
        sheet.claim(
            f"Andreasen and Huge's one step, on a {grid} grid, meets the quotes: worst gap in vol.",
            max_gap(found, implied),
            0,
            1e-4,
            "The default fit, which takes many steps. The one step's levels are not the local vol.",
            "0.0000%",
        )


def _prices(sheet: ValidationSheet, spot: Block, shift: Block, vol: Block) -> Block:
    header = ["type", "expiry", "strike"]
    rows = [["call", expiry, strike] for expiry in _EXPIRIES for strike in _STRIKES]
    first_free, sheet.next_row = sheet.next_row, sheet.next_row + 4 * (len(_SPOTS) + 4)
    calls = sheet.table("The model's prices", [header, *rows])
    forward, strike = f"({spot}+{shift})", f"({calls['strike']}+{shift})"
    std_dev = f"({vol}*SQRT({calls['expiry']}))"
    d1 = f"(LN({forward}/{strike})/{std_dev}+{std_dev}/2)"
    formula = f"={forward}*NORMSDIST({d1})-{strike}*NORMSDIST({d1}-{std_dev})"
    sheet.array("", formula, ["price"], len(rows), "0.000000", calls)
    sheet.next_row = first_free  # the grids of the methods stand above
    return replace(calls, width=calls.width + 1)
