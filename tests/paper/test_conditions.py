"""`check_conditions` on functions whose answer is known, and on bad input."""

import numpy as np
import pytest
from scipy.optimize import Bounds

from dsz_lit import check_conditions

SQUARE, P = [(-1, 1)] * 2, [0.3, 0.3]


def sphere(x):
    return np.sum((x - 0.3) ** 2, axis=0)


def check(fun, bounds=SQUARE, p=P, **options):
    return check_conditions(fun, bounds, p, **{"vectorized": True, "rng": 0, "max_evals": 30_000} | options)


def verdicts(report):
    return [finding.verdict for finding in report.findings.values()]


@pytest.mark.parametrize("seed", range(5))
def test_a_sphere_raises_no_false_alarm(seed):
    report = check(sphere, [(-1, 1)] * 3, [0.3] * 3, rng=seed)
    assert verdicts(report) == ["holds"] * 4
    assert (report.obstacle, report.coordinate_share) == ("none", (1, 1))
    assert "theorem applies" in report.message


def test_estimates_and_error_bars_match_the_exact_values():
    # On |x| the better points fill half of any box with r in [1/2, 1], and r is uniform in a shell.
    r = np.linspace(0.5, 1, 2001)[:-1]
    beyond = (1 - r) / r  # How far past p the box reaches, in units of |x|
    exact = np.mean((-1 + beyond * np.log(beyond) - beyond) / (1 + beyond))
    shells = [s for seed in range(4) for s in check(lambda x: abs(x[0]), [(-1, 1)], [0], rng=seed).shells[2:]]
    for estimates, truth in ([s.success for s in shells], 0.5), ([s.log_theta for s in shells], exact):
        z = np.array([(mean - truth) / error for mean, error in estimates])
        assert abs(z.mean()) < 4 * 1.1 / np.sqrt(len(z)) and 0.6 < z.std() < 1.7


@pytest.mark.parametrize(("fun", "obstacle"), [
    (lambda x: (x[0] - 0.3) ** 2 + 1e5 * (x[1] - 0.3) ** 2, "valley"),
    (lambda x: np.maximum(sphere(x), 0.01), "valley"),
    (lambda x: np.minimum(10 * sphere(x), 0.01 + sphere(x + 0.8)), "trap"),
    (lambda x: np.minimum(sphere(x), sphere(x + 0.8)), "twin"),
])
def test_each_obstacle_is_named(fun, obstacle):
    report = check(fun, max_evals=60_000)
    assert (report.obstacle, report.findings["Condition II"].verdict) == (obstacle, "fails")


def test_a_jump_and_noise_break_continuity_but_a_cusp_does_not():
    rng = np.random.default_rng(0)
    assert verdicts(check(lambda x: sphere(x) + (sphere(x) > 0)))[0] == "fails"
    assert verdicts(check(lambda x: sphere(x) ** 0.1))[0] != "fails"
    noisy = check(lambda x: sphere(x) + rng.normal(0, 1e-3, x.shape[1]))
    assert "noisy" in noisy.findings["Continuity"].reason


def test_only_the_interacting_coordinates_fail():
    def fun(x):
        return (x[0] + x[1]) ** 2 + 25 * (x[0] - x[1]) ** 2 + 30 * x[2] ** 2

    report = check(fun, [(-1, 1)] * 3, [0, 0, 0], max_evals=100_000)
    assert [coordinate.verdict for coordinate in report.coordinates.values()] == ["fails", "fails", "holds"]
    assert report.coordinate_share == pytest.approx((1 / 3, 1 / 3))


def test_many_variables_are_not_mistaken_for_an_obstacle():
    report = check(sphere, [(-1, 1)] * 40, [0.3] * 40)
    assert "fails" not in verdicts(report) and report.obstacle == "none"


def test_units_and_sign_do_not_matter():
    plain = check(sphere)
    scale, options = np.array([2.0**-20, 1024]), {"args": 2.0**-40, "maximize": True}
    scaled = check(lambda x, a: -a * sphere(x / scale[:, None]), Bounds(-scale, scale), scale * P, **options)
    assert str(scaled.table()).split()[-30:] == str(plain.table()).split()[-30:]
    assert verdicts(scaled) == verdicts(plain)


@pytest.mark.parametrize("budget", [5000, 7777])
def test_calls_stay_in_the_box_and_the_budget_and_match_the_vectorized_run(budget):
    seen, bounds = [], [(0.3, 1), (0.3, 0.3), (-1, 0.3)]

    def fun(x):
        seen.append(x)
        return sphere(x)

    report = check(fun, bounds, [0.3] * 3, vectorized=False, max_evals=budget)
    low, high = np.transpose(bounds)
    assert 0.9 * budget < len(seen) == report.nfev <= budget
    assert np.all((low <= seen) & (seen <= high)) and list(report.coordinates) == [0, 2]
    assert repr(report) == repr(check(sphere, bounds, [0.3] * 3, max_evals=budget))


@pytest.mark.parametrize("options", [{"p": [0.2, 0.3]}, {"maximize": True}])
def test_a_wrong_optimum_is_pointed_out(options):
    assert "p is not the optimum" in check(sphere, **options).message


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("fun", [
    lambda x: np.where(x[0] < 0, np.nan, sphere(x)),
    lambda x: np.where(sphere(x) > 0, np.inf, 0),
    lambda x: np.zeros(x.shape[1]),
])
def test_failed_and_flat_values_give_a_clean_report(fun):
    assert "nan" not in repr(check(fun, max_evals=5000))


def test_ctrl_c_keeps_the_finished_scales():
    calls = []

    def fun(x):
        calls.append(1)
        if len(calls) > 120:
            raise KeyboardInterrupt
        return sphere(x)

    report = check(fun)
    assert 0 < len(report.shells) < 12 and "Interrupted" in report.message


@pytest.mark.parametrize(("options", "error", "words"), [
    ({"p": [0.3]}, ValueError, "each of the 2 variables"),
    ({"p": [0, 2]}, ValueError, r"p\[1\] is 2, outside"),
    ({"p": [0, np.nan]}, ValueError, r"p\[1\]"),
    ({"p": None}, TypeError, "p must be the optimum"),
    ({"p": ["a", "b"]}, TypeError, "p must be the optimum"),
    ({"p": [0, [1, 2]]}, TypeError, "p must be the optimum"),
    ({"bounds": [(0, np.inf)] * 2}, ValueError, r"x\[0\]"),
    ({"bounds": [(0.3, 0.3)] * 2}, ValueError, "fix every variable"),
    ({"max_evals": 100}, ValueError, "max_evals.*5000"),
    ({"max_evals": 10**15}, ValueError, "memory"),
    ({"rng": "x"}, TypeError, "rng"),
    ({"seed": 1}, TypeError, "write rng"),
])
def test_bad_input_is_refused_before_any_call(options, error, words):
    with pytest.raises(error, match=words):
        check(lambda x: pytest.fail("evaluated"), **options)


def test_no_value_at_the_optimum_is_refused():
    with pytest.raises(ValueError, match="no finite value at p"):
        check(lambda x: np.full(x.shape[1], np.nan))
