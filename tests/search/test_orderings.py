"""The search over orderings, on problems whose best ordering is known."""

import itertools
import math

import numpy as np
import pytest
from entry_points import Watched, both
from scipy.optimize import NonlinearConstraint, linear_sum_assignment

from dsz_lit import Permutation, minimize
from dsz_lit.search.discrete.orderings import MOVES


def tour(n):
    """Points on a circle, in a random order. The shortest tour is the circle."""
    cities = np.exp(2j * np.pi * np.random.default_rng(n).permutation(n) / n)
    return lambda p: abs(cities[p] - cities[np.roll(p, 1)]).sum(), 2 * n * np.sin(np.pi / n)


def assignment(n):
    cost = np.random.default_rng(n).uniform(1, 10, (n, n))
    return lambda p: cost[np.arange(n), p].sum(), cost[linear_sum_assignment(cost)].sum()


def schedule(n):
    """Weighted finishing times on one machine, which are least in the order of duration over weight."""
    duration, weight = np.random.default_rng(n).uniform(1, 10, (2, n))
    best = (duration / weight).argsort()
    return lambda p: weight[p] @ duration[p].cumsum(), weight[best] @ duration[best].cumsum()


@pytest.mark.parametrize("move", MOVES)
@pytest.mark.parametrize("n", [2, 3, 4, 9])
def test_a_move_gives_orderings(move, n):
    rng = np.random.default_rng(0)
    for i in [*range(n)] * 5:
        assert (np.sort(move(n, i, np.delete(np.arange(n), i), rng)) == np.arange(n)).all()


@both
@pytest.mark.parametrize("n", [1, 2, 3, 5])
def test_a_short_ordering_is_exhausted_without_a_repeat(solve, n):
    fun = Watched(lambda p: -p @ np.arange(n))
    result = solve(fun, Permutation(n))
    assert sorted(map(tuple, fun.points)) == list(itertools.permutations(range(n)))
    assert result.success and result.x.tolist() == [*range(n)] and result.x.dtype.kind == "i"


@pytest.mark.parametrize("problem", [tour, assignment, schedule])
@pytest.mark.parametrize("batch", [1, 16])
def test_each_kind_of_problem_is_solved(problem, batch):
    fun, best = problem(15)
    for seed in range(3):
        result = minimize(fun, Permutation(15), target=best + 1e-9, max_evals=20_000, batch=batch, rng=seed)
        assert result.success


@pytest.mark.parametrize("factor", [1e-200, 1e200])
def test_the_units_of_the_value_do_not_matter(factor):
    fun, best = tour(15)
    target = factor * (best + 1e-9)
    assert minimize(lambda p: factor * fun(p), Permutation(15), target=target, max_evals=2000, rng=0).success


def test_a_run_confirms_its_answer_and_stops():
    fun, best = assignment(9)
    result = minimize(lambda v: fun(v["jobs"]), {"jobs": Permutation(9)}, rng=0)
    assert result.success and result.status == 0 and result.fun == pytest.approx(best)
    assert len(np.unique(result.history.rows, axis=0)) + 1 == result.nfev < math.factorial(9) / 10


@pytest.mark.parametrize("value", [1.0, np.nan])
def test_a_function_that_tells_nothing_gives_no_success(value):
    result = minimize(lambda p: value, Permutation(8), max_evals=3000, rng=0)
    assert not result.success and result.nfev == 3000


def test_failed_orderings_are_avoided():
    fun, best = tour(12)
    result = minimize(
        lambda p: np.nan if p[0] % 3 else fun(p), Permutation(12), target=best + 1e-9, max_evals=5000, rng=0
    )
    assert result.success and result.failures


@both
@pytest.mark.parametrize("keep_feasible", [False, True])
def test_precedence_constraints(solve, keep_feasible):
    """The even items must keep their order, which one random ordering in 720 does."""
    in_order = NonlinearConstraint(
        lambda p: np.diff(p.argsort()[::2]), 1, np.inf, keep_feasible=keep_feasible
    )
    answer = np.array([11, 0, 2, 9, 7, 4, 6, 5, 3, 8, 10, 1])
    fun = Watched(lambda p: abs(p - answer).sum())
    result = solve(fun, Permutation(12), constraints=in_order, target=0, max_evals=10_000)
    assert result.success and result.maxcv == 0
    assert all((in_order.fun(p) > 0).all() for p in fun.points) == keep_feasible


def test_a_long_ordering_improves_at_once():
    fun, _ = schedule(2000)
    result = minimize(fun, Permutation(2000), max_evals=300, rng=0)
    assert result.fun < 0.99 * result.history.values[0]


def test_a_noisy_ordering_is_good_and_its_value_honest():
    fun, best = assignment(8)
    gaps, errors = [], []
    for seed in range(6):
        noise = np.random.default_rng(100 + seed)
        result = minimize(
            lambda p, noise=noise: fun(p) + noise.normal(0, 2),
            Permutation(8), noisy=True, max_evals=1500, rng=seed,
        )
        gaps.append(fun(result.x) - best)
        errors.append((result.fun - fun(result.x)) / result.fun_stderr)
    assert np.median(gaps) < 4  # A random ordering is about 25 above the best
    assert abs(np.mean(errors)) < 4 / np.sqrt(len(errors))
