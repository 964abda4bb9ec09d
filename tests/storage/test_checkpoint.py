"""Resuming from a checkpoint, and refusing to."""

import json
import math
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from entry_points import Watched, s
from ordinary import Optimizer, minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, rosen

import dsz_lit
from dsz_lit import Choice, Integer, Permutation, Real, load
from dsz_lit.core.result import Status

BOUNDS = [(-2, 2)] * 3
DATA = Path(__file__).parents[1] / "data"


@pytest.fixture
def path(tmp_path):
    """A checkpoint whose searches are never restarted, since each replay is faithful."""
    yield (path := tmp_path / "run.jsonl")
    assert not path.exists() or b'"restart"' not in path.read_bytes()


def same(a, b):
    fields = (
        "fun",
        "success",
        "status",
        "message",
        "nfev",
        "nit",
        "failures",
        "confirmations",
        "maxcv",
        "fun_stderr",
    )
    np.testing.assert_equal(
        [a.get(name) for name in ("x", *fields)], [b.get(name) for name in ("x", *fields)]
    )
    return a.history == b.history and a.keys() == b.keys()


def named(p):
    return (math.log10(p["rate"]) + 2) ** 2 + p["depth"] + (p["kind"] != (1, 2))


SPACE = {"rate": Real(1e-5, 1, log=True), "depth": Integer(1, 8), "kind": Choice(["é\n", None, (1, 2)])}
PROBLEMS = {
    "serial": (rosen, BOUNDS, {}),
    "batch": (rosen, BOUNDS, {"batch": 7, "maximize": True, "x0": [1, 0, -2]}),
    "vectorized": (rosen, BOUNDS, {"vectorized": True}),
    "noisy": (rosen, BOUNDS, {"noisy": True, "batch": 3}),
    "failing": (
        lambda x: rosen(x) if x[0] > 0 else (math.nan, math.inf, -math.inf)[int(x[1] > 0) + (x[2] > 0)],
        BOUNDS,
        {},
    ),
    "named": (named, SPACE, {"batch": 2}),
    "ordering": (lambda x: np.abs(np.diff(x)).sum(), Permutation(9), {}),
    "returned": (lambda x: (rosen(x), x), BOUNDS, {"constraints": NonlinearConstraint(None, -1, 0.5)}),
    "screened": (rosen, BOUNDS, {"constraints": LinearConstraint([1, 1, 1], ub=1, keep_feasible=True)}),
}


@pytest.mark.parametrize("name", PROBLEMS)
def test_resuming_with_more_budget_gives_the_unbroken_run(name, path, capsys):
    fun, bounds, settings = PROBLEMS[name]
    calls = []

    def counted(x):
        calls.append(x.shape[1] if name == "vectorized" else 1)
        return fun(x)

    minimize(counted, bounds, max_evals=1, checkpoint=path, rng=5, **settings)
    later = {key: value for key, value in settings.items() if key != "batch"}
    for reused, budget in (1, 12), (12, 150), (150, 400):
        calls.clear()
        resumed = minimize(counted, bounds, max_evals=budget, checkpoint=str(path), **later)
        assert f"reusing {reused} evaluation" in capsys.readouterr().err
        checked = np.isfinite(resumed.history.values[:reused]).any()
        assert sum(calls) == budget - reused + checked
    assert same(resumed, minimize(fun, bounds, max_evals=400, rng=5, **settings))
    assert same(resumed, load(path))


@pytest.mark.parametrize("limit", [{}, {"target": 1e-3}, {"max_evals": 30}])
def test_a_finished_run_is_not_run_again(limit, path):
    first = minimize(s, [(0, 1)], checkpoint=path, **limit)
    text = path.read_bytes()
    assert same(first, minimize(fun := Watched(s), [(0, 1)], checkpoint=path, **limit))
    assert path.read_bytes() == text and len(fun.points) == 1


def test_a_smaller_budget_keeps_everything_and_a_new_batch_is_used(path):
    minimize(rosen, BOUNDS, max_evals=20, batch=2, checkpoint=path)
    assert minimize(rosen, BOUNDS, max_evals=5, checkpoint=path).nfev == 20
    assert minimize(rosen, BOUNDS, max_evals=40, batch=10, checkpoint=path).nit == 12
    assert minimize(rosen, BOUNDS, max_evals=42, batch=1, checkpoint=path).nit == 14


def test_idle_workers_after_a_resume_are_pointed_out(path, capsys):
    minimize(rosen, BOUNDS, max_evals=3, checkpoint=path)
    with ThreadPoolExecutor(4) as threads:
        assert minimize(rosen, BOUNDS, max_evals=6, workers=threads, checkpoint=path).nit == 6
    assert "give batch=4" in capsys.readouterr().err


def test_minimize_and_an_optimizer_share_a_file(path):
    with Optimizer(BOUNDS, checkpoint=path) as opt:
        opt.tell([1, 1, 1], 0)
        asked = opt.ask(3)
    result = minimize(rosen, BOUNDS, max_evals=30, checkpoint=path)
    assert np.array_equal(result.history.points[1:4], asked) and result.fun == 0
    with Optimizer(BOUNDS, checkpoint=path) as opt:
        assert opt.result.history == result.history


def test_pandas_reads_it_and_it_is_strict_json(path):
    values = [math.nan, math.inf, -math.inf, 0.1 + 0.2, 5e-324, 1.7e308]
    stream = iter(values)
    result = minimize(lambda x: next(stream), BOUNDS, batch=6, max_evals=6, checkpoint=path, rng=2**100)
    lines = [json.loads(line, parse_constant=pytest.fail) for line in path.read_text().splitlines()]
    assert (lines[0]["version"], lines[0]["dsz_lit"]) == (3, dsz_lit.__version__)
    assert lines[0]["run"]["seed"] == str(2**100)
    table = pd.read_json(path, lines=True, precise_float=True).query("type == 'eval'")
    np.testing.assert_equal(table.fun.astype(float).tolist(), values)
    assert np.array_equal(table.x.tolist(), result.history.points)


def test_load_reads_a_run_that_is_going_on(path):
    seen = []
    result = minimize(lambda x: seen.append(load(path)) or rosen(x), BOUNDS, max_evals=9, checkpoint=path)
    assert [(r.nfev, r.status) for r in seen] == [(count, Status.RUNNING) for count in range(9)]
    assert seen[0].x is None and seen[8].fun == result.history.values[:8].min()


def test_load_gives_the_estimate_of_a_noisy_run_that_is_going_on(path):
    noise = np.random.default_rng(0)
    with Optimizer([(-1, 1)], noisy=True, checkpoint=path, rng=0) as opt:
        for _ in range(100):
            points = opt.ask(5)
            opt.tell(points, points[:, 0] ** 2 + noise.normal(size=5))
        assert (load(path).fun, load(path).fun_stderr) == (opt.result.fun, opt.result.fun_stderr)


def test_the_memory_of_load_is_in_proportion(tmp_path):
    def peak(count):
        path = tmp_path / f"{count}.jsonl"
        minimize(sum, BOUNDS, max_evals=count, batch=50, checkpoint=path, rng=0)
        tracemalloc.start()
        assert load(path).nfev == count
        _, most = tracemalloc.get_traced_memory()
        tracemalloc.stop()
        return most

    assert peak(6000) - peak(1000) < 500 * 5000  # Bytes for each evaluation


def test_after_a_divergence_everything_is_kept_and_the_search_goes_on(tmp_path, capsys):
    path = tmp_path / "run.jsonl"
    first = minimize(rosen, BOUNDS, max_evals=300, batch=4, checkpoint=path, rng=0)
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    [line for line in lines if line["type"] == "ask"][3]["points"][0][0] *= 0.5
    [line for line in lines if line["type"] == "ask"][3]["points"][0][1] = 0.123
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    twin = shutil.copy(path, path.with_name("twin.jsonl"))

    minimize(rosen, BOUNDS, max_evals=350, checkpoint=path)
    unbroken = minimize(rosen, BOUNDS, max_evals=2000, checkpoint=twin)
    assert capsys.readouterr().err.count("The searches differ") == 2
    resumed = minimize(rosen, BOUNDS, max_evals=2000, checkpoint=path)
    assert "differ" not in capsys.readouterr().err
    assert same(resumed, unbroken) and resumed.fun < min(1e-4, first.fun + 1e-12)
    assert np.array_equal(resumed.history.points[:300], first.history.points)
    assert len(np.unique(resumed.history.points, axis=0)) == 2000 - sum(resumed.history.searches == "repeat")


CIRCLE = NonlinearConstraint(lambda p: p["rate"], 0, 1)


@pytest.mark.parametrize(
    ("change", "complaint"),
    [
        ({"bounds": SPACE | {"depth": Integer(1, 7)}}, "bounds.*8 in the file and 7"),
        ({"bounds": SPACE | {"kind": Choice([None, "é\n", (1, 2)])}}, "options"),
        ({"bounds": SPACE | {"more": (0, 1)}}, "bounds"),
        ({"x0": {"rate": 0.1, "depth": 1, "kind": None}}, "x0"),
        ({"rng": 1}, r"seed \(rng=0\)"),
        ({"maximize": True}, "maximize"),
        ({"noisy": True}, "noisy"),
        ({"constraints": ()}, "constraints"),
        ({"constraints": NonlinearConstraint(CIRCLE.fun, 0, 2)}, "constraints"),
        ({"constraints": NonlinearConstraint(lambda p: [0, 1], 0, 1)}, "2 values where 1"),
        (
            {"constraints": NonlinearConstraint(lambda p: [0, 1], 0, 1), "on_error": "skip"},
            "2 values where 1",
        ),
    ],
)
def test_another_problem_is_refused_and_the_file_is_untouched(change, complaint, path):
    call = {"bounds": SPACE, "constraints": CIRCLE, "batch": 5, "checkpoint": path, "rng": 0}
    minimize(named, max_evals=10, **call)
    text = path.read_bytes()
    with pytest.raises(ValueError, match=complaint):
        minimize(named, max_evals=20, **call | change)
    assert path.read_bytes() == text and minimize(named, max_evals=20, **call).nfev == 20


@pytest.mark.parametrize(
    ("spoil", "complaint"),
    [
        (lambda text: b"x,y\n1,2\n", "not a dsz_lit checkpoint"),
        (lambda text: b"my only note", "not a dsz_lit checkpoint"),
        (lambda text: b'{"type": "header"}', "not a dsz_lit checkpoint"),
        (lambda text: b"[1, 2]\n", "not a dsz_lit checkpoint"),
        (lambda text: b"\0" * 99, "not a dsz_lit checkpoint"),
        (lambda text: text.decode().encode("utf-16"), "UTF-8"),
        (lambda text: text.replace(b'"version": 3', b'"version": 4'), "upgrade"),
        (lambda text: text.replace(b'"stream"', b'"brook"'), "line 1"),
        (lambda text: text.replace(b'"fun"', b'fun"', 1), "line 3"),
        (lambda text: text.replace(b'"fun"', b'"joy"', 1), "line 3: it lacks 'fun'"),
        (lambda text: text.replace(b'"x": [', b'"x": [1, ', 1), "line 3: a point must be 3 numbers"),
        (lambda text: text + text, "'header' does not belong"),
        (lambda text: text + b"a remark", "damaged"),
        (lambda text: text.rstrip() + b",\n", "damaged"),
        (lambda text: text[:-2] + b",}\n", "damaged"),
        (lambda text: text.replace(b"\n", b"\r"), "LF or CRLF"),
    ],
)
def test_a_file_that_cannot_be_read_is_untouched(spoil, complaint, path):
    minimize(rosen, BOUNDS, max_evals=5, checkpoint=path)
    path.write_bytes(text := spoil(path.read_bytes()))
    for attempt in load, lambda path: minimize(pytest.fail, BOUNDS, checkpoint=path):
        with pytest.raises(ValueError, match=complaint):
            attempt(path)
    assert path.read_bytes() == text


def test_a_path_that_cannot_be_used(tmp_path):
    with pytest.raises(FileNotFoundError, match="no such checkpoint"):
        load(tmp_path / "missing.jsonl")
    with pytest.raises(FileNotFoundError, match="cannot write to the checkpoint"):
        minimize(pytest.fail, BOUNDS, checkpoint=tmp_path / "missing" / "run.jsonl")
    with pytest.raises(OSError, match="not a regular file"):
        minimize(pytest.fail, BOUNDS, checkpoint=tmp_path)


@pytest.mark.parametrize(
    "edit",
    [
        lambda text: text.replace(b"\n", b"\r\n"),
        lambda text: b"\xef\xbb\xbf" + text,
        lambda text: b"\xef\xbb\xbf\r\n" + text.replace(b"\n", b"\n \t\n") + b"\n",
        lambda text: text.rstrip(),
        lambda text: text.replace(b'"id": 0,', b'"id": 0.0,'),
        lambda text: text[:-30] + b"\r\n\r\n",
        lambda text: text + b"\0" * 500,
        lambda text: text.rstrip() + b"\0" * 500,
    ],
)
def test_what_an_editor_or_a_power_cut_does_is_harmless(edit, path):
    minimize(rosen, BOUNDS, max_evals=10, checkpoint=path, rng=0)
    path.write_bytes(edit(path.read_bytes()))
    assert load(path).nfev == 10
    resumed = minimize(rosen, BOUNDS, max_evals=20, checkpoint=path)
    assert same(resumed, minimize(rosen, BOUNDS, max_evals=20, rng=0)) and same(resumed, load(path))


@pytest.mark.parametrize("version", [1, 2, 3])
def test_the_sample_of_each_version_loads_and_resumes(version, tmp_path):
    path = shutil.copy(DATA / f"checkpoint_v{version}.jsonl", tmp_path)
    stored = load(path)
    assert (stored.nfev, stored.failures, stored.fun, stored.maxcv) == (6, 2, 61.5, 0)
    assert stored.x == {"heat": 70.0, "solvent": "ethanol"} and stored.status == Status.MAX_EVALS
    assert list(stored.history.errors.values()) == ["RuntimeError: the pump stalled"]

    space = {"heat": (20, 90), "solvent": Choice(["water", "ethanol"])}
    settings = {"constraints": NonlinearConstraint(None, -np.inf, 3), "maximize": True, "checkpoint": path}
    settings["x0"] = stored.x if version == 3 else None
    history = stored.history
    outputs = zip(history.values, history.constraint_values, strict=True)
    known = dict(zip(map(str, history.points), outputs, strict=True))
    resumed = minimize(lambda p: known.get(str(p), (0, 0)), space, max_evals=9, **settings)
    assert resumed.nfev == 9 and resumed.x == stored.x
