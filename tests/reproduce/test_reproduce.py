"""`dsz-lit reproduce`, and samples of the stored results of the theory chapters."""

import inspect
import pkgutil
from dataclasses import replace

import numpy as np
import pytest

import dsz_lit.reproduce
from dsz_lit.cli.main import main
from dsz_lit.cli.reproduce import EXPERIMENTS, experiment_names
from dsz_lit.harness.experiments import load_record, stored
from dsz_lit.reproduce import figures, predictions, rate


def stored_row(name, key, value):
    record = stored("reproduce", name)
    return next(row for row in record["data"] if row[key] == value), record["seed"]


@pytest.mark.parametrize("name", ["branin", "rastrigin-2", "ellipsoid-3"])
def test_a_stored_prediction_repeats(name):
    row, seed = stored_row("predictions", "name", name)
    assert predictions.measure_row(name, seed) == row


@pytest.mark.parametrize("name", ["sphere-2", "ellipse 1:3"])
def test_a_stored_rate_repeats(name):
    row, seed = stored_row("rate", "name", name)
    again = rate.measure_row(name, seed)
    for key in "success", "bound", "predicted", "measured":
        np.testing.assert_allclose(again[key], row[key], rtol=1e-6)


def test_the_full_size_histogram_repeats():
    row, seed = stored_row("figures", "n", 1000)
    again = figures.pile(1000, 10, seed)
    assert again["counts"].tolist() == row["counts"]
    np.testing.assert_allclose(again["predicted"], row["predicted"], rtol=1e-6)


def test_every_experiment_is_listed_and_takes_a_seed():
    assert {name for _, name, _ in pkgutil.iter_modules(dsz_lit.reproduce.__path__)} == set(EXPERIMENTS)
    for experiment in EXPERIMENTS.values():
        inspect.signature(experiment.measure).bind(seed=1, progress=True)


def test_every_table_and_figure_has_a_name():
    names = experiment_names([*(f"table{i}" for i in range(1, 7)), *(f"Figure-{i}" for i in range(1, 6))])
    assert names == ["table1", "table2", "table3", "constrained", "figures"]


def test_stored_prints_every_table(capsys):
    assert main(["reproduce", "--stored"]) == 0
    out = capsys.readouterr().out
    assert all(f"Table {i}" in out for i in range(1, 7)) and out.count("Measured on") == len(EXPERIMENTS)


@pytest.fixture
def quick(monkeypatch):
    """Experiments that hand back their stored data, and the calls that were made to them."""
    calls = []
    for name in EXPERIMENTS:

        def measure(*, seed=0, progress=False, name=name):
            calls.append((name, seed, progress))
            return stored("reproduce", name)["data"]

        monkeypatch.setitem(EXPERIMENTS, name, replace(EXPERIMENTS[name], measure=measure))
    return calls


def test_no_name_runs_everything_with_progress(quick, capsys):
    assert main(["reproduce"]) == 0
    assert quick == [(name, 0, True) for name in EXPERIMENTS]
    assert f"[{len(quick)}/{len(quick)}]" in capsys.readouterr().err


def test_save_writes_tables_figures_and_data(quick, tmp_path):
    folder = tmp_path / "new" / "folder"
    assert main(["reproduce", "figure2", "figure5", "--save", str(folder), "--seed", "7"]) == 0
    assert quick == [("figures", 7, True)] and load_record(folder / "figures.json")["seed"] == 7
    assert "| window |" in (folder / "figures.md").read_text(encoding="utf-8")
    assert all((folder / f"figures-{i}.png").read_bytes().startswith(b"\x89PNG") for i in range(1, 6))


def test_a_missing_package_skips_one_experiment(quick, monkeypatch, capsys):
    def measure(*, seed, progress):
        raise ImportError("this needs numba")

    monkeypatch.setitem(EXPERIMENTS, "narrowing", replace(EXPERIMENTS["narrowing"], measure=measure))
    assert main(["reproduce", "narrowing", "rate"]) == 1
    assert quick == [("rate", 0, True)] and "skipped narrowing: this needs numba" in capsys.readouterr().err


@pytest.mark.parametrize(("words", "message"), [
    (["table1", "table7"], "nothing called 'table7'"),
    ([""], "choose from"),
    (["--seed", "-1"], "--seed must be"),
    (["--seed", "x"], "--seed"),
    (["--save", __file__], "--save cannot write"),
    (["--stored", "--seed", "0"], "leave out"),
])
def test_bad_input_is_refused_before_anything_runs(words, message, quick, capsys):
    assert main(["reproduce", *words]) != 0
    assert message in capsys.readouterr().err and not quick
