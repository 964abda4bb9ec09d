"""The costly suites treat every solver alike, and their records are what the code produces."""

from dataclasses import replace
from functools import partial

import numpy as np
import pytest

from dsz_lit.bench import costly, suites, tuning_and_laboratory
from dsz_lit.bench.costly_trials import (
    BOBYQA,
    COBYQA,
    GP,
    IN_OPTUNA,
    ORDINARY,
    RANDOM,
    TPE,
    RandomSearch,
    RoughTrial,
    on_workers,
    run_costly,
)
from dsz_lit.bench.peers import OURS
from dsz_lit.bench.suites import Suite, compare, pack, unpack
from dsz_lit.bench.summary import SUITES
from dsz_lit.bench.trials import TrialOver, TrialResult
from dsz_lit.cli.bench import chosen
from dsz_lit.harness.experiments import load_record, stored

for package in ("cocoex", "optuna", "nlopt", "sklearn"):
    pytest.importorskip(package)

COSTLY = [name for name in SUITES if name.startswith("costly-")]


def test_costly_names_its_five_suites_and_bbob_only_itself():
    assert [suite.name for suite in chosen(["costly", "bbob", "costly-time"])] == [*COSTLY, "bbob"]
    assert len(COSTLY) == 5


def test_the_score_is_kept_on_the_true_outputs():
    case = replace(costly.design_case("truss", "exact", "batch 1", 0), roughness=0.5)
    trial, x = RoughTrial(case), np.array([0.8, 0.41])
    (cost, g), (rough_cost, rough_g) = case.fun(x), trial(x)
    assert trial.error == cost - case.f_opt
    assert 0 < abs(rough_cost / cost - 1) <= 0.5 and np.all((g != rough_g) & (abs(rough_g - g) <= 0.5))


@pytest.mark.parametrize(
    ("schedule", "pending", "at_once"), [("batch 1", 1, 1), ("batch 8", 8, 8), ("asynchronous", 8, 1)]
)
def test_every_worker_is_kept_busy(schedule, pending, at_once):
    asks, out = [], [0]

    class Watched(RandomSearch):
        def ask(self, count):
            asks.append(count)
            out.append(out[-1] + count)
            return super().ask(count)

        def tell(self, points, outputs):
            out[-1] -= len(points)

    case = replace(costly.design_case("spring", "exact", schedule, 0), targets=(-np.inf,))
    with pytest.raises(TrialOver):
        on_workers(Watched, RoughTrial(case), np.random.default_rng(0))
    assert sum(asks) == 120 and asks[0] == pending and set(asks[1:]) - {0} == {at_once}
    assert max(out) <= pending


def test_a_batch_of_eight_is_one_round():
    run = TrialResult("spring, exact, batch 8", 3, 0, 120, 120, 0.0, 0.0, [17])
    assert costly.rounds(run) == 3 and costly.rounds(run._replace(name="spring, exact, batch 1")) == 17
    assert costly.rounds(run._replace(hits=[])) == np.inf


@pytest.mark.parametrize("solver", [OURS, ORDINARY, RANDOM, TPE, COBYQA, BOBYQA, IN_OPTUNA])
def test_the_error_halfway_is_that_of_a_run_with_half_the_budget(solver):
    (case,) = costly.bbob_cases([2], [11], [8])
    whole, half = (run_costly(solver, replace(case, budget=budget)) for budget in (28, 14))
    assert whole.halfway == half.error and unpack({solver: [pack(whole)]})[solver][0].halfway > 0


def test_a_mean_rank_takes_only_the_runs_that_all_made():
    def runs(*errors):
        return [TrialResult("f1", 2, seed, 40, 40, 0.0, e, [], e) for seed, e in enumerate(errors)]

    part = costly.shared({OURS: runs(1, 1e-9, 9), TPE: runs(2, 1e-12), GP: []})
    assert costly.mean_ranks(part, 20) == {OURS: 1.25, TPE: 1.75}


def test_a_goal_gets_no_verdict_until_its_designs_have_run():
    rows = [[f"{name}, exact, batch 1", 4, 0, 120, 120, 0.0, 0.0, [9, 0]] for name in costly.NAMED]
    assert costly.design_claims({OURS: rows[:3]}) == []
    assert [claim[1:] for claim in costly.design_claims({OURS: rows})] == [("4 of 4", True)]


def test_the_ranges_of_a_model_move_with_the_seed():
    first, second = (tuning_and_laboratory.tuning_case("kernel ridge", s).bounds for s in (0, 1))
    assert np.all(first[:2] != second[:2]) and np.allclose(np.diff(first), np.diff(second))


def test_missing_runs_are_added_and_saved_cell_by_cell(monkeypatch, tmp_path):
    cases = [costly.design_case(name, "exact", "batch 1", seed) for name in costly.NAMED for seed in (0, 1)]
    old = [[*case.key, 120, 120, 0.0, 7.0, []] for case in cases[:2]]
    monkeypatch.setattr(suites, "stored", lambda package, name: {"data": {OURS: old, TPE: old}})
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")

    def run(solver, case):
        if case is cases[5]:
            raise KeyboardInterrupt
        return TrialResult(*case.key, 120, 120, 0.0, 1.0, [])

    measure = partial(compare, "any", lambda: cases, lambda own: {OURS: own, TPE: own}, run)
    suite = Suite(name="any", subject="", measure=measure, report=list, sample={})
    with pytest.raises(KeyboardInterrupt):
        suite.run(save=tmp_path, missing=True)
    data = load_record(tmp_path / "any.json")["data"]
    assert [row[6] for row in data[OURS]] == [7, 7, 1, 1] and data[TPE] == old

    data = measure(solvers=[TPE], matching=["welded*"])
    assert data[OURS] == old and [row[6] for row in data[TPE]] == [1, 1]
    with pytest.raises(ValueError, match="choose from minimize, TPE"):
        measure(solvers=["tpe"])
    with pytest.raises(ValueError, match="one is called 'welded beam"):
        measure(matching=["beam"])


@pytest.mark.parametrize("name", COSTLY)
def test_a_seed_is_stored_for_all_the_problems_of_a_group(name):
    keys = [case.key for case in SUITES[name].cases()]
    for solver, rows in stored("bench", name)["data"].items():
        seeds = costly.seeds_by_group(rows)
        whole = [key for key in keys if key[2] in seeds.get(costly.group_of(*key[:2]), [])]
        assert sorted(tuple(row[:3]) for row in rows) == sorted(whole), solver


def test_a_slow_peer_with_few_runs_does_not_thin_the_comparison_of_the_others():
    rows = [["f1", 2, seed, 40, 40, 0.0, 1.0, [], 1.0] for seed in range(3)]
    data = {OURS: rows, GP: rows[:1], TPE: rows}
    ranks, _ = costly.bbob_report(data)
    assert [(row[3], row[5] is None) for row in ranks.rows] == [(1, False), (3, True)] * 2
    assert sum(f"without {GP}" in claim.goal for claim in costly.bbob_claims(data)) == 2
    assert len(costly.bbob_report(data | {GP: rows})[0].rows) == 2
