"""The harness counts every solver alike, and the scores are the arithmetic that the pages describe."""

from functools import partial

import numpy as np
import pytest

from dsz_lit import minimize
from dsz_lit.bench import ablation, bbob, constraints, discrete, noise, parallel, suites
from dsz_lit.bench.peers import DE, LQ, OURS, SOBOL, separately
from dsz_lit.bench.scores import closest_peer, reached, share_claims, speed_up, speed_up_claims, successes
from dsz_lit.bench.suites import compare, pack, unpack
from dsz_lit.bench.trials import TARGETS, Case, Trial, TrialOver, TrialResult, run_trial

LINE = np.array([[0.0, 1.0]])


def run(hits, name="f1", n=2, seed=0, budget=100, error=0.0):
    return TrialResult(name, n, seed, budget, budget, 0.0, error, hits)


def visiting(*points):
    return lambda trial, rng: [trial(np.array([x])) for x in points]


def test_the_51_targets_are_evenly_spaced():
    assert np.allclose(np.log10(TARGETS), np.linspace(2, -8, 51))


def test_a_trial_ends_at_its_budget_even_if_the_solver_swallows_exceptions():
    def stubborn(trial, rng):
        for _ in range(100):
            try:
                trial(np.ones(1))
            except Exception:
                continue

    assert run_trial(stubborn, Case("line", np.sum, LINE, 7, 0.0)).evals == 7


def test_one_point_can_reach_several_targets_and_nan_reaches_none():
    case = Case("line", np.sum, LINE, 10, f_opt=-1.0, targets=(1.5, 1.2, 1.1, 0.5))
    done = run_trial(visiting(np.nan, 0.9, 0.15, 0.3, 0.0), case)
    assert (done.hits, done.error, done.evals) == ([3, 3, 5], 1.0, 5)


def test_only_feasible_points_count():
    limits = (np.array([0.5]), np.array([np.inf]))
    case = Case("line", lambda x: (x[0], x), LINE, 10, 0.5, targets=(1e-4,), limits=limits)
    assert run_trial(visiting(0.0, 0.5 - 1e-7, 0.9, 0.5), case).hits == [4]


def test_scipy_pays_once_for_the_objective_and_the_constraints_at_a_point():
    trial = Trial(Case("line", lambda x: (x[0], 2 * x), LINE, 10, -1e9, limits=(np.zeros(1), np.ones(1))))
    fun, (constraint,) = separately(trial)
    x = np.array([0.25])
    assert (fun(x), constraint.fun(x), trial.evals) == (0.25, [0.5], 1)


@pytest.mark.parametrize(
    ("ours", "theirs", "expected"),
    [
        ([10, 20], [40, 20], 2),  # A geometric mean
        ([1], [2], 1),  # Counts below n are n
        ([1], [8], 4),
        ([50], [], 4),  # A miss costs twice the budget
        ([], [50], 1 / 4),
    ],
)
def test_speed_up(ours, theirs, expected):
    assert speed_up([run(ours)], [run(theirs)]) == pytest.approx(expected)


def test_speed_up_weighs_targets_not_runs_and_ignores_unshared_cases():
    ours = [run([10]), run([10, 10, 10], "f2"), run([2], "f3"), run([], "f4")]
    theirs = [run([10, 10, 10], "f2"), run([90], "f3", seed=1), run([], "f4"), run([160])]
    assert speed_up(ours, theirs) == pytest.approx(16 ** (1 / 4))
    assert np.isnan(speed_up(ours, []))


def test_the_share_reached_is_cut_at_a_budget_for_each_variable():
    runs = [run([40, 41], n=2), run([41, 100, 101], n=5)]
    assert (reached(runs), reached(runs, 20)) == (5 / 102, 3 / 102)


def test_claims_use_the_closest_peer_on_its_own_cases():
    runs = {
        OURS: [run([4, 4]), run([4] * 20, seed=1)],
        "weak": [run([8]), run([8], seed=1)],
        "slow": [run([8, 8, 8])],
        "absent": [],
    }
    assert closest_peer(runs) == ("slow", 2 / 51, 3 / 51)
    assert [claim.met for claim in share_claims(runs, "suite")] == [False]
    assert [claim.met for claim in speed_up_claims(runs, "suite", "weak", {2: 2, 5: 2})] == [True]
    assert list(speed_up_claims(runs, "suite", "absent", {2: 2})) == []


def test_counting_successes():
    runs = [run([1000 * seed] if seed else [], seed=seed) for seed in range(10)]
    assert successes(runs) == "9/10 (5,000)"
    assert (constraints.reliable(runs), constraints.reliable(runs[:9])) == (1, 0)


def test_a_comparison_keeps_the_stored_runs_that_it_does_not_repeat(monkeypatch, capsys):
    old = {OURS: [pack(run([1], seed=5))], DE: [pack(run([9])), pack(run([9], seed=1))]}
    monkeypatch.setattr(suites, "stored", lambda package, name: {"data": old})
    measure = partial(
        compare, "any", lambda: [Case("f1", np.sum, np.ones((2, 2)), 100, 0.0)],
        lambda cases: dict.fromkeys((OURS, DE, LQ), cases), lambda solver, case: run([3]),
    )

    data = measure()
    assert data == {OURS: [pack(run([3]))], DE: old[DE], LQ: []}
    assert unpack(data)[DE] == [run([9])]
    assert capsys.readouterr().err.startswith(f"{LQ} has no stored runs")

    data = measure(peers=True)
    assert data[DE] == [pack(run([3])), old[DE][1]]


def test_slow_peers_take_the_first_instances_and_sobol_a_small_budget():
    cases = [Case("f", np.sum, np.ones((n, 2)), 2000 * n, 0.0, seed=i) for n in (10, 20) for i in range(3, 8)]
    entries = bbob.entries(cases)
    assert [(case.n, case.seed) for case in entries[LQ]] == [(10, 3), (10, 4), (10, 5)]
    assert {case.budget / case.n for case in entries[SOBOL]} == {20}


def test_the_ablation_names_a_search_whose_gain_may_be_luck():
    def rows(*hits):
        return [pack(run([hit])._replace(name="f1", seed=seed)) for seed, hit in enumerate(hits)]

    data = {OURS: rows(10, 10, 10, 10), "useful": rows(20, 15, 30, 12), "lucky": rows(9, 8, 90, 10)}
    (claim,) = ablation.claims(data)
    assert (claim.met, claim.measured) == (False, "all but lucky")


def test_without_targets_the_ablation_compares_errors():
    def rows(*errors):
        return [pack(run([], seed=seed, error=error)) for seed, error in enumerate(errors)]

    data = {OURS: rows(1, 2, 3), "useful": rows(4, 8, 12), "harmful": rows(0.5, 1, 1)}
    assert ablation.gains(unpack(data))["useful"].factor == pytest.approx(4)
    (claim,) = ablation.harmless({"all": ".*"}, data)
    assert (claim.met, claim.measured) == (False, "harmful")


def test_a_part_is_off_for_one_run_only():
    def searches(solver, case):
        return set(minimize(lambda x: x @ x, [(-1, 2)] * 2, max_evals=200, rng=0).history.searches)

    assert "sweep" not in ablation.without(ablation.SEARCHES["sweep"], searches, None)
    assert "sweep" in searches(OURS, None)
    for parts in ablation.SEARCHES, ablation.COSTLY_PARTS, ablation.NOISE_PARTS, ablation.FIT_PARTS:
        assert all(hasattr(part.owner, part.name) for part in parts.values())


def test_noise_has_the_stated_spread_and_a_hard_budget():
    case = noise.noise_cases([2], [0])[0]
    noisy, x = noise.NoisyFunction(case, np.random.default_rng(0)), np.zeros(2)
    errors = np.array([noisy(x) for _ in range(case.budget)]) - case.fun(x)
    assert abs(errors.mean()) < 4 / np.sqrt(case.budget) and abs(errors.std() - 1) < 3 / np.sqrt(case.budget)
    with pytest.raises(TrialOver):
        noisy(x)


def test_a_tour_is_closed_and_each_edge_is_rounded(tmp_path):
    cities = "\n".join(f"{i + 1} {1.4 * i} 0" for i in range(51))
    (tmp_path / "eil51.tsp").write_text(f"NAME : eil51\nNODE_COORD_SECTION\n{cities}\nEOF\n")
    assert discrete.read_tour(tmp_path, "eil51").fun(np.arange(51)) == (50 + 70) / 426

    (tmp_path / "eil51.tsp").write_text("<html>Not found</html>")
    with pytest.raises(ValueError, match="download it again"):
        discrete.read_tour(tmp_path, "eil51")


def test_the_busy_share_leaves_out_the_start_up_and_what_follows_the_last_start():
    early, late = [[1, 0, 11], [1, 12, 2], [1, 14, 50]], [[2, 10, 3]]
    assert parallel.busy_share(np.array(early + late), workers=2) == (1 + 2 + 3) / (2 * 4)


def test_the_goal_for_busy_workers_is_judged_by_the_worst_row():
    data = [["threads", 1, "tenfold", [0.4, 9], [0.99, 20]], ["dask", 1, "tenfold", [0.4, 9], [0.8, 18]]]
    (claim,) = parallel.asynchronous_claims(data)
    assert (claim.met, claim.measured) == (False, "lowest 80.0% (dask, 1 s, tenfold)")
