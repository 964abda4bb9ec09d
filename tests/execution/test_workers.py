"""Every kind of `workers` gives the same run, and keeps what it has finished."""

import atexit
import multiprocessing
import os
import random
import signal
import subprocess
import sys
import threading
import time
from concurrent.futures import ProcessPoolExecutor, ThreadPoolExecutor

import joblib
import numpy as np
import pytest
from ordinary import minimize
from scipy.optimize import NonlinearConstraint, rosen

from dsz_lit import Choice, load, practical_model
from dsz_lit.core.result import Status
from dsz_lit.execution.evaluator import Evaluator

BOUNDS = [(-2, 2)] * 3
RUN = {"batch": 6, "max_evals": 100, "rng": 0}


@pytest.fixture(scope="module")
def serial():
    return minimize(rosen, BOUNDS, **RUN)


def late(x):
    time.sleep(0.002 * random.SystemRandom().random())
    return rosen(x)


def test_processes_run_a_closure_and_are_gone_afterwards(serial):
    parent, threads = os.getpid(), set(threading.enumerate())

    def fun(x):
        assert os.getpid() != parent
        time.sleep(0.002 * random.SystemRandom().random())
        return sum(100.0 * (x[1:] - x[:-1] ** 2.0) ** 2.0 + (1 - x[:-1]) ** 2.0)

    assert minimize(fun, BOUNDS, workers=2, **RUN).history == serial.history
    assert not multiprocessing.active_children()
    for thread in set(threading.enumerate()) - threads:
        thread.join(30)
        assert not thread.is_alive()


def test_threads_and_maps_with_random_delays(serial):
    with ThreadPoolExecutor(4) as threads:
        for workers in threads, threads.map, map:
            assert minimize(late, BOUNDS, workers=workers, **RUN).history == serial.history
        assert threads.submit(abs, -1).result() == 1  # It is still the user's


def test_a_standard_process_pool(serial):
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        for workers in pool, pool.map:
            assert minimize(rosen, BOUNDS, workers=workers, **RUN).history == serial.history


@pytest.mark.parametrize("batch", [1, 5])
def test_the_target_ends_a_run_at_the_same_point_with_any_workers(batch):
    with ThreadPoolExecutor(3) as threads:
        a, b = (minimize(rosen, BOUNDS, target=0.5, batch=batch, workers=w, rng=0) for w in (1, threads))
    assert a.history == b.history and a.nit == b.nit


def test_the_batch_is_as_wide_as_the_workers_and_runs_at_once():
    everyone = threading.Barrier(8, timeout=60)
    with ThreadPoolExecutor(8) as threads:
        result = minimize(
            lambda x: everyone.wait() * 0 + rosen(x), BOUNDS, workers=threads, max_evals=160, rng=0
        )
    assert result.nit == 20


def test_names_and_constraints_reach_the_workers():
    space = {"x": (-1, 1), "shape": Choice([abs, lambda x: x * x + 1])}
    limits = [
        NonlinearConstraint(lambda p: [p["x"], -p["x"]], -np.inf, 0.9),
        NonlinearConstraint(None, 0.2, 1),
    ]
    a, b = (
        minimize(lambda p: (p["shape"](p["x"]), p["x"]), space, constraints=limits, workers=workers, **RUN)
        for workers in (1, 2)
    )
    assert a.history == b.history and np.array_equal(a.history.maxcv, b.history.maxcv) and b.x["shape"] is abs


@pytest.mark.parametrize("workers", ["processes", "threads"])
@pytest.mark.parametrize("entry", ["batches", "asynchronous", "paper"])
def test_ctrl_c_keeps_what_had_finished_and_was_not_yet_collected(entry, workers, tmp_path, monkeypatch):
    def fun(x):
        time.sleep(0.1)
        (tmp_path / str(x[0])).touch()
        return float(x[0])

    def late_ctrl_c(evaluator, *_, **__):
        """The jobs start, and all of them end while the run is looking away."""
        pool = evaluator.pool
        while not pool.running:
            assert not list(pool.finished(time.monotonic() + 0.01))
        started.append(len(pool.running))
        while len(list(tmp_path.glob("*.*"))) < started[0]:
            time.sleep(0.01)
        time.sleep(0.3)
        signal.raise_signal(signal.SIGINT)

    started, path = [], tmp_path / "checkpoint"
    monkeypatch.setattr(Evaluator, "wait", late_ctrl_c)
    with ThreadPoolExecutor(2) as threads:
        options = {"workers": threads if workers == "threads" else 2, "rng": 0}
        if entry == "paper":
            result = practical_model(fun, BOUNDS, m=2, **options)
        else:
            result = minimize(fun, BOUNDS, asynchronous=entry == "asynchronous", checkpoint=path, **options)
            assert load(path).history == result.history
    assert (result.status, result.nfev) == (Status.INTERRUPTED, started[0])
    assert result.fun == min(float(file.name) for file in tmp_path.glob("*.*"))


def test_a_worker_keeps_a_large_model_and_its_thread_limits_and_a_stray_thread_holds_nothing_up(monkeypatch):
    limits = {"VECLIB_MAXIMUM_THREADS": None, "BLIS_NUM_THREADS": None, "NUMEXPR_NUM_THREADS": "3"}
    for name in limits:
        monkeypatch.delenv(name, raising=False)
    monkeypatch.setenv("NUMEXPR_NUM_THREADS", "3")
    monkeypatch.setattr("dsz_lit.execution.processes.GRACE", 0.2)
    share, cache = str(joblib.cpu_count()), []

    def fun(x):
        assert all(os.environ[name] == (value or share) for name, value in limits.items())
        if len(cache) == 1:
            threading.Thread(target=time.sleep, args=[3600]).start()
            time.sleep(1.1)  # A pool that watches its workers' memory does so once a second
        cache.append(b"x" * 360_000_000 if len(cache) == 1 else None)
        return len(cache)

    result = minimize(fun, BOUNDS, eval_timeout=300, max_evals=5, rng=0)
    assert result.history.values.tolist() == [1, 2, 3, 4, 5] and not multiprocessing.active_children()


def test_a_worker_exits_in_good_order(tmp_path, capfd):
    def fun(x):
        atexit.register((tmp_path / "tidied").touch)
        print("from the worker")
        return 1.0

    minimize(fun, BOUNDS, eval_timeout=300, max_evals=1)
    assert (tmp_path / "tidied").exists() and capfd.readouterr() == ("from the worker\n", "")


IN_A_POOL = """
import multiprocessing
import dsz_lit

def run(options):
    result = dsz_lit.minimize(lambda x: x[0] ** 2, [(-1, 1)], max_evals=4, rng=0, **options)
    return result.nfev, multiprocessing.current_process().daemon

with multiprocessing.get_context("fork").Pool(1) as pool:
    print(pool.map(run, [{"workers": 2}, {"eval_timeout": 300}]))
"""


@pytest.mark.skipif(os.name != "posix", reason="needs fork")
def test_processes_start_inside_a_multiprocessing_pool():
    done = subprocess.run([sys.executable, "-c", IN_A_POOL], capture_output=True, text=True, timeout=120)
    assert (done.stdout, done.stderr) == ("[(4, True), (4, True)]\n", "")
