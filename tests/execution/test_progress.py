"""The progress bar appears when someone is watching a long run, and only then."""

import io
import re
import sys
import threading
import time

import pytest
from ordinary import minimize
from scipy.optimize import rosen

from dsz_lit import practical_model
from dsz_lit.cli.main import main
from dsz_lit.execution import progress


class Terminal(io.StringIO):
    def isatty(self):
        return True


@pytest.mark.parametrize(
    ("stream", "wanted", "delay", "shown"),
    [
        (Terminal, None, 0, True),
        (Terminal, None, 3600, False),
        (Terminal, False, 0, False),
        (io.StringIO, None, 0, False),
        (io.StringIO, True, 3600, True),
    ],
)
def test_when_the_bar_is_shown(stream, wanted, delay, shown, monkeypatch):
    monkeypatch.setattr(sys, "stderr", stream())
    monkeypatch.setattr(progress, "DELAY", delay)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    threads = set(threading.enumerate())

    def fun(x):
        time.sleep(0.04 * shown)
        return 7.25 - rosen(x)

    minimize(fun, [(0, 2)] * 2, x0=[1, 1], maximize=True, max_evals=8, progress=wanted, rng=0)
    text = sys.stderr.getvalue()
    assert ("best 7.25" in text and "/8" in text) if shown else not text
    assert set(threading.enumerate()) <= threads


def test_the_bar_appears_during_the_first_evaluation(monkeypatch):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "DELAY", 0.01)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)

    def fun(x):
        deadline = time.monotonic() + 60
        while "0/1" not in sys.stderr.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        return float("0/1" in sys.stderr.getvalue())

    assert minimize(fun, [(0, 1)], max_evals=1).fun == 1


def test_a_notebook_gets_a_widget_that_leaves_nothing_behind(monkeypatch):
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    nbclient, nbformat = pytest.importorskip("nbclient"), pytest.importorskip("nbformat")
    source = """
import time, dsz_lit
values = iter([9] * 11 + [7.25])
dsz_lit.minimize(lambda x: time.sleep(0.2) or next(values), [(0, 1)], target=8, max_evals=100);
"""
    book = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source)])
    shown = []

    class Client(nbclient.NotebookClient):
        def output(self, outputs, message, *rest):
            shown.append(message["content"].get("data"))
            return super().output(outputs, message, *rest)

    Client(book, timeout=300, startup_timeout=300).execute()
    [bar] = shown
    assert "application/vnd.jupyter.widget-view+json" in bar and "best 9" in bar["text/plain"]
    assert [output.data for output in book.cells[0].outputs] == [{"text/plain": ""}]
    assert "danger" not in str(book.metadata.get("widgets"))  # A bar left short of its total would be red


def test_the_papers_method_counts_within_a_set_and_only_for_the_command(monkeypatch, tmp_path):
    monkeypatch.setattr(sys, "stderr", Terminal())
    monkeypatch.setattr(progress, "DELAY", 0)
    monkeypatch.setattr("dsz_lit.paper.objective.REFRESH", 0.01)
    monkeypatch.delenv("TQDM_DISABLE", raising=False)
    practical_model(lambda x: time.sleep(0.02) or x[0], [(0, 1)], m=2, max_iter=2, rng=0)
    assert not sys.stderr.getvalue()

    (tmp_path / "napping.py").write_text("import time\ndef loss(x):\n    time.sleep(0.05)\n    return x[0]")
    words = ["--bounds", "0:1", "--method", "paper", "--m", "9", "--max-iter", "1"]
    assert main(["solve", f"{tmp_path}/napping.py:loss", *words]) == 0
    assert re.search(r"[1-8]/9", sys.stderr.getvalue())
