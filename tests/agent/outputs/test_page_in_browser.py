"""The status page in headless Chromium, behind a path prefix, under the server's own security policy."""

import re

import pytest
from playwright.sync_api import expect

from tests.fixtures.agent import MONITOR, wearing
from tests.fixtures.browser import chromium
from tests.fixtures.gateway import Gateway
from tests.fixtures.tools import PATIENCE

PHONE, DESK = {"width": 360, "height": 740}, {"width": 1280, "height": 800}
ROWS = "#devices .name bdi:first-child"
SOURCE = (
    '[[source]]\ntopic = "plant/{device}/data"\ntime = "ts"\n[[source]]\ntopic = '
    '"named"\ndevice = "name"\ntime = "ts"\n'
)
expect.set_options(timeout=1000 * PATIENCE)


@pytest.fixture(scope="module")
def browser():
    with chromium() as started:
        yield started


@pytest.fixture
def gateway(tmp_path):
    with Gateway(tmp_path, SOURCE + MONITOR, prefix="/line-2") as made:
        made.wear({f"pump-{hours:02}": hours for hours in range(10, 70)} | {"fan": 85})
        yield made


@pytest.fixture
def visit(browser, gateway):
    """Opens the page with a clock that the test moves on. Any error or foreign request fails the test."""
    contexts, faults = [], []

    def open_page(viewport=DESK, **options):
        contexts.append(browser.new_context(viewport=viewport, **options))
        page = contexts[-1].new_page()
        page.set_default_timeout(1000 * PATIENCE)
        page.on("pageerror", faults.append)
        page.on("console", lambda line: "ERR_CONNECTION_" in line.text or faults.append(line.text))
        page.on(
            "request", lambda request: request.url.startswith(gateway.url + "/") or faults.append(request.url)
        )
        if options.get("java_script_enabled", True):
            page.clock.install()
        page.goto(gateway.url + "/")
        return page

    yield open_page
    for context in contexts:
        context.close()
    assert not faults


def test_it_refreshes_itself_and_keeps_the_filter_the_focus_and_the_scroll(gateway, visit):
    page = visit()
    expect(page.locator("#device h2")).to_have_text("fan")
    page.get_by_role("searchbox").press_sequentially("pump")
    expect(page.locator("#device h2")).to_have_text("pump-69")
    page.evaluate("scrollTo(0, 120); document.getElementById('devices').scrollTop = 900")

    gateway.wear({"pump-10": range(11, 95)})
    page.clock.fast_forward(3000)
    expect(page.locator(ROWS).first).to_have_text("pump-10")
    expect(page).to_have_title("2 alerting · lifeleft")
    expect(page.get_by_role("searchbox")).to_have_value("pump")
    expect(page.get_by_role("searchbox")).to_be_focused()
    assert page.evaluate("[scrollY, document.getElementById('devices').scrollTop]") == [120, 900]

    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value("pump")
    expect(page.locator(".pager")).to_contain_text("1 to 50 of 60")


def test_devices_groups_and_pages_are_links_that_history_undoes(visit):
    page = visit()
    page.get_by_role("link", name="pump-66").click()
    expect(page.locator("#device h2")).to_have_text("pump-66")
    expect(page.get_by_role("link", name="pump-66")).to_be_focused()
    page.get_by_role("link", name="Less urgent").click()
    expect(page.locator(ROWS)).to_have_count(11)
    page.get_by_role("link", name="alerting").click()
    expect(page.locator(ROWS)).to_have_text(["fan"])
    page.go_back()
    expect(page.locator(ROWS)).to_have_count(11)


def test_the_median_is_drawn_to_meet_the_limit_inside_the_likely_failure(visit):
    figure = visit().locator("figure.signal")
    forecast, window = (figure.locator(f"path.{name}") for name in ("forecast", "window"))
    crossing = forecast.evaluate(
        """(path) => {
            const limit = document.querySelector("line.limit").getBoundingClientRect();
            for (let along = 0; along < path.getTotalLength(); along++) {
                const point = path.getPointAtLength(along).matrixTransform(path.getScreenCTM());
                if (point.y <= limit.y + limit.height / 2) return point.x;
            }
        }"""
    )
    box = window.bounding_box()
    assert 0.25 < (crossing - box["x"]) / box["width"] < 0.75


def test_a_silent_agent_is_not_taken_for_a_healthy_plant(gateway, visit):
    page = visit()
    gateway.server.close()
    page.clock.fast_forward(3000)
    expect(page.get_by_role("alert")).to_contain_text("The agent does not answer")
    expect(page.get_by_text("connected", exact=True)).to_be_hidden()
    gateway.serve()
    page.clock.fast_forward(3000)
    expect(page.locator("#stale")).to_be_hidden()


def test_names_and_payloads_stay_text(gateway, visit):
    name = "<img src=x onerror=alert(1)> \"'&amp;#?page=2 %41+</title>"
    page = visit()
    gateway.take(
        [("named", wearing(hour) | {"name": name}) for hour in range(90)] + [("named", b"<script>1</script>")]
    )
    page.get_by_role("searchbox").fill(name)
    expect(page.locator(ROWS)).to_have_text([name])
    page.locator(ROWS).click()
    expect(page.locator("body")).to_have_class("chosen")
    page.reload()
    expect(page.get_by_role("searchbox")).to_have_value(name)
    expect(page.locator("#device h2")).to_have_text(name)
    expect(page.locator(".alerts")).to_contain_text(name)
    expect(page.locator("#refusals code")).to_contain_text("<script>1</script>")
    assert page.locator("body img, body script").count() == 0


def test_on_a_phone_nothing_overflows_and_the_list_comes_back_as_it_was_left(gateway, visit):
    gateway.wear({"x" * 200: 90})
    page = visit(PHONE)
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.get_by_role("link", name="pump-40").scroll_into_view_if_needed()
    left_at = page.evaluate("scrollY")
    page.get_by_role("link", name="pump-40").click()
    expect(page.get_by_role("heading", name="pump-40")).to_be_in_viewport()
    expect(page.locator("#devices")).to_be_hidden()
    assert page.evaluate("document.documentElement.scrollWidth") == PHONE["width"]
    page.get_by_role("link", name="All devices").click()
    expect(page.get_by_role("link", name="pump-40")).to_be_in_viewport()
    assert page.evaluate("scrollY") == left_at > 1000


def luminance(colour):
    channels = [int(part) / 255 for part in re.findall(r"\d+", colour)[:3]]
    linear = [each / 12.92 if each <= 0.04045 else ((each + 0.055) / 1.055) ** 2.4 for each in channels]
    return 0.2126 * linear[0] + 0.7152 * linear[1] + 0.0722 * linear[2]


def test_all_text_has_enough_contrast_in_light_and_in_dark(gateway, visit):
    gateway.wear({"failed": 110})
    gateway.take([("plant/fan/data", b"{"), ("plant/fan/data", {"other": 1})])
    page, backgrounds = visit(), {}
    for scheme in ("light", "dark"):
        page.emulate_media(color_scheme=scheme)
        pairs = page.evaluate(
            """() => [...document.querySelectorAll("body, body :not(svg *)")].map((element) => {
                let behind = element;
                const fill = () => getComputedStyle(behind).backgroundColor;
                while (fill() === "rgba(0, 0, 0, 0)") behind = behind.parentElement;
                return element.innerText && [getComputedStyle(element).color, fill()];
            }).filter(Boolean)"""
        )
        backgrounds[scheme] = luminance(pairs[0][1])
        for pair in set(map(tuple, pairs)):
            darker, lighter = sorted(map(luminance, pair))
            assert (lighter + 0.05) / (darker + 0.05) >= 4.5, pair
    assert backgrounds["dark"] < 0.1 < 0.8 < backgrounds["light"]


def test_it_works_without_scripts(visit):
    page = visit(java_script_enabled=False)
    page.get_by_role("searchbox").fill("pump-33")
    page.get_by_role("searchbox").press("Enter")
    expect(page.locator(ROWS)).to_have_text(["pump-33"])


def test_a_browser_logs_in_with_the_token_as_its_password(browser, tmp_path):
    login = {"username": "anyone", "password": "sesame"}
    with (
        Gateway(tmp_path, http='token = "sesame"') as gateway,
        browser.new_page(http_credentials=login) as page,
    ):
        assert page.goto(gateway.url).status == 200
        gateway.wear({"fan": 5})
        page.get_by_role("link", name="degrading").click()
        expect(page.locator(ROWS)).to_have_text(["fan"])
