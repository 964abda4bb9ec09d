"""Programs, processes and adapters: every value belongs to its point, and nothing is lost or leaked."""

import json
import os
import signal
import subprocess
import sys
from functools import partial
from pathlib import Path

import numpy as np
import psutil
import pytest
import scipy.optimize
from test_command import COMMAND, eventually, run, script, solve  # noqa: F401

import dsz_lit
from dsz_lit import load, scipy_method

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
# ruff: noqa: F811
PARALLEL = "--bounds a=0:9 --workers 2 --max-evals 6 --no-expensive --checkpoint run.jsonl"


def values_are_their_points():
    history = load("run.jsonl").history
    return history.values.tolist() == [point["a"] for point in history.points]


@pytest.mark.parametrize("command, more", [
    ("./sim.sh", ""), ("$PWD/sim.sh", "--asynchronous --eval-timeout 60"),
])
def test_parallel_runs_read_back_their_own_files_and_lose_none(run, command, more):
    Path("case").mkdir()
    Path("case/old.txt").write_text("mine")
    script("sim.sh", """cd "$(dirname "$0")"; echo $1 | tee in.txt case/old.txt case/out-$1 >> log; sleep 0.1
        cmp in.txt case/old.txt && cat in.txt""")
    code, _, err = run(f"--command {command.replace('$PWD', os.getcwd())} {PARALLEL} --seed 0 {more}")
    assert code == 0 and values_are_their_points(), err
    assert Path("case/old.txt").read_text() == "mine" and len(list(Path("case").glob("out-*"))) == 6
    assert sum(len(log.read_text().split()) for log in Path().rglob("log")) == 6
    assert "case/old.txt" in err and "dsz-lit-workers-" in err


@pytest.fixture
def large(run, monkeypatch):
    """A working folder with a file and a subfolder that are too large to copy."""
    monkeypatch.setattr("dsz_lit.execution.folders.MOST_ENTRIES", 3)
    Path("work/many").mkdir(parents=True)
    Path("above").touch()
    monkeypatch.chdir("work")
    for i in range(5):
        Path(f"many/{i}").touch()
    with open("mesh", "wb") as mesh:
        mesh.truncate(2**32)


def test_a_program_that_only_reads_finds_everything_and_leaves_nothing(large, solve):
    Path("link").symlink_to("../above")
    script("sim.sh", "cat ../above ../work/many/4 link && head -c 1 mesh >/dev/null && echo $1")
    before = set(os.listdir())
    assert solve(f"--command ./sim.sh {PARALLEL.replace('run.', 'many/run.')}")["failures"] == 0
    assert set(os.listdir()) == before


@pytest.mark.parametrize("body, more", [
    ("echo $2 > many/in; cat many/in; rm -f many/in", ""), ("echo $2 > $1; cat $1", ""),
    ("echo $2 > $1; cat $1", "--scratch"),
])
def test_writing_to_what_is_shared_is_refused_before_a_value_is_kept(large, run, body, more):
    script("sim.sh", body)
    code, _, err = run(f"--command './sim.sh mesh {{a}}' {PARALLEL} --on-error skip {more}")
    assert code == 1 and "all workers share it" in err and '"eval"' not in Path("run.jsonl").read_text()


def test_workers_can_share_the_folder(solve):
    script("sim.sh", "echo $1 | tee -a log")
    solve(f"--command ./sim.sh {PARALLEL} --shared")
    assert len(Path("log").read_text().split()) == 6


def test_a_run_that_timed_out_gives_back_its_copy_and_its_files(solve):
    script("sim.sh", "touch began-$1; [ $1 != 2 ] || sleep 600; echo $1")
    answer = solve("--command ./sim.sh --bounds n=1:6:int --x0 2 --workers 2 --eval-timeout 1")
    assert (answer["nfev"], answer["failures"], len(list(Path().glob("began-*")))) == (6, 1, 6)


@pytest.fixture
def printing(run, monkeypatch):
    """One run of a program that prints this text, in this process."""
    monkeypatch.setattr("dsz_lit.execution.program.OneWorker", 1)

    def printing(text, options=""):
        Path("text").write_text(text)
        script("sim.sh", "cat text")
        return run(f"--command ./sim.sh --bounds a=0:1 --max-evals 1 --on-error skip --json {options}")

    return printing


@pytest.mark.parametrize("text, options, value", [
    ("0.1234-100", "", 1.234e-101), ("-.5+101 0.1-100", "--constraints :9", -5e100),
    ("3,0.5", "--constraints :9", 3), ("[3,5]", "--constraints :9", 3),
    (f"step 1\n{np.ones(100)}", "--residuals", 100), (str(np.ones((3, 2))), "--residuals", 6),
    (json.dumps([1, 2], indent=1), "--residuals", 5), (str(np.arange(7.0, 60)), "--constraints :99", 7),
])
def test_output_that_has_one_reading(printing, text, options, value):
    assert json.loads(printing(text, options)[1])["fun"] == value


@pytest.mark.parametrize("text, options, says", [
    *[(text, "--constraints :9", "decimal comma") for text in ("0,5", "1,5e-3", "1,234.5", "1.234,5")],
    ("0,5 NaN", "--constraints :9", "decimal comma"), ("r = 1 2 3\n4 5", "--residuals", "several lines"),
    ("0,5", "--residuals", "decimal comma"), ("1\n2\n0", "--residuals", "1 | 2 | 0"),
    ("1 2 3\n4 5", "--residuals", "1 2 3 | 4 5"), ("t=1\n5\nt=2\n0", "--residuals", "several lines"),
])
def test_output_that_has_two_is_refused(printing, text, options, says):
    code, _, err = printing(text, options)
    assert code == 1 and says in err


@pytest.mark.parametrize("tail", ["<in.txt", "{a}>out", "2>&1", "{a}|tail", "{a};ls", "&", "$(ls)", "<<END"])
def test_shell_signs_are_refused_without_spaces_too(run, tail):
    code, _, err = run(f"--command './sim.sh {{a}} {tail}' --bounds a=0:1 --max-evals 1")
    assert code == 1 and "not run by a shell" in err


def test_shell_signs_in_quotes_are_text(printing, solve):
    script("sim.sh", '[ "$1$2" = "<a|b" ] && echo 1')
    assert solve("""--command './sim.sh "<a" \\|b {a}' --bounds a=0:1 --max-evals 1""")["fun"] == 1


@pytest.mark.parametrize("secret", ["--token=SECRET {a}", "-p SECRET {a}", "--url=me:SECRET@host/{a}"])
@pytest.mark.parametrize("more", ["", "--on-error skip --scratch runs"])
def test_fixed_arguments_are_stored_nowhere(printing, run, secret, more):
    script("sim.sh", 'echo "bad arguments: $*" >&2; exit 3')
    line = f"--command './sim.sh {secret}' --bounds a=0:1 --max-evals 2 --checkpoint run.jsonl --json {more}"
    _, out, err = run(line)
    stored = "".join(path.read_text() for path in Path().rglob("*") if path.is_file())
    assert "SECRET" not in stored + out + err and "exit status 3" in stored + err
    assert "bad arguments" in out + err


def test_sighup_removes_the_scratch_folders(run, tmp_path):
    Path("temporary").mkdir()
    script("sim.sh", f"touch {tmp_path}/began; sleep 600")
    command = [*COMMAND, "solve", "--command", "./sim.sh", "--bounds", "x=0:1", "--scratch"]
    hearing = partial(signal.signal, signal.SIGHUP, signal.SIG_DFL)  # The tests may run under nohup
    environment = os.environ | {"TMPDIR": str(tmp_path / "temporary")}
    with subprocess.Popen(command, env=environment, preexec_fn=hearing) as process:
        try:
            assert eventually(Path("began").exists)
        finally:
            process.send_signal(signal.SIGHUP)
    assert process.returncode == -signal.SIGHUP and not os.listdir("temporary")


def test_a_process_that_has_taken_over_an_id_is_not_ended():
    from dsz_lit.execution.process_tree import end_tree, identify

    with subprocess.Popen([sys.executable, "-c", "input()"], stdin=subprocess.PIPE) as stranger:
        now = identify(psutil.Process(stranger.pid))
        end_tree([now._replace(created=now.created - 1)])
        assert stranger.poll() is None
        end_tree([now])
        assert stranger.wait() == -signal.SIGTERM


def bowl(x):
    return np.sum((x - 0.3) ** 2)


def test_scipy_method_takes_the_spellings_of_scipys_own():
    bounds, options = zip([-1, -1], [1, 1], strict=True), {"maxfev": np.inf, "rng": 0}
    result = scipy.optimize.minimize(bowl, [1, 1], method=scipy_method, bounds=bounds, options=options)
    assert result.success and result.confirmed and result.x == pytest.approx(0.3)


def test_success_of_scipy_method_means_a_usable_point_whoever_calls():
    short = partial(scipy_method, bounds=[(-1, 1)], maxfev=30, expensive=False, rng=0)
    result = short(bowl, [1, 1])
    assert result.success and not result.confirmed
    assert not short(lambda x: np.nan, [1, 1]).success
    assert not short(bowl, [1, 1], constraints={"type": "ineq", "fun": lambda x: x[0] - 2}).success


@pytest.mark.skipif(np.lib.NumpyVersion(scipy.__version__) < "1.17.0", reason="polish takes no function")
def test_differential_evolution_keeps_the_polish():
    polish = partial(scipy_method, maxfev=40, expensive=False, rng=0)
    result = scipy.optimize.differential_evolution(bowl, [(-1, 1)] * 2, maxiter=1, polish=polish, rng=0)
    assert result.fun < 1e-9


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("low, high, more", [
    (0, 2**63 - 1, {}), (-(2**63), 2**64, {"step": 2}), (1, 2**63 - 1, {"log": True}),
])
def test_an_optuna_study_may_draw_a_seed(low, high, more):
    optuna = pytest.importorskip("optuna")

    def objective(trial):
        assert low <= trial.suggest_int("seed", low, high, **more) <= high
        return (trial.suggest_float("x", -5, 5) - 1) ** 2

    study = optuna.create_study(sampler=dsz_lit.OptunaSampler(seed=0))
    study.optimize(objective, n_trials=10)
    assert study.best_value < 0.01 and len({trial.params["seed"] for trial in study.trials}) > 5


@pytest.mark.parametrize(("cost", "argument"), [("0", "3"), ("$3", "0")])
def test_an_edit_to_a_script_or_its_arguments_is_refused(run, cost, argument):
    def attempt(cost, argument):
        script("s.sh", f'if [ "$2" = steel ]; then echo {cost}; else echo "$1"; fi')
        line = f"--command './s.sh {{a}} {{k}} {argument}' --bounds a=1:2 k=alu,steel --max-evals 8 --seed 0"
        return run(f"{line} --checkpoint run.jsonl")

    assert attempt("$3", "3")[0] == 0
    code, _, err = attempt(cost, argument)
    assert code and "another problem" in err
