"""Conditional variables, logarithmic integers and mixtures, through every way of running."""

import itertools
import json

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest

from dsz_lit import Choice, Integer, Optimizer, Real, Simplex, load, minimize, viz
from dsz_lit.core.result import Status
from dsz_lit.space.space import Space

both_plans = pytest.mark.parametrize("expensive", [False, True])

SVM = {
    "offset": Real(0, 2, when={"shifted": True}),  # Before its parent
    "kernel": Choice(["linear", "rbf", "poly"]),
    "gamma": Real(1e-4, 10, log=True, when={"kernel": ["rbf"]}),
    "degree": Integer(2, 5, when={"kernel": "poly"}),
    "shifted": Choice([False, True], when={"kernel": ["poly"]}),
}
BLEND = {"heat": (0, 1), "mix": Simplex(4), "trees": Integer(1, 5000, log=True)}
RECIPE = np.array([0.6, 0, 0.4, 0])


def svm(v):
    if v["kernel"] == "linear":
        assert v.keys() == {"kernel"}
        return 1.0
    if v["kernel"] == "rbf":
        assert v.keys() == {"kernel", "gamma"}
        return 0.1 + (np.log10(v["gamma"]) + 2) ** 2 / 4
    assert v.keys() == {"kernel", "degree", "shifted"} | ({"offset"} if v["shifted"] else set())
    return 0.3 + abs(v["degree"] - 3) / 5 + (v.get("offset", 0) - 0.5) ** 2


def blend(v):
    mix = v["mix"]
    assert mix.min() >= 0 and sum(mix) == sum(mix[::-1]) == 1 and type(v["trees"]) is int
    cost = ((mix - RECIPE) ** 2).sum() + 0.1 * (mix[1] + mix[3])
    return cost + (v["heat"] - 0.3) ** 2 + np.log(v["trees"] / 12) ** 2 / 10


@both_plans
@pytest.mark.parametrize("batch", [1, 4])
def test_no_setting_of_conditional_variables_is_repeated(expensive, batch):
    result = minimize(svm, SVM, max_evals=60, expensive=expensive, batch=batch, rng=0)
    searched = [
        p for p, name in zip(result.history.points, result.history.searches, strict=True) if name != "repeat"
    ]
    assert len({json.dumps(point) for point in searched}) == len(searched) >= 59
    assert result.fun == svm(result.x) < 0.11


@pytest.mark.parametrize("seed", range(6))
def test_a_finite_conditional_space_is_counted_and_exhausted(seed):
    """Random graphs of conditions, against counting the distinct dicts of the whole product."""
    rng, space = np.random.default_rng(seed), {}
    for i in range(5):
        parents = rng.choice(i, min(i, rng.integers(3)), replace=False) if i else []
        space[f"v{i}"] = Choice([0, 1, 2], when={f"v{j}": [*rng.choice(3, 2)] for j in parents})
    settings = set()
    for values in itertools.product(range(3), repeat=5):
        point = {}
        for (name, variable), value in zip(space.items(), values, strict=True):
            if all(point.get(parent) in options for parent, options in (variable.when or {}).items()):
                point[name] = value
        settings.add(frozenset(point.items()))
    result = minimize(lambda v: rng.random(), dict(reversed(space.items())), max_evals=1000, rng=0)
    assert result.status == Status.EXHAUSTED and result.nfev == len(settings)
    assert {frozenset(point.items()) for point in result.history.points} == settings


def test_many_switches_are_counted_without_trying_their_combinations():
    space = {f"on{i}": Choice([False, True]) for i in range(40)}
    space |= {f"size{i}": Integer(1, 2, when={f"on{i}": True}) for i in range(40)}
    assert Space(space).size == float(3**40)


@pytest.mark.parametrize(
    ("declare", "advice"),
    [
        (lambda: {"a": Choice([0, 1], when={"a": 1})}, "cycle"),
        (
            lambda: {"a": Choice([0, 1], when={"b": 1}), "b": Choice([0, 1], when={"a": 1})},
            r"\['a', 'b'\].*cycle",
        ),
        (lambda: {"a": Choice([0, 1]), "b": Real(0, 1, when={"A": 1})}, r"'A'.*does not have.*\['a'\]"),
        (lambda: {"a": Integer(0, 1), "b": Real(0, 1, when={"a": 1})}, "not a Choice"),
        (lambda: {"a": Choice([0, 1]), "b": Real(0, 1, when={"a": [2]})}, "'b'.*one of the options"),
        (lambda: Real(0, 1, when={"a": []}), "never hold"),
        (lambda: Integer(0, 1, when="a"), "must name a Choice"),
        (lambda: Integer(0, 9, log=True), "low >= 1"),
        (lambda: Simplex(1), "at least 2"),
        (lambda: Simplex(3), "need names"),
        (lambda: {"w": Simplex(2), "w_1": (0, 1)}, "rename"),
    ],
)
def test_a_bad_declaration_is_refused(declare, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        Optimizer(declare())


def test_x0_needs_the_active_variables_and_no_others():
    for x0 in ({"kernel": "linear"}, {"kernel": "linear", "gamma": None, "degree": 3}):
        assert minimize(svm, SVM, x0=x0, max_evals=1).x == {"kernel": "linear"}
    with pytest.raises(ValueError, match=r"lacks \['offset'\]"):
        minimize(svm, SVM, x0={"kernel": "poly", "degree": 2, "shifted": True})
    with pytest.raises(ValueError, match="divide by their sum"):
        minimize(blend, BLEND, x0={"heat": 0, "mix": [1, 1, 0, 0], "trees": 1})


def test_a_logarithmic_integer_gives_each_power_of_ten_its_room_and_skips_no_value():
    rows = Space({"n": Integer(10, 9999, log=True)}).rows(np.linspace(0, 1, 3000)[:, None])
    assert np.allclose(np.histogram(rows, [10, 100, 1000, 10_000])[0], 1000, rtol=0.02)
    result = minimize(lambda v: v["n"] % 7, {"n": Integer(3, 200, log=True)}, max_evals=500, rng=0)
    assert sorted(result.history.rows[:, 0]) == [*range(3, 201)]


@both_plans
@pytest.mark.parametrize("wanted", [2, 37, 123_456])
def test_a_logarithmic_integer_is_found_exactly_at_any_size(wanted, expensive):
    space = {"n": Integer(1, 10**6, log=True)}
    result = minimize(
        lambda v: np.log(v["n"] / wanted) ** 2, space, target=0, max_evals=120, expensive=expensive, rng=0
    )
    assert result.x == {"n": wanted}


@both_plans
def test_a_mixture_sums_to_one_and_reaches_exact_zeros(expensive):
    result = minimize(blend, BLEND, target=1e-8, max_evals=1000, expensive=expensive, rng=0)
    assert result.success and [*result.x] == [*BLEND] and result.x["trees"] == 12
    assert result.x["mix"][1] == result.x["mix"][3] == 0


@both_plans
@pytest.mark.parametrize(("fun", "space"), [(svm, SVM), (blend, BLEND)])
def test_they_resume_load_and_can_be_told_back(fun, space, expensive, tmp_path):
    options = {"expensive": expensive, "batch": 2, "rng": 1}
    whole = minimize(fun, space, max_evals=20, **options)
    for budget in (12, 20):
        resumed = minimize(fun, space, max_evals=budget, checkpoint=tmp_path / "run", **options)
    loaded = load(tmp_path / "run")
    assert whole.history == resumed.history == loaded.history and fun(loaded.x) == whole.fun
    with Optimizer(space, **options) as opt:
        opt.tell(pd.DataFrame(whole.history))
        assert opt.result.history == whole.history
        points = opt.ask(3)
        opt.tell(points, [*map(fun, points)])
        assert opt.pending == []


def test_a_table_has_empty_cells_for_inactive_variables():
    table = minimize(svm, SVM, max_evals=60, expensive=False, rng=0).history.to_frame()
    assert (table.gamma.notna() == (table.kernel == "rbf")).all() and table.gamma.notna().any()
    assert (table.shifted.notna() == table.degree.notna()).all()


@pytest.mark.filterwarnings("error")
def test_plots_call_the_function_only_at_points_that_it_can_take():
    def loosely(v):
        assert v["mix"].min() >= 0 and np.isclose(v["mix"].sum(), 1) and type(v["trees"]) is int
        return v["mix"][0]

    result = minimize(blend, BLEND, max_evals=60, expensive=False, rng=0)
    assert viz.slices(result, loosely, variables=["mix_3", "trees"], max_time=0.1)[1].get_xscale() == "log"
    viz.search_map(result, loosely, variables=["mix_0", "mix_1"], max_time=0.05)
    result = minimize(svm, SVM, max_evals=60, expensive=False, rng=0)
    assert {ax.get_xlabel() for ax in viz.slices(result, svm, max_time=0.05)} == result.x.keys()
    (ax,) = viz.histograms(result, variables="degree")
    assert ax.patches[0].get_data().values.sum() == sum("degree" in point for point in result.history.points)
    plt.close("all")
