"""The chapters' steps need NumPy alone, and a reader's edit of them is what runs."""

import json
import re
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from entry_points import SQUARE, never, s

import dsz_lit
from dsz_lit import problems
from dsz_lit.paper.constrained import constrained_steps
from dsz_lit.paper.narrowing import three_steps
from dsz_lit.paper.practical import six_steps
from dsz_lit.paper.sliding import sliding_steps

CHAPTERS = Path(__file__).parents[2] / "nbs" / "paper"
LIMIT = {"type": "ineq", "fun": lambda x: x[0]}
PROCEDURES = {
    "practical_model": (six_steps, {"max_iter": 9}),
    "independent_runs": (six_steps, {"K": 2, "max_iter": 9}),
    "histogram_narrowing": (three_steps, {"max_evals": 400}),
    "sliding_narrowing": (sliding_steps, {"max_evals": 400}),
    "constrained_model": (constrained_steps, {"constraints": LIMIT, "max_iter": 9}),
}


def test_the_steps_import_with_numpy_alone():
    script = """
import sys
before = set(sys.modules)
from dsz_lit.paper import conditions, constrained, distribution, independent, narrowing, practical, sliding
assert distribution.fit_exponential([4, 2, 1], 1).rate > 0
print(*sorted({name.split(".")[0] for name in set(sys.modules) - before} - sys.stdlib_module_names))
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert [name for name in done.stdout.split() if "cython" not in name] == ["dsz_lit", "numpy"], done.stderr


@pytest.mark.parametrize("name", PROCEDURES)
def test_the_given_steps_run(name):
    (steps, settings), calls = PROCEDURES[name], []

    def mine(*args, **kwargs):
        calls.append(name)
        return steps(*args, **kwargs)

    published, own = (getattr(dsz_lit, name)(s, SQUARE, rng=0, steps=t, **settings) for t in (None, mine))
    assert calls == [name] and np.array_equal(published.x, own.x)
    with pytest.raises(TypeError, match="steps must be callable"):
        getattr(dsz_lit, name)(never, SQUARE, steps=100, **settings)


def test_the_compiled_loop_never_stands_in_for_own_steps():
    pytest.importorskip("numba")
    branin = problems.get("branin")
    assert not dsz_lit.practical_model(branin.compiled(), branin.bounds, max_iter=2, steps=six_steps).compiled


def code_of(path):
    cells = json.loads(path.read_text(encoding="utf-8"))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


@pytest.mark.parametrize("path", sorted(CHAPTERS.glob("[0-4]*.ipynb")), ids=lambda path: path.stem)
def test_a_check_says_what_it_expected(path):
    code = "\n".join(code_of(path))
    assert len(re.findall(r"^ *assert ", code, re.MULTILINE)) == len(re.findall(r'"expected ', code))


@pytest.mark.parametrize(("chapter", "old", "new"), [
    ("10_practical", "k = c * k", "k = 0.5 * k"),
    ("30_narrowing", "round(share * K, 9)", "K / 2"),
    ("40_constrained", "(m / size) ** (1 / n)", "m / size"),
])
def test_an_edit_of_a_chapter_reaches_its_widget(chapter, old, new):
    cells = code_of(CHAPTERS / f"{chapter}.ipynb")
    exported = "\n".join(cell for cell in cells if cell.startswith("#| export"))
    [shown] = [cell for cell in cells if "\nwidgets." in cell]

    def picture(source):
        names = {"__name__": "chapter", "widgets": dsz_lit.viz.widgets}
        exec(source, names)
        return eval(shown, names).picture

    assert picture(exported) != picture(exported.replace(old, new))
