"""A validation sheet must not pass when its workings have failed."""

import openpyxl
import pytest

from workbooks.build import area_of, build, faults
from workbooks.layout.block import Block, max_abs, max_gap, rms
from workbooks.layout.claims import ValidationSheet


def test_a_block_indexes_like_a_table():
    block = Block("My sheet", 4, 1, 3, 2, ("strike", "vol"))
    assert f"{block}" == "'My sheet'!$B$5:$C$7"
    assert f"{block['vol']}" == "'My sheet'!$C$6:$C$7"
    assert f"{block[-1, 'strike']}" == "'My sheet'!$B$7"


@pytest.mark.parametrize(("vol", "verdict"), [(0.2, "PASS"), (-0.2, "FAIL")])
def test_a_failed_spill_fails_every_claim_on_it(tmp_path, vol, verdict):
    sheet = ValidationSheet("Flat", "Flat vols", "", room=3)
    grid = sheet.grid("Vols", f"=VOL_IMPLIED(100,{vol},{{90,110}},{{1,2}})", (2, 2))
    gaps = sheet.array("", f"={grid[1:, 1]}-{grid[1:, 2]}", ["gap"], 2, beside=grid)
    sheet.claim("largest", max_abs(grid.body), 0.1, 0.11, "")
    sheet.claim("gap", max_gap(grid[1:, 1], grid[1:, 2]), 0, 1e-9, "")
    sheet.claim("size", rms(grid.body), 0.1, 0.11, "")
    calculation = build([sheet], tmp_path / "flat.xlsx")
    assert calculation.rows("Flat", area_of(gaps["gap"]).a1) == [[0.0], [0.0]]  # either way
    assert calculation.rows("Flat", area_of(sheet.verdicts).a1) == [[verdict]] * 3


def test_a_column_is_as_wide_as_its_longest_number(tmp_path):
    sheet = ValidationSheet("Wide", "Many digits", "", room=1)
    sheet.claim("a third", "1/3", 0.5, 1.0, "", "0.000000000000")
    build([sheet], tmp_path / "wide.xlsx")
    widths = openpyxl.load_workbook(tmp_path / "wide.xlsx")["Wide"].column_dimensions
    assert widths["J"].width > len("0.333333333333")


def test_a_spill_of_another_size_is_reported(tmp_path):
    sheet = ValidationSheet("Flat", "Flat vols", "", room=0)
    sheet.grid("Vols", "=VOL_IMPLIED(100,0.2,{90,110},1)", (3, 1))
    (fault,) = faults([sheet], build([sheet], tmp_path / "flat.xlsx"))
    assert "described as 4 x 2" in fault
