"""Starting from what is known: told points, guesses, an earlier checkpoint, a copy."""

import copy
import pickle
import warnings
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import NonlinearConstraint
from scipy.spatial.distance import pdist

from dsz_lit import Choice, Integer, Optimizer, Real, Simplex, load, minimize
from dsz_lit.core.convergence import best_so_far
from dsz_lit.core.result import Status

both_plans = pytest.mark.parametrize("expensive", [False, True])
LAB = {"heat": Real(20, 90, step=0.5), "runs": Integer(1, 5), "solvent": Choice(["water", "ethanol"])}


def run(opt, fun, count, batch=1):
    for _ in range(count):
        points = opt.ask(batch)
        opt.tell(points, [*map(fun, points)])
    return opt.result


@both_plans
@pytest.mark.parametrize("noisy", [False, True])
def test_a_told_point_off_a_step_or_outside_is_named_kept_and_never_recommended(expensive, noisy, tmp_path):
    table = pd.DataFrame({"heat": [95, 40.3, 30, 50], "runs": [1, 2, 2.5, 3], "solvent": ["water"] * 4})
    options = {"expensive": expensive, "noisy": noisy, "checkpoint": tmp_path / "lab", "rng": 0}
    with Optimizer(LAB, **options) as opt:
        with pytest.warns(
            UserWarning, match=r"\[0\]\['heat'\] is 95.*outside.*40.3, between steps.*2.5"
        ) as caught:
            opt.tell(table[:3], [-9, -8, -7])
        assert caught[0].filename == __file__ and opt.result.x is None
        assert "none to recommend" in opt.result.message
        opt.tell(table[3:], [5])
        result = run(opt, lambda v: v["heat"] / 10, 10)
    assert result.history.points[:4] == table.to_dict("records")
    assert result.history.to_frame().runs[2] == 2.5 and best_so_far(result)[1].min() >= 2
    with Optimizer(LAB, **options) as opt:
        for again in (result, opt.result, load(tmp_path / "lab")):
            assert again.history == result.history and again.fun > 0
            assert again.x in result.history.points[3:] or noisy


@both_plans
@pytest.mark.filterwarnings("ignore:points")
def test_points_off_the_steps_steer_the_search(expensive):
    def bowl(v):
        return sum((x - 83) ** 2 for x in v.values())

    space = {name: Integer(0, 100) for name in "abc"}
    rows = np.vstack([np.random.default_rng(0).integers(-10, 110, (20, 3)), [80, 85, 81]]) + 0.25
    earlier = [dict(zip(space, row, strict=True)) for row in rows]
    with (
        Optimizer(space, expensive=expensive, rng=0) as told,
        Optimizer(space, expensive=expensive, rng=0) as cold,
    ):
        told.tell(earlier, [*map(bowl, earlier)])
        assert run(told, bowl, 4).fun <= 17 < 300 < run(cold, bowl, 4).fun


@pytest.mark.filterwarnings("ignore:points")
def test_points_outside_do_not_exhaust_a_space_or_reach_a_constraint():
    def limit(v):
        assert v["n"] in (1, 2, 3)
        return v["n"]

    with Optimizer({"n": Integer(1, 3)}, constraints=NonlinearConstraint(limit, 0, 9), target=-1) as opt:
        opt.tell([{"n": 0}, {"n": 7}, {"n": 1.5}], [-5, -5, -5])
        assert not opt.done
        assert run(opt, limit, 3).x == {"n": 1} and opt.done


def test_what_no_row_can_hold_is_still_an_error_and_a_warning_can_be_made_one():
    with Optimizer(LAB | {"mix": Simplex(2)}) as opt:
        good = {"heat": 20, "runs": 1, "solvent": "water", "mix": [0.5, 0.5]}
        for slip in ({"heat": np.nan}, {"heat": np.inf}, {"runs": 10**400}, {"solvent": "oil"}, {"mix": [1]}):
            with pytest.raises(ValueError, match=next(iter(slip))):
                opt.tell(good | slip, 1)
        with warnings.catch_warnings(action="error"), pytest.raises(UserWarning, match=r"sum 0\.9"):
            opt.tell(good | {"mix": [0.5, 0.4]}, 1)
        assert opt.result.nfev == 0


def two_wells(x):
    """A broad well around 0, and a deeper one, too narrow to find by chance, around 0.8."""
    return min(np.sum(x**2), 1e4 * np.sum((x - 0.8) ** 2) - 1)


@both_plans
@pytest.mark.parametrize("batch", [1, 2, 5])
def test_several_guesses_are_evaluated_first_exactly_and_once(expensive, batch, tmp_path):
    x0 = [[0.7, -0.3, 0.1], [0.1, 0.1, 0.3], [0.7, -0.3, 0.1], [-0.9, 0.2, 0.6]]
    options = {"x0": x0, "batch": batch, "expensive": expensive, "checkpoint": tmp_path / "run", "rng": 0}
    for budget in (2, 12):
        rows = minimize(two_wells, [(-1.3, 1)] * 3, max_evals=budget, **options).history.rows
    assert rows[:3].tolist() == [x0[0], x0[1], x0[3]] and pdist(rows).min() > 1e-14


def test_a_guess_that_is_not_the_best_gets_its_descent_too():
    call = {"fun": two_wells, "bounds": [(-1, 1)] * 3, "max_evals": 400, "rng": 0}
    assert minimize(**call, x0=np.array([[0.1] * 3, [0.809] * 3])).fun < -0.99
    assert minimize(**call, x0=[0.1] * 3).fun > -1e-9


def test_guesses_may_be_dicts_or_a_table_and_a_bad_one_is_named():
    guesses = [{"heat": 30, "runs": 1, "solvent": "water"}, {"heat": 80, "runs": 2, "solvent": "ethanol"}]
    for x0 in (guesses, pd.DataFrame(guesses)):
        with Optimizer(LAB, x0=x0) as opt:
            assert opt.ask(3)[:2] == guesses
    with pytest.raises(ValueError, match=r"x0\[1\]\['heat'\] is 99"):
        Optimizer(LAB, x0=[guesses[0], guesses[1] | {"heat": 99}])


def lab(heat=(20, 60), solvents=("water", "oil"), stirred=("oil",), runs=3):
    return {
        "heat": Real(*heat, step=10),
        "solvent": Choice(solvents),
        "runs": Integer(1, runs, when={"solvent": stirred}),
    }


def waste(v):
    return (
        abs(v["heat"] - 80) + {"water": 9, "oil": 6, "acetone": 3}[v["solvent"]] + abs(v.get("runs", 0) - 4)
    )


@both_plans
def test_a_finished_checkpoint_resumes_with_wider_bounds_and_more_options(expensive, tmp_path, capsys):
    options = {"checkpoint": (path := tmp_path / "run"), "expensive": expensive, "rng": 0}
    first = minimize(waste, lab(), **options)
    assert first.status == Status.EXHAUSTED and first.nfev == 20
    wider = lab((10, 90), ["acetone", "oil", "water"], ["oil", "acetone"], runs=5)
    minimize(waste, wider, max_evals=23, **options)
    assert "wider" in capsys.readouterr().err and not load(path).success
    result = minimize(waste, wider, target=3, **options)
    assert result.x == load(path).x == {"heat": 80, "solvent": "acetone", "runs": 4}
    assert result.history.points[:20] == first.history.points and "differ" not in capsys.readouterr().err
    assert len({tuple(point.items()) for point in result.history.points}) == result.nfev
    with pytest.raises(ValueError, match="another problem"):
        minimize(waste, lab(), **options)


@pytest.mark.parametrize(
    "other",
    [lab((30, 90)), lab((15, 60)), lab(solvents=["oil", "acetone", "milk"]), lab(stirred=["oil", "water"])],
)
def test_a_space_that_loses_or_changes_a_point_is_refused(other, tmp_path):
    minimize(waste, lab(), max_evals=2, checkpoint=tmp_path / "run")
    before = (tmp_path / "run").read_bytes()
    with pytest.raises(ValueError, match="another problem: bounds"):
        minimize(waste, other, checkpoint=tmp_path / "run")
    assert (tmp_path / "run").read_bytes() == before


def test_a_bound_may_be_lifted_and_pending_points_stay(tmp_path):
    with Optimizer([(0, 1)], checkpoint=tmp_path / "run", expensive=False, rng=0) as opt:
        run(opt, lambda x: (x[0] - 50) ** 2, 9)
        pending = opt.ask(2)
    with Optimizer([(0, None)], x0=[1], checkpoint=tmp_path / "run") as opt:
        assert np.array_equal(opt.pending, pending)
        assert run(opt, lambda x: (x[0] - 50) ** 2, 40).x == pytest.approx([50]) == load(tmp_path / "run").x


@pytest.mark.filterwarnings("ignore:points")
def test_a_point_told_from_outside_can_be_the_best_of_a_wider_space_unless_its_constraints_are_unknown(
    tmp_path,
):
    for constraints, best in (((), 7), (NonlinearConstraint(lambda x: x[0], 0, 5), 1)):
        options = {"constraints": constraints, "checkpoint": tmp_path / str(best)}
        with Optimizer([(0, 1)], **options) as opt:
            opt.tell([[1], [7]], [-1, -7])
        with Optimizer([(0, 9)], **options) as opt:
            assert opt.result.x == [best]


@both_plans
@pytest.mark.filterwarnings("ignore:points")
@pytest.mark.parametrize("duplicate", [copy.copy, copy.deepcopy, lambda opt: pickle.loads(pickle.dumps(opt))])
def test_a_copy_goes_on_as_the_original_would_and_leaves_its_file_alone(duplicate, expensive, tmp_path):
    def cost(v):
        return (v["a"] - 300) ** 2 + v["b"]

    options = {
        "x0": {"a": 1, "b": 1},
        "checkpoint": (path := tmp_path / "run"),
        "expensive": expensive,
        "rng": 0,
    }
    with Optimizer({"a": (0, None), "b": (0, 1)}, **options) as opt:
        run(opt, cost, 3)
    with Optimizer({"a": (0, None), "b": (0, 2)}, **options) as opt:  # So its searches have restarted
        opt.tell({"a": 8, "b": -1}, 0)
        asked = opt.ask(3)
        opt.tell(asked[::-2], [np.nan, cost(asked[0])])
        before = path.read_bytes()
        with duplicate(duplicate(opt)) as twin:
            assert twin.pending == opt.pending == [asked[1]] and twin.result.history == opt.result.history
            theirs = run(twin, cost, 5, batch=2)
        assert path.read_bytes() == before and opt.result.nfev == 6
        own = run(opt, cost, 5, batch=2)
    assert own.history == theirs.history and (own.x, own.nit, own.message) == (
        theirs.x,
        theirs.nit,
        theirs.message,
    )


def test_the_stored_sample_of_a_widened_checkpoint_stays_readable():
    result = load(Path(__file__).parents[1] / "data" / "checkpoint_v2_widened.jsonl")
    flat, deep, _, outside, _ = result.history.points
    assert (flat["kind"], deep["kind"], deep["depth"], outside["rate"]) == ("flat", "deep", 4, -1)
    assert "depth" not in flat and flat["mix"].tolist() == [0.5, 0.25, 0.25]
    assert result.history.values[3] == 0.5 < result.fun
