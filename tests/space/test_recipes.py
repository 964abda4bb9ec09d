"""Recipes, and linear constraints that every point must meet."""

import itertools
import pickle

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Real, Simplex, fit, load, minimize, viz
from dsz_lit.core.result import Status

INF = np.inf
PARTS = {
    "real": {"a": (30, 60), "b": (5, 25), "c": (15, 65)},
    "tenths": {"a": (30, 60, 0.1), "b": (5, 25, 0.5), "c": (15, 65, 0.1)},
    "unequal": {"a": (30, 60, 7), "b": (5, 25, 0.3), "c": (15, 65, 5), "d": Integer(0, 2)},
    "mixed": {"a": (30, 60, 0.1), "b": Real(5, 25, step=0.1), "c": (15, 65)},
}
PLANS = [{}, {"noisy": True}, {"expensive": False}, {"expensive": False, "noisy": True}]


def cost(parts):
    return (parts["a"] - 44) ** 2 + 3 * (parts["b"] - 12.5) ** 2 + 0.5 * (parts["c"] - 43.5) ** 2


def asked(opt, fun, batches=3, size=6):
    for _ in range(batches):
        points = opt.ask(size)
        assert len(points) == size
        opt.tell(points, [fun(point) for point in points])
        yield from points


@pytest.mark.parametrize("options", PLANS)
@pytest.mark.parametrize("kind", PARTS)
def test_every_recipe_has_its_ranges_steps_and_total(kind, options):
    recipe = Simplex(PARTS[kind], total=100)
    with Optimizer({"mix": recipe, "pot": Choice(["tin", "clay"])}, rng=0, **options) as opt:
        for point in asked(opt, lambda v: cost(v["mix"]), batches=2):
            recipe.encode(point["mix"], "point")
            assert sum(point["mix"].values()) == pytest.approx(100, abs=1e-12)
            assert kind == "real" or all(x == round(x, 1) for x in point["mix"].values())


@pytest.mark.parametrize("options", PLANS[::3])
@pytest.mark.parametrize("steps", [(None,) * 4, (0.5, 0.1, 2, 1), (0.5, None, 2, None)])
def test_every_linear_constraint_on_named_variables_is_kept(steps, options):
    bounds = {name: Real(0, 60, step=step) for name, step in zip("abcd", steps, strict=True)}
    A = np.array([[1, 1, 1, 1], [1, -2, 0, 0], [0, 0.3, 1, 0], [0, 0, 1, -1]])
    lower, upper = np.array([100, 0, -INF, 4]), np.array([100, 9, 31.5, 4])
    with Optimizer(bounds, constraints=LinearConstraint(A, lower, upper), rng=0, **options) as opt:
        totals = pd.DataFrame(asked(opt, cost, batches=2, size=5)).to_numpy() @ A.T
    assert (totals > lower - 1e-11).all() and (totals < upper + 1e-11).all() and opt.result.feasible


@pytest.mark.parametrize("seed", range(3))
def test_the_models_solve_a_smooth_recipe_of_five_parts_in_forty_trials(seed):
    best = np.array([35, 0, 20, 30, 15])
    parts = Simplex(dict.fromkeys("abcde", (0, 50)), total=100)

    def fun(v):
        return (
            np.sum(np.arange(1, 6) * np.cosh((np.array([*v["mix"].values()]) - best) / 30))
            + v["mix"]["b"] / 99
        )

    result = minimize(fun, {"mix": parts}, max_evals=40, rng=seed)
    assert [*result.x["mix"].values()] == pytest.approx(best, abs=0.3) and result.x["mix"]["b"] == 0


@pytest.mark.parametrize("kind", ["real", "tenths"])
def test_the_ordinary_plan_confirms_a_recipe(kind):
    result = minimize(lambda v: cost(v["mix"]), {"mix": Simplex(PARTS[kind], total=100)}, rng=0)
    assert result.success and result.x["mix"] == pytest.approx({"a": 44, "b": 12.5, "c": 43.5}, abs=1e-4)


def test_the_ordinary_plan_finds_no_false_minima_among_many_parts():
    best, parts = np.array([30, 0, 5, 25, 10, 30]), Simplex(dict.fromkeys("abcdef", (0, 40)), total=100)
    result = minimize(lambda v: np.sum(([*v["mix"].values()] - best) ** 2), {"mix": parts}, rng=0)
    assert result.success and result.fun < 1e-8 and len(result.minima) == 1 and result.nfev < 2000


@pytest.mark.parametrize("last", [(0, 1, 0.1), (0, 1)])
def test_a_run_ends_when_the_recipes_are_used_up(last):
    recipe = Simplex({"a": (0, 0.6, 0.2), "b": (0.1, 1, 0.3), "c": last})
    result = minimize(lambda v: v["mix"]["c"], {"mix": recipe}, max_evals=1000, rng=0)
    pairs = itertools.product([0, 2, 4, 6], [1, 4, 7, 10])
    every = [[a / 10, b / 10, (10 - a - b) / 10] for a, b in pairs if a + b <= 10]
    assert result.status == Status.EXHAUSTED and sorted(result.history.rows.tolist()) == every


def test_tables_checkpoints_and_copies_carry_a_recipe(tmp_path):
    bounds = {"mix": Simplex(PARTS["tenths"], total=100), "heat": (20, 80)}
    with Optimizer(bounds, checkpoint=tmp_path / "run", rng=0) as opt:
        points = [*asked(opt, lambda v: cost(v["mix"]), batches=2)]
        copy = pickle.loads(pickle.dumps(opt))
    table = pd.DataFrame(load(tmp_path / "run").history)
    assert table["mix_b"].tolist() == [point["mix"]["b"] for point in points]
    with Optimizer(bounds, checkpoint=tmp_path / "run") as resumed:
        assert resumed.ask(2) == copy.ask(2)
    for told in table, table.rename(columns=lambda name: name.removeprefix("mix_")):
        with Optimizer(bounds) as new:
            new.tell(told)
            assert new.result.x == opt.result.x
    wider = bounds | {"mix": Simplex(PARTS["tenths"] | {"b": (0, 30, 0.5)}, total=100)}
    with Optimizer(wider, checkpoint=tmp_path / "run") as resumed:
        assert resumed.result.x == opt.result.x
    with pytest.raises(ValueError, match="total is 100"):
        Optimizer(bounds | {"mix": Simplex(PARTS["tenths"], total=90)}, checkpoint=tmp_path / "run")


def test_a_told_recipe_with_another_total_is_never_recommended():
    with Optimizer({"mix": Simplex(PARTS["real"], total=100)}, rng=0) as opt:
        with pytest.warns(UserWarning, match="adds up to 90"):
            opt.tell({"mix": {"a": 40, "b": 10, "c": 40}}, -1)
        assert opt.result.x is None and len([*asked(opt, lambda v: cost(v["mix"]))]) == 18
        assert opt.result.fun > 0


@pytest.mark.parametrize(
    ("parts", "constraints", "words"),
    [
        ({"a": (0, 30), "b": (0, 60)}, (), "ranges allow only 0 to 90"),
        ({"a": (0, 90, 3), "b": (0, 90, 1.5)}, (), "no combination of their steps"),
        ({"a": (0, 90), "b": (90, 0)}, (), "'b'"),
        ({"a": (0, 90), "b": (0, 90, 0)}, (), "the step of 'b'"),
        ({"a": (0, 90), "b": (0, None)}, (), "the part 'b'"),
        ({"a": (0, 90), "b": Choice([10])}, (), "the part 'b'"),
        (PARTS["real"], LinearConstraint([1, 1, 0], lb=90), r"constraints\[0\] .* only 35 to 85"),
        (PARTS["real"], LinearConstraint([1, 0, 1], ub=70), r"constraints\[0\] cannot hold: no point"),
        (PARTS["tenths"], LinearConstraint([1, 0, 0], 40.01, 40.09), r"constraints\[0\] cannot hold"),
        (
            PARTS["real"],
            [LinearConstraint([1, 0, -1], lb=1), LinearConstraint([1, 0, -1], ub=0)],
            r"constraints\[1\] cannot hold together",
        ),
        (PARTS["real"], LinearConstraint([1, 1], ub=70), "in the order .'mix_a', 'mix_b', 'mix_c'"),
    ],
)
def test_what_cannot_be_made_is_refused_with_the_cause(parts, constraints, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Optimizer({"mix": Simplex(parts, total=100)}, constraints=constraints)


def test_plots_call_the_function_with_recipes_only():
    recipe = Simplex({"a": (30, 90, 5), "b": (5, 25, 2), "c": (15, 65, 1)}, total=100)

    def fun(v):
        recipe.encode(v["mix"], "mix")
        return cost(v["mix"])

    result = minimize(fun, {"mix": recipe}, max_evals=14, rng=0)
    a, b, _ = (ax.lines[0].get_ydata() for ax in viz.slices(result, fun))
    assert np.isfinite(a).tolist() == [True] * 11 + [False] * 2 and np.isfinite(b).all()
    assert {label.get_text() for label in viz.importance(result).get_yticklabels()} == {
        "mix_a",
        "mix_b",
        "mix_c",
    }


def test_a_fit_gives_the_parts_the_errors_of_weights():
    x = np.linspace(0, 1, 20)
    y = 0.5 * x + 0.3 * x**2 + 0.2 + 0.01 * np.sin(40 * x)
    weights, parts = (
        fit(lambda x, m, k=keys: m[k[0]] * x + m[k[1]] * x**2 + m[k[2]], x, y, {"m": m}, rng=0).stderr["m"]
        for m, keys in [(Simplex(3), range(3)), (Simplex(dict.fromkeys("abc", (0, 1))), "abc")]
    )
    assert [*parts.values()] == pytest.approx(weights, rel=1e-3)


def test_a_choice_has_no_place_in_a_linear_constraint():
    bounds = {"a": (0, 1), "pot": Choice(["tin", "clay"])}
    assert Optimizer(bounds, constraints=LinearConstraint([1, 0], ub=0.2)).ask()[0]["a"] <= 0.2
    with pytest.raises(ValueError, match="involves 'pot'"):
        Optimizer(bounds, constraints=LinearConstraint([1, 1], ub=1))


@pytest.mark.parametrize("seed", range(3))
def test_the_models_learn_a_measured_limit_on_a_recipe(seed):
    def trial(v):
        return cost(v["mix"]), v["mix"]["a"] * v["mix"]["c"] / 1000

    bounds, haze = {"mix": Simplex(PARTS["real"], total=100)}, NonlinearConstraint(None, -INF, 1.7)
    result = minimize(trial, bounds, constraints=haze, max_evals=30, rng=seed)
    assert result.feasible and result.fun < 1.02 * 82.62
