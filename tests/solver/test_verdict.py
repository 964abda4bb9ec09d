"""Nothing is falsely claimed: when `success` is true, what the message says, and which minima are listed."""

import json
import os
import pickle

import numpy as np
import pytest
import scipy.optimize
from entry_points import SQUARE, both, by_minimize, s
from scipy.optimize import LinearConstraint, rosen

from dsz_lit import Choice, Integer, Optimizer, Real, load, minimize, scipy_method
from dsz_lit.cli.main import main
from dsz_lit.core.evaluations import Evaluation, tabulate
from dsz_lit.core.result import Status
from dsz_lit.search.confirmation import EndCounts
from dsz_lit.search.local import sqp
from dsz_lit.search.population.restarts import run_box

WIDE = [(-5, 5)] * 2
HIMMELBLAU = np.array([(3, 2), (-2.805118, 3.131313), (-3.779310, -3.283186), (3.584428, -1.848127)])


def himmelblau(x):
    return (x[0] ** 2 + x[1] - 11) ** 2 + (x[0] + x[1] ** 2 - 7) ** 2


def tilted(x):
    return himmelblau(x) + 2 * x[0] + x[1]


def with_noise(fun, sigma, seed):
    noise = np.random.default_rng(seed)
    return lambda x: fun(x) + sigma * noise.normal()


def error_rate(seed):
    """Errors on 30 random samples. The true rate is never below 0.1."""
    noise = np.random.default_rng(seed)
    return lambda x: noise.binomial(30, 0.1 + 0.2 * s(x)) / 30


def by_ask_and_tell(fun, bounds, rng=0, **options):
    with Optimizer(bounds, rng=rng, expensive=False, **options) as opt:
        while not opt.done:
            points = opt.ask(3)
            opt.tell(points[::-1], [fun(x) for x in points][::-1])
        return opt.result


def by_scipy(fun, bounds, rng=0, **options):
    x0 = np.mean(bounds, axis=1)
    return scipy.optimize.minimize(
        fun, x0, bounds=bounds, method=scipy_method, options={"rng": rng, **options}
    )


everywhere = pytest.mark.parametrize("solve", [by_minimize, by_ask_and_tell, by_scipy])


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return tmp_path / "run.jsonl"


def lose_the_searches(path):
    """Make the file one that does not replay, as after an upgrade."""
    header, *rest = path.read_text().splitlines(keepends=True)
    fields = json.loads(header)
    fields["run"]["stream"] = "1"
    path.write_text("".join([json.dumps(fields), "\n", *rest]))


# A noisy target


@everywhere
def test_an_impossible_noisy_target_is_never_met(solve):
    for seed in range(3):
        fun = with_noise(lambda x: x @ x, 1, seed)
        result = solve(fun, SQUARE, noisy=True, target=-1, max_evals=400, rng=seed)
        assert not result.success and result.nfev == 400 and result.history.values.min() < -1


def test_nor_by_a_model_nor_by_agreement():
    fun = with_noise(lambda x: x @ x, 1, 0)
    assert not minimize(fun, SQUARE, noisy=True, target=-1, expensive=True, max_evals=30, rng=0).success
    result = minimize(fun, SQUARE, noisy=True, target=-1, batch=20, rng=0)
    assert "to within the noise" in result.message and "not reached" in result.message and not result.success


@everywhere
@pytest.mark.parametrize("sign", [1, -1])
def test_a_possible_noisy_target_is_truly_met(solve, sign):
    for seed in range(3):
        fun = with_noise(lambda x: sign * s(x - 2), 0.1, seed)
        result = solve(fun, WIDE, noisy=True, maximize=sign < 0, target=sign * 0.5, max_evals=3000, rng=seed)
        assert result.success and result.status == Status.TARGET and s(result.x - 2) < 0.5


def test_an_estimate_beyond_the_target_may_be_luck():
    result = minimize(with_noise(s, 1, 0), SQUARE, noisy=True, target=5, max_evals=2, expensive=False, rng=0)
    assert result.fun < 5 and not result.success and "not ruled out luck" in result.message


def test_a_noisy_target_after_load_and_resume(path):
    options = {"noisy": True, "checkpoint": path, "expensive": False}
    first = minimize(with_noise(s, 1, 0), SQUARE, max_evals=100, rng=0, **options)
    lose_the_searches(path)
    options.update(max_evals=100, target=first.fun + first.fun_stderr)
    assert not minimize(with_noise(s, 1, 1), SQUARE, **options).success and not load(path).success


# Failures


@pytest.mark.parametrize("good", [5, 95])
def test_a_space_with_points_that_raised_is_not_exhausted_successfully(good, path):
    calls = iter([0] * good)
    grid = {"bounds": [(0, 9)] * 2, "integrality": True, "on_error": "skip", "checkpoint": path}
    result = minimize(lambda x: s(x) + next(calls), rng=0, **grid)
    assert result.failures and not result.success and not load(path).success


@both
def test_nor_is_one_where_most_points_gave_no_value(solve):
    result = solve(lambda x: s(x) if x.sum() < 3 else np.nan, [(0, 9)] * 2, integrality=True)
    assert result.status == Status.EXHAUSTED and not result.success and "94 of the points" in result.message


def test_a_box_whose_evaluations_all_fail_has_not_converged():
    task = Optimizer(SQUARE, rng=0)._run.task
    search = run_box(task, task.best.point, 0.25, 6, surrogate=True)
    with pytest.raises(StopIteration) as end:
        search.send(tabulate(next(search), np.full(6, np.nan)))
    assert not end.value.value.converged


def test_descents_that_fail_at_once_confirm_nothing(monkeypatch):
    monkeypatch.setattr(sqp, "slsqp", lambda *arguments: None)
    options = {"constraints": LinearConstraint([1, 1], ub=0), "max_evals": 600, "rng": 0}
    result = minimize(s, SQUARE, **options)
    assert sum(result.history.searches == "descent") > 100 and not result.success and len(result.minima) == 1


# A function that is noisy, and not said to be


@everywhere
def test_a_lucky_sample_is_not_confirmed(solve):
    for seed in range(3):
        result = solve(error_rate(seed), SQUARE, rng=seed)
        assert result.fun < 0.1 and not result.success and "noisy=True" in result.message
        assert result.status == Status.FINISHED and result.nfev < 10_000


def test_luck_is_remembered(path):
    first = minimize(error_rate(0), SQUARE, checkpoint=path, rng=0)
    lose_the_searches(path)
    longer = minimize(lambda x: first.fun, SQUARE, checkpoint=path, max_evals=first.nfev + 100)
    for result in longer, load(path):
        assert not result.success and "evaluated twice" in result.message


def test_noise_that_keeps_the_searches_apart_is_mentioned():
    result = minimize(with_noise(s, 0.01, 0), SQUARE, max_evals=3000, rng=0)
    assert not result.success and "noisy=True" in result.message
    assert (
        "noisy"
        not in minimize(lambda x: np.sin(99 * x).sum() + x.prod(), SQUARE, max_evals=1000, rng=0).message
    )


@everywhere
def test_a_confirmed_point_was_evaluated_twice_and_no_other(solve):
    result = solve(lambda x: s(x - 50), [(0, 99)] * 3, integrality=True)
    points, counts = np.unique(result.history.rows, axis=0, return_counts=True)
    assert result.success and points[counts > 1].tolist() == [result.x.tolist()] and counts.max() == 2


def test_a_pending_repeat_confirms_nothing():
    with Optimizer(SQUARE, rng=0, expensive=False) as opt:
        while not np.array_equal(x := opt.ask(1)[0], opt.result.x if opt.result.nfev > 200 else None):
            opt.tell(x, s(x))
        for _ in range(200):  # Time for more searches to agree than any doubt asks for
            opt.tell(other := opt.ask(1)[0], s(other))
        assert not opt.result.success and opt.result.confirmations >= 7
        opt.tell(x, s(x))
        assert opt.result.success


# Many basins


def waves(x):
    return np.sin(5 * x[0]) + 0.01 * x[0]


def test_the_run_goes_on_while_new_minima_come():
    runs = {seed: minimize(waves, [(-3, 3)], rng=seed) for seed in range(3)}
    seed = max(runs, key=lambda seed: len(runs[seed].minima))  # One run in four meets only two of the five
    result = runs[seed]
    assert result.success and len(result.minima) >= 3 and result.confirmations > 7
    assert "could still exist" in result.message and "confidence" not in result.message

    shorter = minimize(waves, [(-3, 3)], max_evals=result.nfev * 4 // 5, rng=seed)
    assert shorter.confirmations >= 7 and not shorter.success and "a better one may remain" in shorter.message


@pytest.mark.parametrize(
    "options",
    [
        {"fun": s, "constraints": LinearConstraint([1, 1], ub=0)},
        {"fun": lambda x: np.abs(x - 0.3).sum(), "x0": [0.3 + 1e-7, 0.3]},
    ],
)
def test_a_start_at_the_answer_does_not_prevent_confirmation(options):
    result = minimize(bounds=SQUARE, rng=0, **options)
    assert result.success and result.nfev < 5000


def test_a_search_that_ends_infeasible_and_low_takes_no_confirmation_away():
    with Optimizer(SQUARE, constraints=LinearConstraint([1, 1], ub=0), expensive=False, rng=0) as opt:
        opt.tell([[0.0, 0.0]], [10.0])
        tally, at = EndCounts(opt._run.task), opt._run.task.best.point
        for f in (10.0, 10 + 1e-9, 10 + 2e-9):
            tally.add((0.0, 50.0), Evaluation(at, 0.0, f), independent=True, warped=False)
        tally.add((0.9, 5.0), Evaluation(at + 0.3, 0.5, 1.0), independent=True, warped=False)
        assert tally.count == 3


def test_the_costly_plan_claims_nothing_that_it_has_not_confirmed():
    result = minimize(tilted, WIDE, expensive=True, max_evals=40, rng=0)
    assert not result.success and "more budget" in result.message and "unlikely" not in result.message
    assert [(minimum.fun, minimum.confirmations) for minimum in result.minima] == [(result.fun, 0)]


@pytest.mark.parametrize("fun", [waves, lambda x: max(s(x / 3), 0.02)], ids=["minima", "plateau"])
def test_the_evidence_outlives_the_searches(fun, path):
    seed = next(seed for seed in range(20) if not minimize(fun, [(-3, 3)], max_evals=901, rng=seed).success)
    first = minimize(fun, [(-3, 3)], max_evals=900, checkpoint=path, rng=seed)
    evidence = json.loads(path.read_text().splitlines()[-1])["evidence"]
    assert first.confirmations >= 3 and not first.success
    lose_the_searches(path)
    assert not minimize(fun, [(-3, 3)], max_evals=901, checkpoint=path).success
    assert json.loads(path.read_text().splitlines()[-1])["evidence"] == evidence


# The list of minima


@everywhere
@pytest.mark.parametrize("seed", range(2))
def test_himmelblau_s_four_minima_are_each_listed_once(solve, seed):
    result = solve(himmelblau, WIDE, max_evals=3000, rng=seed)
    gaps = np.abs(np.array([minimum.x for minimum in result.minima])[:, None] - HIMMELBLAU).max(axis=2)
    assert sorted(gaps.argmin(axis=1)) == [0, 1, 2, 3] and gaps.min(axis=1).max() < 1e-4
    assert sum(minimum.confirmations for minimum in result.minima) == result.confirmations


@pytest.mark.parametrize("sign", [1, -1])
def test_minima_are_best_first_and_come_back_from_a_file(sign, path):
    def fun(v):
        return sign * (tilted([v["a"], v["b"]]) + (v["kind"] == "dear") * 1000)

    space = {"a": (-5, 5), "b": (-5, 5), "kind": Choice(["dear", "cheap"])}
    result = minimize(fun, space, maximize=sign < 0, max_evals=2500, checkpoint=path, rng=1)
    values = [sign * minimum.fun for minimum in result.minima]
    assert len(values) > 2 and values == sorted(values) and result.minima[0].x == result.x
    assert all(minimum.fun == pytest.approx(fun(minimum.x)) for minimum in result.minima)
    assert load(path).minima == result.minima == pickle.loads(pickle.dumps(result)).minima
    assert "minima: " in repr(result)


@pytest.mark.parametrize("fun", [rosen, lambda x: np.abs(x - 0.3).max()], ids=["valley", "kink"])
def test_where_searches_gave_up_is_no_minimum(fun):
    assert len(minimize(fun, [(-5, 5)] * 3, max_evals=3000, rng=0).minima) == 1


@pytest.mark.parametrize("passed", [False, True])
def test_nor_is_a_saddle_that_another_search_has_passed(passed):
    with Optimizer(WIDE, rng=0) as opt:
        points = np.array([[3, 2], [3.385, 0.074], [3.386, 0.073], [3.4, -0.1]])[: 3 + passed]
        opt.tell(points, values := [himmelblau(x) for x in points])
        for point, f in zip(opt.result.history.space.units(points[1:3]), values[1:3], strict=True):
            opt._run.portfolio.confirmation.add(
                (0, 100), Evaluation(point, 0, f), independent=True, warped=False
            )
        assert len(opt.result.minima) == 2 - passed


def test_without_a_feasible_value_there_are_no_minima():
    assert minimize(s, SQUARE, constraints=LinearConstraint([1, 1], lb=5), max_evals=400, rng=0).minima == []
    assert Optimizer(SQUARE).result.minima == Optimizer(SQUARE).result.on_bounds == []


def test_the_search_map_rings_the_other_minima():
    from matplotlib.figure import Figure

    from dsz_lit.viz import search_map

    result = minimize(tilted, WIDE, max_evals=2000, rng=0)
    (rings,) = (line for line in search_map(result, ax=Figure().gca()).lines if line.get_marker() == "o")
    assert np.array_equal(rings.get_xydata(), [minimum.x for minimum in result.minima[1:]])


# Bounds and scales


@everywhere
def test_a_variable_on_a_bound_is_named(solve):
    result = solve(s, [(-1, 0), (-1, 1), (0.5, 1), (0, 0)], max_evals=400)
    assert result.on_bounds == [0, 2] and "x[0] (upper), x[2] (lower)" in result.message


def test_only_a_range_has_a_bound_to_speak_of(path):
    space = {
        "rate": Real(1e-3, 1, log=True),
        "depth": Integer(1, 5),
        "middle": Integer(-1, 1),
        "switch": Integer(0, 1),
        "kind": Choice([1, 2, 3]),
    }
    result = minimize(
        lambda v: v["rate"] - v["depth"] + v["middle"] ** 2 + v["switch"] + v["kind"],
        space,
        max_evals=400,
        checkpoint=path,
        rng=0,
    )
    assert result.on_bounds == load(path).on_bounds == ["rate", "depth"]
    assert "rate (lower), depth (upper)" in result.message


def decay_misfit(p):
    t = np.linspace(0, 5, 20)
    return np.sum((p[0] * np.exp(-p[1] * t) + p[2] - 2.5 * np.exp(-1.3 * t) - 0.5) ** 2)


def test_ranges_of_many_decades_get_the_last_gain_and_advice():
    result = minimize(decay_misfit, [(1e-5, 1e5)] * 3, x0=[1, 1, 1], max_evals=2000, rng=0)
    assert result.fun < 1e-9 and not result.success
    assert "log=True" in result.message and "at evaluation" in result.message


@everywhere
def test_a_plateau_in_the_upper_decades_is_no_success(solve):
    result = solve(decay_misfit, [(0, 1e10)] * 3)
    assert result.fun > 4 and not result.success
    assert "different x[1]," in result.message and "log=True" in result.message


def test_a_variable_without_effect_is_no_obstacle():
    assert minimize(lambda x: s(x[0]), [(0, 100)] * 2, rng=0).success


def test_the_last_gain_counts_points_that_were_told():
    with Optimizer([(-1, 1)], max_evals=150, expensive=False, rng=0) as opt:
        opt.tell(np.linspace(-1, 1, 150)[:, None], np.abs(np.arange(150) - 41))
        assert "last gain came at evaluation 42," in opt.result.message


@everywhere
def test_rounding_error_is_called_flat(solve):
    result = solve(lambda x: np.sum((np.exp(np.log(2 + x)) - 2 - x) ** 2), SQUARE)
    assert not result.success and "flat" in result.message and "Stopped by itself" in result.message


def test_a_tiny_function_is_not():
    result = minimize(lambda x: 1e-30 * s(x), SQUARE, rng=0)
    assert result.success and np.allclose(result.x, 0.3)


def test_the_command_line_gives_the_same_verdict(tmp_path, monkeypatch, capfd):
    (tmp_path / "wells.py").write_text("def f(x): return (x[0] ** 2 - 1) ** 2 + x[1]")
    monkeypatch.chdir(tmp_path)
    monkeypatch.syspath_prepend(tmp_path)
    assert main(["solve", "wells.py:f", "--bounds", "-2:2", "0:1", "--seed", "0", "--json"]) == 0
    result = json.loads(capfd.readouterr().out)
    assert result["success"] and result["on_bounds"] == [1] and "none found better" in result["message"]
    assert sorted(round(minimum["x"][0]) for minimum in result["minima"]) == [-1, 1]


def test_the_benchmark_judges_a_run_against_the_true_minimum():
    from dsz_lit.bench.verdict import BOWL, outcomes, run_default

    run = run_default((BOWL, 2, 0))
    assert outcomes([run, run._replace(error=0.1), *[run._replace(success=False)] * 2]) == [1, 1, 2]


def test_a_space_whose_best_point_was_told_two_values_is_not_exhausted_successfully():
    with Optimizer({"solvent": Choice(["water", "oil"])}, maximize=True) as opt:
        opt.tell([{"solvent": "water"}, {"solvent": "oil"}, {"solvent": "water"}], [62, 40, 12])
    assert not opt.result.success and "noisy=True" in opt.result.message
