"""The command line, as a user types it."""

import json
import os
import shlex
import signal
import subprocess
import sys
import textwrap
import time

import pytest

from dsz_lit import problems
from dsz_lit.cli.bounds import unnamed_bounds
from dsz_lit.cli.main import main

MODEL = """
import numpy as np
from scipy.optimize import NonlinearConstraint
from dsz_lit import Choice, Integer

SPACE = {"k": Integer(-3, 3), "f": Choice([np.cos, np.sin])}
HALF = NonlinearConstraint(lambda x: x[0] + x[1], -np.inf, 0)
number = 3

def loss(x): return ((x - 0.3) ** 2).sum(axis=0)
def named(p): return p["f"](p["k"])
def hopeless(x): return float("nan")
def broken(x): return 1 // 0
def quits(x): raise SystemExit(0)
def fragile(x): return 7 if x[0] == 0.25 else {}["key"]

if __name__ == "__main__":
    raise RuntimeError("imported as a script")
"""
COMMAND = [sys.executable, "-c", "import sys; from dsz_lit.cli.main import main; sys.exit(main())"]


def strict(text):
    return json.loads(text, parse_constant=lambda word: pytest.fail(f"{word} is not JSON"))


@pytest.fixture
def run(tmp_path, monkeypatch, capfd):
    """Run a command line in a folder that holds model.py, for its exit code, output and errors."""
    (tmp_path / "model.py").write_text(MODEL)
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(sys, "path", list(sys.path))
    yield lambda line: (main(shlex.split(line)), *capfd.readouterr())
    sys.modules.pop("model", None)


@pytest.fixture
def solve(run):
    def solve(line):
        code, out, err = run(f"solve {line} --seed 0 --json")
        assert code == 0, err
        return strict(out)

    return solve


def test_a_built_in_problem(run):
    code, out, err = run("solve Branin --seed 0")
    assert (code, err) == (0, "")
    assert "fun: 0.39788" in out and "known optimum: 0.39788" in out


@pytest.mark.parametrize(
    "bounds",
    ["-1:1 -2:2", "-1,1 -2,2", "-1 1 -2 2", "-1e0:1x2", "'[(-1, 1), (-2, 2)]'", "-1:1 --bounds=-.5:2"],
)
def test_negative_bounds(solve, bounds):
    answer = solve(f"model.py:loss --bounds {bounds} --target 1e-10")
    assert answer["x"] == pytest.approx([0.3, 0.3], abs=1e-4)


@pytest.mark.parametrize(
    "text", ["", "1", "0:1 2", "0:1:2 3", "a:b", "0:1x0", "0:1x1000000000", "0,5:1,5", "0-1"]
)
def test_bounds_that_are_not_pairs(text):
    with pytest.raises(ValueError, match="--bounds"):
        unnamed_bounds(text)


def test_limits_direction_and_seed(solve):
    assert solve("branin --max-evals 2e1")["nfev"] == 20
    assert solve("branin --max-evals 12") == solve("branin --max-evals 12")
    assert solve("branin --max-time 0.05")["status"] == 4
    assert solve("shekel-5 --target -1e0")["status"] == 1
    assert solve("model:loss --bounds -1:1 --maximize --max-evals 400")["x"] == pytest.approx([-1])


def test_named_variables_and_constraints_from_the_file(solve):
    assert solve("model.py:named --bounds SPACE")["x"]["f"] == "<ufunc 'cos'>"
    answer = solve("model.py:loss --bounds -1:1x2 --constraints HALF --max-evals 500")
    assert answer["x"] == pytest.approx([0, 0], abs=1e-3) and answer["maxcv"] <= 1e-8


@pytest.mark.parametrize("method", ["--max-evals 5000", "--method paper"])
def test_a_built_in_problem_keeps_its_constraints_and_direction(solve, method):
    assert solve(f"g8 {method}")["fun"] == pytest.approx(problems.get("g8").f_opt, rel=1e-3)


def test_the_papers_method(solve):
    answer = solve("model.py:loss --bounds -1:1x2 --method paper --m 4 --max-iter 100 --shrink 1e-3 --k1 1")
    assert answer["nfev"] == 400 and answer["fun"] < 1e-4 and not answer["compiled"]
    answer = solve("model.py:loss --bounds -1:1x2 --method paper --runs 3 --maximize --vectorized --c 0.99")
    assert answer["nfev"] == 9000 and answer["fun"] == max(answer["runs"])


def test_built_in_problems_run_compiled(solve):
    pytest.importorskip("numba")
    answer = solve("branin --method paper")
    assert answer["compiled"] and answer["fun"] == pytest.approx(0.397887, abs=1e-4)


def test_options_may_come_first(solve):
    assert solve("--bounds 2:2 3:3 model.py:loss")["x"] == [2, 3]


def test_a_first_guess_and_noise(solve):
    assert solve("model.py:loss --bounds -1:1x2 --x0 -.5 1e-1 --max-evals 1")["x"] == [-0.5, 0.1]
    assert "fun_stderr" in solve("model.py:loss --bounds -1:1x2 --noisy --max-evals 12")


def test_a_checkpoint_resumes(solve):
    solve("branin --max-evals 10 --checkpoint run.jsonl")
    assert solve("branin --max-evals 20 --checkpoint run.jsonl")["x"] == solve("branin --max-evals 20")["x"]


def test_values_that_are_not_finite_become_null(solve):
    answer = solve("model.py:hopeless --bounds 0:1 --max-evals 5")
    assert answer["fun"] is None and answer["success"] is False


@pytest.mark.parametrize("options", ["--max-evals 6 --workers 2", "--method paper --m 2 --max-iter 3"])
def test_json_survives_a_function_that_prints(tmp_path, options):
    (tmp_path / "neighbour.py").write_text("print('importing')\nSHIFT = 0.5")
    (tmp_path / "my-model.py").write_text(textwrap.dedent("""
        import os
        from neighbour import SHIFT

        def loss(x):
            print("from Python")
            os.system("echo from a child")
            return abs(x[0] - SHIFT)
    """))
    words = ["solve", f"{tmp_path}/my-model.py:loss", "--bounds", "-1:1", "--json", *options.split()]
    done = subprocess.run(COMMAND + words, capture_output=True, text=True, timeout=120)
    assert strict(done.stdout)["nfev"] == 6
    assert done.stderr.count("from a child") == 6


@pytest.mark.parametrize(
    "line, says",
    [
        ("sovle branin", "invalid choice"),
        ("solve", "name a problem"),
        ("solve brannin", "did you mean branin"),
        ("solve branin --max-eval 5", "unknown arguments: --max-eval"),
        ("solve branin --max-evals 2.5", "--max-evals"),
        ("solve branin --max-evals 0", "max_evals"),
        ("solve branin --x0 1", "x0"),
        ("solve branin --checkpoint model.py", "checkpoint"),
        ("solve branin --seed -1", "--seed"),
        ("solve branin --m 5", "belongs to --method paper"),
        ("solve branin --method paper --max-evals 5", "belongs to --method minimize"),
        ("solve branin --method paper --max-size 5", "without constraints"),
        ("solve g8 --method paper --runs 2", "with constraints"),
        ("solve branin --bounds 0:1", "has 2 variables"),
        ("solve model.py --bounds 0:1", "name the function"),
        ("solve model.py:loss", "needs --bounds"),
        ("solve model.py:loss --bounds 1:0", "bounds"),
        ("solve model.py:loss --bounds -inf:0", "finite"),
        ("solve model.py:lost --bounds 0:1", "defines no 'lost'"),
        ("solve model.py:number --bounds 0:1", "not a function"),
        ("solve nowhere.py:loss --bounds 0:1", "no file nowhere.py"),
        ("solve model.py:broken --bounds 0:1", "by zero (model.py, line 13)"),
        ("solve model.py:broken --bounds 0:1 --eval-timeout 60", "by zero (model.py, line 13)"),
        ("solve model.py:fragile --bounds 0:1 --x0 0.25", "best so far was 7, at [0.25]"),
        ("solve model.py:quits --bounds 0:1", "SystemExit"),
        ("solve model.py:loss --bounds SPACE --method paper", "bounds"),
        ("reproduce table9", "table1"),
        ("bench nothing", "speed"),
        ("lab model.py", "is a file"),
    ],
)
def test_errors_are_one_line(run, line, says):
    code, out, err = run(line)
    assert code in (1, 2) and out == ""
    assert err.startswith("dsz-lit: error: ") and err.count("\n") == 1 and says in err, err


@pytest.mark.parametrize("command", ["", "solve", "suggest", "reproduce", "bench", "lab"])
def test_help(run, command):
    code, out, _ = run(f"{command} --help")
    assert code == 0 and out.startswith(f"usage: dsz-lit {command}")


@pytest.mark.skipif(os.name != "posix", reason="needs a pseudo-terminal")
@pytest.mark.parametrize("options", ["--max-time 100", "--method paper --max-iter 1000"])
def test_a_long_run_shows_a_bar_and_ctrl_c_keeps_the_best(tmp_path, options):
    import pty
    import select
    import termios

    (tmp_path / "slow.py").write_text("import time\ndef loss(x):\n    time.sleep(0.01)\n    return x[0]")
    screen, terminal = pty.openpty()
    termios.tcsetwinsize(terminal, (24, 100))
    words = ["solve", f"{tmp_path}/slow.py:loss", "--bounds", "0:1", "--json", *options.split()]
    # A shell starts background jobs with Ctrl-C ignored, and the tests may be one.
    listen = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler); "
    command = [sys.executable, "-c", listen + COMMAND[-1], *words]
    with subprocess.Popen(command, stdout=subprocess.PIPE, stderr=terminal) as process:
        try:
            shown, deadline = b"", time.monotonic() + 60
            while shown.count(b"eval") < 2 and time.monotonic() < deadline:
                if select.select([screen], [], [], 1)[0]:
                    shown += os.read(screen, 4096)
            process.send_signal(signal.SIGINT)
            out, _ = process.communicate(timeout=60)
        finally:
            process.kill()
            os.close(screen)
            os.close(terminal)
    assert b"eval" in shown and process.returncode == 130
    assert strict(out)["status"] == 7 and 0 <= strict(out)["fun"] <= 1
