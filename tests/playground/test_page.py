"""The built page in Chromium, served on loopback. `make test-playground` builds it and runs these."""

import json
import os
import shutil
import threading
from base64 import urlsafe_b64encode
from contextlib import contextmanager
from functools import partial
from http.server import SimpleHTTPRequestHandler, ThreadingHTTPServer
from pathlib import Path

import pytest

if not os.environ.get("ALDA_PLAYGROUND"):
    pytest.skip("it needs the built page: run `make test-playground`", allow_module_level=True)

from playwright.sync_api import expect, sync_playwright

PLAYGROUND = Path(__file__).parents[2] / "playground"
ENDLESS = "p(x) if x == sum(iter(int, 1))"  # one call of Python that never returns, which no limit of alda's can end
MARKUP = "<img src=x onerror=alert(1)>"


@contextmanager
def served(folder):
    """The address of a static server, and the paths that it has been asked for."""
    asked = []

    class Handler(SimpleHTTPRequestHandler):
        def log_message(self, *_):
            asked.append(self.path)

    class Server(ThreadingHTTPServer):
        def handle_error(self, *_):
            """A page that closes in the middle of a download is no error."""

    with Server(("127.0.0.1", 0), partial(Handler, directory=folder)) as server:
        threading.Thread(target=server.serve_forever, daemon=True).start()
        try:
            yield f"http://127.0.0.1:{server.server_port}/", asked
        finally:
            server.shutdown()


@pytest.fixture(scope="module")
def site():
    """The page is not at the server's root, so an absolute path in it would fail."""
    with served(PLAYGROUND) as (address, _):
        yield f"{address}dist/"


@pytest.fixture(scope="module")
def browser():
    assert shutil.which("chromium"), "the playground's tests need `chromium` on the PATH"
    expect.set_options(timeout=60_000)
    with sync_playwright() as driver:
        yield driver.chromium.launch(executable_path=shutil.which("chromium"))


@contextmanager
def watched_page(browser, site):
    """A page that must ask nothing of any other place, and leave no exception uncaught."""
    requests, errors = [], []
    with browser.new_context(permissions=["clipboard-read", "clipboard-write"]) as context:
        context.on("request", lambda request: requests.append(request.url))
        page = context.new_page()
        page.on("pageerror", lambda error: errors.append(error))
        yield page
    assert requests and not errors
    origin = site.removesuffix("dist/")
    assert [url for url in requests if not url.startswith((site, f"blob:{origin}"))] == []


@pytest.fixture(scope="module")
def running_page(browser, site):
    with watched_page(browser, site) as page:
        with page.context.expect_event("request", lambda request: request.url.endswith(".whl"), timeout=60_000):
            page.goto(site)  # The worker's requests are seen too.
        yield page


@pytest.fixture
def page(running_page):
    """The first example. Python is slow to start, so these tests share one."""
    running_page.set_viewport_size({"width": 1280, "height": 800})
    choose(running_page, "Closure")
    return running_page


@pytest.fixture
def new_page(browser, site):
    with watched_page(browser, site) as page:
        yield page


def expect_status(page, status):
    expect(page.get_by_role("status")).to_have_text(status)


def choose(page, example):
    page.get_by_label("Example").select_option(example)
    expect_status(page, "Up to date")


def editor(page, name):
    return page.get_by_role("textbox", name=name)


def write(page, name, text, status="Up to date"):
    editor(page, name).press("ControlOrMeta+a")
    page.keyboard.insert_text(text)
    expect_status(page, status)


def card(page, title):
    return page.get_by_role("region", name=title, exact=True)


def rows(page, title, kind=":not(.removed)"):
    cells = "rows => rows.map(row => [...row.querySelectorAll('.value')].map(cell => cell.textContent).join(' '))"
    return sorted(card(page, title).locator(f"tbody tr{kind}").evaluate_all(cells))


def link(site, rules):
    state = json.dumps({"dialect": "alda", "rules": rules, "facts": ""})
    return f"{site}#{urlsafe_b64encode(state.encode()).decode()}"


PATHS = ["1 2", "1 3", "1 4", "1 5", "2 3", "2 4", "2 5", "3 4"]
ALLOWED = ["ann delete wiki", "ann read wiki", "ann write wiki", "bob read wiki", "bob write wiki"]


@pytest.mark.parametrize(
    ("example", "title", "expected"),
    [
        ("Closure", "path", PATHS),
        ("Closure in classic Datalog", "?- path(2, Y).", ["3", "4", "5"]),
        ("Closure in Soufflé", "path", PATHS),
        ("Access control (RBAC)", "may", ALLOWED),
    ],
)
def test_examples(page, example, title, expected):
    choose(page, example)
    assert rows(page, title) == expected
    expect(page.locator(".problems li, #results .added, #results .removed")).to_have_count(0)


def test_shortest_paths(page):
    choose(page, "Shortest paths")
    assert [row for row in rows(page, "distance") if row.startswith("Geneva Zurich")] == ["Geneva Zurich 285"]


def test_unknown_facts_are_shown_until_they_are_decided(page):
    choose(page, "Win, not win")
    assert rows(page, "win", ":not(.unknown)") == ["b"] and rows(page, "win", ".unknown") == ["d", "e"]
    card(page, "win").get_by_label("Why d?").click()
    expect(page.locator(".proof code").first).to_have_text("win('d') is unknown")
    editor(page, "Facts").press("ControlOrMeta+End")
    page.keyboard.type("e, c")
    expect_status(page, "Up to date")
    assert rows(page, "win") == ["b", "e"] and rows(page, "win", ".unknown:not(.removed)") == []


def test_an_edit_marks_the_rows_that_came_and_went_in_tables_and_graphs(page):
    write(page, "Facts", "edge(a, b):\n1, 2\n2, 3\n2, 5\n5, 6")
    assert rows(page, "path", ".added") == ["1 6", "2 6", "5 6"]
    assert rows(page, "path", ".removed") == ["1 4", "2 4", "3 4"]
    expect(card(page, "path").locator(".counts")).to_have_text("8 rows +3 −3")  # noqa: RUF001
    card(page, "path").get_by_role("button", name="Graph").click()
    expect(card(page, "path").locator(".node text")).to_have_text(list("123456"))
    expect(card(page, "path").locator(".edge.added")).to_have_text(["1 → 6", "2 → 6", "5 → 6"])


def test_a_proof_is_of_the_row_that_was_clicked_after_an_edit(page):
    write(page, "Facts", "edge(a, b):\n2, 3\n3, 4\n4, 9")
    card(page, "path").locator("tr", has=page.get_by_label("Why 2, 4?")).locator(".value").first.click()
    expect(page.locator(".proof code")).to_have_text(["path(2, 4)", "edge(2, 3)", "path(3, 4)", "edge(3, 4)"])


def test_a_deep_proof_is_folded_and_opens_on_request(page):
    write(page, "Rules", "n(0)\nn(x + 1) if n(x), x < 5000\nlast(x) if n(x), x == 5000")
    card(page, "last").get_by_label("Why 5000?").click()
    page.locator(".proof details:not([open]) > summary").click()
    expect(page.locator(".proof details:not([open]) > summary code")).to_have_text("n(4985)")


def test_a_long_table_counts_all_its_rows_and_shows_them_on_request(page):
    write(page, "Rules", "n(x) if x in range(150)")
    expect(card(page, "n").locator(".counts")).to_contain_text("150 rows")
    page.get_by_role("button", name="Show more (50 not shown)").click()
    assert rows(page, "n") == sorted(map(str, range(150)))


def test_an_error_is_at_its_place_and_outdates_the_results(page):
    write(page, "Rules", "q(1)\np('😀😀', lost) if edge(_, _)", "Error")
    expect(page.locator("#rules .cm-lintRange-error")).to_have_text("lost")
    expect(page.locator("#rules-problems")).to_contain_text("`lost` is unsafe")
    expect(page.locator("#caption")).to_contain_text("Out of date")
    expect(page.locator("#results")).to_have_attribute("inert", "")
    write(page, "Rules", "p(x) if edge(x, _)")
    expect(page.locator(".cm-lintRange-error, #results[inert]")).to_have_count(0)
    write(page, "Facts", "edge(a, b):\n1, 2, 3", "Error")
    expect(page.locator("#facts .cm-lintRange-error")).to_have_text("1, 2, 3")


def test_the_answer_to_an_earlier_text_is_never_shown(page):
    page.evaluate("""() => {
        window.titles = [];
        const results = document.getElementById("results");
        new MutationObserver(() => titles.push(results.querySelector("h2")?.textContent))
            .observe(results, {childList: true});
    }""")
    write(page, "Rules", "slow(x) if x == sum(range(2 * 10**7))", "Running…")
    expect(page.get_by_role("button", name="Stop")).to_be_enabled()
    write(page, "Rules", "quick(1)")
    assert page.evaluate("titles") == ["quick"]


def test_files_are_dropped_or_chosen(page):
    dropped = page.evaluate_handle("""() => {
        const data = new DataTransfer();
        data.items.add(new File(["from,to\\nNew York,Oslo\\nOslo,Rome\\n"], "edge.csv"));
        return data;
    }""")
    editor(page, "Rules").dispatch_event("drop", {"dataTransfer": dropped})
    expect(page.get_by_role("alert")).to_have_text("edge.csv has replaced the table edge.")
    expect_status(page, "Up to date")
    assert rows(page, "path") == ["'New York' Oslo", "'New York' Rome", "Oslo Rome"]
    people = {"name": "people.json", "mimeType": "application/json", "buffer": b'[{"name": "ann", "age": 31}]'}
    page.locator("#file").set_input_files([people, people | {"name": "cut.json", "buffer": b"[{"}])
    expect(page.get_by_role("alert")).to_contain_text("cut.json was not added.")
    write(page, "Rules", "age(n) if people(age=n)")
    assert rows(page, "age") == ["31"]


def test_markup_stays_text(page):
    write(page, "Facts", f"edge(a, b):\n'{MARKUP}', 2")
    assert rows(page, "path") == [f"'{MARKUP}' 2"]
    expect(card(page, "edge").locator(".edge.added")).to_contain_text(MARKUP)
    card(page, "path").locator("tr.added").click()
    expect(page.locator(".proof code").first).to_contain_text(MARKUP)
    page.locator("#file").set_input_files({"name": f"{MARKUP}.json", "mimeType": "text/plain", "buffer": b"[{"})
    expect(page.get_by_role("alert")).to_contain_text(MARKUP)
    write(page, "Rules", "p(int(x)) if edge(x, _)", "Error")
    expect(page.locator("#rules-problems")).to_contain_text(MARKUP)
    assert page.locator("img[src=x]").count() == 0


def test_the_keyboard_reaches_a_proof_and_leaves_the_editors(page):
    editor(page, "Rules").focus()
    for _ in range(4):  # Add a file, the facts, Graph, and the first row
        page.keyboard.press("Tab")
    page.keyboard.press("ArrowDown")
    page.keyboard.press("Enter")
    expect(page.locator(".proof code").first).to_have_text("path(1, 3)")
    page.keyboard.press("Tab")
    page.keyboard.press("Enter")
    expect(page.locator(".proof code")).to_have_count(0)
    expect(card(page, "path").get_by_label("Why 1, 3?")).to_be_focused()


def test_it_fits_a_phone(page):
    page.set_viewport_size({"width": 360, "height": 700})
    choose(page, "Shortest paths")
    page.get_by_label("Why Geneva, 'St. Gallen', 370?").click()
    expect(page.locator(".proof code").first).to_be_in_viewport()
    assert page.evaluate("document.documentElement.scrollWidth") <= 360


def test_a_link_has_the_state_and_runs_only_after_a_click(page, new_page):
    choose(page, "Closure in Soufflé")
    write(page, "Facts", "# Zürich\nedge(a, b):\n7, 8")
    page.get_by_role("button", name="Copy link").click()
    expect(page.get_by_role("button", name="Copied")).to_be_visible()
    new_page.goto(page.evaluate("navigator.clipboard.readText()"))
    expect(editor(new_page, "Facts")).to_contain_text("# Zürich")
    editor(new_page, "Facts").press("ControlOrMeta+End")
    new_page.keyboard.type("\n8, 9")
    new_page.wait_for_timeout(1500)  # well past the pause after which an edit runs
    expect_status(new_page, "Not run yet")
    assert not new_page.workers
    new_page.get_by_role("button", name="Run").click()
    expect_status(new_page, "Up to date")
    assert rows(new_page, "path") == ["7 8", "7 9", "8 9"] and len(new_page.workers) == 1


def test_a_link_that_is_opened_in_a_running_page_waits_too(page, site):
    with page.workers[-1].expect_event("close"):
        page.goto(link(site, "p(1)"))
    page.wait_for_timeout(1000)
    expect_status(page, "Not run yet")
    assert not page.workers and page.locator("#results .card").count() == 0


def test_a_state_that_is_too_large_leaves_no_earlier_link(page, site):
    assert "#" in page.url
    write(page, "Facts", "# " + "x" * 500_000)
    expect(page.get_by_role("alert")).to_contain_text("too large for a link")
    expect(page).to_have_url(site)


def test_a_link_that_was_cut_short_says_so(new_page, site):
    new_page.goto(link(site, "p(1)")[:-9])
    expect(new_page.get_by_role("alert")).to_contain_text("This link is damaged")


def test_an_endless_rule_can_be_stopped(page):
    write(page, "Rules", ENDLESS, "Running…")
    page.wait_for_timeout(1500)
    expect_status(page, "Running…")
    with page.workers[-1].expect_event("close"):
        page.get_by_role("button", name="Stop").click()
    expect_status(page, "Stopped")
    expect(page.locator("#caption")).to_have_text("Out of date: the run was stopped.")
    write(page, "Rules", "p(1)")
    assert rows(page, "p") == ["1"]


def test_an_endless_rule_gives_way_to_its_correction(page):
    write(page, "Rules", ENDLESS, "Running…")
    expect(page.get_by_role("button", name="Stop")).to_be_enabled()
    write(page, "Rules", "p(2)")
    assert rows(page, "p") == ["2"]


def test_rules_cannot_reach_another_origin(browser, site, tmp_path):
    with served(tmp_path) as (elsewhere, asked), browser.new_context() as context:
        page = context.new_page()
        send = f"(r.open('GET', '{elsewhere}', False), r.send())"
        page.goto(link(site, f"p(x) if x == str([{send} for r in [__import__('js').XMLHttpRequest.new()]])"))
        page.get_by_role("button", name="Run").click()
        expect(page.locator("#rules-problems")).to_contain_text("NetworkError")
        assert asked == []
