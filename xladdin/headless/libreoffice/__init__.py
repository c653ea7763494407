"""Recalculation in real LibreOffice Calc, which calls our formulas through Basic wrappers."""
