"""A throwaway LibreOffice profile whose Standard library has a function for each formula."""

from pathlib import Path
from xml.sax.saxutils import escape

from xladdin.udfs import FORMULAS
from xladdin.udfs.registry import Formula

_LIBRARY = 'xmlns:library="http://openoffice.org/2000/library"'
_SETTINGS = {
    ("Setup/Office", "ooSetupInstCompleted"): "true",  # else its first start replaces the library
    ("Setup/L10N", "ooLocale"): "en-US",
    ("Setup/L10N", "ooSetupSystemLocale"): "en-US",
    ("Office.Common/Security/Scripting", "MacroSecurityLevel"): "3",
    ("Office.Calc/Formula/Load", "OOXMLRecalcMode"): "1",
    ("Office.Calc/Formula/Calculation", "UseThreadedCalculationForFormulaGroups"): "false",
}


def wrapper(formula: Formula) -> str:
    """The Basic function of a formula. It sends the arguments up to the first that is missing."""
    names = [f"a{index}" for index in range(len(formula.arguments))]
    lines = [f"Function {formula.name}({', '.join(f'Optional {name}' for name in names)})"]
    # An error that is not handled would stop every macro in silence, and leave us waiting.
    lines += ["    On Error GoTo failed"]
    lines += ["    Dim message", f'    message = VOLSHEET_BEGIN("{formula.name}")']
    lines += [f"    If Not IsMissing({n}) Then VOLSHEET_PUT_TABLE message, {n}" for n in names]
    lines += [f'    {formula.name} = VOLSHEET_FINISH("{formula.name}", message)']
    lines += ["    Exit Function", "failed:", "    VOLSHEET_FAIL Error$", "End Function"]
    return "\n".join(lines)


def write_profile(folder: Path) -> None:
    link = Path(__file__).with_name("link.bas").read_text(encoding="utf-8")
    code = "\n".join([link, *map(wrapper, FORMULAS.values())])
    settings = "".join(
        f'<item oor:path="/org.openoffice.{path}"><prop oor:name="{key}" oor:op="fuse">'
        f"<value>{value}</value></prop></item>"
        for (path, key), value in _SETTINGS.items()
    )
    files = {
        "registrymodifications.xcu": '<oor:items xmlns:oor="http://openoffice.org/2001/registry">'
        f"{settings}</oor:items>",
        "basic/script.xlc": f"<library:libraries {_LIBRARY}><library:library"
        ' library:name="Standard" library:link="false"/></library:libraries>',
        "basic/Standard/script.xlb": f'<library:library {_LIBRARY} library:name="Standard">'
        '<library:element library:name="Volsheet"/></library:library>',
        "basic/Standard/Volsheet.xba": '<script:module xmlns:script="http://openoffice.org/2000/'
        f'script" script:name="Volsheet" script:language="StarBasic">'
        f"{escape(code)}</script:module>",
    }
    for name, text in files.items():
        path = folder / "user" / name
        path.parent.mkdir(parents=True, exist_ok=True)
        path.write_text(f'<?xml version="1.0" encoding="UTF-8"?>\n{text}', encoding="utf-8")
