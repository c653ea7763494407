"""Which of Excel's functions the embedded engine knows, and what their arguments take.

formualizer computes most of them, but does not apply a function of single values to each cell
of an array: it answers ISNUMBER(A1:A9) with one FALSE. So we must know which arguments are which.
"""

import math
import random
import re
from collections.abc import Callable, Container
from typing import Any

import numpy as np

from xladdin.headless.cells import CALC, MAX_CELLS, NUM, VALUE, CellError, Rows, Unsupported, Value
from xladdin.headless.operators import Failure, as_rows, to_number, to_text


def _names(text: str) -> frozenset[str]:
    return frozenset(text.split())


_ALL = range(255)
_ON_SINGLE_VALUES = """
    ABS ACCRINT ACCRINTM ACOS ACOSH ADDRESS ASIN ASINH ATAN ATAN2 ATANH BESSELI BESSELJ BESSELK
    BESSELY BETA.DIST BETA.INV BETADIST BETAINV BINOM.DIST BINOMDIST CEILING CEILING.MATH CHAR
    CHIDIST CHIINV CHISQ.DIST CHISQ.INV CLEAN CODE COMBIN CONCATENATE CONFIDENCE CONVERT COS COSH
    CUMIPMT CUMPRINC DATE DATEDIF DATEVALUE DAY DAYS DAYS360 DB DEGREES DELTA DOLLAR EDATE
    EFFECT EOMONTH ERF ERF.PRECISE ERFC ERFC.PRECISE ERROR.TYPE EVEN EXACT EXP EXPON.DIST EXPONDIST
    FACT FALSE FIND FISHER FISHERINV FIXED FLOOR FLOOR.MATH FV GAMMA GAMMA.DIST GAMMADIST GAMMALN
    GAUSS HOUR HYPERLINK INT IPMT ISBLANK ISERR ISERROR ISEVEN ISLOGICAL ISNA ISNONTEXT ISNUMBER
    ISODD ISOWEEKNUM ISTEXT LEFT LEN LN LOG LOG10 LOGINV LOGNORM.DIST LOGNORM.INV LOGNORMDIST LOWER
    MID MINUTE MOD MONTH MROUND N NA NOMINAL NORM.DIST NORM.INV NORM.S.DIST NORM.S.INV NORMDIST
    NORMINV NORMSDIST NORMSINV NOT NOW NPER NUMBERVALUE ODD PERMUT PHI PI PMT POISSON POISSON.DIST
    POWER PPMT PRICE PROPER PV QUOTIENT RADIANS RAND RANDBETWEEN RATE REPLACE REPT RIGHT ROUND
    ROUNDDOWN ROUNDUP SEARCH SECOND SEQUENCE SIGN SIN SINH SLN SQRT SQRTPI STANDARDIZE SUBSTITUTE
    SYD T T.DIST T.INV TAN TANH TBILLEQ TBILLPRICE TBILLYIELD TDIST TEXT TEXTAFTER TEXTBEFORE TIME
    TIMEVALUE TINV TODAY TRIM TRUE TRUNC UNICHAR UNICODE UPPER VALUE WEEKDAY WEEKNUM YEAR YEARFRAC
    YIELD"""
# These take any number of ranges, so a union or a span of sheets is just more arguments.
AGGREGATES = _names(
    """AND AVEDEV AVERAGE AVERAGEA CONCAT COUNT COUNTA DEVSQ GCD GEOMEAN HARMEAN KURT LCM MAX
    MAXA MEDIAN MIN MINA MODE MODE.SNGL OR PRODUCT SKEW STDEV STDEV.P STDEV.S STDEVA STDEVP
    SUM SUMSQ VAR VAR.P VAR.S VARA VARP XOR"""
)
# A formula with one of these is a dynamic array, whatever its file says.
SPILLING = _names(
    """ANCHORARRAY CHOOSECOLS CHOOSEROWS DROP FILTER HSTACK LET SEQUENCE SORT SORTBY TAKE
    TEXTSPLIT TOCOL TOROW UNIQUE VSTACK XLOOKUP XMATCH"""
)
# These work on arrays even in a formula that is not an array formula.
ON_ARRAYS = _names(
    """CORREL COVAR COVARIANCE.P COVARIANCE.S FREQUENCY GROWTH INTERCEPT LINEST LOGEST MDETERM
    MINVERSE MMULT PEARSON RSQ SLOPE STEYX SUMPRODUCT SUMX2MY2 SUMX2PY2 SUMXMY2 TREND"""
)

_RANGE_POSITIONS: dict[str, Container[int]] = {
    _ON_SINGLE_VALUES: (),
    " ".join(AGGREGATES | ON_ARRAYS | SPILLING - {"SEQUENCE"}): _ALL,
    "COUNTBLANK DAVERAGE DCOUNT DCOUNTA DGET DMAX DMIN DSUM IRR MIRR TRANSPOSE TYPE XIRR": _ALL,
    """LARGE PERCENTILE PERCENTILE.EXC PERCENTILE.INC PERCENTRANK QUARTILE QUARTILE.EXC
    QUARTILE.INC SMALL TRIMMEAN""": (0,),
    "HLOOKUP MATCH RANK RANK.AVG RANK.EQ VLOOKUP XMATCH": (1,),
    "FORECAST FORECAST.LINEAR LOOKUP XNPV": (1, 2),
    "XLOOKUP": (1, 2, 3),
    "NPV": _ALL[1:],
    "NETWORKDAYS TEXTJOIN WORKDAY": _ALL[2:],
    "NETWORKDAYS.INTL SERIESSUM WORKDAY.INTL": (3,),
    "AVERAGEIF COUNTIF COUNTIFS SUMIF": _ALL[::2],
    "AVERAGEIFS MAXIFS MINIFS SUMIFS": (0, *_ALL[1::2]),
}
# For each function, the positions of the arguments that take a whole range.
RANGE_ARGUMENTS = {
    name: positions for names, positions in _RANGE_POSITIONS.items() for name in names.split()
}
# Their numbers are turned to text first, since formualizer would write 17 digits for Excel's 15.
ON_TEXT = _names("""CONCAT CONCATENATE EXACT LEFT LEN MID RIGHT SUBSTITUTE TEXTJOIN""")
# formualizer steps through these a day at a time, even past the end of the calendar.
COUNT_DAYS, LAST_DAY = ("WORKDAY", "WORKDAY.INTL"), 2_958_465
RETURN_DATES = _names("""DATE DATEVALUE EDATE EOMONTH NOW TODAY WORKDAY WORKDAY.INTL""")

_SCIENTIFIC = re.compile(r"0(?:\.(0+))?([eE])\+(0+)")
_FAITHFUL_FORMAT = re.compile(r"(?:#,##)?0+(?:\.0+)?%?|(?:yyyy|yy|m{1,4}|d{1,4}|[-/ ])+|@")


def format_text(value: Value = None, pattern: Value = None) -> Value:
    """TEXT in scientific notation; None for the patterns that formualizer gets right."""
    if not isinstance(value, float) or type(pattern) is not str:
        return None
    if match := _SCIENTIFIC.fullmatch(pattern):
        mantissa, _, exponent = f"{value:.{len(match[1] or '')}e}".partition("e")
        return f"{mantissa}{match[2]}{int(exponent):+0{len(match[3]) + 1}d}"
    if not _FAITHFUL_FORMAT.fullmatch(pattern.lower()):
        raise Unsupported(f"the embedded engine lacks the TEXT format {pattern!r}")
    return None


def _matrix(value: Value | Rows) -> Any:
    for row in as_rows(value):
        for cell in row:
            if not isinstance(cell, float):
                raise Failure(cell if isinstance(cell, CellError) else VALUE)
    return np.array(as_rows(value))


def _on_matrices(function: Callable[..., Any]) -> Callable[..., Any]:
    def apply(*matrices: Value | Rows) -> Any:
        try:
            result = function(*map(_matrix, matrices))
        except np.linalg.LinAlgError:
            return NUM
        except (ValueError, TypeError):
            return VALUE
        return result.tolist() if np.isfinite(result).all() else NUM

    return apply


def _random_between(low: Value = None, high: Value = None) -> Value:
    first, last = math.ceil(to_number(low)), math.floor(to_number(high))
    return float(random.randint(first, last)) if first <= last else NUM


def _sequence(*arguments: Value) -> Rows:
    numbers = [1.0 if value is None else to_number(value) for value in (*arguments, *[None] * 4)]
    (height, width), (start, step) = map(int, numbers[:2]), numbers[2:4]
    if min(height, width) < 1:
        raise Failure(CALC if min(height, width) == 0 else VALUE)
    if height * width > MAX_CELLS:
        raise Unsupported(f"it makes an array of more than {MAX_CELLS:,} cells")
    if not math.isfinite(start + step * height * width):
        raise Failure(NUM)
    return [[start + step * (i * width + j) for j in range(width)] for i in range(height)]


def _test(holds: Callable[[Value], bool]) -> Callable[..., Value]:
    return lambda *values: holds(values[0]) if len(values) == 1 else VALUE


# Those that formualizer lacks, repeats, does not bound or does in ASCII only, and those
# that whole grids go through.
OWN: dict[str, Callable[..., Any]] = {
    "MMULT": _on_matrices(np.matmul),
    "MINVERSE": _on_matrices(np.linalg.inv),
    "MDETERM": _on_matrices(np.linalg.det),
    "SEQUENCE": _sequence,
    "RAND": lambda *_: random.random(),
    "RANDBETWEEN": lambda *bounds: _random_between(*bounds[:2]),
    "ABS": lambda *values: abs(to_number(values[0])) if len(values) == 1 else VALUE,
    "UPPER": lambda text=None, *_: to_text(text).upper(),
    "LOWER": lambda text=None, *_: to_text(text).lower(),
    "PROPER": lambda text=None, *_: to_text(text).title(),
    "ISBLANK": _test(lambda value: value is None),
    "ISERROR": _test(lambda value: isinstance(value, CellError)),
    "ISNUMBER": _test(lambda value: isinstance(value, float)),
}
