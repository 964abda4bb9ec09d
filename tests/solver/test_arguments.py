"""Input in the forms that other libraries give it, absurd sizes, and output that must stay readable."""

import io
import sys

import numpy as np
import pandas as pd
import pytest
from entry_points import SQUARE, both, by_minimize, by_optimizer, never, s
from ordinary import Optimizer, minimize
from scipy.optimize import Bounds, LinearConstraint, NonlinearConstraint

from dsz_lit import Choice, Integer, Permutation, practical_model
from dsz_lit.cli.main import main


def by_paper(fun, bounds, max_evals=20, **options):
    return practical_model(fun, bounds, m=10, max_iter=max_evals // 10, rng=0, **options)


every = pytest.mark.parametrize("solve", [by_minimize, by_optimizer, by_paper])


class Tensor:
    """Behaves as a tensor that records its gradient."""

    def __init__(self, data):
        self.data, self.ndim = data, np.ndim(data)

    def __array__(self, *args, **kwargs):
        raise RuntimeError("detach it first")

    def __float__(self):
        return float(np.asarray(self.data).item())

    def __iter__(self):
        return map(Tensor, self.data)


@every
def test_a_tensor_that_is_no_array_is_a_value(solve):
    assert solve(lambda x: Tensor(s(x)), SQUARE, max_evals=20).fun == solve(s, SQUARE, max_evals=20).fun


def test_tensors_from_a_vectorized_function_and_a_constraint():
    def run(wrap):
        limit = NonlinearConstraint(lambda x: wrap(x), -1, 0)
        return by_minimize(lambda x: wrap(s(x)), SQUARE, constraints=limit, vectorized=True, max_evals=40)

    assert run(Tensor).history == run(np.array).history


@pytest.mark.parametrize(
    "attempt",
    [
        lambda: minimize(lambda x: (1.0, 2.0), SQUARE),
        lambda: minimize(lambda x: x, SQUARE, vectorized=True),
        lambda: Optimizer(SQUARE).tell([[0, 0]], [(1.0, 2.0)]),
        lambda: by_paper(lambda x: (1.0, 2.0), SQUARE),
    ],
)
def test_two_objectives_get_advice(attempt):
    with pytest.raises(TypeError, match=r"objectives=2.*NonlinearConstraint\(None"):
        attempt()


@pytest.mark.parametrize(("reply", "nfev"), [(1, 1), (np.int64(1), 1), (0, 5), (17, 5), (np.ones(2), 5)])
def test_a_callback_that_returns_one_stops_the_run(reply, nfev):
    assert minimize(s, SQUARE, max_evals=5, callback=lambda x: reply).nfev == nfev


@both
@pytest.mark.parametrize(
    ("bounds", "options", "advice"),
    [
        ([(-1, 1)], {"x0": [0, 0, 0]}, r"\[\(low, high\)\] \* 3"),
        (Bounds(-1, 1), {"x0": [0, 0, 0]}, r"\[\(low, high\)\] \* 3"),
        (SQUARE, {"x0": [0.5, 0], "integrality": True}, "round it"),
        (SQUARE, {"constraints": {LinearConstraint([1, 1], 0), LinearConstraint([1, 0], 0)}}, "write a list"),
    ],
)
def test_what_scipy_allows_and_we_do_not_says_what_to_write(solve, bounds, options, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        solve(never, bounds, **options)


@every
def test_bounds_in_a_matrix_say_what_to_write(solve):
    with pytest.raises(ValueError, match=r"shape \(2, 3\).*ravel"):
        solve(never, Bounds(np.zeros((2, 3)), np.ones((2, 3))))


@both
@pytest.mark.parametrize("collection", [set, iter, np.array])
def test_constraints_in_any_collection(solve, collection):
    result = solve(s, SQUARE, constraints=collection([LinearConstraint([1, 0], 0.5)]), max_evals=30)
    assert result.x[0] >= 0.5 - 1e-8


@pytest.mark.parametrize("solve", [by_minimize, by_paper])
def test_a_list_of_args_is_one_argument_or_an_error_that_says_so(solve):
    assert solve(lambda x, data: len(data), SQUARE, args=[4, 5], max_evals=20).fun == 2
    with pytest.raises(TypeError, match="args=tuple"):
        solve(lambda x, a, b: never(x), SQUARE, args=[4, 5])
    with pytest.raises(TypeError, match="args=tuple"):
        solve(lambda x, a: a**2, SQUARE, args=[4])


def test_numpy_s_global_seed_does_not_seed_a_run():
    def run():
        np.random.seed(0)  # noqa: NPY002
        return minimize(s, SQUARE, max_evals=50).history

    assert run() != run()


def failing(p):
    return 1 / int(p["fun"] != 2) + (p["kind"] or 0)


@pytest.mark.parametrize(
    ("fun", "bounds", "options"),
    [
        (s, SQUARE, {}),
        (s, SQUARE, {"constraints": LinearConstraint([1, 1], ub=0)}),
        (failing, {"fun": Integer(1, 3), "kind": Choice([None, 4])}, {}),
        (lambda x: x[0], Permutation(4), {}),
        (lambda p: p["order"][0], {"order": Permutation(4)}, {}),
    ],
)
def test_the_table_of_a_history_is_told_whole(fun, bounds, options):
    history = by_minimize(fun, bounds, max_evals=6, on_error="skip", **options).history
    table = pd.DataFrame(history)
    for told in (table,), (table[table.columns[::-1]], history.values):
        with Optimizer(bounds, **options) as opt:
            opt.tell(*told)
            assert opt.result.history == history
    with Optimizer(bounds, **options) as opt:
        opt.tell(table.iloc[0])
        assert np.array_equal(opt.result.history.rows, history.rows[:1])


@pytest.mark.parametrize(
    ("bounds", "columns", "complaint"),
    [
        ({"heat": (0, 1)}, ["haet", "fun"], "haet"),
        ({"heat": (0, 1)}, ["heat", "speed", "fun"], "speed"),
        ({"heat": (0, 1)}, ["heat"], "values is missing"),
        (SQUARE, ["x0", "fun"], "'x1'"),
    ],
)
def test_a_table_with_the_wrong_columns_is_refused(bounds, columns, complaint):
    with Optimizer(bounds) as opt, pytest.raises((TypeError, ValueError), match=complaint):
        opt.tell(pd.DataFrame(0.5, index=[0, 1], columns=columns))


@both
@pytest.mark.parametrize("max_evals", [10**30, 10**400], ids=["1e30", "1e400"])
def test_a_budget_may_be_any_size(solve, max_evals):
    assert solve(s, SQUARE, max_evals=max_evals, target=0.1).success


def test_the_progress_bar_takes_any_budget():
    assert by_minimize(s, SQUARE, max_evals=10**400, target=0.1, progress=True).success


@pytest.mark.parametrize("bounds", [[(-1, 1)], Permutation(12)])
def test_a_batch_far_beyond_the_budget_is_not_made(bounds, tmp_path):
    path = tmp_path / "run.jsonl"
    assert minimize(lambda x: x[0], bounds, batch=10**6, max_evals=10, checkpoint=path).nfev == 10
    assert path.stat().st_size < 10**6
    with pytest.raises(ValueError, match="limit on this machine"):
        minimize(never, [(-1, 1)], batch=10**12, max_evals=10)


NOISE = "first \x1b[2J\r\ud800" + "step " * 200_000 + "last"


def test_a_long_exception_is_stored_short_and_printable(tmp_path):
    def fun(x):
        raise RuntimeError(NOISE)

    result = minimize(fun, SQUARE, on_error="skip", max_evals=2, checkpoint=(path := tmp_path / "run.jsonl"))
    reason = result.history.errors[0]
    assert reason.startswith(r"RuntimeError: first \x1b[2J\r\ud800") and reason.endswith("step last")
    assert len(reason) <= 1000 and result.message.isprintable() and path.stat().st_size < 10_000


@pytest.mark.parametrize("method", ["minimize", "paper"])
def test_a_long_exception_is_printed_short_and_as_text(method, tmp_path, capsys):
    (model := tmp_path / "loud_model.py").write_text(f"def f(x): raise RuntimeError({NOISE!r})")
    assert main(["solve", f"{model}:f", "--bounds", "0:1", "--method", method]) == 1
    printed = capsys.readouterr().err.strip()
    assert len(printed) < 1500 and printed.isprintable() and "step last" in printed


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_a_table_is_printed_in_any_encoding(encoding, monkeypatch):
    monkeypatch.setattr(sys, "stdout", io.TextIOWrapper(output := io.BytesIO(), encoding, write_through=True))
    assert main(["reproduce", "table1", "--stored"]) == 0
    assert b"k1" in output.getvalue() and b"\\u" not in output.getvalue()
