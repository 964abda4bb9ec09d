"""`dsz-lit bench`, as typed."""

import pytest

from dsz_lit.bench.suites import Suite
from dsz_lit.bench.summary import SUITES
from dsz_lit.cli import bench as command
from dsz_lit.cli.main import main
from dsz_lit.harness.experiments import load_record

pytest.importorskip("cocoex")


@pytest.fixture
def bench(capsys, monkeypatch, tmp_path):
    monkeypatch.chdir(tmp_path)
    monkeypatch.setenv("LOKY_MAX_CPU_COUNT", "1")
    return lambda words: (main(["bench", *words.split()]), *capsys.readouterr())


def test_the_list_names_every_suite(bench):
    code, out, _ = bench("--list")
    assert code == 0 and [line.split()[0] for line in out.splitlines()[2:]] == list(SUITES)


def test_stored_results_need_no_data(bench):
    code, out, _ = bench("nist BBOB_constrained --stored")
    assert code == 0 and "Fits solved" in out and out.count("Measured on") == 2


def test_part_of_a_suite_meets_the_stored_peers_and_is_saved(bench, tmp_path):
    code, out, _ = bench("bbob --dimensions 2 --functions 1-2 5 --instances 11 --save out")
    assert code == 0 and "over BIPOP-CMA-ES" in out and "this is a part" in out
    data = load_record(tmp_path / "out" / "bbob.json")["data"]
    assert [row[:3] for row in data["minimize"]] == [[name, 2, 11] for name in ("f1", "f2", "f5")]
    assert len(data["BIPOP-CMA-ES"]) >= 96  # Saving a part keeps all the peers' runs
    assert sorted(path.name for path in tmp_path.rglob("*.*")) == ["bbob-targets.png", "bbob.json"]


def test_other_instances_need_the_peers_to_be_run(bench):
    words = "bbob-constrained --dimensions 2 --functions 1 --instances 1"
    code, out, err = bench(words)
    assert code == 0 and "add --peers" in err and "more targets" not in out
    code, out, err = bench(f"{words} --peers")
    assert code == 0 and not err and "more targets" in out


@pytest.mark.parametrize(
    ("words", "remedy"),
    [
        ("bbob nothing", "choose from bbob"),
        ("bbob nist", "--data FOLDER"),
        ("bbob nist --data nowhere", "no Bennett5.dat in nowhere"),
        ("bbob tours --data .", "no berlin52.tsp"),
        ("bbob --functions 25", "1 to 24"),
        ("g ablation --dimensions 0", "choose from 2, 3"),
        ("mixint --dimensions 2", "choose from 5, 10"),
        ("bbob --instances 0", "1 to 999"),
        ("bbob --instances 5-1", "--instances"),
        ("bbob --seeds 1", "does not apply to bbob"),
        ("bbob --stored --peers", "runs nothing"),
        ("g --peers", "does not apply to g"),
    ],
)
def test_bad_input_is_refused_before_anything_runs(bench, words, remedy):
    code, out, err = bench(words)
    assert code != 0 and not out and remedy in err and len(err.splitlines()) == 1


def test_a_missing_package_stops_a_named_suite_and_skips_the_others(bench, monkeypatch):
    ran = []
    monkeypatch.setattr(command, "find_spec", lambda package: None)
    monkeypatch.setattr(Suite, "run", lambda suite, **settings: ran.append(suite.name))
    code, _, err = bench("g bbob")
    assert code == 1 and "pip install" in err and not ran
    code, _, err = bench("--quick")
    assert code == 0 and {"g", "noise", "overhead"} <= set(ran) and "bbob" not in ran
    assert err.count("Skipped") == len(SUITES) - len(ran)


def test_ctrl_c_stops_a_suite_and_saves_nothing(bench, monkeypatch, tmp_path):
    """`minimize` answers Ctrl-C with its best point so far, which must not be scored as a finished run."""

    def interrupted(trial, x):
        raise KeyboardInterrupt

    monkeypatch.setattr("dsz_lit.bench.trials.Trial.__call__", interrupted)
    for suite in ("g", "classic"):
        assert bench(f"{suite} --quick --save .")[0] == 130
    assert not list(tmp_path.iterdir())
