"""The plan for costly functions: what it learns from, what it avoids, and when it hands over."""

import json
import sys
import time
import zlib
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from entry_points import SQUARE, Watched, both, s
from scipy.optimize import LinearConstraint, NonlinearConstraint
from scipy.spatial.distance import pdist

from dsz_lit import Choice, Integer, Optimizer, Permutation, Real, load, minimize
from dsz_lit.search.models import model_search

MODELS = {"first points", "model", "model in a box", "model descent"}
RETURNED = NonlinearConstraint(None, -np.inf, 0)
LIGHTEST = (np.array([61, 37, 19]) ** 0.25).sum() ** (4 / 3)  # The optimum of `rough_beam`


def error_at(x, size):
    """As a simulator errs: always the same at the same point."""
    return np.random.default_rng(zlib.crc32(np.asarray(x, float).tobytes())).uniform(-size, size, 2)


def rough_beam(x):
    """A cantilever of three sections: its weight, and by how much it bends too far."""
    error = error_at(x, 1e-4)
    return x.sum() * (1 + error[0]), [np.array([61, 37, 19]) @ x**-3.0 - 1 + error[1]]


@pytest.mark.parametrize("batch, budget", [(1, 60), (8, 120)])
def test_a_rough_design_ends_within_a_hundredth_without_near_duplicates(batch, budget):
    result = minimize(
        rough_beam,
        [(0.5, 30)] * 3,
        constraints=RETURNED,
        expensive=True,
        max_evals=budget,
        batch=batch,
        rng=0,
    )
    assert result.maxcv == 0 and result.fun < 1.01 * LIGHTEST
    assert pdist(result.history.rows / 30).min() > 1e-7 and set(result.history.searches) <= MODELS


def test_an_exact_function_is_solved_to_many_digits_and_confirmed():
    result = minimize(lambda x: np.sum(np.exp(x - 0.3) - x), SQUARE, expensive=True, rng=0)
    assert np.abs(result.x - 0.3).max() < 1e-6 and result.success
    assert result.history.values[:50].min() < 1.4 + 1e-12 and "opening" in result.history.searches[:50]


def test_every_kind_of_variable():
    space = {
        "rate": Real(1e-5, 1, log=True),
        "heat": Real(20, 90, step=0.5),
        "layers": Integer(1, 9),
        "kind": Choice(["a", "b", "c"]),
    }

    def cost(p):
        numbers = np.log10(p["rate"]) + 3, (p["heat"] - 61.5) / 20, (p["layers"] - 7) / 3
        return np.square(numbers).sum() + (p["kind"] != "c")

    x = minimize(cost, space, expensive=True, max_evals=70, rng=0).x
    assert (x["layers"], x["kind"]) == (7, "c") and abs(x["heat"] - 61.5) <= 1 and 0.8e-3 < x["rate"] < 1.2e-3


def test_it_learns_to_avoid_a_region_that_fails():
    """Random points would fail 70% of the time, and the values lead towards the failures."""
    result = minimize(
        lambda x: s(x) if x[0] < -0.4 else np.nan, [(-1, 1)] * 3, expensive=True, max_evals=70, rng=0
    )
    chosen = np.isin(result.history.searches, ["model", "model in a box"])
    assert np.isnan(result.history.values[chosen]).mean() < 0.5 and result.fun < 0.7**2 + 0.1


def test_keep_feasible_holds_even_for_a_tiny_region():
    fun = Watched()
    disc = NonlinearConstraint(lambda x: np.sum((x + 0.7) ** 2), 0, 0.03**2, keep_feasible=True)
    result = minimize(fun, SQUARE, constraints=disc, expensive=True, max_evals=40, rng=0)
    assert result.nfev == 40 and max(map(disc.fun, fun.points)) <= 0.03**2
    assert result.fun < 1.01 * (2**0.5 - 0.03) ** 2


def test_pending_points_spread_a_batch():
    with Optimizer(SQUARE, expensive=True, rng=0) as optimizer:
        past = np.random.default_rng(0).uniform(-1, 1, (8, 2))
        optimizer.tell(past, np.sin(4 * past).sum(axis=1))
        points = np.vstack([optimizer.ask(1) for _ in range(6)] + [optimizer.ask(30)])
    assert len(points) == 36 and pdist(points).min() > 1e-3


def test_told_constraint_values_steer_the_search():
    past = np.random.default_rng(0).uniform(-1, 1, (15, 2))
    with Optimizer(SQUARE, constraints=RETURNED, expensive=True, rng=0) as optimizer:
        optimizer.tell(past, s(past.T), constraint_values=past.sum(axis=1, keepdims=True))
        assert np.abs(optimizer.ask(4)).max(axis=1).min() < 0.1  # The optimum is the origin, not 0.3


def peak(x):
    return 90 * np.exp(-4 * np.sum((x - [0.25, 0.7, 0.8]) ** 2, axis=-1))


def laboratory(seed, told, days=3, path=None):
    """Twenty past experiments, then four a day. With a `path`, each day has a new optimizer."""
    rng = np.random.default_rng(seed)
    options = dict(maximize=True, noisy=True, expensive=True, rng=seed, checkpoint=path)
    optimizer, past = Optimizer([(0, 1)] * 3, **options), rng.random((20, 3))
    if told:
        optimizer.tell(past, peak(past) + rng.normal(0, 2, 20))
    for _ in range(days):
        if path:
            optimizer.close()
            optimizer = Optimizer([(0, 1)] * 3, **options)
        points = optimizer.ask(4)
        optimizer.tell(points, peak(points) + rng.normal(0, 2, 4))
    optimizer.close()
    return optimizer.result


def test_past_experiments_help_and_the_standard_error_is_honest():
    told, untold = ([laboratory(seed, flag) for seed in range(16)] for flag in (True, False))
    gains = np.array(
        [
            peak(a.history.rows[20:]).mean() - peak(b.history.rows).mean()
            for a, b in zip(told, untold, strict=True)
        ]
    )
    assert gains.mean() > 3 * gains.std() / 4
    assert np.mean([peak(a.x) for a in told]) > np.mean([peak(b.x) for b in untold])
    z = np.array([(result.fun - peak(result.x)) / result.fun_stderr for result in told])
    assert 0.45 < np.sqrt(np.mean(z**2)) < 1.7  # For 16 standard normals, in 999 cases of 1000


def test_reopening_daily_changes_nothing(tmp_path, capsys):
    path = tmp_path / "lab.jsonl"
    daily, unbroken = laboratory(0, True, path=path), laboratory(0, True)
    assert daily.history == unbroken.history and "differ" not in capsys.readouterr().err
    assert (
        (load(path).fun, load(path).fun_stderr)
        == (daily.fun, daily.fun_stderr)
        == (unbroken.fun, unbroken.fun_stderr)
    )


def test_a_tell_alone_changes_the_recommendation_also_after_a_resume(tmp_path):
    before = laboratory(0, True, days=0, path=tmp_path / "lab.jsonl")
    with Optimizer([(0, 1)] * 3, maximize=True, noisy=True, checkpoint=tmp_path / "lab.jsonl") as optimizer:
        optimizer.tell([[0.25, 0.7, 0.8]] * 3, [89, 91, 90])
        result = optimizer.result
    assert before.fun < 85 and np.allclose(result.x, [0.25, 0.7, 0.8]) and abs(result.fun - 90) < 3


def test_the_checkpoint_keeps_the_plan(tmp_path, capsys):
    path, options = tmp_path / "run.jsonl", dict(constraints=RETURNED, batch=3, rng=0)
    minimize(rough_beam, [(0.5, 30)] * 3, expensive=True, max_evals=21, checkpoint=path, **options)
    assert json.loads(path.read_text().splitlines()[0])["run"]["expensive"] is True
    resumed = minimize(rough_beam, [(0.5, 30)] * 3, max_evals=30, checkpoint=path, **options)
    assert (
        resumed.history
        == minimize(rough_beam, [(0.5, 30)] * 3, expensive=True, max_evals=30, **options).history
    )
    assert "differ" not in capsys.readouterr().err


@pytest.mark.parametrize("expensive", [None, True])
def test_a_file_without_the_choice_is_not_expensive_unless_the_caller_says_so(tmp_path, expensive):
    path = Path(tmp_path, "run.jsonl")
    minimize(s, SQUARE, expensive=False, max_evals=5, checkpoint=path, rng=0)
    header, *lines = map(json.loads, path.read_text().splitlines())
    del header["run"]["expensive"]
    path.write_text("".join(json.dumps(line) + "\n" for line in [header, *lines]))
    searches = minimize(s, SQUARE, expensive=expensive, max_evals=10, checkpoint=path).history.searches
    assert bool(MODELS & set(searches)) == bool(expensive)


@pytest.mark.parametrize("noisy", [False, True])
def test_the_ordinary_plan_takes_over_from_the_best_point(monkeypatch, noisy):
    monkeypatch.setattr(model_search, "HANDOVER", 30)
    result = minimize(
        lambda x: s(x + 0.9) + error_at(x, 1e-3)[0], SQUARE, noisy=noisy, expensive=True, max_evals=600, rng=0
    )
    searches = result.history.searches
    assert set(searches[:30]) <= MODELS and not MODELS & set(searches[30:])
    assert np.abs(result.history.rows[30] + 0.6).max() < 0.1 and np.abs(result.x + 0.6).max() < 0.1


@pytest.mark.parametrize("bounds", [Permutation(6), [(-1, 1)] * 31], ids=["ordering", "many variables"])
def test_the_models_step_aside(bounds):
    runs = [
        minimize(lambda x: s(x[:3]), bounds, expensive=flag, max_evals=50, rng=0) for flag in (True, False)
    ]
    assert runs[0].history == runs[1].history


@both
@pytest.mark.parametrize(
    "fun", [lambda x: 1.0, lambda x: np.nan, lambda x: 1e308 * x[0], lambda x: 1e-310 * s(x)]
)
@pytest.mark.parametrize("noisy", [False, True])
def test_degenerate_values_break_nothing(solve, fun, noisy):
    assert solve(fun, SQUARE, noisy=noisy, expensive=True, max_evals=18).nfev == 18


def test_a_small_discrete_space_is_exhausted_without_a_repeat():
    result = minimize(s, [(0, 4)] * 2, integrality=True, expensive=True, max_evals=100, rng=0)
    assert (
        result.success and set(Counter(map(tuple, result.history.rows)).values()) == {1} and result.nfev == 25
    )


def test_expensive_must_be_a_flag():
    with pytest.raises(TypeError, match="expensive"):
        minimize(s, SQUARE, expensive="yes")


@pytest.mark.parametrize(
    "max_evals, by_minimize, by_hand", [(300, True, True), (301, False, False), (None, False, True)]
)
def test_the_budget_chooses_the_plan(max_evals, by_minimize, by_hand):
    result = minimize(s, SQUARE, max_evals=max_evals, callback=lambda x: True, rng=0)
    with Optimizer(SQUARE, max_evals=max_evals, rng=0) as optimizer:
        optimizer.tell(optimizer.ask(1), [0])
    assert [r.history.searches[0] in MODELS for r in (result, optimizer.result)] == [by_minimize, by_hand]


def test_the_message_names_the_plan_that_would_have_suited(monkeypatch):
    module = sys.modules["dsz_lit.solver.minimize"]
    monkeypatch.setattr(module, "NOTICEABLE", 0)
    monkeypatch.setattr(module, "COSTLY", 1e-3)
    assert "expensive=False is quicker" in minimize(lambda x: x[0], SQUARE, max_evals=12, rng=0).message
    slow = minimize(lambda x: time.sleep(2e-3) or x[0], SQUARE, expensive=False, max_evals=3, rng=0)
    assert "expensive=True usually needs fewer" in slow.message


def beyond_half(x):
    return x.sum() - 1


CASES = {  # The function, its constraints, and the optimum
    "failures": (lambda x: np.nan if x[0] < 0.1 else s(x), (), 0.3),
    "a tiny factor": (lambda x: 1e-30 * s(x), (), 0.3),
    "a large constant": (lambda x: 1e9 + s(x), (), 0.3),
    "six digits": (lambda x: float(f"{1 + s(x):.6g}"), (), 0.3),
    "a plateau": (lambda x: min(s(x), 0.5**2), (), 0.3),
    "a root at the bound": (lambda x: np.sqrt(x + 1).sum(), (), -1),
    "an equality": (np.sum, NonlinearConstraint(lambda x: x @ x, 1, 1), -(0.5**0.5)),
    "unlike sizes": (lambda x: 1e12 * s(x), NonlinearConstraint(beyond_half, 0, np.inf), 0.5),
    "keep_feasible": (s, NonlinearConstraint(beyond_half, 0, np.inf, keep_feasible=True), 0.5),
    "nothing feasible": (s, LinearConstraint([1, 1], lb=5), 1),
    "a NaN constraint": (s, NonlinearConstraint(lambda x: np.nan if x[0] < 0.1 else 1, 0, np.inf), 0.3),
}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("case", CASES)
def test_the_awkward_cases_in_thirty_evaluations(case):
    fun, constraints, optimum = CASES[case]
    result = minimize(watched := Watched(fun), SQUARE, constraints=constraints, max_evals=30, rng=0)
    assert result.x == pytest.approx(optimum, abs=3e-3) and result.fun == fun(result.x)
    assert result.nfev == len(watched.points) == 30 and np.abs(watched.points).max() <= 1
    assert result.get("maxcv", 0) == pytest.approx(3 * (case == "nothing feasible"), abs=1e-8)


def test_a_function_that_moves_in_steps_gets_few_near_duplicates():
    rows = minimize(lambda x: np.floor(20 * s(x)), [(-1, 1)] * 3, max_evals=50, rng=0).history.rows
    assert np.sum(pdist(rows / 2, "chebyshev") < 0.01) <= 2


def test_asynchronous_tells_and_lost_points_do_not_stall_it():
    rng = np.random.default_rng(0)
    with Optimizer([(0.5, 30)] * 3, constraints=RETURNED, rng=0) as optimizer:
        running = list(optimizer.ask(6))
        for turn in range(100):
            x = running.pop(rng.integers(6))
            if turn % 15:  # The others stay pending for good
                value, g = rough_beam(x)
                optimizer.tell([x], [value], constraint_values=[g])
            running.extend(optimizer.ask(1))
    assert optimizer.result.maxcv == 0 and optimizer.result.fun < 1.01 * LIGHTEST


def test_a_long_record_of_past_experiments_still_gets_a_model():
    rng = np.random.default_rng(0)
    past = rng.random((600, 3))
    with Optimizer([(0, 1)] * 3, maximize=True, noisy=True, rng=0) as optimizer:
        optimizer.tell(past, peak(past) + rng.normal(0, 2, 600))
        result, points = optimizer.result, optimizer.ask(4)
    assert np.median(peak(points)) > 80 and abs(result.fun - peak(result.x)) < 4 * result.fun_stderr < 8


@pytest.mark.filterwarnings("ignore:points")
def test_points_told_from_outside_teach_the_models_their_true_places():
    angles = np.arange(12)
    past = np.column_stack([np.cos(angles), np.sin(angles)]) * (1.5 + angles[:, None] % 3 / 2)
    with Optimizer(SQUARE, rng=0) as optimizer:
        optimizer.tell(past, s(past.T))
        assert np.allclose(model_search.data_of(optimizer._run.task).X, (past + 1) / 2)
        for _ in range(2):
            optimizer.tell(points := optimizer.ask(3), s(points.T))
    assert optimizer.result.fun < 0.01
