"""The compiled loop gives what the readable one gives, to the last bit, however it ends."""

import _thread
import threading
from functools import partial

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from dsz_lit import independent_runs, practical_model, sliding_narrowing
from dsz_lit.core.result import Status

numba = pytest.importorskip("numba")
SQUARE = [(-1, 1)] * 2


@numba.njit
def awkward(x, step, wall, floor):
    """A bowl with terraces and failures beyond a wall. It raises below a floor, and spoils its argument."""
    total = 0.0
    for i in range(len(x)):
        total += (x[i] - 0.3) * (x[i] - 0.3)
    failed = x[0] < wall
    x[:] = 99.0
    if total < floor:
        raise ArithmeticError("below the floor")
    return np.nan if failed else np.floor(total / step) * step if step else total


def both(model, step=0.0, wall=-np.inf, floor=-1.0, workers=1, **options):
    run = partial(model, args=(step, wall, floor), **options)
    return partial(run, awkward, workers=workers), partial(run, awkward.py_func)


def assert_same(compiled, readable):
    assert compiled.compiled and not readable.compiled
    for field in "x", "fun", "nfev", "nit", "failures", "success", "status", "message":
        np.testing.assert_array_equal(compiled[field], readable[field], err_msg=field)


@settings(max_examples=100, deadline=None, derandomize=True, database=None)
@given(
    bounds=st.lists(st.sampled_from([(-1, 1), (0.5, 0.5), (0.4, 7), (-1e-9, 1e9)]), min_size=1, max_size=19),
    K=st.integers(1, 4),
    m=st.integers(1, 7),
    max_iter=st.integers(1, 40),
    k1=st.sampled_from([2, 1, 0.1]),
    step=st.sampled_from([0.0, 0.5]),
    wall=st.sampled_from([-np.inf, 0.45, np.inf]),
    maximize=st.booleans(),
    workers=st.integers(1, 3),
    rng=st.integers(0, 2**32),
)
def test_the_two_loops_agree(K, workers, **options):
    compiled, readable = (run() for run in both(independent_runs, K=K, workers=min(K, workers), **options))
    assert_same(compiled, readable)
    assert compiled.history == readable.history
    assert np.array_equal(compiled.curve, readable.curve, equal_nan=True)


def test_a_long_run_agrees_across_its_slices():
    compiled, readable = (run() for run in both(practical_model, bounds=SQUARE, m=3, max_iter=2500, rng=0))
    assert_same(compiled, readable)
    counts, values = compiled.curve
    trace = both(practical_model, bounds=SQUARE, m=3, max_iter=2500, rng=0)[1](trace=True).trace
    assert 100 < len(counts) < 260 and np.array_equal(values, trace.values[counts // 3 - 1, 0])


def test_narrowing_agrees():
    compiled, readable = (run() for run in both(sliding_narrowing, bounds=SQUARE, max_evals=3000, rng=0))
    assert np.array_equal(compiled.x, readable.x) and compiled.nfev == readable.nfev


@pytest.mark.parametrize("floor", [0.2, 1e-2, 1e-5])
@pytest.mark.parametrize("rng", range(5))
def test_an_exception_leaves_the_same_result(floor, rng):
    results = []
    for run in both(practical_model, bounds=SQUARE, floor=floor, rng=rng):
        with pytest.raises(ArithmeticError, match="below the floor") as caught:
            run()
        results.append(caught.value.dsz_result)
    assert_same(*results)


def test_an_exception_in_a_thread_keeps_the_other_runs():
    with pytest.raises(ArithmeticError) as caught:
        both(independent_runs, bounds=SQUARE, K=6, floor=1e-7, workers=2, rng=0)[0]()
    result = caught.value.dsz_result
    assert list(result.fun) == [awkward(x.copy(), 0.0, -np.inf, -1.0) for x in result.x]


@pytest.mark.parametrize("workers", [1, 2])
def test_ctrl_c_ends_an_endless_run(workers):
    run, _ = both(independent_runs, bounds=SQUARE, K=2, workers=workers, rng=0)
    run(max_iter=2)
    threads, timer = threading.active_count(), threading.Timer(1, _thread.interrupt_main)
    timer.start()
    result = run(max_iter=10**13)
    timer.join()
    assert result.status == Status.INTERRUPTED and result.compiled and np.all(np.isfinite(result.fun))
    assert threading.active_count() <= threads


@pytest.mark.parametrize("options", [{"trace": True}, {"workers": map}, {"m": 10_001, "max_iter": 2}])
def test_what_the_compiled_loop_cannot_do_is_done_by_the_readable_one(options):
    options = {"bounds": SQUARE, "max_iter": 5, "rng": 0} | options
    fallen, readable = (run() for run in both(practical_model, **options))
    assert not fallen.compiled and np.array_equal(fallen.x, readable.x)


def test_an_objective_may_keep_its_points_in_a_container():
    @numba.njit
    def hoard(x, kept):
        kept.append(x)
        return x[0]

    kept = numba.typed.List.empty_list(numba.float64[::1])
    result = practical_model(hoard, SQUARE, max_iter=3, args=(kept,), rng=0)
    assert len({x[0] for x in kept}) == result.nfev == 30


def test_an_explicit_signature_and_an_integer_value_compile():
    result = practical_model(numba.njit("int64(float64[:])")(lambda x: 1000 * abs(x[0])), SQUARE, rng=0)
    assert result.compiled and result.fun == 0 and type(result.fun) is float


def test_other_values_are_unwrapped_or_explained():
    assert practical_model(numba.njit(lambda x: x[:1]), SQUARE, max_iter=60, rng=0).fun < -0.999
    with pytest.raises(TypeError, match="must return one real number"):
        practical_model(numba.njit(lambda x: x[0] * 1j), SQUARE)


def test_the_speed_benchmark_reports_its_goals(monkeypatch):
    from dsz_lit.bench import speed

    monkeypatch.setattr(speed, "WORKLOADS", dict([next(iter(speed.WORKLOADS.items()))]))
    data = speed.measure(repeats=1)
    assert all(seconds > 0 for case in data["seconds"].values() for seconds in case.values())
    assert len(speed.SPEED.tables(data)[-1].rows) == 4
    base, longer, wider = data["bytes"]["compiled"]
    assert longer < 1.5 * base and wider > 5 * base
