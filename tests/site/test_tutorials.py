"""The tutorials run, and what their text and their exercises claim is so.

The checks are here, and not in the notebooks, so that a reader who changes a number meets no AssertionError.
Each gets the variables that its tutorial has left behind.
"""

import json
import re
from pathlib import Path
from types import SimpleNamespace

import matplotlib.pyplot as plt
import numpy as np
import pytest
from pytest import approx

from dsz_lit.cli.jupyter import for_jupyter
from dsz_lit.site.pages import data_files

TUTORIALS = Path(__file__).parents[2] / "nbs" / "tutorials"


def code_cells(name):
    notebook = TUTORIALS / f"{name}.ipynb"
    cells = json.loads(for_jupyter(notebook, *data_files(notebook)))["cells"]
    return ["".join(cell["source"]) for cell in cells if cell["cell_type"] == "code"]


def first_minimum(t):
    assert t.dsz.x == approx(t.result.x, abs=0.01) and all(run.fun > 2 * t.dsz.fun for run in t.hasty)
    assert t.result.success and t.result.fun == t.misfit(t.result.x)
    assert t.local.success and t.local.fun > 10 * t.result.fun
    assert t.quick.fun <= 0.01 and t.quick.nfev < t.result.nfev
    assert t.remote.fun > 4
    # The exercises
    assert t.beacon.x[1] > 0 and t.beacon.fun < t.mirror.fun < t.local.fun
    assert all(other.x == approx(t.result.x, abs=1e-3) for other in t.others)
    assert t.tin.x[0] == approx((500 / np.pi) ** (1 / 3), abs=1e-3)


def fitting_a_model(t):
    assert t.single.success and t.single.warnings and t.best.success and not t.best.warnings
    assert t.best.reduced_chi2 == approx(1, abs=0.25) and t.best.bic < t.single.bic - 10
    truth = [1500, 661.7, 3.2, 12, 0.0222, 420, 8.8]
    assert ((t.table["95% from"] < truth) & (truth < t.table["95% to"])).sum() >= 6
    # The exercises
    assert t.naive.predict().sum() < t.y.sum() - 50 and t.best.predict().sum() == approx(t.y.sum())
    assert t.both.stderr["level"] < t.best.stderr["level"]
    assert t.flu.success and t.flu.trade_offs == [t.flu.undetermined] == [["contacts", "chance"]]
    assert t.product == approx(1.8, abs=3 * t.product_error) and "do not hold" not in t.flu.message
    assert t.cycles.fun < 2.1 and t.misfit > 3 * t.cycles.fun and not t.cycles.undetermined


def engineering_design(t):
    assert t.best.maxcv <= 1e-8 and t.best.fun < 6059.714 * 1.01
    assert t.free.fun < t.best.fun < t.cost(t.rounded)
    assert t.cost(t.thinnest).min() == approx(6059.714, abs=1)
    assert t.graded.maxcv <= 1e-8 and t.graded.fun < 1.1 * t.best.fun
    assert not t.cramped.success and t.cramped.maxcv > 0.01
    # The exercises
    assert t.shortest.fun == approx(t.NEEDED / (np.pi * 48**2) + 2 / 3 * 48, rel=1e-4)
    assert t.coarse.maxcv <= 1e-8 and t.best.fun < t.coarse.fun < 1.1 * t.best.fun
    assert t.volume(t.exact.x) == approx(t.NEEDED, rel=1e-4) and t.exact.fun == approx(t.best.fun, rel=0.01)


def many_variables(t):
    assert t.energy(np.array([0, 0, 0, 2 ** (1 / 6), 0, 0])) == approx(-1)
    assert t.cluster.fun < -40
    assert t.narrowed.fun < t.plain.fun / 2
    assert t.RECORD < t.averaged.fun < -20
    # The exercises
    assert [each.fun for each in t.tries] == approx([t.seven] * 3, abs=1e-5)
    assert t.seven - 1e-5 < t.blind.fun < -15
    assert -72.66 < t.nineteen.fun < -55


def expensive_simulation(t):
    assert t.evening.nfev == 20 and t.so_far.nfev == 20 + 13  # One call checks the function
    assert t.morning.history == t.unbroken.history
    assert t.morning.fun < 13 and t.simulate(t.morning.x)[1] <= 190 + 1e-8  # A long run reaches 11.99
    assert t.morning.active_constraints == ["constraints[0]"]
    assert t.ranking.get_yticklabels()[-1].get_text() == "d" and any(panel.patches for panel in t.panels)
    assert t.tuesday.pending == t.waiting[:1] and t.tuesday.result.fun < 0.85 * t.simulate(t.factory)[0]
    # The exercises
    assert (t.stopped.nfev, t.resumed.nfev, len(t.seen)) == (10, 16, 18)
    assert np.median(t.scores[True]) < np.median(t.scores[False])
    assert len([json.loads(line) for line in t.lines]) > 60
    assert t.skipped.nfev == 40 and 0 < t.skipped.failures <= 8 and t.skipped.x["p"] <= 0.1
    assert t.shaky.fun == approx(t.simulate(t.shaky.x)[0], abs=4 * t.shaky.fun_stderr)
    assert t.luckiest < t.shaky.fun
    # A cell that uses a file can be run again, and again
    for source in code_cells("05_expensive_simulation"):
        for _ in range(2 if ".jsonl" in source else 0):
            exec(source, vars(t).copy())


def formulation(t):
    assert len(t.runs) == 36 and (t.runs.resin + t.runs.agent + t.runs.solvent == 100).all()
    assert (t.runs.oven.groupby(np.arange(36) // 6).nunique() == 1).all() and len(t.front) >= 8
    assert t.lowest <= t.chosen.price.item() < 1.03 * t.lowest


CHECKS = {
    "01_first_minimum": first_minimum,
    "02_fitting_a_model": fitting_a_model,
    "03_engineering_design": engineering_design,
    "04_many_variables": many_variables,
    "05_expensive_simulation": expensive_simulation,
    "07_formulation": formulation,
}


@pytest.mark.parametrize("name", CHECKS)
def test_a_tutorial_runs_and_its_claims_hold(name, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)  # The downloaded copy needs no file beside it
    names = {"__name__": "__main__"}
    with plt.rc_context():
        for source in code_cells(name):
            assert not re.search(r"^\s*assert\b", source, re.MULTILINE), "put the check into this file"
            exec(source, names)
            for number in plt.get_fignums():
                plt.figure(number).canvas.draw()
            plt.close("all")
    CHECKS[name](SimpleNamespace(**names))
