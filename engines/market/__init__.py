"""Curves, dividends, Black's formula and quotes."""
