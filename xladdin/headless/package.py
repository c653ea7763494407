"""The zip file around a workbook: opened with suspicion, and written all at once or not at all."""

import contextlib
import hashlib
import io
import posixpath
import shutil
import zipfile
import zlib
from collections.abc import Iterable, Iterator, Mapping
from pathlib import Path
from typing import Any, NamedTuple
from urllib.parse import unquote

from lxml import etree

from engines.errors import InputError
from xladdin.files import atomic_file

MAX_FILE_BYTES = 200 * 2**20
MAX_UNPACKED_BYTES = 600 * 2**20
MAX_PARTS = 20_000
# Sheets shrink up to about 50 times. A large part that shrank far more is padding.
_MAX_RATIO, _SMALL_PART_BYTES = 200, 8 * 2**20
_OLE_SIGNATURE = bytes.fromhex("d0cf11e0a1b11ae1")
_SAFE_XML: dict[str, Any] = {"resolve_entities": False, "no_network": True, "load_dtd": False}
_ZIP_FAULTS = (zipfile.BadZipFile, zlib.error, EOFError, NotImplementedError, ValueError)

Element = Any  # lxml has no type stubs
# New parts by name. A part that is None is left out; a large one comes as a stream of pieces.
Changes = Mapping[str, bytes | Iterable[bytes] | None]


class Relation(NamedTuple):
    id: str
    kind: str  # the last word of its type, such as "worksheet"
    part: str


class Package:
    """A workbook's parts, as they were when it was opened."""

    def __init__(self, path: Path) -> None:
        self.path = path
        content = _read_file(path)
        if content.startswith(_OLE_SIGNATURE):
            raise InputError(
                f"{path} is encrypted with a password, or is an old .xls file. Save it from Excel"
                " as .xlsx, with no password."
            )
        with self.refusing_damage():
            self._zip = zipfile.ZipFile(io.BytesIO(content))
        self._entries = {entry.filename.lower(): entry for entry in self._zip.infolist()}
        self._check_sizes()

    def _check_sizes(self) -> None:
        entries = self._zip.infolist()
        if any(entry.flag_bits & 1 for entry in entries):
            raise InputError(f"{self.path} is encrypted. Save it from Excel with no password.")
        if len(entries) != len(self._entries):
            raise self.damaged("two of its parts have one name")
        if any(e.compress_type not in (zipfile.ZIP_STORED, zipfile.ZIP_DEFLATED) for e in entries):
            raise self.damaged("it is compressed in a way that Excel does not use")
        unpacked = sum(entry.file_size for entry in entries)
        padding = sum(e.file_size for e in entries if e.file_size > _MAX_RATIO * e.compress_size)
        if len(entries) > MAX_PARTS or unpacked > MAX_UNPACKED_BYTES or padding > _SMALL_PART_BYTES:
            raise InputError(
                f"{self.path} is too large: it unpacks to {unpacked >> 20:,} MB in {len(entries):,}"
                f" parts. The limits are {MAX_UNPACKED_BYTES >> 20} MB, {MAX_PARTS:,} parts and"
                f" {_MAX_RATIO} times the packed size."
            )

    def damaged(self, reason: object) -> InputError:
        return InputError(
            f"{self.path} is damaged or is not an .xlsx workbook: {reason}. Open it in Excel and"
            " save it again as .xlsx."
        )

    @contextlib.contextmanager
    def refusing_damage(self) -> Iterator[None]:
        """Turns whatever a malformed file raises into one clear refusal."""
        try:
            yield
        except InputError:
            raise
        except (*_ZIP_FAULTS, etree.XMLSyntaxError, LookupError, TypeError) as error:
            raise self.damaged(str(error).rstrip(".")) from None

    def __contains__(self, part: str) -> bool:
        return part.lower() in self._entries

    @property
    def parts(self) -> list[str]:
        return self._zip.namelist()

    def open(self, part: str) -> Any:
        if part not in self:
            raise self.damaged(f"its part {part} is missing")
        return self._zip.open(self._entries[part.lower()])

    def stream(self, part: str, *tags: str) -> Any:
        """An iterator over the elements with these tags, each when it is complete."""
        with self.open(part) as file:
            _, root = next(etree.iterparse(file, events=("start",), **_SAFE_XML))
        if root.getroottree().docinfo.doctype:
            raise self.damaged(f"{part} declares a DTD or XML entities, which no workbook does")
        return etree.iterparse(self.open(part), tag=[f"{{*}}{tag}" for tag in tags], **_SAFE_XML)

    def xml(self, part: str) -> Element:
        elements = self.stream(part, "nothing")
        for _ in elements:
            pass
        return elements.root

    def relations(self, part: str) -> list[Relation]:
        """The parts that `part` points at. The package itself is the part ''."""
        if relations_part(part) not in self:
            return []
        folder = posixpath.join("/", posixpath.dirname(part))
        return [
            Relation(
                link.attrib["Id"],
                link.attrib["Type"].rpartition("/")[2],
                posixpath.normpath(posixpath.join(folder, unquote(link.attrib["Target"])))[1:],
            )
            for link in self.xml(relations_part(part)).iterfind("{*}Relationship")
            if link.get("TargetMode") != "External"
        ]

    def related(self, part: str, kind: str) -> list[str]:
        return [relation.part for relation in self.relations(part) if relation.kind == kind]

    def save(self, path: Path, changes: Changes) -> None:
        """Writes the package with `changes`, and marks it as our output."""
        changed = {part.lower(): content for part, content in changes.items()}
        parts = self.parts + [part for part in changes if part not in self]
        with atomic_file(path) as file, zipfile.ZipFile(file, "w") as out, self.refusing_damage():
            for part in parts:
                content = changed.get(part.lower(), ())
                if content is None:
                    continue
                entry = zipfile.ZipInfo(part)  # with a fixed date: equal books give equal files
                entry.compress_type = zipfile.ZIP_DEFLATED
                with out.open(entry, "w") as target:
                    if part.lower() in changed:
                        target.writelines([content] if isinstance(content, bytes) else content)
                    else:
                        shutil.copyfileobj(self.open(part), target)
            out.comment = _mark(out)


def relations_part(part: str) -> str:
    folder, name = posixpath.split(part)
    return posixpath.join(folder, "_rels", f"{name}.rels")


def xml_bytes(root: Element) -> bytes:
    return etree.tostring(root, xml_declaration=True, encoding="UTF-8", standalone=True)


def _read_file(path: Path) -> bytes:
    if not path.is_file():
        raise InputError(f"{path} is not a file." if path.exists() else f"{path} does not exist.")
    if (size := path.stat().st_size) > MAX_FILE_BYTES:
        raise InputError(
            f"{path} is too large: {size >> 20:,} MB, and the limit is {MAX_FILE_BYTES >> 20} MB."
        )
    return path.read_bytes()


def _mark(archive: zipfile.ZipFile) -> bytes:
    """The zip comment of our output. Any edit drops it, or no longer matches it."""
    listing = sorted((entry.filename, entry.CRC) for entry in archive.infolist())
    return b"volsheet " + hashlib.sha256(repr(listing).encode()).hexdigest()[:16].encode()


def is_unedited_output(path: Path) -> bool:
    try:
        with zipfile.ZipFile(path) as archive:
            return archive.comment == _mark(archive)
    except (*_ZIP_FAULTS, OSError):
        return False
