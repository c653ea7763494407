"""Formulas as files store them: their tokens and their tree."""

import re
from collections.abc import Iterator
from typing import NamedTuple

from xladdin.headless.cells import (
    ERRORS,
    Area,
    CellError,
    Rows,
    Unsupported,
    Value,
    column_letters,
    column_number,
)

_WORD = r"(?:[^\W\d]|\\)[\w.?\\]*"
_CELL = r"\$?[A-Z]{1,3}\$?\d{1,7}"
_TOKEN = re.compile(
    rf"""(?P<space>\s+)
    |(?P<text>"(?:[^"]|"")*")
    |(?P<place>'(?:[^']|'')*'!|(?!{_CELL}:)(?:\[[^][]+\][\w.]*|[\w.]+)(?::[\w.]+)?!)?
     (?:(?P<error>{"|".join(map(re.escape, ERRORS))})
       |(?P<function>{_WORD})\(
       |(?P<area>{_CELL}(?::{_CELL})?|\$?[A-Z]{{1,3}}:\$?[A-Z]{{1,3}}|\$?\d+:\$?\d+)(?![\w.(!\[])
       |(?P<number>(?:\d+\.?\d*|\.\d+)(?:E[-+]?\d+)?)
       |(?P<table>(?:{_WORD})?\[(?:'.|[^]['] |\[(?:'.|[^]['])*\])*\])
       |(?P<name>{_WORD}))
    |(?P<mark><>|<=|>=|[-+*/^&=<>%:,;(){{}}@\#])""",
    re.VERBOSE | re.IGNORECASE,
)
_FUNCTION_PREFIX = re.compile(r"(?:_xl(?:fn|ws|l|udf)\.)+", re.IGNORECASE)
_COORDINATE = re.compile(r"(\$?)([A-Za-z]+|\d+)")
_PRECEDENCE = {
    **dict.fromkeys(("=", "<>", "<", ">", "<=", ">="), 1),
    **{"&": 2, "+": 3, "-": 3, "*": 4, "/": 4, "^": 5, "%": 6, " ": 8, ":": 9, "#": 10},
}
_PREFIX_PRECEDENCE = 7  # in Excel, -2^2 is 4


class Token(NamedTuple):
    kind: str  # a group of _TOKEN
    place: str  # the sheet or workbook before it, as written, with its "!"
    text: str

    def __str__(self) -> str:
        return self.place + self.text + "(" * (self.kind == "function")

    @property
    def sheet(self) -> str:
        name = self.place[:-1]
        return name[1:-1].replace("''", "'") if name.startswith("'") else name

    @property
    def function_name(self) -> str:
        return _FUNCTION_PREFIX.sub("", self.text).upper()


class Constant(NamedTuple):
    value: Value | Rows


class Call(NamedTuple):
    """A function or an operator. A skipped argument is None."""

    name: str
    arguments: tuple["Node | None", ...]


Node = Constant | Call | Token  # the tokens are areas, tables and names


def tokenize(formula: str) -> list[Token]:
    tokens, position = [], 0
    while position < len(formula):
        match = _TOKEN.match(formula, position)
        if not match or not match.lastgroup:
            raise Unsupported(f"the formula cannot be read from {formula[position:][:20]!r} on")
        kind, text = match.lastgroup, match[match.lastgroup]
        if kind == "area" and not _is_area(text):
            kind = "name"
        tokens.append(Token(kind, match["place"] or "", text))
        position = match.end()
    return tokens


def _is_area(text: str) -> bool:
    try:
        return bool(Area.parse("", text))
    except ValueError:
        return False


def shift_area(text: str, rows: int, columns: int) -> str:
    """An area as it reads after a copy down and across. It wraps at the edges, as names do."""

    def move(match: re.Match[str]) -> str:
        if match[1]:
            return match[0]
        if match[2].isdigit():
            return str((int(match[2]) + rows - 1) % 2**20 + 1)
        return column_letters((column_number(match[2]) + columns - 1) % 2**14 + 1)

    return _COORDINATE.sub(move, text)


def shift(tokens: list[Token], rows: int, columns: int) -> str:
    """A formula as it reads after a copy down and across."""
    return "".join(
        token.place + shift_area(token.text, rows, columns) if token.kind == "area" else str(token)
        for token in tokens
    )


def parse(formula: str) -> Node:
    if not formula:
        raise Unsupported("it is a what-if data table, or has no formula text")
    parser = _Parser(tokenize(formula.strip().removeprefix("=")))
    try:
        tree = parser.expression()
    except RecursionError:
        raise Unsupported("the formula is nested too deeply") from None
    parser.expect("")
    return tree


def walk(tree: Node | None) -> Iterator[Node]:
    waiting = [tree]
    while waiting:
        if (node := waiting.pop()) is not None:
            yield node
        if isinstance(node, Call):
            waiting.extend(node.arguments)


def _without_spaces(tokens: list[Token]) -> Iterator[Token]:
    """Drops white space, except between two references, where it is their intersection."""
    references = ("area", "name", "table")
    for index, token in enumerate(tokens):
        if token.kind != "space":
            yield token
        elif 0 < index < len(tokens) - 1:
            before, after = tokens[index - 1], tokens[index + 1]
            if before.kind in references and after.kind in references:
                yield Token("mark", "", " ")


class _Parser:
    """Precedence climbing."""

    def __init__(self, tokens: list[Token]) -> None:
        self._rest = [Token("mark", "", ""), *reversed(list(_without_spaces(tokens)))]

    @property
    def _mark(self) -> str | None:
        return self._rest[-1].text if self._rest[-1].kind == "mark" else None

    def _accept(self, mark: str) -> bool:
        return self._mark == mark and bool(self._rest.pop())

    def expect(self, mark: str) -> None:
        if not self._accept(mark):
            raise self._unexpected()

    def _unexpected(self) -> Unsupported:
        place = repr(str(self._rest[-1])) if self._mark != "" else "its end"
        return Unsupported(f"the formula cannot be read at {place}")

    def expression(self, weakest: int = 1) -> Node:
        left = self._operand()
        while (precedence := _PRECEDENCE.get(self._mark or "", 0)) >= weakest:
            mark = self._rest.pop().text
            if mark == "#":
                left = Call("ANCHORARRAY", (left,))
            elif mark == "%":
                left = Call("/", (left, Constant(100.0)))
            else:
                left = Call(mark, (left, self.expression(precedence + 1)))
        return left

    def _operand(self) -> Node:
        if self._accept("+"):
            return self.expression(_PREFIX_PRECEDENCE)
        if self._accept("-"):
            return Call("-", (Constant(0.0), self.expression(_PREFIX_PRECEDENCE)))
        if self._accept("@"):
            return Call("SINGLE", (self.expression(_PREFIX_PRECEDENCE),))
        if self._accept("{"):
            return Constant(self._array())
        if self._accept("("):
            members = self._arguments()
            return members[0] if len(members) == 1 and members[0] else Call(",", members)
        token = self._rest[-1]
        if token.kind == "function":
            self._rest.pop()
            return Call(token.function_name, self._arguments())
        if token.kind in ("area", "table", "name") and token.text.upper() not in ("TRUE", "FALSE"):
            return self._rest.pop()
        return Constant(self._literal())

    def _arguments(self) -> tuple[Node | None, ...]:
        if self._accept(")"):
            return ()
        arguments = []
        while True:
            arguments.append(None if self._mark in (",", ")") else self.expression())
            if self._accept(")"):
                return tuple(arguments)
            self.expect(",")

    def _literal(self) -> Value:
        sign = -1.0 if self._accept("-") else 1.0
        kind, _, text = self._rest[-1]
        value: Value
        if kind == "number" and float(text) < float("inf"):
            value = sign * float(text)
        elif kind == "text":
            value = text[1:-1].replace('""', '"')
        elif kind == "error":
            value = CellError(text.upper())
        elif text.upper() in ("TRUE", "FALSE"):
            value = text.upper() == "TRUE"
        else:
            raise self._unexpected()
        self._rest.pop()
        return value

    def _array(self) -> Rows:
        rows = [[self._literal()]]
        while not self._accept("}"):
            if self._accept(";"):
                rows.append([])
            else:
                self.expect(",")
            rows[-1].append(self._literal())
        if len({len(row) for row in rows}) > 1:
            raise Unsupported("the rows of its array constant differ in length")
        return rows
