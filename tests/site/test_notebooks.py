"""Every notebook runs, as it is downloaded and alone in a folder, and is stored fit to be read."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import pytest
from test_tutorials import CHECKS

from dsz_lit.cli.jupyter import for_jupyter
from dsz_lit.site.pages import data_files

NBS = Path(__file__).parents[2] / "nbs"
NOTEBOOKS = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)


def each(paths):
    return pytest.mark.parametrize("path", paths, ids=lambda path: path.relative_to(NBS).as_posix())


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    """A function that runs a notebook in a process of its own, for its exit code and output."""
    log = tmp_path_factory.mktemp("notebooks") / "log"
    command = [sys.executable, Path(__file__).with_name("run_notebook.py")]
    options = {"env": os.environ | {"OPENBLAS_NUM_THREADS": "1", "PYTHONUTF8": "1"}, "text": True}

    def started(path):
        return subprocess.call([*command, path, log], **options), log.read_text("utf-8", "replace")

    def forked(path):
        print(json.dumps([str(path), str(log)]), file=server.stdin, flush=True)
        return int(server.stdout.readline()), log.read_text("utf-8", "replace")

    if sys.platform != "linux":  # Elsewhere a fork is unsafe or impossible
        yield started
        return
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE, **options) as server:
        yield forked


@each([path for path in NOTEBOOKS if path.stem not in CHECKS])  # test_tutorials.py runs those
def test_runs(run, path, tmp_path):
    (download := tmp_path / path.name).write_text(for_jupyter(path, *data_files(path)), encoding="utf-8")
    code, output = run(download)
    assert code == 0, output[-6000:]


@pytest.mark.parametrize(
    "source", ["assert 1 == 2", "class View:\n    def _repr_html_(self): raise KeyError\nView()"]
)
def test_a_failing_cell_is_noticed(run, tmp_path, source):
    path = tmp_path / "bad.ipynb"
    path.write_text(json.dumps({"cells": [{"cell_type": "code", "source": [source]}]}))
    code, output = run(path)
    assert code == 1 and "bad.ipynb failed in this cell" in output


@each(NOTEBOOKS)
def test_is_fit_to_read(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    heading = "".join(cells[0]["source"]).strip()
    assert re.fullmatch(r"# .+\n\n> .+", heading), "the site keeps only a title and a summary of cell one"

    prose = "\n".join("".join(cell["source"]) for cell in cells if cell["cell_type"] == "markdown")
    links = re.findall(r"\]\(([\w./-]+\.ipynb)[)#]", prose)
    assert [link for link in links if not (path.parent / link).exists()] == []

    outputs = [output for cell in cells for output in cell.get("outputs", [])]
    assert [output for output in outputs if output["output_type"] == "error"] == []
    assert not re.search(r"site-packages|ipykernel_|/tmp/", json.dumps([o.get("text") for o in outputs])), (
        "a stored output shows a local path"
    )
