"""`dsz-lit solve --command`, on real programs."""

import json
import os
import shlex
import signal
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import psutil
import pytest

from dsz_lit import Integer, Real, load
from dsz_lit.cli.bounds import named_bounds
from dsz_lit.cli.main import main
from dsz_lit.core.checks import BadReturn
from dsz_lit.execution.program import Program, ProgramFailed, filled, printed_numbers, template

pytestmark = pytest.mark.skipif(os.name != "posix", reason="the programs are shell scripts")
COMMAND = [sys.executable, "-c", "import sys; from dsz_lit.cli.main import main; sys.exit(main())"]
BOWL = """awk -v a="$1" -v b="$2" 'BEGIN { print "meshing"; print (a - 3)^2 + (b - 4)^2 %s }'"""


def script(name, body):
    Path(name).write_text(f"#!/bin/sh\n{body}\n")
    Path(name).chmod(0o755)


def alive(pid):
    try:
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def eventually(holds):
    deadline = time.monotonic() + 60
    while not holds() and time.monotonic() < deadline:
        time.sleep(0.05)
    return holds()


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    monkeypatch.chdir(tmp_path)
    script("sim.sh", BOWL % "")
    return lambda line: (main(["solve", *shlex.split(line)]), *capfd.readouterr())


@pytest.fixture
def solve(run):
    def solve(line):
        code, out, err = run(f"{line} --seed 0 --json")
        assert code == 0, err
        return json.loads(out)

    return solve


@pytest.mark.parametrize("word, variable", [
    ("0:", Real(0, None)), (":", Real(None, None)),
    ("0:10", Real(0, 10)), ("-1e1:−2", Real(-10, -2)), ("20:90:0.5", Real(20, 90, step=0.5)),
    ("1e-5:1:LOG", Real(1e-5, 1, log=True)), ("1:8:int", Integer(1, 8)),
    ("1:99:log:int", Integer(1, 99, log=True)), ("2:10:2:int", Real(2, 10, step=2)),
])
def test_ranges(word, variable):
    assert named_bounds([f"heat (°C)={word}"]) == {"heat (°C)": variable}


@pytest.mark.parametrize("word, options", [
    ("a, b c", ("a", "b c")), ("16,32", (16, 32)), ("0.10,1e-3", (0.1, 0.001)), ("007,7", ("007", "7")),
    ('"1:2","a,b"', ("1:2", "a,b")), ("2", (2,)), ("water,", ("water",)),
])
def test_options(word, options):
    assert named_bounds([f"x={word}"])["x"].options == options


@pytest.mark.parametrize(
    "words",
    ["x=", "x=0-1", "x=1:0", "x=0:1:log", "x=0:1:0", "x=0:1:lin", "x=a,a", "x=0:1 x=0:2", "x=0:1 0:2"],
)
def test_bounds_that_cannot_be_read(words):
    with pytest.raises(ValueError, match="--bounds"):
        named_bounds(words.split())


def test_a_program_is_minimised_as_an_expensive_function_and_resumes(solve):
    script("sim.sh", f"echo >> calls; {BOWL % ''}")
    line = "--command './sim.sh {speed} {angle}' --bounds speed=0:10 angle=0:90 --checkpoint run.jsonl"
    solve(f"{line} --max-evals 4")
    answer = solve(f"{line} --max-evals 400 --target 1e-4")
    assert answer["x"] == pytest.approx({"speed": 3, "angle": 4}, abs=0.01)
    assert len(Path("calls").read_text()) - 1 == answer["nfev"] > 4  # One call checks the program
    assert "model" in load("run.jsonl").history.searches


def test_a_command_is_expensive_whatever_its_budget(solve):
    for flag, expensive in (("", True), ("--no-expensive", False)):
        solve(
            f"--command ./sim.sh --bounds 0:9x2 --max-evals 999 --target 1e9 --checkpoint {expensive} {flag}"
        )
        assert f'"expensive":{str(expensive).lower()}' in Path(str(expensive)).read_text().replace(" ", "")


def test_values_arrive_as_whole_arguments_and_no_shell_sees_them(solve):
    script("args.sh", """printf '%s\\n' "$@" > args; echo 0""")
    text = "a b; touch x $(touch x) `touch x` * {n} 'q'"
    bounds = shlex.join(
        [f"text={text},other", "n=1:9:int", "rate=1e-9:1:log", "heat=20:90:0.5", "v=3.9,3.10"]
    )
    guess = shlex.join([f"text={text}", "n=4", "rate=1e-7", "heat=40", "v=3.10"])
    command = "'./args.sh {text} -n{n} --rate={rate} \"{heat} C\" {v} {{n}} ${HOME}'"
    solve(f"--command {command} --bounds {bounds} --x0 {guess} --max-evals 1")
    wanted = [text, "-n4", "--rate=0.0000001", "40 C", "3.10", "{n}", "${HOME}"]
    assert Path("args").read_text().splitlines() == wanted and not Path("x").exists()


def test_values_follow_a_command_that_names_none():
    assert filled(template("echo -n", ["b", "a"]), {"b": -2.0, "a": 1}) == ["echo", "-n", "-2", "1"]


def test_the_numbers_after_the_value_are_constraints(solve):
    script("sim.sh", BOWL % ", a + b, a")
    answer = solve("--command ./sim.sh --bounds a=0:5 b=0:5 --constraints :5,2.5: --max-evals 30")
    assert answer["x"] == pytest.approx({"a": 2.5, "b": 2.5}, abs=0.02) and answer["maxcv"] <= 1e-8
    answer = solve("--command ./sim.sh --bounds 0:5x2 --constraints :1 --x0 2 3 --max-evals 1")
    assert answer["maxcv"] == 4


@pytest.mark.parametrize("line, numbers", [
    ("1.5", [1.5]), ("\t-1E-3 2", [-0.001, 2]), ("1,2", None), ("(1.5, 2)", [1.5, 2]), ("1;2", [1, 2]),
    ("0.15D+01", [1.5]), ("-Infinity", [-float("inf")]), ("loss 1.5", None), ("0,5 1,5", None), ("1_0", None),
])
def test_last_lines(line, numbers):
    assert printed_numbers(line) == numbers


def test_residuals_come_before_the_constraint_values():
    assert Program(["echo", "1 2 3"], residuals=True)({"x": 0}) == [1, 2, 3]
    assert Program(["echo", "1 2 3"], limits=1, residuals=True)({"x": 0}) == ([1, 2], [3])


def test_only_the_end_of_the_output_counts(run):
    script("loud.sh", r"yes 7 | head -c 3000000; printf '\377 9%%\r2.5\r\n\n'; echo 8 >&2; cat; sleep 1 &")
    assert Program(["./loud.sh"])({"x": 0}) == 2.5


@pytest.mark.parametrize("body, limits, error, says", [
    ("echo 1; exit 3", 0, ProgramFailed, "exit status 3. Its output ends: 1"),
    ("kill -KILL $$", 0, ProgramFailed, "signal 9: Killed.*printed nothing"),
    ("echo 1; echo done", 0, ProgramFailed, "must be only numbers. Its output ends: 1 . done"),
    ("echo 1 2", 0, BadReturn, "write --constraints :0"),
    ("echo 1", 1, BadReturn, "printed 0 constraint values"),
    ("echo 1 2", 2, BadReturn, "declares 2"),
])
def test_runs_that_give_no_answer(run, body, limits, error, says):
    script("sim.sh", body)
    with pytest.raises(error, match=says):
        Program(["./sim.sh"], limits)({"x": 0})


def test_a_script_with_windows_line_endings(run):
    Path("sim.sh").write_bytes(b"#!/bin/sh\r\necho 1\r\n")
    with pytest.raises(ProgramFailed, match="Unix line endings"):
        Program(["./sim.sh"])({"x": 0})


def test_a_failure_shows_the_command_its_status_and_the_end_of_its_output(run):
    script("sim.sh", "seq 1000; echo mesh folded >&2; exit 3")
    code, out, err = run("--command './sim.sh {x}' --bounds x=0:9 --x0 2")
    assert (code, out, err.count("\n")) == (1, "", 1)
    for part in ("`./sim.sh 2`", "exit status 3", "999 | 1000", "mesh folded", "--on-error skip"):
        assert part in err


def test_failures_can_be_skipped_and_retried(run):
    script("sim.sh", 'case $1 in 1) [ -e mended ] || exit 3;; 2) echo nan; exit;; esac; echo "$1"')
    line = "--command ./sim.sh --bounds n=1:4:int --on-error skip --checkpoint run.jsonl --json"
    code, out, err = run(line)
    assert (code, json.loads(out)["failures"], json.loads(out)["fun"]) == (0, 2, 3) and "exit status 3" in err
    Path("mended").touch()
    assert json.loads(run(f"{line} --retry-failures")[1])["fun"] == 1


def test_parallel_runs_have_their_own_folders_and_a_time_out_leaves_nothing(solve, tmp_path, monkeypatch):
    (tmp_path / "temporary").mkdir()
    monkeypatch.setattr(tempfile, "tempdir", str(tmp_path / "temporary"))
    Path("input").write_text("5")
    script(
        "sim.sh",
        f"""[ -z "$(ls)" ] || exit 1; echo $2 > out; pwd >> {tmp_path}/folders
        if [ $2 = 1 ]; then sleep 600 & echo $! > {tmp_path}/child; wait; fi
        echo $(($(cat "$1") + $(cat out)))""",
    )
    answer = solve("--command './sim.sh input {n}' --bounds n=1:6:int --workers 2 --scratch --eval-timeout 2")
    assert (answer["nfev"], answer["failures"], answer["fun"]) == (6, 1, 7)
    assert len(set(Path("folders").read_text().split())) == 6 and not list(tmp_path.glob("temporary/*"))
    assert not alive(int(Path("child").read_text()))


def test_scratch_folders_can_be_kept(solve):
    script("sim.sh", 'echo "$1" | tee out')
    solve("--command ./sim.sh --bounds n=1:3:int --scratch runs --asynchronous")
    folders = list(Path("runs").iterdir())
    assert sorted((folder / "out").read_text() for folder in folders) == ["1\n", "2\n", "3\n"]
    assert all((f / "command.txt").read_text().endswith(f"sim.sh {(f / 'out').read_text()}") for f in folders)


def test_the_program_ends_when_the_command_is_killed(run):
    script("sim.sh", "sleep 600 & echo $! > new; mv new child; wait")
    with subprocess.Popen([*COMMAND, "solve", "--command", "./sim.sh", "--bounds", "x=0:1"]) as process:
        try:
            assert eventually(Path("child").exists)
        finally:
            process.send_signal(signal.SIGKILL)
    assert eventually(lambda: not alive(int(Path("child").read_text())))


def test_a_python_function_takes_named_bounds_too(solve, monkeypatch):
    monkeypatch.setattr(sys, "path", list(sys.path))
    Path("named_model.py").write_text("def f(p): return p['n'] * p['size']")
    assert solve("named_model.py:f --bounds n=1:3:int size=2,-0.50")["x"] == {"n": 3, "size": -0.5}


@pytest.mark.parametrize("line, says", [
    ("./sim.sh", "--command './sim.sh {x}'"),
    ("sim.sh --bounds x=0:1", "--command"),
    ("'./sim.sh {a}' --bounds a=0:1", "--command './sim.sh {a}'"),
    ("sim.py", "--command 'python sim.py {x}'"),
    ("branin --scratch", "--command"),
    ("--bounds x=0:1 y=0:1", "or a --command"),
    ("--command ./sim.sh", "needs --bounds"),
    ("--command ./sim.sh {x} --bounds x=0:1", "in quotes"),
    ("--command '' --bounds x=0:1", "empty"),
    ("--command './sim.sh \"' --bounds x=0:1", "closing quotation"),
    ("--command sim.sh --bounds x=0:1", "write ./sim.sh"),
    ("--command ./lost.sh --bounds x=0:1", "no program ./lost.sh"),
    ("--command ./notes --bounds x=0:1", "not executable"),
    ("--command './sim.sh {x} | tail -1' --bounds x=0:1", "not run by a shell"),
    ("--command './sim.sh {y}' --bounds x=0:1", "the variables are x"),
    ("--command './sim.sh {x}' --bounds x=0:1 y=0:1", "does not use y"),
    ("--command ./sim.sh --bounds x=0:1 --constraints FENCE", "LOW:HIGH"),
    ("--command ./sim.sh --bounds x=0:1 --x0 1 2", "one value for each of x"),
    ("--command ./sim.sh --bounds x=0:1 --method paper", "--method paper"),
])
def test_mistakes_are_named_before_any_run(run, line, says):
    script("sim.sh", "touch ran; echo 1")
    Path("notes").touch()
    code, out, err = run(line)
    assert (code, out, err.count("\n")) == (1, "", 1) and says in err, err
    assert not Path("ran").exists()
