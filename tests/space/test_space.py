"""Points, rows and units correspond, whatever the variables."""

import copy
import json

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from ordinary import Optimizer, minimize

from dsz_lit import Choice, Integer, Permutation, Real
from dsz_lit.space import variables as variables_module
from dsz_lit.space.descriptions import describe_space, described_space
from dsz_lit.space.space import Space


def pairs(numbers):
    return st.tuples(numbers, numbers).map(sorted)


variables = st.one_of(
    pairs(st.floats(-1e300, 1e300)).map(lambda ends: Real(*ends)),
    pairs(st.floats(1e-300, 1e300)).map(lambda ends: Real(*ends, log=True)),
    st.builds(lambda ends, step: Real(*ends, step=step), pairs(st.floats(-1e3, 1e3)), st.floats(1e-6, 1e3)),
    pairs(st.integers(-(10**12), 10**12)).map(lambda ends: Integer(*ends)),
    st.lists(st.integers() | st.text("a1'", max_size=3), min_size=1, max_size=4, unique=True).map(Choice),
)
spaces = st.one_of(
    st.dictionaries(st.sampled_from("abcd"), variables, min_size=1, max_size=4),
    st.integers(1, 6).map(Permutation),
).map(Space)


@settings(derandomize=True, database=None, deadline=None, max_examples=80)
@given(spaces)
def test_every_unit_is_a_point_that_survives_the_round_trip(space):
    faces = np.repeat([[0], [np.nextafter(1, 0)], [1]], space.n, axis=1)
    rows = space.rows(np.vstack([faces, np.random.default_rng(0).random((5, space.n))]))
    stored = described_space(json.loads(json.dumps(describe_space(space))))
    assert describe_space(stored) == describe_space(space)
    for row in rows:
        assert np.array_equal(space.row(stored.point(row)), row)
    if space.levels.all():
        assert np.array_equal(space.rows(space.units(rows)), rows)


def test_the_end_values_of_an_integer_get_their_full_share():
    units = (np.arange(300)[:, None] + 0.5) / 300
    assert np.unique(Space({"n": Integer(1, 3)}).rows(units), return_counts=True)[1].tolist() == [100] * 3


@pytest.mark.parametrize(
    ("declare", "advice"),
    [
        (lambda: Real(1, 0), "reversed"),
        (lambda: Real(0, 1, log=True), "low > 0"),
        (lambda: Real(1, 8, log=True, step=1), "not both"),
        (lambda: Real(0, 1, step=0), "above 0"),
        (lambda: Real(0, 1e18, step=1e-3), "so fine a step"),
        (lambda: Integer(0, 2**53 + 1), "limit"),
        (lambda: Choice([]), "at least one"),
        (lambda: Choice("abc"), "list of options"),
        (lambda: Choice({1, 2}), "sorted"),
        (lambda: Choice([[1], [1]]), "twice"),
        (lambda: Choice([object()] * 2), "twice"),
        (lambda: Choice([float("nan"), float("nan")]), "twice"),
        (lambda: Choice(range(10**9)), "limit"),
        (lambda: Permutation(0), "at least 1"),
        (lambda: Permutation(10**9), "limit"),
    ],
)
def test_a_bad_variable_is_refused_where_it_is_written(declare, advice):
    with pytest.raises((TypeError, ValueError), match=advice):
        declare()


@pytest.mark.parametrize("make", [object, lambda: lambda: 0, lambda: (object(), 1), lambda: {1: [object()]}])
def test_a_choice_of_plain_objects_takes_linear_work(make, monkeypatch):
    """Counts comparisons, of which checking every pair would take 4.5 million."""
    equal, comparisons = variables_module.equal, iter(range(100_000))

    def counted(a, b):
        assert next(comparisons, None) is not None, "too many comparisons"
        return equal(a, b)

    monkeypatch.setattr(variables_module, "equal", counted)
    original = Choice([make() for _ in range(3000)])
    stored = described_space(describe_space(Space({"c": original}))).variables[0]
    for choice in (original, copy.deepcopy(original), stored):
        assert [choice.encode(option, "c") for option in choice.options] == [*range(3000)]


@pytest.mark.parametrize("options", [[None, 4], [0, None, 2], ["a", None], [None, pd.Timestamp(2020, 1, 1)]])
def test_a_history_with_none_among_its_options_can_be_told_back(options):
    bounds = {"c": Choice(options), "x": (0, 1)}
    history = minimize(lambda v: v["x"], bounds, max_evals=40, rng=0).history
    assert any(point["c"] is None for point in history.points)
    for table in (pd.DataFrame(history), history.to_frame(), pd.DataFrame(history).convert_dtypes()):
        with Optimizer(bounds) as opt:
            opt.tell(table[["c", "x"]], table.fun)
            assert opt.result.history == history


def test_an_empty_cell_means_none_only_if_nothing_else_fits():
    assert Choice([4, None]).encode(pd.NA, "c") == Choice([None, np.nan]).encode(float("nan"), "c") == 1
    for options, value in (([3, 4], np.nan), ([None, 4], "nan")):
        with pytest.raises(ValueError, match="give one of the options"):
            Choice(options).encode(value, "c")
