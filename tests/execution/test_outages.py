"""Long streaks of exceptions, constraints that raise, and giving failures another try."""

import itertools
import json
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from entry_points import SQUARE, Watched, never, s
from ordinary import minimize
from scipy.optimize import NonlinearConstraint

from dsz_lit import load
from dsz_lit.cli.main import main
from dsz_lit.core.result import Status
from dsz_lit.execution import evaluator as evaluate

GRID = {"bounds": [(0, 9)] * 2, "integrality": True, "on_error": "skip", "rng": 0}


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def down_after(count, error=ConnectionError):
    calls = itertools.count()

    def fun(x):
        if (call := next(calls)) >= count:
            raise error(f"no licence for job {call}")
        return s(x)

    return fun


def test_an_outage_ends_the_run_and_its_points_are_taken_up_again(path, capsys):
    first = minimize(down_after(5), checkpoint=path, **GRID)
    assert (first.status, first.success, first.nfev) == (Status.ERROR, False, 60)
    assert "ConnectionError: no licence for job 59" in first.message and "retry_failures" in first.message
    assert load(path).message == first.message

    fun = Watched()
    second = minimize(fun, checkpoint=path, retry_failures=True, **GRID)
    assert np.array_equal(fun.points[1:56], first.history.points[5:]) and len(fun.points) == 1 + 95
    assert (second.status, second.success, second.nfev, second.failures) == (Status.EXHAUSTED, True, 100, 0)
    assert "the 55 that failed" in capsys.readouterr().err and load(path).history == second.history

    text = path.read_bytes()
    assert minimize(s, checkpoint=path, retry_failures=True, **GRID).history == second.history
    assert path.read_bytes() == text and "differ" not in capsys.readouterr().err


@pytest.mark.parametrize(
    ("good", "error", "nfev"), [(0, NameError, 50), (0, ConnectionError, 200), (400, ConnectionError, 600)]
)
def test_how_long_a_streak_may_be(good, error, nfev):
    assert minimize(down_after(good, error), SQUARE, on_error="skip", max_evals=2000, rng=0).nfev == nfev


@pytest.mark.parametrize("options", [{"batch": 8}, {"asynchronous": True}, {"vectorized": True, "batch": 4}])
def test_an_outage_ends_every_kind_of_run(options):
    with ThreadPoolExecutor(2) as threads:
        workers = 1 if "vectorized" in options else threads
        result = minimize(down_after(9), SQUARE, on_error="skip", max_evals=9999, workers=workers, **options)
    assert result.status == Status.ERROR and result.nfev < 999 and "no licence" in result.message


def test_a_streak_of_time_outs_ends_a_run(monkeypatch):
    monkeypatch.setattr(evaluate, "FIRST_STREAK", 1)
    result = minimize(lambda x: time.sleep(3600), SQUARE, eval_timeout=0.05, max_evals=9)
    assert result.nfev == 1 and "TimedOut" in result.message


@pytest.mark.parametrize("seed", range(8))
@pytest.mark.parametrize("share", [0.5, 0.05])
def test_a_region_that_fails_does_not_end_a_run(share, seed):
    def fun(x):
        return 1 / 0 if x.max() > share**0.5 else s(x)

    options = {"batch": 1 + 7 * (seed % 2), "x0": [0.1, 0.1] if seed < 4 else None, "rng": seed}
    result = minimize(fun, [(0, 1)] * 2, on_error="skip", max_evals=1000, **options)
    assert result.status == Status.MAX_EVALS and result.failures


@pytest.mark.parametrize("options", [{}, {"batch": 4}, {"asynchronous": True}, {"vectorized": True}])
def test_a_retry_has_the_budget_of_the_failures_and_can_be_cut_short(options, path, capsys):
    call = {"bounds": SQUARE, "on_error": "skip", "max_evals": 40, "checkpoint": path, **options}
    first = minimize(down_after(2), rng=0, **call)
    assert first.failures and minimize(s, **call).history == first.history
    minimize(down_after(2, KeyboardInterrupt), retry_failures=True, **call)
    second = minimize(s, **call)
    assert (second.nfev, second.failures) == (40, 0) and "differ" not in capsys.readouterr().err
    assert sorted(second.history.points.tolist()) == sorted(first.history.points.tolist())
    assert load(path).history == second.history


def test_points_that_fail_again_are_no_streak_and_nan_is_not_tried_again(path):
    def fun(x):
        return 1 / 0 if x[0] > 2 else np.nan if x[0] == 2 else s(x)

    minimize(fun, checkpoint=path, **GRID)
    for _ in range(2):
        result = minimize(again := Watched(fun), checkpoint=path, retry_failures=True, **GRID)
        assert (result.status, result.nfev, result.failures) == (Status.EXHAUSTED, 100, 80)
        assert len(again.points) == 70 + 1 and load(path).history == result.history


def test_a_retry_needs_a_checkpoint():
    with pytest.raises(ValueError, match="give checkpoint"):
        minimize(never, SQUARE, retry_failures=True)


def test_an_outage_and_a_retry_from_the_command_line(path, capsys):
    model = path.with_name("licensed_model.py")
    words = ["solve", f"{model}:f", "--bounds", "0:1", "--on-error", "skip", "--checkpoint", str(path)]
    model.write_text("def f(x): return mispelt(x)")
    assert main([*words, "--max-evals", "60", "--json"]) == 1
    assert "--retry-failures" in json.loads(capsys.readouterr().out)["message"]
    model.write_text("def f(x): return x[0]")
    assert main([*words, "--max-evals", "60", "--retry-failures"]) == 0
    assert (load(path).nfev, load(path).failures) == (60, 0)


@pytest.mark.parametrize("vectorized", [False, True])
def test_a_typo_in_a_constraint_costs_one_call_whose_value_is_kept(vectorized, path):
    fun, typo = Watched(), NonlinearConstraint(lambda x: x.summ(), 0, 1)
    options = {"on_error": "skip", "vectorized": vectorized, "batch": 1, "checkpoint": path}
    result = minimize(fun, SQUARE, constraints=typo, max_evals=2000, **options)
    assert len(fun.points) == 1 and result.nfev == result.failures == 50 and "summ" in result.message
    assert result.history.values[0] == s(result.history.points[0]) and result.maxcv == np.inf
    assert load(path).history == result.history and load(path).failures == 50 and not result.success

    options |= {"constraints": NonlinearConstraint(sum, 0, 1), "retry_failures": True}
    assert minimize(s, SQUARE, max_evals=60, **options).failures == 0


def test_where_a_constraint_raises_the_value_is_kept_and_never_the_best(path):
    limit = NonlinearConstraint(lambda x: 1 / 0 if x[0] > 0.1 else x[1], -1, 1)
    result = minimize(s, SQUARE, constraints=limit, on_error="skip", max_evals=300, checkpoint=path, rng=0)
    assert result.failures > 0 and np.isfinite(result.history.values).all() and result.x[0] <= 0.1
    assert np.array_equal(load(path).x, result.x)
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(sum, SQUARE, x0=[0.5, 1], constraints=limit)
    assert "fun had returned 1.5" in caught.value.__notes__[0]


def test_a_constraint_may_read_what_the_objective_left():
    left = {}
    limit = NonlinearConstraint(lambda x: left.pop("stress"), -np.inf, 0)
    result = minimize(
        lambda x: left.update(stress=x[0]) or s(x), SQUARE, constraints=limit, max_evals=200, rng=0
    )
    assert result.x == pytest.approx([0, 0.3], abs=1e-4)
