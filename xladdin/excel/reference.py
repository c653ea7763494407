"""The function reference, from the registry: docs/functions.md, and the Help button's page."""

import html
import re
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from typing import Literal, NamedTuple

from xladdin.tables.option import MODEL_KEYS, Option
from xladdin.udfs import FORMULAS
from xladdin.udfs.registry import Formula

_INTRODUCTION = (
    "Every formula is a pure function of its ranges, and a Python function of the same name in"
    " `xladdin.udfs`. Arguments in brackets are optional. `model` and `options` are two-column"
    " ranges, or text such as `accuracy=fine; outputs=price`. A call that fails gives `#VALUE!`"
    " (bad input) or `#NUM!` (no solution), with a message in the next cell."
)
_STYLE = (
    "body{font:15px/1.5 Calibri,sans-serif;max-width:60em;margin:2em auto;padding:0 1em}"
    "h1,h2{color:#1F3A5F}h2{margin-top:2em}table{border-collapse:collapse;margin:1em 0;width:100%}"
    "th{background:#1F3A5F;color:#fff;text-align:left}code{background:#EAEFF6;padding:0 .2em}"
    "td,th{padding:.3em .6em;border-bottom:1px solid #D9DEE5;vertical-align:top}"
)
_KINDS = {"flag": "`true`, `false`", "words": "a list of words", "text": "text"}
_OPTION_HEADER = ("Key", "Values", "Meaning")


class Part(NamedTuple):
    kind: Literal["h1", "h2", "p", "table"]
    text: str = ""
    rows: Sequence[Sequence[str]] = ()  # a table's, the header first


def markdown() -> str:
    blocks = ["<!-- Generated from the registry by `python -m workbooks reference`. -->"]
    for kind, text, rows in _parts():
        if kind == "table":
            ruled = [rows[0], ["---"] * len(rows[0]), *rows[1:]]
            lines = (" | ".join(cell.replace("|", r"\|") for cell in row) for row in ruled)
            blocks.append("\n".join(f"| {line} |" for line in lines))
        else:
            blocks.append({"h1": "# ", "h2": "## ", "p": ""}[kind] + text)
    return "\n\n".join(blocks) + "\n"


def html_page() -> str:
    body = []
    for kind, text, rows in _parts():
        if kind == "table":
            lines = (_html_row(row, "td" if i else "th") for i, row in enumerate(rows))
            body.append(f"<table>{''.join(lines)}</table>")
        else:
            anchor = f' id="{_anchor(text)}"' if kind == "h2" else ""
            body.append(f"<{kind}{anchor}>{_inline(text)}</{kind}>")
    head = f'<meta charset="utf-8"><title>volsheet formulas</title><style>{_STYLE}</style>'
    return "\n".join([f'<!DOCTYPE html><html lang="en">{head}', *body, "</html>"])


def _parts() -> Iterator[Part]:
    formulas = [FORMULAS[name] for name in sorted(FORMULAS)]
    uses = Counter(option for formula in formulas for option in set(formula.options))
    shared = {option for option, count in uses.items() if count > 1}
    yield Part("h1", "Function reference")
    yield Part("p", _INTRODUCTION)
    index = [(_link(formula.name), formula.summary) for formula in formulas]
    yield Part("table", rows=[("Formula", "Result"), *index])
    for formula in formulas:
        yield from _formula_parts(formula, shared)
    yield Part("h2", "Model keys")
    yield Part("p", "These go in `model`. One that is given in `options` wins.")
    yield _option_table(MODEL_KEYS)
    yield Part("h2", "Shared options")
    yield Part("p", "A formula ignores the options that only others take, so one range serves all.")
    yield _option_table(sorted(shared - set(MODEL_KEYS), key=lambda o: (o.key, o.help)))


def _formula_parts(formula: Formula, shared: set[Option]) -> Iterator[Part]:
    names = [f"[{a.name}]" if a.optional else a.name for a in formula.arguments]
    yield Part("h2", formula.name)
    yield Part("p", f"`{formula.name}({', '.join(names)})`")
    for paragraph in filter(None, [formula.summary, *formula.details.split("\n\n")]):
        yield Part("p", " ".join(paragraph.split()))
    arguments = [(f"`{argument.name}`", argument.help) for argument in formula.arguments]
    yield Part("table", rows=[("Argument", "Meaning"), *arguments])
    if own := [option for option in formula.options if option not in shared]:
        yield _option_table(own)
    if keys := sorted({option.key for option in formula.options if option in shared}):
        yield Part("p", f"{_link('Shared options')}: {', '.join(f'`{key}`' for key in keys)}.")


def _option_table(options: Iterable[Option]) -> Part:
    rows = [(f"`{option.key}`", _values(option), option.help) for option in dict.fromkeys(options)]
    return Part("table", rows=[_OPTION_HEADER, *rows])


def _values(option: Option) -> str:
    if option.choices:
        return ", ".join(f"`{choice}`" for choice in option.choices)
    if option.kind in _KINDS:
        return _KINDS[option.kind]
    limits = (("from", option.low), ("to", option.high))
    spelt = [f"{word} {limit:,.10g}" for word, limit in limits if abs(limit) < 1e12]
    return " ".join([option.kind, *spelt])


def _anchor(heading: str) -> str:
    return heading.lower().replace(" ", "-")


def _link(heading: str) -> str:
    return f"[{heading}](#{_anchor(heading)})"


def _html_row(row: Sequence[str], tag: str) -> str:
    return "<tr>" + "".join(f"<{tag}>{_inline(cell)}</{tag}>" for cell in row) + "</tr>"


def _inline(text: str) -> str:
    coded = re.sub(r"`([^`]+)`", r"<code>\1</code>", html.escape(text))
    return re.sub(r"\[([\w ]+)\]\((#[\w-]+)\)", r'<a href="\2">\1</a>', coded)
