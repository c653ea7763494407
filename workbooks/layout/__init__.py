"""Sheets described in Python, and written with xlsxwriter."""
