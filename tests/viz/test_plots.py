"""The plots show what a run found, on every kind of result."""

import io
import subprocess
import sys
import time

import matplotlib as mpl
import matplotlib.pyplot as plt
import numpy as np
import pytest
from ordinary import Optimizer, minimize
from PIL import Image
from scipy.optimize import NonlinearConstraint

import dsz_lit
from dsz_lit import Choice, Integer, Permutation, Real, practical_model, viz

BOUNDS = [(-2, 2), (-2, 2)]
BAND = NonlinearConstraint(np.sum, -1, 0)


def bowl(x):
    return (x[0] - 1) ** 2 + x[1] ** 2


def told(values, constraint_values=None, **options):
    """The result of a run whose values, in order, were exactly these."""
    constraints = NonlinearConstraint(None, -np.inf, 0) if constraint_values else ()
    optimizer = Optimizer(BOUNDS, constraints=constraints, rng=0, **options)
    points = np.linspace([-1, -1], [1, 1], len(values))
    optimizer.tell(points, values, constraint_values=constraint_values and [[g] for g in constraint_values])
    optimizer.close()
    return optimizer.result


def curve(ax):
    return ax.lines[0].get_xydata().tolist()


@pytest.fixture(autouse=True)
def figures():
    plt.switch_backend("agg")
    yield
    plt.close("all")


@pytest.fixture(scope="module")
def result():
    return minimize(bowl, BOUNDS, max_evals=60, rng=0)


def test_convergence_skips_failures():
    assert curve(told([np.nan, 5, 7, 2, np.inf]).plot()) == [[2, 5], [4, 2], [5, 2]]


def test_convergence_rises_when_maximising():
    assert curve(told([1, 3, 2], maximize=True).plot()) == [[1, 1], [2, 3], [3, 3]]


def test_convergence_counts_only_feasible_points():
    assert curve(told([-9, 4, -8, 3], [1, -1, 2, 0]).plot()) == [[2, 4], [4, 3]]


def test_convergence_shows_the_violation_if_nothing_is_feasible():
    ax = told([1, 2, 3], [4, 2, 3]).plot()
    assert curve(ax) == [[1, 4], [2, 2], [3, 2]] and "violation" in ax.get_ylabel()


def test_convergence_says_when_there_is_nothing_to_show():
    assert "No finite value" in told([np.nan, np.nan]).plot().get_title()
    assert "No finite value" in Optimizer(BOUNDS).result.plot().get_title()


def test_an_exact_hit_stays_on_the_logarithmic_axis():
    ax = viz.convergence(told([4, 3]), optimum=3)
    assert ax.get_yscale() == "log" and 0 < curve(ax)[-1][1] < 1e-15


def test_a_noisy_run_shows_its_estimate():
    noise = np.random.default_rng(0)
    noisy = minimize(lambda x: bowl(x) + noise.normal(), BOUNDS, noisy=True, max_evals=200, rng=0)
    assert noisy.plot().lines[-1].get_ydata()[0] == noisy.fun


@pytest.mark.parametrize("trace", [False, True])
@pytest.mark.parametrize(
    "run",
    [
        lambda **o: practical_model(bowl, BOUNDS, max_iter=20, **o),
        lambda **o: practical_model(lambda x: -bowl(x), BOUNDS, max_iter=20, maximize=True, **o),
        lambda **o: dsz_lit.independent_runs(bowl, BOUNDS, 4, max_iter=10, **o),
        lambda **o: dsz_lit.theoretical_model(bowl, BOUNDS, [1, 0], max_iter=30, **o),
        lambda **o: dsz_lit.histogram_narrowing(bowl, BOUNDS, max_evals=400, **o),
        lambda **o: dsz_lit.sliding_narrowing(bowl, BOUNDS, max_evals=400, **o),
        lambda **o: dsz_lit.constrained_model(bowl, BOUNDS, BAND, max_iter=9, **o),
    ],
)
def test_every_model_of_the_paper_can_be_plotted(run, trace):
    result = run(trace=trace, rng=0)
    assert curve(result.plot())[-1] == [result.nfev, np.min(result.fun)]
    assert ("trace=True" in viz.search_map(result).get_title()) != trace
    assert len(viz.slices(result, bowl, vectorized=True)) == len(viz.histograms(result)) == 2


def test_plots_use_the_axes_given_and_leave_the_settings_alone(result):
    settings = dict(mpl.rcParams)
    figure, axes = plt.subplots(3, 2)
    assert viz.convergence(result, axes[0, 0]) is axes[0, 0]
    assert viz.search_map(result, bowl, axes[0, 1], vectorized=True) is axes[0, 1]
    assert viz.slices(result, bowl, axes[1]) == list(axes[1])
    assert viz.histograms(result, axes[2, 0], variables=1) == [axes[2, 0]]
    assert plt.get_fignums() == [figure.number]
    viz.convergence(result)
    assert dict(mpl.rcParams) == settings


def test_compared_runs_get_different_colours(result):
    ax = viz.convergence(result, viz.convergence(result))
    assert ax.lines[0].get_color() != ax.lines[1].get_color()


def test_slices_pass_through_the_best_point(result):
    x, y = viz.slices(result, lambda x, offset: bowl(x) + offset, args=0.0)[1].lines[0].get_data()
    assert np.allclose(y, (result.x[0] - 1) ** 2 + x**2) and result.x[1] in x


def test_named_variables_are_called_and_labelled_as_the_user_declared_them():
    space = {"$a_": Real(1e-3, 1, log=True), "two": (2, 2), "n": Integer(1, 5), "f": Choice([np.sin, "$^$"])}
    seen = []

    def fun(v):
        seen.append(v)
        return v["$a_"] + v["n"] + (v["f"] is np.sin)

    result = minimize(fun, space, max_evals=30, rng=0)
    axes = [*viz.slices(result, fun), *viz.histograms(result)]
    axes.append(viz.search_map(result, fun, variables=["f", 0]))
    for figure in {ax.figure for ax in axes}:
        figure.canvas.draw()  # A dollar sign must not start mathematics
    assert [ax.get_xscale() for ax in axes[:3]] == ["log", "linear", "linear"]
    assert axes[2].get_xticklabels()[0].get_text() == "sin"
    assert all(type(v["n"]) is int and 1e-3 <= v["$a_"] <= 1 and v["two"] == 2 for v in seen)


def test_a_function_may_return_its_constraints_too():
    result = told([1, 2], [-1, -1])
    assert np.isfinite(viz.slices(result, lambda x: (bowl(x), [x[0]]))[0].lines[0].get_ydata()).all()


def test_a_slow_function_gets_a_coarser_map(result):
    calls = []
    viz.search_map(result, lambda x: (calls.append(x), time.sleep(0.005), bowl(x))[-1], max_time=0.3)
    assert 4 <= len(calls) <= 82


def test_a_failure_leaves_a_hole_but_a_mistake_is_raised(result):
    with pytest.warns(RuntimeWarning, match="at 33 of 129 points.*ZeroDivisionError"):
        y = viz.slices(result, lambda x: 1 / int(x[0] > -1), variables=0)[0].lines[0].get_ydata()
    assert np.isnan(y[0]) and y[-1] == 1
    with pytest.raises(IndexError):
        viz.slices(result, lambda x: x[5])


def test_an_animation_has_a_different_picture_in_each_frame(result, tmp_path):
    animation = viz.animate(result, bowl, frames=3, vectorized=True)
    animation.save(tmp_path / "run.gif", writer="pillow")
    assert Image.open(io.BytesIO((tmp_path / "run.gif").read_bytes())).n_frames == 3
    assert animation._repr_html_().startswith('<img src="data:image/gif')


@pytest.mark.parametrize(
    ("plot", "message"),
    [
        (lambda r: viz.convergence({"fun": 1}), "result must be"),
        (lambda r: viz.convergence(r, optimum=np.nan), "optimum"),
        (lambda r: viz.convergence(r, ax="left"), "ax must be"),
        (lambda r: viz.search_map(r, variables=[0, 0]), "two different"),
        (lambda r: viz.search_map(r, variables=[0, 7]), "from 0 to 1"),
        (lambda r: viz.search_map(r, bowl, max_time=0), "max_time"),
        (lambda r: viz.search_map(r, "bowl"), "fun must be callable"),
        (lambda r: viz.slices(r, lambda x: np.sum(x**2), vectorized=True), "axis=0"),
        (lambda r: viz.histograms(r, plt.gca()), "ax must be 2"),
        (lambda r: viz.histograms(r, bins=0), "bins"),
        (lambda r: viz.histograms(Optimizer(BOUNDS).result), "no point yet"),
        (lambda r: viz.histograms(minimize(np.argmax, Permutation(3), rng=0)), "ordering"),
        (lambda r: viz.animate(practical_model(bowl, BOUNDS, max_iter=3)), "trace=True"),
    ],
)
def test_bad_input_is_explained(result, plot, message):
    with pytest.raises((TypeError, ValueError), match=message):
        plot(result)


def test_plots_do_not_load_the_widgets():
    script = "import sys, dsz_lit; dsz_lit.viz.convergence; sys.exit('ipywidgets' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", script], timeout=300).returncode == 0
