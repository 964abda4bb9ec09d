"""The theoretical model keeps the oracle's promise, and converges at the theorem's rate."""

import numpy as np
import pytest

from dsz_lit import theoretical_model
from dsz_lit.core.box import as_box, relative_distance

SQUARE, P = [(-1, 1)] * 2, [0.3, 0.3]


def sphere(x):
    return np.sum((x - 0.3) ** 2, axis=0)


@pytest.mark.parametrize("lambda0", [0.05, 0.5, 0.999])
@pytest.mark.parametrize("bounds", [SQUARE, [(0.3, 1), (-100, 0.3)], [(0.3, 0.3), (0, 5)]])
def test_every_box_is_one_that_condition_two_covers(bounds, lambda0):
    result = theoretical_model(sphere, bounds, P, lambda0=lambda0, max_iter=40, trace=True, rng=0)
    D, trace = as_box(bounds), result.trace
    path, drawn = trace.points[:, 0], trace.children[:, 0]
    r = relative_distance(D, path, P, trace.k)
    assert np.all((r >= lambda0) & (r <= 1) & (trace.k <= 2))
    assert np.all(relative_distance(D, path[:-1], drawn, trace.k[:-1]) <= 1 + 1e-6)
    assert np.all((D.lower <= drawn) & (drawn <= D.upper)) and np.all(np.diff(trace.values[:, 0]) <= 0)
    assert result.nfev == len(result.history) == 40 and result.fun == sphere(result.x) == trace.values[-1, 0]


def test_the_rate_on_a_vee_is_lambda0():
    def slope(seed):
        run = theoretical_model(lambda x: abs(x[0]), [(-1, 1)], 0, lambda0=0.25, trace=True, rng=seed)
        return np.log(run.trace.values[-1, 0] / run.trace.values[99, 0]) / 900

    slopes = [slope(seed) for seed in range(12)]
    variance = 2 * 0.25 - 0.25**2  # Of one step: log θ is minus an exponential, with probability 0.25
    assert abs(np.mean(slopes) + 0.25) < 4 * np.sqrt(variance / (12 * 900))


@pytest.mark.parametrize("options", [{"vectorized": True}, {"trace": True}, {"workers": map}])
def test_the_way_of_calling_does_not_change_the_answer(options):
    plain, other = (theoretical_model(sphere, SQUARE, P, max_iter=50, rng=1, **o) for o in ({}, options))
    assert np.array_equal(plain.x, other.x)


def test_maximize_and_args():
    result = theoretical_model(lambda x, top: top - sphere(x), SQUARE, P, args=(5,), maximize=True, rng=0)
    assert result.fun == pytest.approx(5) and result.success


def test_landing_on_p_ends_the_run():
    result = theoretical_model(lambda x: abs(x[0] - 0.3), [(0, 1)], [0.3], max_iter=10_000, rng=0)
    assert result.x == 0.3 and result.nfev < 1000 and "Landed" in result.message
    assert theoretical_model(sphere, [(0.3, 0.3)], [0.3]).nfev == 1


def test_failed_values_rank_last():
    half = theoretical_model(lambda x: np.nan if x[0] < 0.2 else sphere(x), SQUARE, P, max_iter=300, rng=2)
    assert half.fun < 1e-10
    assert not theoretical_model(lambda x: np.nan, SQUARE, P, max_iter=5).success


def test_an_exception_carries_the_result_so_far():
    values = iter([3.0, 1.0, 2.0])
    with pytest.raises(ZeroDivisionError) as caught:
        theoretical_model(lambda x: next(values, 0) or 1 / 0, SQUARE, P, trace=True)
    assert (caught.value.dsz_result.fun, caught.value.dsz_result.nfev) == (1.0, 3)


@pytest.mark.parametrize(("options", "error", "words"), [
    ({"lambda0": 1}, ValueError, "lambda0 must be between 0 and 1"),
    ({"lambda0": 0}, ValueError, "lambda0"),
    ({"lambda0": np.nan}, ValueError, "lambda0"),
    ({"lambda0": "half"}, TypeError, "lambda0"),
    ({"max_iter": 0}, ValueError, "max_iter"),
    ({"max_iter": 10**14, "trace": True}, ValueError, "memory"),
    ({"p": [0, 5]}, ValueError, r"p\[1\]"),
    ({"p": 0.3}, ValueError, "each of the 2"),
    ({"bounds": [(1, -1)] * 2}, ValueError, "reversed"),
    ({"maxiter": 5}, TypeError, "write max_iter"),
])
def test_bad_input_is_refused_before_any_call(options, error, words):
    with pytest.raises(error, match=words):
        theoretical_model(lambda x: pytest.fail("evaluated"), **{"bounds": SQUARE, "p": P} | options)
