"""Workbooks as different programs write them, and files that are not workbooks at all."""

import datetime
import random
import re
import zipfile

import openpyxl
import pytest
from lxml import etree
from msoffcrypto.format.ooxml import OOXMLFile

from engines.errors import InputError
from tests.xladdin.headless.books import make_book, parts, rewrite
from xladdin.headless import package, sheet_writer
from xladdin.headless.recalculate import recalculate

pytestmark = pytest.mark.usefixtures("toy_formulas")
SHEET = "xl/worksheets/sheet1.xml"
MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"


@pytest.fixture
def book(tmp_path):
    return make_book(tmp_path / "book.xlsx", {"S": {"A1": 2, "B1": "#=TEST_GRID(A1,2)"}})


@pytest.fixture
def out(tmp_path):
    return tmp_path / "out.xlsx"


def with_rows(path, rows):
    xml = f'<worksheet xmlns="{MAIN}"><sheetData>{rows}</sheetData></worksheet>'
    return rewrite(path, {SHEET: xml.encode()})


def saved(path):
    return list(openpyxl.load_workbook(path, data_only=True).worksheets[0].values)


@pytest.mark.filterwarnings("ignore:.*extension is not supported")
def test_everything_else_survives_and_charts_are_refreshed(tmp_path, out):
    def finish(book):
        sheet = book.worksheets()[0]
        sheet.set_column("C:C", 20, book.add_format({"num_format": "0.0%"}))
        sheet.write_blank("B2", None, book.add_format({"bold": True}))
        sheet.conditional_format("B1:B3", {"type": "data_bar", "data_bar_2010": True})
        sheet.write_comment("A1", "the height")
        chart = book.add_chart({"type": "line"})
        chart.add_series({"values": "=S!$C$1:$C$4", "name": "=S!$B$1"})
        sheet.insert_chart("F2", chart)

    cells = {"S": {"A1": 3, "B1": "#=TEST_GRID(A1,2)"}, "Notes": {"A1": "mine"}}
    path = make_book(tmp_path / "a.xlsx", cells, finish=finish)
    before = parts(path)
    recalculate(path, out)
    after = parts(out)
    assert parts(path) == before and list(after) == list(before)
    changed = {name for name in after if after[name] != before[name]}
    assert changed - {"xl/metadata.xml"} == {SHEET, "xl/charts/chart1.xml"}
    assert after[SHEET].partition(b"</sheetData>")[2] == before[SHEET].partition(b"</sheetData>")[2]
    sheet = openpyxl.load_workbook(out)["S"]
    assert sheet["B2"].font.b and sheet["C3"].number_format == "0.0%"
    points = etree.fromstring(after["xl/charts/chart1.xml"]).iterfind(".//{*}pt/{*}v")
    assert [point.text for point in points] == ["1001", "1002", "2002", "3002"]


@pytest.mark.parametrize(
    "prefix",
    [
        "[1]!",
        r"'C:\Users\Zoë O''Neil\volsheet.xlam'!",
        "volsheet.xlam!",
        "_xll.",
        "_xludf.",
        "[2]!_xludf.",
    ],
)
def test_add_in_prefixes_are_understood_and_kept(book, out, prefix):
    text = f'{prefix}test_echo("[1]!X(")'
    recalculate(with_rows(book, f'<row r="1"><c r="A1"><f>{text}</f></c></row>'), out)
    assert saved(out) == [("[1]!X(",)]
    assert openpyxl.load_workbook(out)["S"]["A1"].value == f"={text}"


def test_shared_formulas_also_where_they_come_to_spill(book, out):
    rows = "".join(
        f'<row r="{r}"><c r="A{r}"><v>{r}</v></c>'
        f'<c r="B{r}"><f t="shared" si="0" {first[0]}</f><v>-1</v></c>'
        f'<c r="C{r}"><f t="shared" si="1" {first[1]}</f></c></row>'
        for r, first in (
            (1, ('ref="B1:B3">SUM(A$1:A1)&amp;"A1"', 'ref="C1:C3">TEST_GRID(1,MOD(A1,2)+1)')),
            (2, ">>"),
            (3, ">>"),
        )
    )
    recalculate(with_rows(book, rows), out)
    expected = [(1, "1A1", 1001, 1002), (2, "3A1", 1001, None), (3, "6A1", 1001, 1002)]
    assert saved(out) == expected
    assert openpyxl.load_workbook(out)["S"]["C2"].value == "=TEST_GRID(1,MOD(A2,2)+1)"
    assert recalculate(out).rows("S", "A1:D3") == [list(row) for row in expected]


def test_prefixed_xml_inline_strings_iso_dates_and_cells_with_no_address(book, out):
    rows = (
        '<row><c t="inlineStr"><is><r><t>a</t></r><r><t>b</t></r>'
        '<rPh sb="0" eb="1"><t>no</t></rPh></is></c>'
        '<c t="d"><v>2026-03-19T00:00:00Z</v></c><c t="b"><v>1</v></c></row>'
        "<row><c><f>TEST_ECHO(A1:C1)</f></c></row><row/><row><c><v>7</v></c></row>"
    )

    def prefixed(xml):
        return re.sub(rb"<(/?)", rb"<\1x:", xml).replace(b"xmlns=", b"xmlns:x=")

    recalculate(rewrite(with_rows(book, rows), {SHEET: prefixed}), out)
    assert saved(out)[1:] == [("ab", 46100, True), (None,) * 3, (7, None, None)]


def test_text_stays_text(tmp_path, out):
    texts = ["=1+1", "<a>&</a>", " two\nlines ", "007", "bell\a", "_x0041_", "TRUE", "é😀"]

    def finish(book):
        for row, text in enumerate(texts):
            book.worksheets()[0].write_string(row, 0, text)

    recalculate(
        make_book(tmp_path / "a.xlsx", {"S": {"B1": "#=TEST_ECHO(A1:A8)"}}, finish=finish), out
    )
    sheet = recalculate(out).book.sheets["S"]
    assert [sheet.saved[row, 2] for row in range(1, 9)] == texts and len(sheet.formulas) == 1
    assert [row[1] for row in saved(out)[:4]] == texts[:4]


@pytest.mark.parametrize("is_1904", [False, True])
def test_dates_arrive_as_serials_from_1900(tmp_path, is_1904):
    cells = {
        "A1": datetime.date(2026, 3, 19),
        "A2": 100,
        "B1": "#=TEST_SPELL(A1:A2,DATE(2026,3,19)+1)",
        "B2": "=YEAR(A1)",
        "B3": "#=TEST_SPELL(40000)",
    }
    options = {"date_1904": is_1904, "default_date_format": "dd/mm/yy"}
    result = recalculate(make_book(tmp_path / "a.xlsx", {"S": cells}, options=options))
    assert result.rows("S", "B1:B2") == [["([[46100.0], [100.0]], 46101.0)"], [2026]]
    assert [warning.cell.a1 for warning in result.warnings] == ["B3"] * is_1904


def test_whole_columns_names_and_skipped_arguments(tmp_path):
    cells = {"A1": 1, "A2": 2, "C1": "#=TEST_SPELL(Column,)", "C2": "=Left1", "D2": "#=SUM(Spill)"}
    names = {
        "Column": "=S!$A:$A",
        "Left1": "=S!XFD1",
        "Spill": "=_xlfn.ANCHORARRAY(S!$F$1)",
    }
    path = make_book(
        tmp_path / "a.xlsx", {"S": {**cells, "B2": 5, "F1": "#=TEST_GRID(1,2)"}}, names
    )
    result = recalculate(path)
    assert result.value("S", "C1") == "([[1.0], [2.0], [None]], None)"
    assert result.rows("S", "C2:D2") == [[5, 2003]]


def test_the_calculation_chain_is_dropped_with_its_entries(book, out):
    kind = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/calcChain"
    link = f'<Relationship Id="c" Type="{kind}" Target="calcChain.xml"/></Rel'.encode()
    entry = b'<Override PartName="/xl/calcChain.xml" ContentType="chain"/></Types'
    changes = {
        "xl/calcChain.xml": b"<calcChain/>",
        "xl/_rels/workbook.xml.rels": lambda xml: xml.replace(b"</Rel", link),
        "[Content_Types].xml": lambda xml: xml.replace(b"</Types", entry),
    }
    recalculate(rewrite(book, changes), out)
    assert "calcChain" not in str(parts(out)) and saved(out)[1] == (None, 2001, 2002)


def test_macros_are_kept_in_an_xlsm(book, tmp_path):
    path = rewrite(book, {"xl/vbaProject.bin": b"macros"}).rename(tmp_path / "a.xlsm")
    with pytest.raises(InputError, match=r"must end in \.xlsm"):
        recalculate(path, tmp_path / "b.xlsx")
    recalculate(path, tmp_path / "b.xlsm")
    assert parts(tmp_path / "b.xlsm")["xl/vbaProject.bin"] == b"macros"


def test_formulas_that_cannot_be_evaluated_are_reported(book, out):
    formulas = [
        ("1+1", "<v>5</v>"),
        ('BDP("SX5E Index","PX_LAST")', "<v>2772.7</v>"),
        ("[1]Rates!A1", "<v>0.02</v>"),
        ("IFERROR(MYMACRO(1),7)", ""),
        ("MYMACRO(2)", "<v>0</v>"),  # xlsxwriter's placeholder
        ("MYMACRO(A1)", "<v>3</v>"),
        ("1+*", ""),
        ("B1*2", "<v>1</v>"),
    ]
    cells = "".join(f"<c><f>{text}</f>{value}</c>" for text, value in formulas)
    result = recalculate(with_rows(book, f"<row>{cells}</row>"), out)
    assert saved(out) == [(2, 2772.7, 0.02, *["#NAME?"] * 4, 5545.4)]
    warnings = {warning.cell.a1: warning.text for warning in result.warnings}
    assert sorted(warnings) == ["B1", "C1", "D1", "E1", "F1", "G1"]
    assert "BDP" in warnings["B1"] and "may be stale" in warnings["B1"]
    assert "another workbook" in warnings["C1"] and "inputs have changed" in warnings["F1"]


def encrypt(path):
    with path.open("rb") as plain, path.with_name("locked").open("wb") as locked:
        OOXMLFile(plain).encrypt("secret", locked)
    path.with_name("locked").replace(path)


def declare_entities(path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(9))
    declaration = f'<!DOCTYPE worksheet [<!ENTITY e0 "ha">{entities}]><worksheet'.encode()
    rewrite(
        path,
        {SHEET: lambda xml: xml.replace(b"<worksheet", declaration).replace(b">2<", b">&e9;<")},
    )


def pad(path):
    with zipfile.ZipFile(path, "a", zipfile.ZIP_DEFLATED) as archive:
        archive.writestr("xl/padding.xml", bytes(30 * 2**20))


@pytest.mark.parametrize(
    ("spoil", "words"),
    [
        (lambda path: path.unlink(), "does not exist"),
        (lambda path: path.write_bytes(b""), "not an .xlsx"),
        (lambda path: path.write_text("expiry,strike"), "not an .xlsx"),
        (lambda path: path.write_bytes(path.read_bytes()[:2000]), "damaged"),
        (lambda path: rewrite(path, {SHEET: None}), "sheet1.xml is missing"),
        (lambda path: rewrite(path, {"_rels/.rels": None}), "holds no workbook"),
        (lambda path: rewrite(path, {SHEET: lambda xml: xml[:-30]}), "damaged"),
        (lambda path: with_rows(path, '<row><c t="s"><v>99</v></c></row>'), "damaged"),
        (lambda path: with_rows(path, '<row r="9999999"/>'), "damaged"),
        (
            lambda path: with_rows(path, '<row><c><f t="array" ref="A1:XFD999999">1</f></c></row>'),
            "too large",
        ),
        (encrypt, "encrypted"),
        (declare_entities, "(?i)entit"),
        (pad, "too large"),
    ],
)
def test_unusable_files_are_refused(book, out, spoil, words):
    spoil(book)
    with pytest.raises(InputError, match=words):
        recalculate(book, out)
    assert set(out.parent.iterdir()) <= {book}


def test_a_file_over_the_size_limit_is_refused(book, monkeypatch):
    monkeypatch.setattr(package, "MAX_FILE_BYTES", 1000)
    with pytest.raises(InputError, match="too large"):
        recalculate(book)


def test_random_damage_gives_a_result_or_a_refusal(book, out):
    draw, whole, contents, refused = random.Random(1), book.read_bytes(), parts(book), 0
    for trial in range(300):
        book.write_bytes(whole)
        name = draw.choice(
            [SHEET, "xl/workbook.xml", "xl/metadata.xml", "xl/_rels/workbook.xml.rels"]
        )
        data = bytearray(contents[name] if trial % 2 else whole)
        data[draw.randrange(len(data))] = draw.choice(b"0aZ-9 \xff")
        rewrite(book, {name: bytes(data)}) if trial % 2 else book.write_bytes(data)
        try:
            recalculate(book, out)
        except InputError:
            refused += 1
    assert 0 < refused < 300


def test_only_an_unedited_output_is_replaced(book, out):
    recalculate(book, out)
    recalculate(book, out)
    edited = openpyxl.load_workbook(out)
    edited["S"]["H9"] = "my work"
    edited.save(out)
    before = out.read_bytes()
    with pytest.raises(InputError, match="--force"):
        recalculate(book, out)
    assert out.read_bytes() == before
    recalculate(book, out, force=True)
    assert saved(out) == [(2, 1001, 1002), (None, 2001, 2002)]


def test_the_input_is_never_overwritten(book, out):
    out.hardlink_to(book)
    for target in book, out, book.parent / ".." / book.parent.name / book.name:
        with pytest.raises(InputError, match="never overwritten"):
            recalculate(book, target, force=True)


def test_an_interrupted_save_leaves_the_earlier_output(book, out, monkeypatch):
    recalculate(book, out)
    before = out.read_bytes()

    def interrupt(_):
        raise KeyboardInterrupt

    monkeypatch.setattr(sheet_writer, "_typed", interrupt)
    with pytest.raises(KeyboardInterrupt):
        recalculate(book, out)
    assert out.read_bytes() == before and set(out.parent.iterdir()) == {book, out}
