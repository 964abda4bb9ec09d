"""A checkpoint answers only for the problem that wrote it, and always for that one."""

from dataclasses import make_dataclass
from functools import partial

import numpy as np
import pandas as pd
import pytest
from entry_points import SQUARE, Watched, s
from scipy.optimize import NonlinearConstraint

from dsz_lit import Choice, Optimizer, fit, load, minimize

pytestmark = pytest.mark.filterwarnings("error")
BUDGETS = [
    {"max_evals": 8},
    {"max_evals": 30},
    {"max_evals": 400},
    {"max_evals": 64, "expensive": False, "batch": 8},
]


@pytest.fixture
def path(tmp_path):
    return tmp_path / "run.jsonl"


def refused(path, call, match):
    before = path.read_bytes()
    with pytest.raises(ValueError, match=f"another problem: .*{match}.*name a new file"):
        call()
    assert path.read_bytes() == before


@pytest.mark.parametrize("change", [{"y": 5 * np.arange(9.0)}, {"x": np.arange(9.0) + 1e-3}, {"sigma": 2.0}])
def test_a_fit_to_other_data_is_refused(path, change):
    data = {"x": np.arange(9.0), "y": 2 * np.arange(9.0) + np.sin(np.arange(9.0)), "sigma": 1.0}

    def run(x, y, sigma):
        return fit(lambda x, a: a * x, x, y, [(0, 10)], sigma=sigma, checkpoint=path, rng=0)

    first = run(**data)
    refused(path, lambda: run(**data | change), "")
    assert run(**data).history == first.history


@pytest.mark.parametrize(
    "wrap", [float, lambda w: {"weight": w}, lambda w: pd.DataFrame({"a": [w], "b": "x"})]
)
def test_other_args_are_refused_without_a_call(path, wrap):
    minimize(lambda x, weight: s(x), SQUARE, (wrap(1.0),), max_evals=5, checkpoint=path)
    again = lambda: minimize(lambda x, weight: 1 / 0, SQUARE, (wrap(2.0),), checkpoint=path)  # noqa: E731
    refused(path, again, "numbers in weight")


def test_args_that_hold_no_data_may_change(path):
    def logged(x, token, log):
        log.append(x)
        return s(x)

    log = []
    minimize(logged, SQUARE, ("first", log), max_evals=5, checkpoint=path)
    assert minimize(logged, SQUARE, ("second", log), max_evals=8, checkpoint=path).nfev == 8


@pytest.mark.parametrize("options", BUDGETS)
@pytest.mark.parametrize(
    "edited",
    [lambda x: s(x - 0.001), lambda x: 2 * s(x), lambda x: s(x) + (x[0] - 0.3) ** 4, lambda x: np.nan],
)
def test_an_edited_function_is_refused(path, options, edited):
    minimize(s, SQUARE, checkpoint=path, rng=0, **options)
    refused(path, lambda: minimize(edited, SQUARE, checkpoint=path, **options), "fun gave")
    assert minimize(fun := Watched(), SQUARE, checkpoint=path, **options).nfev == options["max_evals"]
    assert len(fun.points) == 1


def test_an_edited_constraint_is_refused(path):
    def disc(power):
        return NonlinearConstraint(lambda x: np.sum(abs(x + 0.1) ** power), -np.inf, 0.1)

    minimize(s, SQUARE, constraints=disc(2), max_evals=10, checkpoint=path, rng=0)
    refused(path, lambda: minimize(s, SQUARE, constraints=disc(3), checkpoint=path), "a constraint gave")
    refused(path, lambda: Optimizer(SQUARE, constraints=disc(3), checkpoint=path), "a constraint gave")
    Optimizer(SQUARE, constraints=disc(2), checkpoint=path).close()


@pytest.mark.parametrize("options", [BUDGETS[0], *BUDGETS[2:]])
@pytest.mark.parametrize(("absolute", "relative"), [(1e-9, 0), (1e-3, 0), (0, 1e-2)])
def test_a_slightly_random_function_resumes(tmp_path, options, absolute, relative):
    for seed in range(4):
        rng, path, more = np.random.default_rng(seed), tmp_path / f"{seed}", options["max_evals"] + 4
        fun = Watched(lambda x, rng=rng: s(x) * rng.normal(1, relative) + rng.normal(0, absolute))
        minimize(fun, SQUARE, checkpoint=path, rng=seed, **options)
        result = minimize(fun, SQUARE, checkpoint=path, **options | {"max_evals": more})
        assert result.nfev == more == len(fun.points) - 1 and load(path).history == result.history


def test_a_noisy_function_resumes_unless_it_has_moved(path):
    rng, call = np.random.default_rng(0), dict(noisy=True, max_evals=400, checkpoint=path)
    first = minimize(lambda x: s(x) + rng.normal(0, 0.05), SQUARE, rng=0, **call)
    assert minimize(lambda x: s(x) + rng.normal(0, 0.05), SQUARE, **call).fun == first.fun
    refused(path, lambda: minimize(lambda x: s(x + 1.2) + rng.normal(0, 0.05), SQUARE, **call), "fun gave")


class Material:
    def __init__(self, cost):
        self.cost = cost


@pytest.mark.parametrize("make", [Material, lambda cost: lambda: cost])
def test_plain_objects_in_another_order_are_refused(path, make):
    with Optimizer({"material": Choice(map(make, [1, 2, 3]))}, checkpoint=path) as opt:
        opt.tell(opt.ask(2), [1, 2])
    refused(
        path, lambda: Optimizer({"material": Choice(map(make, [1, 3, 2]))}, checkpoint=path), "another order"
    )
    Optimizer({"material": Choice(map(make, [1, 2, 3]))}, checkpoint=path).close()


def test_objects_with_nothing_to_tell_them_apart_are_checked_by_their_values(path):
    costs = {object(): cost for cost in (1, 2, 3)}
    minimize(lambda v: costs[v["o"]], {"o": Choice(costs)}, checkpoint=path)
    refused(
        path, lambda: minimize(lambda v: costs[v["o"]], {"o": Choice(reversed(costs))}, checkpoint=path), ""
    )


def defined(body):
    """A function named `cost`, as it is after an edit."""
    exec(f"def cost(x):\n    calls.append(x)\n    return {body}", names := {"s": s, "calls": []})
    return names["cost"], names["calls"]


@pytest.mark.parametrize("edit", ["s(x) - 9 * (x[0] < -0.7)", "s(x) + (s(x) < 1e-6)"])
def test_an_edit_to_one_region_is_refused(path, edit):
    minimize(defined("s(x)")[0], SQUARE, max_evals=600, checkpoint=path, rng=0)
    refused(path, lambda: minimize(defined(edit)[0], SQUARE, checkpoint=path), "fun gave")


def test_a_harmless_edit_gets_one_closer_look(path):
    first = minimize(defined("s(x)")[0], SQUARE, max_evals=400, checkpoint=path, rng=0)
    for expected in 12, 1:
        fun, calls = defined("1.0 * s(x)")
        assert minimize(fun, SQUARE, max_evals=400, checkpoint=path).message == first.message
        assert len(calls) == expected


def test_numbers_that_are_bound_or_in_a_dataclass_are_data(tmp_path):
    def penalised(x, weight):
        return s(x) + getattr(weight, "value", weight) * (x[0] > 0.99)

    Weight = make_dataclass("Weight", ["value"])
    minimize(partial(penalised, weight=1), SQUARE, max_evals=5, checkpoint=(a := tmp_path / "a"))
    refused(a, lambda: minimize(partial(penalised, weight=-9), SQUARE, checkpoint=a), "its partial")
    minimize(penalised, SQUARE, Weight(1), max_evals=5, checkpoint=(b := tmp_path / "b"))
    refused(b, lambda: minimize(penalised, SQUARE, Weight(-9), checkpoint=b), "numbers in weight")


def test_a_short_noisy_run_knows_its_function(tmp_path):
    for seed in range(3):
        rng, call = (
            np.random.default_rng(seed),
            dict(noisy=True, max_evals=20, checkpoint=tmp_path / f"{seed}"),
        )
        for _ in range(2):
            minimize(lambda x, rng=rng: s(x) + rng.normal(0, 0.02), SQUARE, rng=seed, **call)
        with pytest.raises(ValueError, match="another problem"):
            minimize(lambda x, rng=rng: s(x + 1.2) + rng.normal(0, 0.02), SQUARE, **call)


def test_a_change_that_vanishes_at_the_points_of_a_sweep_is_refused(path):
    minimize(s, [(-2, 2)] * 2, max_evals=40, checkpoint=path, rng=0)
    refused(path, lambda: minimize(lambda x: x @ x, [(-3, 3)] * 2, checkpoint=path), "fun gave")


PRICES = {"steel": 3.0, "alu": 2.0}
MATERIALS = {"material": Choice(PRICES), "size": (1, 2)}


def priced(v, discount="none"):
    return PRICES[v["material"]] * v["size"] / (9 if v["material"] == discount else 1)


def test_a_change_to_another_option_is_refused(path, monkeypatch):
    call = partial(minimize, priced, MATERIALS, max_evals=20, checkpoint=path, rng=0)
    call(args=("none",))
    refused(path, partial(call, args=("steel",)), "fun gave")
    monkeypatch.setitem(PRICES, "steel", 1.0)
    refused(path, partial(call, args=("none",)), "fun gave")


def test_so_is_an_edit_that_gives_values_in_place_of_nan(path):
    minimize(
        defined("s(x) if x[0] < 0.1 else float('nan')")[0], SQUARE, max_evals=400, checkpoint=path, rng=0
    )
    refused(path, lambda: minimize(defined("s(x)")[0], SQUARE, checkpoint=path), "gave NaN")


def test_an_argument_that_the_function_writes_to_is_no_data(path):
    def counted(x, counter):
        counter["calls"] += 1
        return s(x)

    counter = {"calls": 0}
    for budget in 5, 8, 11:
        assert minimize(counted, SQUARE, (counter,), max_evals=budget, checkpoint=path).nfev == budget


def test_an_outage_is_not_taken_for_another_problem(path):
    minimize(s, SQUARE, max_evals=5, checkpoint=path)
    with pytest.raises(RuntimeError, match=r"ZeroDivisionError.*intact"):
        minimize(lambda x: 1 / 0, SQUARE, on_error="skip", checkpoint=path)


def test_a_random_last_digit_is_no_change(tmp_path):
    for seed in range(20):
        rng, call = (
            np.random.default_rng(seed),
            dict(max_evals=60, expensive=False, checkpoint=tmp_path / f"{seed}"),
        )
        for _ in range(2):
            result = minimize(
                lambda x, rng=rng: round(s(x) + rng.normal(0, 1e-3), 2), SQUARE, rng=seed, **call
            )
        assert result.nfev == 60


def test_a_restart_with_a_better_point_can_be_written_down(path):
    minimize(s, SQUARE, checkpoint=path, rng=0)
    path.write_text(path.read_text() + '{"type": "restart"}\n')
    with Optimizer(SQUARE, checkpoint=path) as opt:
        opt.tell([1.0, 1.0], -2.0)
    assert load(path).fun == -2
