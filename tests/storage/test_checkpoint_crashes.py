"""Nothing finished is lost to a kill, a cut, a full disk or a second writer."""

import errno
import itertools
import json
import os
import queue
import shutil
import subprocess
import sys
import threading
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager

import pytest
from entry_points import both, by_minimize
from ordinary import Optimizer, minimize
from scipy.optimize import rosen

from dsz_lit import load
from dsz_lit.core.history import History
from dsz_lit.storage import checkpoint_file

posix = pytest.mark.skipif(os.name != "posix", reason="needs fork and resource limits")
BOUNDS = [(-2, 2)] * 3

# Each run is forked from one interpreter, so that all of them cost one import.
KILLER = """
import json, os, random, signal, sys, time
from concurrent.futures import ThreadPoolExecutor
from scipy.optimize import rosen
from dsz_lit import load, minimize

path, width = sys.argv[1], int(sys.argv[2])
random.seed(0)
for _ in range(12):
    started, starting = os.pipe()
    if not (child := os.fork()):
        def fun(x):
            os.write(starting, b".")
            time.sleep(random.random() / 1000)
            return rosen(x)
        workers = ThreadPoolExecutor(width) if width > 1 else 1
        minimize(fun, [(-2, 2)] * 3, max_evals=10**9, workers=workers, checkpoint=path, rng=0)
        os._exit(1)
    os.close(starting)
    with open(started, "rb") as calls:
        count = len(calls.read(random.randint(1, 30)))
        time.sleep(random.random() / 500)
        os.kill(child, signal.SIGKILL)
        count += len(calls.read())
    code = os.waitstatus_to_exitcode(os.waitpid(child, 0)[1])
    print(json.dumps([code, count, load(path).nfev]), flush=True)
"""


@posix
@pytest.mark.parametrize("width", [1, 4])
def test_sigkill_at_many_random_moments(width, tmp_path):
    path = tmp_path / "run.jsonl"
    done = subprocess.run([sys.executable, "-c", KILLER, path, str(width)], capture_output=True, timeout=600)
    assert done.returncode == 0 and b"searches differ" not in done.stderr, done.stderr.decode()
    stored = 0
    for code, started, now in map(json.loads, done.stdout.splitlines()):
        assert code == -9 and 0 <= started - (now - stored) <= width + 1  # Those under way, and the check
        stored = now

    calls = []
    resumed = minimize(lambda x: calls.append(x) or rosen(x), BOUNDS, max_evals=stored + 20, checkpoint=path)
    assert stored > 12 and len(calls) == 20 + 1
    assert resumed.history == minimize(rosen, BOUNDS, max_evals=stored + 20, batch=width, rng=0).history


def test_a_cut_at_every_byte_of_the_last_lines(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    path, calls = tmp_path / "run.jsonl", []

    def run(max_evals):
        calls.clear()
        settings = {"batch": 2, "max_evals": max_evals, "checkpoint": path, "rng": 0}
        return minimize(lambda x: calls.append(x) or x[0] ** 2, [(-1, 2)], **settings)

    unbroken = run(4)
    path.unlink()
    run(3)
    text = path.read_bytes()
    ends = [text.index(b"\n", i) for i in range(len(text)) if text.startswith(b'{"type": "eval"', i)]
    last_lines = text.index(b'{"type": "eval", "id": 1')
    for cut in [*range(0, last_lines, 17), *range(last_lines, len(text) + 1)]:
        path.write_bytes(text[:cut])
        assert run(4).history == unbroken.history == load(path).history
        assert b"restart" not in path.read_bytes()
        stored = sum(end <= cut for end in ends)
        assert len(calls) == 4 - stored + (stored > 0)


@pytest.fixture
def disk():
    """A function that lets files grow to a given size, and no further."""
    resource = pytest.importorskip("resource")
    soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)

    @contextmanager
    def limited(size):
        resource.setrlimit(resource.RLIMIT_FSIZE, (size, hard))
        try:
            yield
        finally:
            resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))

    return limited


@pytest.mark.parametrize("size", [50, *range(3000, 3500, 100)])
def test_a_full_disk(size, disk, tmp_path):
    path = tmp_path / "run.jsonl"
    with pytest.raises(OSError, match="cannot write to the checkpoint") as caught, disk(size):
        minimize(rosen, BOUNDS, max_evals=100, checkpoint=path, rng=0)
    assert caught.value.errno == errno.EFBIG
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    if lines:
        assert caught.value.dsz_result.nfev - load(path).nfev in (0, 1)
    resumed = minimize(rosen, BOUNDS, max_evals=100, checkpoint=path, rng=0)
    assert resumed.history == minimize(rosen, BOUNDS, max_evals=100, rng=0).history


def test_an_optimizer_goes_on_once_there_is_room(disk, tmp_path):
    path = tmp_path / "run.jsonl"
    with Optimizer(BOUNDS, checkpoint=path, rng=0) as opt:
        with pytest.raises(OSError, match="make room"), disk(path.stat().st_size + 9):
            opt.ask(3)
        with pytest.raises(OSError, match="make room"), disk(path.stat().st_size + 9):
            opt.tell(opt.pending, [1, 2, 3])
        opt.tell(opt.pending, [1, 2, 3])
        assert opt.result.nfev == 3 and not len(opt.pending)
    with Optimizer(BOUNDS, checkpoint=path) as again:
        assert again.result.history == opt.result.history


def test_a_second_process_may_read_but_not_write(tmp_path):
    path = tmp_path / "run.jsonl"
    script = (
        "import dsz_lit, sys; print(dsz_lit.load(sys.argv[1]).fun); "
        f"dsz_lit.Optimizer({BOUNDS}, checkpoint=sys.argv[1])"
    )
    with Optimizer(BOUNDS, checkpoint=path) as opt:
        opt.tell([0, 0, 0], 2.5)
        text = path.read_bytes()
        done = subprocess.run(
            [sys.executable, "-c", script, path], capture_output=True, text=True, timeout=300
        )
    assert done.stdout == "2.5\n" and "another process" in done.stderr and path.read_bytes() == text


def test_within_a_process_an_idle_optimizer_gives_way_and_a_running_minimize_does_not(tmp_path):
    path = tmp_path / "run.jsonl"
    old = Optimizer(BOUNDS, checkpoint=path)
    with pytest.raises(ValueError, match="another problem"):
        Optimizer([(0, 1)], checkpoint=path)
    old.tell([0, 0, 0], 2)

    with pytest.raises(RuntimeError, match="in use") as caught:
        minimize(rosen, BOUNDS, checkpoint=path, callback=lambda x: Optimizer(BOUNDS, checkpoint=path))
    assert caught.value.dsz_result.nfev == load(path).nfev == 2
    with pytest.raises(RuntimeError, match="newer"):
        old.tell([1, 1, 1], 0)


@pytest.mark.parametrize("how", ["threads", "map", "vectorized"])
def test_when_the_disk_fills_during_a_batch_the_result_has_all_of_it(how, disk, tmp_path, capsys):
    path, everyone = tmp_path / "run.jsonl", threading.Barrier(100 if how == "threads" else 1, timeout=60)
    with ThreadPoolExecutor(100) as threads, pytest.raises(OSError) as caught, disk(10_000):
        workers = {"threads": threads, "map": lambda f, items: [*map(f, items)], "vectorized": 1}[how]
        options = {"workers": workers, "vectorized": how == "vectorized", "batch": 100, "rng": 0}
        minimize(lambda x: everyone.wait() * 0 + rosen(x), BOUNDS, checkpoint=path, **options)
    assert caught.value.dsz_result.nfev == 100
    assert f"lacks {100 - load(path).nfev} of the evaluations" in capsys.readouterr().err


def test_evaluations_that_finish_together_are_synced_without_another_write(tmp_path, monkeypatch):
    path, synced, seen = tmp_path / "run.jsonl", queue.Queue(), []
    monkeypatch.setattr(os, "fsync", lambda descriptor: synced.put(path.read_text().count('"eval"')))

    def wait_for_the_disk(x):
        while not seen or seen[-1] < 8:
            seen.append(synced.get(timeout=60))
        return True

    with ThreadPoolExecutor(8) as threads:
        minimize(rosen, BOUNDS, workers=threads, checkpoint=path, callback=wait_for_the_disk)
    assert seen[-1] == 8 and checkpoint_file.SYNC_INTERVAL < 1
    assert not [thread for thread in threading.enumerate() if isinstance(thread, threading.Timer)]


def replace_with(path, text):
    path.with_name("draft").write_bytes(text)
    path.with_name("draft").replace(path)


DISTURBANCES = {
    "deleted": lambda path: path.unlink(),
    "folder deleted": lambda path: shutil.rmtree(path.parent),
    "replaced": lambda path: replace_with(path, path.read_bytes()),
    "replaced by an older copy": lambda path: replace_with(path, path.read_bytes()[:1000]),
    "overwritten by an older copy": lambda path: path.write_bytes(path.read_bytes()[:1000]),
    "emptied": lambda path: path.write_bytes(b""),
}


@pytest.fixture
def vigilant(monkeypatch):
    """The file is checked at every write, as it is when evaluations are slow."""
    monkeypatch.setattr(checkpoint_file, "CHECK_INTERVAL", 0)


def disturbed_run(path, disturb, solve=by_minimize):
    calls = itertools.count()

    def fun(x):
        if next(calls) in (20, 59):
            disturb(path)
        return rosen(x)

    path.parent.mkdir(exist_ok=True)
    return solve(fun, BOUNDS, max_evals=60, checkpoint=path)


@posix
@both
@pytest.mark.parametrize("how", DISTURBANCES)
def test_a_file_that_is_disturbed_during_a_run_is_written_again(how, solve, vigilant, tmp_path, capsys):
    path = tmp_path / "runs" / "run.jsonl"
    result = disturbed_run(path, DISTURBANCES[how], solve)
    assert capsys.readouterr().err.count("written again") == 2 and os.listdir(path.parent) == [path.name]
    assert result.nfev == 60 and load(path).history == result.history
    assert minimize(rosen, BOUNDS, max_evals=70, checkpoint=path).nfev == 70
    assert "differ" not in capsys.readouterr().err


@posix
@pytest.mark.parametrize("how", DISTURBANCES)
def test_a_run_that_ends_before_the_next_check_still_notices(how, tmp_path, monkeypatch):
    monkeypatch.setattr(checkpoint_file, "CHECK_INTERVAL", 3600)
    path = tmp_path / "runs" / "run.jsonl"

    def once_there(path):
        return path.exists() and DISTURBANCES[how](path)

    assert disturbed_run(path, once_there).history == load(path).history


@posix
def test_a_file_too_large_for_the_log_is_written_again_unless_overwritten(vigilant, tmp_path, monkeypatch):
    monkeypatch.setattr(History.__init__, "__defaults__", (None, False, 30, ("fun",)))  # Ten points
    path = tmp_path / "run.jsonl"
    assert disturbed_run(path, DISTURBANCES["replaced by an older copy"]).history == load(path).history
    with pytest.raises(OSError, match="was overwritten") as caught:
        disturbed_run(tmp_path / "other.jsonl", DISTURBANCES["emptied"])
    assert caught.value.dsz_result.nfev == 21


@posix
def test_what_took_the_place_of_the_file_is_kept(vigilant, tmp_path, capsys):
    path = tmp_path / "run.jsonl"
    assert disturbed_run(path, lambda path: replace_with(path, b"my notes")).history == load(path).history
    assert [file.read_bytes() for file in tmp_path.glob("run.jsonl.replaced*")] == [b"my notes"] * 2
    assert "run.jsonl.replaced2" in capsys.readouterr().err


@posix
def test_a_new_run_under_the_name_of_a_deleted_file_is_left_alone(tmp_path):
    path = tmp_path / "run.jsonl"
    with Optimizer(BOUNDS, checkpoint=path) as old:
        old.tell([0, 0, 0], 1)
        path.unlink()
        with Optimizer([(0, 1)], checkpoint=path) as new:
            old.tell([1, 1, 1], 2)
            new.tell([0.5], 3)
    assert load(path).history.values.tolist() == [3]
    assert load(tmp_path / "run.jsonl.recovered").history.values.tolist() == [1, 2]


def test_the_function_may_change_the_working_directory(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    (work := tmp_path / "work").mkdir()
    minimize(lambda x: os.chdir(work) or rosen(x), BOUNDS, max_evals=5, checkpoint="run.jsonl")
    assert load(tmp_path / "run.jsonl").nfev == 5 and not os.listdir(work) and not capsys.readouterr().err
