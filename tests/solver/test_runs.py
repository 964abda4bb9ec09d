"""Serial runs of `minimize`: limits, callbacks, endings and refusals."""

import gc
import math
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from ordinary import Optimizer, minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint, OptimizeResult, rosen

from dsz_lit import Choice, Integer
from dsz_lit.core.result import Status

SQUARE = [(-1, 1), (-1, 1)]


def sphere(x):
    return np.sum((x - 0.3) ** 2, axis=0)


class Counted:
    def __init__(self, fun=sphere):
        self.fun, self.points = fun, []

    def __call__(self, x):
        self.points.extend(x.T if x.ndim == 2 else [x])
        return self.fun(x)


@pytest.mark.parametrize("settings", [{}, {"batch": 4}, {"vectorized": True}, {"noisy": True}])
@pytest.mark.parametrize("max_evals", [1, 7, 50])
def test_the_budget_is_exact(max_evals, settings):
    fun = Counted()
    result = minimize(fun, [(-1, 1)] * 10, max_evals=max_evals, rng=0, **settings)
    assert result.nfev == len(fun.points) == len(result.history) == max_evals
    assert result.status == Status.MAX_EVALS and not result.success
    assert "likely to help" in result.message and "unlikely" not in result.message


@pytest.mark.parametrize("settings", [{}, {"batch": 7}, {"vectorized": True}, {"noisy": True}])
def test_a_short_run_is_the_beginning_of_a_long_one(settings):
    long = minimize(rosen, [(-2, 3)] * 4, max_evals=450, rng=1, **settings).history
    for cut in (1, 3, 38, 201):
        short = minimize(rosen, [(-2, 3)] * 4, max_evals=cut, rng=1, **settings).history
        assert np.array_equal(short.points, long.points[:cut])


def test_a_seed_gives_one_history_and_leaves_the_global_generator_alone():
    before = str(np.random.get_state())  # noqa: NPY002
    seeds = {"rng": 0}, {"seed": 0}, {"rng": np.random.default_rng(0)}, {"rng": 1}, {}, {}
    a, b, c, *others = (minimize(rosen, SQUARE, max_evals=400, **seed).history for seed in seeds)
    assert a == b == c and a != others[0] and others[1] != others[2]
    assert str(np.random.get_state()) == before  # noqa: NPY002


@pytest.mark.parametrize("problem", [{}, {"noisy": True}, {"constraints": LinearConstraint([1, 1, 1], ub=1)}])
def test_where_a_serial_run_pauses_changes_nothing(problem):
    bounds, settings = [(-2, 3)] * 3, {"max_evals": 500, "rng": 2, **problem}
    quick = minimize(rosen, bounds, **settings)
    watched = minimize(rosen, bounds, callback=lambda x: None, **settings)
    with Optimizer(bounds, **settings) as opt:
        while not opt.done:
            opt.tell(points := opt.ask(), [rosen(points[0])])
    assert quick.history == watched.history == opt.result.history
    assert quick.nit == watched.nit == opt.result.nit == 500


@pytest.mark.parametrize("seed", range(2))
def test_where_a_run_stops_by_itself_does_not_depend_on_the_clock(seed, monkeypatch):
    quick = minimize(sphere, SQUARE, rng=seed)
    fun = Counted()
    for module in "solver.minimize", "execution.workers":
        monkeypatch.setattr(f"dsz_lit.{module}.monotonic", lambda: len(fun.points))  # A second a call
    slow = minimize(fun, SQUARE, rng=seed)
    assert quick.history == slow.history and quick.status == slow.status == Status.FINISHED


def test_with_no_budget_it_stops_on_confirmation():
    result = minimize(sphere, SQUARE, rng=0)
    assert isinstance(result, OptimizeResult) and result.status == Status.FINISHED and result.success
    assert result.confirmations > 1 and "none found better" in result.message
    assert np.allclose(result.x, 0.3, atol=1e-5) and type(result.fun) is float

    longer = minimize(sphere, SQUARE, max_evals=result.nfev + 100, rng=0)
    assert longer.nfev == result.nfev + 100 and longer.success


def test_the_cap_is_as_documented():
    rng = np.random.default_rng(0)
    falling = iter(range(10**6))
    result = minimize(lambda x: rng.random() - next(falling), [(0, 1)], rng=0)
    assert (result.status, result.nfev, result.success) == (Status.CAP, 20_000, False)


@pytest.mark.parametrize("sign", [1, -1])
def test_it_stops_at_the_first_value_on_target(sign):
    result = minimize(lambda x: sign * (sphere(x) + 5), SQUARE, target=sign * 5.001, maximize=sign < 0, rng=0)
    assert result.status == Status.TARGET and result.success
    assert np.flatnonzero(sign * result.history.values <= 5.001).tolist() == [result.nfev - 1]


def test_an_infeasible_value_does_not_meet_the_target():
    result = minimize(sphere, SQUARE, constraints=LinearConstraint([1, 0], lb=0.8), target=0.26, rng=0)
    assert result.status == Status.TARGET and result.maxcv <= 1e-8 and 0.249 < result.fun <= 0.26


def test_a_missed_target_is_reported():
    assert "target was not reached" in minimize(sphere, SQUARE, target=-1, max_evals=50, rng=0).message


@pytest.mark.parametrize("batch", [None, 50])
def test_no_evaluation_starts_after_max_time(batch):
    fun = Counted(lambda x: time.sleep(0.05) or sphere(x))
    result = minimize(fun, [(-1, 1)] * 30, max_time=0.2, batch=batch, rng=0)
    assert result.status == Status.MAX_TIME and 1 <= result.nfev == len(fun.points) <= 4


def test_the_shortest_time_still_gives_a_point():
    assert minimize(sphere, SQUARE, max_time=1e-9, rng=0).nfev == 1


@pytest.mark.parametrize("args", [(0.5,), 0.5])
def test_x0_args_and_maximize(args):
    result = minimize(
        lambda x, c: 2 - np.sum((x - c) ** 2), SQUARE, args, x0=[1, -0.1], maximize=True, max_evals=300, rng=0
    )
    assert result.history.points[0].tolist() == [1, -0.1]
    assert result.fun == result.history.values.max() == pytest.approx(2)


def test_vectorized_calls_are_the_batches():
    shapes = []
    result = minimize(
        lambda x: shapes.append(x.shape) or sphere(x), SQUARE, vectorized=True, batch=6, max_evals=15
    )
    assert shapes == [(2, 6), (2, 6), (2, 3)] and result.nit == 3


@pytest.mark.parametrize("vectorized", [False, True])
def test_one_simulation_serves_the_objective_and_the_constraints(vectorized):
    fun = Counted(lambda x: (x[0] + x[1], [x[0] ** 2 + x[1] ** 2, x[0]]))
    limits = NonlinearConstraint(None, -np.inf, [1, 5])
    result = minimize(fun, SQUARE, constraints=limits, vectorized=vectorized, max_evals=600, rng=0)
    assert len(fun.points) == 600 and result.fun == pytest.approx(-math.sqrt(2), abs=1e-4)


@pytest.mark.parametrize("failure", [math.nan, np.float32("nan"), (math.nan, math.nan), (math.inf, None)])
def test_a_failed_simulation_need_not_give_each_constraint(failure):
    def simulate(x):
        return failure if x[0] > 0.8 else (sphere(x), x)

    limits = NonlinearConstraint(None, -1, 0.1)
    result = minimize(simulate, SQUARE, x0=[1, 0], constraints=limits, max_evals=60, rng=0)
    assert result.nfev == 60 and result.failures > 0 and math.isfinite(result.fun)


def test_the_outlook_of_an_infeasible_run_speaks_of_the_violation():
    result = minimize(sphere, SQUARE, constraints=LinearConstraint([1, 1], lb=5), max_evals=200, rng=0)
    assert " violation " in result.message and " value " not in result.message


def test_the_message_names_the_violated_constraint():
    def reach(x):
        return x[0] + x[1]

    both = [LinearConstraint([1, 0], ub=2), NonlinearConstraint(reach, 5, np.inf)]
    result = minimize(sphere, SQUARE, constraints=both, max_evals=400, rng=0)
    assert not result.success and "constraints[1] (reach)" in result.message


def test_nothing_allowed_ends_without_a_call():
    never = NonlinearConstraint(lambda x: x[0], 2, np.inf, keep_feasible=True)
    result = minimize(pytest.fail, SQUARE, constraints=[never, NonlinearConstraint(sum, 0, 1)], rng=0)
    assert (result.status, result.nfev, result.success) == (Status.FORBIDDEN, 0, False)
    assert "constraints[0]" in result.message


def test_a_noisy_value_comes_with_its_standard_error():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: sphere(x) + 0.1 * noise.normal(), SQUARE, noisy=True, max_evals=3000, rng=0)
    assert 0 < result.fun_stderr < 0.1 and abs(result.fun - sphere(result.x)) < 5 * result.fun_stderr
    assert result.fun > result.history.values.min()


def stop_iteration(x):
    raise StopIteration


@pytest.mark.parametrize("batch", [1, 5])
@pytest.mark.parametrize("callback", [lambda x: True, lambda intermediate_result: np.True_, stop_iteration])
def test_a_callback_stops_the_run(callback, batch):
    fun = Counted()
    result = minimize(fun, SQUARE, callback=callback, batch=batch, rng=0)
    assert result.status == Status.CALLBACK and result.nfev == len(fun.points) == batch
    assert result.fun == min(map(sphere, fun.points)) == sphere(result.x)


def test_a_callback_sees_each_batch_and_cannot_harm_the_run():
    seen = []

    def callback(intermediate_result):
        seen.append(intermediate_result)
        intermediate_result.x[:] = 9

    result = minimize(sphere, SQUARE, callback=callback, batch=4, max_evals=10, rng=0)
    assert [(r.nit, r.nfev, len(r.history)) for r in seen] == [(1, 4, 4), (2, 8, 8), (3, 10, 10)]
    assert result.fun == sphere(result.x)


def test_a_result_prints_briefly_and_becomes_a_table():
    space = {"depth": Integer(1, 3), "kind": Choice(["a", "<b>"])}
    result = minimize(lambda p: p["depth"] - len(p["kind"]), space, rng=0)
    assert result.status == Status.EXHAUSTED and result.success and result.x == {"depth": 1, "kind": "<b>"}
    assert len(repr(result).splitlines()) < 14 and "&lt;b&gt;" in result._repr_html_()
    table = pd.DataFrame(result.history)
    assert list(table) == ["depth", "kind", "fun", "seconds"] and len(table) == 6


def test_status_numbers_never_change():
    names = "FINISHED TARGET EXHAUSTED MAX_EVALS MAX_TIME CAP CALLBACK INTERRUPTED ERROR FORBIDDEN RUNNING"
    assert [Status[name] for name in names.split()] == list(range(11))


def test_runs_in_several_threads_do_not_mix_and_leave_no_thread():
    def history(seed):
        return minimize(rosen, SQUARE, max_evals=203, rng=seed).history

    gc.collect()
    before = set(threading.enumerate())
    with ThreadPoolExecutor(4) as threads:
        assert list(threads.map(history, range(4))) == list(map(history, range(4)))
    assert set(threading.enumerate()) <= before


@pytest.mark.parametrize(
    ("arguments", "advice"),
    [
        ({"max_evals": 0}, "max_evals"),
        ({"max_evals": 2.5}, "max_evals"),
        ({"max_time": -1}, "max_time"),
        ({"target": math.nan}, "target"),
        ({"constraint_tol": -1}, "constraint_tol"),
        ({"batch": 0}, "batch"),
        ({"batch": 10**12}, "limit"),
        ({"workers": 0}, "workers"),
        ({"workers": 10**9}, "limit"),
        ({"workers": "all"}, "workers"),
        ({"on_error": "ignore"}, '"skip"'),
        ({"eval_timeout": 0}, "eval_timeout"),
        ({"eval_timeout": 1, "workers": map}, "workers as a number"),
        ({"maximize": "no"}, "True or False"),
        ({"checkpoint": True}, "path"),
        ({"rng": -1}, "rng"),
        ({"rng": 0, "seed": 0}, "only rng"),
        ({"vectorized": True, "workers": 2}, "workers"),
        ({"vectorized": True, "bounds": {"a": (0, 1)}}, "named"),
        ({"integrality": [True], "bounds": {"a": (0, 1)}}, "Integer"),
        ({"constraints": LinearConstraint([1], 2, 3), "bounds": {"a": (0, 1)}}, "cannot hold"),
        ({"constraints": NonlinearConstraint(None, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"bounds": np.broadcast_to([0.0, 1.0], (10**9, 2))}, "limit"),
        ({"callback": lambda x, convergence: None}, "intermediate_result"),
        ({"max_eval": 10}, "write max_evals instead"),
        ({"maxiter": 10}, "max_evals"),
        ({"popsize": 10}, "batch"),
        ({"tol": 1e-3}, "target"),
        ({"polish": False}, "leave it out"),
        ({"disp": True}, "progress"),
    ],
)
def test_bad_arguments_are_refused_before_any_call_or_file(arguments, advice, tmp_path):
    fun = Counted()
    with pytest.raises((TypeError, ValueError), match=advice):
        minimize(fun, **{"bounds": SQUARE, "checkpoint": tmp_path / "run.jsonl", **arguments})
    assert not fun.points and not any(tmp_path.iterdir())
