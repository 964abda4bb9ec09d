"""Imports point one way, and the main job needs only NumPy and SciPy."""

import ast
import subprocess
import sys
from collections import defaultdict
from graphlib import TopologicalSorter
from importlib.util import resolve_name
from pathlib import Path

import pytest

import dsz_lit

PACKAGE = Path(dsz_lit.__file__).parent
ROWS = "core harness", "space", "execution", "paper problems search storage", "solver", "adapters", "viz"
ROWS += "reproduce bench", "cli", "site"
LAYERS = {folder: layer for layer, row in enumerate(ROWS) for folder in row.split()}
HEAVY = (
    "matplotlib numba pandas joblib tqdm ipywidgets IPython dask distributed scipy.stats nbdev fastcore "
    "optuna"
)


def imported_parts(path, within="dsz_lit."):
    """The word that follows `within` in each import of the file, those inside functions included."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.removeprefix(within).split(".")[0] for name in names if name.startswith(within)}


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_a_folder_imports_only_from_lower_layers():
    upward = {
        (path.relative_to(PACKAGE).as_posix(), part)
        for folder, layer in LAYERS.items()
        for path in (PACKAGE / folder).rglob("*.py")
        for part in imported_parts(path)
        # A public name, imported from `dsz_lit` itself, may bring in an adapter.
        if part != folder and LAYERS.get(part, LAYERS["adapters"]) >= layer
    }
    assert upward == set()


@pytest.mark.parametrize("folder", LAYERS)
def test_a_folder_imports_in_no_circle(folder):
    within = f"dsz_lit.{folder}."
    imports = {path.stem: imported_parts(path, within) for path in (PACKAGE / folder).glob("*.py")}
    TopologicalSorter(imports).prepare()  # A circle raises an error


def test_the_searches_import_in_no_circle():
    search, imports = PACKAGE / "search", defaultdict(set)
    for path in search.rglob("*.py"):
        part = path.relative_to(search).parts[0].removesuffix(".py")
        imports[part] |= imported_parts(path, "dsz_lit.search.") - {part}
    order = list(TopologicalSorter(imports).static_order())  # A circle raises an error
    assert order.index("protocol") < order.index("local") < order.index("strategies")


def test_importing_and_solving_load_nothing_heavy():
    script = f"""
import sys
import dsz_lit
from dsz_lit import problems
branin = problems.get("branin")
assert dsz_lit.minimize(branin.fun, branin.bounds, rng=0).fun < 0.4
assert dsz_lit.practical_model(branin.fun, branin.bounds, rng=0).fun < 0.4
print([name for name in {HEAVY.split()} if name in sys.modules])
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.stdout.strip() == "[]", done.stderr
