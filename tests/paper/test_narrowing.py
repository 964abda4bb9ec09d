"""The two narrowing methods: their windows, their budget, and what they do with an unruly objective."""

from itertools import pairwise

import numpy as np
import pytest
from entry_points import SQUARE, Watched, never, s
from hypothesis import given, settings
from hypothesis import strategies as st

from dsz_lit import histogram_narrowing, practical_model, problems, sliding_narrowing
from dsz_lit.core.box import as_box
from dsz_lit.core.result import Status
from dsz_lit.paper.narrowing import majority_window, share_out

both = pytest.mark.parametrize("narrowing", [histogram_narrowing, sliding_narrowing])
quick = settings(derandomize=True, deadline=None, max_examples=30, database=None)


def widths(result):
    return np.array([r.box.upper - r.box.lower for r in result.rounds])


@quick
@given(st.lists(st.integers(0, 9), min_size=1, max_size=30), st.sampled_from([0.5, 0.7, 0.9, 1.0]))
def test_the_majority_window_is_the_shortest_row_of_bins_that_holds_the_share(numbers, share):
    x = np.array(numbers) + 0.5

    def holds(low, high):
        return np.sum((low <= x) & (x <= high)) >= share * len(x) - 1e-9

    (low,), (high,) = majority_window(as_box([(0, 10)]), x[:, None], share, bins=10)
    assert holds(low, high)
    assert high - low == min(b - a for b in range(11) for a in range(b) if holds(a, b))


@quick
@given(st.integers(1, 300), st.integers(0, 10**7), st.sampled_from([1, 20]))
def test_every_run_is_dealt_and_no_round_is_empty(rounds, extra, taper):
    runs = share_out(rounds + extra, rounds, taper)
    assert (len(runs), sum(runs)) == (rounds, rounds + extra) and min(runs) >= 1


@both
@pytest.mark.parametrize("max_evals", [1, 7, 50, 399, 2501])
def test_the_budget_is_nearly_spent_and_never_exceeded(narrowing, max_evals):
    fun = Watched(s)
    result = narrowing(fun, [(-1, 1)] * 10, max_evals=max_evals, rng=0)
    assert 0.95 * max_evals <= len(fun.points) == result.nfev <= max_evals
    assert result.fun == s(result.x) == min(map(s, fun.points))


@both
@quick
@given(
    max_evals=st.integers(1, 600),
    given=st.dictionaries(st.sampled_from(["rounds", "K", "m", "max_iter"]), st.integers(1, 7)),
)
def test_given_settings_are_obeyed_or_refused(narrowing, max_evals, given):
    if np.prod(list(given.values())) > max_evals:
        with pytest.raises(ValueError, match="raise max_evals"):
            narrowing(never, SQUARE, max_evals=max_evals, **given)
        return
    result = narrowing(s, SQUARE, max_evals=max_evals, vectorized=True, rng=0, **given)
    assert result.nfev <= max_evals and result.max_iter == given.get("max_iter", result.max_iter)
    if "shrank to a point" not in result.message:
        assert result.nit == given.get("rounds", result.nit)
        assert all(given.get("K", r.K) == r.K for r in result.rounds)


@both
def test_each_round_reports_the_window_it_searched_and_the_histograms_of_its_answers(narrowing):
    fun = Watched(s)
    result = narrowing(fun, [(-1, 1), (0, 8), (-3, 1)], max_evals=1500, bins=7, trace=True, rng=0)
    assert np.array_equal(result.rounds[0].box, [[-1, 0, -3], [1, 8, 1]])
    assert len(result.history) == result.nfev == result.rounds[-1].nfev
    spent = pairwise([0] + [r.nfev for r in result.rounds])
    for r, answers, (first, last) in zip(result.rounds, result.trace, spent, strict=True):
        points = np.array(fun.points[first:last])
        assert np.all((r.box.lower <= points) & (points <= r.box.upper))
        assert answers.shape == (r.K, 3) and r.fun == min(map(s, fun.points[:last]))
        assert np.array_equal(r.counts, [np.histogram(answers[:, i], r.edges[i])[0] for i in range(3)])


def test_the_papers_windows_are_nested():
    result = histogram_narrowing(s, [(-1, 1)] * 5, max_evals=6000, vectorized=True, rng=0)
    for old, new in pairwise(r.box for r in result.rounds):
        assert np.all(old.lower <= new.lower) and np.all(new.upper <= old.upper)
    assert widths(result)[-1].max() < 0.1


@pytest.mark.parametrize("centre", ["mean", "median"])
def test_the_sliding_window_shrinks_evenly_around_the_answers(centre):
    bounds, options = [(-100, 100), (-3, 3)], dict(factor=0.5, rounds=8, centre=centre, trace=True)
    result = sliding_narrowing(s, bounds, max_evals=2000, vectorized=True, rng=0, **options)
    assert np.allclose(widths(result), np.outer(0.5 ** np.arange(8), [200, 6]))
    assert np.allclose(np.mean(result.rounds[-1].box, axis=0), getattr(np, centre)(result.trace[-2], axis=0))


def test_the_sliding_window_regains_an_optimum_that_it_lost():
    plane = problems.linear(20)
    result = sliding_narrowing(plane.fun, plane.bounds, max_evals=20_000, vectorized=True, rng=0)
    lowest = np.array([r.box.lower for r in result.rounds])
    assert lowest.max() > 0.01 and lowest.min() == 0 and lowest[-1].max() < 1e-3


def test_sliding_beats_plain_dsz_on_a_rugged_function_that_it_was_not_tuned_on():
    # Over 20 seeds the log of the ratio has mean -2.0 and deviation 0.45. We allow four standard errors.
    problem = problems.rastrigin(20, rotated=True, rng=7)
    task, ratios = (problem.fun, problem.bounds), []
    for seed in range(5):
        ours = sliding_narrowing(*task, max_evals=30_000, vectorized=True, rng=seed)
        plain = practical_model(*task, m=100, max_iter=300, vectorized=True, rng=seed)
        ratios.append(ours.fun / plain.fun)
    assert np.mean(np.log(ratios)) < -2.0 + 4 * 0.45 / np.sqrt(5)


@both
def test_every_way_to_evaluate_gives_the_same_run_and_leaves_the_global_generator_alone(narrowing):
    before = np.random.get_state()[1].copy()  # noqa: NPY002
    one, *others = (
        narrowing(lambda x, a: ((x - a) ** 2).sum(axis=0), SQUARE, max_evals=120, args=(0.3,), rng=0, **way)
        for way in ({}, {"vectorized": True}, {"workers": 2}, {"trace": True})
    )
    assert all(np.array_equal(one.x, other.x) and one.nfev == other.nfev for other in others)
    assert np.array_equal(before, np.random.get_state()[1])  # noqa: NPY002


@both
def test_a_numba_objective_takes_the_compiled_path_to_the_same_answer(narrowing, monkeypatch):
    pytest.importorskip("numba")
    branin = problems.get("branin")
    plain = narrowing(branin.fun, branin.bounds, max_evals=1000, rng=0)
    monkeypatch.setattr("dsz_lit.paper.procedures.six_steps", lambda *_: pytest.fail("the NumPy loop ran"))
    compiled = narrowing(branin.compiled(), branin.bounds, max_evals=1000, workers=2, rng=0)
    assert compiled.nfev == plain.nfev and np.allclose(compiled.x, plain.x, rtol=1e-12)


@both
@pytest.mark.parametrize("factor", [2.0**-500, 2.0**500, -1.0])
def test_the_size_and_sign_of_the_values_change_nothing(narrowing, factor):
    options = dict(max_evals=1000, vectorized=True, rng=0)
    plain = narrowing(s, SQUARE, **options)
    scaled = narrowing(lambda x: factor * s(x), SQUARE, maximize=factor < 0, **options)
    assert np.array_equal(scaled.x, plain.x) and scaled.fun == scaled.rounds[-1].fun == factor * plain.fun


@both
@pytest.mark.parametrize("bad", [np.nan, np.inf])
def test_failures_on_half_the_box_are_counted_and_avoided(narrowing, bad):
    result = narrowing(
        lambda x: np.where(x[0] < 0, bad, s(x)), SQUARE, max_evals=4000, vectorized=True, rng=0
    )
    assert result.success and result.failures > 0 and np.allclose(result.x, 0.3, atol=1e-3)


@both
def test_nan_everywhere_is_no_success_and_moves_no_window(narrowing):
    result = narrowing(lambda x: np.nan, SQUARE, max_evals=300, rng=0)
    assert not result.success and "NaN" in result.message and result.failures == result.nfev
    assert np.all(widths(result) == 2)


@both
def test_an_objective_may_spoil_its_argument(narrowing):
    def spoiler(x):
        value, x[:] = s(x), 9
        return value

    spoilt, clean = (narrowing(fun, SQUARE, max_evals=300, rng=0) for fun in (spoiler, s))
    assert np.array_equal(spoilt.x, clean.x)


@both
@pytest.mark.parametrize("calls", [3, 250])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_or_ctrl_c_loses_no_evaluation(narrowing, error, calls):
    fun = Watched(lambda x: s(x) if len(fun.points) <= calls else (_ for _ in ()).throw(error))
    try:
        result = narrowing(fun, SQUARE, max_evals=1000, rng=0)
        assert result.status == Status.INTERRUPTED
    except ZeroDivisionError as raised:
        result = raised.dsz_result
    assert not result.success and result.nfev == calls and result.fun == min(map(s, fun.points[:calls]))


@both
def test_fixed_variables_are_held_exactly(narrowing):
    fun = Watched(s)
    result = narrowing(fun, [(0.1, 0.1), (-1, 1)], max_evals=2000, rng=0)
    assert {x[0] for x in fun.points} == {0.1} and abs(result.x[1] - 0.3) < 1e-3
    assert narrowing(s, [(1, 1)] * 2, max_evals=2000).nfev == 1


@both
def test_no_call_leaves_the_box_when_the_optimum_is_a_corner(narrowing):
    def edge(x):
        assert np.all((x[0] >= 0) & (x[1] <= 0.7))
        return np.sqrt(x[0]) + np.sqrt(0.7 - x[1])

    assert narrowing(edge, [(0, 1), (0.1, 0.7)], max_evals=10_000, vectorized=True, rng=0).fun < 1e-2


@both
def test_variables_of_very_different_sizes_are_found_alike(narrowing):
    size = np.array([1e-9, 1e9])
    result = narrowing(lambda x: s(x / size), np.outer(size, [-1, 1]), max_evals=4000, rng=0)
    assert np.allclose(result.x / size, 0.3, atol=1e-3)


@both
@pytest.mark.parametrize("n", [1, 1000])
def test_one_variable_and_a_thousand(narrowing, n):
    result = narrowing(s, [(-1, 1)] * n, max_evals=3000, vectorized=True, rng=0)
    assert result.rounds[-1].counts.shape == (n, 10) and result.fun < result.rounds[0].fun


def test_a_window_that_becomes_a_point_ends_the_run():
    result = sliding_narrowing(s, SQUARE, max_evals=5000, factor=0.01, vectorized=True, rng=0)
    assert result.nfev < 5000 and "shrank to a point" in result.message and result.fun == s(result.x)


@both
@pytest.mark.parametrize(
    "bad",
    [
        {"max_evals": 0},
        {"max_evals": 10.5},
        {"max_evals": None},
        {"rounds": 0},
        {"K": -1},
        {"m": None},
        {"max_iter": "9"},
        {"bins": 1},
        {"shrink": 2},
        {"c": 0.9, "shrink": 0.1},
        {"rng": -1},
        {"maxiter": 9},
        {"seed": 0},
    ],
    ids=str,
)
def test_a_bad_setting_is_named_before_any_call(narrowing, bad):
    with pytest.raises((TypeError, ValueError), match=rf"\b{next(iter(bad))}\b"):
        narrowing(never, SQUARE, **{"max_evals": 100} | bad)


@pytest.mark.parametrize(
    ("narrowing", "name", "value"),
    [
        (histogram_narrowing, "share", 0.3),
        (histogram_narrowing, "share", 90),
        (sliding_narrowing, "factor", 1),
        (sliding_narrowing, "factor", 0),
        (sliding_narrowing, "centre", "mode"),
    ],
)
def test_a_bad_rule_is_named_before_any_call(narrowing, name, value):
    with pytest.raises(ValueError, match=name):
        narrowing(never, SQUARE, max_evals=100, **{name: value})


@both
@pytest.mark.parametrize("side", [(0, np.inf), (None, 1), (np.nan, 1), (1, 0)])
def test_bad_bounds_name_the_variable(narrowing, side):
    with pytest.raises(ValueError, match=r"x\[1\]"):
        narrowing(never, [(0, 1), side], max_evals=100)


@both
def test_a_trace_too_large_for_memory_is_refused(narrowing):
    with pytest.raises(ValueError, match="memory"):
        narrowing(never, SQUARE, max_evals=10**14, trace=True)
