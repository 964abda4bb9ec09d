"""`dsz-lit lab` gives a reader the whole book, with links that work, and never touches their edits."""

import json
import os
import re
import subprocess
import sys
from pathlib import Path

import nbformat
import pytest

from dsz_lit.cli.jupyter import WIDGET, is_gone
from dsz_lit.cli.lab import copy_book
from dsz_lit.cli.main import main

NBS = Path(__file__).parents[2] / "nbs"


@pytest.fixture(scope="module")
def book(tmp_path_factory):
    copy_book(folder := tmp_path_factory.mktemp("book"))
    return folder


@pytest.fixture
def lab(tmp_path, monkeypatch):
    """A function that runs the command in a new folder, and returns the words it would give JupyterLab."""
    started = []
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(os, "execv", lambda program, command: None)
    monkeypatch.setattr(subprocess, "call", lambda command: started.append(command) or 0)

    def run(*words):
        assert main(["lab", *words]) == 0
        return started.pop() if started else None

    return run


def cells(page):
    return json.loads(page.read_text(encoding="utf-8"))["cells"]


def prose(page):
    text = "\n".join("".join(cell["source"]) for cell in cells(page) if cell["cell_type"] == "markdown")
    return re.sub(r"^```.*?^```", "", text, flags=re.MULTILINE | re.DOTALL)


def code_and_outputs(page):
    """Of each cell that runs: its code without directives, and how many outputs are not bars or widgets."""
    found = []
    for cell in (cell for cell in cells(page) if cell["cell_type"] == "code"):
        directives, code = re.match(r"((?:#\|[^\n]*\n?)*)(.*)", "".join(cell["source"]), re.DOTALL).groups()
        shown = [out for out in cell["outputs"] if "data" not in out or not is_gone(out)]
        found += [(code, len(shown))] if code and "eval: false" not in directives else []
    return found


def test_every_page_comes_with_its_data_and_its_code(book):
    folders = {page.parent for page in NBS.glob("*/**/*.ipynb") if ".ipynb_checkpoints" not in page.parts}
    folders.remove(NBS / "site")
    wanted = [NBS / "index.ipynb", *(path for f in folders for path in f.glob("[!.]*.*"))]
    assert [path for path in wanted if not (book / path.relative_to(NBS)).is_file()] == []
    for page in (path for path in wanted if path.suffix == ".ipynb"):
        assert code_and_outputs(page) == code_and_outputs(book / page.relative_to(NBS)), page.name


def test_every_link_leads_to_a_file_and_a_heading(book):
    broken, count = [], 0
    for page in book.rglob("*.ipynb"):
        for file, anchor in re.findall(r"\]\(([\w./-]+\.[a-z]+|(?=#))(?:#([^)]+))?\)", prose(page)):
            target, count = page.parent / file if file else page, count + 1
            if not target.is_file():
                broken.append(f"{page.name}: {file}")
            elif anchor:
                headings = re.findall(r"^#+ (.+)", prose(target).replace("`", ""), re.MULTILINE)
                # Jupyter decodes no punctuation, and the browser encodes whatever is not ASCII.
                if not anchor.isascii() or anchor not in [heading.replace(" ", "-") for heading in headings]:
                    broken.append(f"{page.name}: {file}#{anchor}")
    assert count > 100 and broken == []


def test_the_first_page_shows_no_markup_of_the_site(book):
    assert "fig-alt" not in prose(book / "index.ipynb")
    hidden = [cell for cell in cells(book / "index.ipynb") if cell["source"].startswith("assert ")]
    assert hidden and all(cell["metadata"]["jupyter"]["source_hidden"] for cell in hidden)


def test_the_first_screen_links_to_the_first_tutorial(book):
    assert "(tutorials/01_first_minimum.ipynb)" in prose(book / "index.ipynb")[:900]


def test_no_page_shows_a_directive_or_a_dead_widget(book):
    for page in book.rglob("*.ipynb"):
        nbformat.validate(json.loads(page.read_text(encoding="utf-8")))
        for cell in cells(page):
            assert not cell["source"].startswith("#|"), page.name
            assert not any(WIDGET in out.get("data", {}) for out in cell.get("outputs", [])), page.name


def test_every_caption_is_prose_and_every_answer_is_under_a_collapsed_heading(book):
    for page in book.rglob("*.ipynb"):
        original = "\n".join("".join(cell["source"]) for cell in cells(NBS / page.relative_to(book)))
        captions, text = re.findall(r'^#\| fig-cap: "(.*)"', original, re.MULTILINE), prose(page)
        assert all(caption in text for caption in captions), page.name
        collapsed = [cell for cell in cells(page) if cell["metadata"].get("jp-MarkdownHeadingCollapsed")]
        assert len(collapsed) == original.count('\n#| code-summary: "Answer"\n'), page.name


def test_it_keeps_edits_and_opens_the_first_page(lab, tmp_path):
    assert lab("notes", "--copy-only") is None
    (page := tmp_path / "notes/index.ipynb").write_text("mine")
    assert lab("--port", "8899", "notes", "--no-browser") == [
        sys.executable, "-m", "jupyterlab", str(page.parent.resolve()),
        "--no-browser", "--port=8899", "--LabApp.default_url=/lab/tree/index.ipynb",
    ]  # fmt: skip
    assert page.read_text() == "mine"
    assert lab("notes", "--LabApp.default_url=/lab")[4:] == ["--LabApp.default_url=/lab"]


@pytest.mark.parametrize("words", [[], ["notes"]])
def test_from_inside_a_copy_it_opens_that_copy(lab, tmp_path, monkeypatch, words):
    folder = Path(lab(*words)[3])
    before = set(tmp_path.rglob("*"))
    for inside in folder, folder / "tutorials":
        monkeypatch.chdir(inside)
        assert Path(lab()[3]) == folder
    assert set(tmp_path.rglob("*")) == before


def test_a_folder_of_tutorials_from_version_0_1_gains_the_book(lab, tmp_path, monkeypatch):
    (folder := tmp_path / "dsz-lit-tutorials").mkdir()
    (folder / "01_first_minimum.ipynb").write_text("mine")
    monkeypatch.chdir(folder)
    lab()
    assert (folder / "01_first_minimum.ipynb").read_text() == "mine" and (folder / "index.ipynb").is_file()


@pytest.mark.parametrize("folder", ["tutorials", "guide", "paper", "reproduce", "search", "problems"])
def test_the_pages_need_only_the_lab_extra(folder):
    installed = {"dsz_lit", "numpy", "scipy", "matplotlib", "ipywidgets", "IPython", "joblib", "tqdm"}
    installed |= {"cloudpickle", "openpyxl", "pandas", "fastcore", "numba", "optuna"}
    installed |= sys.stdlib_module_names
    for page in (NBS / folder).rglob("*.ipynb"):
        sources = ["".join(cell["source"]) for cell in cells(page) if cell["cell_type"] == "code"]
        code = "\n".join(source for source in sources if "#| eval: false" not in source)
        assert set(re.findall(r"^(?:from|import) (\w+)", code, re.MULTILINE)) <= installed, page.name
