"""Fixtures that several test files share."""

import compileall
import gc
import os
import shutil
import signal
from pathlib import Path

import pytest

# The tests run side by side, and BLAS threads that compete for the cores make the models many times slower.
os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")

# The headless shell draws no window around the page, and so loads one in less than half the time.
BROWSERS = (
    "chromium-headless-shell",
    "chromium",
    "chromium-browser",
    "google-chrome",
    "google-chrome-stable",
)

# By default Python looks for cycles after every 700 new objects, which takes a tenth of the tests' time.
gc.set_threshold(50_000)


def pytest_configure(config):
    """Hundreds of processes import the package. Under PYTHONDONTWRITEBYTECODE each would compile it again."""
    if not hasattr(config, "workerinput"):
        compileall.compile_dir(Path(__file__).parents[1] / "dsz_lit", quiet=2)


def pytest_collection_modifyitems(items):
    """The tests in a browser are the longest. Started last, they would leave the other workers idle."""
    items.sort(key=lambda item: "browser" not in item.fixturenames)


def pytest_collection_finish():
    """The modules and the tests live to the end, so the garbage collector need not look at them again."""
    gc.freeze()


def pytest_sessionstart():
    """A job started in the background ignores Ctrl-C, and the tests that press it would never end."""
    if signal.getsignal(signal.SIGINT) == signal.SIG_IGN:
        signal.signal(signal.SIGINT, signal.default_int_handler)


def no_browser(reason):
    """Skip the test, or fail it where a browser is required."""
    if os.environ.get("DSZ_LIT_REQUIRE_BROWSER") == "1":
        pytest.fail(f"DSZ_LIT_REQUIRE_BROWSER=1, but {reason}", pytrace=False)
    pytest.skip(reason)


@pytest.fixture(scope="module")
def browser():
    """Headless Chromium from PATH, as a Playwright `Browser` that can reach nothing but loopback."""
    path = next(filter(None, map(shutil.which, BROWSERS)), None)
    if path is None:
        no_browser(f"there is no browser on PATH (looked for {', '.join(BROWSERS)})")
    try:
        from playwright.sync_api import sync_playwright
    except ImportError:
        no_browser("Playwright is not installed (pip install playwright)")
    flags = [
        "--disable-background-networking",
        "--disable-component-update",
        "--disable-gpu",
        "--no-proxy-server",
        "--host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1, EXCLUDE localhost",
    ]
    with sync_playwright() as playwright:
        chromium = playwright.chromium.launch(executable_path=path, args=flags, timeout=180_000)
        yield chromium
        chromium.close()
