"""What an installed copy needs is declared in pyproject.toml."""

import ast
import importlib.metadata
import re
import sys
import tomllib
from pathlib import Path

ROOT = Path(__file__).parents[1]
PACKAGES = "engines", "xladdin", "workbooks"
SETTINGS = tomllib.loads((ROOT / "pyproject.toml").read_text(encoding="utf-8"))
FILES = [path for name in PACKAGES for path in (ROOT / name).rglob("*.*")]


def test_the_templates_and_the_vba_go_into_the_wheel():
    patterns = ["*.py", *SETTINGS["tool"]["setuptools"]["package-data"]["*"]]
    shipped = [path for path in FILES if "__pycache__" not in path.parts]
    assert [path for path in shipped if not any(map(path.match, patterns))] == []


def test_the_dependencies_are_those_that_are_imported():
    imported = set()
    for path in (path for path in FILES if path.suffix == ".py"):
        for node in ast.walk(ast.parse(path.read_bytes())):
            if isinstance(node, ast.Import):
                imported |= {alias.name.partition(".")[0] for alias in node.names}
            elif isinstance(node, ast.ImportFrom):
                imported.add(node.module.partition(".")[0])
    imported -= {*PACKAGES, *sys.stdlib_module_names, "llvmlite"}  # numba pins its own llvmlite
    imported.add("pandas")  # its frames are read, but only a caller who has one imports it
    providers = importlib.metadata.packages_distributions()
    project = SETTINGS["project"]
    declared = project["dependencies"] + project["optional-dependencies"]["dask"]
    assert {providers[module][0].lower() for module in imported} == {
        re.match(r"[\w-]+", requirement)[0].lower() for requirement in declared
    }
