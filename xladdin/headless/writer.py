"""Saves a calculation by patching its values into the workbook's own XML."""

import posixpath
from pathlib import Path

from lxml import etree

from xladdin.headless.book import Book
from xladdin.headless.charts import refreshed_charts
from xladdin.headless.package import Element, relations_part, xml_bytes
from xladdin.headless.results import Calculation
from xladdin.headless.sheet_writer import SheetWriter

_CONTENT_TYPES = "[Content_Types].xml"
_MAIN = "http://schemas.openxmlformats.org/spreadsheetml/2006/main"
_DYNAMIC = "http://schemas.microsoft.com/office/spreadsheetml/2017/dynamicarray"
_METADATA_LINK = "http://schemas.openxmlformats.org/officeDocument/2006/relationships/sheetMetadata"
_METADATA_TYPE = "application/vnd.openxmlformats-officedocument.spreadsheetml.sheetMetadata+xml"
_CELL_BEHAVIOUR = """copy pasteAll pasteValues merge splitFirst rowColShift clearFormats
    clearComments assign coerce cellMeta"""


def save(calculation: Calculation, path: Path) -> None:
    book = calculation.book
    with book.package.refusing_damage():
        changes: dict = dict(refreshed_charts(calculation))
        links, types = book.package.xml(relations_part(book.part)), book.package.xml(_CONTENT_TYPES)
        listed = xml_bytes(links), xml_bytes(types)
        _drop_calculation_chain(book, changes, links, types)
        mark = _mark_dynamic_arrays(book, changes, links, types) if calculation.spilling else 0
        if (updated := (xml_bytes(links), xml_bytes(types))) != listed:
            changes[relations_part(book.part)], changes[_CONTENT_TYPES] = updated
    for sheet in book.sheets.values():
        if sheet.formulas:
            changes[sheet.part] = SheetWriter(calculation, sheet, mark).pieces()
    book.package.save(path, changes)


def _add(parent: Element, tag: str, **attributes: str) -> Element:
    return etree.SubElement(parent, f"{{{etree.QName(parent).namespace}}}{tag}", attributes)


def _drop_calculation_chain(book: Book, changes: dict, links: Element, types: Element) -> None:
    """It can list cells of the old spills, which Excel would call damage. Excel rebuilds it."""
    for part in book.package.related(book.part, "calcChain"):
        changes[part] = None
        links[:] = [link for link in links if not link.get("Type", "").endswith("/calcChain")]
        types[:] = [entry for entry in types if entry.get("PartName") != f"/{part}"]


def _mark_dynamic_arrays(book: Book, changes: dict, links: Element, types: Element) -> int:
    """The `cm` attribute that makes an array formula dynamic, adding its metadata if need be."""
    part = next(iter(book.package.related(book.part, "sheetMetadata")), None)
    if part and part in book.package:
        root = book.package.xml(part)
    else:
        root = etree.Element(f"{{{_MAIN}}}metadata", nsmap={None: _MAIN, "xda": _DYNAMIC})
        part = part or _link_metadata(book, links, types)
    names = [kind.get("name") for kind in root.iterfind("{*}metadataTypes/{*}metadataType")]
    if "XLDAPR" not in names:
        _add_dynamic_type(root)
        names.append("XLDAPR")
    record = {"t": str(names.index("XLDAPR") + 1), "v": "0"}
    blocks = root.find("{*}cellMetadata")
    if blocks is None:
        blocks = _add(root, "cellMetadata")
        root.findall("{*}futureMetadata")[-1].addnext(blocks)
    records = [dict(block[0].attrib) for block in blocks]
    if record not in records:
        _add(_add(blocks, "bk"), "rc", **record)
        blocks.set("count", str(len(blocks)))
        records.append(record)
    changes[part] = xml_bytes(root)
    return records.index(record) + 1


def _add_dynamic_type(root: Element) -> None:
    kinds = root.find("{*}metadataTypes")
    if kinds is None:
        root.insert(0, kinds := _add(root, "metadataTypes"))
    behaviour = dict.fromkeys(_CELL_BEHAVIOUR.split(), "1")
    _add(kinds, "metadataType", name="XLDAPR", minSupportedVersion="120000", **behaviour)
    kinds.set("count", str(len(kinds)))
    before = [e for e in root if not e.tag.endswith(("cellMetadata", "valueMetadata", "extLst"))]
    future = _add(root, "futureMetadata", name="XLDAPR", count="1")
    before[-1].addnext(future)
    extensions = _add(_add(future, "bk"), "extLst")
    extension = _add(extensions, "ext", uri="{bdbb8cdc-fa1e-496e-a857-3c3f30c029c3}")
    etree.SubElement(
        extension, f"{{{_DYNAMIC}}}dynamicArrayProperties", fDynamic="1", fCollapsed="0"
    )


def _link_metadata(book: Book, links: Element, types: Element) -> str:
    part = posixpath.join(posixpath.dirname(book.part), "metadata.xml")
    _add(links, "Relationship", Id="rIdVolsheet", Type=_METADATA_LINK, Target="metadata.xml")
    if all(entry.get("PartName") != f"/{part}" for entry in types):
        _add(types, "Override", PartName=f"/{part}", ContentType=_METADATA_TYPE)
    return part
