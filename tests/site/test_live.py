"""The Python side of the live figures, run here. test_site.py runs it in a browser."""

import json
import pickle
import subprocess
import sys
from functools import cache

import pytest

from dsz_lit import constrained_model, problems, sliding_narrowing
from dsz_lit.site.live import describe_live
from dsz_lit.site.session import OWN, Session
from dsz_lit.viz import widgets

# For each widget: settings that make it quick, and an edit of its steps.
FIGURES = {
    "shrinking_box": ({}, "k = c * k", "k = 0.5 * k"),
    "conditions": ({}, "values[1:] < values[0]", "values[1:] > values[0]"),
    "success_rate": ({"max_evals": 100}, "k = c * k", "k = max(c * k, 0.1)"),
    "distribution": ({"max_iter": 200}, "k = c * k", "k = k"),
    "narrowing": ({"max_evals": 2000}, "round(share * K, 9)", "K / 2"),
    "constraints": ({"max_iter": 50}, "(m / size) ** (1 / n)", "2"),
}


@cache
def figure(name):
    """A widget's description, and a function that asks its session as the page would."""
    live = describe_live(getattr(widgets, name)(**FIGURES[name][0]))
    session = Session(live["title"])

    def show(code=None, step=5, **moved):
        request = {"code": live["code"] | (code or {}), "settings": {}, "views": {}}
        for control in live["controls"]:
            value = moved.get(control["name"], control["options"][control["index"]][1])
            request["views" if control["view"] else "settings"][control["name"]] = value
        if live["timeline"]:
            request["views"]["step"] = step
        return session.show(json.dumps(request))

    return live, show


def picture(reply):
    assert "error" not in reply, reply
    return pickle.dumps(reply["plots"])


@pytest.mark.parametrize("name", FIGURES)
def test_every_control_and_an_edit_change_the_picture(name):
    (live, show), (_, old, new) = figure(name), FIGURES[name]
    published = picture(show())
    for control in live["controls"]:
        other = control["options"][control["index"] == 0][1]
        assert picture(show(**{control["name"]: other})) != published, control["name"]
    assert picture(show(function=OWN)) != published
    assert picture(show({"steps": live["code"]["steps"].replace(old, new)})) != published
    assert picture(show()) == published


def test_a_session_imports_with_numpy_alone():
    script = """
import sys
import numpy.random
sys.platform = "emscripten"
sys.modules.update(dict.fromkeys(["scipy", "matplotlib", "cycler", "joblib", "psutil", "ipywidgets"]))
import dsz_lit.site.session
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, f"the site's live figures would not start:\n{done.stderr}"


def test_the_numbers_are_the_librarys():
    g8, rugged = problems.get("g8"), problems.rastrigin(20)
    legal = constrained_model(g8.fun, g8.bounds, g8.constraints, max_iter=50, c=0.98, maximize=True, rng=0)
    slid = sliding_narrowing(rugged.fun, rugged.bounds, max_evals=2000, factor=0.9, vectorized=True, rng=0)
    assert f"{legal.fun:.7g}" in figure("constraints")[1](step=999)["text"][1]
    assert f"{slid.fun:.7g}" in figure("narrowing")[1](step=999, method="sliding")["text"][0]


SQUARE = "\nbounds = [(-2, 2), (-2, 2)]"


@pytest.mark.parametrize(("text", "line", "message"), [
    ("def f(x):\n    return (x[0]" + SQUARE, 2, "SyntaxError"),
    ("def f(x):\n    y = x[0]\n    return math.sqrt(y)" + SQUARE, 3, "It happened at x = [-"),
    ("def f(x):\n    return np.ones(3) @ x" + SQUARE, 2, "ValueError"),
    ("raise SystemExit", 1, "SystemExit"),
    ("def f(x):\n    x[0]" + SQUARE, None, "return statement"),
    ("f = sum", None, "must define bounds"),
    ("f = sum\nbounds = [(0, 1)]", None, "two variables"),
    ("f = sum\np = [9, 9]" + SQUARE, None, "within the bounds"),
    ("f = lambda x: np.nan" + SQUARE, None, "no finite value"),
])
def test_an_error_names_its_line(text, line, message):
    error = figure("shrinking_box")[1]({"function": text}, function=OWN)["error"]
    assert error.get("line") == line and message in error["message"]


def test_a_step_that_is_renamed_is_missed():
    live, show = figure("shrinking_box")
    steps = live["code"]["steps"].replace("def children", "def kids")
    assert "must define children" in show({"steps": steps})["error"]["message"]


@pytest.mark.parametrize(("p", "believed"), [([1, 1], True), ([0, 0], False)])
def test_a_wrong_optimum_is_not_believed(p, believed):
    text = f"f = lambda x: abs(x - 1).sum()\np = {p}" + SQUARE
    reply = figure("shrinking_box")[1]({"function": text}, function=OWN)
    assert ("best known" not in reply["text"][-1]) == believed


def test_the_function_need_not_exist_outside_the_legal_region():
    text = "f = lambda x: math.sqrt(1 - x @ x) + x[0]\ng = lambda x: x @ x - 0.9" + SQUARE
    assert picture(figure("constraints")[1]({"function": text}, function=OWN))
