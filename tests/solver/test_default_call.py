"""The default call returns soon after it has the answer, on the kinds of function that people write."""

import numpy as np
import pytest
from scipy.spatial.distance import pdist

from dsz_lit import minimize
from dsz_lit.bench.everyday import OURS, claimed, error_at, run_call
from dsz_lit.problems.everyday import EVERYDAY
from dsz_lit.search.confirmation import agreements_needed, doubt_from


@pytest.mark.parametrize(
    ("name", "most"),
    [("controller", 4000), ("house prices", 4000), ("roundness", 1500), ("depots", 5000), ("staffing", 600)],
)
def test_it_confirms_the_right_value_cheaply(name, most):
    """The limits are about twice the usual cost."""
    runs = [run_call((OURS, name, seed)) for seed in range(3)]
    assert claimed(runs) == (3, 0) and np.median([run.evals for run in runs]) < most


@pytest.mark.parametrize("norm", [1, np.inf])
def test_descents_finish_on_a_kink_in_a_narrow_valley(norm):
    def finisher(seed):
        rng = np.random.default_rng(seed)
        A, centre = rng.normal(size=(9, 4)) * [1, 5, 25, 125], rng.uniform(-1, 1, 4)
        result = minimize(
            lambda x: 1 + np.linalg.norm(A @ (x - centre), norm), [(-2, 2)] * 4, target=1 + 1e-7, rng=seed
        )
        assert result.success
        return result.history.searches[-1]

    # A box gets there first in about one run in 25, so three in eight would happen once in 300 tries.
    assert sum(finisher(seed) in ("opening", "descent") for seed in range(8)) >= 6


def test_a_kink_at_the_edge_of_a_region_that_fails():
    result = minimize(lambda x: 1 + abs(x - 0.3).max() if x.sum() < 0.7 else np.nan, [(-1, 1)] * 3, rng=0)
    assert result.success and result.fun == pytest.approx(16 / 15, rel=1e-6)


def test_copies_and_flat_directions_are_one_answer():
    """Any triangle with sides of 1 will do, wherever it lies and however it is turned."""
    result = minimize(lambda x: 1 + ((pdist(x.reshape(3, 2)) - 1) ** 2).sum(), [(0, 3)] * 6, rng=0)
    assert result.success and result.confirmations <= 10 and result.fun == pytest.approx(1)


def test_a_budget_gives_the_verdict_of_the_run_without_one():
    fun, bounds, *_ = EVERYDAY["roundness"]
    free = minimize(fun, bounds, rng=0)
    assert minimize(fun, bounds, max_evals=free.nfev, expensive=False, rng=0).success
    assert not minimize(fun, bounds, max_evals=free.nfev - 1, expensive=False, rng=0).success


def test_a_long_lull_brings_no_promise_that_more_budget_will_help():
    result = minimize(
        lambda x: np.sum(x * x - 3 * np.cos(9 * x + x[::-1])), [(-9, 9)] * 3, max_evals=900, rng=0
    )
    assert not result.success and "found nothing better" in result.message and "help" not in result.message


def test_high_minima_raise_the_doubt_and_cost_wears_it_down():
    low, high = (doubt_from(np.full(8, 3), np.full(8, height)) for height in (0.01, 0.5))
    assert (
        7 == agreements_needed(0, 100, 5) < agreements_needed(low, 100, 5) < agreements_needed(high, 100, 5)
    )
    assert agreements_needed(high, 10**4, 5) == 15 and agreements_needed(high, 10**6, 5) == 4


def test_the_benchmark_takes_no_infeasible_point_for_an_answer():
    assert error_at(EVERYDAY["investments"], np.zeros(6)) == np.inf
