"""A sample of our own stored runs comes out again, for every suite that counts evaluations.

On one processor a run repeats exactly. Another rounds differently, which sends a random search elsewhere, so
the samples are short or smooth runs, and each is judged by a mean. The suites that read the clock are left
out, and so are NIST's, whose data are not in the package; `fits-unseen` runs the same solvers.
"""

from dataclasses import replace
from importlib.util import find_spec

import numpy as np
import pytest
from joblib import parallel_config

from dsz_lit.bench import discrete, everyday, large, verdict
from dsz_lit.bench.peers import OURS, ours
from dsz_lit.bench.scores import paired, speed_up
from dsz_lit.bench.suites import unpack
from dsz_lit.bench.summary import SUITES
from dsz_lit.bench.trials import run_trial
from dsz_lit.harness.experiments import stored

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("cocoex", "optiprofiler", "pymoo", "sklearn", "minionpy"))),
    reason="needs the bench extra",
)
SMOOTH, RUGGED = 1.25, 2  # The factor by which the mean evaluations to a target may drift
BY_TARGETS = [
    ("bbob", SMOOTH, {"dimensions": [5], "instances": [11], "functions": [1, 2, 3, 5, 9, 10, 14]}),
    ("bbob", RUGGED, {"dimensions": [2], "functions": [7, 17, 21]}),
    ("ablation", SMOOTH, {"dimensions": [2], "instances": [1], "functions": [2, 9], "seeds": []}),
    ("ablation-costly", RUGGED, {"dimensions": [2], "functions": [1], "seeds": []}),
    ("classic", SMOOTH, {"seeds": range(5), "names": ["branin", "zakharov-5"], "whole": 0}),
    ("fits-unseen", RUGGED, {"seeds": [0], "names": ["ringing", "three lifetimes", "stretched decay"]}),
    ("unbounded", SMOOTH, SUITES["unbounded"].sample),
    ("costly-designs", RUGGED, {"seeds": [0, 1], "matching": ["truss, rough 1e-4, *"]}),
    ("costly-bbob", RUGGED, {"dimensions": [2], "instances": [11], "functions": [1, 8, 14]}),
    ("g", SMOOTH, {"seeds": [0], "names": ["g4", "g5", "g7", "g9"]}),
    ("cec2006", SMOOTH, {"seeds": [0], "names": ["g6", "g14", "g15"]}),
    ("bbob-constrained", SMOOTH, {"dimensions": [2], "instances": [11], "functions": [1, 3, 8, 14]}),
    ("mixint", RUGGED, {"dimensions": [5], "functions": [1, 2, 5]}),
    ("rough", SMOOTH, {"instances": [11], "matching": ["BBOB, f9, *", "designs, truss, *"]}),
]
BY_ERROR = [  # With the factor by which the mean error may drift
    ("noise", 5, {"dimensions": [2], "seeds": range(5), "matching": ["sphere, additive"]}),
    ("ablation-noise", 5, {"dimensions": [2], "seeds": [0]}),
    ("costly-tuning", 1.05, {"seeds": [0, 1], "matching": ["regression tree"]}),
    ("rugged", 1.01, {"seeds": [100, 101], "matching": ["*15 units"]}),
    ("fronts", 2, {"seeds": [100], "matching": ["kursawe, 100", "zdt3, 100", "tnk, 2000"]}),
    ("costly-laboratory", 3, {"seeds": [15, 16]}),
]


def fresh_and_kept(name, selection):
    with parallel_config("sequential"):
        fresh = unpack(SUITES[name].measure(**selection))
    solver = OURS if OURS in fresh else "to success"
    pairs = paired(fresh[solver], unpack(stored("bench", name)["data"])[solver])
    assert len(pairs[0]) == len(fresh[solver]) > 1
    return pairs


def test_no_suite_is_forgotten():
    sampled = {name for name, *_ in BY_TARGETS + BY_ERROR}
    sampled |= {"large", "tours", "rounds", "verdict", "everyday"}
    rest = {name for name, suite in SUITES.items() if name not in sampled and not suite.timed}
    assert rest == {"nist", "fits-nist", "fits-errors", "fits-coverage", "fits-default", "ablation-fits"}


@pytest.mark.parametrize(("name", "drift", "selection"), BY_TARGETS)
def test_the_targets_take_as_many_evaluations(name, drift, selection):
    assert 1 / drift < speed_up(*fresh_and_kept(name, selection)) < drift


@pytest.mark.parametrize(("name", "drift", "selection"), BY_ERROR)
def test_the_errors_are_as_small(name, drift, selection):
    fresh, kept = (np.mean([run.error for run in runs]) for runs in fresh_and_kept(name, selection))
    assert 1 / drift < fresh / kept < drift


def test_many_variables():
    fresh = [run_trial(ours, case) for case in large.large_cases([0], ["linear-1000", "rastrigin-200"])]
    assert 1 / SMOOTH < speed_up(fresh, unpack(stored("bench", "large")["data"]["runs"])[OURS]) < SMOOTH


def test_a_schedule():
    fresh = [run_trial(discrete.ordering, replace(discrete.schedule(), seed=seed)) for seed in range(3)]
    assert 1 / RUGGED < speed_up(fresh, unpack(stored("bench", "tours")["data"])[OURS]) < RUGGED


def test_rounds():
    kept = {batch: counts[:3] for batch, *counts in stored("bench", "rounds")["data"]}
    with parallel_config("sequential"):
        for batch, *counts in SUITES["rounds"].measure(batches=[1, 16], seeds=range(3)):
            assert 1 / RUGGED < np.median(counts) / np.median(kept[batch]) < RUGGED


def test_verdicts():
    kept = verdict.verdicts(stored("bench", "verdict")["data"], verdict.BOWL, sizes=range(3))[:4]
    fresh = [verdict.run_default(run[:3]) for run in kept]
    assert verdict.outcomes(fresh) == verdict.outcomes(kept)
    assert 1 / RUGGED < verdict.cost(fresh) / verdict.cost(kept) < RUGGED


def test_the_default_calls_repeat():
    kept = everyday.runs_of(stored("bench", "everyday")["data"], OURS, ["staffing", "position"])
    fresh = [everyday.run_call((OURS, run.name, run.seed)) for run in kept]
    assert 1 / SMOOTH < everyday.typical(fresh) / everyday.typical(kept) < SMOOTH
