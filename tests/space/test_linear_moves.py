"""Whole numbers under linear constraints."""

import itertools

import numpy as np
import pytest
from scipy.optimize import LinearConstraint

from dsz_lit import load, minimize
from dsz_lit.core.result import Status


def choose(k, n):
    return {"bounds": [(0, 1)] * n, "integrality": True, "constraints": LinearConstraint(np.ones(n), k, k)}


def planted(seed):
    """Pairs interact, and the least value is 0."""
    rng = np.random.default_rng(seed)
    best, M = rng.permutation(30) < 5, rng.normal(size=(40, 30))
    return lambda x: np.sum((M @ (x - best)) ** 2)


@pytest.mark.parametrize("options", [{}, {"batch": 8}])
def test_five_of_thirty_takes_under_500_evaluations_and_none_is_infeasible(options):
    for seed in range(5):
        result = minimize(planted(seed), **choose(5, 30), target=0, max_evals=500, rng=seed, **options)
        assert result.fun == 0 and (result.history.points.sum(axis=1) == 5).all()


def test_the_models_ask_only_for_feasible_points_and_a_run_resumes(tmp_path):
    whole = minimize(planted(0), **choose(5, 30), max_evals=16, rng=0)
    for budget in (13, 16):
        resumed = minimize(planted(0), **choose(5, 30), max_evals=budget, checkpoint=tmp_path / "run", rng=0)
    assert "model" in whole.history.searches and not whole.history.maxcv.any()
    assert whole.history == resumed.history == load(tmp_path / "run").history


@pytest.mark.parametrize("seed", range(4))
def test_a_small_problem_ends_when_its_feasible_points_are_used_up(seed):
    rng = np.random.default_rng(seed)
    A, bounds = rng.integers(-2, 4, (2, 5)), [(0, 2), (-1, 1), (3, 3), (0, 1), (0, 3)]
    every = np.array([*itertools.product(*(range(low, high + 1) for low, high in bounds))])
    totals = A @ every[rng.integers(len(every))]
    feasible = {tuple(x) for x in every if A[0] @ x == totals[0] and A[1] @ x <= totals[1]}
    limits = LinearConstraint(A, [totals[0], -np.inf], totals)
    result = minimize(lambda x: np.sin(x @ x + x[0]), bounds, integrality=True, constraints=limits, rng=0)
    assert result.status == Status.EXHAUSTED and result.success
    assert sorted(feasible) == sorted(map(tuple, result.history.points))


def test_constraints_that_cannot_hold_still_give_the_least_violating_point():
    result = minimize(np.sum, **choose(7, 5), rng=0)
    assert not result.success and result.x.tolist() == [1] * 5 and result.maxcv == 2


def test_a_total_is_shared_among_wide_integers_beside_a_real_variable():
    wanted = np.array([700, 0, 13, 287, 0.5])
    result = minimize(
        lambda x: np.sum((x - wanted) ** 2), [(0, 1000)] * 4 + [(0, 2)], integrality=[1, 1, 1, 1, 0],
        constraints=LinearConstraint([1, 1, 1, 1, 0], 1000, 1000), target=1e-8, max_evals=600, rng=0,
    )
    assert result.success and not result.history.maxcv.any()
