"""The add-in's VBA: the modules in vba/, filled in from the registry."""

import importlib.metadata
import itertools
from pathlib import Path
from string import Template

from workbooks import VALIDATION
from xladdin.excel.target import Target
from xladdin.udfs import FORMULAS
from xladdin.udfs.registry import Formula

ADDIN_FILE = "volsheet.xlam"
FUNCTIONS_MODULE = "xladdin.excel.functions"
LONGEST_HELP = 255  # Excel refuses a longer one
_LINE_LENGTH = 700  # VBA's limit is 1023


def vba_modules(target: Target) -> dict[str, str]:
    """The source of each module, by file name, in ASCII with CRLF."""
    formulas = [FORMULAS[name] for name in sorted(FORMULAS)]
    fields = {
        "addin_file": ADDIN_FILE,
        "validation_file": VALIDATION,
        "functions_module": FUNCTIONS_MODULE,
        "xlwings_version": importlib.metadata.version("xlwings"),
        "server_command": vba_text(target.command),
        "dll_folders": ", _\n        ".join(map(vba_text, target.dll_folders)),
        "formula_names": vba_text(" ".join(formula.name for formula in formulas)),
        "wrappers": "".join(map(_wrapper, formulas)),
        "descriptions": "\n".join(map(_description, formulas)),
    }
    return {
        path.name: Template(path.read_text("ascii")).substitute(fields).replace("\n", "\r\n")
        for path in sorted(Path(__file__).with_name("vba").iterdir())
        if path.suffix in (".bas", ".cls")
    }


def vba_text(text: str) -> str:
    """A VBA expression for any text. It is ASCII, so that no code page can change it."""
    terms = []
    for plain, run in itertools.groupby(text, lambda letter: " " <= letter <= "~"):
        letters = "".join(run)
        if plain:
            pieces = (letters[i : i + 140] for i in range(0, len(letters), 140))
            terms += ['"{}"'.format(piece.replace('"', '""')) for piece in pieces]
        else:
            terms += [f"ChrW({unit})" for unit in memoryview(letters.encode("utf-16-le")).cast("H")]
    lines = [terms[0] if terms else '""']
    for term in terms[1:]:
        if len(lines[-1]) + len(term) > _LINE_LENGTH:
            lines.append(term)
        else:
            lines[-1] += f" & {term}"
    return " & _\n        ".join(lines)


def _wrapper(formula: Formula) -> str:
    name = formula.name
    # All are Optional, or Excel could refuse PRICE_FD(Market, , Trades, Heston) with a bare error.
    declared = ", ".join(f"Optional {argument.name} As Variant" for argument in formula.arguments)
    passed = ", ".join(argument.name for argument in formula.arguments)
    return (
        f"\nPublic Function {name}({declared}) As Variant\n"
        f'    {name} = Python.Evaluated("{name}", Array({passed}))\n'
        "End Function\n"
    )


def _description(formula: Formula) -> str:
    helps = ", _\n        ".join(_help(argument.help) for argument in formula.arguments)
    return f'    Describe "{formula.name}", {_help(formula.summary)}, Array( _\n        {helps})'


def _help(text: str) -> str:
    text = text.replace("`", "")
    return vba_text(text if len(text) <= LONGEST_HELP else text[: LONGEST_HELP - 3] + "...")
