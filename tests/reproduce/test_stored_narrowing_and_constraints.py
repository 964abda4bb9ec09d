"""Samples of the stored results for §3.4 and §4.4 come out again, and the headline claim rests on them."""

import numpy as np
import pytest

from dsz_lit import problems
from dsz_lit.harness.experiments import stored
from dsz_lit.reproduce import constrained, narrowing, table3


@pytest.mark.parametrize("method", ["m = 100", "histogram", "sliding"])
def test_a_stored_narrowing_run_repeats(method):
    pytest.importorskip("numba")
    record, name = stored("reproduce", "narrowing"), "rastrigin-50"
    again = narrowing.one_run(narrowing.SUITE[name], method, 4, record["seed"])
    assert again == pytest.approx(record["data"][name][method][4], rel=1e-4)


@pytest.mark.parametrize("name", ["rastrigin-50", "rotated-rastrigin-50"])
def test_sliding_is_five_times_lower_than_plain_dsz_on_rastrigin(name):
    """Fresh runs, with a seed of their own. A median of five may err by two of its standard errors."""
    pytest.importorskip("numba")
    data = stored("reproduce", "narrowing")["data"]
    assert 5 * narrowing.median_value(data, name, "sliding") <= narrowing.best_plain(data, name)

    methods = ["sliding", min(narrowing.PLAIN, key=lambda method: narrowing.median_value(data, name, method))]
    spreads = [np.log(np.array(data[name][method])[:, 0]).std(ddof=1) for method in methods]
    sliding, plain = (
        np.median([narrowing.one_run(narrowing.SUITE[name], method, i, seed=99)[0] for i in range(5)])
        for method in methods
    )
    assert np.log(plain / sliding) > np.log(5) - 2 * 1.25 * np.hypot(*spreads) / np.sqrt(5) > np.log(2)


@pytest.mark.parametrize("name", ["g3", "g6", "g9", "g11", "g1, tight bounds", "g8, minimised"])
def test_a_stored_constrained_run_repeats(name):
    record = stored("reproduce", "constrained")
    assert np.allclose(constrained.one_run(name, 17, record["seed"]), record["data"][name][17], rtol=1e-8)


def test_measure_keeps_each_run_with_its_row():
    record = stored("reproduce", "constrained")
    with pytest.importorskip("joblib").parallel_config("sequential"):
        data = constrained.measure(names=["g11", "g3"], runs=3, seed=record["seed"])
    assert all(np.allclose(data[name], record["data"][name][:3]) for name in ("g11", "g3"))
    assert constrained.report(data)[2].title == "Table 6: 3 runs"


def test_a_stored_legal_share_repeats():
    record = stored("reproduce", "table3")
    legal, samples = record["data"]["g6"]
    assert table3.count_legal(problems.get("g6"), samples, record["seed"]) == legal


@pytest.mark.parametrize("experiment", [narrowing, constrained])
def test_an_unknown_row_is_refused_with_the_choices(experiment):
    with pytest.raises(ValueError, match=r"g5.*choose from"):
        experiment.measure(names=["g5"])
