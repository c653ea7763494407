"""Stand-ins for the parts of Windows that the add-in meets."""

import ctypes
import importlib
import sys
from types import SimpleNamespace
from unittest import mock

import pytest

from xladdin.excel import windows
from xladdin.excel.build import build_addin
from xladdin.excel.target import target_at

PYTHON = r"C:\Users\Zoë d'Arc & Søn\vol env\Scripts\python.exe"

_PYWIN32 = (
    *("pythoncom", "pywintypes", "win32api", "win32con", "win32event", "win32gui", "win32process"),
    *("win32timezone", "win32com", "win32com.client", "win32com.server"),
    *("win32com.server.dispatcher", "win32com.server.policy", "win32com.server.util"),
)


def _is_replaced(module):
    return module.split(".")[0] == "xlwings" or module in (*_PYWIN32, "xladdin.excel.functions")


@pytest.fixture(scope="module")
def com_server():
    """The object that xlwings serves to Excel: its real Windows code, over a mock pywin32."""
    for needed in ("asyncio", "xlwings"):  # their own imports must not see a false platform
        importlib.import_module(needed)
    before = {name: sys.modules.pop(name) for name in list(sys.modules) if _is_replaced(name)}
    stubs = {name: mock.MagicMock(__file__=name) for name in _PYWIN32}
    for name, stub in stubs.items():
        if "." in name:
            setattr(stubs[name.rpartition(".")[0]], name.rpartition(".")[2], stub)
    stubs["pywintypes"].TimeType = type("TimeType", (), {})
    stubs["win32com.server.util"].unwrap.side_effect = ValueError("not a wrapped Python object")
    sys.modules.update(stubs)
    libraries = {name: mock.MagicMock() for name in ("oledll", "windll", "PyDLL")}
    with (
        mock.patch.multiple(ctypes, create=True, **libraries),
        mock.patch("sys.platform", "win32"),
        mock.patch("atexit.register"),
    ):
        xlwings = importlib.import_module("xlwings")
    yield xlwings.com_server.XLPython()
    xlwings.com_server.loop.close()
    for name in [name for name in sys.modules if _is_replaced(name)]:
        del sys.modules[name]
    sys.modules.update(before)


@pytest.fixture(scope="session")
def addin(tmp_path_factory):
    path = tmp_path_factory.mktemp("addin") / "volsheet.xlam"
    build_addin(path, target_at(PYTHON))
    return path


class FakeKey(SimpleNamespace):
    def __enter__(self):
        return self

    def __exit__(self, *_):
        pass


@pytest.fixture
def registry(monkeypatch, tmp_path):
    """A Windows profile with Excel in it. Returns its registry, {(hive, key): {name: value}}."""
    keys = {("HKLM", windows.EXCEL_PATH_KEY): {"": r"C:\Office\EXCEL.EXE"}}

    def open_key(hive, key):
        if (hive, key) not in keys:
            raise FileNotFoundError(key)
        return FakeKey(entries=list(keys[hive, key].items()))

    winreg = SimpleNamespace(
        HKEY_CURRENT_USER="HKCU",
        HKEY_LOCAL_MACHINE="HKLM",
        OpenKey=open_key,
        QueryInfoKey=lambda key: (0, len(key.entries), 0),
        EnumValue=lambda key, index: (*key.entries[index], 0),
    )
    monkeypatch.setitem(sys.modules, "winreg", winreg)
    monkeypatch.setattr(windows, "on_windows", lambda: True)
    monkeypatch.setenv("APPDATA", str(tmp_path / "Zoë d'Arc" / "Roaming"))
    monkeypatch.setenv("LOCALAPPDATA", str(tmp_path / "Zoë d'Arc" / "Local"))
    return keys
