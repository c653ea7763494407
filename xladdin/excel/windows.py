"""This user's Excel: its folders, and its settings in the registry, which are only ever read."""

import os
import sys
from pathlib import Path
from typing import Any

from engines.errors import InputError
from xladdin.excel.vba_source import ADDIN_FILE

# Every Excel since 2016 is version 16.0.
USER_KEY = r"Software\Microsoft\Office\16.0\Excel"
POLICY_KEY = r"Software\Policies\Microsoft\Office\16.0\Excel"
EXCEL_PATH_KEY = r"Software\Microsoft\Windows\CurrentVersion\App Paths\excel.exe"


def on_windows() -> bool:
    return sys.platform == "win32"


def addin_path() -> Path:
    """Excel loads what is in XLSTART, and trusts it by default, with no entry in the registry."""
    return _folder("APPDATA") / "Microsoft" / "Excel" / "XLSTART" / ADDIN_FILE


def help_path() -> Path:
    return _folder("LOCALAPPDATA") / "volsheet" / "functions.html"


def registry_values(key: str, hive: str = "HKEY_CURRENT_USER") -> dict[str, Any]:
    """A key's values by their names in lower case; none if there is no such key."""
    import winreg

    registry: Any = winreg  # its stubs are empty off Windows
    try:
        with registry.OpenKey(getattr(registry, hive), key) as opened:
            count = registry.QueryInfoKey(opened)[1]
            entries = [registry.EnumValue(opened, i) for i in range(count)]
    except OSError:
        return {}
    return {name.lower(): value for name, value, _ in entries}


def _folder(variable: str) -> Path:
    if not os.environ.get(variable):
        raise InputError(f"{variable} is not set. Run this from your own Command Prompt.")
    return Path(os.environ[variable])
