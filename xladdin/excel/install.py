"""Putting the add-in into Excel, and taking it out."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

from engines.errors import InputError
from xladdin.excel.build import build_addin
from xladdin.excel.target import this_python
from xladdin.excel.windows import addin_path, help_path


def install_addin() -> Path:
    path = addin_path()
    with _advice_if_locked(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        build_addin(path, this_python())
    return path


def uninstall_addin() -> list[Path]:
    """Returns the files removed."""
    found = [path for path in (addin_path(), help_path()) if path.exists()]
    for path in found:
        with _advice_if_locked(path):
            path.unlink()
    with contextlib.suppress(OSError):  # it may be absent, or hold files of the user's
        help_path().parent.rmdir()
    return found


@contextlib.contextmanager
def _advice_if_locked(path: Path) -> Iterator[None]:
    try:
        yield
    except PermissionError:
        raise InputError(f"{path} is in use or read-only. Close Excel and try again.") from None
