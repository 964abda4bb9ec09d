"""`asynchronous=True`: no worker waits for another, and everything else holds as it does in batches."""

import multiprocessing
import os
import random
import signal
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from entry_points import SQUARE, Watched, never, s
from ordinary import minimize
from scipy.optimize import NonlinearConstraint

from dsz_lit import load
from dsz_lit.core.result import Status

RUN = {"asynchronous": True, "rng": 0}


@pytest.fixture
def threads():
    with ThreadPoolExecutor(4) as executor:
        yield executor


def late(x):
    time.sleep(0.001 * random.SystemRandom().random())
    return s(x)


def test_the_others_go_on_while_one_point_hangs(threads):
    others, calls = threading.Event(), []

    def fun(x):
        calls.append(x)
        if len(calls) == 60:
            others.set()
        assert x[0] != 1 or others.wait(60)
        return s(x)

    result = minimize(fun, SQUARE, x0=[1, 0], workers=threads, max_evals=60, **RUN)
    assert result.nfev == len(calls) == 60 and result.history.points[:50, 0].tolist().count(1) == 0


def test_every_worker_has_a_point_until_the_last_is_handed_out(threads):
    """A call returns only once four are under way, and then one at a time."""
    gate, started = threading.Semaphore(0), []

    def fun(x):
        started.append(x)
        if len(started) >= 4:
            gate.release(4 if len(started) == 200 else 1)
        assert gate.acquire(timeout=60)
        return s(x)

    assert minimize(fun, SQUARE, workers=threads, max_evals=200, **RUN).nfev == 200


@pytest.mark.parametrize("limit", [{}, {"target": 1e-6}, {"callback": lambda x: bool(s(x) < 1e-6)}])
def test_it_ends_with_everything_that_was_started(limit, threads):
    fun = Watched(late)
    result = minimize(fun, SQUARE, workers=threads, **limit, **RUN)
    assert result.nfev == len(fun.points) and result.fun == result.history.values.min() < 1e-6
    assert result.success or "callback" in limit


def test_a_small_space_is_exhausted(threads):
    result = minimize(late, [(-2, 2)] * 2, integrality=True, workers=threads, **RUN)
    assert (result.status, result.nfev) == (Status.EXHAUSTED, 25)


@pytest.mark.parametrize("problem", [{}, {"noisy": True}, {"constraints": NonlinearConstraint(sum, 1, 2)}])
def test_a_checkpoint_replays_in_the_order_that_timing_chose(problem, threads, tmp_path, capsys):
    fun, options = Watched(late), {"workers": threads, "checkpoint": tmp_path / "run.jsonl", **problem, **RUN}
    first = minimize(fun, SQUARE, max_evals=150, **options)
    longer = minimize(fun, SQUARE, max_evals=200, **options)
    last = minimize(fun, SQUARE, max_evals=220, **options | {"asynchronous": False})
    assert "differ" not in capsys.readouterr().err and len(fun.points) == 220 + 2  # Two checks
    assert np.array_equal(last.history.points[:150], first.history.points) and longer.nfev == 200
    assert load(options["checkpoint"]).history == last.history


def test_an_exception_keeps_the_other_points_and_the_resumed_run_takes_it_up(threads, tmp_path):
    def fun(x):
        return late(x) / int(x[0] != 1) if x[0] != 1 else 1 / 0

    fun, options = (
        Watched(fun),
        {"x0": [1, 0], "workers": threads, "checkpoint": tmp_path / "run.jsonl", **RUN},
    )
    with pytest.raises(ZeroDivisionError) as caught:
        minimize(fun, SQUARE, max_evals=10**6, **options)
    assert caught.value.dsz_result.nfev == load(options["checkpoint"]).nfev == len(fun.points) - 1
    resumed = minimize(s, SQUARE, max_evals=len(fun.points) + 10, **options)
    assert [1, 0] in resumed.history.points.tolist()


def test_processes_with_a_hang_and_a_death():
    def fun(x):
        if x[0] == 0.125:
            time.sleep(3600)
        return os._exit(1) if x[1] > 0.9 else float(x @ x)

    options = {"workers": 2, "eval_timeout": 3, "on_error": "skip", "max_evals": 30}
    result = minimize(fun, SQUARE, x0=[0.125, 0], **options, **RUN)
    assert result.nfev == 30 and "TimedOut: no answer within 3 s" in result.history.errors.values()
    assert not multiprocessing.active_children()


def test_ctrl_c_returns_what_has_finished(threads, tmp_path):
    main, calls = threading.main_thread().ident, iter(range(10**6))

    def fun(x):
        if next(calls) == 50:
            signal.pthread_kill(main, signal.SIGINT)
        return late(x)

    path = tmp_path / "run.jsonl"
    result = minimize(fun, SQUARE, workers=threads, max_evals=10**6, checkpoint=path, **RUN)
    assert result.status == Status.INTERRUPTED and result.nfev > 40 and load(path).history == result.history


def test_the_message_names_the_remedy_for_idle_workers(threads):
    def message(**options):
        calls = iter(range(10**6))

        def fun(x):
            time.sleep(0.15 if next(calls) % 4 == 0 else 0)
            return s(x)

        return minimize(fun, SQUARE, workers=threads, max_evals=8, rng=0, **options).message

    assert "asynchronous=True" in message() and "asynchronous" not in message(asynchronous=True)


@pytest.mark.parametrize(
    ("options", "advice"),
    [
        ({"workers": map}, "executor"),
        ({"vectorized": True}, "drop one"),
        ({"asynchronous": "no"}, "True or False"),
    ],
)
def test_what_cannot_be_asynchronous_is_refused(options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        minimize(never, SQUARE, **RUN | options)
