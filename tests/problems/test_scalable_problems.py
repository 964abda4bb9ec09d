"""The problems of any size: their textbook formulas, their placing, and their three forms."""

import numpy as np
import pytest
from scipy.optimize import rosen

from dsz_lit import problems

A = -2.903534027771177


def quartic(y):
    return np.sum(y**4 - 16 * y**2 + 5 * y) / 2


TEXTBOOK = {
    "sphere": lambda z: z @ z,
    "ellipsoid": lambda z: sum(1e6 ** (i / (len(z) - 1)) * z[i] ** 2 for i in range(len(z))),
    "rosenbrock": lambda z: rosen(z + 1),
    "rastrigin": lambda z: 10 * len(z) + np.sum(z**2 - 10 * np.cos(2 * np.pi * z)),
    "ackley": lambda z: (
        20 + np.e - 20 * np.exp(-0.2 * np.sqrt(np.mean(z**2))) - np.exp(np.mean(np.cos(2 * np.pi * z)))
    ),
    "griewank": lambda z: 1 + z @ z / 4000 - np.prod(np.cos(z / np.sqrt(np.arange(1, len(z) + 1)))),
    "styblinski_tang": lambda z: quartic(z + A) - quartic(np.full(len(z), A)),
}


@pytest.mark.parametrize("rotated", [False, True])
@pytest.mark.parametrize("name", TEXTBOOK)
def test_a_problem_is_its_textbook_formula_moved_and_turned(name, rotated):
    problem = getattr(problems, name)(6, rotated=rotated)
    R = problem.rotation if rotated else np.eye(6)
    X = np.random.default_rng(1).uniform(*problem.bounds[0], (6, 6))  # square, to catch a wrong axis
    expected = [TEXTBOOK[name](R @ (x - problem.x_opt)) for x in X]
    assert np.allclose(R @ R.T, np.eye(6)) and problem.fun(problem.x_opt) == problem.f_opt == 0
    assert np.allclose(problem.fun(X.T), expected) and np.allclose([problem.fun(x) for x in X], expected)


def test_the_optimum_is_off_centre_and_set_by_the_seed_alone():
    p = problems.rastrigin(200).x_opt
    assert np.abs(p).mean() > 1 and np.abs(p).max() < 5.12
    assert np.array_equal(p, problems.rastrigin(200, rotated=True).x_opt)
    assert not np.array_equal(p, problems.rastrigin(200, rng=1).x_opt)


def test_the_compiled_form_agrees_and_is_made_once():
    pytest.importorskip("numba")
    problem, x = problems.ellipsoid(5, rotated=True), np.linspace(-1, 1, 5)
    assert problem.compiled() is problem.compiled() and problem.compiled()(x) == pytest.approx(problem.fun(x))


@pytest.mark.parametrize(
    ("name", "n", "rotated", "message"),
    [("sphere", 0, False, "n must"), ("rosenbrock", 1, False, "at least 2"), ("linear", 3, True, "rotated")],
)
def test_an_impossible_problem_is_refused(name, n, rotated, message):
    with pytest.raises(ValueError, match=message):
        getattr(problems, name)(n, rotated=rotated)
