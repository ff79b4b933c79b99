"""The report in a real browser, at the widths of a desktop and a phone."""

import os
import shutil

import pytest
from selenium import webdriver

import jaxmort as jm

FLAGS = (
    "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking "
    "--disable-component-update --disable-sync --disable-dev-shm-usage"
)


@pytest.fixture(scope="module")
def browser():
    program = shutil.which("chromium") or shutil.which("google-chrome")
    driver = shutil.which("chromedriver")
    if not (program and driver):
        reason = "Chromium and chromedriver are not on the PATH"
        (pytest.fail if os.environ.get("JAXMORT_REQUIRE_DATA") else pytest.skip)(reason)
    options = webdriver.ChromeOptions()
    options.binary_location = program
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    as_root = hasattr(os, "geteuid") and os.geteuid() == 0
    for flag in FLAGS.split() + ["--no-sandbox"] * as_root:
        options.add_argument(flag)
    with webdriver.Chrome(options, webdriver.ChromeService(driver)) as browser:
        browser.set_network_conditions(offline=True, latency=0, throughput=0)
        yield browser


@pytest.fixture(scope="module")
def report(troubled, tmp_path_factory):
    return jm.plot.report(tmp_path_factory.mktemp("report") / "report.html", *troubled)


@pytest.fixture(params=[(1280, 800), (360, 740)], ids=["desktop", "phone"])
def page(request, browser, report):
    """The open report, and afterwards a check that it raised no error and fetched nothing."""
    width, height = request.param
    screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
    browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
    browser.get(report.as_uri())
    yield browser
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


def find(page, selector):
    return page.find_elements("css selector", selector)


def test_the_first_screen_has_the_answer_and_nothing_spills_sideways(page):
    height, width, whole = page.execute_script(
        "const root = document.documentElement;"
        "return [root.clientHeight, root.clientWidth, root.scrollWidth];"
    )
    assert whole <= width
    for selector in (".answer", "#verdict"):
        box = find(page, selector)[0].rect
        assert box["y"] + box["height"] < height
    ranking = find(page, "#ranking")[0].rect
    assert ranking["x"] + ranking["width"] <= width
    assert "1 of 4 series failed" in find(page, "#verdict")[0].text


def test_a_name_stays_text_and_its_problem_is_shown_first(page, troubled):
    name = " ".join(troubled[0].data.series[-1])
    assert find(page, "#ranking a")[0].text == name
    assert find(page, "option:checked")[0].text.startswith(name)
    assert "too few usable data" in find(page, "#problems")[0].text
    assert find(page, "#charts tr.failed")
    assert not find(page, "img")


def test_the_picked_series_is_drawn_at_full_size_with_its_own_numbers(page, troubled):
    table = troubled[1].life_expectancy().query("population == 'synthetic-1' and sex == 'male'")
    page.find_element("link text", "synthetic-1 male").click()
    assert not find(page, "#problems")[0].is_displayed()
    chart = find(page, "#charts svg")[0]
    assert chart.rect["width"] == pytest.approx(find(page, "main")[0].rect["width"], abs=1)

    # The drawn line, read back against the drawn ticks.
    ticks = chart.find_elements("css selector", "text[text-anchor=end]")
    (low, bottom), (high, top) = (
        (float(tick.text), float(tick.get_attribute("y")) - 4) for tick in (ticks[0], ticks[-1])
    )
    points = chart.find_element("tag name", "polyline").get_dom_attribute("points").split()
    pixels = [float(point.split(",")[1]) for point in points]
    drawn = [low + (high - low) * (pixel - bottom) / (top - bottom) for pixel in pixels]
    assert drawn == pytest.approx(list(table["median"]), abs=2e-3)

    pointer = webdriver.ActionChains(page, duration=0)
    pointer.move_to_element_with_offset(chart, int(chart.rect["width"] / 2) - 14, 0).perform()
    legend = find(page, ".legend")[0].text
    assert "Year 2029" in legend
    assert f"forecast: {table['median'].iloc[-1]:.4g} (" in legend


def test_the_buttons_go_through_every_series(page):
    names = [link.text for link in find(page, "#ranking a")]
    for name in (*names[1:], names[0]):
        find(page, "#next")[0].click()
        assert find(page, "#ranking a[aria-current]")[0].text == name
        assert "NaN" not in find(page, "#charts")[0].get_attribute("innerHTML")
    find(page, "#previous")[0].click()
    assert find(page, "option:checked")[0].text == names[-1]
    assert len(find(page, "#charts svg[role=img] image")) == 2
