"""`Optimizer` in the loops that laboratories and job queues write."""

import gc
import math
import subprocess
import sys
import threading
import time
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from ordinary import Optimizer
from scipy.optimize import NonlinearConstraint, rosen

from dsz_lit import Choice, Integer, Permutation, load
from dsz_lit.core.evaluations import tabulate
from dsz_lit.solver.run import chosen_elsewhere, rebuild
from dsz_lit.solver.settings import read_settings

SQUARE = [(-1, 1), (-1, 1)]


def sphere(x):
    return float(np.sum((x - 0.3) ** 2))


def test_any_number_of_points_told_in_any_order():
    rng, queue = np.random.default_rng(0), []
    with Optimizer(SQUARE, max_evals=600, rng=0) as opt:
        assert opt.result.x is None and opt.ask(0).shape == opt.pending.shape == (0, 2)
        while not opt.done:
            queue.extend(opt.ask(int(rng.integers(4))))
            assert np.array_equal(opt.pending, np.reshape(queue, (-1, 2)))
            for _ in range(min(len(queue), rng.integers(5))):
                x = queue.pop(rng.integers(len(queue)))
                opt.tell(x, sphere(x))
    assert opt.result.nfev == 600 and opt.result.fun < 1e-6


@pytest.mark.parametrize(("count", "accuracy"), [(5, 1e-6), (300, 0.05)])
def test_points_never_told_stay_pending_and_block_nothing(count, accuracy):
    with Optimizer(SQUARE, rng=0) as opt:
        lost = opt.ask(count)
        assert len(np.unique(lost, axis=0)) == count
        for _ in range(300):
            points = opt.ask(2)
            opt.tell(points, list(map(sphere, points)))
        assert np.array_equal(opt.pending, lost) and opt.result.fun < accuracy


def test_ask_is_short_only_at_the_end_of_the_budget_or_the_space():
    with Optimizer(SQUARE, max_evals=10, batch=4) as opt:
        assert [len(opt.ask()), len(opt.ask(10**12)), len(opt.ask())] == [4, 6, 0] and not opt.done
        with pytest.warns(UserWarning, match="tell them as failures"):
            for _ in range(1000):
                opt.ask()
        opt.tell(opt.pending, [math.nan] * 10)
        assert opt.done and opt.result.failures == 10
    with Optimizer({"k": Integer(1, 3), "c": Choice(["a", "b"])}) as opt:
        points = opt.ask(10)
        assert len(points) == 6 and opt.ask() == []
        opt.tell(points, [point["k"] for point in points])
        assert opt.done and opt.result.success


def test_rounded_settings_are_charged_once():
    with Optimizer(SQUARE, max_evals=200, rng=0) as opt:
        for _ in range(200):
            x = opt.ask()[0].round(2)
            opt.tell(x, sphere(x))
        assert opt.done and opt.result.fun < 0.01


def test_points_never_asked_steer_the_search():
    centre = np.array([0.71, -0.62, 0.43, -0.84])

    def well(x):  # Its basin fills a millionth of the box
        return min(1.0, np.sum((x - centre) ** 2) / 0.04**2)

    def best_of(seed, hint):
        with Optimizer([(-1, 1)] * 4, max_evals=200, rng=seed) as opt:
            if hint:
                opt.tell([centre + 0.01], [well(centre + 0.01)])
            while not opt.done:
                opt.tell(points := opt.ask(), [well(points[0])])
        return opt.result.fun

    assert all(best_of(seed, hint=True) < 1e-3 and best_of(seed, hint=False) == 1 for seed in range(5))


def test_one_row_of_a_table_is_a_point():
    with Optimizer({"heat": (0, 1), "layers": Integer(1, 3)}, rng=0) as opt:
        first, second = plan = opt.ask(2)
        opt.tell(pd.DataFrame(plan).iloc[0], 1.0)
        assert opt.result.x == first and opt.pending == [second]


def test_every_form_of_points_and_values():
    with Optimizer([(0, 9)]) as opt:
        opt.tell(1, 1)
        opt.tell([2], np.float32(2))
        opt.tell([3, 4], (3, 4))
        opt.tell([[5], [6]], np.array([[5], [6]]))
        opt.tell([], [])
        assert (
            opt.result.history.points.ravel().tolist() == opt.result.history.values.tolist() == [*range(1, 7)]
        )
    with Optimizer({"t": (0, 9), "k": Integer(1, 3)}) as opt:
        table = pd.DataFrame({"k": [1, 2], "t": [0.5, 1.5], "y": [7.0, 6.0]})
        opt.tell(table[["k", "t"]], table.y)
        opt.tell({"t": 2, "k": 3}, 8)
        assert opt.result.x == {"t": 1.5, "k": 2} and opt.result.nfev == 3
    with Optimizer(Permutation(5)) as opt:
        opt.tell(opt.ask(3).tolist(), [3, 2, 1])
        assert not len(opt.pending)


@pytest.mark.parametrize(
    ("points", "values", "complaint"),
    [
        ([[0, 0], [0, 1]], [1], "2 entries for 1"),
        ([[0, 0], [0, np.inf]], [1, 2], r"points\[1\].*finite"),
        ([[0, 0, 0]], [1], "shape"),
        ([[0, 0], [0, 1]], [1, None], "NaN for a failure"),
        ([0, 0], "1.5", "real number"),
    ],
)
def test_a_bad_tell_records_nothing(points, values, complaint):
    with Optimizer(SQUARE) as opt, pytest.raises((TypeError, ValueError), match=complaint):
        opt.tell(points, values)
    assert opt.result.nfev == 0


def test_told_constraint_values():
    with Optimizer(SQUARE, constraints=NonlinearConstraint(None, -np.inf, 1), max_evals=800, rng=0) as opt:
        with pytest.raises(ValueError, match="constraint_values is missing"):
            opt.tell([0, 0], 0)
        opt.tell(opt.ask(), [math.nan])
        while not opt.done:
            points = opt.ask(3)
            opt.tell(points, points.sum(axis=1), constraint_values=(points**2).sum(axis=1))
    assert opt.result.fun == pytest.approx(-math.sqrt(2), abs=1e-3) and opt.result.maxcv <= 1e-8
    with Optimizer(SQUARE) as opt, pytest.raises(ValueError, match=r"NonlinearConstraint\(None"):
        opt.tell([0, 0], 0, constraint_values=[1])


def test_many_threads_share_one_optimizer():
    def work(_):
        while len(points := opt.ask()):
            opt.tell(points, [sphere(points[0])])

    with Optimizer(SQUARE, max_evals=800, rng=0) as opt, ThreadPoolExecutor(8) as threads:
        list(threads.map(work, range(8)))
    assert opt.result.nfev == 800 and opt.result.fun < 1e-6


def test_abandoned_optimizers_leave_no_thread():
    before = set(threading.enumerate())
    for seed in range(10):
        opt = Optimizer([(-2, 2)] * 3, rng=seed)
        for _ in range(5):
            points = opt.ask(4)
            opt.tell(points, list(map(rosen, points)))
    del opt
    gc.collect()
    deadline = time.monotonic() + 30
    while set(threading.enumerate()) - before and time.monotonic() < deadline:
        time.sleep(0.01)
    assert set(threading.enumerate()) <= before


def test_misuse_is_explained():
    with pytest.raises(TypeError, match="belongs to minimize"):
        Optimizer(SQUARE, workers=2)
    (opt := Optimizer(SQUARE)).close()
    with pytest.raises(RuntimeError, match="closed"):
        opt.ask()


def test_points_asked_in_one_process_are_told_in_the_next(tmp_path):
    path = tmp_path / "lab.jsonl"
    options = dict(checkpoint=str(path), expensive=False, rng=3)
    script = f"import dsz_lit; dsz_lit.Optimizer({SQUARE}, **{options}).ask(5)"
    subprocess.run([sys.executable, "-c", script], check=True, timeout=300)
    with Optimizer(SQUARE, checkpoint=path) as later, Optimizer(SQUARE, rng=3) as unbroken:
        points = unbroken.ask(5)
        assert np.array_equal(later.pending, points)
        for opt in later, unbroken:
            opt.tell(points[:0:-1], [4, 3, math.nan, 1])
        assert np.array_equal(later.ask(20), unbroken.ask(20))
    assert load(path).history == unbroken.result.history


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("noisy", [False, True])
def test_reopening_at_every_step_changes_nothing(tmp_path, noisy):
    def session(reopen):
        rng = np.random.default_rng(0)
        opt = reopen(None)
        for _ in range(25):
            opt = reopen(opt)  # The old one is still open, as when a notebook cell is run again
            opt.ask(int(rng.integers(1, 6)))
            points = [*rng.permutation(opt.pending)[:3], *rng.random((rng.integers(2), 2))]
            opt.tell(points, [rosen(x) for x in points])
        opt.close()
        return opt.result

    settings = {"noisy": noisy, "rng": 0, "x0": [0.5, -0.0]}
    unbroken = session(lambda opt: opt or Optimizer(SQUARE, **settings))
    broken = session(lambda opt: Optimizer(SQUARE, checkpoint=tmp_path / "lab.jsonl", **settings))
    assert broken.history == unbroken.history and (broken.fun, broken.nit) == (unbroken.fun, unbroken.nit)


def test_points_chosen_elsewhere_are_not_asked_again():
    settings = read_settings([(0, 3)], integrality=True, rng=0, by_hand=True)
    with rebuild(settings, [chosen_elsewhere(np.array([[1.0], [2.0]]))]) as run:
        assert sorted(run.ask(4).rows.ravel()) == [0, 3]
        run.tell(tabulate(np.array([[2.0]]), [5.0]))
        assert sorted(run.log.pending_rows().ravel()) == [0, 1, 3]
