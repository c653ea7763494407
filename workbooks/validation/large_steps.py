"""A simulation with few steps misprices vanillas if it uses the lattice local vol. Fitting the vols
to the steps mends the vanillas. It does not give the paths of the fine model, so a multidigital
differs until the steps are small.
"""

from typing import Any

from workbooks.layout.block import Block, if_numbers, max_abs, max_gap
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series
from workbooks.market_data import USDJPY_CREDIT, USDJPY_MARKET, USDJPY_SABR

NAME, TITLE, ORDER = "Large steps", "Large steps reprice vanillas, but not every exotic", 61

_BLACK = "Black's formula at the surface's vol, from PRICE_ANALYTIC."
_STEP_COUNTS = (4, 8, 16, 32)
_GRID_SPOTS = 57  # the rows of LV_LARGE_STEP for four quarterly steps on this surface


def build(sheet: ValidationSheet) -> None:
    sheet.note(USDJPY_CREDIT)
    sabr = sheet.table("SABR term structure", USDJPY_SABR)
    market = sheet.table("Market", USDJPY_MARKET, beside=sabr, header=False)
    surface, spot = f"{market},{sabr}", market[0, 1]

    year = _vanillas(sheet, surface, "1Y", 4, (80, 90, 100, 110, 130))
    text = (
        "On four quarterly steps the 1Y call at 100 is within 0.002% of the spot, on fresh paths."
    )
    sheet.claim(text, year[0][2, "fitted"], year[1][2, "Black"], f"0.00002*{spot}", _BLACK)
    text = "So is the 1Y smile from 80 to 130: worst error."
    sheet.claim(text, max_abs(year[2]["error"]), 0, f"0.00002*{spot}", _BLACK)
    long = _vanillas(sheet, surface, "30Y", 60, (40, 70, 95, 130, 250))
    text = "On sixty half-yearly steps the 30Y calls reprice: worst error, in standard errors."
    sheet.claim(
        text,
        if_numbers(f"MAX(ABS({long[2]['error']}/{long[0]['stderr']}))", long[2]["error"]),
        0,
        3.5,
        _BLACK,
        "0.00",
    )
    _multidigital(sheet, surface)
    _seeds(sheet, surface)


def _vanillas(
    sheet: ValidationSheet, surface: str, expiry: str, steps: int, strikes: tuple[int, ...]
) -> tuple[Block, Block, Block]:
    rows: list[Any] = [
        ["type", "expiry", "strike"],
        *(["call", expiry, strike] for strike in strikes),
    ]
    calls, count = sheet.table(f"{expiry} calls on {steps} steps", rows), len(strikes)
    simulate = f'=PRICE_MC({surface},{calls},,"time_steps={steps}; '
    formula = f'{simulate}scheme=large step; outputs=price, stderr")'
    fitted = sheet.array("", formula, ["fitted", "stderr"], count, "0.0000", beside=calls)
    formula = f'{simulate}scheme=log euler; outputs=price")'
    plain = sheet.array("", formula, ["not fitted"], count, "0.0000", beside=fitted)
    formula = f'=PRICE_ANALYTIC({surface},{calls},,"outputs=price")'
    black = sheet.array("", formula, ["Black"], count, "0.0000", beside=plain)
    formula = f"={fitted['fitted']}-{black['Black']}"
    return fitted, black, sheet.array("", formula, ["error"], count, "0.0000", beside=black)


def _multidigital(sheet: ValidationSheet, surface: str) -> None:
    trade = f'{surface},"product=multidigital; type=call; strike=95; dates=4; expiry=1Y",,'
    kinds = {
        "fitted": "scheme=large step",
        "lognormal first": "scheme=large step; first_step=lognormal",
        "not fitted": "scheme=log euler",
    }
    rows = [
        [
            steps,
            *(
                f'=PRICE_MC({trade}"{options}; time_steps={steps}; paths=131072; outputs=price")'
                for options in kinds.values()
            ),
            f'=PRICE_FD({trade}"outputs=price")',
        ]
        for steps in _STEP_COUNTS
    ]
    title = "A multidigital that pays 1 if the spot is above 95 on four quarterly dates"
    table = sheet.table(title, [["steps", *kinds, "PDE"], *rows], "0.0000")
    sheet.paint(table["steps"], "axis", "0")
    sheet.chart(
        "The multidigital, by the number of steps",
        [Series(name, table["steps"], table[name]) for name in (*kinds, "PDE")],
        Axis("steps", "0"),
        Axis("price", "0.000"),
        beside=table,
        size=(16, 6),
    )
    for row, tolerance, verb in (0, 0.02, "is only near"), (-1, 0.002, "has reached"):
        text = f"On {_STEP_COUNTS[row]} fitted steps the multidigital {verb} its fine-step price."
        sheet.claim(text, table[row, "fitted"], table[row, "PDE"], tolerance, "PRICE_FD.")


def _seeds(sheet: ValidationSheet, surface: str) -> None:
    fit, shape = f'=LV_LARGE_STEP({surface},"3M 6M 9M 1Y"', (_GRID_SPOTS, 4)
    first = sheet.grid("The fitted vols", f"{fit})", shape)
    title = "Another seed, from a flat 10%"
    second = sheet.grid(title, f'{fit},"seed=2; first_guess=0.1")', shape, beside=first)
    text = "Another seed and first guess move no fitted vol by half a point: largest change."
    sheet.claim(text, max_gap(first.body, second.body), 0, 0.005, "The second fit.", "0.00%")
