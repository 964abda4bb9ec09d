"""Imports point one way, and the main job needs only NumPy and SciPy."""

import ast
import subprocess
import sys
from importlib.util import resolve_name
from pathlib import Path

import dsz_lit

PACKAGE = Path(dsz_lit.__file__).parent
ROWS = "core harness", "space", "execution", "paper problems search storage", "solver", "adapters", "viz"
ROWS += "reproduce bench", "cli site"
LAYERS = {folder: layer for layer, row in enumerate(ROWS) for folder in row.split()}
# A result imports the plots when its `plot` is called.
EXCEPTIONS = {("core/result.py", "viz"), ("adapters/fit.py", "viz")}
HEAVY = (
    "matplotlib numba pandas joblib tqdm ipywidgets IPython dask distributed scipy.stats nbdev fastcore "
    "optuna"
)


def imported_parts(path):
    """What follows `dsz_lit.` in each import of the file, those inside functions included."""
    package = ".".join(path.relative_to(PACKAGE.parent).parts[:-1])
    names = []
    for node in ast.walk(ast.parse(path.read_text(encoding="utf-8"))):
        if isinstance(node, ast.Import):
            names += [alias.name for alias in node.names]
        elif isinstance(node, ast.ImportFrom):
            module = resolve_name("." * node.level + (node.module or ""), package)
            names += [f"{module}.{alias.name}" for alias in node.names]
    return {name.split(".")[1] for name in names if name.startswith("dsz_lit.")}


def test_every_folder_has_a_layer():
    assert {path.parent.name for path in PACKAGE.glob("*/__init__.py")} == set(LAYERS)


def test_a_folder_imports_only_from_lower_layers():
    upward = {
        (path.relative_to(PACKAGE).as_posix(), part)
        for folder, layer in LAYERS.items()
        for path in (PACKAGE / folder).glob("*.py")
        for part in imported_parts(path)
        # A public name, imported from `dsz_lit` itself, may bring in an adapter.
        if part != folder and LAYERS.get(part, LAYERS["adapters"]) >= layer
    }
    assert upward == EXCEPTIONS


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
