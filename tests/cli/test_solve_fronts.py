"""`dsz-lit solve` with several objectives, for functions and for programs."""

import math
import os
import sys
from pathlib import Path

import numpy as np
import pytest
from test_command import run, script, solve  # noqa: F401

from dsz_lit import load
from dsz_lit.core.checks import BadReturn
from dsz_lit.execution.program import Program

# ruff: noqa: F811
MODEL = """
def pair(p): return p["x"] ** 2, -abs(p["x"] - 2) - (p["fuel"] == "oil")
def by_name(p): return dict(zip(["cost", "gain"], pair(p)), note="ignored")
def fragile(p, calls=iter(range(5))): return next(calls), -p["x"] ** 2
def hopeless(p): return float("nan")
"""
BOTH = "--bounds x=-5:5 fuel=oil,gas --objective cost --objective gain:max --max-evals 60 --no-expensive"
posix = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")


@pytest.fixture(autouse=True)
def model(run, monkeypatch):
    Path("trade.py").write_text(MODEL)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield
    sys.modules.pop("trade", None)


def test_the_text_the_json_and_the_checkpoint_hold_one_front(run, solve):
    found = solve(f"trade.py:by_name {BOTH} --checkpoint run.jsonl")
    values = [point["fun"] for point in found["front"]]
    assert (found["objectives"], found["maximize"]) == (["cost", "gain"], [False, True])
    assert len(values) > 5 and np.all(np.diff(values, axis=0) > 0) and found["fun"] in values
    assert all(point["fun"][0] == point["x"]["x"] ** 2 for point in found["front"])
    assert load("run.jsonl").front.fun.tolist() == values

    code, out, _ = run(f"trade.py:pair {BOTH} --seed 0")
    header, _, *rows = (line.split() for line in out.split("\n\n")[0].splitlines())
    assert code == 0 and header == ["x", "fuel", "cost", "gain"]
    assert np.array([row[2:] for row in rows], dtype=float) == pytest.approx(np.array(values))


def test_an_exception_does_not_lose_the_front(run):
    code, _, err = run(f"trade.py:fragile {BOTH}")
    assert code == 1 and "the front so far" in err and "cost" in err.splitlines()[1]


def test_an_empty_front(run, solve):
    assert solve(f"trade.py:hopeless {BOTH}")["front"] == []
    assert run(f"trade.py:hopeless {BOTH}")[0] == 0


@posix
def test_a_program_prints_its_objectives_and_then_its_constraints(solve):
    script("sim.sh", """awk -v x="$1" 'BEGIN { print x, x * x, x - 3 }'""")
    options = "--objective size:max --objective cost --constraints :0 --max-evals 12"
    sizes = [point["fun"][0] for point in solve(f"--command ./sim.sh --bounds 0:9 {options}")["front"]]
    assert len(sizes) > 3 and sizes == sorted(sizes, reverse=True) and 2.5 < sizes[0] <= 3.001


@posix
def test_one_objective_gives_only_its_direction(solve):
    found = solve("--command echo --bounds x=1:3:int --objective size:max")
    assert found["fun"] == 3 and "front" not in found


@posix
@pytest.mark.parametrize("printed, limits, says", [
    ("1", 0, "printed 1 of the 2 values"), ("1 2 3", 0, "give --objective for each"),
    ("1 2", 1, "printed 0 constraint values"), ("nan", 1, None), ("1 nan", 1, None),
])
def test_a_program_prints_too_few_or_too_many(printed, limits, says):
    program = Program(["echo", printed], limits, objectives=2)
    if says is None:
        assert math.isnan(program({"x": 0}))
        return
    with pytest.raises(BadReturn, match=says):
        program({"x": 0})


@pytest.mark.parametrize("line, says", [
    ("branin --objective a --objective b", "a function of your own"),
    (f"trade.py:pair {BOTH} --target 0", "one objective"),
    (f"trade.py:pair {BOTH} --residuals", "leave out"),
    (f"trade.py:pair {BOTH} --objective x", "rename one"),
    (f"trade.py:pair {BOTH} --objective more", "must be 3 real numbers"),
    ("trade.py:pair --bounds x=0:1 fuel=oil,gas", "--objective"),
    ("trade.py:pair --bounds 0:1 --objective a --objective b --method paper", "takes one objective"),
])
def test_mistakes_are_named(run, line, says):
    code, out, err = run(line)
    assert code == 1 and not out and says in err
