"""The page in a real browser."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

import sdpgrid
from sdpgrid.report import write_report

STORED = Path(__file__).parents[2] / "results"
QUIET = [
    *("--disable-gpu", "--disable-quic", "--no-first-run", "--disable-background-networking"),
    *("--disable-component-update", "--disable-sync"),
]
MARKUP = '</script><img src="missing.png" onerror="document.title=1"><b id="made">$\\x{&amp;'

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def browser():
    api = pytest.importorskip("playwright.sync_api", reason="Playwright is not installed")
    path = shutil.which("chromium") or shutil.which("chromium-browser")
    if path is None:
        pytest.skip("there is no chromium on PATH")
    with api.sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=QUIET)


@pytest.fixture
def visit(browser):
    """Opens a file. No page may log, fail, or ask for anything but itself."""
    page = browser.new_page()
    trouble, requests, opened = [], [], []
    page.on("console", lambda message: trouble.append(message.text))
    page.on("pageerror", lambda error: trouble.append(str(error)))
    page.on("request", lambda request: requests.append(request.url))

    def open_page(path):
        opened.append(path.as_uri())
        page.goto(path.as_uri())
        return page

    yield open_page
    page.close()
    assert trouble == []
    assert [url for url in requests if not url.startswith("data:")] == opened


@pytest.fixture(scope="module")
def full_page(full_table, tmp_path_factory):
    return write_report(full_table, tmp_path_factory.mktemp("report") / "full.html")


def column(page, heading):
    index = page.locator("#run-table th").all_text_contents().index(heading)
    return page.locator(f"#run-table td:nth-child({index + 1})").all_text_contents()


def test_the_leaderboard_is_on_the_first_screen(visit, tmp_path):
    results = sdpgrid.load_results(STORED / "sdplib")
    page = visit(write_report(results, tmp_path / "page.html"))
    assert page.locator(".leaderboard th[scope=row]").count() >= results["label"].nunique()
    assert page.inner_text(".summary").count(". ") <= 2
    for width, wanted in ((1280, (".leaderboard", ".opening svg")), (390, (".leaderboard td",))):
        page.set_viewport_size({"width": width, "height": 900})
        for part in wanted:
            box = page.locator(part).first.bounding_box()
            assert box["y"] + box["height"] <= 900
        box = page.locator(".leaderboard").first.bounding_box()
        assert box["x"] + box["width"] <= width


def test_a_run_opens_to_its_errors_bounds_and_command(visit, runs, tmp_path):
    common = {"command": "sdpgrid run mine.toml", "lower_bound": 2 / 3, "upper_bound": 0.75}
    rows = runs("run", "scs", e5=3e-7, **common) + runs("b c", "scs", e5=4e-7, **common)
    page = visit(write_report(pd.DataFrame(rows), tmp_path / "page.html"))
    page.get_by_role("button", name="run").press("Enter")
    names, values = (page.locator(f".opened {tag}").all_text_contents() for tag in ("dt", "dd"))
    facts = dict(zip(names, values, strict=True))
    assert [facts[x] for x in ("e5", "lower bound", "upper bound")] == [
        *("3.0e-07", "0.6666666666", "0.75")
    ]
    assert page.inner_text(".command") == (
        "sdpgrid run mine.toml --only=scs --only=run --rerun --out=again"
    )
    page.get_by_role("button", name="run").click()
    assert page.locator(".opened").count() == 0


def test_a_link_opens_what_is_folded(visit, full_page):
    page = visit(full_page)
    assert not page.is_visible("#test-against-each-peer")
    page.get_by_role("link", name="Head to head").click()
    page.wait_for_selector("#test-against-each-peer", state="visible", timeout=10_000)


def test_sorting_is_numeric_both_ways(visit, full_page, full_table):
    page = visit(full_page)
    expected = sorted(float(f"{seconds:.3g}") for seconds in full_table["solve_seconds"])
    for order in (expected, expected[::-1]):
        page.get_by_role("button", name="solve time (s)").click()
        assert [float(text) for text in column(page, "solve time (s)")] == order[:25]


def test_filtering_by_words_and_by_outcome(visit, full_page):
    page = visit(full_page)
    page.fill("#run-filter", "CLARABEL m100")
    names = [f"eigenvalue-n{n}-m100-seed0" for n in (100, 200, 400)]
    assert column(page, "instance") == names
    page.select_option("#run-outcome", "time limit")
    assert column(page, "instance") == names[2:]
    page.select_option("#run-outcome", "")
    page.fill("#run-filter", "")
    page.select_option("#run-solver", "grid")
    assert column(page, "h") == ["1", "2", "5", "10"]
    page.fill("#run-filter", "nothing has this")
    assert page.inner_text("#run-count") == "No run matches."


def test_links_lead_somewhere_and_ids_are_unique(visit, full_page):
    page = visit(full_page)
    ids = page.eval_on_selector_all("[id]", "all => all.map(x => x.id)")
    links = page.eval_on_selector_all("a", "all => all.map(x => x.hash.slice(1))")
    assert len(set(ids)) == len(ids)
    assert links
    assert set(links) <= set(ids)


@pytest.mark.parametrize(("media", "width"), [("screen", 360), ("print", 680)])
def test_nothing_runs_off_a_phone_or_a_sheet(visit, full_page, media, width):
    page = visit(full_page)
    page.emulate_media(media=media)
    page.set_viewport_size({"width": width, "height": 700})
    page.evaluate("dispatchEvent(new Event('beforeprint'))")
    assert page.locator("details:not([open])").count() == 0
    assert page.evaluate("document.documentElement.scrollWidth") <= width


def test_names_stay_text(visit, runs, tmp_path):
    columns = {"suite": MARKUP, "message": MARKUP, "machine": {MARKUP: MARKUP}, "max_error": 1e-9}
    table = pd.DataFrame(runs(MARKUP, MARKUP, **columns) + runs(MARKUP, "auto", [9], **columns))
    page = visit(write_report(table, tmp_path / "page.html", title=MARKUP))
    assert page.title() == page.inner_text("h1") == MARKUP
    assert page.locator("img, #made").count() == 0
    page.click(".run")
    assert page.text_content(".message") == MARKUP
    assert page.locator("img, #made").count() == 0
    assert "</script><img" in page.text_content("svg")


def test_ten_thousand_runs_stay_small_and_can_be_paged(visit, runs, tmp_path):
    rows = [
        row
        for index in range(5000)
        for solver, seconds in (("auto", 1 + index % 7), ("scs", 1 + index / 100))
        for row in runs(f"p{index}", solver, [seconds], max_error=1e-9 * (1 + index))
    ]
    path = write_report(pd.DataFrame(rows), tmp_path / "page.html")
    assert path.stat().st_size < 2e6
    page = visit(path)
    assert page.locator("*").count() < 15_000
    page.click("#run-next")
    assert page.inner_text("#run-count") == "Runs 26 to 50 of 10000"
    page.fill("#run-filter", "p4999")
    assert column(page, "solver") == ["auto", "scs"]
