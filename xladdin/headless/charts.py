"""Charts keep a copy of the cells that they plot, which viewers show without recalculating."""

from collections.abc import Iterator

from lxml import etree

from xladdin.headless.book import rows_of
from xladdin.headless.cells import Area, Unsupported, Value
from xladdin.headless.operators import to_text
from xladdin.headless.package import Element, xml_bytes
from xladdin.headless.references import sheet_areas
from xladdin.headless.results import Calculation
from xladdin.headless.sheet_writer import xml_safe
from xladdin.headless.syntax import Token, parse

_MAX_POINTS = 100_000


def refreshed_charts(calculation: Calculation) -> Iterator[tuple[str, bytes]]:
    package = calculation.book.package
    for part in package.parts:
        folder, _, name = part.lower().rpartition("/")
        if folder.endswith("charts") and name.startswith("chart") and name.endswith(".xml"):
            root = package.xml(part)
            sources = list(root.iter("{*}numRef", "{*}strRef", "{*}multiLvlStrRef"))
            if [source for source in sources if _refresh(calculation, source)]:
                yield part, xml_bytes(root)


def _plotted(calculation: Calculation, address: str) -> Area | None:
    try:
        token = parse(address)
        if isinstance(token, Token) and token.kind == "area":
            areas = sheet_areas(calculation.book, token, Area.at("", 1, 1))
            return areas[0] if len(areas) == 1 and areas[0].size <= _MAX_POINTS else None
    except Unsupported:
        pass
    return None


def _refresh(calculation: Calculation, source: Element) -> bool:
    """Rewrites the copy of a plain line of cells, and drops any other. False if it stands."""
    address = source.find("{*}f")
    area = None if address is None else _plotted(calculation, address.text or "")
    if address is None or (area and not calculation.book.sheets[area.sheet].formulas):
        return False
    namespace, kind = source.tag.removesuffix("Ref").split("}")
    old = source.find(f"{{*}}{kind}Cache")
    if old is not None:
        source.remove(old)
    if area is None or min(area.height, area.width) > 1 or kind == "multiLvlStr":
        return old is not None

    def add(parent: Element, tag: str, **attributes: str) -> Element:
        return etree.SubElement(parent, f"{namespace}}}{tag}", attributes)

    address.addnext(cache := add(source, f"{kind}Cache"))
    if old is not None:
        cache.extend(old.findall("{*}formatCode"))
    add(cache, "ptCount", val=str(area.size))
    for index, value in enumerate(v for row in rows_of(calculation.values, area) for v in row):
        if (text := _point(value, kind)) is not None:
            add(add(cache, "pt", idx=str(index)), "v").text = text
    return True


def _point(value: Value, kind: str) -> str | None:
    if kind == "num":
        return repr(value).removesuffix(".0") if isinstance(value, float) else None
    return None if value is None else xml_safe(value if isinstance(value, str) else to_text(value))
