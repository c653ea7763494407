"""AH_CALIBRATE on real quotes, with none removed by hand. The fit must meet the quotes that are
free of arbitrage, point at the one that is not, and give a local vol on which the PDE returns its
vols. Flat quotes must come back flat, also where nothing is quoted.
"""

from workbooks.layout.block import Block, if_numbers, max_abs, max_gap, rms
from workbooks.layout.claims import ValidationSheet
from workbooks.market_data import SX5E_CREDIT, SX5E_QUOTES, SX5E_SPOT

NAME, TITLE, ORDER = "Quotes", "Any quotes become a surface with no arbitrage", 30

_ARBITRAGE = 4.778  # the expiry that holds one
_FORMATS = ("0.000%", "0", "0.00")


def build(sheet: ValidationSheet) -> None:
    _flat(sheet)
    _real_quotes(sheet)


def _flat(sheet: ValidationSheet) -> None:
    rows = [[expiry, strike, 0.2] for expiry in (0.5, 1) for strike in (90, 100, 110)]
    quotes = sheet.table("Flat quotes", [["expiry", "strike", "vol"], *rows])
    beside = quotes
    for function, what, tolerance in (
        ("AH_CALIBRATE", "implied", 1e-3),
        ("LV_DUPIRE", "local", 5e-3),
    ):
        formula = f'={function}(100,{quotes},"88 94 97 100 106 113","0.1 0.75 3")'
        beside = sheet.grid(f"Their {what} vols", formula, (6, 3), _FORMATS, beside=beside)
        sheet.claim(
            f"Flat quotes give flat {what} vols before, between and after them: worst difference.",
            max_gap(beside.body, quotes[0, "vol"]),
            0,
            tolerance,
            "Black's model, whose local vol is its implied vol.",
            "0.000%",
        )


def _real_quotes(sheet: ValidationSheet) -> None:
    sheet.note(SX5E_CREDIT)
    quotes, count = sheet.table("Euro Stoxx 50 quotes", SX5E_QUOTES), len(SX5E_QUOTES) - 1
    inputs, expiries, strikes = f"{SX5E_SPOT},{quotes}", quotes["expiry"], quotes["strike"]
    formula = f'=VOL_FIT({inputs},"outputs=fitted, error_bp")'
    fit = sheet.array("", formula, ["fitted", "error_bp"], count, {"fitted": "0.000%"}, quotes)
    errors = fit["error_bp"]
    for test, what, tolerance in ("<>", "except at", 1.5), ("=", "at", 15):
        sheet.claim(
            f"The quotes are met {what} {_ARBITRAGE} years, where they hold an arbitrage: worst"
            " error, in bp.",
            if_numbers(f"MAX(ABS({errors})*({expiries}{test}{_ARBITRAGE}))", errors),
            0,
            tolerance,
            "The quotes.",
            "0.00",
        )
    source = "The least RMS change that removes the butterfly, linearised in vega."
    text = "The RMS error, in bp, is near the least that any surface with no arbitrage can have."
    sheet.claim(text, rms(errors), 1.05, 0.25, source, "0.00")

    # Calls at zero rates, by Black's formula in cells.
    def black(vols: Block) -> tuple[str, str]:
        std_dev = f"({vols}*SQRT({expiries}))"
        d1 = f"(LN({SX5E_SPOT}/{strikes})/{std_dev}+{std_dev}/2)"
        price = f"({SX5E_SPOT}*NORMSDIST({d1})-{strikes}*NORMSDIST({d1}-{std_dev}))"
        return price, f"({SX5E_SPOT}*SQRT({expiries}/2/PI())*EXP(-0.5*{d1}^2))"

    rows = [["call", f"={expiries[i, 0]}", f"={strikes[i, 0]}"] for i in range(count)]
    calls = sheet.table("", [["type", "expiry", "strike"], *rows], beside=fit)
    formula = f'=PRICE_FD({inputs},{calls},,"outputs=price")'
    pde = sheet.array("", formula, ["PDE"], count, "0.0000", calls)
    price, vega = black(fit["fitted"])
    formula = f"=10000*({pde['PDE']}-{price})/{vega}"
    gaps = sheet.array("", formula, ["gap_bp"], count, "0.000", pde)
    text = "PRICE_FD under the fitted local vol returns the fitted vols: worst gap, in bp."
    sheet.claim(text, max_abs(gaps["gap_bp"]), 0, 0.5, "Black's formula, in cells.", "0.000")

    quoted = sheet.array("", f"={black(quotes['vol'])[0]}", ["quoted call"], count, "0.00", gaps)
    first = [row[0] for row in SX5E_QUOTES[1:]].index(_ARBITRAGE)
    (low, middle, high), (left, body, right) = (
        [column[first + i, 0] for i in range(3)] for column in (strikes, quoted["quoted call"])
    )
    sheet.claim(
        "VOL_ARBITRAGE finds one arbitrage, and this is its size, in index points.",
        f'VOL_ARBITRAGE({inputs},"outputs=size")',
        f"{body}-({left}*({high}-{middle})+{right}*({middle}-{low}))/({high}-{low})",
        1e-6,
        f"The second call at {_ARBITRAGE} years less the chord of its neighbours, in cells.",
    )
