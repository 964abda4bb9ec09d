"""Rows of a table of candidates, and one value for a whole batch."""

import copy
import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from scipy.optimize import LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Optimizer, Permutation, Real, Simplex, load, minimize
from dsz_lit.core.result import Status


def stock(count=24, seed=0):
    rng = np.random.default_rng(seed)
    return pd.DataFrame({
        "name": [f"lot {i}" for i in range(count)],
        "kind": rng.choice(["clay", "chalk"], count),
        "grain": rng.random(count),
        "oven": rng.choice([160, 180, 200], count),
    })


def cost(v):
    return (v["grain"] - 0.4) ** 2 + (v["kind"] == "clay") + abs(v["oven"] - 180) / 50


def run(opt, fun, size, **options):
    batches = []
    while not opt.done:
        batches.append(points := opt.ask(size, **options))
        opt.tell(points, [fun(point) for point in points])
    return batches


@pytest.mark.parametrize(
    ("form", "same", "expensive"), [(None, None, True), ("records", "oven", True), ("list", None, False)]
)
def test_every_row_is_asked_once_and_then_the_run_ends(form, same, expensive):
    table = stock(14)
    with Optimizer(candidates=table.to_dict(form) if form else table, expensive=expensive, rng=0) as opt:
        points = [point for batch in run(opt, cost, 4, same=same) for point in batch]
        assert opt.ask(1) == [] and opt.result.status == Status.EXHAUSTED and opt.result.success
    assert sorted(pd.DataFrame(points).merge(table)["name"]) == sorted(table["name"])
    assert type(opt.result.x["oven"]) is int


@pytest.mark.parametrize("seed", range(4))
def test_thirty_trials_find_the_best_or_second_of_500_rows(seed):
    rng = np.random.default_rng(seed)
    table, centre = rng.random((500, 4)), rng.uniform(0.2, 0.8, 4)
    result = minimize(lambda x: np.sum((x - centre) ** 2), candidates=table, max_evals=30, rng=seed)
    assert result.fun <= np.sort(((table - centre) ** 2).sum(axis=1))[1]


@pytest.mark.parametrize("seed", range(2))
def test_skewed_columns_under_wide_bounds_are_searched_as_well(seed):
    logs = np.random.default_rng(seed).normal(0, 1.2, (3000, 4))
    result = minimize(
        lambda x: np.sum((np.log(x) + 0.5) ** 2),
        [(0, 1e4)] * 4,
        candidates=np.exp(logs),
        max_evals=30,
        rng=seed,
    )
    assert result.fun <= np.sort(((logs + 0.5) ** 2).sum(axis=1))[1] + 1e-12


def test_constraints_and_bounds_leave_rows_out():
    table = stock(40)
    bounds = {"grain": (0.2, 1), "oven": Integer(160, 200), "kind": Choice(["clay", "chalk"])}
    limits = [
        LinearConstraint([100, 1, 0], ub=250),
        NonlinearConstraint(lambda v: v["grain"] ** 2, 0, 0.64, keep_feasible=True),
    ]
    with pytest.warns(UserWarning, match=r"leaves out \d+ of the candidates: candidates\[\d+\]\['grain'\]"):
        result = minimize(cost, bounds, candidates=table, constraints=limits, rng=0)
    allowed = table.query("0.2 <= grain <= 0.8 and 100 * grain + oven <= 250")
    assert sorted(result.history.rows[:, 0]) == sorted(allowed["grain"]) and result.success


def test_told_points_teach_and_only_rows_are_recommended(tmp_path):
    table = stock(200)
    others = stock(30, seed=1).assign(grain=np.linspace(0.1, 0.9, 30))
    with Optimizer(candidates=table, checkpoint=tmp_path / "run", rng=0) as opt:
        opt.tell(others, [cost(v) - 1e-3 for v in others.to_dict("records")])
        assert opt.result.x is None and "row of candidates" in opt.result.message
        points = opt.ask(3)
        opt.tell(points, [cost(v) for v in points])
    assert opt.result.fun < 0.01 and opt.result.x in points and load(tmp_path / "run").x == opt.result.x


def test_names_and_notes_are_not_in_the_way():
    table = stock().assign(
        name=["twin", *stock()["name"][:-2], "twin"], note=["damp", *[None] * 23], empty=np.nan
    )
    assert [*Optimizer(candidates=table).ask()[0]] == ["kind", "grain", "oven"]
    numbers = table[["grain", "oven"]].to_numpy().tolist()
    assert Optimizer([(0, 1), (0, 200)], candidates=stock()).ask()[0].tolist() in numbers
    assert Optimizer(candidates=pd.DataFrame(numbers)).ask()[0].tolist() in numbers


def test_under_noise_a_row_may_come_again():
    rng = np.random.default_rng(0)
    result = minimize(
        lambda v: cost(v) + rng.normal(0, 0.1), candidates=stock(5), noisy=True, max_evals=14, rng=0
    )
    assert result.nfev == 14 and len(pd.DataFrame(result.history).merge(stock(5))) == 14


def test_a_checkpoint_knows_its_table(tmp_path, capsys):
    bounds = {"grain": (0, 1), "oven": (160, 200), "kind": Choice(["clay", "chalk"])}
    whole = minimize(cost, bounds, candidates=stock(), max_evals=12, rng=0)
    for table, budget in (stock(), 8), (stock()[::-1], 12):
        resumed = minimize(
            cost, bounds, candidates=table, max_evals=budget, checkpoint=tmp_path / "run", rng=0
        )
    assert resumed.history == whole.history and "differ" not in capsys.readouterr().err
    for other in stock()[1:], None:
        with pytest.raises(ValueError, match="candidates has other rows"):
            Optimizer(bounds, candidates=other, checkpoint=tmp_path / "run")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"candidates": []}, "candidates has 0 rows"),
        ({"candidates": "stock.csv"}, "read_csv"),
        ({"candidates": [{"a": 1.0}, {"a": np.nan}]}, r"candidates\[1\]\['a'\] is nan"),
        ({"candidates": [{"a": 1.0}, {"a": "n/a"}]}, r"candidates\[1\]\['a'\] is 'n/a'"),
        ({"candidates": stock(), "bounds": {"price": (0, 1)}}, r"candidates\[0\] lacks \['price'\]"),
        ({"candidates": stock(), "bounds": {"grain": (2, 3)}}, "allows no row"),
        ({"candidates": np.eye(3), "bounds": [(0, 1)] * 2}, r"candidates\[0\] must have shape \(2,\)"),
        ({"candidates": np.eye(3), "x0": [1, 1, 0]}, "no row of candidates"),
        ({"candidates": np.eye(3), "constraints": LinearConstraint([1, 1, 1], lb=2)}, "no row of candidates"),
    ],
)
def test_a_bad_table_is_refused(options, words):
    with pytest.raises((ValueError, TypeError), match=words):
        Optimizer(**options)


BAKERY = {"oven": (150, 250), "time": Real(10, 60, step=0.5), "salt": (0, 2)}


def crust(v):
    return (
        ((v["oven"] - 217) / 50) ** 2
        + ((v["time"] - 30 + (v["oven"] - 217) / 5) / 25) ** 2
        + (v["salt"] - 1.2) ** 2
    )


@pytest.mark.parametrize("options", [{}, {"expensive": False}, {"noisy": True}])
def test_a_batch_shares_a_value_that_the_search_improves(options):
    with Optimizer(BAKERY, max_evals=36, rng=0, **options) as opt:
        batches = run(opt, crust, 6, same=["oven"])
    assert all(len({v["oven"] for v in batch}) == 1 and len(batch) == 6 for batch in batches)
    assert len({batch[0]["oven"] for batch in batches}) > 3 and crust(opt.result.x) < 0.02


@pytest.mark.parametrize("step", [None, 1])
def test_a_shared_part_leaves_room_for_the_whole_batch(step):
    parts = {"a": Real(30, 60, step=step), "b": Real(5, 25, step=step), "c": Real(15, 65, step=step)}
    with Optimizer({"mix": Simplex(parts, total=100)}, max_evals=30, rng=0) as opt:
        batches = run(opt, lambda v: -v["mix"]["c"] + v["mix"]["a"] / 9, 5, same="c")
    table = pd.DataFrame(opt.result.history).filter(like="mix")
    assert [len(batch) for batch in batches] == [5] * 6 and not table.duplicated().any()
    assert np.allclose(table.sum(axis=1), 100, rtol=1e-14) and opt.result.x["mix"]["c"] > 58
    assert (table["mix_c"].groupby(table.index // 5).nunique() == 1).all()


@pytest.mark.parametrize("options", [{}, {"expensive": False}])
def test_shared_batches_replay_among_others(tmp_path, capsys, options):
    def opened():
        limit = LinearConstraint([1, 1, 1], ub=1.2, keep_feasible=True)
        return Optimizer([(0, 1)] * 3, constraints=limit, checkpoint=tmp_path / "run", rng=0, **options)

    for same in [], [0], 1, [], (0, 2):
        with opened() as opt:
            twin = copy.deepcopy(opt)
            points = opt.ask(4, same=same)
            assert (
                np.array_equal(points, twin.ask(4, same=same)) and not np.ptp(points[:, same], axis=0).any()
            )
            assert len(points) == 4 and (points.sum(axis=1) <= 1.2 + 1e-12).all()
            opt.tell(points[1:], ((points[1:] - 0.5) ** 2).sum(axis=1))
    assert "differ" not in capsys.readouterr().err


def test_a_stored_run_of_shared_batches_from_a_table_of_recipes_goes_on(tmp_path):
    path = shutil.copy(Path(__file__).parents[1] / "data" / "checkpoint_v3_laboratory.jsonl", tmp_path)
    bounds = {"mix": Simplex({"a": (0, 1, 0.1), "b": (0, 1)}), "oven": Integer(1, 2)}
    table = [{"a": a / 10, "b": (10 - a) / 10, "oven": oven} for a in (1, 3, 6, 8) for oven in (1, 2)]
    assert load(path).nfev == 3 and load(path).x["mix"].keys() == {"a", "b"}
    with Optimizer(bounds, candidates=table, checkpoint=path) as opt:
        assert len(opt.pending) == 3 and len(opt.ask(5)) == 2


def test_guesses_come_first_each_in_a_batch_with_its_value():
    x0 = [[0.1, 0.2], [0.7, 0.3], [0.1, 0.9]]
    with Optimizer([(0, 1)] * 2, x0=x0, rng=0) as opt:
        first, second = opt.ask(3, same=0), opt.ask(2, same=0)
    assert first[:2].tolist() == x0[::2] and first[2, 0] == 0.1
    assert second[0].tolist() == x0[1] and second[1, 0] == 0.7


def test_a_front_is_sought_in_shared_batches_of_a_table():
    with Optimizer(candidates=stock(60), objectives=2, max_evals=16, rng=0) as opt:
        batches = run(opt, lambda v: [cost(v), v["grain"]], 4, same="oven")
    assert [len({v["oven"] for v in batch}) for batch in batches] == [1] * 4
    assert len(pd.DataFrame(opt.result.front).merge(stock(60))) == len(opt.result.front) > 1


def test_many_variables_share_a_value_without_the_models():
    with Optimizer([(0, 1)] * 40, max_evals=24, rng=0) as opt:
        assert not any(np.ptp(batch[:, 3]) for batch in run(opt, np.sum, 8, same=3))


@pytest.mark.parametrize(
    ("bounds", "same"),
    [(BAKERY, "stove"), (BAKERY, [3]), (BAKERY, True), (Permutation(4), 0), ({"m": Simplex(3)}, "m_0")],
)
def test_a_bad_same_is_refused(bounds, same):
    with Optimizer(bounds) as opt, pytest.raises(ValueError, match=r"^same "):
        opt.ask(2, same=same)
