"""Evaluations that raise, die or hang, and runs that are interrupted."""

import multiprocessing
import os
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from ordinary import minimize
from scipy.optimize import NonlinearConstraint, rosen

from dsz_lit import load
from dsz_lit.core.result import Status

SQUARE = [(-1, 1), (-1, 1)]
RUN = {"batch": 4, "max_evals": 24, "rng": 0}


@pytest.fixture(scope="module")
def points():
    return minimize(lambda x: x @ x, SQUARE, **RUN).history.points


def failing_at(point, action):
    return lambda x: action() if (x == point).all() else x @ x


def raiser(error):
    def action():
        raise error

    return action


@pytest.mark.parametrize("error", [ZeroDivisionError("flat"), StopIteration()])
def test_the_exception_arrives_with_the_point_and_the_result(error, points):
    with pytest.raises(type(error)) as caught:
        minimize(failing_at(points[9], raiser(error)), SQUARE, **RUN)
    result = caught.value.dsz_result
    assert caught.value is error and (result.nfev, result.status, result.success) == (9, Status.ERROR, False)
    shown = error.__notes__[0].partition("array([")[2].partition("])")[0]
    assert [float(number) for number in shown.split(",")] == points[9].tolist()


def test_batch_mates_are_saved_and_the_bad_point_can_be_mended_or_skipped(points, tmp_path):
    path, everyone = tmp_path / "run.jsonl", threading.Barrier(4, timeout=60)
    bad = failing_at(points[9], lambda: 1 / 0)
    with ThreadPoolExecutor(4) as threads, pytest.raises(ZeroDivisionError) as caught:
        minimize(lambda x: everyone.wait() * 0 + bad(x), SQUARE, workers=threads, checkpoint=path, **RUN)
    assert caught.value.dsz_result.nfev == load(path).nfev == 11 and load(path).status == Status.ERROR

    copy = tmp_path / "copy.jsonl"
    copy.write_bytes(path.read_bytes())
    assert np.array_equal(minimize(lambda x: x @ x, SQUARE, checkpoint=copy, **RUN).history.points, points)

    skipped = minimize(bad, SQUARE, checkpoint=path, on_error="skip", **RUN)
    assert skipped.history.errors == load(path).history.errors == {9: "ZeroDivisionError: division by zero"}
    assert minimize(bad, SQUARE, checkpoint=path, **RUN).history == skipped.history


def test_after_an_exception_a_long_queue_is_not_worked_through():
    def fun(x):
        time.sleep(0.2 * (x[0] != 1))
        return 1 / int(x[0] != 1)

    with ThreadPoolExecutor(2) as threads, pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, SQUARE, x0=[1, 0], workers=threads, batch=200, rng=0)
    assert caught.value.dsz_result.nfev < 100


@pytest.mark.parametrize("constrained", [False, True])
def test_skipping_finds_the_optimum_beside_a_region_that_raises(constrained):
    def fun(x):
        value = 1 / 0 if x[0] <= 0.1 else np.sum((x - 0.3) ** 2)
        return (value, x) if constrained else value

    limits = NonlinearConstraint(None, -1, 0.5) if constrained else ()
    result = minimize(fun, SQUARE, constraints=limits, on_error="skip", max_evals=1000, rng=0)
    assert result.fun < 1e-8 and result.failures == len(result.history.errors) > 0


@pytest.mark.parametrize("vectorized", [False, True])
def test_when_everything_fails_the_message_has_the_reason(vectorized):
    result = minimize(lambda x: {}["licence"], SQUARE, on_error="skip", vectorized=vectorized, **RUN)
    assert not result.success and result.failures == 24 and "KeyError: 'licence'" in result.message


def test_a_wrong_return_is_never_skipped():
    with pytest.raises(TypeError, match="returned None") as caught:
        minimize(lambda x: None, SQUARE, on_error="skip")
    assert caught.value.dsz_result.nfev == 0


def test_an_exception_from_the_callback_keeps_the_result():
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(rosen, SQUARE, callback=lambda x: 1 / 0, **RUN)
    assert caught.value.dsz_result.nfev == 4


def test_an_awkward_exception_crosses_from_a_process(points):
    class MeshError(Exception):
        def __init__(self, cell, why):
            super().__init__(f"cell {cell} {why}")
            self.cell = cell

    def fun(x):
        raise MeshError(7, "folded")

    with pytest.raises(MeshError, match="cell 7 folded") as caught:
        minimize(fun, SQUARE, eval_timeout=300, **RUN)
    assert caught.value.cell == 7 and "in fun" in str(caught.value.__cause__)


def test_a_function_that_cannot_be_sent_is_explained():
    lock = threading.Lock()
    with pytest.raises(RuntimeError, match="could not be sent"):
        minimize(lambda x: lock.locked(), SQUARE, eval_timeout=300, **RUN)
    assert not multiprocessing.active_children()


def test_a_worker_that_dies_is_an_error_or_a_failure(points, tmp_path):
    doomed = points[5]
    settings = {"workers": 2, "checkpoint": tmp_path / "run.jsonl", **RUN}

    def fun(x):
        return os._exit(1) if (x == doomed).all() else x @ x

    with pytest.raises(RuntimeError, match="worker died") as caught:
        minimize(fun, SQUARE, **settings)
    assert 5 <= caught.value.dsz_result.nfev <= 7 and "x = " in caught.value.__notes__[0]
    result = minimize(fun, SQUARE, on_error="skip", **settings)
    assert result.nfev == 24 and list(result.history.errors) == [5] and "died" in result.history.errors[5]


def test_a_hung_evaluation_is_killed_even_with_one_worker():
    def fun(x):
        return time.sleep(3600) if x[0] == 0.125 else x @ x

    result = minimize(fun, SQUARE, x0=[0.125, 0], eval_timeout=3, max_evals=2, rng=0)
    assert result.history.errors[0] == "TimedOut: no answer within 3 s" and result.nfev == 2
    assert not multiprocessing.active_children()


def test_ctrl_c_returns_the_best_so_far(points):
    result = minimize(failing_at(points[9], lambda: signal.raise_signal(signal.SIGINT)), SQUARE, **RUN)
    assert (result.status, result.nfev, result.success) == (Status.INTERRUPTED, 9, False)
    assert result.fun == min(x @ x for x in points[:9]) and "Interrupted" in result.message
    assert signal.getsignal(signal.SIGINT) is signal.default_int_handler


@pytest.mark.filterwarnings("error")
def test_ctrl_c_at_any_moment_leaves_the_books_straight(tmp_path):
    path, rng, timers = tmp_path / "run.jsonl", np.random.default_rng(0), []

    def fun(x):
        if len(timers) == attempt:
            timers.append(threading.Timer(0.004 * rng.random(), signal.raise_signal, [signal.SIGINT]))
            timers[-1].start()
        return rosen(x)

    for attempt in range(12):  # noqa: B007
        result = minimize(fun, [(-2, 2)] * 5, max_evals=10**9, checkpoint=path, rng=0)
        assert result.status == Status.INTERRUPTED and result.history == load(path).history
        assert not result.nfev or result.fun == rosen(result.x) == result.history.values.min()
    assert "restart" not in path.read_text()
    assert result.history == minimize(rosen, [(-2, 2)] * 5, max_evals=result.nfev, rng=0).history
