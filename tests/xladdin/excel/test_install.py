"""install, doctor and uninstall, against a fake registry and folders."""

import argparse
import importlib.metadata
import subprocess
import sys
from pathlib import Path

import pytest

from xladdin.excel import buttons, doctor, install, warm_up, windows
from xladdin.excel.build import build_addin
from xladdin.excel.commands import add_commands
from xladdin.excel.target import Target, target_at


@pytest.fixture
def volsheet(registry, monkeypatch, tmp_path, capsys):
    """Runs a command on the fake Windows, and returns its exit code and what it printed."""
    (tmp_path / f"xlwings64-{importlib.metadata.version('xlwings')}.dll").touch()
    target = Target(sys.executable, (str(tmp_path),))
    for module in (doctor, install):
        monkeypatch.setattr(module, "this_python", lambda: target)
    monkeypatch.setattr(doctor, "SERVER_ARGUMENTS", ("-c", "pass"))
    monkeypatch.setattr(warm_up, "CALLS", [("CHECK_CLOSE", (1.0, 1.0, 0.1))])
    parser = argparse.ArgumentParser()
    add_commands(parser.add_subparsers())

    def run(*words):
        arguments = parser.parse_args(words)
        code = arguments.run(arguments)
        return code, "".join(capsys.readouterr())

    return run


def test_install_then_doctor_then_uninstall(volsheet, tmp_path):
    assert volsheet("doctor")[0] == 1
    code, text = volsheet("install")
    assert (code, "compiling" in text, "volsheet tab" in text) == (0, True, True)
    assert (tmp_path / "Zoë d'Arc/Roaming/Microsoft/Excel/XLSTART/volsheet.xlam").is_file()
    assert volsheet("install")[0] == volsheet("doctor")[0] == 0

    buttons.help_page()
    personal = windows.addin_path().with_name("PERSONAL.XLSB")
    personal.touch()
    assert volsheet("uninstall")[0] == 0
    assert [path for path in (tmp_path / "Zoë d'Arc").rglob("*") if path.is_file()] == [personal]
    assert volsheet("uninstall") == (0, "The add-in is not installed.\n")


@pytest.mark.parametrize(("command", "step"), [("install", "replace"), ("uninstall", "unlink")])
def test_an_add_in_that_excel_holds_open_is_left_whole(volsheet, monkeypatch, command, step):
    volsheet("install")
    before = windows.addin_path().read_bytes()

    def locked(*_):
        raise PermissionError(13, "in use by another process")

    monkeypatch.setattr(Path, step, locked)
    with pytest.raises(ValueError, match="Close Excel"):
        volsheet(command)
    assert [path.read_bytes() for path in windows.addin_path().parent.iterdir()] == [before]


@pytest.mark.parametrize(
    ("root", "key", "values", "cure"),
    [
        (windows.USER_KEY, "Security", {"RequireAddinSig": 1}, "Trust Center"),
        (windows.POLICY_KEY, "Security", {"disablealladdins": 1}, "administrator"),
        (windows.USER_KEY, r"Security\Trusted Locations", {"AllLocationsDisabled": 1}, "Trusted"),
        (windows.USER_KEY, "Options", {"OPEN2": r'"D:\old\volsheet.xlam"'}, "untick"),
        (
            windows.USER_KEY,
            r"Resiliency\DisabledItems",
            {"A1B2": b"\x01\0\0\0" + r"c:\xlstart\volsheet.xlam".encode("utf-16-le")},
            "Disabled Items",
        ),
    ],
)
def test_doctor_names_the_setting_that_blocks_the_add_in(
    volsheet, registry, root, key, values, cure
):
    volsheet("install")
    registry["HKCU", rf"{root}\{key}"] = values
    code, text = volsheet("doctor")
    assert (code, text.count("PROBLEM"), cure in text) == (1, 1, True)


def test_doctor_finds_a_stale_or_damaged_add_in(volsheet):
    volsheet("install")
    build_addin(windows.addin_path(), target_at(r"C:\gone\python.exe"))
    assert "built for another Python" in volsheet("doctor")[1]
    windows.addin_path().write_bytes(b"not a zip")
    assert "cannot be read" in volsheet("doctor")[1]


def test_doctor_finds_each_missing_part(volsheet, registry, monkeypatch, tmp_path):
    registry.clear()
    next(tmp_path.glob("*.dll")).unlink()
    monkeypatch.setattr(doctor, "SERVER_ARGUMENTS", ("-c", "import absent_package"))
    monkeypatch.setattr(sys, "base_prefix", r"C:\Program Files\WindowsApps\Python.3.13")
    text = volsheet("doctor")[1]
    for sign in ("absent_package", "force-reinstall", "Excel is not installed", "Microsoft Store"):
        assert sign in text


def test_doctor_does_not_wait_for_ever(volsheet, monkeypatch):
    def hang(command, **options):
        raise subprocess.TimeoutExpired(command, options["timeout"])

    monkeypatch.setattr(subprocess, "run", hang)
    assert "will not wait" in volsheet("doctor")[1]


def test_off_windows_only_the_kernels_are_installed(volsheet, monkeypatch):
    monkeypatch.setattr(windows, "on_windows", lambda: False)
    code, text = volsheet("install")
    assert (code, "No add-in is installed" in text, "compiling" in text) == (0, True, True)
    assert not windows.addin_path().exists()
    assert volsheet("doctor")[0] == 0


def test_build_addin_takes_another_machines_python(volsheet, tmp_path):
    out = tmp_path / "desk é.xlam"
    assert volsheet("build-addin", "--out", str(out), "--python", r"C:\py\python.exe")[0] == 0
    assert doctor.is_current(out, target_at(r"C:\py\python.exe"))
