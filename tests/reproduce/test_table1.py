"""Table 1's functions, and the stored reproductions of Tables 1 and 2."""

import numpy as np
import pytest

from dsz_lit import problems
from dsz_lit.harness.experiments import stored
from dsz_lit.paper import published
from dsz_lit.reproduce import table1, table2

RECORD = stored("reproduce", "table1")


def sample(problem):
    return np.random.default_rng(0).uniform(*np.transpose(problem.bounds), size=(50, problem.n))


@pytest.mark.parametrize("problem", problems.TABLE1, ids=lambda problem: problem.name)
def test_one_formula_serves_three_uses(problem):
    points = sample(problem)
    plain = [problem.fun(x) for x in points]
    assert min(plain) > problem.f_opt == pytest.approx(problem.fun(problem.x_opt), abs=1e-12)
    assert np.allclose(problem.fun(points.T), plain, rtol=1e-12)
    pytest.importorskip("numba")
    assert np.allclose([problem.compiled()(x) for x in points], plain, rtol=1e-12)


def test_names_are_forgiving_and_mistakes_get_a_hint():
    assert problems.get(" Six_Hump").name == "six-hump"
    with pytest.raises(ValueError, match="did you mean branin"):
        problems.get("brannin")


@pytest.mark.parametrize("name", ["branin", "rastrigin-2", "hartmann-6", "shekel-10", "zakharov-10"])
def test_stored_rows_come_out_again(name):
    for k1, gaps in zip(table1.K1, RECORD["data"][name], strict=True):
        again = table1.gaps(name, k1, 20, RECORD["seed"])
        # Another machine may round a cosine differently, and so send the odd run elsewhere.
        assert np.isclose(again, gaps[:20], rtol=1e-3, atol=1e-12).sum() >= 18


def test_the_stored_tables_are_complete_and_agree():
    data, counts = RECORD["data"], stored("reproduce", "table2")["data"]["successes"]
    assert list(data) == list(published.TABLE1) and np.shape(list(data.values())) == (18, 2, published.RUNS)
    assert counts == {name: [table1.successes(name, gap) for gap in data[name]] for name in published.TABLE2}


def test_a_negative_optimum_can_be_reached():
    assert table1.successes("easom", [0.0, 1e-4, 1.1e-4]) == 2


def test_a_short_measurement_can_be_reported():
    tables = table1.report(table1.measure(names=["Branin"], runs=3))
    assert tables[0].rows == [["branin", 100, "100 (29–100)", "100 (29–100)"]]
    assert table2.costs({"runs": 100, "successes": {"branin": [50, 0]}}).rows[0][1:4] == [1200, 205, "SGO"]
