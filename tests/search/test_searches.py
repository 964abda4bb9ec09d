"""Each kind of function is solved at about the cost that its search promises.

A budget is asked of the median of nine runs. Even if one run in five were over budget, that median would be
over it for only 2% of sets of seeds.
"""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from hypothesis.extra.numpy import arrays
from ordinary import Optimizer, minimize
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Permutation, Real, problems
from dsz_lit.search.local.quasi_newton import InverseHessian
from dsz_lit.search.population.learned_box import LearnedBox, fold, unfold
from dsz_lit.search.population.surrogate import Surrogate
from dsz_lit.search.protocol import Task
from dsz_lit.search.strategies import CANDIDATES, LEAST_HOP, PLAIN, Boxes, Descents, Hops, Opening
from dsz_lit.solver.alone import run_plan

SEEDS = range(9)
quick = settings(max_examples=50, derandomize=True, deadline=None, database=None)


def sphere(x):
    return ((x - 0.3) ** 2).sum(axis=0)


def solved(fun, bounds, target, budget, seed, **options):
    return minimize(fun, bounds, target=target, max_evals=budget, rng=seed, **options).status == 1


@pytest.mark.parametrize(
    ("make", "budget"),
    [
        (lambda seed: problems.sphere(10, rng=seed), 60),
        (lambda seed: problems.ellipsoid(8, rotated=True, rng=seed), 1000),
        (lambda seed: problems.rosenbrock(5, rng=seed), 1500),
        (lambda seed: problems.rastrigin(10, rng=seed), 2500),
        (lambda seed: problems.rastrigin(2, rotated=True, rng=seed), 2500),
    ],
    ids=["sphere", "valley", "bent valley", "sum of dimples", "dimples"],
)
def test_the_cost_of_a_kind_of_function(make, budget):
    runs = [solved(p.fun, p.bounds, p.f_opt + 1e-6, budget, seed) for seed in SEEDS for p in [make(seed)]]
    assert np.median(runs)


@pytest.mark.parametrize("name", ["g3", "g5", "g7", "g10", "g11"])
def test_smooth_constraints_are_cheap(name):
    p = problems.get(name)
    target = p.f_opt + (-1e-4 if p.maximize else 1e-4)
    assert solved(p.fun, p.bounds, target, 5000, 0, constraints=p.constraints, maximize=p.maximize)


def test_a_thousand_variables_of_a_plane_take_one_slope():
    assert solved(np.sum, [(0, 1)] * 1000, 1e-6, 1100, 0)


def test_redundant_equalities_are_confirmed():
    twice = LinearConstraint([[1, 1, 0], [2, 2, 0]], [1, 2], [1, 2])
    result = minimize(sphere, [(-1, 1)] * 3, constraints=twice, rng=0)
    assert result.success and result.fun == pytest.approx(0.08, abs=1e-6)


def test_a_wide_tolerance_is_used_and_still_confirmed():
    circle = NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize(np.sum, [(-2, 2)] * 2, constraints=circle, constraint_tol=1e-3, rng=0)
    assert result.success and result.fun == pytest.approx(-np.sqrt(2 * 1.001), abs=2e-5)


def test_a_choice_that_pays_only_after_the_rest_has_moved():
    def loss(p):
        centre, floor = {"a": (-0.5, 0.1), "b": (0.6, 0), "c": (0, 0.2)}[p["kind"]]
        return 20 * (p["x"] - centre) ** 2 + (p["k"] - 7) ** 2 + floor

    space = {"kind": Choice(["a", "b", "c"]), "x": Real(-1, 1), "k": Integer(0, 30)}
    assert np.median([solved(loss, space, 1e-8, 1500, seed) for seed in SEEDS])


def test_the_error_of_a_noisy_value_is_what_it_says():
    def score(seed):
        rng = np.random.default_rng([1, seed])
        result = minimize(
            lambda x: sphere(x) + rng.normal(0, 0.1), [(-1, 1)] * 2, noisy=True, max_evals=600, rng=seed
        )
        return (result.fun - sphere(result.x)) / result.fun_stderr

    z = np.array([score(seed) for seed in range(30)])
    assert abs(z.mean()) < 4 / np.sqrt(30) and abs(z.std() - 1) < 4 / np.sqrt(2 * 30)


def test_a_noisy_run_meets_an_equality():
    rng, circle = np.random.default_rng(0), NonlinearConstraint(lambda x: x @ x, 1, 1)
    result = minimize(
        lambda x: x.sum() + rng.normal(0, 0.05),
        [(-2, 2)] * 2,
        constraints=circle,
        noisy=True,
        max_evals=2000,
        rng=0,
    )
    assert result.maxcv <= 1e-8 and result.x.sum() < -1.3


@pytest.mark.parametrize("name", [strategy.name for strategy in PLAIN])
def test_no_strategy_is_needed_for_a_bowl(name):
    plan = [strategy for strategy in PLAIN if strategy.name != name]
    task = run_plan(plan, sphere, [(-1, 1)] * 2, target=1e-8, max_evals=2000, rng=0).task
    assert task.best.f <= 1e-8 and name not in task.history.searches


def test_no_search_writes_into_the_task(monkeypatch):
    writers = set()

    def noted(task, name, value):
        if name in vars(task):
            writers.add(sys._getframe(1).f_globals["__name__"])
        vars(task)[name] = value

    monkeypatch.setattr(Task, "__setattr__", noted)
    for bounds in [(-1, 1)] * 2, Permutation(5):
        for options in {}, {"noisy": True}, {"constraints": NonlinearConstraint(lambda x: x[0], 0.5, 2)}:
            minimize(sphere, bounds, max_evals=600, rng=0, **options)
    minimize(lambda x: [x[0] * x[1], 1], [(0, 1)] * 2, residuals=True, max_evals=600, rng=0)
    assert writers == {
        f"dsz_lit.{m}" for m in ("solver.dispatcher", "search.portfolio", "search.confirmation")
    }


def test_lost_points_do_not_stop_the_searches():
    opt = Optimizer([(-1, 1)] * 3, rng=0)
    opt.ask(300)
    for _ in range(600):
        points = opt.ask(1)
        opt.tell(points, sphere(points.T))
    assert opt.result.fun < 1e-8


def test_rounded_settings_steer_the_searches():
    def last(seed):
        opt = Optimizer([(-1, 1)] * 4, rng=seed)
        for _ in range(400):
            points = opt.ask(1).round(2)
            opt.tell(points, sphere(points.T))
        return opt.result.fun

    assert np.median([last(seed) for seed in range(5)]) < 2e-3  # Random points would reach about 0.08


def test_a_large_box_is_not_caught_between_mirror_images():
    def generations(seed):
        rng = np.random.default_rng(seed)
        box, best = LearnedBox(np.full(4, 0.3), 0.25, m=60), np.full(4, 0.8)
        for generation in range(200):
            x = box.sample(rng) - best
            f = x.sum(axis=1) ** 2 + 300 * (np.diff(x) ** 2).sum(axis=1)
            if f.min() < 1e-4:
                return generation
            box.update(f.argsort())
        return 200

    assert np.median([generations(seed) for seed in SEEDS]) < 50


@quick
@given(arrays(float, (3, 2), elements=st.floats(-50, 50)))
def test_folding_lands_in_the_cube_and_can_be_undone(t):
    u = fold(t)
    assert u.min() >= 0 and u.max() <= 1
    assert np.allclose(fold(unfold(u)), u, atol=1e-12)


@quick
@given(st.integers(0, 1000), st.integers(1, 8))
def test_the_memory_agrees_with_its_newest_pair(seed, pairs):
    rng = np.random.default_rng(seed)
    A, memory = rng.normal(size=(8, 4)), InverseHessian(rng.uniform(0.5, 2, 4))
    for s in rng.normal(size=(pairs, 4)):
        memory.add(s, y := A.T @ A @ s)
    assert np.allclose(memory.step(y, np.ones(4, bool), reach=1), -s)


def test_a_sum_is_noticed_within_a_few_gradients():
    p = problems.rastrigin(10, rng=0)
    searches = minimize(p.fun, p.bounds, max_evals=200, rng=0).history.searches.tolist()
    assert searches.index("sweep") < 45 and searches[45:].count("sweep") > 120


def test_finding_that_variables_interact_costs_two_evaluations():
    p = problems.ellipsoid(10, rotated=True, rng=0)
    assert minimize(p.fun, p.bounds, max_evals=300, rng=0).history.searches.tolist().count("sweep") == 2


def test_a_steep_and_a_gentle_slope_reach_their_bounds_in_one_line_search():
    slopes = np.logspace(0, 3, 6)
    assert solved(lambda x: slopes @ x, [(0, 1)] * 6, 0, 6 + 8, 0)


def test_wide_basins_get_more_descents_than_dimples_do():
    def share(fun, bounds, seed):
        return np.mean(minimize(fun, bounds, max_evals=1200, rng=seed).history.searches == "descent")

    def wells(seed):
        centres, floors = np.random.default_rng(seed).random((40, 5)), np.linspace(0, 0.1, 40)
        return lambda x: (floors + ((x - centres) ** 2).sum(axis=1)).min()

    wide = [share(wells(seed), [(0, 1)] * 5, seed) for seed in SEEDS]
    dimples = [share(p.fun, p.bounds, s) for s in SEEDS for p in [problems.rastrigin(5, rotated=True, rng=s)]]
    assert np.median(wide) > 2 * np.median(dimples)


def test_a_hop_moves_a_few_variables_of_the_best_point_and_confirms_nothing():
    p = problems.rastrigin(10, rotated=True, rng=0)
    run = run_plan([Opening(), Hops(delay=100)], p.fun, p.bounds, max_evals=1500, rng=0)
    history = run.log.history
    first = history.searches.tolist().index("hop")
    steps = np.abs(history.rows[first : first + CANDIDATES] - history.rows[history.values[:first].argmin()])
    moved = steps[0] > 0

    assert 1 <= moved.sum() <= 5 and not steps[:, ~moved].any()
    assert (steps[:, moved] >= LEAST_HOP * np.ptp(p.bounds, axis=1)[moved]).all()
    assert run.portfolio.confirmation.searches == 1


def test_no_surrogate_is_fitted_once_the_value_is_confirmed(monkeypatch):
    stages, rank = [], Surrogate.rank

    def noted(self, points):
        stages.append(self.task.stage)
        return rank(self, points)

    monkeypatch.setattr(Surrogate, "rank", noted)
    run = run_plan([Descents(), Boxes()], sphere, [(-1, 1)] * 3, max_evals=2000, rng=0)

    assert run.task.stage.confirmed and "learned box" in run.log.history.searches[-500:]
    assert stages and not any(stage.confirmed for stage in stages)
