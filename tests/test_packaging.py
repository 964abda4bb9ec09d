"""An sdist builds a wheel that holds everything and works away from the checkout."""

import json
import os
import re
import shutil
import subprocess
import sys
import zipfile
from pathlib import Path

import pytest

from dsz_lit.cli.lab import copy_book

ROOT = Path(__file__).parents[1]
VISIBLE = ["README.md", "dsz_lit", "nbs", "settings.ini", "setup.py", "tests"]

# Run the command line from the unpacked wheel, as if no extra were installed.
BARE = """
import sys
for name in "nbdev fastcore execnb numba pandas dask distributed cma cocoex pymoo optuna jupyterlab".split():
    sys.modules[name] = None
import dsz_lit
from dsz_lit.cli.main import main
assert dsz_lit.__file__.startswith(sys.argv[1]), dsz_lit.__file__
sys.exit(main(sys.argv[2:]))
"""


@pytest.fixture(scope="module")
def installed(tmp_path_factory):
    """The folder into which the wheel is unpacked."""
    source, target = tmp_path_factory.mktemp("source"), tmp_path_factory.mktemp("installed")
    for name in VISIBLE:
        if (ROOT / name).is_dir():
            shutil.copytree(ROOT / name, source / name, ignore=shutil.ignore_patterns("__pycache__", "katex"))
        else:
            shutil.copy(ROOT / name, source)
    # This makes the sdist first and the wheel from that, with no need of a network.
    command = [sys.executable, "-m", "build", "--no-isolation", "--skip-dependency-check"]
    done = subprocess.run(command, cwd=source, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout[-2000:] + done.stderr[-2000:]
    (wheel,) = (source / "dist").glob("*.whl")
    zipfile.ZipFile(wheel).extractall(target)
    return target


def dsz_lit(installed, folder, *words):
    command = [sys.executable, "-c", BARE, installed, *words]
    environment = os.environ | {"PYTHONPATH": str(installed)}
    return subprocess.run(command, cwd=folder, env=environment, capture_output=True, text=True, timeout=120)


def test_wheel_holds_modules_and_results_but_not_the_sites_build(installed):
    package = ROOT / "dsz_lit"
    wanted = [path for glob in ("*.py", "*.json", "py.typed") for path in package.rglob(glob)]
    assert any(path.suffix == ".json" for path in wanted)
    missing = {path for path in wanted if not (installed / path.relative_to(ROOT)).is_file()}
    assert missing == {package / "_modidx.py", *package.glob("site/*.py")}


def test_metadata(installed):
    (info,) = installed.glob("*.dist-info")
    metadata = (info / "METADATA").read_text(encoding="utf-8")
    extras = set(re.findall(r"Provides-Extra: (\w+)", metadata))
    assert extras == {"fast", "lab", "cluster", "optuna", "bench", "dev"}
    assert all('extra == "dev"' in line for line in re.findall(r"Requires-Dist: nbdev.*", metadata))
    assert "dsz-lit = dsz_lit.cli.main:main" in (info / "entry_points.txt").read_text()


@pytest.mark.parametrize("method", ["minimize", "paper"])
def test_solves_without_any_extra(installed, tmp_path, method):
    done = dsz_lit(installed, tmp_path, "solve", "branin", "--method", method, "--seed", "0", "--json")
    assert done.returncode == 0, done.stderr
    assert json.loads(done.stdout)["fun"] == pytest.approx(0.397887, abs=1e-4)


def files_in(folder):
    return {path.relative_to(folder): path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_lab_copies_the_same_book_as_a_checkout_and_says_what_is_missing(installed, tmp_path):
    done = dsz_lit(installed, tmp_path, "lab", "mine")
    assert done.returncode == 1 and "pip install jupyterlab" in done.stderr
    copy_book(tmp_path / "checkout")
    assert files_in(tmp_path / "mine") == files_in(tmp_path / "checkout")


def test_ci_runs_the_readmes_test_command():
    (command,) = re.findall(r"^python3 -m venv .*pytest.*$", (ROOT / "README.md").read_text("utf-8"), re.M)
    assert command in (ROOT / ".ci/run").read_text().splitlines()
