"""However a run ends, its evaluations are kept and no program that it started runs on."""

import json
import multiprocessing
import os
import signal
import subprocess
import sys
import time

import psutil
import pytest
from ordinary import minimize

from dsz_lit import load, practical_model
from dsz_lit.core.result import Status
from dsz_lit.execution.process_tree import end_tree, identify

pytestmark = pytest.mark.skipif(os.name != "posix", reason="needs POSIX signals and a shell")
LINE = [(0, 1)]

MODEL = """
import ctypes, itertools, os, subprocess
calls = itertools.count()

def fun(x):
    '''The first call in a process answers. The next starts programs, prints their ids, and hangs.'''
    if not next(calls):
        return 1.0
    ids = [subprocess.Popen(["sleep", "600"], start_new_session=True).pid]
    if os.getpid() != int(os.environ["MAIN"]):
        orphan = subprocess.check_output("sleep 600 >/dev/null & echo $!", shell=True)
        ids += [os.getpid(), int(orphan)]
    os.write(2, b"%a\\n" % ids)
    ctypes.PyDLL(None).sleep(600)  # No other thread of this process runs meanwhile
"""
PRELUDE = """
import os, signal, sys
os.environ["MAIN"] = str(os.getpid())
signal.signal(signal.SIGINT, signal.default_int_handler)
import dsz_lit
from model import fun
"""
RUN = "print(dsz_lit.minimize(fun, [(0, 1)], checkpoint='run.jsonl', rng=0, {}).status.name)"
COMMAND = """
from dsz_lit.cli.main import main
sys.exit(main("solve model.py:fun --bounds 0:1 --json {}".split()))
"""


def alive(ids, patience=0):
    deadline = time.monotonic() + patience
    while True:
        living = [p for p in psutil.process_iter(["status"]) if p.pid in ids and p.info["status"] != "zombie"]
        if not living or time.monotonic() > deadline:
            return living
        time.sleep(0.05)


def signalled(folder, code, hanging, number):
    """Run `code` until so many calls hang, and send it a signal. Every process that it started must end."""
    (folder / "model.py").write_text(MODEL)
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    command = [sys.executable, "-c", PRELUDE + code]
    with subprocess.Popen(command, cwd=folder, start_new_session=True, **pipes) as p:
        try:
            ids = [i for _ in range(hanging) for i in json.loads(p.stderr.readline())]
            assert len(alive(ids)) == len(ids)
            time.sleep(0.2)
            os.killpg(p.pid, number)
            out, err = p.communicate(timeout=60)
        finally:
            p.kill()
    assert not alive(ids, patience=10)
    return p.returncode, out, err


@pytest.mark.parametrize("options, hanging", [("workers=2, asynchronous=True", 2), ("workers=1", 1)])
def test_sigterm_ends_a_run_as_ctrl_c_does_and_then_the_process(tmp_path, options, hanging):
    code, out, err = signalled(tmp_path, RUN.format(options), hanging, signal.SIGTERM)
    stored = load(tmp_path / "run.jsonl")
    assert (code, out, stored.status, stored.nfev) == (-signal.SIGTERM, "", Status.INTERRUPTED, hanging)
    assert err.startswith(f"dsz_lit: terminated after {hanging} ") and "best so far is 1.0, at x = " in err


def test_ctrl_c_ends_the_programs(tmp_path):
    code, out, _ = signalled(tmp_path, RUN.format("workers=2, batch=4"), 2, signal.SIGINT)
    assert (code, out, load(tmp_path / "run.jsonl").nfev) == (0, "INTERRUPTED\n", 2)


def test_sigkill_ends_the_programs(tmp_path):
    code, out, err = signalled(tmp_path, RUN.format("workers=2, batch=4"), 2, signal.SIGKILL)
    assert (code, out, err) == (-signal.SIGKILL, "", "")


@pytest.mark.parametrize("method", ["minimize --batch 4", "paper"])
def test_the_command_prints_its_result_after_sigterm(tmp_path, method):
    code, out, _ = signalled(tmp_path, COMMAND.format(f"--workers 2 --method {method}"), 2, signal.SIGTERM)
    result = json.loads(out)
    assert (code, result["status"], result["nfev"], result["fun"]) == (-signal.SIGTERM, 7, 2, 1.0)


def test_no_program_outlives_a_time_out_a_dead_worker_or_the_run(tmp_path):
    log = tmp_path / "ids"

    def fun(x):
        earlier = log.read_text().split() if log.exists() else []
        os.system(f"sleep 600 & echo $! >> {log}")  # It inherits whatever the worker leaves open
        if len(earlier) == 0:
            time.sleep(600)
        if len(earlier) == 1:
            os._exit(1)
        states = [p.status() for p in psutil.process_iter() if str(p.pid) in earlier]
        return len(states) - states.count("zombie")

    result = minimize(fun, LINE, eval_timeout=2, on_error="skip", max_evals=3, rng=0)
    assert [reason.split(":")[0] for reason in result.history.errors.values()] == ["TimedOut", "WorkerDied"]
    assert result.fun == 0 and not alive([*map(int, log.read_text().split())])


def test_a_program_may_tidy_up_and_is_killed_if_it_will_not_end():
    script = "trap 'echo tidied' TERM; echo ready; while :; do sleep 0.01; done"
    with subprocess.Popen(["sh", "-c", script], stdout=subprocess.PIPE, start_new_session=True) as program:
        program.stdout.readline()
        end_tree([identify(psutil.Process(program.pid))], grace=0.5)
        assert (program.stdout.read(), program.wait()) == (b"tidied\n", -signal.SIGKILL)


def pressing_ctrl_c_at(call):
    calls = iter(range(1, 10**6))
    return lambda x: signal.raise_signal(signal.SIGINT) if next(calls) == call else x[0]


@pytest.mark.parametrize("solve", [minimize, practical_model])
def test_in_a_loop_over_seeds_the_run_that_was_cut_is_announced(solve, capsys):
    fun = pressing_ctrl_c_at(4)
    results = [solve(fun, LINE, rng=seed) for seed in range(2)]
    assert [result.status == Status.INTERRUPTED for result in results] == [True, False]
    notice = "dsz_lit: interrupted after 3 evaluations; the result of this run is only the best so far\n"
    assert capsys.readouterr().err == notice and signal.getsignal(signal.SIGTERM) == signal.SIG_DFL


def test_ctrl_c_in_an_inner_run_interrupts_the_outer_one():
    inner = pressing_ctrl_c_at(25)
    result = minimize(lambda x: minimize(inner, LINE, max_evals=10, rng=0).fun, LINE, max_evals=9, rng=0)
    assert (result.status, result.nfev) == (Status.INTERRUPTED, 2)


def test_a_handler_of_the_programs_own_is_left_in_place():
    heard = []
    before = signal.signal(signal.SIGTERM, lambda *_: heard.append(True))
    try:
        result = minimize(lambda x: signal.raise_signal(signal.SIGTERM) or x[0], LINE, max_evals=3)
    finally:
        signal.signal(signal.SIGTERM, before)
    assert result.nfev == len(heard) == 3


@pytest.mark.filterwarnings("ignore:.*fork:DeprecationWarning")
def test_a_process_that_the_function_forks_does_not_inherit_our_handler():
    def fun(x):
        child = multiprocessing.get_context("fork").Process(
            target=lambda: os._exit(signal.getsignal(signal.SIGTERM) != signal.SIG_DFL)
        )
        child.start()
        child.join()
        return child.exitcode

    assert minimize(fun, LINE, max_evals=1).fun == 0
