"""The code that a page of the site shows can be copied and run.

Every notebook is run whole by another test. What is left to check is that no shown cell uses a name from a
cell that the site leaves out, and ruff can see that without running anything.
"""

import json
import re
import subprocess
from pathlib import Path

import pytest
from execnb.nbio import mk_cell
from ruff import find_ruff_bin

from dsz_lit.site.pages import show_source

NBS = Path(__file__).parents[2] / "nbs"
PAGES = sorted(path for path in NBS.rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts)
LEFT_OUT = re.compile(r"^#\| *(hide$|(echo|include): *false)", re.MULTILINE)


def shown_code(page):
    """The source of the cells that the site shows, folded or not."""
    shown = []
    for stored in json.loads(page.read_text(encoding="utf-8"))["cells"]:
        cell = mk_cell("".join(stored["source"]))
        if stored["cell_type"] != "code" or LEFT_OUT.search(cell.source):
            continue
        cell.directives_ = dict.fromkeys(re.findall(r"^#\| *(\w+)", cell.source, re.MULTILINE))
        show_source(cell)
        shown.append(cell.get("source", ""))
    return "\n".join(shown)


def undefined_names(code):
    command = [find_ruff_bin(), "check", "--isolated", "--select=F821", "--output-format=json", "-"]
    done = subprocess.run(command, input=code, capture_output=True, encoding="utf-8")
    return sorted({finding["message"] for finding in json.loads(done.stdout)})


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.relative_to(NBS).as_posix())
def test_the_shown_code_defines_every_name_it_uses(page):
    assert undefined_names(shown_code(page)) == []


def test_a_hidden_import_is_noticed(tmp_path):
    cells = [{"cell_type": "code", "source": [text]} for text in ("#| hide\nimport math", "print(math.pi)")]
    (page := tmp_path / "page.ipynb").write_text(json.dumps({"cells": cells}))
    assert undefined_names(shown_code(page)) == ["Undefined name `math`"]
