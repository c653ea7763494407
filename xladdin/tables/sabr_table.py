"""A SABR term structure: one row of parameters per expiry."""

import numpy as np

from engines.market.market import Market
from engines.numerics.arrays import SAME_TIME
from engines.surfaces.sabr.table import SabrTable
from xladdin.tables.options import Options
from xladdin.tables.quoted_curves import with_quoted_curves
from xladdin.tables.table import Table
from xladdin.tables.vol_units import VOL_UNIT, percent_marks, scaled, vol_scale


def read_sabr(table: Table, market: Market, options: Options) -> tuple[Market, SabrTable]:
    expiries = table.expiries()
    table.require("expiry", expiries > SAME_TIME, "it must be after today")
    alpha, beta, rho, nu = (table.numbers(name) for name in ("alpha", "beta", "rho", "nu"))
    if (beta < 1).any():
        table.require("beta", ~np.isnan(beta), "give it in every row, or in none")
    beta = np.nan_to_num(beta, nan=1.0)
    table.require("alpha", alpha > 0, "it must be positive")
    table.require("beta", (beta >= 0) & (beta <= 1), "it must be from 0 to 1")
    table.require("rho", np.abs(rho) < 1, "it must lie strictly between -1 and 1")
    table.require("nu", nu >= 0, "it must be 0 or more")
    market = with_quoted_curves(table, market, expiries)
    if (beta == 1).all():  # only then is alpha a vol
        marked, says_points = percent_marks(table.cells("alpha")), table.heading("alpha").in_points
        scale = vol_scale(alpha, marked, options.get(VOL_UNIT), says_points, table.place)
        alpha = scaled(alpha, marked, scale)
    columns = np.array([expiries, alpha, beta, rho, nu])
    return market, SabrTable(*columns[:, table.one_per_expiry(columns, expiries > 0)])
