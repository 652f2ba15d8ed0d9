"""Real kernels, and a real browser. Everything stays on loopback, with update checks off."""

import os
import shutil
import socket
import subprocess
import sys
import time
from contextlib import contextmanager

import nbformat
import pytest
from IPython.core.interactiveshell import InteractiveShell
from nbclient import NotebookClient
from playwright.sync_api import expect, sync_playwright

from tests.support import CLOSURE, ROOT

FUNCTION = "@rules\ndef copying():\n    b(x), if_(a(x), x > {})\ninfer('b', rules=copying, a={{1, 2}})"

CELLS = [  # each with a part of what it shows
    ("%load_ext alda\nfrom alda import *\nedge = {(1, 2), (2, 3)}", ""),
    (f"%%alda reach\n{CLOSURE}", "<b>path</b>: 3 rows"),
    ("%%alda\nsize(n) if n == countof(path(_, _))", "<td>3</td>"),
    ("edge.add((3, 4))\nsize", "<td>6</td>"),
    ("%%alda\npath(x, y) if edge(y, x)", "<b>path</b>: 3 rows"),
    ("size", "<td>3</td>"),
    ("%%alda\npath(x, z) if edge(x, _)", "<cell>:2:9: `z` is unsafe"),
    ("import pandas\nedge = pandas.DataFrame({'a': [7], 'b': [8]})\nwhy(path, (8, 7))", "edge(7, 8)</code>"),
    ("%%alda later\nlate(x) if early(x)", "`early` has no value"),
    ("early = [5]\ninfer('late', rules=later)", "{5}"),
    ("early", "<b>early</b>: 1 row"),
    ("later", "<svg"),
    (FUNCTION.format(0), "{1, 2}"),
    (FUNCTION.format(1), "{2}"),
]


@pytest.fixture
def environment(tmp_path, monkeypatch):
    for name in (
        "IPYTHONDIR",
        "JUPYTER_RUNTIME_DIR",
        "JUPYTER_DATA_DIR",
        "XDG_CONFIG_HOME",
        "XDG_STATE_HOME",
        "XDG_CACHE_HOME",
    ):
        monkeypatch.setenv(name, str(tmp_path))
    for name, value in {"MARIMO_SKIP_UPDATE_CHECK": "1", "PYTHONPATH": str(ROOT), "no_proxy": "127.0.0.1"}.items():
        monkeypatch.setenv(name, value)


@pytest.mark.filterwarnings("ignore")
def test_jupyter(environment):
    notebook = nbformat.v4.new_notebook(cells=[nbformat.v4.new_code_cell(source) for source, _ in CELLS])
    NotebookClient(notebook, timeout=120, allow_errors=True).execute()
    for cell, (source, expected) in zip(notebook.cells, CELLS, strict=True):
        parts = [
            part for output in cell.outputs for part in [*output.get("data", {}).values(), *output.get("traceback", ())]
        ]
        assert expected in "".join(parts), source
        assert any(output.output_type == "error" for output in cell.outputs) == ("unsafe" in expected), parts


@pytest.mark.filterwarnings("ignore")
def test_a_cell_that_is_edited_to_derive_something_else_replaces_itself(environment, monkeypatch):
    monkeypatch.setitem(sys.modules, "__main__", sys.modules["__main__"])
    shell = InteractiveShell()
    shell.run_cell("%load_ext alda")
    shell.parent_header = {"metadata": {"cellId": "one"}}
    for name in ("first", "second"):
        shell.run_cell(f"%%alda\n{name}(1)").raise_error()
    assert "first" not in shell.user_ns and shell.user_ns["second"] == {1}


def test_the_airports_notebook_runs(environment, tmp_path):
    command = [
        sys.executable,
        "-m",
        "marimo",
        "export",
        "html",
        "--no-sandbox",
        ROOT / "examples/airports.py",
        "-o",
        tmp_path / "a.html",
    ]
    subprocess.run(command, check=True, timeout=300, stdin=subprocess.DEVNULL, cwd=tmp_path)
    assert "3,376 airports, 3,372 of them in the USA" in (tmp_path / "a.html").read_text(encoding="utf-8")


@contextmanager
def served(notebook):
    with socket.create_server(("127.0.0.1", 0)) as free:
        port = free.getsockname()[1]
    command = [
        sys.executable,
        "-m",
        "marimo",
        "run",
        "--headless",
        "--no-sandbox",
        "--host",
        "127.0.0.1",
        "--port",
        str(port),
        notebook,
    ]
    with subprocess.Popen(command, stdin=subprocess.DEVNULL, cwd=notebook.parent) as server:
        try:
            while server.poll() is None:
                with socket.socket() as probe:
                    if probe.connect_ex(("127.0.0.1", port)) == 0:
                        break
                time.sleep(0.1)
            yield f"http://127.0.0.1:{port}"
        finally:
            server.kill()


@pytest.mark.skipif(not shutil.which("chromium"), reason="it needs Chromium")
@pytest.mark.filterwarnings("ignore")
def test_the_airports_notebook_in_a_browser(environment, tmp_path):
    with (
        served(shutil.copy(ROOT / "examples/airports.py", tmp_path) and tmp_path / "airports.py") as site,
        sync_playwright() as driver,
    ):
        browser = driver.chromium.launch(executable_path=shutil.which("chromium"))
        page = browser.new_page(viewport={"width": 1000, "height": 3600})
        page.route(lambda url: not url.startswith(site), lambda route: route.abort())
        page.goto(site)
        expect.set_options(timeout=25_000)
        for text in ("3,372 of them in the USA", "6 states have 100 airports or more", "reachable('OGG')"):
            expect(page.get_by_text(text)).to_be_visible()
        expect(page.locator(".vega-embed").locator("canvas, svg.marks")).to_be_visible()
        if picture := os.environ.get("ALDA_SCREENSHOT"):
            page.screenshot(path=picture)
        page.get_by_role("slider").press("End")
        expect(page.get_by_text("1 states have 260 airports or more")).to_be_visible()
        browser.close()
