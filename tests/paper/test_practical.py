"""`practical_model` and `independent_runs` follow §2.4, by whichever route the points are evaluated."""

import subprocess
import sys
import tracemalloc
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest
from scipy.stats import ks_2samp, kstest

from dsz_lit import independent_runs, practical_model
from dsz_lit.core.box import as_box, neighbourhood
from dsz_lit.core.result import Status
from dsz_lit.paper.practical import choose_c, precision_bound

SQUARE = [(-1, 1)] * 2


def s(x):
    return (x[0] - 0.3) * (x[0] - 0.3) + (x[1] - 0.3) * (x[1] - 0.3)


def test_every_iteration_takes_the_six_steps():
    result = practical_model(s, SQUARE, m=5, max_iter=40, c=0.9, k1=1.5, trace=True, rng=0)
    points, values, k, children = result.trace
    assert (result.nfev, result.nit, len(result.history)) == (200, 40, 200)
    assert np.allclose(k, 1.5 * 0.9 ** np.arange(40))
    for j in range(39):
        low, high = neighbourhood(as_box(SQUARE), points[j], k[j])
        assert np.all((low <= children[j]) & (children[j] <= high))
        assert list(values[j + 1]) == sorted([*values[j], *map(s, children[j])])[:5]
    assert result.fun == s(result.x) == result.history.values.min()


def test_children_are_uniform_in_the_cut_box_and_not_clipped():
    trace = independent_runs(lambda x: x[0], [(0, 1)], 2000, m=1, max_iter=2, k1=1, trace=True, rng=0).trace
    low, high = neighbourhood(as_box([(0, 1)]), trace.points[0], 1)
    assert kstest(((trace.children[0] - low) / (high - low)).ravel(), "uniform").pvalue > 1e-3


def test_answers_are_distributed_as_those_of_a_literal_transcription():
    random = np.random.default_rng(0).uniform

    def literal(m=3, max_iter=15, c=0.8):
        points, k = [(random(-1, 1), random(-1, 1)) for _ in range(m)], 2
        for _ in range(max_iter - 1):
            children = [tuple(random(max(v - k, -1), min(v + k, 1)) for v in point) for point in points]
            points, k = sorted(points + children, key=s)[:m], c * k
        return s(points[0])

    ours = independent_runs(s, SQUARE, 2000, m=3, max_iter=15, c=0.8, vectorized=True, rng=0).fun
    assert ks_2samp(ours, [literal() for _ in range(1000)]).pvalue > 1e-3


@pytest.mark.parametrize(("given", "shrink"), [({}, 1e-4), ({"shrink": 0.01}, 0.01), ({"c": 0.5}, 0.5**10)])
def test_shrink_is_c_to_the_power_max_iter(given, shrink):
    k = practical_model(s, SQUARE, max_iter=10, trace=True, rng=0, **given).trace.k
    assert k[0] == 2 and (k[1] / k[0]) ** 10 == pytest.approx(shrink)


def test_choose_c_inverts_the_precision_bound():
    assert precision_bound([(0, 3), (0, 4)], 0.5, 3) == 2 * 0.25 * 5
    assert precision_bound(SQUARE, choose_c(SQUARE, 1e-7, 90, k1=1), 90, k1=1) == pytest.approx(1e-7)


def test_a_vectorized_function_gets_all_points_of_an_iteration_in_one_call():
    shapes = []
    independent_runs(lambda x: shapes.append(x.shape) or s(x), SQUARE, 7, m=3, max_iter=4, vectorized=True)
    assert shapes == [(2, 21)] * 4


def test_the_answers_do_not_depend_on_the_route():
    def answers(**route):
        return independent_runs(lambda x: s(x), SQUARE, 3, m=4, max_iter=8, rng=5, **route).x

    with ThreadPoolExecutor(3) as threads:
        for route in {"vectorized": True}, {"trace": True}, *({"workers": w} for w in (2, map, threads)):
            assert np.array_equal(answers(**route), answers())


def test_a_seed_fixes_the_run_and_the_global_generator_is_untouched():
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    a, b, c = (practical_model(s, SQUARE, max_iter=9, rng=rng) for rng in (0, np.random.default_rng(0), 1))
    assert a.history == b.history != c.history
    assert np.array_equal(np.random.get_state()[1], before)  # noqa: NPY002


def test_args_and_maximize():
    result = practical_model(lambda x, top: top - s(x), SQUARE, args=(5,), maximize=True, max_iter=80, rng=0)
    assert result.fun == 5 - s(result.x) == pytest.approx(5)
    assert np.all(np.diff(result.curve[1]) >= 0)


def test_ctrl_c_returns_the_best_point_so_far():
    seen = []

    def fun(x):
        if len(seen) == 25:
            raise KeyboardInterrupt
        seen.append(s(x))
        return seen[-1]

    result = practical_model(fun, SQUARE, rng=0)
    assert (result.status, result.success, result.nfev) == (Status.INTERRUPTED, False, 25)
    assert result.fun == min(seen) == s(result.x)


def test_memory_does_not_grow_with_the_iterations():
    def peak(max_iter):
        tracemalloc.start()
        independent_runs(s, SQUARE, 200, max_iter=max_iter, vectorized=True, rng=0)
        size = tracemalloc.get_traced_memory()[1]
        tracemalloc.stop()
        return size

    assert peak(600) < 1.5 * peak(20)


def test_everything_works_without_numba():
    script = """
import sys
sys.modules["numba"] = None
from dsz_lit import independent_runs, problems
branin = problems.get("branin")
assert independent_runs(branin.fun, branin.bounds, 2, max_iter=60, rng=0).fun.max() < 0.4
branin.compiled()
"""
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=300)
    assert done.stderr.splitlines()[-1].startswith("ImportError: compiled() needs numba")
