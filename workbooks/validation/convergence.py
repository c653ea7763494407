"""The convergence tables of the lattice paper, for PRICE_FD: the 1Y USDJPY calls on grids of 5 to
80 space steps and 2 to 64 time steps. Errors are in price units, on a spot of 95. Below them each
scheme runs alone, with no extrapolation, and shows its order in time.
"""

from workbooks.layout.block import Block
from workbooks.layout.claims import ValidationSheet
from workbooks.market_data import USDJPY_CREDIT, USDJPY_MARKET, USDJPY_SABR

NAME, TITLE, ORDER = "Convergence", "The PDE converges, at each scheme's order", 41

# The strike, and the paper's least error under local vol on 80 x 64, with its table.
_CALLS = ((100, 0.00004e-2 * 95, 21), (130, 0.00038e-2 * 95, 30))
_HESTON = "model=heston; v0=0.06; kappa=1; theta=0.06; sigma=0.45; rho=-0.75; variance_steps=12"
_ORDERS = {"explicit": 1, "implicit": 1, "crank-nicolson": 2, "rannacher": 2, "tr-bdf2": 2}
_ORDERS |= {"lawson-swayne": 2}
_ADI_ORDERS = {"douglas": 1, "craig sneyd": 2, "modified craig sneyd": 2, "hundsdorfer verwer": 2}


def build(sheet: ValidationSheet) -> None:
    sheet.note(USDJPY_CREDIT)
    sabr = sheet.table("SABR term structure", USDJPY_SABR)
    market = sheet.table("Market", USDJPY_MARKET, beside=sabr, header=False)
    for strike, paper, table in _CALLS:
        call = f'"type=call; strike={strike}; expiry=1Y"'
        title = f"Strike {strike}: price error, space steps down and time steps across"
        formula = f"=CHECK_CONVERGENCE({market},{sabr},{call})"
        sheet.grid(title, formula, (5, 6), ("0.000000", "0", "0"), signed=True)
        sheet.claim(
            f"On 80 x 64, the call struck at {strike} is as accurate as the paper's best.",
            f'PRICE_FD({market},{sabr},{call},,"space_steps=80; time_steps=64; outputs=price")',
            f'PRICE_ANALYTIC({market},{sabr},{call},,"outputs=price")',
            paper,
            f"Black's formula at Hagan's vol. The tolerance is the paper's error in table {table}.",
            "0.000000",
        )
    _orders(sheet, market, "One factor", _ORDERS, "")
    _orders(sheet, market, "Heston", _ADI_ORDERS, f"; {_HESTON}")


def _orders(
    sheet: ValidationSheet, market: Block, title: str, orders: dict[str, int], model: str
) -> None:
    rows = [
        [
            scheme,
            *(
                f'=PRICE_FD({market},0.25,"type=call; strike=100; expiry=1Y",,"outputs=price;'
                f' scheme={scheme}; space_steps=24; time_steps={steps}{model}")'
                for steps in (200, 400, 800)
            ),
        ]
        for scheme in orders
    ]
    header = ["scheme", "200 steps", "400 steps", "800 steps"]
    prices = sheet.table(f"{title}: a call on 24 space steps", [header, *rows], "0.00000000")
    for row, (scheme, order) in enumerate(orders.items()):
        coarse, middle, fine = (prices[row, name] for name in header[1:])
        sheet.claim(
            f"The scheme {scheme} is of order {order} in time.",
            f"LN(({coarse}-{middle})/({middle}-{fine}))/LN(2)",
            order,
            0.15,
            "The scheme's truncation error: halving the step divides it by 2 to this power.",
            "0.00",
        )
