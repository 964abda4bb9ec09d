"""The benchmark of rugged problems ranks fairly, and holds every solver to the same budget."""

from dataclasses import replace

import pytest

from dsz_lit.bench import rugged
from dsz_lit.bench.peers import OURS
from dsz_lit.bench.suites import pack
from dsz_lit.bench.trials import TrialResult
from dsz_lit.harness.experiments import stored

pytest.importorskip("minionpy")
pytest.importorskip("cma")


@pytest.mark.parametrize("solver", rugged.ENTRANTS)
def test_a_solver_spends_its_budget_and_repeats_itself(solver):
    case = replace(rugged.blended(5, 10, 2000, seed=0), budget=333)
    first, again = (rugged.run_rugged(solver, case) for _ in range(2))
    assert first.evals == 333 and 0 < first.error == again.error


def test_a_fault_in_the_function_does_not_pass_for_the_end_of_a_run():
    case = replace(rugged.application(15, seed=0), fun=lambda x: 1 / 0)
    with pytest.raises(RuntimeError, match="ZeroDivisionError"):
        rugged.run_rugged("ARRDE", case)


def test_solved_runs_tie_and_a_peer_that_lacks_a_run_is_left_out():
    def rows(**errors):
        return [
            pack(TrialResult(f"part: {name}", 2, 0, 9, 9, 0.0, error, [9] * (error < rugged.SOLVED)))
            for name, error in errors.items()
        ]

    data = {OURS: rows(a=1e-9, b=5.0), "peer": rows(a=1e-12, b=4.0, c=0.0), "late": rows(a=0.0)}
    runs = rugged.parts(data)["part"]
    assert rugged.mean_ranks(runs) == {OURS: 1.75, "peer": 1.25} and rugged.times_last(runs) == 1


def test_every_solver_ran_every_application():
    keys = {case.key for case in rugged.rugged_cases(dimensions=[])}
    data = stored("bench", "rugged")["data"]
    assert all(keys <= {tuple(row[:3]) for row in data[solver]} for solver in rugged.ENTRANTS)


def test_another_dimension_is_refused():
    with pytest.raises(ValueError, match="choose from 10, 30"):
        rugged.rugged_cases(dimensions=[20])
