"""The benchmark of fronts scores every solver alike, and against a front that none of them made."""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest

from dsz_lit.bench import fronts
from dsz_lit.bench.front_problems import TRADE_OFFS, best_front, best_known, hypervolume
from dsz_lit.bench.peers import OURS
from dsz_lit.bench.trials import TrialResult
from dsz_lit.harness.experiments import stored

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("cocoex", "optuna", "pymoo"))), reason="needs the bench extra"
)


def test_hypervolume_by_hand():
    points = np.array([[10, 300], [20, 100], [20, 300], [11, 900]])  # The last two add nothing
    assert hypervolume(points, [10, 100], [20, 300]) == pytest.approx(2 * 0.11 - 0.01)
    assert hypervolume(np.array([]), [10, 100], [20, 300]) == 0


def test_only_feasible_points_count():
    trial = fronts.FrontTrial(fronts.front_case("tnk", 100, 0))
    trial(np.array([0.1, 0.1]))  # It would dominate the whole front
    assert trial.result().error == 1
    trial(np.array([0.8, 0.8]))
    assert 0 < trial.result().error < 1


@pytest.mark.parametrize("solver", fronts.FRONT_SOLVERS)
def test_a_solver_spends_its_budget_on_allowed_points(solver):
    case, seen = fronts.front_case("mast", 100, 0), []
    watched = replace(case, budget=17, fun=lambda x: seen.append(x) or case.fun(x))
    assert fronts.run_front(solver, watched).evals == len(seen) == 17
    assert np.all((case.bounds[:, 0] <= seen) & (seen <= case.bounds[:, 1]))
    assert {x[3] for x in seen} <= {0, 1, 2, 3}


@pytest.mark.parametrize("peer", [fronts.NSGA2, fronts.SMS_EMOA])
def test_a_peer_repeats_its_stored_runs(peer):
    cases = [fronts.front_case(name, 100, seed) for name in ("zdt3", "vessel") for seed in (100, 101)]
    kept = {tuple(row[:3]): row[6] for row in stored("bench", "fronts")["data"][peer]}
    fresh = np.mean([fronts.run_front(peer, case).error for case in cases])
    assert fresh == pytest.approx(np.mean([kept[case.key] for case in cases]), rel=0.25)


def test_every_solver_has_all_its_runs():
    data = stored("bench", "fronts")["data"]
    for solver, cases in fronts.entries(fronts.front_cases()).items():
        assert sorted(row[:5] for row in data[solver]) == sorted([*c.key, c.budget, c.budget] for c in cases)


@pytest.mark.parametrize("name", TRADE_OFFS)
def test_a_short_search_stays_within_the_stored_best_front(name):
    ideal, nadir, volume = best_known(name)
    assert 0 < hypervolume(best_front(TRADE_OFFS[name](), rounds=20, count=40), ideal, nadir) <= volume


def test_a_run_that_beats_the_best_front_takes_its_place():
    def runs(error):
        return [TrialResult("tnk, 100", 2, 0, 100, 100, 0.0, error, [])]

    scores = fronts.missing_volumes({OURS: runs(0.0), "lucky": runs(-0.25), "poor": runs(0.5)}, 100)
    assert scores["tnk"] == pytest.approx({OURS: 0.2, "lucky": 1e-4, "poor": 0.6, fronts.BEST_PEER: 1e-4})
    assert fronts.behind(scores) == ["tnk"]
