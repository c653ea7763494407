"""The commands build-addin, install, uninstall and doctor. Each imports only what it needs."""

import argparse
from pathlib import Path
from typing import Any


def add_commands(subparsers: Any) -> None:
    build = subparsers.add_parser("build-addin", help="build the add-in, on any platform")
    build.add_argument("--out", required=True, type=Path, metavar="FILE.xlam")
    build.add_argument(
        "--python",
        metavar="PYTHON.EXE",
        help="the full path of the Python that Excel will start (default: this one)",
    )
    build.set_defaults(run=_build)
    for name, run, text in (
        ("install", _install, "put the add-in into Excel, and compile the kernels"),
        ("uninstall", _uninstall, "take the add-in out of Excel"),
        ("doctor", _doctor, "say what is wrong with this set-up, and the cure"),
    ):
        subparsers.add_parser(name, help=text).set_defaults(run=run)


def _build(arguments: argparse.Namespace) -> int:
    from xladdin.excel.build import build_addin
    from xladdin.excel.target import target_at, this_python

    target = target_at(arguments.python) if arguments.python else this_python()
    build_addin(arguments.out, target)
    print(f"Built {arguments.out}, which starts {target.interpreter}")
    return 0


def _install(_: argparse.Namespace) -> int:
    from xladdin.excel import doctor, install, warm_up, windows

    if not windows.on_windows():
        print("No add-in is installed: it needs Excel on Windows. `volsheet calc` works here.")
        warm_up.compile_kernels(progress=True)
        return 0
    print(f"Installed {install.install_addin()}")
    warm_up.compile_kernels(progress=True)
    problems = [str(finding) for finding in doctor.examine() if finding.cure]
    print(*problems or ["Start Excel, and look for the volsheet tab."], sep="\n")
    return 1 if problems else 0


def _uninstall(_: argparse.Namespace) -> int:
    from xladdin.excel import install, windows

    removed = install.uninstall_addin() if windows.on_windows() else []
    print(*[f"Removed {path}" for path in removed] or ["The add-in is not installed."], sep="\n")
    return 0


def _doctor(_: argparse.Namespace) -> int:
    from xladdin.excel.doctor import examine

    findings = examine()
    print(*findings, sep="\n")
    return 1 if any(finding.cure for finding in findings) else 0
