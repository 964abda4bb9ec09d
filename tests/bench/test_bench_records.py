"""The stored records are what the code produces, and every page can be computed from them."""

from dataclasses import replace
from importlib.util import find_spec
from pathlib import Path

import pytest

from dsz_lit.bench import bbob, constraints, discrete, peers
from dsz_lit.bench.peers import OURS, run_named
from dsz_lit.bench.scores import speed_up
from dsz_lit.bench.suites import unpack
from dsz_lit.bench.summary import SUITES, headline
from dsz_lit.harness.experiments import load_record, save_record, stored

pytestmark = pytest.mark.skipif(
    not all(map(find_spec, ("cocoex", "cma", "optuna", "pymoo"))), reason="needs the bench extra"
)
ENTRIES = {
    "bbob": bbob.entries,
    "mixint": discrete.mixint_entries,
    "bbob-constrained": constraints.constrained_entries,
    "cec2006": constraints.cec_entries,
}
SMOOTH = {"dimensions": [2], "instances": [11], "functions": [1, 2, 5]}
SAMPLES = [
    *(("bbob", peer, SMOOTH) for peer in bbob.QUOTAS),
    *(("mixint", peer, SMOOTH | {"dimensions": [5]}) for peer in (peers.BIPOP, peers.DE)),
    *(("bbob-constrained", peer, SMOOTH) for peer in (peers.SLSQP, peers.DE)),
    ("cec2006", peers.SLSQP, {"seeds": [0], "names": ["g4", "g6", "g7"]}),
]


def peers_runs(name):
    return unpack({solver: rows for solver, rows in stored("bench", name)["data"].items() if solver != OURS})


@pytest.mark.parametrize(("name", "peer", "selection"), SAMPLES)
def test_a_peer_repeats_its_stored_runs(name, peer, selection):
    """Another processor rounds differently, so we take short runs on smooth problems and allow some drift."""
    budget = 400
    cases = ENTRIES[name](SUITES[name].cases(**selection))[peer]
    fresh = [run_named(peer, replace(case, budget=min(case.budget, budget))) for case in cases]
    kept = [
        run._replace(budget=min(run.budget, budget), hits=[hit for hit in run.hits if hit <= budget])
        for run in peers_runs(name)[peer]
    ]
    assert speed_up(fresh, kept) == pytest.approx(1, rel=0.25)


@pytest.mark.parametrize("name", ENTRIES)
def test_every_peer_ran_whole_instances_and_spent_its_budget(name):
    entries = ENTRIES[name](SUITES[name].cases())
    for peer, runs in peers_runs(name).items():
        wanted = {(*case.key, case.budget): len(case.targets) for case in entries.pop(peer)}
        begun = {(run.n, run.seed) for run in runs}
        assert {run[:4] for run in runs} == {key for key in wanted if key[1:3] in begun}, peer
        assert all(run.evals == run.budget or len(run.hits) == wanted[run[:4]] for run in runs), peer
    assert list(entries) == [OURS]


@pytest.mark.parametrize("name", SUITES)
def test_every_suite_has_a_record_that_gives_tables_and_verdicts(name):
    suite, data = SUITES[name], stored("bench", name)["data"]
    assert all(table.rows and "nan" not in str(table).split() for table in suite.tables(data))
    assert suite.claims(data) or name.startswith("costly-")  # Those may be stored in part


@pytest.mark.parametrize("name", SUITES)
def test_every_suite_takes_its_own_sample(name):
    assert SUITES[name].sample and all(map(SUITES[name].takes, SUITES[name].sample))


def test_the_headline_fits_a_readme():
    table = headline()
    assert len(table.header) == 4 and 5 < len(table.rows) < 14


def test_a_record_in_format_1_stays_readable():
    record = load_record(Path(__file__).parents[1] / "data" / "record-1.json")
    assert (record["seed"], record["data"]) == (7, {"errors": [[0.5, float("inf")]]})


@pytest.mark.parametrize(
    ("text", "remedy"),
    [("", "run the experiment"), ("[1]", "run the experiment"), ('{"format": 2, "data": 0}', "upgrade")],
)
def test_a_file_that_is_not_a_record_is_refused(tmp_path, text, remedy):
    (tmp_path / "a.json").write_text(text)
    with pytest.raises(ValueError, match=remedy):
        load_record(tmp_path / "a.json")


def test_a_failed_save_leaves_the_earlier_record(tmp_path):
    save_record(tmp_path / "a.json", [1], seed=None)
    with pytest.raises(TypeError, match="not object"):
        save_record(tmp_path / "a.json", [object()], seed=None)
    assert load_record(tmp_path / "a.json")["data"] == [1]
