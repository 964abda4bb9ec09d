"""The pages that are generated from the code and its stored results are complete and current."""

import json
import re
from pathlib import Path

import numpy as np

import dsz_lit
from dsz_lit import problems, viz
from dsz_lit.bench.summary import headline

ROOT = Path(__file__).parents[2]
REFERENCE = json.loads((ROOT / "nbs/guide/80_reference.ipynb").read_text(encoding="utf-8"))["cells"]


def markdown_of(cell):
    return "".join("".join(out.get("data", {}).get("text/markdown", "")) for out in cell.get("outputs", []))


def test_the_reference_has_every_public_name():
    entries = set(re.findall(r"^### `(\w+)`", "\n".join(map(markdown_of, REFERENCE)), re.MULTILINE))
    prose = "".join("".join(cell["source"]) for cell in REFERENCE if cell["cell_type"] == "markdown")
    public = {name for module in (dsz_lit, problems, viz, viz.widgets) for name in module.__all__}
    public.add("OptunaSampler")  # It needs an extra, so `import *` leaves it out
    assert entries <= public
    assert {name for name in public - entries if not re.search(rf"[`.]{name}`", prose)} == set()


def test_the_reference_is_current():
    names = {}
    for cell in (cell for cell in REFERENCE if cell["cell_type"] == "code"):
        source = "".join(cell["source"])
        if "#| output: asis" in source:
            fresh = eval(source, names).data
            assert markdown_of(cell) == fresh, "a docstring changed: run nbs/guide/80_reference.ipynb again"
        else:
            exec(source, names)


def test_the_reference_lists_every_field_of_a_result():
    def bowl(x):
        return x @ x

    bounds, limit, t = [(-1, 1)] * 2, {"type": "ineq", "fun": lambda x: 1 - x[0]}, np.arange(5.0)
    quick = {"max_evals": 40, "expensive": False}
    calls = {
        "minimize": lambda run: run(bowl, bounds, constraints=limit, noisy=True, **quick),
        "fit": lambda run: run(lambda t, a: a * t, t, t + t % 2, {"a": (0, 3)}, **quick),
        "practical_model": lambda run: run(bowl, bounds, max_iter=2, trace=True),
        "independent_runs": lambda run: run(bowl, bounds, 2, max_iter=2),
        "constrained_model": lambda run: run(bowl, bounds, limit, max_iter=2),
        "histogram_narrowing": lambda run: run(bowl, bounds, max_evals=1000),
        "theoretical_model": lambda run: run(bowl, bounds, [0, 0], max_iter=2),
    }
    sections = re.split(r"^### `(\w+)`", "\n".join(map(markdown_of, REFERENCE)), flags=re.MULTILINE)
    entries = dict(zip(sections[1::2], sections[2::2], strict=True))
    terms = re.findall(r"\w+", " ".join(re.findall(r"(?m)^`(.+)`\n: ", entries["Result"] + entries["Fit"])))
    for name, call in calls.items():
        listed = {*terms, *re.findall(r"`(\w+)`", entries[name])}
        assert set(call(getattr(dsz_lit, name))) <= listed, name


def test_the_readmes_figures_are_the_stored_ones():
    cells = json.loads((ROOT / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"]
    assert headline("bench/")._repr_markdown_() in map(markdown_of, cells), "run nbs/index.ipynb again"


def test_each_of_those_figures_is_on_the_page_that_it_links_to():
    for job, _, ours, theirs in headline("nbs/bench/").rows:
        page = ROOT / re.search(r"\]\((.+)\)", job)[1]
        cells = json.loads(page.read_text(encoding="utf-8"))["cells"]
        assert any(f"| {ours} | {theirs} |" in markdown_of(cell) for cell in cells), f"run {page.name} again"


def test_each_of_those_figures_is_in_a_detailed_table_too():
    def numbers(text):
        return [float(number) for number in re.findall(r"(?<![\w.])\d+(?:\.\d+)?", text)]

    for job, _, ours, theirs in headline("nbs/bench/").rows:
        cells = json.loads((ROOT / re.search(r"\]\((.+)\)", job)[1]).read_text(encoding="utf-8"))["cells"]
        tables = [text for text in map(markdown_of, cells) if not text.startswith("**In short**")]
        figures = re.findall(r"\d+(?:\.(\d+))?", wanted := f"{ours} {theirs.split(' (')[0]}")
        rounding = [0.51 * 10 ** -len(decimals) for decimals in figures]
        pairs = [pair for pair in zip(numbers(wanted), rounding, strict=True) if pair[0] != 1]
        assert any(
            all(any(abs(number - figure) <= slack for number in numbers(row)) for figure, slack in pairs)
            for row in "\n".join(tables).splitlines()
        ), job


def test_the_readmes_links_lead_to_files():
    links = re.findall(r"\]\(([^)#]+)", (ROOT / "README.md").read_text(encoding="utf-8"))
    assert links and [link for link in links if not (ROOT / link).is_file()] == []
