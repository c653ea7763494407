"""The .xlam file: xlwings' empty add-in, with our VBA and our ribbon in place of its own."""

import importlib.metadata
import io
import tempfile
import zipfile
from pathlib import Path

from pyopenvba import ExcelFile, VBAModuleKind

from engines.errors import InputError
from xladdin.excel.ribbon import ribbon_xml
from xladdin.excel.target import Target
from xladdin.excel.vba_source import vba_modules
from xladdin.files import atomic_file

_BASE = "xlwings/quickstart_addin_ribbon.xlam"
# xlwings' own VBA takes the interpreter and the path from the active workbook, and would let
# any cell call RunPython. Only its DLL and its server are used.
_STOCK_MODULES = ("xlwings", "Dictionary", "RibbonMyAddin")
_PROPERTIES = (
    b'<?xml version="1.0" encoding="UTF-8" standalone="yes"?><cp:coreProperties xmlns:cp='
    b'"http://schemas.openxmlformats.org/package/2006/metadata/core-properties" xmlns:dc='
    b'"http://purl.org/dc/elements/1.1/"><dc:title>volsheet</dc:title></cp:coreProperties>'
)


def build_addin(out: Path, target: Target) -> None:
    if out.suffix.lower() != ".xlam":
        raise InputError(f"{out} is not the name of an add-in. End it with .xlam.")
    if out.is_dir() or not out.parent.is_dir():
        raise InputError(f"{out} cannot be written. Name a file in a folder that exists.")
    parts = {"customUI/customUI.xml": ribbon_xml(), "docProps/core.xml": _PROPERTIES}
    package = _with_parts(_with_vba(target), parts)
    with atomic_file(out) as file:
        file.write(package)


def is_current(addin: Path, target: Target) -> bool:
    """Whether a built add-in holds the VBA and the ribbon that would be built now."""
    with ExcelFile(addin) as file, zipfile.ZipFile(addin) as archive:
        sources = file.vba_modules()
        ribbon = archive.read("customUI/customUI.xml")
    return ribbon == ribbon_xml() and all(
        sources.get(Path(name).stem, "").endswith(source)
        for name, source in vba_modules(target).items()
    )


def _with_vba(target: Target) -> bytes:
    base = str(importlib.metadata.distribution("xlwings").locate_file(_BASE))
    with ExcelFile(base) as file, tempfile.TemporaryDirectory() as folder:
        project = file.vba_project()
        for name in _STOCK_MODULES:
            project.delete_module(name)
        file.remove_reference("MSForms")
        for file_name, source in vba_modules(target).items():
            name, extension = file_name.split(".")
            if name in file.module_names():
                file.set_module(name, source)
            else:
                kind = VBAModuleKind.standard if extension == "bas" else VBAModuleKind.other
                project.add_module(name, source, kind=kind)
        saved = Path(folder, "addin.xlam")
        file.save(saved)
        return saved.read_bytes()


def _with_parts(package: bytes, parts: dict[str, bytes]) -> bytes:
    out = io.BytesIO()
    with (
        zipfile.ZipFile(io.BytesIO(package)) as old,
        zipfile.ZipFile(out, "w", zipfile.ZIP_DEFLATED) as new,
    ):
        for entry in old.infolist():
            new.writestr(entry, parts.get(entry.filename) or old.read(entry))
    return out.getvalue()
