"""The procedure of §4.3: its start, its steps, and what it says when it cannot begin."""

import numpy as np
import pytest
from entry_points import SQUARE, Watched, never, s
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from dsz_lit import constrained_model, problems
from dsz_lit.core.result import Status

BELOW = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 0)  # s is least at the origin, where it is 0.18
SHORT = dict(m=10, max_iter=150, rng=0)


def test_the_trace_follows_the_six_steps():
    m, c, widths = 6, 0.9, np.array([2, 4])
    result = constrained_model(s, [(-1, 1), (-1, 3)], BELOW, m=m, max_iter=40, c=c, trace=True, rng=0)
    run = result.trace
    assert len(run.start) == result.size and run.start_legal.sum() == m and run.start_legal[-1]
    assert {*map(tuple, run.points[0])} == {*map(tuple, run.start[run.start_legal])}
    assert result.k1 == pytest.approx((m / result.size) ** (1 / 2))
    assert np.allclose(run.k, result.k1 * c ** np.arange(40))
    assert np.array_equal(run.legal, run.children.sum(axis=2) <= 0)
    for j, (children, legal) in enumerate(zip(run.children, run.legal, strict=True)):
        assert np.all(np.abs(children - run.points[j]) <= run.k[j] * widths / 2)
        assert np.array_equal(run.values[j + 1], np.sort([*run.values[j], *map(s, children[legal])])[:m])
    assert result.dropped == np.sum(~run.legal) > 0 and result.nit == 40


def test_the_objective_sees_only_legal_points_and_every_call_is_counted():
    fun = Watched(s)
    result = constrained_model(fun, SQUARE, BELOW, **SHORT)
    assert np.sum(fun.points, axis=1).max() <= 0 and result.maxcv == 0 and result.success
    assert len(fun.points) == result.nfev == 10 * 150 - result.dropped
    assert result.fun == s(result.x) == min(map(s, fun.points)) == pytest.approx(0.18, abs=1e-3)


def test_size_has_the_mean_of_a_negative_binomial():
    m, share, runs = 5, 0.02, 200
    strip = LinearConstraint([1, 0], ub=2 * share - 1)
    sizes = [constrained_model(s, SQUARE, strip, m=m, max_iter=1, rng=seed).size for seed in range(runs)]
    assert abs(np.mean(sizes) - m / share) < 4 * np.sqrt(m * (1 - share) / runs) / share


@pytest.mark.parametrize("vectorized", [True, False])
def test_the_start_samples_in_bulk_if_the_call_or_the_constraint_allows_it(vectorized):
    g6 = problems.get("g6")
    limits = Watched(g6.constraints[0].fun)
    limits.vectorized = not vectorized
    constraint = NonlinearConstraint(limits, -np.inf, 0)
    result = constrained_model(g6.fun, g6.bounds, constraint, max_iter=1, vectorized=vectorized, rng=0)
    assert result.size > 100_000 and len(limits.points) < 60 and f"{result.size:,}" in result.message


@pytest.mark.parametrize(
    ("constraints", "way"),
    [
        (LinearConstraint([1, 1], ub=0), {}),
        ({"type": "ineq", "fun": lambda x, top: top - x[0] - x[1], "args": (0,)}, {}),
        ([BELOW, Bounds(-5, 5)], {}),
        (NonlinearConstraint(lambda x: [x[0] + x[1], x[0]], [-9, -9], [0, 9]), {}),
        (NonlinearConstraint(lambda x: np.nan if x[0] + x[1] > 0 else 0.5, 0, 1), {}),
        (NonlinearConstraint(BELOW.fun, -np.inf, 0, keep_feasible=True), {}),
        (BELOW, {"vectorized": True}),
        (BELOW, {"workers": 2}),
        (BELOW, {"trace": True}),
    ],
)
def test_every_way_to_state_or_evaluate_one_problem_gives_one_run(constraints, way):
    expected = constrained_model(s, SQUARE, BELOW, m=5, max_iter=30, rng=0)
    result = constrained_model(lambda x: s(x), SQUARE, constraints, m=5, max_iter=30, rng=0, **way)
    assert np.array_equal(result.x, expected.x) and (result.size, result.nfev) == (
        expected.size,
        expected.nfev,
    )


@pytest.mark.parametrize("factor", [2.0**-500, 2.0**40, -1.0])
def test_the_size_and_sign_of_the_objective_change_nothing(factor):
    plain = constrained_model(s, SQUARE, BELOW, **SHORT)
    scaled = constrained_model(
        lambda x, a: a * s(x), SQUARE, BELOW, args=(factor,), maximize=factor < 0, **SHORT
    )
    assert np.array_equal(scaled.x, plain.x) and scaled.fun == factor * plain.fun


@pytest.mark.parametrize("none", [(), None])
def test_without_constraints_the_start_is_m_points_and_k1_is_1(none):
    result = constrained_model(s, SQUARE, none, **SHORT)
    assert (result.size, result.k1, result.nfev) == (10, 1, 1500) and result.fun < 1e-7


def test_an_empty_region_ends_at_the_cap_with_the_nearest_miss():
    result = constrained_model(never, SQUARE, LinearConstraint([1, 1], lb=5), max_size=100_000, rng=0)
    assert (result.success, result.status, result.size, result.nfev) == (False, Status.FORBIDDEN, 100_000, 0)
    assert result.maxcv == pytest.approx(5 - result.x.sum()) == pytest.approx(3, abs=0.05)
    assert "max_size=100,000" in result.message and "below its lower limit 5" in result.message


def test_a_constraint_that_is_always_nan_is_named():
    result = constrained_model(never, SQUARE, NonlinearConstraint(lambda x: np.nan, 0, 1), max_size=50, rng=0)
    assert not result.success and "constraints[0] is NaN" in result.message


def test_a_start_that_falls_short_keeps_its_legal_points_and_says_what_it_needs():
    result = constrained_model(
        s, SQUARE, LinearConstraint([1, 0], ub=-0.99), max_size=1000, trace=True, rng=0
    )
    assert (result.success, result.status, result.size) == (False, Status.CAP, 1000)
    assert 0 < result.nfev < 20 and result.x[0] <= -0.99 and result.fun == s(result.x)
    assert f"{result.nfev} of the m=20" in result.message and "Raise max_size" in result.message


@pytest.mark.parametrize(
    "equality",
    [
        NonlinearConstraint(never, 1, 1),
        NonlinearConstraint(never, [0, 1], [2, 1]),
        LinearConstraint([1, 1], 0, 0),
        {"type": "eq", "fun": never},
    ],
)
def test_an_equality_is_refused_with_its_remedies(equality):
    with pytest.raises(ValueError, match=r"constraints\[1\].* equality.*substitute.*band.*minimize"):
        constrained_model(never, SQUARE, [BELOW, equality])


def test_a_band_stands_in_for_an_equality():
    ring = NonlinearConstraint(lambda x: x[0] ** 2 + x[1] ** 2, 0.99, 1)
    result = constrained_model(lambda x: x[0] + x[1], SQUARE, ring, vectorized=True, rng=0)
    assert result.fun == pytest.approx(-np.sqrt(2), abs=1e-4)


def test_failed_values_are_counted_and_avoided():
    result = constrained_model(lambda x: np.nan if x[0] < -0.2 else s(x), SQUARE, BELOW, **SHORT)
    assert result.success and result.failures > 0 and result.fun == pytest.approx(0.18, abs=1e-3)
    hopeless = constrained_model(lambda x: np.nan, SQUARE, BELOW, max_iter=3, rng=0)
    assert not hopeless.success and "NaN" in hopeless.message


def test_functions_may_spoil_their_argument():
    def spoiling(fun):
        def spoiler(x):
            value, x[:] = fun(x), 9
            return value

        return spoiler

    spoilt = constrained_model(
        spoiling(s), SQUARE, NonlinearConstraint(spoiling(BELOW.fun), -np.inf, 0), **SHORT
    )
    assert np.array_equal(spoilt.x, constrained_model(s, SQUARE, BELOW, **SHORT).x)


@pytest.mark.parametrize("culprit", ["objective", "constraint"])
@pytest.mark.parametrize("error", [ZeroDivisionError, KeyboardInterrupt])
def test_an_exception_or_ctrl_c_loses_no_evaluation(culprit, error):
    values = []

    def trip(who):
        if who == culprit and len(values) >= 50:
            raise error

    def fun(x):
        trip("objective")
        values.append(s(x))
        return values[-1]

    constraint = NonlinearConstraint(lambda x: trip("constraint") or x[0] + x[1], -np.inf, 0)
    try:
        result = constrained_model(fun, SQUARE, constraint, **SHORT)
        assert result.status == Status.INTERRUPTED
    except ZeroDivisionError as raised:
        result = raised.dsz_result
    assert not result.success and result.nfev == len(values) and result.fun == min(values)


def test_fixed_variables_are_held_and_do_not_count_in_k1():
    result = constrained_model(s, [(0.5, 0.5), (-1, 1)], BELOW, **SHORT)
    assert result.x[0] == 0.5 and result.x[1] == pytest.approx(-0.5, abs=1e-4)
    assert result.k1 == pytest.approx(10 / result.size)
    assert constrained_model(s, [(-1, -1)] * 2, BELOW).nfev == 1
    assert constrained_model(never, [(1, 1)] * 2, BELOW).maxcv == 2


def test_no_call_leaves_the_box():
    def root(x):
        assert np.all((x >= 0) & (x <= 1))
        return np.sqrt(x[0])

    assert constrained_model(root, [(0, 1)], NonlinearConstraint(root, -np.inf, 0.5), **SHORT).fun < 1e-2


def test_a_thousand_variables():
    half = LinearConstraint(np.ones(1000), ub=0)
    result = constrained_model(s, [(-1, 1)] * 1000, half, max_iter=50, vectorized=True, trace=True, rng=0)
    assert result.x.sum() <= 0 and result.fun < result.trace.values[0, 0]


@pytest.mark.parametrize(
    "bad",
    [{"m": 0}, {"max_iter": 1.5}, {"shrink": 1}, {"c": 0.9, "shrink": 0.1}, {"max_size": 19}, {"rng": "a"}],
    ids=str,
)
def test_a_bad_setting_is_named_before_any_call(bad):
    with pytest.raises((TypeError, ValueError), match=rf"\b{next(iter(bad))}\b"):
        constrained_model(never, SQUARE, NonlinearConstraint(never, 0, 1), **bad)


@pytest.mark.parametrize(
    ("constraints", "remedy"),
    [(never, "NonlinearConstraint"), (NonlinearConstraint(None, 0, 1), "of its own")],
)
def test_a_constraint_that_cannot_be_used_says_what_to_write(constraints, remedy):
    with pytest.raises((TypeError, ValueError), match=remedy):
        constrained_model(never, SQUARE, constraints)
