"""Real quotes and published prices, from the folder `shared` beside the checkout."""

import csv
from pathlib import Path

import pytest

SHARED = Path(__file__).parents[2] / "shared"


def shared_path(name):
    if not (SHARED / name).exists():
        pytest.skip(f"needs ../shared/{name}, which is not part of the repository")
    return SHARED / name


def _cell(text):
    try:
        return float(text)
    except ValueError:
        return text or None


def shared_cells(name):
    """A CSV file as the rows that a sheet would hold."""
    with shared_path(name).open(newline="", encoding="utf-8-sig") as file:
        return [[_cell(text) for text in row] for row in csv.reader(file)]


def shared_records(name):
    header, *rows = shared_cells(name)
    return [dict(zip(header, row, strict=True)) for row in rows]
