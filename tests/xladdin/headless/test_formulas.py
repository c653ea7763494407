"""Excel's own formulas in the embedded engine: against LibreOffice, and against worked values."""
# ruff: noqa: E501

import math
import random

import pytest

from tests.xladdin.headless.books import differences, make_book, require_libreoffice
from xladdin.headless.forms import FORMS
from xladdin.headless.functions import RANGE_ARGUMENTS
from xladdin.headless.recalculate import recalculate

DATA = {
    "A1": [
        ["name", "size", "day", "mixed"],
        ["ann", 1.5, 46100, 1],
        ["Bob", -2.25, 46131, "text"],
        ["cy", 4, 46200, None],
        ["dee", 8.125, 46465, 0],
        ["ed", 16, 46830, "=1/0"],
    ],
    "F1": [[2, 1], [1, 3]],
    "B7": "=SUBTOTAL(9,B2:B6)",
}
NAMES = {
    "Size": "='It''s data'!$B$2:$B$6",
    "Rate": "=0.05",
    "Twice": "=Rate*2",
    "Plain!Rate2": "=7",
}
PLAIN = """
    -2^2 | 2^3^2 | 1+2*3-4/5 | 50%*3 | 2^-1 | "a""b"&1/3 | 0.1+0.2=0.3 | "a"="A" | 1<"a" | "5"+1
    D!D4=0 | D!D4="" | D!D4 | D!D4&"x" | D!D3+1 | D!D6+1 | 1/0 | -D!B3 | --(D!B2>1) | 1E+3+.5
    SUM(Size) | Twice | Rate2 | SUM(D!B:B) | SUM(D!2:2) | SUM(D!B2:INDEX(Size,3)) | SUM(D!B2:C3 D!C2:C9)
    SUM((D!B2,D!B4)) | SUM(One:Two!A1) | COUNT(D!A:D) | COUNTA(D!D1:D6) | COUNTBLANK(D!D1:D6)
    SUM(D!D2:D5) | SUM(D!D2:D6) | SUM(D!D3) | SUM(D!D2:D2,D!D4) | COUNT(D!D3) | COUNTA(D!D4) | AVERAGE(D!D4,D!B2) | COUNTIF(D!A2,"ann") | AVERAGE(D!D2:D5) | MAX(Size,20) | MIN(D!D4) | MEDIAN(Size)
    STDEV(Size) | _xlfn.STDEV.P(Size) | VAR(Size) | SUMSQ(Size) | PRODUCT(Size) | LARGE(Size,2)
    PERCENTILE(Size,0.3) | QUARTILE(Size,1) | RANK(4,Size) | CORREL(Size,D!C2:C6) | SLOPE(Size,D!C2:C6)
    FORECAST(47000,Size,D!C2:C6) | SUMPRODUCT(Size,D!C2:C6) | SUMPRODUCT(--(Size>2),ABS(Size))
    SUMPRODUCT(--ISNUMBER(D!D1:D6)) | SUMPRODUCT((D!A2:A6="bob")*Size) | SUMXMY2(Size,D!C2:C6)
    SUMIF(Size,">2") | SUMIF(D!A2:A6,"*e*",D!B2) | SUMIFS(D!B:B,D!C:C,">46150",D!A:A,"<>cy")
    COUNTIF(D!A:A,"b?b") | COUNTIFS(Size,">0",Size,"<"&9) | AVERAGEIF(Size,">0") | COUNTIF(D!D2:D5,0)
    _xlfn.MAXIFS(Size,Size,"<5") | VLOOKUP("BOB",D!A:C,2,FALSE) | VLOOKUP(46150,D!C2:D6,2)
    VLOOKUP("zed",D!A1:C6,2,0) | HLOOKUP("day",D!A1:D6,3,0) | MATCH("cy",D!A:A,0) | MATCH(46300,D!C2:C6)
    LOOKUP(46201,D!C2:C6,D!A2:A6) | INDEX(D!A1:D6,3,2) | INDEX(D!A1:D1,2) | SUM(INDEX(D!A1:D6,0,2))
    INDEX({1,2;3,-4},2,2) | SUM(OFFSET(D!A1,1,1,3,1)) | INDIRECT("'It''s data'!B"&4) | SUM(INDIRECT("One!A1:A2"))
    ROW() | COLUMN(D!C9) | ROWS(Size) | COLUMNS(D!A:D) | CHOOSE(2,1/0,"b") | IF(D!B3>0,1/0,"no") | IF(0,1)
    IF(D!D4,1,2) | IFERROR(D!D6,"x") | _xlfn.IFNA(NA(),3) | _xlfn.IFS(FALSE,1,TRUE,2) | _xlfn.SWITCH(3,1,"a",3,"c","z")
    AND(D!B2>0,TRUE) | OR(FALSE,D!B3>0) | NOT(1) | ISBLANK(D!D4) | ISTEXT(D!D3) | ISNA(D!D6) | ISERR(D!D6)
    SUBTOTAL(9,D!B2:B7) | SUBTOTAL(109,D!B2:B7) | SUBTOTAL(101,Size) | MDETERM(D!F1:G2) | N(D!D3)
    ROUND(2.675,2) | ROUND(-2.5,0) | ROUNDUP(1.21,1) | ROUNDDOWN(-1.29,1) | INT(-1.5) | MOD(-7,3) | MROUND(17,5)
    CEILING(2.1,0.5) | FLOOR(2.6,0.5) | TRUNC(2.99) | SIGN(-3) | EXP(1) | LN(2) | LOG(8,2) | LOG10(1000)
    SQRT(2) | POWER(2,0.5) | PI() | ATAN2(1,2) | TANH(1) | SINH(1) | FACT(5) | COMBIN(6,2) | ERF(0.3) | GAMMALN(4.5)
    NORMSDIST(-1.3) | _xlfn.NORM.S.DIST(0.4,FALSE) | _xlfn.NORM.S.INV(0.01) | NORMDIST(1,0.5,2,TRUE) | NORMINV(0.9,1,2)
    PMT(Rate/12,120,-1000) | NPV(Rate,Size) | PV(Rate,10,-1) | FV(Rate,10,-1) | XNPV(Rate,Size,D!C2:C6)
    DATE(2026,14,3) | YEAR(D!C2) | MONTH(D!C2) | DAY(D!C2) | WEEKDAY(D!C2) | EDATE(D!C2,11) | EOMONTH(D!C2,1)
    YEARFRAC(D!C2,D!C5,3) | YEARFRAC(D!C2,D!C6) | NETWORKDAYS(D!C2,D!C4,D!C3) | WORKDAY(D!C2,30) | _xlfn.DAYS(D!C3,D!C2)
    LEFT(D!A3,2) | RIGHT("abc") | MID("abcdef",2,3) | LEN(1/3) | UPPER("é") | TRIM(" a  b ") | SUBSTITUTE("a-b-c","-","+",2)
    FIND("b","abc") | SEARCH("B","abc") | REPT("ab",2) | VALUE("1.5") | CONCATENATE("x",0.1+0.2) | EXACT("a","A")
    _xlfn.TEXTJOIN(", ",TRUE,D!A2:B3) | _xlfn.CONCAT(D!A2:A3,1) | TEXT(0.1234,"0.0%") | TEXT(1234.5,"#,##0.00")
    TEXT(46100,"yyyy-mm-dd") | TEXT(46100,"d mmm yyyy") | TEXT(0.00001234,"0.0E+00") | TEXT(-2.5,"0") | TEXT(0.5,"0.000")
    Book[[#Totals],[qty]] | SUM(Book[qty]) | SUM(Book[[qty]:[unit price]]) | ROWS(Book[#All]) | COLUMNS(Book[#Headers])
    SUMIF(Size,">5",D!D2:D6) | SUMIF(Size,"<10",D!D2:D6) | SUMIFS(D!D:D,D!A:A,"ed") | AVERAGEIFS(D!D2:D6,Size,">0")
    SUMPRODUCT(D!D2:D5,D!B2:B5) | SUMPRODUCT(D!D2:D6,Size) | SUMX2MY2(D!D2:D5,D!B2:B5) | SUMX2PY2(Size,D!C2:C6)
    LOOKUP(2,1/(Size<5),D!A2:A6) | LOOKUP("c",D!A2:C6) | LOOKUP(0,D!C2:C6) | LOOKUP(1.5,D!F2:G2,D!F1:G1)
    SUM(Book[value]) | SUM(Book) | VLOOKUP(3,Book[],2,0) | Nowhere+1 | ISREF(Size)
"""
ARRAYS = """
    MAX(ABS(Size-5)) | SQRT(SUMSQ(Size-1)/5) | Size*{1,10} | TRANSPOSE(Size) | IF(Size>2,Size,"small")
    MMULT(D!F1:G2,D!F1:G2) | MINVERSE(D!F1:G2) | IFERROR(1/D!D2:D6,-1) | EXP(D!F1:G2) | ROUND(Size,{0,1})
    SUM(IF(ISNUMBER(D!D2:D6),1,0)) | INDEX(Size,MATCH(MAX(ABS(Size)),ABS(Size),0)) | LEN(D!A2:A6) | ROW(Size)
    COUNTIF(Size,">"&D!F1:F2) | MATCH({4,16},Size,0) | Size>2 | D!A2:A3&"!" | _xlfn.NORM.S.DIST(D!F1:G2,TRUE)
    MAX(IF(D!C2:C6<46300,Size)) | INDEX(D!A1:D6,0,2) | LINEST(Size,D!C2:C6) | SUM(LARGE(Size,{1,2}))
"""


def listed(text):
    lines = text.replace("D!", "'It''s data'!").strip().splitlines()
    return [formula.strip() for line in lines for formula in line.split(" | ")]


def battery(path, plain, arrays):
    def finish(book):
        book.get_worksheet_by_name("It's data").set_row(3, options={"hidden": True})
        columns = [
            {"header": "qty", "total_function": "sum"},
            {"header": "unit price"},
            {"header": "value", "formula": "=[@[qty]]*[@[unit price]]"},
        ]
        table = {"name": "Book", "columns": columns, "data": [[2, 1.5], [3, 4]], "total_row": True}
        book.get_worksheet_by_name("Two").add_table("C1:E4", table)

    sheets = {
        "It's data": DATA,
        "Plain": {f"A{row}": f"={formula}" for row, formula in enumerate(plain, 1)},
        "Arrays": {f"A{10 * row + 1}": f"#={formula}" for row, formula in enumerate(arrays)},
        "One": {"A1": 1, "B3": "=Size*2", "B4": "=MAX(Size-5,0)", "B9": "=Size"},
        "Two": {"A1": 2},
    }
    return make_book(path, sheets, NAMES, finish=finish)


def test_the_embedded_engine_agrees_with_libreoffice(tmp_path):
    require_libreoffice()
    path = battery(tmp_path / "a.xlsx", listed(PLAIN), listed(ARRAYS))
    ours, theirs = recalculate(path), recalculate(path, engine="libreoffice")
    assert ours.warnings == theirs.warnings == []
    texts = {(cell.area.sheet, cell.area.corner): cell.text for cell in ours.book.formulas}
    assert [(texts.get(found[:2]), *found) for found in differences(ours, theirs)] == []


NEWER_THAN_LIBREOFFICE = {
    "_xlfn.LET(_xlpm.x,Size,_xlpm.y,2,SUM(_xlpm.x*_xlpm.y))": [[54.75]],
    "_xlfn._xlws.FILTER(Size,Size>5)": [[8.125], [16]],
    "_xlfn._xlws.FILTER(Size,Size>50)": [["#CALC!"]],
    "_xlfn._xlws.SORT(D!F1:F2)": [[1], [2]],
    "_xlfn.UNIQUE({1;1;2})": [[1], [2]],
    '_xlfn.XLOOKUP({"cy","no"},D!A2:A6,Size,"none")': [[4, "none"]],
    '_xlfn.XLOOKUP("cy",D!A2:A6,D!B2:C6)': [[4, 46200]],
    "_xlfn.XMATCH(4,Size)": [[3]],
    "_xlfn._xlws.FILTER(D!A2:C3,{1,0,1})": [["ann", 46100], ["Bob", 46131]],
    "_xlfn._xlws.FILTER(Size,D!D2:D6=1)": [["#DIV/0!"]],
    '_xlfn.UNIQUE({"put";"Put";"call"})': [["put"], ["call"]],
    "_xlfn.UNIQUE({1,2,1},TRUE,TRUE)": [[2]],
    "_xlfn.SORTBY({1;2;3},{5;4;5},1,{1;1;2},-1)": [[2], [3], [1]],
    "_xlfn.TAKE(D!F1:G2,,-1)": [[1], [3]],
    "_xlfn.DROP(D!F1:G2,-1,1)": [[1]],
    "_xlfn.DROP(D!F1:G2,2)": [["#CALC!"]],
    "_xlfn.VSTACK(D!F1:G1,5)": [[2, 1], [5, "#N/A"]],
    'SUMPRODUCT({1,"2",TRUE},{5,6,7})': [[5]],
    "_xlfn.HSTACK(D!F1:F2,_xlfn.SEQUENCE(2))": [[2, 1], [1, 2]],
    "_xlfn.VSTACK(D!F1:G1,{5,6})": [[2, 1], [5, 6]],
    "_xlfn.DROP(D!F1:G2,1,1)": [[3]],
    "_xlfn.TAKE(Size,-1)": [[16]],
    "_xlfn.CHOOSECOLS(D!F1:G2,2)": [[1], [3]],
    "_xlfn.TOCOL(D!F1:G1)": [[2], [1]],
    "SUM(_xlfn.SEQUENCE(20000))": [[200_010_000]],
    "_xlfn.SINGLE(D!A1:D1)": [["name"]],
    "INDEX(Size,{1;3})": [[1.5], [4]],
    "INDEX(Size,9)": [["#REF!"]],
    "{1;2;3}+{10;20}": [[11], [22], ["#N/A"]],
    "WORKDAY(1,1E+10)": [["#NUM!"]],
    "(-8)^0.5": [["#NUM!"]],
    '0.00001234&""': [["0.00001234"]],
    "RAND()=RAND()": [[False]],
    "SUM(Gone!A1)": [["#REF!"]],
}


@pytest.fixture(scope="module")
def newer(tmp_path_factory):
    formulas = listed("\n".join(NEWER_THAN_LIBREOFFICE))
    return recalculate(battery(tmp_path_factory.mktemp("newer") / "a.xlsx", [], formulas))


@pytest.mark.parametrize(("index", "formula"), list(enumerate(NEWER_THAN_LIBREOFFICE)))
def test_worked_values(newer, index, formula):
    assert newer.rows("Arrays", f"A{10 * index + 1}#") == NEWER_THAN_LIBREOFFICE[formula]


def test_a_range_in_a_plain_formula_means_its_cell_in_that_row(newer):
    assert [newer.value("One", cell) for cell in ("B3", "B4", "B9")] == [-4.5, 0, "#VALUE!"]


def test_any_formula_gives_a_value_or_is_reported(tmp_path):
    draw, names = random.Random(3), sorted(RANGE_ARGUMENTS.keys() | set(filter(str.isalnum, FORMS)))
    atoms = listed(
        '0 | 2 | -1.5 | 1E+300 | "a" | "" | TRUE | #N/A | D!D4 | D!D2:D6 | D!F1:G2 | {1,2} | Size | (D!B2,D!B4) | Book[qty]'
    )

    def expression(depth):
        if not depth or draw.random() < 0.4:
            return draw.choice(atoms)
        if draw.random() < 0.25:
            return expression(depth - 1) + draw.choice("+-*/^&=<") + expression(depth - 1)
        arguments = [
            expression(depth - 1) * (draw.random() < 0.95) for _ in range(draw.randrange(5))
        ]
        return f"{draw.choice(names)}({','.join(arguments)})"

    formulas = [expression(2) for _ in range(2000)]
    result = recalculate(
        battery(tmp_path / "a.xlsx", formulas[::2], formulas[1::2]), tmp_path / "b.xlsx"
    )
    values = [value for sheet in result.values.values() for value in sheet.values()]
    assert all(isinstance(value, str | bool) or math.isfinite(value) for value in values)
    assert len(result.unevaluated) < 400
