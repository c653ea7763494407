"""The template and validation workbooks, and the code that builds them."""

from pathlib import Path

FOLDER = Path(__file__).parent
TEMPLATES = {
    "usdjpy_sabr.xlsx": "USDJPY: a SABR term structure",
    "sx5e_quotes.xlsx": "SX5E: index option quotes",
    "fx_quotes.xlsx": "EURUSD: broker FX quotes",
    "slv_exotics.xlsx": "EURUSD: exotics under stochastic local vol",
}
DEMO = ("usdjpy_sabr.xlsx", "sx5e_quotes.xlsx")  # those that `volsheet demo` recalculates
VALIDATION = "validation.xlsx"
