"""Data flows one way, and importing the formulas stays light."""

import ast
import subprocess
import sys
from pathlib import Path

from engines.numerics import jit, tridiagonal
from xladdin import udfs

ROOT = Path(__file__).parents[1]
LAYERS = "numerics market surfaces products models pde montecarlo calibration risk".split()  # noqa: SIM905


def imported(path):
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            yield from (alias.name for alias in node.names)
        elif isinstance(node, ast.ImportFrom):
            yield node.module


def test_an_engine_imports_only_the_layers_above_it():
    for depth, layer in enumerate(LAYERS):
        allowed = {"errors", *LAYERS[: depth + 1]}
        for path in (ROOT / "engines" / layer).rglob("*.py"):
            for name in imported(path):
                package, *rest = name.split(".")
                assert package not in ("xladdin", "workbooks", "pandas", "QuantLib"), path
                assert package != "engines" or rest[0] in allowed, (path, name)


def test_importing_the_formulas_loads_no_heavy_library():
    code = "import sys, xladdin.udfs; print(*sys.modules)"
    run = subprocess.run([sys.executable, "-c", code], capture_output=True, text=True, cwd=ROOT)
    loaded = set(run.stdout.split())
    assert "xladdin.udfs" in loaded
    assert not loaded & {"pandas", "scipy.optimize", "scipy.stats", "QuantLib", "xlwings"}


def test_a_kernels_cache_goes_stale_with_the_modules_that_it_imports(tmp_path, monkeypatch):
    index = tridiagonal.solve._cache._cache_file
    assert index._source_stamp == jit.source_stamp("engines.numerics.tridiagonal")
    (tmp_path / "engines").mkdir()
    (tmp_path / "engines" / "caller.py").write_text("from engines.callee import f\n")
    monkeypatch.setattr(jit, "_ROOT", tmp_path)
    stamps = set()
    for body in "f = 1", "f = 2":
        (tmp_path / "engines" / "callee.py").write_text(body)
        jit.source_stamp.cache_clear()
        stamps.add(jit.source_stamp("engines.caller"))
    jit.source_stamp.cache_clear()
    assert len(stamps) == 2


def test_every_formula_is_exported_by_name():
    assert set(udfs.__all__) == {"FORMULAS", *udfs.FORMULAS}
    assert all(getattr(udfs, name) is entry.call for name, entry in udfs.FORMULAS.items())
