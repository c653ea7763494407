"""RISK_VEGA takes a book's sensitivity to every quote in one pass back through the pricer, the
leverage and the fit. Here it stands beside the slow way: bump each quote, recalibrate, reprice.
The quotes are illustrative.
"""

from workbooks.layout.block import max_abs, max_gap
from workbooks.layout.claims import ValidationSheet

NAME, TITLE, ORDER = "Vega", "Adjoint vega agrees with bump and recalibrate", 70

_SMILES = {"6M": (0.262, 0.231, 0.205, 0.187, 0.180), "1Y": (0.256, 0.232, 0.212, 0.197, 0.188)}
_BOOK: list[list[object]] = [
    ["product", "type", "strike", "expiry", "exercise", "lower", "upper", "notional"],
    ["vanilla", "put", 102, "1Y", "american", None, None, 100],
    ["barrier", "call", 100, "9M", None, None, 125, 200],
    ["no touch", None, None, "6M", None, 88, 112, -500],
]
_MODELS = {
    "local vol": "model=local vol",
    "SLV": "v0=0.045; kappa=1.5; theta=0.05; sigma=0.5; rho=-0.6; mixing=0.7",
}


def build(sheet: ValidationSheet) -> None:
    book = sheet.table("Book", _BOOK)
    market = sheet.table("Market", [["spot", 100], ["rate", 0.04]], beside=book, header=False)
    rows = [
        [expiry, strike, vol]
        for expiry, vols in _SMILES.items()
        for strike, vol in zip(range(80, 121, 10), vols, strict=True)
    ]
    last = quotes = sheet.table("Quotes and their vegas", [["expiry", "strike", "vol"], *rows])
    for name, model in _MODELS.items():
        columns = []
        for method in "adjoint", "bump":
            options = f'"outputs=vega; method={method}"'
            formula = f'=RISK_VEGA({market},{quotes},{book},"{model}",{options})'
            last = sheet.array("", formula, [f"{name} {method}"], len(rows), "0.0000", beside=last)
            columns.append(last[1:, 0])
        adjoint, bumped = columns
        source = "Central bumps of each quote, with the surface and leverage recalibrated."
        sheet.claim(
            f"Under {name} every bucket agrees: the largest gap over the largest vega.",
            f"{max_gap(adjoint, bumped)}/{max_abs(bumped)}",
            0,
            0.02,
            source,
            "0.00%",
        )
        text = f"Under {name} the sums agree: their ratio."
        sheet.claim(text, f"SUM({adjoint})/SUM({bumped})", 1, 0.02, source, "0.0000")
