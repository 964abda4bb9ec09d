"""Whatever is done to a checkpoint, it gives its intact evaluations or an error that names the line."""

import json
import os
import re

import numpy as np
import pytest
from entry_points import SQUARE, never, s
from ordinary import Optimizer, minimize
from scipy.optimize import NonlinearConstraint

from dsz_lit import Choice, Integer, Permutation, Real, load
from dsz_lit.core.result import Status
from dsz_lit.storage import checkpoint, checkpoint_file


@pytest.fixture
def path(tmp_path, monkeypatch):
    monkeypatch.setattr(os, "fsync", lambda descriptor: None)
    return tmp_path / "run.jsonl"


def mixed(p):
    return p["rate"] / (p["depth"] % 3), [p["rate"], p["kind"] == "a"]


def ordering(x):
    assert sorted(x) == [0, 1, 2, 3, 4]
    return x @ np.arange(5)


SPACE = {"rate": Real(1e-3, 1, log=True), "depth": Integer(1, 6), "kind": Choice(["a", None])}
RUNS = {
    "mixed": (
        mixed,
        SPACE,
        {"constraints": NonlinearConstraint(None, 0, 0.5), "on_error": "skip", "batch": 3},
    ),
    "noisy": (s, SQUARE, {"noisy": True, "x0": [0, 0]}),
    "ordering": (ordering, Permutation(5), {"batch": 2}),
}
ROUNDS = 120
JUNK = [None, True, -1, 0, 3, 0.5, 10**30, 10**400, "NaN", "-Infinity", "", "eval", "\x1b", [], [[]], [0], {}]


def with_junk(value, rng):
    """`value` with one entry, at any depth, removed or replaced."""
    if not value or not isinstance(value, dict | list):
        return JUNK[rng.integers(len(JUNK))]
    key = (list(value) if isinstance(value, dict) else range(len(value)))[rng.integers(len(value))]
    if (luck := rng.random()) < 0.1:
        del value[key]
    else:
        value[key] = with_junk(None if luck < 0.25 else value[key], rng)
    return value


def damaged(lines, rng):
    """The lines with one of them damaged, and its index."""
    lines, i = list(lines), 0 if rng.random() < 0.15 else int(rng.integers(len(lines)))
    line = lines[i]
    a, b = sorted(rng.integers(len(line), size=2))
    lines[i] = [
        b"",
        line + line,
        line + lines[rng.integers(len(lines))],
        line[:a] + line[b:],
        line[:a],
        line[:a] + b"\0" * (b - a) + line[b:],
        line[:a] + rng.bytes(1) + line[a + 1 :],
        line[:a] + b"[" * 5000 + line[a:],
        *[json.dumps(with_junk(json.loads(line), rng)).encode() + b"\n"] * 8,
    ][rng.integers(16)]
    return lines, i


def evaluations(lines):
    fields = (json.loads(line) for line in lines if line.startswith(b'{"type": "eval"'))
    return {(*line["x"], str(float(line["fun"]))) for line in fields}


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("name", RUNS)
def test_random_damage(name, path):
    fun, bounds, options = RUNS[name]
    minimize(fun, bounds, max_evals=6, checkpoint=path, rng=0, **options)
    minimize(fun, bounds, max_evals=11, checkpoint=path, retry_failures=True, **options)
    whole, rng, refusals = path.read_bytes().splitlines(keepends=True), np.random.default_rng(0), 0

    def resume(path):
        result = minimize(fun, bounds, max_evals=14, checkpoint=path, **options)
        assert sorted(result.history.rows.tolist()) == sorted(load(path).history.rows.tolist())
        return result

    for _ in range(ROUNDS):
        lines, i = damaged(whole, rng)
        intact = evaluations(line for line in whole if line != whole[i] and b'"error"' not in line)
        if not lines[i].endswith(b"\n") and i == len(lines) - 2:  # It has run into the last line
            intact -= evaluations(whole[-1:])
        for read in load, resume:
            path.write_bytes(text := b"".join(lines))
            try:
                history = read(path).history
            except ValueError as error:
                named = re.search(r"line (\d+)", str(error))
                assert named or (i == 0 and "name a new file" in str(error)), (lines[i], error)
                assert not named or int(named[1]) > i
                assert path.read_bytes() == text and str(error).isprintable()
                refusals += 1
            else:
                found = zip(history.rows.tolist(), history.values.tolist(), strict=True)
                assert intact <= {(*x, str(value)) for x, value in found}, lines[i]
    assert 0 < refusals < 2 * ROUNDS  # Both outcomes occur


@pytest.mark.parametrize("junk", [{"confirmations": 10**30}, {"constraint_tol": "NaN"}])
def test_a_summary_with_an_impossible_number(junk, path):
    minimize(s, SQUARE, max_evals=1, checkpoint=path)
    rewrite(path, lambda lines: [*lines[:3], {"type": "summary", "result": lines[3]["result"] | junk}])
    with pytest.raises(ValueError, match="line 4"):
        load(path)


def rewrite(path, edit):
    lines = [json.loads(line) for line in path.read_text().splitlines()]
    path.write_text("".join(json.dumps(line) + "\n" for line in edit(lines)))


def without(path, unwanted):
    rewrite(path, lambda lines: [line for line in lines if not (line["type"] == "eval" and unwanted(line))])


@pytest.mark.parametrize("counted", [True, False], ids=["version 2", "version 1"])
@pytest.mark.parametrize("fun", [s, lambda x: max(s(x), 0.01)], ids=["one best", "ties"])
def test_a_deleted_best_line_is_not_reported(fun, counted, path):
    first = minimize(fun, SQUARE, max_evals=400, checkpoint=path, rng=0)
    without(path, lambda line: line["x"] == first.x.tolist())
    if not counted:
        path.write_text(re.sub(r'"nfev": \d+, ', "", path.read_text()))
    with Optimizer(SQUARE, checkpoint=path) as opt:
        for result in load(path), opt.result:
            assert result.nfev == 400 - (first.history.points == first.x).all(axis=1).sum()
            assert "400" not in result.message and not np.array_equal(result.x, first.x)
            assert not any(np.array_equal(minimum.x, first.x) for minimum in result.minima)
            assert result.fun == fun(result.x) == result.history.values.min()
    assert (load(path).status, load(path).confirmations) == (Status.RUNNING, 0)


def test_a_noisy_estimate_agrees_with_the_lines_that_are_left(path):
    noise = np.random.default_rng(0)
    first = minimize(
        lambda x: s(x) + noise.normal(), SQUARE, noisy=True, max_evals=800, checkpoint=path, rng=0
    )
    luckiest = first.history.values[(first.history.points == first.x).all(axis=1)].min()
    without(path, lambda line: line["fun"] == luckiest)
    history = (result := load(path)).history
    assert first.fun != result.fun == history.values[(history.points == first.x).all(axis=1)].mean()
    without(path, lambda line: line["x"] == first.x.tolist())
    assert not np.array_equal(load(path).x, first.x)


@pytest.mark.parametrize(("copied", "complaint"), [(1, "earlier ask"), (2, "earlier line")])
def test_a_copied_line_does_not_count_twice(copied, complaint, path):
    minimize(s, SQUARE, batch=2, max_evals=2, checkpoint=path)
    rewrite(path, lambda lines: [*lines, lines[copied]])
    with pytest.raises(ValueError, match=f"line 6: .*{complaint}"):
        load(path)


def test_lost_constraint_values_do_not_make_a_point_feasible(path):
    minimize(s, SQUARE, constraints=NonlinearConstraint(sum, 5, 6), max_evals=1, checkpoint=path)
    path.write_text(path.read_text().replace('"constraints": [[', '"constrains": [['))
    with pytest.raises(ValueError, match="line 3: it lacks 'constraints'"):
        load(path)


def test_a_gigabyte_on_one_line_is_refused_unread(path):
    minimize(s, SQUARE, batch=2, max_evals=2, checkpoint=path)
    os.truncate(path, 10**9)
    with pytest.raises(ValueError, match="line 6: it is longer than the limit of 200 MB"):
        load(path)


def test_no_line_is_written_that_could_not_be_read(path, monkeypatch):
    for module in checkpoint, checkpoint_file:
        monkeypatch.setattr(module, "MAX_LINE", 2000)
    with pytest.raises(ValueError, match="past the limit"):
        minimize(never, [(0, 1)] * 100, checkpoint=path)
    assert not path.exists()
    minimize(s, SQUARE, batch=100, max_evals=150, checkpoint=path, rng=0)
    assert minimize(s, SQUARE, max_evals=200, checkpoint=path).history == load(path).history


def test_text_from_a_file_is_shortened_and_printable(path):
    minimize(lambda x: 1 / 0, SQUARE, on_error="skip", max_evals=1, checkpoint=path)
    path.write_text(path.read_text().replace("division", r"\u001b[2J" * 10**4))
    result = load(path)
    assert all(
        len(text) <= 3000 and text.isprintable() for text in (result.message, result.history.errors[0])
    )
