"""What a finished run can tell without another evaluation: its table, its active constraints, its plots."""

import pickle
import time

import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Real, Simplex, load, minimize, practical_model, viz

CUBE = [(0, 1)] * 3
RETURNED = NonlinearConstraint(None, -np.inf, [0, 0])


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


def sampled(fun, bounds=CUBE, count=40, seed=0, **options):
    """The result of telling `fun` at random points."""
    with Optimizer(bounds, expensive=False, rng=0, **options) as opt:
        space = opt.result.history.space
        points = space.points(space.rows(np.random.default_rng(seed).random((count, space.n))))
        opt.tell(points, [fun(x) for x in points])
    return opt.result


def shares(ax):
    return dict(zip((t.get_text() for t in ax.get_yticklabels()), ax.containers[0].datavalues, strict=True))


def shaded(ax):
    return [(patch.get_x(), patch.get_x() + patch.get_width()) for patch in ax.patches]


def design(x):
    """The optimum has x[0] = 0.6, on the first limit; the second is far away."""
    return x[0] + (x[1] - 0.5) ** 2, [1000 * (0.6 - x[0]), 1e-6 * (x[2] - 0.9)]


@pytest.fixture(scope="module")
def run(tmp_path_factory):
    path = tmp_path_factory.mktemp("run") / "run.jsonl"
    return minimize(design, CUBE, constraints=RETURNED, max_evals=30, checkpoint=path, rng=0), path


def test_the_table_has_each_constraint_and_each_duration():
    def slow_at_first(x):
        time.sleep(0.02 * (x[0] == 0.5))
        return design(x)

    both = [LinearConstraint([1, 1, 1], ub=2), RETURNED]
    history = minimize(slow_at_first, CUBE, constraints=both, max_evals=6, rng=0).history
    table, names = pd.DataFrame(history), ["constraints[0]", "constraints[1][0]", "constraints[1][1]"]
    assert list(table) == ["x0", "x1", "x2", "fun", "maxcv", *names, "seconds"]
    assert np.allclose(table[names], [[sum(x), *design(x)[1]] for x in history.points])
    assert np.array_equal(table[names], history.constraint_values) and table.seconds[0] >= 0.02
    pd.testing.assert_frame_equal(table, history.to_frame())
    assert sampled(np.sum, count=3).history.constraint_values is None


def test_a_table_is_told_back_with_its_constraint_values_and_durations():
    def fragile(x):
        return design(x) if x[1] != 0.5 else 1 / 0

    both = [LinearConstraint([1, 1, 1], ub=2), RETURNED]
    table = pd.DataFrame(
        minimize(fragile, CUBE, constraints=both, on_error="skip", max_evals=6, rng=0).history
    )
    assert table.error.notna().any()
    table = table.drop(columns="error").fillna({"constraints[0]": 1.5})  # Which tell computes
    for told, rows in (
        (table[table.columns[::-1]], table),
        (table[-1:], table[-1:]),
        (table.iloc[-1], table[-1:]),
    ):
        with Optimizer(CUBE, constraints=both) as opt:
            opt.tell(told)
        pd.testing.assert_frame_equal(pd.DataFrame(opt.result.history), rows.reset_index(drop=True))


def test_a_variable_may_be_called_seconds():
    bounds = {"seconds": (1, 9)}
    table = pd.DataFrame(minimize(lambda v: v["seconds"], bounds, max_evals=3, rng=0).history)
    with Optimizer(bounds) as opt:
        opt.tell(table)
    assert list(table) == ["seconds", "fun", "seconds_"]
    pd.testing.assert_frame_equal(pd.DataFrame(opt.result.history), table)


def test_active_constraints_do_not_depend_on_units_and_survive_the_file(run):
    result, path = run
    for each in (result, load(path), pickle.loads(pickle.dumps(result))):
        assert each.active_constraints == ["constraints[0][0]"] and "constraints[0][0]" in repr(each)
        assert list(pd.DataFrame(each.history))[-3:] == ["constraints[0][0]", "constraints[0][1]", "seconds"]


@pytest.mark.parametrize(
    ("constraint", "active"),
    [
        (NonlinearConstraint(lambda x: x[0], 0.7, 0.9), True),
        (NonlinearConstraint(lambda x: x[0], 0.1, 0.9), False),
        (NonlinearConstraint(lambda x: x[0], 0.7, 0.7), True),
        (NonlinearConstraint(lambda x: x[0], 0.7, 0.9, keep_feasible=True), True),
        (NonlinearConstraint(lambda x: x[0], 5, 9), True),
    ],
)
def test_a_constraint_is_active_at_or_beyond_a_limit(constraint, active):
    result = minimize(lambda x: np.sum((x - 0.3) ** 2), CUBE, constraints=constraint, max_evals=400, rng=0)
    assert result.active_constraints == ["constraints[0]"] * active
    assert pickle.loads(pickle.dumps(result)).history == result.history


def test_nothing_is_active_before_there_is_a_value():
    with Optimizer(CUBE, constraints=RETURNED) as opt:
        assert opt.result.active_constraints == []
        opt.tell(opt.ask(), np.nan)
        assert opt.result.active_constraints == [] and len(pd.DataFrame(opt.result.history)) == 1


@pytest.mark.parametrize("sign", [1, -1])
def test_importance_finds_known_shares(sign):
    result = sampled(lambda x: sign * 1e200 * (x[0] + 2 * x[2]), maximize=sign < 0)
    found = shares(viz.importance(result))
    assert list(found) == ["x[2]", "x[0]", "x[1]"]
    assert list(found.values()) == pytest.approx([0.8, 0.2, 0], abs=0.04)


def test_importance_takes_every_kind_of_variable():
    bounds = {
        "rate": Real(1e-4, 1, log=True), "fixed": (2, 2), "idle": Integer(1, 9), "mix": Simplex(3),
        "kind": Choice(["a", "b"]), "depth": Integer(1, 5, when={"kind": ["b"]}),
    }  # fmt: skip
    result = sampled(lambda v: 2 * np.log10(v["rate"]) + 5 * v["mix"][2] + (v["kind"] == "a"), bounds, 60)
    found = shares(viz.importance(result))
    assert list(found)[:3] == ["rate", "mix", "kind"] and len(found) == 5 and found["idle"] < 0.01
    weight = viz.slices(result, variables="mix_2")[0].lines[0].get_ydata()
    assert weight[-1] - weight[0] == pytest.approx(5, rel=0.2)


def test_importance_survives_a_long_run_of_near_duplicates():
    result = minimize(lambda x: 10 * (x[1] - 0.3) ** 2 + (x[0] - 0.6) ** 2, CUBE, max_evals=1500, rng=0)
    assert shares(viz.importance(result))["x[1]"] > 0.9


def test_a_model_that_explains_nothing_says_so():
    noise = np.random.default_rng(0)
    result = sampled(lambda x: noise.normal(), count=60)
    for plot in (viz.importance, viz.slices):
        with pytest.warns(RuntimeWarning, match="do not rely"):
            plot(result)
    assert "same value" in viz.importance(sampled(lambda x: 3.0)).get_title()


def test_a_loaded_run_gives_the_same_plots(run):
    result, path = run
    assert shares(viz.importance(result)) == shares(viz.importance(load(path)))
    for ours, loaded in zip(viz.slices(result), viz.slices(load(path)), strict=True):
        assert np.array_equal(ours.lines[0].get_xydata(), loaded.lines[0].get_xydata())


@pytest.mark.parametrize("fun", [None, design])
def test_slices_shade_and_name_what_a_constraint_forbids(run, fun):
    first, second, _ = viz.slices(run[0], fun)
    assert shaded(first) == [pytest.approx((0, 0.6), abs=0.02)] and not shaded(second)
    assert first.lines[0].get_ydata()[0] < run[0].fun  # The dip that the shading explains
    assert [text.get_text() for text in first.texts] == ["constraints[0][0]"]


def test_slices_shade_where_evaluations_fail():
    (ax,) = viz.slices(sampled(lambda x: x[0] if x[0] > 0.3 else np.nan, count=60), variables=0)
    assert shaded(ax) == [pytest.approx((0, 0.3), abs=0.1)] and ax.texts[0].get_text() == "fails"


@pytest.mark.parametrize("sign", [1, -1])
def test_the_band_of_a_slice_holds_the_function(sign):
    def wave(x):
        return sign * (np.sin(5 * x[0]) + (x[1] - 0.4) ** 2 + x[0] * x[2])

    inside, widths = [], []
    for seed in range(4):
        result = sampled(wave, count=25, seed=seed, maximize=sign < 0)
        (ax,) = viz.slices(result, variables=0)
        x, y = ax.collections[0].get_paths()[0].vertices.T
        for at in np.linspace(0, 1, 17):
            inside.append(y[x == at].min() <= wave([at, *result.x[1:]]) <= y[x == at].max())
            widths.append(np.ptp(y[x == at]))
    assert np.mean(inside) > 0.8 and np.median(widths) < 0.5  # The wave itself spans 2


def test_the_labels_of_an_axis_do_not_overlap():
    options = Choice([f"a long option {i}" for i in range(8)])
    bounds = {"narrow": Real(20, 90, log=True), "wide": Real(1e-9, 1e3, log=True), "option": options}
    bounds |= {"large": Integer(100_000, 900_000), "tiny": (1e-6, 2e-6), "offset": (1000, 1000.01)}
    axes = viz.slices(sampled(lambda v: v["narrow"], bounds, 20))
    axes[0].figure.canvas.draw()
    for ax in axes:
        low, high = ax.get_xlim()
        labels = [
            t for t in ax.get_xticklabels(which="both") if t.get_text() and low <= t.get_position()[0] <= high
        ]
        boxes = [label.get_window_extent() for label in labels]
        assert len(boxes) >= 2 and all(box.count_overlaps(boxes) == 1 for box in boxes), ax.get_xlabel()


@pytest.mark.parametrize(
    ("make", "message"),
    [
        (lambda: sampled(np.sum, count=3), "needs 5 distinct points"),
        (lambda: sampled(np.sum, [(0, 1)] * 60, count=3), "a model takes 1 to 50"),
        (lambda: practical_model(np.sum, CUBE, max_iter=9, rng=0), "trace=True"),
        (lambda: {"x": 1}, "result must be"),
    ],
)
@pytest.mark.parametrize("plot", [viz.importance, viz.slices])
def test_a_history_that_cannot_be_modelled_is_explained(plot, make, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot(make())
    assert not plt.get_fignums()
