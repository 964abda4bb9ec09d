"""A reader opens the playground in JupyterLab, runs it, moves the controls, saves it and opens it again.

One server on loopback, one kernel and one page serve all the widgets. They are one test, so that parallel
test workers do not each start their own.
"""

import json
import os
import secrets
import subprocess
import sys
import time
from pathlib import Path

import nbformat
import pytest

from dsz_lit.cli.jupyter import for_jupyter

PLAYGROUND = Path(__file__).parents[2] / "nbs" / "tutorials" / "06_playground.ipynb"
STILLS = ".jp-OutputArea img:not(.widget-image):visible"
PATIENCE = 240  # Seconds; only a failure or a very busy machine uses them
# For each widget, in the playground's order: the labels of the sliders to nudge, and whether it can play.
WIDGETS = {
    "shrinking_box": (["c", "iteration"], True),
    "conditions": (["x across", "k"], False),
    "success_rate": (["budget", "tolerance"], False),
    "distribution": (["n", "fit to"], False),
    "narrowing": (["seed", "round"], True),
    "constraints": (["m", "iteration"], True),
    "searches": (["seed", "budget"], True),
    "next_point": (["seed", "choice"], True),
    "trade_off": (["point"], True),
}
EXERCISE = [
    nbformat.v4.new_markdown_cell("## How many?\n\n**1.** Six times seven?"),
    nbformat.v4.new_code_cell('#| code-summary: "Answer"\nprint("It makes", 6 * 7)'),
    nbformat.v4.new_markdown_cell("It makes sense.\n\n**2.** Another question"),
]


def write_json(path, data):
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(json.dumps(data))


def address(server, runtime, log):
    """The server's address, once it has written it down."""
    deadline = time.monotonic() + PATIENCE
    while server.poll() is None and time.monotonic() < deadline:
        for path in runtime.glob("jpserver-*.json"):
            if (text := path.read_text()).endswith("}"):
                return json.loads(text)["url"]
        time.sleep(0.2)
    pytest.fail(f"JupyterLab did not start:\n{log.read_text()}")


@pytest.fixture
def playground_url(browser, tmp_path):
    """A JupyterLab with the reader's playground and its own settings; started only if there is a browser."""
    (work := tmp_path / "work").mkdir()
    notebook = nbformat.read(PLAYGROUND, 4)
    notebook.cells[1:1] = [nbformat.v4.new_markdown_cell("[The exercise](#how-many)")]
    notebook.cells += EXERCISE
    nbformat.write(notebook, tmp_path / PLAYGROUND.name)
    (work / PLAYGROUND.name).write_text(for_jupyter(tmp_path / PLAYGROUND.name), encoding="utf-8")
    kernel = [sys.executable, "-m", "ipykernel_launcher", "-f", "{connection_file}"]
    write_json(tmp_path / "data/kernels/python3/kernel.json", {"argv": kernel, "display_name": "Python"})
    settings = tmp_path / "config/lab/user-settings/@jupyterlab"
    write_json(settings / "notebook-extension/tracker.jupyterlab-settings", {"windowingMode": "none"})
    write_json(settings / "apputils-extension/notification.jupyterlab-settings", {"fetchNews": "false"})
    folders = {"JUPYTER_CONFIG_DIR": "config", "JUPYTER_DATA_DIR": "data", "JUPYTER_RUNTIME_DIR": "runtime"}
    folders |= {"JUPYTER_PATH": "data", "IPYTHONDIR": "ipython"}
    token, log = secrets.token_hex(), tmp_path / "log"
    environment = os.environ | {name: str(tmp_path / folder) for name, folder in folders.items()}
    command = [
        sys.executable, "-m", "jupyterlab", str(work), "--no-browser", "--allow-root", "--ip=127.0.0.1",
        "--port=0", "--expose-app-in-browser", "--LabApp.extension_manager=readonly",
        "--LabApp.check_for_updates_class=jupyterlab.NeverCheckForUpdate",
        "--LanguageServerManager.autodetect=False", f"--MappingKernelManager.kernel_info_timeout={PATIENCE}",
    ]  # fmt: skip
    with log.open("w") as output:
        server = subprocess.Popen(
            command, env=environment | {"JUPYTER_TOKEN": token}, stdin=subprocess.DEVNULL, stdout=output,
            stderr=output,
        )  # fmt: skip
    try:
        yield f"{address(server, tmp_path / 'runtime', log)}doc/tree/{PLAYGROUND.name}?token={token}"
    finally:
        server.terminate()  # It shuts its kernel down
        try:
            server.wait(60)
        except subprocess.TimeoutExpired:
            server.kill()


def run_all(page):
    idle = "window.jupyterapp?.shell.currentWidget?.sessionContext?.session?.kernel?.status === 'idle'"
    page.wait_for_function(idle, polling=250)
    page.evaluate("jupyterapp.commands.execute('notebook:run-all-cells')")


def fingerprint(image):
    """The pixels that the browser shows in `image`, reduced to a number."""
    return image.evaluate("""async image => {
        for (;;) try { await image.decode(); break } catch { await new Promise(go => setTimeout(go, 50)) }
        const context = new OffscreenCanvas(image.naturalWidth, image.naturalHeight).getContext("2d");
        context.drawImage(image, 0, 0);
        const pixels = context.getImageData(0, 0, image.naturalWidth, image.naturalHeight).data;
        return new Int32Array(pixels.buffer).reduce((hash, pixel) => (31 * hash + pixel) | 0, 0);
    }""")


def sees_change(panel, action):
    """Do `action`, and wait for the panel to show another picture."""
    image = panel.locator("img")
    before, deadline = fingerprint(image), time.monotonic() + PATIENCE
    action()
    while fingerprint(image) == before:
        if time.monotonic() > deadline:
            return False
        panel.page.wait_for_timeout(200)
    return True


def drive(name, panel, sliders, plays):
    panel.scroll_into_view_if_needed()
    for label in sliders:
        slider = panel.locator(".widget-slider").filter(has=panel.page.get_by_text(label, exact=True))
        handle = slider.locator(".noUi-handle")
        assert sees_change(panel, lambda handle=handle: handle.press("ArrowRight")), f"{name}: {label}"
    assert sees_change(panel, lambda: panel.locator("select").first.select_option(index=1)), f"{name}: menu"
    if plays:
        button = panel.locator(".widget-play button").first
        assert sees_change(panel, button.click) and sees_change(panel, lambda: None), f"{name}: play"
        button.click()
        button.locator(".fa-play").wait_for(state="attached")  # Paused
    assert "Error" not in panel.inner_text(), name


def test_each_widget_answers_its_controls(browser, playground_url):
    page = browser.new_page(viewport={"width": 900, "height": 900})
    page.set_default_timeout(1000 * PATIENCE)
    page.goto(playground_url)
    page.locator(STILLS).nth(len(WIDGETS) - 1).wait_for()
    page.get_by_role("link", name="The exercise").click()
    from playwright.sync_api import expect

    expect(page.get_by_role("heading", name="How many?")).to_be_in_viewport(timeout=1000 * PATIENCE)

    run_all(page)
    page.get_by_text("It makes 42").wait_for(state="attached")
    assert page.get_by_text("It makes").filter(visible=True).count() == 0
    assert page.get_by_text("Another question").filter(visible=True).count() == 1
    assert page.locator("[data-mime-type='application/vnd.jupyter.error']").count() == 0
    for i, (name, controls) in enumerate(WIDGETS.items()):
        drive(name, page.locator(".widget-vbox").nth(i), *controls)
    assert page.locator(STILLS).count() == 0

    # Saved, and opened again with a kernel that knows none of these widgets.
    page.evaluate("jupyterapp.shell.currentWidget.context.save()")
    page.evaluate("jupyterapp.shell.currentWidget.sessionContext.shutdown()")
    page.reload()
    lost = page.get_by_text("model not found")
    lost.nth(len(WIDGETS) - 1).wait_for(state="attached")
    page.locator(STILLS).nth(len(WIDGETS) - 1).wait_for()
    assert lost.filter(visible=True).count() == 0
    page.close()
