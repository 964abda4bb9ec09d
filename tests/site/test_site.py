"""The built site, page by page in a real browser. Build it first, with .ci/site."""

import json
import os
import re
import subprocess
import sys
import threading
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path
from urllib.parse import unquote, urldefrag, urlsplit

import nbformat
import pytest

from dsz_lit import practical_model, problems
from dsz_lit.cli.jupyter import ANSWER, for_jupyter
from dsz_lit.site.pages import code_cells, data_files, stills

ROOT = Path(__file__).parents[2]
SITE = ROOT / "_docs"
PHONE = {"width": 390, "height": 800}
DESKTOP = {"width": 1300, "height": 900}

pytestmark = pytest.mark.skipif(
    not SITE.is_dir() and os.environ.get("DSZ_LIT_REQUIRE_BROWSER") != "1",
    reason="the site is not built; run .ci/site",
)

SURVEY = """() => {
    const all = selector => [...document.querySelectorAll(selector)];
    const prose = document.querySelector("main").cloneNode(true);
    prose.querySelectorAll(".katex, pre, code, script, style").forEach(node => node.remove());
    return {
        links: all("a[href]:not([download])").map(link => link.href),
        downloads: all("a[download]").map(link => link.href),
        code: all("main .cell-code code").map(cell => cell.textContent),
        widgets: all("[data-widget]").map(marker => marker.dataset.widget),
        undescribed: all("main img").filter(image => !image.alt.trim()).map(image => image.src.slice(0, 200)),
        sidebar: all("#quarto-sidebar a[href]").map(link => link.href),
        anchors: all("[id]").map(node => node.id),
        missing: all("img").filter(image => !image.naturalWidth).map(image => image.src),
        formulas: all("main .katex").length,
        unparsed: all(".katex-error, .katex [style*='204, 0, 0'], .katex [style*='cc0000']")
            .map(node => node.textContent),
        prose: prose.textContent,
        squeezed: all("main td").filter(cell => cell.textContent.length > 24 && cell.checkVisibility())
            .filter(cell => cell.offsetWidth < 80 && !cell.querySelector(".katex"))
            .map(cell => cell.innerText),
        spaced: all(".cell-output td").map(cell => cell.innerText).filter(text => /\\n\\s*\\n/.test(text)),
        answers: all("details.answer:not([open]) > .cell").length,
    };
}"""
# Whatever hides part of its width must fade there, and say so unless it is source code.
CUT_OFF = """async () => {
    await document.fonts.ready;
    await new Promise(drawn => requestAnimationFrame(() => requestAnimationFrame(drawn)));
    return [...document.querySelectorAll("main *:not(.katex *)")].filter(box => {
        const style = getComputedStyle(box), hint = box.previousElementSibling;
        if (box.scrollWidth - box.clientWidth <= 1 || style.overflowX === "visible") return false;
        const told = box.closest(".sourceCode") || (hint?.matches(".scroll-hint") && hint.offsetHeight > 0);
        return box.checkVisibility() && (style.maskImage === "none" || !told);
    }).map(box => `${box.tagName} ${box.textContent.trim().slice(0, 60)}`);
}"""
OVERFLOW = "document.documentElement.scrollWidth - document.documentElement.clientWidth"


def pages():
    """Each notebook, by the page that it becomes: its name, without the number."""
    notebooks = [path for path in (ROOT / "nbs").rglob("*.ipynb") if ".ipynb_checkpoints" not in path.parts]
    names = (path.relative_to(ROOT / "nbs").with_suffix(".html").as_posix() for path in notebooks)
    return {re.sub(r"/\d+_", "/", name): path for name, path in zip(names, notebooks, strict=True)}


def undefined_names(code, folder):
    """What ruff finds undefined in the `code` of each page, read from top to bottom."""
    for name, cells in code.items():
        notebook = nbformat.v4.new_notebook(cells=list(map(nbformat.v4.new_code_cell, cells)))
        nbformat.write(notebook, folder / f"{name.replace('/', '-')}.ipynb")
    command = [sys.executable, "-m", "ruff", "check", "-q", "--isolated", "--select=F821", "--no-cache"]
    done = subprocess.run([*command, "--output-format=concise"], cwd=folder, capture_output=True, text=True)
    return (done.stdout + done.stderr).splitlines()


def has_controls(widget, page):
    controls = json.loads((SITE / "frames" / f"{widget}.json").read_text())
    if "frames" not in controls:  # Only a widget's own chapter may leave one as a still
        return "live" in controls or page.startswith("viz/")
    folder = SITE / "frames" / controls["frames"]
    rows = json.loads((folder / "player.json").read_text())["rows"]
    wanted = {f"{i}-{j}.webp" for i, row in enumerate(rows) for j in range(len(row["columns"]))}
    return wanted == {path.name for path in folder.glob("*.webp")}


class QuietHandler(SimpleHTTPRequestHandler):
    def log_message(self, *args):
        pass

    def end_headers(self):
        self.send_header("Cache-Control", "max-age=3600")  # Every page has the same scripts and styles
        super().end_headers()


@pytest.fixture
def address():
    with ThreadingHTTPServer(("127.0.0.1", 0), partial(QuietHandler, directory=SITE)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        yield f"http://127.0.0.1:{server.server_port}/"
        server.shutdown()


def test_every_page_is_whole(browser, address, tmp_path):
    faults, surveys = [], {}
    page = browser.new_page(viewport=PHONE)

    def fault(kind, detail):
        faults.append(f"{page.url.removeprefix(address)}: {kind}: {detail}")

    page.on("request", lambda r: r.url.startswith((address, "data:")) or fault("outside request", r.url))
    page.on("response", lambda r: r.status < 400 or fault("not found", r.url))
    page.on("pageerror", lambda error: fault("script error", error))
    for name, notebook in sorted(pages().items()):
        page.goto(address + name, timeout=120_000)
        survey = surveys[address + name] = page.evaluate(SURVEY)
        for source in survey["missing"]:
            fault("missing image", source)
        for tex in survey["unparsed"] + re.findall(r".{0,20}(?:\$|\\[A-Za-z(\[]).{0,20}", survey["prose"]):
            fault("raw TeX", tex)
        if (excess := page.evaluate(OVERFLOW)) > 1:
            fault("wider than a phone", f"{excess} px")
        for box in page.evaluate(CUT_OFF):
            fault("cut off unnoticed", box)
        for text in survey["squeezed"]:
            fault("a column too narrow to read", text)
        for text in survey["spaced"]:
            fault("blank lines in a table", text)
        if survey["answers"] != sum(f"{ANSWER}\n" in cell["source"] for cell in code_cells(notebook)):
            fault("an answer is not folded whole", survey["answers"])
        for source in survey["undescribed"]:
            fault("no alternative text; give the figure a fig-cap or a fig-alt", source)
        offered = [(SITE / urlsplit(link).path[1:]).read_bytes() for link in survey["downloads"]]
        if offered[:1] != [for_jupyter(notebook, *data_files(notebook)).encode()]:
            fault("its notebook is not on offer, or the site is out of date", survey["downloads"])
        for widget in (widget for cell in code_cells(notebook) for widget in stills(cell["outputs"])):
            if widget not in survey["widgets"] or not has_controls(widget, name):
                fault("no controls", widget)
    page.close()
    faults += undefined_names({url.removeprefix(address): s["code"] for url, s in surveys.items()}, tmp_path)

    for url, survey in surveys.items():
        for link in {link for link in survey["links"] if link.startswith(address)}:
            target, anchor = urldefrag(link)
            target = target + "index.html" if target == address else target
            if target not in surveys or (anchor and unquote(anchor) not in surveys[target]["anchors"]):
                faults.append(f"{url.removeprefix(address)}: broken link: {link.removeprefix(address)}")

    assert not faults, "\n".join(faults)
    home = address + "index.html"  # Quarto's script shortens links to it
    assert set(surveys) <= {home if link == address else link for link in surveys[home]["sidebar"]}
    assert surveys[address + "paper/practical.html"]["formulas"] > 0


def test_search_leads_to_a_chapter(browser, address):
    page = browser.new_page(viewport=DESKTOP)
    page.goto(address + "index.html", timeout=120_000)
    assert page.evaluate(OVERFLOW) <= 1
    page.locator("#quarto-search button").click()
    page.locator("input.aa-Input").fill("Lotka")
    page.locator(".aa-Item a", has_text="Fitting a model").first.click(timeout=120_000)
    page.wait_for_url("**/tutorials/fitting_a_model.html*")
    page.goto(address + "core/box.html?q=max")  # Marking the word must not cut a formula that holds it
    assert any(tex.startswith("r_k^x = \\max_i") for tex in page.locator("annotation").all_text_contents())
    page.close()


# Each query, and the page that must be among the first two.
QUERIES = {
    "resume a run": "guide/long_runs",
    "constraint tolerance": "guide/constraints",
    "parallel workers": "guide/long_runs",
    "install": "index",
    "exponential distribution": "paper/distribution",
    "resuming runs": "guide/long_runs",
    "exponental": "paper/distribution",
    "fit a model with error bars": "tutorials/fitting_a_model",
    "continue an interrupted run": "guide/long_runs",
    "how do I use several cores": "guide/long_runs",
    "optimise an external program": "guide/programs",
    "proof of convergence": "paper/theoretical",
}
INTERNALS = (
    "core/",
    "space/",
    "execution/",
    "storage/",
    "solver/",
    "adapters/",
    "viz/",
    "cli/",
    "harness/",
    "problems/",
    "site/",
)


def test_search_puts_guides_ahead_of_internals(browser, address):
    page, faults = browser.new_page(viewport=DESKTOP), {}
    page.set_default_timeout(120_000)
    page.goto(address + "paper/practical.html")
    page.locator("#quarto-search button").click()
    links = page.locator(".aa-Item a[href*='?q=']")
    for query, wanted in QUERIES.items():
        page.locator("input.aa-Input").fill("")
        links.first.wait_for(state="detached")
        page.locator("input.aa-Input").fill(query)
        links.first.wait_for()
        paths = links.evaluate_all("links => links.map(link => link.pathname)")
        first = list(dict.fromkeys(path[1:].removesuffix(".html") or "index" for path in paths))[:2]
        if wanted not in first or first[0].startswith(INTERNALS):
            faults[query] = first
        if tex := re.findall(r"\\[a-z]+|[_^]\{|\$", " ".join(links.all_inner_texts())):
            faults[query] = tex
    page.close()
    assert faults == {}


def test_a_page_offers_its_data(browser, address):
    page = browser.new_page(viewport=PHONE)
    page.goto(address + "tutorials/fitting_a_model.html", timeout=120_000)
    with page.expect_download() as download:
        page.get_by_role("link", name="lynx_hare.csv").first.click()
    assert download.value.path().read_bytes() == (ROOT / "nbs/tutorials/lynx_hare.csv").read_bytes()
    page.close()


def test_the_players_move_and_load_on_demand(browser, address):
    page, fetched = browser.new_page(viewport=PHONE), []
    page.set_default_timeout(120_000)
    page.on("request", lambda request: request.url.endswith(".webp") and fetched.append(request.url))
    page.goto(address + "tutorials/playground.html")
    page.locator(".live").nth(5).wait_for()
    cells = page.locator(".cell:has([data-widget]):not(:has(.live))").all()
    assert len(cells) >= 2 and len(fetched) <= 1

    def changes(image, action):
        before = image.get_attribute("src")
        action()
        moved = "([image, before]) => image.getAttribute('src') !== before && image.naturalWidth > 0"
        page.wait_for_function(moved, arg=[image.element_handle(), before])

    for cell in cells:
        image = cell.locator("img")
        image.scroll_into_view_if_needed()
        cell.locator("img[src$='.webp']").wait_for()
        for control in cell.locator(".player input, .player select").all():
            key = "ArrowRight" if control.input_value() == "0" else "ArrowLeft"
            changes(image, partial(control.press, key))
        image.scroll_into_view_if_needed()
        changes(image, cell.get_by_role("button", name="Play").click)
        changes(image, lambda: None)  # It goes on by itself
        cell.get_by_role("button", name="Pause").click()
        assert page.evaluate(OVERFLOW) <= 1
    page.close()
    assert len(fetched) < 30 * len(cells)


class Live:
    """The live figure of a page, used by keyboard."""

    def __init__(self, browser, address, name, viewport):
        self.page, self.requests = browser.new_page(viewport=viewport), []
        self.page.set_default_timeout(120_000)
        self.page.on("request", lambda request: self.requests.append(request.url.removeprefix(address)))
        self.page.goto(address + name)
        self.figure = self.page.locator(".live")
        self.button("Run it here").wait_for()

    def button(self, name):
        return self.figure.get_by_role("button", name=name)

    def after(self, action, *args):
        """The numbers and the pixels, once Python has answered `action`."""
        action(*args)
        self.page.locator(".live:not([aria-busy])").wait_for()
        pixels = self.figure.locator(".plots canvas").evaluate_all("all => all.map(one => one.toDataURL())")
        return self.figure.locator(".readout").inner_text(), hash(tuple(pixels))

    def edit(self, name, old, new):
        if not (text := self.figure.get_by_label(name)).is_visible():
            self.figure.locator("summary", has_text=name).press("Enter")
        start = text.input_value().index(old)
        text.focus()
        text.evaluate("(area, ends) => area.setSelectionRange(...ends)", [start, start + len(old)])
        self.page.keyboard.type(new)
        text.press("Control+Enter")


def differ(one, other):
    return one[0] != other[0] and one[1] != other[1]


def test_a_reader_rewrites_the_six_steps_on_a_phone(browser, address):
    live = Live(browser, address, "index.html", PHONE)
    still = live.page.locator(".cell:has(.live) img")
    assert still.is_visible() and not any(url.startswith("python/") for url in live.requests)

    live.button("Run it here").press("Enter")
    live.after(live.figure.get_by_role("progressbar").wait_for)
    published = live.after(live.figure.get_by_label("iteration", exact=True).press, "End")
    valley = problems.rosenbrock(2)
    assert f"{practical_model(valley.fun, valley.bounds, max_iter=60, c=0.9, rng=0).fun:.7g}" in published[0]
    assert not still.is_visible() and live.page.evaluate(OVERFLOW) <= 1

    assert differ(published, live.after(live.edit, "The steps", "k = c * k", "k = 0.5 * k"))
    live.after(live.edit, "The steps", "k = 0.5 * k", "k = float('<b>')")
    error = live.figure.get_by_role("alert").inner_text()
    assert "line 20" in error and "float: '<b>'" in error and live.figure.locator("b").count() == 0

    live.edit("The steps", "k = float('<b>')", "while True: pass")
    live.after(live.button("Stop").press, "Enter")
    assert live.after(live.button("Restore").press, "Enter") == published

    own = live.after(live.edit, "Your own function", "- 11", "- 5")
    assert differ(published, own) and live.figure.get_by_role("alert").inner_text() == ""
    assert differ(own, live.after(live.figure.get_by_label("c", exact=True).press, "ArrowLeft"))
    assert [url for url in live.requests if url.startswith("http")] == []
    live.page.close()


def test_an_edited_step_changes_a_chapters_figure(browser, address):
    live = Live(browser, address, "paper/constrained.html", DESKTOP)
    published = live.after(live.button("Run it here").press, "Enter")
    assert differ(published, live.after(live.edit, "The steps", "(m / size) ** (1 / n)", "2"))
    live.page.close()


def test_a_caption_follows_the_menu(browser, address):
    page = browser.new_page(viewport=DESKTOP)
    page.set_default_timeout(120_000)
    page.goto(address + "viz/searches_widget.html")
    cell = page.locator(".cell:has([data-widget])").first
    cell.locator("img").scroll_into_view_if_needed()
    written = cell.locator("figcaption").inner_text()
    cell.locator("select").select_option(label="shubert")
    cell.locator("figcaption", has_text="shubert").wait_for()
    cell.locator("select").select_option(label="rastrigin")
    cell.locator("figcaption", has_text=written).wait_for()
    page.close()


def test_search_covers_every_page():
    entries = json.loads((SITE / "search.json").read_text(encoding="utf-8"))
    assert {urldefrag(entry["href"]).url for entry in entries} == set(pages())
