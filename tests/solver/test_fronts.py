"Several objectives, through minimize, Optimizer and load."

import copy
import pickle
import shutil
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Permutation, Real, Simplex, load, minimize, viz
from dsz_lit.core.front import nondominated

BOX = [(-2, 2)] * 3
DATA = Path(__file__).parents[1] / "data"
BOTH_PLANS = pytest.mark.parametrize(
    "budget", [{"max_evals": 30}, {"max_evals": 400}], ids=["costly", "plain"]
)


def bowls(x):
    "The front is the segment from (0, 0, 0) to (1, 1, 0), where the roots of the values sum to √2."
    square = np.square  # Unlike **, it rounds a number and an array alike
    return square(x[0]) + square(x[1]) + square(x[2]), square(x[0] - 1) + square(x[1] - 1) + square(x[2])


def area(F):
    "The hypervolume of a front of `bowls`, as a part of the true front's, from the point (2.2, 2.2)."
    F = F[(F < 2.2).all(axis=1)]
    F = F[F[:, 0].argsort()]
    return np.diff(F[:, 0], append=2.2) @ (2.2 - np.minimum.accumulate(F[:, 1])) / (2.2**2 - 2 / 3)


def check_front(result):
    "The front is exactly the distinct feasible values that nothing beats."
    table, signs = result.history.evaluations, np.where(result.maximize, -1, 1)
    F = np.unique(
        table.values[(table.violation == 0) & np.isfinite(table.values).all(axis=1)] * signs, axis=0
    )
    assert np.array_equal(result.front.fun * signs, F[(F[:, None] <= F).all(axis=2).sum(axis=0) == 1])
    assert all(np.array_equal(result.history.values[point.index], point.fun) for point in result.front)
    assert any(np.array_equal(result.fun, point.fun) for point in result.front)


def test_the_default_call_stops_once_the_front_has_stopped_growing():
    result = minimize(bowls, BOX, objectives=2, rng=0)
    check_front(result)
    assert result.success and result.status == 0 and "stopped growing" in result.message
    assert result.nfev < 3000 and area(result.front.fun) > 0.995
    assert np.allclose(result.x, [0.5, 0.5, 0], atol=0.05) and np.array_equal(result.fun, bowls(result.x))
    assert all(np.array_equal(bowls(point.x), point.fun) for point in result.front)


def test_a_few_costly_evaluations_cover_the_front():
    areas = [area(minimize(bowls, BOX, objectives=2, max_evals=30, rng=s).front.fun) for s in range(4)]
    assert min(areas) > 0.93  # 30 random points give 0.5 or so


@BOTH_PLANS
def test_units_and_directions_do_not_matter(budget):
    factors = np.array([2.0**40, -(2.0**-40)])  # Powers of two round nothing
    plain = minimize(bowls, BOX, objectives=2, rng=1, **budget)
    scaled = minimize(
        lambda x: factors * bowls(x), BOX, objectives=2, maximize=[False, True], rng=1, **budget
    )
    check_front(scaled)
    assert area(scaled.front.fun / factors) == pytest.approx(area(plain.front.fun), abs=0.02)


@pytest.mark.parametrize("m", [3, 5])
def test_more_objectives_reach_every_corner(m):
    corners = np.eye(m, 4)
    result = minimize(
        lambda x: np.sum((x - corners) ** 2, axis=1), [(-1, 2)] * 4, objectives=m, max_evals=600, rng=0
    )
    check_front(result)
    assert result.front.fun.min(axis=0).max() < 0.1 and len(result.front) > 200


@BOTH_PLANS
def test_constraints_and_failures(budget):
    def simulate(x):
        if x[2] > 1:
            raise RuntimeError("diverged")
        return np.nan if x[2] < -1.5 else ((1, np.nan) if x[0] < -1.5 else bowls(x), x[0])

    limit = NonlinearConstraint(None, -np.inf, 0.5)
    result = minimize(simulate, BOX, objectives=2, constraints=limit, on_error="skip", rng=0, **budget)
    check_front(result)
    assert result.failures and result.feasible and 0.4 < result.front.x[:, 0].max() <= 0.5 + 1e-8


@pytest.mark.parametrize("noisy", [False, True])
def test_an_equality_is_met(noisy):
    ring = NonlinearConstraint(lambda x: x @ x - 2 * x[2], 1, 1)
    result = minimize(bowls, BOX, objectives=2, constraints=ring, noisy=noisy, max_evals=800, rng=0)
    assert np.ptp(result.front.fun, axis=0).min() > 1
    assert all(abs(x @ x - 2 * x[2] - 1) < 1e-7 for x in result.front.x)


@BOTH_PLANS
def test_a_kept_constraint_is_never_violated(budget):
    ball = NonlinearConstraint(np.linalg.norm, 0, 1, keep_feasible=True)
    result = minimize(bowls, BOX, objectives=2, constraints=ball, rng=0, **budget)
    assert np.linalg.norm(result.history.rows, axis=1).max() <= 1 and len(result.front) > 5


@pytest.mark.parametrize("budget", [25, 400])
def test_every_point_meets_the_linear_constraints(budget):
    rules = LinearConstraint([[1, 1, 0], [1, 0, -1]], [-np.inf, 0.2], [1, 0.2])
    result = minimize(bowls, BOX, objectives=2, constraints=rules, max_evals=budget, rng=0)
    x, y, z = result.history.points.T
    assert (x + y).max() < 1 + 1e-12 and abs(x - z - 0.2).max() < 1e-12 and len(result.front) > budget / 5


def test_a_catalogue_gives_the_rows_of_its_own_front():
    rows = np.random.default_rng(0).uniform(-0.5, 1.5, (200, 3))
    values = np.array([bowls(row) for row in rows])
    with Optimizer(BOX, objectives=2, candidates=rows, rng=0) as optimizer:
        for _ in range(6):
            points = optimizer.ask(5)
            optimizer.tell(points, [bowls(x) for x in points])
    found, true = ({*map(tuple, F)} for F in (optimizer.result.front.fun, values[nondominated(values)]))
    assert len(found & true) > 0.8 * len(true)


def test_conflicting_constraints_leave_an_empty_front():
    result = minimize(bowls, BOX, objectives=2, constraints=NonlinearConstraint(np.linalg.norm, 5, 6), rng=0)
    assert not result.success and not result.front and result.nfev < 3000 and "No feasible" in result.message
    assert pd.DataFrame(result.front).empty


@BOTH_PLANS
def test_every_kind_of_variable(budget):
    bounds = {
        "rate": Real(0.01, 100, log=True),
        "angle": Real(0, 360, periodic=True),
        "layers": Integer(1, 6),
        "gas": Choice(["air", "argon", "neon"]),
        "flow": Real(0, 1, step=0.1, when={"gas": "argon"}),
        "blend": Simplex(3),
    }

    def coating(x):
        waste = np.log10(x["rate"]) ** 2 + 1 - np.cos(np.radians(x["angle"])) + x["blend"][0]
        return {"cost": x["layers"] + waste, "life": x["layers"] + x.get("flow", 0) - waste}

    result = minimize(coating, bounds, objectives=["life", "cost"], maximize=[True, False], rng=0, **budget)
    check_front(result)
    table = pd.DataFrame(result.front)
    assert list(table)[-2:] == ["life", "cost"] and table.life.is_monotonic_decreasing
    assert table.layers.nunique() > 2 and all(coating(p.x)["cost"] == p["cost"] for p in result.front)


def test_a_small_space_is_exhausted():
    total = LinearConstraint([1, 1], ub=6)
    result = minimize(lambda x: -x, [(0, 5)] * 2, integrality=True, constraints=total, objectives=2, rng=0)
    assert result.success and result.front.x.tolist() == [[5, 1], [4, 2], [3, 3], [2, 4], [1, 5]]


def test_without_bounds_the_view_takes_in_the_whole_front():
    result = minimize(
        lambda x: (x @ x, (x - 500) @ (x - 500)), x0=[1, 1], objectives=2, max_evals=1500, rng=0
    )
    assert np.allclose(result.front.x[[0, -1]], [[0, 0], [500, 500]], atol=5)
    assert minimize(lambda x: (x[0] ** 2, -x[0]), x0=[1], objectives=2, rng=0).status == 11


def test_objectives_that_agree_have_one_point():
    result = minimize(lambda x: (bowls(x)[1], 2 * bowls(x)[1], 7), BOX, objectives=3, rng=0)
    assert len(result.front) == 1 and result.success and np.allclose(result.x, [1, 1, 0], atol=1e-3)


@pytest.mark.parametrize("max_evals", [60, 600])
def test_a_noisy_front_reports_means_and_not_luck(max_evals):
    noise, errors = np.random.default_rng(0), []
    for seed in range(3):
        result = minimize(
            lambda x: bowls(x) + 0.1 * noise.normal(size=2),
            BOX,
            objectives=2,
            noisy=True,
            max_evals=max_evals,
            rng=seed,
        )
        true = np.transpose(bowls(result.front.x.T))
        assert area(true) > 0.9 and len(np.unique(result.front.x, axis=0)) == len(true)
        errors += [*(result.front.fun - true).ravel()]
    assert abs(np.mean(errors)) < 0.04 and np.std(errors) < 0.07  # The luckiest values are 0.15 too low
    assert result.fun_stderr.shape == result.front[0].fun_stderr.shape == (2,)


def test_noise_that_was_not_declared_is_not_called_success():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: bowls(x) + [0, 1e-3] * noise.normal(size=2), BOX, objectives=2, rng=0)
    assert not result.success and "noisy=True" in result.message


@BOTH_PLANS
def test_batches_workers_and_arrays(budget):
    options = {"objectives": 2, "rng": 0, "batch": 5, **budget}
    serial = minimize(bowls, BOX, **options)
    assert minimize(bowls, BOX, vectorized=True, **options).history == serial.history
    with ThreadPoolExecutor(3) as pool:
        assert minimize(bowls, BOX, workers=pool, **options).front == serial.front
        hurried = minimize(bowls, BOX, workers=pool, asynchronous=True, **options)
    check_front(hurried)
    assert area(serial.front.fun) > 0.85 and hurried.nfev == budget["max_evals"]


@pytest.mark.parametrize("noisy", [False, True])
@BOTH_PLANS
def test_a_checkpoint_goes_on_as_if_nothing_had_happened(budget, noisy, tmp_path):
    def fun(x):
        return (np.nan, 1) if x[2] > 1.5 else bowls(x)

    options = {"objectives": ["near", "far"], "maximize": [False, True], "noisy": noisy, "rng": 0, **budget}
    whole, path = minimize(fun, BOX, **options), tmp_path / "run.jsonl"
    minimize(
        fun,
        BOX,
        checkpoint=path,
        callback=lambda intermediate_result: intermediate_result.nfev > 19,
        **options,
    )
    for result in minimize(fun, BOX, checkpoint=path, **options), load(path):
        assert result.history == whole.history and result.front == whole.front
        assert np.array_equal(result.fun, whole.fun) and result.maximize == [False, True]


def test_a_checkpoint_knows_its_objectives(tmp_path):
    shutil.copy(DATA / "checkpoint_v3_front.jsonl", path := tmp_path / "run.jsonl")
    stored, options = load(path), {"objectives": ["a", "b"], "max_evals": 14, "checkpoint": path}
    check_front(stored)
    assert stored.nfev == 12 and list(pd.DataFrame(stored.front)) == ["x0", "x1", "x2", "a", "b"]
    with pytest.raises(ValueError, match=r"maximize\[1\] is False in the file"):
        minimize(bowls, BOX, maximize=[False, True], **options)
    with pytest.raises(ValueError, match="another problem: fun gave"):
        minimize(lambda x: (bowls(x)[0], 1 + bowls(x)[1]), BOX, **options)
    with pytest.raises(ValueError, match="another problem"):
        minimize(lambda x: bowls(x)[0], BOX, checkpoint=path)
    assert np.array_equal(minimize(bowls, BOX, **options).history.values[:12], stored.history.values)


def test_values_are_told_in_any_usual_form():
    points, values = np.array([[0.0, 0, 0], [1, 1, 0]]), np.array([[1.0, 2], [3, 0]])
    named = [{"b": b, "a": a} for a, b in values]
    calls = [
        [(points, values)],
        [(points, named)],
        [(points, pd.DataFrame(named))],
        [(points, {"b": values[:, 1], "a": values[:, 0]})],
        [*zip(points, values, strict=True)],
        [*zip(points, named, strict=True)],
        [(points[[i]], [pd.Series(named[i])]) for i in range(2)],
    ]
    for told in calls:
        opt = Optimizer(BOX, objectives=["a", "b"])
        assert (
            opt.result.x is None and not opt.result.front and np.isnan(opt.result.fun).tolist() == [True] * 2
        )
        for some in told:
            opt.tell(*some)
        assert np.array_equal(opt.result.front.fun, values)
    opt.tell(opt.ask(2), [np.nan, (5, 5)])
    again = Optimizer(BOX, objectives=["a", "b"])
    again.tell(pd.DataFrame(opt.result.history))
    assert again.result.history == opt.result.history and again.result.failures == 1
    assert np.array_equal(copy.deepcopy(opt).ask(3), opt.ask(3))
    assert pickle.loads(pickle.dumps(opt.result)).front == opt.result.front


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"objectives": 6}, "1 to 5"),
        ({"objectives": 0}, "objectives"),
        ({"objectives": "ab"}, "list of their names"),
        ({"objectives": True}, "objectives"),
        ({"objectives": ["a", "a"]}, "different names"),
        ({"objectives": ["a", "x0"]}, "both have the name 'x0'"),
        ({"maximize": [True]}, "one for each of the 2"),
        ({"maximize": ["max", "min"]}, "maximize"),
        ({"target": 1}, "target is for one"),
        ({"residuals": True}, "leave out objectives"),
        ({"bounds": Permutation(4)}, "Permutation takes one"),
    ],
)
def test_bad_arguments_cost_no_evaluation(options, words):
    with pytest.raises((TypeError, ValueError), match=words):
        minimize(pytest.fail, **{"bounds": BOX, "objectives": 2} | options)


@pytest.mark.parametrize(
    ("returned", "objectives", "words"),
    [
        (1.0, 2, "must be 2 real"),
        ((1, 2, 3), 2, "must be 2 real"),
        ({"a": 1, "b": 2}, 2, "list of its keys"),
        ((1, 2), None, "objectives=2"),
    ],
)
def test_a_wrong_return_is_explained(returned, objectives, words):
    with pytest.raises(TypeError, match=words):
        minimize(lambda x: returned, BOX, objectives=objectives)


@pytest.mark.parametrize(("m", "panels"), [(2, 1), (4, 6)])
def test_the_plot_shows_each_pair_of_objectives(m, panels):
    result = minimize(lambda x: (x[0] - np.arange(m)) ** 2, [(0, 3)], objectives=m, max_evals=12, rng=0)
    axes = np.ravel(result.plot())
    assert len(axes) == panels and np.array_equal(
        axes[0].collections[0].get_offsets(), result.front.fun[:, :2]
    )
    with pytest.raises(ValueError, match=r"result\.plot"):
        viz.convergence(result)
