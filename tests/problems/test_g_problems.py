"""G1 to G11 against pymoo's independent statement of them, and the reduced forms against the originals."""

import numpy as np
import pytest

from dsz_lit import problems

NAMES = [f"g{k}" for k in range(1, 12)]


def sample(problem, count=200):
    return np.random.default_rng(0).uniform(*np.transpose(problem.bounds), (count, problem.n))


def values(problem, X, equalities):
    """The values of the equalities or of the inequalities, one row a point."""
    blocks = [c.fun(X.T).T for c in problem.constraints if (c.lb == c.ub) == equalities]
    return np.hstack([np.empty((len(X), 0)), *blocks])


@pytest.mark.parametrize("name", NAMES)
def test_the_formulas_bounds_and_optima_are_pymoos(name):
    theirs, ours = pytest.importorskip("pymoo.problems").get_problem(name), problems.get(name)
    X, sign = sample(ours), -1 if ours.maximize else 1
    F, G, H = theirs.evaluate(X, return_values_of=["F", "G", "H"])
    if name == "g11":  # pymoo relaxes the equality to an inequality
        G, H = H, G
    assert np.allclose(sign * ours.fun(X.T), F[:, 0], rtol=1e-10, atol=1e-12)
    for mine, other in (values(ours, X, False), G), (values(ours, X, True), H):
        assert mine.shape == other.shape and np.allclose(np.sort(mine), np.sort(other), rtol=1e-9, atol=1e-9)
    assert np.allclose(ours.bounds, np.transpose([theirs.xl, theirs.xu]), rtol=0, atol=1e-5)
    assert sign * ours.f_opt == pytest.approx(theirs.pareto_front().item(), rel=1e-6)


@pytest.mark.parametrize("problem", problems.CONSTRAINED, ids=lambda problem: problem.name)
def test_one_point_and_many_agree_and_the_corners_are_finite(problem):
    X = np.vstack([sample(problem, 5), np.transpose(problem.bounds)])
    for fun in problem.fun, *(c.fun for c in problem.constraints):
        together = fun(X.T).T
        assert np.isfinite(together).all() and np.allclose(together, [fun(x) for x in X], rtol=1e-12)


@pytest.mark.parametrize(
    ("name", "last"), [("g3", lambda x: np.sqrt(1 - np.sum(x**2, axis=0))), ("g11", lambda x: x[0] ** 2)]
)
def test_a_reduced_form_is_the_original_on_its_surface(name, last):
    full, reduced = problems.get(name), problems.get(f"{name}-reduced")
    x = sample(reduced).T / 3
    whole = np.vstack([x, last(x)])
    assert np.allclose(full.constraints[0].fun(whole), 0)
    assert np.allclose(reduced.fun(x), full.fun(whole), rtol=1e-12, atol=0)
    assert (reduced.f_opt, reduced.maximize) == (full.f_opt, full.maximize)
