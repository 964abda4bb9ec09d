"""Run notebooks from top to bottom, without rewriting them.

    python run_notebook.py NOTEBOOK LOG   runs one
    python run_notebook.py                runs each input line [NOTEBOOK, LOG]; prints its exit code

Most notebooks take less time than importing SciPy and matplotlib does. So the second form imports those once,
and forks a fresh process for each notebook. An IPython shell stands in for the Jupyter kernel: it still
formats every result and draws every figure. Cells marked `#| eval: false` are skipped.
"""

import atexit
import faulthandler
import gc
import json
import os
import re
import sys
import threading
from importlib import import_module
from io import BytesIO
from pathlib import Path

from IPython.core.interactiveshell import InteractiveShell
from traitlets.config import Config

SHARED = "scipy.optimize scipy.stats matplotlib.pyplot matplotlib.backends.backend_agg pandas fastcore.test"
SHARED += " scipy.interpolate scipy.integrate ipywidgets joblib numba optuna PIL.Image"
SHARED += " dsz_lit.solver.minimize"
PATIENCE = 600  # Seconds for one notebook


class Shell(InteractiveShell):
    failed = False

    def enable_gui(self, gui=None):
        """Inline figures need no event loop."""

    def showtraceback(self, *args, **kwargs):
        """Stop at any error, also one in a figure or an HTML view, which IPython would only print."""
        super().showtraceback(*args, **kwargs)
        self.failed = True


def run(shell, notebook, log):
    """Run `notebook` in its folder with its output going to `log`, then exit."""
    with open(log, "w") as output, open(os.devnull) as nothing:
        for number, stream in enumerate([nothing, output, output]):
            os.dup2(stream.fileno(), number)
    faulthandler.dump_traceback_later(PATIENCE, exit=True)
    path = Path(notebook).resolve()
    os.chdir(path.parent)
    for cell in json.loads(path.read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] != "code" or re.search(r"^#\| *eval: *false", source, re.MULTILINE):
            continue
        if not shell.run_cell(source, store_history=True).success or shell.failed:
            sys.exit(f"{path.name} failed in this cell:\n{source}")
    leave()


def leave():
    """Exit as Python does, but without freeing every object, which takes longer than most notebooks."""
    threading._shutdown()
    atexit._run_exitfuncs()
    os._exit(0)


def warm_up():
    """Matplotlib builds its parser of formulas, and numba its tables of types, on first use."""
    figure = import_module("matplotlib.figure").Figure()
    figure.add_subplot(yscale="log").set_title("$x^2$")
    figure.savefig(BytesIO())
    import_module("numba").njit(lambda x: x.sum())(import_module("numpy").ones(2))


def serve(shell):
    for name in SHARED.split():
        import_module(name)
    warm_up()
    gc.freeze()
    for line in sys.stdin:
        if os.fork() == 0:
            run(shell, *json.loads(line))
        print(os.waitstatus_to_exitcode(os.wait()[1]), flush=True)


if __name__ == "__main__":
    os.environ["MPLBACKEND"] = "module://matplotlib_inline.backend_inline"
    gc.set_threshold(50_000)  # As in conftest.py
    shell = Shell.instance(config=Config(HistoryManager={"enabled": False}), colors="nocolor")
    if sys.argv[1:]:
        run(shell, *sys.argv[1:])
    serve(shell)
