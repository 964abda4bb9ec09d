"""A function that is slightly rough, or printed to a few digits, costs little more than an exact one."""

import zlib

import numpy as np
import pytest
from scipy.optimize import NonlinearConstraint

from dsz_lit import minimize
from dsz_lit.problems.designs import DESIGNS

SEEDS = range(5)
ROTATION = np.linalg.qr(np.random.default_rng(0).normal(size=(4, 4)))[0]


def jitter(x, size):
    return np.random.default_rng(zlib.crc32(x.tobytes())).uniform(-1, 1, size)


SPOILERS = {
    "exact": lambda outputs, x: outputs,
    "1e-7": lambda outputs, x: outputs + 1e-7 * np.maximum(abs(outputs), 1) * jitter(x, len(outputs)),
    "six digits": lambda outputs, x: np.array([float(f"{number:.6g}") for number in outputs]),
}


def valley(x):
    return 1 + (ROTATION @ (x - 0.3)) ** 2 @ [1, 10, 100, 1e4]


def valley_cost(spoil, seed):
    x0 = np.random.default_rng(seed).uniform(-2, 2, 4)
    result = minimize(
        lambda x: spoil(np.array([valley(x)]), x)[0], [(-2, 2)] * 4,
        x0=x0, target=1.001, max_evals=3000, rng=seed,
    )
    assert result.success
    return result.nfev


def beam_cost(spoil, seed):
    simulate, sides, optimum = DESIGNS["welded beam"]

    def outputs(x):
        value, *g = spoil(np.hstack(simulate(x)), x)
        return value, g

    result = minimize(
        outputs, sides, constraints=NonlinearConstraint(None, -np.inf, 0),
        x0=np.random.default_rng(seed).uniform(*np.transpose(sides)),
        target=1.001 * optimum, max_evals=3000, rng=seed,
    )
    assert result.success
    return result.nfev


@pytest.mark.parametrize("cost", [valley_cost, beam_cost])
@pytest.mark.parametrize("kind", ["1e-7", "six digits"])
def test_the_cost_of_roughness(cost, kind):
    """Differences at the usual step would cost more than four times as much."""
    exact, rough = ([cost(SPOILERS[name], seed) for seed in SEEDS] for name in ("exact", kind))
    assert np.median(rough) < 2 * np.median(exact)


def bowl(x):
    return 1 + np.sum((x - 0.3) ** 2)


@pytest.mark.parametrize("roughness", [1e-7, 1e-4])
def test_searches_agree_to_within_the_roughness(roughness):
    def rough(x):
        return bowl(x) * (1 + roughness * jitter(x, 1)[0])

    results = [minimize(rough, [(-2, 3)] * 2, rng=seed) for seed in SEEDS]
    assert all(r.success and bowl(r.x) < 1 + 2 * roughness and len(r.minima) == 1 for r in results)
    assert np.median([r.nfev for r in results]) < 3500  # About one run in ten takes longer


def test_slight_noise_is_not_taken_for_roughness():
    noise = np.random.default_rng(0)
    result = minimize(lambda x: bowl(x) + 1e-4 * noise.normal(), [(-2, 3)] * 2, rng=0)
    assert not result.success and "noisy=True" in result.message


def test_an_exact_function_is_asked_only_once_whether_it_is_rough():
    rows = minimize(bowl, [(-2, 3)] * 2, rng=0).history.rows
    steps, far = np.abs(np.diff(rows, axis=0)).max(axis=1), np.abs(rows[1:] - 0.3).max(axis=1) > 0.01
    assert np.flatnonzero((steps < 1e-12) & far).tolist() == [0]


def test_a_fit_is_confirmed_though_its_model_jumps_slightly():
    """An adaptive solver is smooth between small jumps, which no short line is likely to cross."""
    t = np.linspace(0, 10, 25)
    y = 3 * np.exp(-0.7 * t) + 1 + 0.02 * np.random.default_rng(0).normal(size=25)

    def residuals(b):
        jumps = 1e-4 * np.sin(1234.5 * int(1e4 * (b[1] + b[0] / 7)) * (1 + t))
        return y - b[0] * np.exp(-b[1] * t) - b[2] + jumps

    assert minimize(residuals, [(0, 10), (0, 5), (-5, 5)], residuals=True, max_evals=2000, rng=0).success


@pytest.mark.parametrize(("noise", "mentioned"), [(0, False), (1e-2, True)])
def test_the_message_gives_the_roughness_that_was_measured(noise, mentioned):
    rng = np.random.default_rng(0)
    result = minimize(lambda x: bowl(x) + noise * rng.normal(), [(-2, 3)] * 2, max_evals=400, rng=0)
    assert ("Neighbouring points differ" in result.message) == mentioned and not (noise and result.success)
