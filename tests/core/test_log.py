"""The log is the whole state of a run: its events give the same run again, however they were interleaved."""

import copy

import numpy as np
import pytest
from entry_points import SQUARE, s
from hypothesis import given, settings
from hypothesis import strategies as st
from ordinary import Optimizer
from scipy.optimize import NonlinearConstraint

from dsz_lit import load

PROBLEMS = {
    "exact": ({}, s),
    "noisy": ({"noisy": True}, s),
    "a fit": ({"residuals": True}, lambda x: np.r_[x - 0.3, 0.1]),
    "constrained": ({"constraints": NonlinearConstraint(lambda x: 1e-9 * x.sum(), 0, 0)}, s),
}
steps = st.lists(st.tuples(st.integers(0, 5), st.integers(0, 6), st.booleans()), min_size=1, max_size=12)


@pytest.mark.parametrize("name", PROBLEMS)
@settings(max_examples=10, derandomize=True, deadline=None, database=None)
@given(steps=steps)
def test_a_copy_and_a_checkpoint_go_on_as_the_original_does(name, steps, tmp_path_factory):
    (options, fun), path, rng = (
        PROBLEMS[name],
        tmp_path_factory.mktemp("log") / "run",
        np.random.default_rng(0),
    )
    with Optimizer(SQUARE, checkpoint=path, rng=0, **options) as original:
        for asked, told, unasked in steps:
            original.ask(asked)
            points = [*rng.permutation(original.pending)[:told], *rng.uniform(-1, 1, (int(unasked), 2))]
            for point in points:
                original.tell(point, fun(point))
        path.with_name("twin").write_bytes(path.read_bytes())
        assert load(path).history == original.result.history
        twins = copy.deepcopy(original), Optimizer(SQUARE, checkpoint=path.with_name("twin"), **options)
        pending, result, following = original.pending, original.result, original.ask(3)
    for twin in twins:
        with twin:
            assert np.array_equal(twin.pending, pending) and twin.result.message == result.message
            assert np.array_equal(twin.ask(3), following)


def test_an_optimizer_shows_only_what_the_reference_lists():
    with Optimizer(SQUARE) as optimizer:
        shown = {name for name in dir(optimizer) if not name.startswith("_")}
    assert shown == {"ask", "tell", "pending", "result", "done", "close"}
