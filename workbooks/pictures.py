"""Sheets as pictures. It needs LibreOffice, and poppler's pdftoppm."""

import subprocess
import tempfile
from collections.abc import Sequence
from pathlib import Path

from workbooks.layout.sheet import Sheet
from workbooks.layout.writer import Values, workbook_bytes
from xladdin.headless.libreoffice.link import find_soffice

_PAGE_PER_SHEET = 'pdf:calc_pdf_Export:{"SinglePageSheets":{"type":"boolean","value":"true"}}'


def render(sheets: Sequence[Sheet], values: Values, stem: Path) -> list[Path]:
    """One PNG for each sheet, named `stem`, a hyphen and the sheet's name."""
    pictures = [stem.with_name(f"{stem.name}-{sheet.name.replace(' ', '_')}") for sheet in sheets]
    with tempfile.TemporaryDirectory() as scratch:
        book = Path(scratch, "book.xlsx")
        # LibreOffice recalculates every array formula on opening, and does not know ours.
        book.write_bytes(workbook_bytes(sheets, values, formulas=False))
        profile = f"-env:UserInstallation={Path(scratch, 'profile').as_uri()}"
        export = "--convert-to", _PAGE_PER_SHEET, "--outdir", scratch
        _run(find_soffice() or "soffice", profile, "--headless", *export, book)
        for page, picture in enumerate(pictures, start=1):
            only = ("-f", str(page), "-singlefile")
            _run("pdftoppm", "-png", "-r", "96", *only, book.with_suffix(".pdf"), picture)
    return [picture.with_name(f"{picture.name}.png") for picture in pictures]


def _run(*command: str | Path) -> None:
    subprocess.run(command, check=True, capture_output=True, timeout=300)
