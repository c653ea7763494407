"""A private LibreOffice process, and the messages between it and us.

Messages are files in a folder that only the user can open, so the link needs no socket or port.
LibreOffice asks (see link.bas), and waits for our answer.
"""

import contextlib
import os
import shutil
import signal
import struct
import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from engines.errors import VolsheetError
from xladdin.headless.cells import DIV0, NA, NAME, NULL, NUM, REF, VALUE, CellError, Rows, Value
from xladdin.headless.libreoffice.profile import write_profile

START_SECONDS, SILENCE_SECONDS = 180, 1800
_GOODBYE_SECONDS = 5
_EMPTY, _NUMBER, _TEXT, _ERROR, _BOOLEAN = range(5)
# Calc holds an error as a NaN whose low bits are one of these numbers.
_ERRORS = {521: NULL, 532: DIV0, 519: VALUE, 524: REF, 525: NAME, 503: NUM, 32767: NA}
_ERROR_NUMBERS = {error: number for number, error in _ERRORS.items()}
_MORE_ERRORS = {502: NUM, 522: REF, 523: NUM, 530: NAME, 531: NAME}
_USUAL_PLACES = (
    r"C:\Program Files\LibreOffice\program\soffice.exe",
    "/Applications/LibreOffice.app/Contents/MacOS/soffice",
)


def find_soffice() -> str | None:
    return next(filter(None, map(shutil.which, ("soffice", "libreoffice", *_USUAL_PLACES))), None)


def _error(number: int) -> CellError:
    return _ERRORS.get(number) or _MORE_ERRORS.get(number, VALUE)


def _encode_cell(cell: Value) -> bytes:
    if isinstance(cell, CellError):
        return struct.pack(">BII", _NUMBER, 0x7FF80000, _ERROR_NUMBERS.get(cell, 519))
    if isinstance(cell, float | int):
        return struct.pack(">Bd", _NUMBER, cell)
    # UNO's streams spell each UTF-16 unit in UTF-8, and escape a long length.
    units = (cell or "").replace("\0", "").encode("utf-16-be", "surrogatepass")
    text = "".join(chr(unit) for (unit,) in struct.iter_unpack(">H", units))
    data = text.encode("utf-8", "surrogatepass")
    if len(data) < 0xFFFF:
        return struct.pack(">BH", _TEXT, len(data)) + data
    return struct.pack(">BHI", _TEXT, 0xFFFF, len(data)) + data


class _Decoder:
    def __init__(self, data: bytes) -> None:
        self._data, self._at = data, 0

    def _take(self, layout: str) -> tuple:
        values = struct.unpack_from(layout, self._data, self._at)
        self._at += struct.calcsize(layout)
        return values

    def tables(self) -> Iterator[Rows]:
        while self._at < len(self._data):
            height, width = self._take(">ii")
            yield [[self._cell() for _ in range(width)] for _ in range(height)]

    def _cell(self) -> Value:
        (kind,) = self._take(">B")
        if kind == _EMPTY:
            return None
        if kind == _TEXT:
            (length,) = self._take(">H")
            (data,) = self._take(f">{self._take('>I')[0] if length == 0xFFFF else length}s")
            units = data.replace(b"\xc0\x80", b"\0").decode("utf-8", "surrogatepass")
            return units.encode("utf-16", "surrogatepass").decode("utf-16", "replace")
        (number,) = self._take(">d")
        if number != number:
            return _error(int.from_bytes(self._data[self._at - 2 : self._at]))
        return (
            _error(int(number)) if kind == _ERROR else bool(number) if kind == _BOOLEAN else number
        )


class Link:
    def __init__(self, folder: Path, process: subprocess.Popen) -> None:
        self.folder, self._process = folder, process
        self._received = 0

    def receive(self, patience: float = SILENCE_SECONDS) -> tuple[str, list[Rows]]:
        """The subject and the tables of LibreOffice's next message."""
        self._received += 1
        request, deadline = self.folder / f"request-{self._received}", time.monotonic() + patience
        while not request.exists():
            if self._process.poll() is not None:
                raise VolsheetError(
                    f"LibreOffice stopped with exit code {self._process.returncode}. Check that"
                    " Calc is installed, or use the embedded engine."
                )
            if time.monotonic() > deadline:
                raise VolsheetError(f"LibreOffice gave no answer in {patience:.0f} seconds.")
            time.sleep(0.002)
        [[subject]], *tables = _Decoder(request.read_bytes()).tables()
        if subject == "failed":
            raise VolsheetError(f"LibreOffice could not calculate the workbook: {tables[0][0][0]}")
        return str(subject), tables

    def answer(self, rows: Rows) -> None:
        cells = b"".join(_encode_cell(cell) for row in rows for cell in row)
        draft = self.folder / "our-draft"
        draft.write_bytes(struct.pack(">ii", len(rows), len(rows[0])) + cells)
        draft.replace(self.folder / f"answer-{self._received}")


@contextlib.contextmanager
def libreoffice() -> Iterator[Link]:
    soffice = find_soffice()
    if soffice is None:
        raise VolsheetError(
            "LibreOffice was not found. Install it (on Debian: apt-get install libreoffice-calc)"
            " and put soffice on the PATH, or use the embedded engine."
        )
    with tempfile.TemporaryDirectory(prefix="volsheet-", ignore_cleanup_errors=True) as name:
        folder = Path(name).resolve()
        process = _start(soffice, folder)
        try:
            yield (link := Link(folder, process))
            link.answer([["goodbye"]])
            with contextlib.suppress(subprocess.TimeoutExpired):
                process.wait(_GOODBYE_SECONDS)
        finally:
            _end(process)


def _start(soffice: str, folder: Path) -> subprocess.Popen:
    write_profile(folder / "profile")
    # LibreOffice leaves when this path goes, in case we are killed with no time to end it.
    parent = Path(f"/proc/{os.getpid()}")
    environment = {
        **{key: value for key, value in os.environ.items() if not key.startswith("PYTHON")},
        "VOLSHEET_LINK": folder.as_uri(),
        "VOLSHEET_PARENT": (parent if parent.exists() else folder).as_uri(),
        "TMPDIR": str(folder),
    }
    command = [
        soffice,
        f"-env:UserInstallation={(folder / 'profile').as_uri()}",
        *("--headless", "--norestore", "--nolockcheck", "--nodefault"),
        "macro:///Standard.Volsheet.VOLSHEET_SERVE",
    ]
    return subprocess.Popen(
        command,
        env=environment,
        cwd=folder,
        stdin=subprocess.DEVNULL,
        stdout=subprocess.DEVNULL,
        stderr=subprocess.DEVNULL,
        start_new_session=True,
        umask=-1 if sys.platform == "win32" else 0o077,
    )


def _end(process: subprocess.Popen) -> None:
    """soffice is a launcher, so its children must go too."""
    if sys.platform == "win32":
        subprocess.run(["taskkill", "/T", "/F", "/PID", str(process.pid)], capture_output=True)
    else:
        with contextlib.suppress(ProcessLookupError, PermissionError):
            os.killpg(process.pid, signal.SIGKILL)
    process.wait()
