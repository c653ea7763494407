"""What is wrong with a set-up, and the cure."""

import importlib.metadata
import subprocess
import sys
import zipfile
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from pyopenvba.exceptions import PyOpenVBAError

from engines.errors import VolsheetError
from xladdin.excel import windows
from xladdin.excel.build import is_current
from xladdin.excel.target import SERVER_ARGUMENTS, Target, this_python
from xladdin.excel.vba_source import ADDIN_FILE
from xladdin.excel.warm_up import uncompiled_kernels
from xladdin.headless.libreoffice.link import find_soffice

_INSTALL = "Close Excel and run: volsheet install"
_START_SECONDS = 120  # as long as xlwings waits
_TRUST_CENTER = "In Excel, under File > Options > Trust Center > Trust Center Settings,"
# The subkey, the value that is 1 when the setting is on, what it does, and where to turn it off.
_BLOCKING_SETTINGS = (
    ("Security", "disablealladdins", "disables all add-ins", "Add-ins"),
    ("Security", "requireaddinsig", "loads only signed add-ins", "Add-ins"),
    (
        r"Security\Trusted Locations",
        "alllocationsdisabled",
        "trusts no folder",
        "Trusted Locations",
    ),
)


@dataclass(frozen=True)
class Finding:
    text: str
    cure: str = ""  # only a problem has one
    label: str = "ok"

    def __str__(self) -> str:
        if self.cure:
            return f"PROBLEM  {self.text}\n         {self.cure}"
        return f"{self.label:<9}{self.text}"


def examine() -> list[Finding]:
    findings = [_server(), _kernels(), _libreoffice()]
    if not windows.on_windows():
        text = "The add-in needs Excel on Windows. The commands and the Python functions work here."
        return [*findings, Finding(text, label="note")]
    try:
        target = this_python()
        findings += [_dll(target), _addin(target)]
    except VolsheetError as error:
        findings.append(Finding("The add-in cannot be set up.", str(error)))
    return [*findings, *_store_python(), _excel(), *_excel_settings(), *_excel_lists()]


def _server() -> Finding:
    """Starts Python as Excel does."""
    command = [sys.executable, *SERVER_ARGUMENTS]
    try:
        run = subprocess.run(
            command, capture_output=True, text=True, errors="replace", timeout=_START_SECONDS
        )
    except subprocess.TimeoutExpired:
        text = f"The formulas took over {_START_SECONDS} s to load, and Excel will not wait."
        return Finding(text, "Install Python on a local disk.")
    if run.returncode == 0:
        return Finding(f"The formulas load in {sys.executable}")
    reason = (run.stderr.strip().splitlines() or [f"exit code {run.returncode}"])[-1]
    return Finding(
        f"The formulas do not load in {sys.executable}: {reason}",
        "Excel's server ignores PYTHONPATH. In volsheet's folder, run:"
        f' "{sys.executable}" -m pip install .',
    )


def _kernels() -> Finding:
    if missing := uncompiled_kernels():
        text = f"{len(missing)} kernels are not compiled yet, so their first use will be slow."
        return Finding(f"{text} To compile them now: volsheet install", label="note")
    return Finding("The kernels are compiled.")


def _libreoffice() -> Finding:
    if path := find_soffice():
        return Finding(f"LibreOffice is at {path}")
    return Finding("No LibreOffice. Only --engine libreoffice needs it.", label="note")


def _dll(target: Target) -> Finding:
    version = importlib.metadata.version("xlwings")
    for folder in target.dll_folders:
        if any(Path(folder).glob(f"xlwings??-{version}.dll")):
            return Finding(f"xlwings' DLL is in {folder}")
    return Finding(
        f"xlwings' DLL is not in {' or '.join(target.dll_folders)}.",
        f'Run: "{sys.executable}" -m pip install --force-reinstall --no-deps xlwings=={version}',
    )


def _addin(target: Target) -> Finding:
    path = windows.addin_path()
    if not path.is_file():
        return Finding(f"The add-in is not at {path}.", _INSTALL)
    try:
        current = is_current(path, target)
    except (PyOpenVBAError, zipfile.BadZipFile, KeyError, OSError) as error:
        return Finding(f"{path} cannot be read: {error}", _INSTALL)
    if not current:
        return Finding(f"{path} was built for another Python, volsheet or xlwings.", _INSTALL)
    return Finding(f"The add-in is at {path}")


def _store_python() -> Iterator[Finding]:
    if "windowsapps" in sys.base_prefix.lower():
        yield Finding(
            "This Python is from the Microsoft Store, which hides what it writes from Excel.",
            "Install Python from python.org, which needs no administrator, and volsheet into it.",
        )


def _excel() -> Finding:
    for hive in ("HKEY_LOCAL_MACHINE", "HKEY_CURRENT_USER"):
        if path := windows.registry_values(windows.EXCEL_PATH_KEY, hive).get(""):
            return Finding(f"Excel is at {path}")
    return Finding("Excel is not installed.", "Install Excel 2021 or later, or Microsoft 365.")


def _excel_settings() -> Iterator[Finding]:
    for subkey, name, effect, page in _BLOCKING_SETTINGS:
        policy = windows.registry_values(rf"{windows.POLICY_KEY}\{subkey}").get(name)
        own = windows.registry_values(rf"{windows.USER_KEY}\{subkey}").get(name)
        if policy == 1:
            yield Finding(
                f"By policy, Excel {effect}.", "Ask your administrator to allow volsheet."
            )
        elif policy is None and own == 1:
            yield Finding(f"Excel {effect}.", f"{_TRUST_CENTER} turn that off on the page {page}.")


def _excel_lists() -> Iterator[Finding]:
    where = "In Excel, under File > Options > Add-ins > Manage,"
    disabled = windows.registry_values(rf"{windows.USER_KEY}\Resiliency\DisabledItems").values()
    name = ADDIN_FILE.encode("utf-16-le")
    if any(isinstance(item, bytes) and name in item.lower() for item in disabled):
        yield Finding("Excel has disabled the add-in.", f"{where} enable it in Disabled Items.")
    for key, value in windows.registry_values(rf"{windows.USER_KEY}\Options").items():
        if key.startswith("open") and ADDIN_FILE in str(value).lower():
            yield Finding(f"Excel loads a second copy, {value}.", f"{where} untick it in Add-ins.")
