"""A local vol model must give back the vanillas of the surface that it was built from. Here the
surface is the USDJPY SABR term structure, the local vol is Dupire's, and the prices come from the
PDE. Hagan's formula and Black's are written out in cells, as an independent reference.
"""

from workbooks.layout.block import max_abs
from workbooks.layout.claims import ValidationSheet
from workbooks.layout.sheet import Axis, Series
from workbooks.market_data import USDJPY_CREDIT, USDJPY_MARKET, USDJPY_SABR

NAME, TITLE, ORDER = "SABR", "Local vol reprices a SABR surface", 20

_STRIKES = (75, 80, 85, 90, 95, 100, 105, 110, 120, 130)


def build(sheet: ValidationSheet) -> None:
    sheet.note(USDJPY_CREDIT)
    sabr = sheet.table("SABR term structure", USDJPY_SABR)
    market = sheet.table("Market", USDJPY_MARKET, beside=sabr, header=False)
    spot, rate, foreign = (market[i, 1] for i in range(3))
    year = [row[0] for row in USDJPY_SABR[1:]].index("1Y")
    alpha, rho, nu = (sabr[year, name] for name in ("alpha", "rho", "nu"))
    forward = f"({spot}*EXP({rate}-{foreign}))"

    count = len(_STRIKES)
    header = ["type", "expiry", "strike"]
    calls = sheet.table("One-year calls", [header, *(["call", "1Y", k] for k in _STRIKES)])
    strikes = calls["strike"]
    formula = f'=PRICE_FD({market},{sabr},{calls},,"outputs=price")'
    priced = sheet.array("", formula, ["price"], count, beside=calls)
    formula = f"={nu}/{alpha}*LN({forward}/{strikes})"
    moneyness = sheet.array("", formula, ["z"], count, "0.0000", beside=priced)
    z = moneyness["z"]
    formula = (
        f"={alpha}*{z}/LN((SQRT(1-2*{rho}*{z}+{z}^2)+{z}-{rho})/(1-{rho}))"
        f"*(1+{rho}*{nu}*{alpha}/4+(2-3*{rho}^2)*{nu}^2/24)"
    )
    hagan = sheet.array("", formula, ["Hagan's vol"], count, "0.000%", beside=moneyness)
    vols = hagan["Hagan's vol"]
    d1 = f"(LN({forward}/{strikes})/{vols}+{vols}/2)"
    formula = f"=EXP(-{rate})*({forward}*NORMSDIST({d1})-{strikes}*NORMSDIST({d1}-{vols}))"
    black = sheet.array("", formula, ["Black's price"], count, "0.0000", beside=hagan)
    vega = f"(EXP(-{rate})*{forward}*EXP(-0.5*{d1}^2)/SQRT(2*PI()))"
    exact = black["Black's price"]
    formula = f"=10000*({priced['price']}-{exact})/{vega}"
    errors = sheet.array("", formula, ["error_bp"], count, "0.000", beside=black)
    sheet.chart(
        "PDE less Hagan, in bp of vol",
        [Series("error", strikes, errors["error_bp"], "dots")],
        Axis("strike", "0", low=70),
        Axis("bp", "0.00"),
        size=(14, 8),
    )

    for strike in (100, 130):
        row = _STRIKES.index(strike)
        text = f"PRICE_FD under local vol gives the price of the 1Y call struck at {strike}."
        source = "Black's formula at Hagan's SABR vol for beta = 1, both worked out below."
        sheet.claim(text, priced[row, "price"], exact[row, 0], 2e-4, source, "0.00000")
    sheet.claim(
        "It gives back the whole 1Y smile, from strike 75 to 130: worst error, in bp of vol.",
        max_abs(errors["error_bp"]),
        0,
        1,
        "The same, as the price error over Black's vega.",
        "0.000",
    )
