"""No bounds, or only one."""

import matplotlib.pyplot as plt
import numpy as np
import pytest
import scipy.optimize
from scipy.optimize import Bounds, NonlinearConstraint, rosen

from dsz_lit import Choice, Integer, Optimizer, Real, load, minimize, scipy_method, viz
from dsz_lit.core.result import Status

both_plans = pytest.mark.parametrize("expensive", [False, True])
FAR = np.array([1e6, -3e5])


def far_bowl(x):
    return np.sum((x - FAR) ** 2)


@pytest.mark.parametrize(
    "bounds", [[(None, None)] * 2, Bounds([-np.inf] * 2, np.inf), [(-1e9, 1e9)] * 2, [(-1e300, None)] * 2]
)
def test_every_spelling_of_no_bounds_is_the_same_run(bounds):
    options = {"x0": [-1.2, 1], "target": 1e-10, "max_evals": 400, "rng": 0}
    result = minimize(rosen, bounds, **options)
    assert result.success and result.history == minimize(rosen, **options).history


@both_plans
def test_an_optimum_a_million_times_farther_out_is_found(expensive):
    result = minimize(far_bowl, x0=[1, 1], target=1e-4, max_evals=300, expensive=expensive, rng=0)
    assert result.success and result.on_bounds == [] and result.history.points[0].tolist() == [1, 1]


@pytest.mark.parametrize(("x0", "wanted"), [(0, 40), (1e-14, 0.5), (2e-9, 5e-9), (-3e12, 1e12)])
def test_x0_of_any_size_will_do(x0, wanted):
    assert minimize(lambda x: (x[0] / wanted - 1) ** 2, x0=x0, target=1e-12, max_evals=400, rng=0).success


def test_one_bound_is_kept_and_reached_exactly_and_every_kind_may_lack_one():
    space = {"a": (0, None), "b": Real(None, -2), "n": Integer(0, None), "r": Real(1e-3, None, log=True)}
    space |= {"c": Choice(["x", "y"])}

    def cost(v):
        return v["a"] + (v["b"] + 900) ** 2 + abs(v["n"] - 4321) + np.log(v["r"] / 5e4) ** 2 + (v["c"] == "x")

    result = minimize(cost, space, x0={"a": 3, "b": -2, "n": 1, "r": 1, "c": "x"}, target=1e-8, rng=0)
    table = result.history.to_frame()
    assert (
        result.success and result.x["a"] == table.a.min() == 0 and table.b.max() == -2 and table.n.min() >= 0
    )
    assert result.on_bounds == ["a"]


def test_a_dict_for_x0_names_the_variables_and_a_feasible_region_may_be_far():
    beyond = NonlinearConstraint(lambda v: v["a"] + v["b"], 2000, np.inf)
    result = minimize(lambda v: v["a"] ** 2 + v["b"] ** 2, x0={"a": 1, "b": 0}, constraints=beyond, rng=0)
    assert result.success and result.x == pytest.approx({"a": 1000, "b": 1000}, rel=1e-4)


def test_a_noisy_run_follows_its_estimate():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: abs(x[0] - 500) + noise.normal(), x0=1, noisy=True, max_evals=1200, rng=0)
    assert result.x == pytest.approx([500], abs=2)


@pytest.mark.parametrize(
    ("fun", "options"),
    [
        (lambda x: x[0] + x[1] ** 2, {}),
        (lambda x: x[0] + x[1] ** 2, {"expensive": True}),
        (lambda x: np.log(x[0] + x[1]), {"bounds": [(1, None), (0, 5)], "maximize": True}),
        (lambda x: 1 / (1 + x @ x), {}),
        (lambda x: -np.exp(min(x[0], 700)), {}),
        (lambda x: x[0] + x[1], {"bounds": [(None, 5), (0, 5)], "integrality": True}),
    ],
)
def test_a_function_that_falls_for_ever_is_reported(fun, options, tmp_path):
    result = minimize(fun, x0=[1, 1], max_evals=2000, checkpoint=tmp_path / "run", rng=0, **options)
    assert result.status == load(tmp_path / "run").status == Status.UNBOUNDED
    assert not result.success and "for ever" in result.message


def test_a_budget_that_ends_on_the_way_out_says_so_and_a_far_bound_is_still_a_bound():
    result = minimize(lambda x: x[0], x0=1, max_evals=35, expensive=False, rng=0)
    assert "running away: x[0]" in result.message and result.on_bounds == []
    result = minimize(lambda x: x[0], [(-1e25, 1e25)], x0=1, rng=0)
    assert result.x == [-1e25] and result.on_bounds == [0] and result.success


@both_plans
def test_it_resumes_across_moves_of_the_view_and_is_the_same_by_ask_and_tell(expensive, tmp_path, capsys):
    options = {"x0": [1, 1], "batch": 2, "expensive": expensive, "rng": 0}
    for budget in (20, 30):
        resumed = minimize(far_bowl, max_evals=budget, checkpoint=tmp_path / "run", **options)
    with Optimizer(max_evals=30, **options) as opt:
        while not opt.done:
            points = opt.ask()
            opt.tell(points, [*map(far_bowl, points)])
    assert opt.result.history == resumed.history == load(tmp_path / "run").history and resumed.x[0] > 100
    assert "differ" not in capsys.readouterr().err


@pytest.mark.filterwarnings("error")
def test_plots_show_the_surroundings_of_the_answer():
    result = minimize(far_bowl, x0=[1, 1], target=1, rng=0)
    low, high = viz.search_map(result, far_bowl, max_time=0.05).get_xlim()
    assert -1e8 < low < 0 < 1e6 < high < 1e8 and len(viz.slices(result, far_bowl, max_time=0.05)) == 2
    plt.close("all")


@pytest.mark.parametrize(
    ("call", "advice"),
    [
        (lambda: minimize(rosen), "bounds is missing.*x0"),
        (lambda: Optimizer({"a": (0, 1), "b": (0, None)}), "'b'.*give x0"),
        (lambda: minimize(rosen, x0=[0, np.inf]), "finite"),
        (lambda: minimize(rosen, x0=[]), "empty"),
        (lambda: minimize(rosen, [(np.inf, None)], x0=[0]), r"x\[0\]"),
        (lambda: minimize(rosen, [(np.nan, None)], x0=[0]), r"x\[0\]"),
        (lambda: Real(0, None, step=1), "both bounds"),
        (lambda: Integer(0, None, when={"a": 1}), "both bounds"),
    ],
)
def test_what_cannot_work_is_refused(call, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        call()


def wells(x):
    return np.sum((x**2 - 4) ** 2 + x)


@pytest.mark.filterwarnings("error")
def test_scipy_method_needs_no_bounds_alone_or_inside_scipys_global_methods():
    local = {"method": scipy_method, "options": {"maxfev": 30, "expensive": False, "rng": 0}}
    alone = scipy.optimize.minimize(wells, [2], method=scipy_method, options={"rng": 0})
    hopped = scipy.optimize.basinhopping(wells, [2], niter=8, stepsize=4, minimizer_kwargs=local, rng=0)
    annealed = scipy.optimize.dual_annealing(wells, [(-3, 3)], maxiter=10, minimizer_kwargs=local, rng=0)
    assert alone.success and [alone.fun, hopped.fun, annealed.fun] == pytest.approx([-2.01538819] * 3)


@pytest.mark.filterwarnings("error")
def test_scipy_method_works_from_lmfit_and_keeps_within_its_limit():
    lmfit, t = pytest.importorskip("lmfit"), np.linspace(0, 5, 20)
    start = lmfit.create_params(size=1, rate={"value": 3, "min": 0})
    fitter = lmfit.Minimizer(lambda p: p["size"] * np.exp(-p["rate"] * t) - 70 * np.exp(-0.4 * t), start)
    fitted = fitter.scalar_minimize(method=scipy_method, max_nfev=300)
    assert not fitted.aborted and fitted.params.valuesdict() == pytest.approx({"size": 70, "rate": 0.4})


@both_plans
def test_residuals_are_fitted_without_bounds(expensive):
    t = np.linspace(0, 5, 20)
    data = 7000 * np.exp(-0.4 * t) + np.random.default_rng(0).normal(size=20)
    peer = scipy.optimize.curve_fit(lambda t, a, b: a * np.exp(-b * t), t, data, [7000, 0.4])
    result = minimize(
        lambda x: x[0] * np.exp(-x[1] * t) - data, x0=[1, 1], residuals=True, max_evals=120,
        expensive=expensive, rng=0,
    )
    assert result.x == pytest.approx(peer[0], rel=1e-5)
    assert result.stderr == pytest.approx(np.sqrt(np.diag(peer[1])), rel=0.01)
