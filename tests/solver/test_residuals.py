"""`residuals=True`: what may be returned, the search, the errors, and what memory and a checkpoint hold."""

import copy
import json
import shutil
import tracemalloc
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from pytest import approx
from scipy.integrate import odeint
from scipy.optimize import LinearConstraint, NonlinearConstraint, curve_fit

from dsz_lit import Choice, Integer, Optimizer, Permutation, Real, Simplex, load, minimize, viz
from dsz_lit.cli.main import main
from dsz_lit.core import history
from dsz_lit.solver import least_squares, resume
from dsz_lit.storage import checkpoint

T = np.linspace(0, 10, 40)
ERRORS = np.random.default_rng(0).standard_normal(40)
BOUNDS = [(0, 100), (0, 20), (-10, 10)]
NAMED = {"a": (0, 100), "k": Real(1e-3, 100, log=True), "c": (-10, 10)}


def decay(t, a, k, c):
    return a * np.exp(-k * t) + c


Y = decay(T, 3, 0.7, 1) + 0.05 * ERRORS
BEST, COVARIANCE = curve_fit(decay, T, Y)
STDERR = np.sqrt(np.diag(COVARIANCE))


def misfit(x):
    return Y - (decay(T, **x) if isinstance(x, dict) else decay(T, *x))


def solve(fun=misfit, bounds=BOUNDS, **options):
    return minimize(
        fun, bounds, **{"residuals": True, "max_evals": 200, "rng": 0, "progress": False} | options
    )


def assert_right(result, rel=1e-3):
    x, stderr = ([*each.values()] if isinstance(each, dict) else each for each in (result.x, result.stderr))
    assert np.abs(x - BEST).max() < 10 * rel * STDERR.min()
    assert stderr == approx(STDERR, rel=rel) and not result.undetermined


def test_a_fit_ends_by_itself_with_the_errors_of_curve_fit():
    result = solve(max_evals=None)
    assert_right(result)
    assert result.success and result.nfev < 1500 and result.covariance == approx(COVARIANCE, rel=1e-3)
    assert np.array_equal(result.residuals, misfit(result.x))
    assert result.fun == approx(np.sum(result.residuals**2), rel=1e-14)
    assert "standard errors" not in result.message


@pytest.mark.parametrize("options", [{}, {"expensive": True}, {"batch": 3}, {"batch": 8}])
def test_gauss_newton_leads_a_small_budget(options):
    for seed in range(3):
        result = solve(rng=seed, max_evals=250, **options)
        assert_right(result)
        assert np.mean(result.history.searches == "Gauss-Newton") > 0.9 and "expensive" not in result.message


def test_a_wide_batch_takes_few_rounds():
    goal = 1.0001 * np.sum(misfit(BEST) ** 2)
    serial, wide = (solve(bounds=NAMED, target=goal, batch=batch) for batch in (1, 8))
    assert wide.success and wide.nit < serial.nit / 2


def test_every_budget_is_kept_and_its_errors_are_right_or_disowned():
    kinds = set()
    for budget in range(1, 60, 3):
        calls = []
        result = solve(lambda x, calls=calls: calls.append(x) or misfit(x), NAMED, max_evals=budget)
        assert len(calls) == result.nfev == budget
        kinds.add(
            kind := next((word for word in ("no standard", "provisional") if word in result.message), "")
        )
        assert np.isnan(result.stderr["a"]) == (kind == "no standard")
        if not kind:
            assert_right(result, rel=0.01)
    assert kinds == {"no standard", "provisional", ""}


@pytest.mark.parametrize("scale", [1e-100, 1e100])
def test_no_tolerance_is_absolute(scale):
    result = solve(lambda x: scale * misfit(x))
    assert_right(result)
    assert "exact" not in result.message


# Kinds of variable, and constraints


def test_named_log_and_fixed_variables():
    assert_right(solve(bounds=NAMED))
    result = solve(bounds=NAMED | {"c": (1, 1)})
    _, covariance = curve_fit(lambda t, a, k: decay(t, a, k, 1), T, Y)
    assert result.stderr["c"] == 0 and result.covariance == approx(np.pad(covariance, (0, 1)), rel=1e-3)


def test_an_integer_that_the_data_pick_is_held():
    def pulse(t, a, k, n=3):
        return a * t**n * np.exp(-k * t)

    y = pulse(T, 2, 0.9) + 0.05 * ERRORS
    result = solve(
        lambda p: y - pulse(T, **p), {"a": (0, 100), "k": (0, 10), "n": Integer(0, 12)}, max_evals=700
    )
    _, covariance = curve_fit(pulse, T, y, p0=[2, 1])
    assert result.x["n"] == 3 and np.isnan(result.stderr["n"]) and not result.undetermined
    assert result.covariance[:2, :2] == approx(covariance, rel=1e-3)


def test_an_integer_with_many_plausible_values_has_an_error():
    result = solve(lambda p: misfit(p | {"a": p["a"] / 1000}), NAMED | {"a": Integer(0, 10**5)})
    assert result.x["a"] == round(1000 * BEST[0])
    assert [*result.stderr.values()] == approx(STDERR * [1000, 1, 1], rel=0.01)


def test_a_choice_and_the_variable_that_it_turns_on():
    space = NAMED | {"shape": Choice(["line", "decay"]), "slope": Real(-5, 5, when={"shape": ["line"]})}

    def residuals(p):
        return Y - (p["slope"] * T + p["c"] if p["shape"] == "line" else decay(T, p["a"], p["k"], p["c"]))

    result = solve(residuals, space, max_evals=400)
    assert result.stderr.keys() == result.x.keys() == {"a", "k", "c", "shape"} and not result.undetermined
    assert [result.stderr[name] for name in NAMED] == approx(STDERR, rel=1e-3)


def test_weights_that_sum_to_one():
    parts = np.array([np.exp(-T), np.cos(T), T / 10])
    y = [0.2, 0.5, 0.3] @ parts + 0.01 * ERRORS
    result = solve(lambda p: y - p["w"] @ parts, {"w": Simplex(3)}, max_evals=60)
    _, C = curve_fit(lambda t, a, b: [a, b, 1 - a - b] @ parts, T, y)
    assert result.stderr["w"] == approx(np.sqrt([C[0, 0], C[1, 1], C.sum()]), rel=1e-3)


def test_guesses_without_bounds(tmp_path):
    assert_right(result := solve(bounds=None, x0=[0.1, 0.1, 0.1], checkpoint=tmp_path / "a"))
    assert load(tmp_path / "a").stderr == approx(result.stderr, rel=1e-6)
    assert_right(solve(x0=[[50, 10, 0], [1, 1, 1]]))


def test_an_equality_narrows_the_errors():
    result = solve(constraints=LinearConstraint([1, 0, 1], 4, 4))
    x, C = curve_fit(lambda t, a, k: decay(t, a, k, 4 - a), T, Y)
    assert result.maxcv <= 1e-8 and result.x[:2] == approx(x, rel=1e-5)
    assert result.stderr == approx(np.sqrt(np.diag(C))[[0, 1, 0]], rel=1e-3)


@pytest.mark.parametrize("kind", ["plain", "keep_feasible", "returned"])
def test_an_active_inequality_is_met_and_voids_the_errors(kind):
    def fun(x):
        assert kind != "keep_feasible" or x[0] * x[1] <= 1.8
        return (misfit(x), [x[0] * x[1]]) if kind == "returned" else misfit(x)

    slope = None if kind == "returned" else lambda x: x[0] * x[1]
    limit = NonlinearConstraint(slope, -np.inf, 1.8, keep_feasible=kind == "keep_feasible")
    result = solve(fun, constraints=limit, max_evals=400)
    (a, c), _ = curve_fit(lambda t, a, c: decay(t, a, 1.8 / a, c), T, Y)
    assert result.maxcv <= 1e-8 and result.x == approx([a, 1.8 / a, c], rel=1e-4)
    assert "do not hold, as x lies on the edge of a constraint" in result.message


def test_where_there_is_no_jacobian_the_sum_is_still_minimised():
    order = solve(lambda p: p - [2, 0, 3, 1, 4], Permutation(5))
    assert order.success and order.fun == 0 and order.nfev < 120 and np.isnan(order.stderr).all()
    rng = np.random.default_rng(0)
    noisy = solve(lambda x: x - 0.3 + 0.01 * rng.standard_normal(2), [(0, 1)] * 2, noisy=True, max_evals=400)
    assert noisy.x == approx([0.3, 0.3], abs=0.05) and "no standard errors" in noisy.message


# What may be returned


def test_complex_residuals_count_as_two():
    result = solve(lambda x: misfit(x).view(complex))
    assert_right(result)
    assert np.array_equal(result.residuals, misfit(result.x))


def test_any_shape_and_failures():
    def fun(x):
        if x[1] > 5:
            return np.nan if x[0] > 20 else np.full(3, np.inf)
        return misfit(x).reshape(4, 10).tolist()

    assert_right(result := solve(fun, max_evals=400))
    assert result.failures > 0
    nothing = solve(lambda x: np.nan, max_evals=20)
    assert not nothing.success and nothing.residuals is None and "No finite value" in repr(nothing)


@pytest.mark.parametrize(
    "options", [{}, {"on_error": "skip"}, {"constraints": LinearConstraint([1, 0, 0], 0)}]
)
def test_a_change_of_length_is_an_error(options):
    with pytest.raises(ValueError, match="number of residuals changed from 40 to 39") as caught:
        solve(lambda x: misfit(x)[: 40 - (x[0] != 50)], **options)
    assert caught.value.dsz_result.nfev == 1


def test_mistakes_are_named():
    with pytest.raises(ValueError, match="not their sum of squares"):
        solve(lambda x: np.sum(misfit(x) ** 2))
    with pytest.raises(ValueError, match="residuals=True"):
        solve(residuals=False)
    with pytest.raises(ValueError, match="leave out maximize"):
        solve(maximize=True)
    with pytest.raises(TypeError, match="residuals must be True or False"):
        solve(residuals="yes")
    with pytest.raises(ValueError, match="a column of residuals for each point"):
        solve(lambda x: misfit(x[:, 0]), vectorized=True)


def test_workers_and_vectorized_calls_give_the_same_run():
    alone = solve(batch=4, max_evals=120)
    columns = solve(
        lambda X: np.column_stack([misfit(x) for x in X.T]), batch=4, max_evals=120, vectorized=True
    )
    assert columns.history == alone.history
    with ThreadPoolExecutor(3) as threads:
        assert solve(batch=4, max_evals=120, workers=threads).history == alone.history
        assert_right(solve(bounds=NAMED, workers=threads, batch=3, asynchronous=True, max_evals=400))


def test_slices_take_the_function_of_a_fit():
    result = solve()
    assert min(viz.slices(result, misfit)[0].lines[0].get_ydata()) == result.fun


# Rough outputs, and parameters that the data do not fix


def epidemic(t, contacts, chance, recovery, tolerance=1e-5):
    def rates(s, t):
        return -contacts * chance * s[0] * s[1], contacts * chance * s[0] * s[1] - recovery * s[1]

    return odeint(rates, (0.99, 0.01), t, rtol=tolerance, atol=tolerance / 100)[:, 1]


def test_a_product_in_an_adaptive_ode_is_undetermined_and_the_rest_keeps_its_error():
    y = epidemic(T, 20, 0.1, 0.5, 1e-10) + 0.01 * ERRORS
    x, C = curve_fit(lambda t, rate, recovery: epidemic(t, rate, 1, recovery, 1e-11), T, y, p0=[2, 0.5])
    space = {"contacts": (0, 50), "chance": (0, 1), "recovery": (0, 5)}
    result = solve(lambda p: y - epidemic(T, **p), space, max_evals=None)
    assert result.success and result.x["contacts"] * result.x["chance"] == approx(x[0], rel=1e-3)
    assert result.undetermined == ["contacts", "chance"] and result.trade_offs == [result.undetermined]
    assert [*result.stderr.values()] == approx([np.inf, np.inf, np.sqrt(C[1, 1])], rel=2e-3)
    assert "combination of contacts, chance" in result.message and "Another fit" not in result.message
    assert "undetermined, trades off with chance" in repr(result)


@pytest.mark.parametrize("seed", range(2))
def test_outputs_printed_to_five_digits(seed):
    result = solve(lambda x: Y - np.round(decay(T, *x), 4), max_evals=None, rng=seed)
    assert_right(result, rel=0.01)
    assert result.success and result.nfev < 2500


def test_two_groups_and_a_parameter_without_effect():
    def fun(x):
        return misfit([x[0] * x[1], x[2] + x[3], x[4]])

    result = solve(fun, [(0, 10), (0, 10), (0, 2), (0, 2), (-10, 10), (0, 1)], max_evals=300)
    assert result.undetermined == [0, 1, 2, 3, 5] and result.trade_offs == [[0, 1], [2, 3]]
    assert result.stderr == approx([*[np.inf] * 4, STDERR[2], np.inf], rel=1e-3)
    assert "do not fix x[5]" in result.message


def test_an_error_wider_than_the_bounds_is_undetermined():
    result = solve(lambda x: ERRORS - x[0] - 1e-4 * x[1] * (T - 5), [(-1, 1), (-100, 100)])
    assert result.undetermined == [1] and 100 < result.stderr[1] < np.inf
    assert result.stderr[0] == approx(ERRORS.std(ddof=2) / np.sqrt(40), rel=0.05)


def test_strong_correlation_is_not_undetermined():
    year = 2000 + T
    result = solve(lambda x: Y - x[0] - x[1] * year, [(-1e4, 1e4), (-10, 10)])
    assert not result.undetermined and result.covariance == approx(
        np.polyfit(year, Y, 1, cov=True)[1][::-1, ::-1]
    )


# When the errors do not hold, and exact fits


def test_on_a_bound():
    result = solve(bounds=NAMED | {"a": (0, 2.5)})
    assert result.x["a"] == approx(2.5, rel=1e-15) and result.on_bounds == ["a"]
    assert "do not hold, as x lies on a bound" in result.message and "on a bound" in result._table()


@pytest.mark.parametrize("most", [2, 1.2])
def test_a_bound_matters_only_if_no_other_parameter_can_make_up_for_it(most):
    result = solve(
        lambda x: misfit([x[0] * x[1], *x[2:]]), [(0, 2), (0, most), *BOUNDS[1:]], x0=[2, 0.1, 1, 1]
    )
    assert result.trade_offs == [[0, 1]] and ("do not hold" in result.message) == (2 * most < 3)


def test_an_equally_good_fit_in_a_corner_of_wide_bounds():
    y = decay(T, 3, 2, 0) + decay(T, 1, 0.3, 0) + 0.01 * ERRORS
    result = solve(
        lambda x: y - decay(T, *x[:2], 0) - decay(T, *x[2:], 0), [(0, 1000), (0, 200)] * 2, max_evals=1500
    )
    first, second, *_ = result.minima
    assert (
        second.x == approx(np.roll(first.x, 2), rel=1e-4) and "Another fit is about as good" in result.message
    )


def test_no_residual_to_spare():
    result = solve(lambda x: x - [0.2, 2], [(0, 1)] * 2, max_evals=40)
    assert np.isinf(result.stderr).all() and "no more residuals than parameters" in result.message


@pytest.mark.parametrize(
    "options", [{"max_evals": None}, {"max_evals": 10**6}, {"batch": 5, "max_evals": 10**6}]
)
def test_an_exact_fit_ends_the_run(options):
    result = solve(lambda x: decay(T, 3, 0.7, 1) - decay(T, *x), **options)
    assert result.success and result.status == 0 and result.nfev < 400 and "exact" in result.message
    assert result.x == approx([3, 0.7, 1], rel=1e-11)


def test_an_exact_fit_may_leave_parameters_free():
    result = solve(lambda x: 6 * T - x[0] * x[1] * T, [(0, 10)] * 2, x0=[2, 3])
    assert (
        result.success
        and result.nfev < 30
        and result.trade_offs == [[0, 1]]
        and np.isinf(result.stderr).all()
    )


def test_a_close_fit_is_not_called_exact():
    result = solve(lambda x: decay(T, 3, 0.7, 1) + 1e-9 * ERRORS - decay(T, *x))
    assert result.nfev == 200 and "exact" not in result.message


# Ask and tell


def test_ask_and_tell_in_every_form():
    with Optimizer(BOUNDS, residuals=True, rng=0) as optimizer:
        for i in range(45):
            points = optimizer.ask(1 + i % 4)
            values = [misfit(x) for x in points]
            if i % 4:
                optimizer.tell(points[::-1], [values, np.array(values), values][i % 3][::-1])
            else:
                optimizer.tell(*[(points[0], values[0]), (points, values[0]), (points, values)][i % 3])
        assert_right(optimizer.result)
        assert np.array_equal(copy.deepcopy(optimizer).ask(5), optimizer.ask(5))
        optimizer.tell(optimizer.pending, [np.nan] * 5)
        assert optimizer.result.failures == 5


def test_a_refused_tell_teaches_nothing():
    with Optimizer(NAMED, residuals=True, rng=0) as optimizer:
        points = optimizer.ask(2)
        with pytest.raises(ValueError, match="changed from 2 to 3"):
            optimizer.tell(points, [[1, 2], [1, 2, 3]])
        with pytest.raises(ValueError, match=r"values\[0\] must be an array"):
            optimizer.tell(points, [1.0, 2.0])
        optimizer.tell(points[0], misfit(points[0]))
        assert optimizer.result.nfev == 1


def test_a_history_of_sums_is_a_head_start():
    earlier = solve(max_evals=150)
    with Optimizer(BOUNDS, residuals=True, rng=1) as optimizer:
        optimizer.tell(pd.DataFrame(earlier.history))
        for _ in range(25):
            optimizer.tell(points := optimizer.ask(), [misfit(points[0])])
        assert_right(optimizer.result)


# Checkpoints and memory


def assert_same_fit(loaded, result):
    assert (loaded.message, loaded.success, loaded.trade_offs) == (
        result.message,
        result.success,
        result.trade_offs,
    )
    assert loaded.undetermined == result.undetermined and np.array_equal(loaded.residuals, result.residuals)
    assert loaded.covariance == approx(result.covariance, rel=1e-6) and loaded.stderr == approx(result.stderr)


@pytest.mark.parametrize("residuals", [True, "absolute"])
def test_a_checkpoint_resumes_exactly_and_load_gives_the_errors(tmp_path, capsys, residuals):
    options = {"fun": lambda p: misfit({name: p[name] for name in NAMED}), "residuals": residuals}
    options["bounds"] = NAMED | {"idle": (0, 1)}
    for budget in (7, 30, 150):
        result = solve(max_evals=budget, checkpoint=tmp_path / "a", **options)
    assert (
        result.history == solve(max_evals=150, **options).history and "differ" not in capsys.readouterr().err
    )
    assert result.undetermined == ["idle"]
    assert_same_fit(load(tmp_path / "a"), result)
    with pytest.raises(ValueError, match="another problem: residuals"):
        solve(checkpoint=tmp_path / "a", **options | {"residuals": False})
    with pytest.raises(ValueError, match="changed from 40 to 2"):
        solve(checkpoint=tmp_path / "a", **options | {"fun": lambda p: [1, 2]})


def test_load_gives_the_errors_of_a_killed_run_and_of_an_exact_one(tmp_path):
    result = solve(checkpoint=(path := tmp_path / "a"))
    path.write_text("".join(path.read_text().splitlines(keepends=True)[:-6]))
    assert load(path).status == 10 and load(path).stderr == approx(result.stderr)
    exact = solve(lambda x: x[0] * T - 2 * T, [(0, 9)], checkpoint=tmp_path / "b")
    assert_same_fit(load(tmp_path / "b"), exact)
    assert solve(lambda x: x[0] * T - 2 * T, [(0, 9)], checkpoint=tmp_path / "b").nfev == exact.nfev


def test_the_stored_sample_still_loads():
    result = load(Path(__file__).parents[1] / "data" / "checkpoint_v2_fit.jsonl")
    assert result.undetermined == ["a", "b"] and result.stderr["c"] == approx(0.140712, rel=1e-5)
    assert result.residuals == approx([0.08, -0.21, 0.2, -0.09, 0.02])


@pytest.mark.parametrize(
    ("field", "value"), [("residuals", [1, 2]), ("residuals", "x"), ("linearisation", {})]
)
def test_damage_is_reported_by_line(tmp_path, field, value):
    solve(checkpoint=(path := tmp_path / "a"), max_evals=80)
    lines = [*map(json.loads, path.read_text().splitlines())]
    last = max(i for i, line in enumerate(lines) if field in line)
    lines[last][field] = value
    path.write_text("".join(json.dumps(line) + "\n" for line in lines))
    with pytest.raises(ValueError, match=f"damaged at line {last + 1}"):
        load(path)


@pytest.fixture
def little_room(monkeypatch):
    for module in history, checkpoint, least_squares, resume:
        monkeypatch.setattr(module, "VECTOR_LIMIT", 400)


def test_a_checkpoint_past_its_room_keeps_the_sums_and_the_answer(tmp_path, little_room, capsys):
    solve(bounds=NAMED, max_evals=20, checkpoint=(path := tmp_path / "a"))
    result = solve(bounds=NAMED, max_evals=100, checkpoint=path)
    assert "holds only the first residuals" in capsys.readouterr().err
    lines = [line for line in map(json.loads, path.read_text().splitlines()) if line["type"] == "eval"]
    assert ["residuals" in line for line in lines] == [True] * 10 + [False] * 90
    assert_right(result)
    assert_same_fit(load(path), result)


def test_a_search_gets_its_residuals_however_late_the_last_comes(little_room):
    with Optimizer(NAMED, residuals=True, rng=0) as optimizer:
        for _ in range(25):
            for point in optimizer.ask(24)[::-1]:
                optimizer.tell(point, misfit(point))
        assert_right(optimizer.result)
        with pytest.raises(ValueError, match="more residuals than its history keeps"):
            copy.deepcopy(optimizer)


def test_memory_does_not_grow_with_the_evaluations(monkeypatch):
    monkeypatch.setattr(history, "VECTOR_LIMIT", 10**5)
    errors, peaks = np.random.default_rng(0).standard_normal(10**4), []
    for budget in 100, 400:
        tracemalloc.start()
        solve(lambda x: errors - x[0], [(-1, 1)], max_evals=budget)
        peaks.append(tracemalloc.get_traced_memory()[1])
        tracemalloc.stop()
    assert peaks[1] - peaks[0] < 0.2 * 300 * errors.nbytes


# The command line


@pytest.mark.parametrize("program", [False, True])
def test_the_command_line(tmp_path, capfd, program):
    residuals = '[y - p["a"] * p["b"] * t - p["c"] for t, y in enumerate([1.1, 2.8, 5.2, 6.9, 9])]'
    (tmp_path / "line.py").write_text(f"misses = lambda p: {residuals}")
    awk = "awk -v a={a} -v b={b} -v c={c} 'BEGIN { OFMT = \"%.17g\"; s = a * b; "
    awk += "print 1.1 - c, 2.8 - s - c, 5.2 - 2 * s - c, 6.9 - 3 * s - c, 9 - 4 * s - c }'"
    if program and not shutil.which("awk"):
        pytest.skip("needs awk")
    what = ["--command", awk] if program else [f"{tmp_path / 'line.py'}:misses"]
    options = "--residuals --max-evals 60 --seed 0 --json --bounds a=0:9 b=0:9 c=-9:9"
    assert main(["solve", *what, *options.split()]) == 0
    answer = json.loads(capfd.readouterr().out)
    assert answer["trade_offs"] == [["a", "b"]]
    assert answer["stderr"] == {"a": None, "b": None, "c": approx(0.140712, rel=1e-4)}


def test_a_lucky_point_elsewhere_in_the_valley_keeps_the_errors():
    def fun(x):
        return misfit([x[0] * x[1], *x[2:]])

    with Optimizer([(0, 10), (0, 10), *BOUNDS[1:]], residuals=True, x0=[2, 2, 1, 1], rng=0) as optimizer:
        for _ in range(80):
            optimizer.tell(points := optimizer.ask(), [fun(points[0])])
        elsewhere = optimizer.result.x * [2, 0.5, 1, 1]
        optimizer.tell(elsewhere, (1 - 1e-6) * fun(elsewhere))
        result = optimizer.result
    assert np.array_equal(result.x, elsewhere) and result.stderr == approx(
        [np.inf, np.inf, *STDERR[1:]], rel=1e-3
    )


def test_bounds_as_least_squares_takes_them_are_refused():
    with pytest.raises(ValueError, match="two ways"):
        minimize(pytest.fail, ([0, 1], [5, 10]), residuals=True)
