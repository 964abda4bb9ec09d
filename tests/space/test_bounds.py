"""Variables of every kind and size reach the objective as declared, or are refused by name."""

import itertools

import numpy as np
import pytest
from entry_points import SQUARE, Watched, both, never, s
from ordinary import minimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Permutation, Real


@both
def test_one_variable(solve):
    result = solve(s, [(-1, 1)])
    assert result.success and result.x.shape == (1,) and result.x == pytest.approx(0.3, abs=1e-6)


@both
def test_a_thousand_variables(solve):
    assert solve(s, [(-1, 1)] * 1000, max_evals=20_000, target=1e-6).success


@both
def test_a_fixed_variable_is_held_exactly(solve):
    fun = Watched()
    result = solve(fun, [(-1, 1), (0.1, 0.1)], max_evals=300)
    assert {x[1] for x in fun.points} == {0.1} and result.x[0] == pytest.approx(0.3, abs=1e-6)


@both
@pytest.mark.parametrize("max_evals", [None, 50])
def test_with_every_variable_fixed_there_is_one_call(solve, max_evals):
    fun = Watched()
    result = solve(fun, [(1, 1)] * 2, max_evals=max_evals)
    assert len(fun.points) == result.nfev == 1 and result.success and result.x.tolist() == [1, 1]


@both
@pytest.mark.parametrize("pair", [(0, np.inf), (-np.inf, 0), (None, 1), (0, None), (np.nan, 1), (1, -1)])
def test_bad_bounds_are_refused_by_name(solve, pair):
    with pytest.raises(ValueError, match=r"x\[1\]"):
        solve(never, [(0, 1), pair])
    with pytest.raises(ValueError, match="depth"):
        solve(never, {"width": (0, 1), "depth": pair})


NAMED = {"n": Integer(1, 4), "plate": Real(0, 1, step=0.25), "cell": Choice(["lstm", "gru"])}
START = {"n": 4, "plate": 0.75, "cell": "gru"}


@both
@pytest.mark.parametrize(
    ("bounds", "x0", "named"),
    [
        (SQUARE, [0, 1.0000001], r"x\[1\]"),
        (SQUARE, [np.nan, 0], r"x\[0\]"),
        (SQUARE, [0, 0, 0], r"x0 must have shape \(2,\)"),
        (NAMED, START | {"n": 5}, "'n'"),
        (NAMED, START | {"n": 2.5}, "'n'"),
        (NAMED, START | {"plate": 0.3}, "'plate'"),
        (NAMED, START | {"cell": "rnn"}, "'cell'"),
        (NAMED, START | {"depth": 1}, "'depth'"),
        (NAMED, {"n": 1}, "'plate'"),
        (Permutation(3), [0, 1, 1], "x0 must hold each"),
    ],
)
def test_a_bad_start_is_refused_by_name(solve, bounds, x0, named):
    with pytest.raises(ValueError, match=named):
        solve(never, bounds, x0=x0)


@both
@pytest.mark.parametrize("x0", [[-1, 1], [1, 0.1], [1e-300, 1 / 3]])
def test_the_start_is_evaluated_first_and_exactly(solve, x0):
    fun = Watched()
    result = solve(fun, SQUARE, x0=x0, max_evals=300)
    assert fun.points[0].tolist() == x0 and result.fun < 1e-10


@both
def test_a_start_of_any_kind_is_evaluated_first(solve):
    named, ordering = Watched(lambda v: v["n"]), Watched(lambda p: p[0])
    solve(named, NAMED, x0=START, max_evals=5)
    solve(ordering, Permutation(5), x0=[3, 0, 4, 1, 2], max_evals=5)
    assert named.points[0] == START and ordering.points[0].tolist() == [3, 0, 4, 1, 2]


@both
@pytest.mark.parametrize("constrained", [False, True])
def test_no_call_leaves_the_box(solve, constrained):
    fun = Watched(lambda x: np.sqrt(x[0]) + np.sqrt(0.7 - x[1]))
    rule = Watched(lambda x: np.sqrt(x[0]) + x[1])
    constraints = NonlinearConstraint(rule, 0.2, np.inf) if constrained else ()
    result = solve(fun, [(0, 1), (0.1, 0.7)], constraints=constraints, max_evals=1000)
    points = np.array(fun.points + rule.points)
    assert (points >= [0, 0.1]).all() and (points <= [1, 0.7]).all()
    assert result.x.tolist() == [0, 0.7]


@both
def test_variables_of_very_different_sizes_get_the_same_precision(solve):
    sizes = np.array([1e-12, 1, 1e12])
    result = solve(lambda x: s(x / sizes), [(-size, size) for size in sizes], max_evals=300)
    assert result.x / sizes == pytest.approx(0.3, rel=1e-5)


@both
def test_a_logarithmic_variable_is_found_to_relative_precision(solve):
    space = {"rate": Real(1e-30, 1, log=True)}
    result = solve(lambda v: np.log(v["rate"] / 3e-25) ** 2, space, max_evals=200)
    assert result.x["rate"] / 3e-25 == pytest.approx(1, rel=1e-4)


@both
def test_the_bounds_of_an_integer_are_rounded_inwards(solve):
    fun = Watched()
    result = solve(fun, Bounds([0.5, -1], [3.5, 1]), integrality=[True, False], max_evals=500)
    assert {x[0] for x in fun.points} == {1, 2, 3} and result.x == pytest.approx([1, 0.3], abs=1e-5)
    with pytest.raises(ValueError, match=r"x\[1\].*no integer"):
        solve(never, [(0, 1), (0.2, 0.8)], integrality=True)


@both
@pytest.mark.parametrize("max_evals", [None, 10_000])
def test_a_small_integer_space_is_exhausted_without_a_repeat(solve, max_evals):
    fun = Watched()
    result = solve(fun, [(-2, 2), (0, 3), (1, 3)], integrality=True, max_evals=max_evals)
    assert sorted(map(tuple, fun.points)) == list(itertools.product(range(-2, 3), range(4), range(1, 4)))
    assert result.success and "xhausted" in result.message and result.x.tolist() == [0, 0, 1]


@both
def test_a_large_integer_space_has_no_repeat_either(solve):
    fun = Watched(lambda x: s(x - 12_345))
    result = solve(fun, [(-10**6, 10**6)] * 3, integrality=True, max_evals=2000)
    assert len(set(map(tuple, fun.points))) == 2000 - sum(result.history.searches == "repeat") >= 1999
    assert result.x.tolist() == [12_345] * 3


@both
def test_every_kind_of_variable_in_one_space(solve):
    options = [None, [1, 2], np.ones(2), len]
    space = {
        "x": (-1, 1), "rate": Real(1e-6, 1, log=True), "plate": Real(0.1, 1, step=0.1),
        "n": Integer(-3, 9), "what": Choice(options),
    }

    def loss(v):
        assert [type(v[name]) for name in ("x", "rate", "plate", "n")] == [float, float, float, int]
        assert v["plate"] == round(v["plate"], 1) and any(v["what"] is option for option in options)
        smooth = s(v["x"]) + np.log(v["rate"] / 1e-4) ** 2 + s(v["plate"])
        return smooth + abs(v["n"] - 7) + (v["what"] is not options[2])

    result = solve(loss, space, max_evals=3000, target=1e-8)
    assert result.success and result.fun == loss(result.x)
    assert (result.x["plate"], result.x["n"]) == (0.3, 7) and result.x["what"] is options[2]


@both
def test_options_that_compare_equal_are_kept_apart(solve):
    result = solve(lambda v: v["flag"] is not True, {"flag": Choice([1, 1.0, True])})
    assert result.nfev == 3 and result.x["flag"] is True


@both
@pytest.mark.parametrize(
    ("bounds", "options", "advice"),
    [
        (NAMED, {"integrality": True}, "Integer"),
        (Permutation(3), {"integrality": True}, "leave it out"),
        (NAMED, {"constraints": LinearConstraint([1, 1, 1], 0, 1)}, "NonlinearConstraint"),
        (NAMED, {"constraints": Bounds(0, 1)}, "NonlinearConstraint"),
        (SQUARE, {"constraints": NonlinearConstraint(None, 0, 1, keep_feasible=True)}, "keep_feasible"),
        ({"tour": Permutation(3), "speed": (0, 1)}, {}, "only one"),
        ([Integer(0, 1), (0, 1)], {}, "need names"),
        ({"cell": ["lstm", "gru"]}, {}, "Choice"),
        (SQUARE, {"integrality": [True] * 3}, "each of 2"),
        (SQUARE, {"integrality": [0, 2]}, "True or False"),
        ({}, {}, "empty"),
        ([], {}, "empty"),
        (Bounds(np.broadcast_to(0, 10**9), np.broadcast_to(1, 10**9)), {}, "1,000,000"),
    ],
)
def test_declarations_with_no_clear_meaning_are_refused(solve, bounds, options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        solve(never, bounds, **options)


@pytest.mark.parametrize(
    ("bounds", "options", "advice"),
    [
        (NAMED, {"vectorized": True}, "vectorized"),
        (SQUARE, {"vectorized": True, "workers": 2}, "workers"),
        (SQUARE, {"rng": 0, "seed": 0}, "only rng"),
    ],
)
def test_arguments_that_clash_are_refused(bounds, options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        minimize(never, bounds, **options)
