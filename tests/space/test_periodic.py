"""Variables whose range closes into a circle."""

import csv
import io
import json
import math
import re
import shutil
from pathlib import Path

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Real, fit, load, minimize
from dsz_lit.cli.main import main
from dsz_lit.search.strategies import Boxes, Descents, Evolutions, Sweeps
from dsz_lit.solver.alone import run_plan

ANGLE = Real(0, 360, periodic=True)
BEST = np.array([358.0, 0.0, 3.0])
ANGLES = dict.fromkeys("abc", ANGLE)


def off(angles, best):
    """The largest difference in degrees, the shorter way round."""
    angles = [*angles.values()] if isinstance(angles, dict) else angles
    return np.abs((np.subtract(angles, best) + 180) % 360 - 180).max()


def chain(v):
    d = np.radians([v["a"], v["b"], v["c"]] - BEST)
    return np.sum(1 - np.cos(d)) + 0.4 * np.sum(1 - np.cos(np.diff(d)))


def dial(v):
    return 1 - math.cos(math.radians(v["a"] - 359))


@pytest.mark.parametrize(
    ("arguments", "words"),
    [
        ({"low": 1, "high": 10, "log": True}, "log or periodic"),
        ({"low": 0, "high": None}, "two finite bounds"),
        ({"low": -math.inf, "high": 0}, "two finite bounds"),
        ({"low": 5, "high": 5}, "one period apart"),
    ],
)
def test_a_range_that_cannot_close_is_refused(arguments, words):
    with pytest.raises(ValueError, match=words):
        Real(**arguments, periodic=True)


@pytest.mark.parametrize("seed", range(3))
def test_a_minimum_on_the_seam_is_one_minimum_and_on_no_bound(seed):
    result = minimize(chain, ANGLES, rng=seed)
    assert result.success and off(result.x, BEST) < 1e-4
    assert len(result.minima) == 1
    assert result.on_bounds == [] and "bound" not in result.message
    assert result.history.rows.min() >= 0 and result.history.rows.max() < 360


@pytest.mark.parametrize("strategy", [Descents(), Boxes(polish=False), Evolutions(polish=False), Sweeps()])
def test_each_search_finds_it_alone(strategy):
    fun = dial if isinstance(strategy, Sweeps) else chain
    run = run_plan([strategy], fun, ANGLES, max_evals=1500, target=1e-5, rng=0)
    assert run.task.best.f <= 1e-5 and run.log.history.rows.max() < 360


@pytest.mark.parametrize("expensive", [False, True])
@pytest.mark.parametrize("start", [[20, 340, 330], [170, 185, 190]])
def test_the_seam_stops_no_descent(start, expensive):
    x0 = dict(zip("abc", start, strict=True))
    result = minimize(chain, ANGLES, x0=x0, target=1e-6, max_evals=150, expensive=expensive, rng=0)
    assert result.success and result.history.rows[0].tolist() == start


def test_a_constraint_may_be_met_across_the_seam():
    beyond = NonlinearConstraint(lambda v: math.sin(math.radians(v["a"] - 10)), 0, np.inf)
    result = minimize(
        chain, ANGLES, x0={"a": 300, "b": 300, "c": 300}, constraints=beyond, max_evals=200, rng=0
    )
    assert result.feasible and result.x["a"] == pytest.approx(10, abs=1e-4)


@pytest.mark.parametrize(("expensive", "budget"), [(False, 1500), (True, 40)])
def test_noise_is_averaged_across_the_seam(expensive, budget):
    noise = np.random.default_rng(0)
    result = minimize(
        lambda v: dial(v) + 0.02 * noise.normal(), {"a": ANGLE}, noisy=True, expensive=expensive,
        max_evals=budget, rng=0,
    )
    assert off(result.x, 359) < 10 and abs(result.fun) < 0.03 and result.on_bounds == []


@pytest.mark.parametrize(
    ("variable", "count"),
    [
        (Real(0, 360, step=15, periodic=True), 24),
        (Real(0, 360, step=50, periodic=True), 8),
        (Real(-math.pi, math.pi, step=math.pi / 6, periodic=True), 12),
    ],
)
@pytest.mark.parametrize("expensive", [False, True])
def test_steps_visit_each_point_of_the_circle_once(variable, count, expensive):
    result = minimize(lambda v: abs(v["a"] - variable.low), {"a": variable}, expensive=expensive, rng=0)
    assert result.nfev == len(np.unique(result.history.rows)) == count
    assert result.x["a"] == variable.low and result.on_bounds == []


@pytest.mark.parametrize("expensive", [False, True])
def test_it_mixes_with_the_other_kinds(expensive):
    space = {
        "kind": Choice(["fixed", "turning"]),
        "a": Real(0, 360, periodic=True, when={"kind": "turning"}),
        "hour": Real(0, 24, step=1, periodic=True),
        "n": Integer(1, 5),
    }

    def cost(v):
        return (dial(v) if "a" in v else 2.5) - math.cos(math.pi * (v["hour"] - 23) / 12) + v["n"] / 10

    result = minimize(cost, space, target=-0.9 + 1e-6, max_evals=200, expensive=expensive, rng=0)
    assert result.success and result.x["hour"] == 23 and result.on_bounds == ["n"]


@pytest.mark.parametrize(("given", "meant"), [(360, 0), (-90, 270), (370.1, 10.1), (-1e-20, 0), (1e6, 280)])
def test_a_value_outside_the_range_wraps(given, meant):
    assert minimize(dial, {"a": ANGLE}, x0={"a": given}, max_evals=1).x == {"a": meant}
    with Optimizer({"a": ANGLE}) as opt:
        opt.tell([{"a": given}], [1.0])
        assert opt.result.x == {"a": meant}


def test_the_nearest_step_may_lie_across_the_seam():
    with pytest.raises(ValueError, match=r"nearest value is 0\.0"):
        minimize(dial, {"a": Real(0, 360, step=15, periodic=True)}, x0={"a": -1})


@pytest.mark.parametrize("phase", [0, 1e-9, -1e-9, 0.003, -0.003])
def test_a_phase_on_the_seam_has_its_ordinary_error(phase):
    def wave(t, height, phase):
        return height * np.sin(t + phase)

    t, basis = (t := np.linspace(0, 10, 60)), np.column_stack([np.sin(t), np.cos(t)])
    noise = np.random.default_rng(0).normal(0, 0.1, len(t))
    y = wave(t, 2, phase) + noise - basis @ np.linalg.lstsq(basis, noise)[0]  # The best fit is the truth
    plain = fit(wave, t, y, {"height": (0, 5), "phase": (-1, 1)}, rng=0)
    result = fit(wave, t, y, {"height": (0, 5), "phase": Real(0, 2 * math.pi, periodic=True)}, rng=0)

    assert result.success and off(np.degrees(result.x["phase"]), np.degrees(phase)) < 1e-4
    assert result.stderr == pytest.approx(plain.stderr, rel=1e-4)
    assert len(result.minima) == 1
    assert result.on_bounds == result.undetermined == []
    assert "bound" not in result.message and "Another fit" not in result.message


def test_the_interval_of_a_step_may_span_the_seam():
    def square(t, phase):
        return np.sign(np.sin(t + phase))

    t = np.array([-2, -0.25, 0.5, 1, 2, 3.5, 4, 5])
    y = square(t, 0) + 0.01 * np.cos(7 * t)
    bounds = {"phase": Real(0, 2 * math.pi, periodic=True)}
    result = fit(square, t, y, bounds, x0={"phase": 0.1}, max_evals=150, rng=0)
    assert re.search(r"phase lies between -0\.358\d* and 0\.25\d*\.", result.message)


def test_a_long_period_without_effect_is_not_taken_for_many_decades():
    space = {"t": Real(0, 8.64e7, periodic=True), "x": (0, 5)}
    assert minimize(lambda v: (v["x"] - 3) ** 2, space, rng=0).success


@pytest.mark.parametrize("expensive", [False, True])
def test_a_resumed_run_is_the_same_run(tmp_path, expensive):
    options = {"expensive": expensive, "rng": 0}
    minimize(chain, ANGLES, max_evals=12, checkpoint=tmp_path / "run", **options)
    resumed = minimize(chain, ANGLES, max_evals=24, checkpoint=tmp_path / "run", **options)
    assert np.array_equal(resumed.history.rows, minimize(chain, ANGLES, max_evals=24, **options).history.rows)


@pytest.mark.parametrize("other", [(0, 360), Real(0, 720, periodic=True), (0, 720)])
def test_the_stored_sample_resumes_only_with_its_period(tmp_path, other):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "checkpoint_v3_periodic.jsonl", tmp_path)
    with pytest.raises(ValueError, match=r"another problem: bounds\.variables\[0\]\.(periodic|high)"):
        minimize(dial, {"a": other}, checkpoint=path)
    assert load(path).nfev == 4
    assert off(minimize(dial, {"a": ANGLE}, checkpoint=path, max_evals=60).x, 359) < 1e-3


@pytest.mark.parametrize("step", [None, 1])
def test_a_run_that_met_a_wall_goes_on_without_it(tmp_path, step):
    def cost(v):
        return 1 - math.cos(math.radians(v["a"] - 2))

    options = {"x0": {"a": 360}, "checkpoint": tmp_path / "run", "expensive": False}
    minimize(cost, {"a": Real(0, 360, step=step)}, max_evals=3, **options)
    result = minimize(cost, {"a": Real(0, 360, step=step, periodic=True)}, max_evals=80, **options)
    assert result.history.rows[0] == 0 and off(result.x, 2) < 1e-3
    assert load(tmp_path / "run").history == result.history


def test_solve_takes_the_word_periodic(tmp_path, capsys):
    (tmp_path / "dial.py").write_text("import math\ndef f(v): return -math.cos(math.radians(v['a'] - 359))\n")
    words = ["--bounds", "a=0:360:periodic", "--x0", "a=380", "--max-evals", "40", "--json"]
    main(["solve", f"{tmp_path / 'dial.py'}:f", *words])
    assert off(json.loads(capsys.readouterr().out)["x"], 359) < 1e-3


@pytest.mark.parametrize(
    ("text", "words"),
    [("0:24:int:periodic", "0:24:1:periodic"), ("1:9:log:periodic", "not both"), ("0::periodic", "finite")],
)
def test_a_word_that_cannot_close_is_refused(tmp_path, capsys, text, words):
    assert main(["suggest", str(tmp_path / "runs.csv"), "--bounds", f"a={text}", "--objective", "y"]) == 1
    assert words in capsys.readouterr().err


def test_a_sheet_may_hold_any_name_of_an_angle(tmp_path, capsys):
    (sheet := tmp_path / "runs.csv").write_text("a,y\n360,1\n-90,2\n450,3\n")
    assert (
        main(["suggest", str(sheet), "--bounds", "a=0:360:90:periodic", "--objective", "y", "--count", "3"])
        == 0
    )
    out, err = capsys.readouterr()
    assert list(csv.reader(io.StringIO(out)))[1:] == [["180", ""]]
    assert "the best is row 2" in err and "outside" not in err
