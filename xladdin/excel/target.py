"""The Python that an add-in starts."""

import ctypes
import importlib.metadata
import sys
from dataclasses import dataclass
from pathlib import Path, PurePosixPath, PureWindowsPath

from engines.errors import InputError

# -P keeps the working directory, which in Excel is often a workbook's folder, off sys.path, and
# -E ignores PYTHONPATH. Not -I: it would also hide packages installed with `pip install --user`.
SERVER_ARGUMENTS = ("-E", "-P", "-m", "xladdin.excel.serve")


@dataclass(frozen=True)
class Target:
    interpreter: str
    dll_folders: tuple[str, ...]  # where xlwings' DLL may be

    def __post_init__(self) -> None:
        path = self.interpreter
        if not (PureWindowsPath(path).is_absolute() or PurePosixPath(path).is_absolute()):
            raise InputError(
                f"python: {path!r} is not a full path, so a workbook's folder could supply it."
                r" Give one such as C:\Python313\python.exe."
            )
        if '"' in path or "$(" in path or not path.isprintable():
            raise InputError(
                f'python: xlwings cannot start {path!r}, since it holds ", $( or a control'
                " character. Install Python in another folder."
            )

    @property
    def command(self) -> str:
        """xlwings starts this with no shell, having replaced $(CLSID)."""
        return f'"{self.interpreter}" {" ".join(SERVER_ARGUMENTS)} $(CLSID)'


def target_at(interpreter: str) -> Target:
    """A Python on another machine: the DLL is beside it or, in a virtual environment, above."""
    folder = PureWindowsPath(interpreter).parent
    return Target(interpreter, (str(folder), str(folder.parent)))


def this_python() -> Target:
    files = importlib.metadata.files("xlwings") or []
    folders = {str(Path(str(file.locate())).resolve().parent) for file in files if _is_dll(file)}
    return Target(_ansi_spelling(sys.executable), tuple(sorted(folders)) or (sys.prefix,))


def _is_dll(file: importlib.metadata.PackagePath) -> bool:
    return file.suffix == ".dll"


def _ansi_spelling(path: str) -> str:
    """xlwings passes its command in the ANSI code page, so other letters need the 8.3 name."""
    if sys.platform == "win32":
        short = ctypes.create_unicode_buffer(32_768)
        ctypes.windll.kernel32.GetShortPathNameW(path, short, len(short))
        return first_in_code_page((path, short.value), "mbcs")
    return path


def first_in_code_page(spellings: tuple[str, ...], code_page: str) -> str:
    for path in spellings:
        if path and path.encode(code_page, "replace").decode(code_page) == path:
            return path
    raise InputError(
        f"Excel cannot start {spellings[0]}: the path has letters outside this Windows' code page."
        " Install Python in a folder without them."
    )
