"""The ribbon tab. Its callbacks are in vba/VolsheetRibbon.bas."""

from lxml import etree
from lxml.builder import ElementMaker

from workbooks import TEMPLATES

NAMESPACE = "http://schemas.microsoft.com/office/2006/01/customui"
_ui = ElementMaker(namespace=NAMESPACE, nsmap={None: NAMESPACE})


def ribbon_xml() -> bytes:
    templates = [
        _ui.button(
            {"tag": file},
            id=f"volsheetTemplate{i}",
            label=label,
            onAction="VolsheetRibbon.OnTemplate",
        )
        for i, (file, label) in enumerate(TEMPLATES.items())
    ]
    workbook = _ui.group(
        _button(
            "Recalibrate",
            "CalculateNow",
            "Drop every cached calibration, recalculate this workbook, and list any failed cells.",
        ),
        _button(
            "Validate",
            "ReviewAcceptChange",
            "Recalculate this workbook's CHECK_CLOSE cells or, if it has none, open and run"
            " volsheet's validation workbook.",
        ),
        id="volsheetWorkbook",
        label="Workbook",
    )
    start = _ui.group(
        _ui.menu(
            *templates,
            id="volsheetNew",
            label="New from template",
            size="large",
            imageMso="FileNew",
        ),
        _button("Help", "Help", "Every formula, with its arguments and options."),
        id="volsheetStart",
        label="Start",
    )
    tab = _ui.tab(workbook, start, id="volsheetTab", label="volsheet")
    return etree.tostring(_ui.customUI(_ui.ribbon(_ui.tabs(tab))), pretty_print=True)


def _button(label: str, image: str, tip: str) -> etree._Element:
    return _ui.button(
        id=f"volsheet{label}",
        label=label,
        size="large",
        imageMso=image,
        screentip=label,
        supertip=tip,
        onAction=f"VolsheetRibbon.On{label}",
    )
