"""`OptunaSampler`, with the real Optuna."""

import math
import pickle
import subprocess
import sys
import threading

import numpy as np
import pytest

import dsz_lit

optuna = pytest.importorskip("optuna")
from optuna.testing import pytest_samplers  # noqa: E402
from optuna.trial import TrialState  # noqa: E402

optuna.logging.set_verbosity(optuna.logging.ERROR)


def new_study(seed=0, **options):
    return optuna.create_study(sampler=dsz_lit.OptunaSampler(seed), **options)


def optimised(objective, trials, **options):
    study = new_study(**options)
    study.optimize(objective, n_trials=trials, catch=ArithmeticError)
    return study


def bowl(trial):
    return (trial.suggest_float("x", -5, 5) - 1) ** 2 + (trial.suggest_float("y", -5, 5) + 2) ** 2


def distinct(study):
    return len({str(sorted(trial.params.items())) for trial in study.trials})


class TestOptunasOwnCases(
    pytest_samplers.BasicSamplerTestCase,
    pytest_samplers.RelativeSamplerTestCase,
    pytest_samplers.MultiObjectiveSamplerTestCase,
):
    """The checks that Optuna ships for the authors of samplers."""

    test_sample_relative_numerical = None  # Slow, and `test_sample_relative_mixed` covers the same

    @pytest.fixture
    def sampler(self):
        return lambda: dsz_lit.OptunaSampler(seed=0)


@pytest.mark.parametrize("direction, sign", [("minimize", 1), ("maximize", -1)])
def test_both_directions(direction, sign):
    assert abs(optimised(lambda trial: sign * bowl(trial), 20, direction=direction).best_value) < 1e-4


def test_every_kind_of_parameter():
    def objective(trial):
        return (
            (math.log10(trial.suggest_float("rate", 1e-8, 1, log=True)) + 6) ** 2
            + math.log(trial.suggest_int("width", 1, 10_000, log=True) / 8) ** 2
            + (trial.suggest_float("drop", 0.1, 0.9, step=0.1) - 0.3) ** 2 * 10
            + (trial.suggest_int("batch", 8, 128, step=8) / 32 - 3) ** 2
            + (trial.suggest_categorical("norm", ["batch", None, 2.5]) is not None)
            + trial.suggest_int("fixed", 0, 0)
        )

    best = optimised(objective, 60).best_params
    assert best.pop("norm") is None
    assert best == pytest.approx(dict(rate=1e-6, width=8, drop=0.3, batch=96, fixed=0), rel=0.2)
    assert type(best["batch"]) is type(best["width"]) is int


def test_nested_conditions_repeat_no_setting():
    def objective(trial):
        if trial.suggest_categorical("model", ["linear", "net"]) == "linear":
            return 0.5 + abs(trial.suggest_int("degree", 1, 4) - 2)
        layers = trial.suggest_int("layers", 1, 2)
        return sum(abs(trial.suggest_int(f"units{i}", 1, 4) - 3) for i in range(layers)) + 2 - layers

    study = optimised(objective, 24)
    assert distinct(study) == 4 + 4 + 4 * 4 and study.best_value == 0
    study.optimize(objective, n_trials=2)  # Nothing is left, and the study goes on
    assert all(trial.state == TrialState.COMPLETE for trial in study.trials)


def test_failed_trials_are_avoided():
    def objective(trial):
        if trial.suggest_float("x", -5, 5) < 0.5:
            raise OverflowError
        return bowl(trial) if trial.suggest_float("y", -5, 5) < 2 else math.nan

    study = optimised(objective, 35)
    failed = sum(trial.state == TrialState.FAIL for trial in study.trials)
    assert study.best_value < 0.01 and 0 < failed < 16  # Random points would fail 24 times


@pytest.mark.parametrize("pruner, sign", [
    (optuna.pruners.MedianPruner(n_startup_trials=2), -1), (optuna.pruners.HyperbandPruner(1, 9), 1),
])
def test_pruned_trials_inform_the_search(pruner, sign):
    def objective(trial):
        loss = bowl(trial)
        for step in range(1, 10):
            trial.report(sign * (loss + 90 / step - 10), step)
            if trial.should_prune():
                raise optuna.TrialPruned
        return sign * loss

    study = optimised(
        objective, 30, pruner=pruner, direction="minimize" if sign > 0 else "maximize", study_name="a"
    )
    assert abs(study.best_value) < 0.01 and any(trial.state == TrialState.PRUNED for trial in study.trials)


def test_enqueued_trials_run_first_and_are_learned_from():
    study = new_study()
    points = [dict(x=x, y=y) for x in (-4, 0, 4) for y in (-4, -1, 3)] + [dict(x=7.0, y=0)]
    for point in [*points, dict(x=3)]:
        study.enqueue_trial(point)
    with pytest.warns(UserWarning, match="out of range") as caught:
        study.optimize(bowl, n_trials=15)
    assert [trial.params for trial in study.trials[:10]] == points and study.trials[10].params["x"] == 3
    assert study.best_value < 0.01 and len(caught) == 1


def test_threads_get_different_points():
    together = threading.Barrier(4, timeout=60)

    def objective(trial):
        value = bowl(trial)
        together.wait()
        return value

    study = new_study()
    study.optimize(objective, n_trials=40, n_jobs=4)
    assert distinct(study) == 40 and study.best_value < 0.05


def test_a_study_resumes_from_sqlite(tmp_path):
    where = dict(storage=f"sqlite:///{tmp_path}/study.db", study_name="bowl", load_if_exists=True)
    for _ in range(4):
        study = optimised(bowl, 4, **where)
    assert distinct(study) == 16 and study.best_value < 0.01


def test_two_workers_with_one_seed_allow_for_each_others_trials():
    def objective(trial):
        return trial.suggest_int("a", 0, 3) + trial.suggest_int("b", 0, 3)

    where = dict(storage=optuna.storages.InMemoryStorage(), study_name="shared", load_if_exists=True)
    workers = [optimised(objective, 1, **where), new_study(**where), new_study(**where)]
    for _ in range(5):
        running = [(worker, trial := worker.ask(), objective(trial)) for worker in workers]
        for worker, trial, value in running:
            worker.tell(trial, value)
    assert distinct(workers[0]) == 16


def test_ranges_that_change():
    def narrower(trial):
        return bowl(trial) + (trial.suggest_float("z", 2, 3) - 2.2) ** 2

    study = optimised(lambda trial: bowl(trial) + trial.suggest_float("z", -5, 5) + 10, 6)
    study.optimize(narrower, n_trials=30)
    assert study.best_value < 0.1

    def dependent(trial):
        x = trial.suggest_float("x", 0, 1)
        return (x - 0.2) ** 2 + (trial.suggest_float("y", x, 1) - 0.7) ** 2

    assert optimised(dependent, 20).best_value < 1e-3


def test_constraints():
    def objective(trial):
        value = bowl(trial)
        trial.set_constraint("x", trial.params["x"])
        return value

    assert optimised(objective, 25).best_value == pytest.approx(1, abs=0.01)


def test_a_seed_repeats_a_study_and_a_sampler_can_be_pickled_and_reused():
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    first = optimised(bowl, 8)
    for sampler in (pickle.loads(pickle.dumps(first.sampler)), first.sampler):
        again = optuna.create_study(sampler=sampler)
        again.optimize(bowl, n_trials=8)
        assert [trial.params for trial in again.trials] == [trial.params for trial in first.trials]
    assert optimised(bowl, 8, seed=1).trials[-1].params != first.trials[-1].params
    assert (np.random.get_state()[1] == state).all()  # noqa: NPY002


def two_targets(trial):
    """The front is the line y = 0 from x = 0 to 2, in objectives of unlike size and direction."""
    x, y = trial.suggest_float("x", -5, 5), trial.suggest_float("y", -3, 5)
    return 1e6 * (x**2 + y**2), -1e-6 * ((x - 2) ** 2 + y**2)


def on_the_front(study):
    return sorted(t.params["x"] for t in study.best_trials if abs(t.params["y"]) < 0.2)


def test_a_front_with_a_constraint_failures_and_pruned_trials():
    def objective(trial):
        values, x = two_targets(trial), trial.params["x"]
        trial.set_constraint("limit", x - 1.5)
        if abs(x) > 3:
            raise optuna.TrialPruned if x > 0 else ArithmeticError
        return values

    found = on_the_front(optimised(objective, 30, directions=["minimize", "maximize"]))
    assert len(found) >= 10 and found[0] < 0.3 and 1.3 < found[-1] <= 1.5


def test_a_front_is_resumed_by_threads():
    where = {"storage": optuna.storages.InMemoryStorage(), "study_name": "a", "load_if_exists": True}
    optimised(two_targets, 10, directions=["minimize", "maximize"], **where)
    study = new_study(directions=["minimize", "maximize"], **where)
    study.optimize(two_targets, n_trials=14, n_jobs=3)
    assert distinct(study) == 24 and len(on_the_front(study)) >= 8


def test_five_objectives_are_the_most():
    def objective(trial):
        x = trial.suggest_float("fun0", -9, 30)
        return [(x - j) ** 2 for j in range(len(trial.study.directions))]

    assert len(optimised(objective, 14, directions=["minimize"] * 5).best_trials) >= 6
    with pytest.raises(ValueError, match="up to 5 objectives, and this study has 6"):
        optimised(objective, 1, directions=["minimize"] * 6)


def test_without_optuna_all_else_imports():
    script = (
        "import sys; sys.modules['optuna'] = None\nfrom dsz_lit import *\nfrom dsz_lit import OptunaSampler"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True, timeout=120)
    assert "line 3" in done.stderr and "OptunaSampler needs Optuna: pip install" in done.stderr
