import json

import pytest
from playwright.sync_api import sync_playwright

from tests.fixtures.command_line import PUMP_MODEL, run_command
from tests.fixtures.tools import tool

MARKUP = "<img src=x onerror=f()>$_$泵"


@pytest.mark.slow
def test_the_page_stands_alone_in_a_browser_and_shows_names_as_text(tmp_path):
    history, model, report = tmp_path / "<b>pumps.csv", tmp_path / "model.json", tmp_path / "report.html"
    run_command("simulate", "--out", history, "--devices", 4)
    history.write_text(
        history.read_text().replace("pump-02", MARKUP).replace("vib_rms", "</svg><i>"), "utf-8"
    )
    model.write_text(json.dumps(PUMP_MODEL | {"signals": ["</svg><i>"]}))
    result = json.loads(run_command("evaluate", history, "--model", model, "--report", report, "--json").out)
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=tool("chromium")).new_page()
        requests = []
        page.on("request", lambda request: requests.append(request.url))
        page.goto(report.as_uri())
        assert requests == [report.as_uri()]
        assert page.locator("img, script, b, i").count() == 0
        assert "<b>pumps.csv" in page.inner_text("h1")
        assert f"{result['model']['coverage']:.0%} of 16 forecasts" in page.inner_text(".findings")
        figures = page.locator("figure svg")
        assert [figure.bounding_box()["height"] > 100 for figure in figures.all()] == [True] * 4
        assert MARKUP in figures.first.text_content()
        assert "</svg><i>" in figures.last.text_content()
