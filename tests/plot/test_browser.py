"""The report in a real browser, at the widths of a desktop and a phone."""

import base64
import os
import shutil

import numpy as np
import pandas as pd
import pytest
from selenium import webdriver
from selenium.webdriver import Keys
from selenium.webdriver.support.select import Select
from selenium.webdriver.support.wait import WebDriverWait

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


@pytest.fixture(scope="module")
def countries(renamed, tmp_path_factory):
    """A forecast's report, in which Latvia has a shock that is not marked."""
    frame = renamed("JPN", "LVA").to_frame()
    frame.loc[(frame["population"] == "LVA") & (frame["year"] == 2015), "deaths"] *= 1.5
    fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
    with pytest.warns(jm.ForecastWarning, match="shock"):
        forecast = fit.forecast(10)
    return jm.plot.report(tmp_path_factory.mktemp("report") / "r.html", fit, forecast), forecast


@pytest.fixture
def visit(browser):
    """Opens a file, and afterwards checks that it raised no error and fetched nothing."""

    def open_file(path, width=1280, height=800):
        screen = {"width": width, "height": height, "deviceScaleFactor": 1, "mobile": False}
        browser.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", screen)
        browser.get(path.as_uri())
        return browser

    yield open_file
    browser.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": ""})
    assert browser.get_log("browser") == []
    assert browser.execute_script("return performance.getEntriesByType('resource')") == []


@pytest.fixture(params=[(1280, 800), (360, 740)], ids=["desktop", "phone"])
def page(request, visit, report):
    return visit(report, *request.param)


def find(page, selector):
    return page.find_elements("css selector", selector)


def texts(page, selector):
    return [element.text for element in find(page, selector)]


def named(page):
    """Every series that the picker, the heading, the sentence and the charts name."""
    places = "option:checked, #name, #sentence, #charts h4 small, #ranking a[aria-current]"
    return {" ".join(text.replace(":", "").split()[:2]) for text in texts(page, places)}


def as_printed(page):
    """Lays the page out for A4 paper, on which nothing may be left behind a scroll bar."""
    assert base64.b64decode(page.print_page()).startswith(b"%PDF")
    paper = {"width": 718, "height": 1000, "deviceScaleFactor": 1, "mobile": False}
    page.execute_cdp_cmd("Emulation.setDeviceMetricsOverride", paper)
    page.execute_cdp_cmd("Emulation.setEmulatedMedia", {"media": "print"})
    assert page.execute_script(
        "return [...document.querySelectorAll('.scroll')].every((box) =>"
        "  box.scrollHeight <= box.clientHeight + 1 && box.scrollWidth <= box.clientWidth + 1);"
    )
    assert not find(page, "#picker")[0].is_displayed()
    return page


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
    assert "too few usable data" in find(page, "#grave")[0].text
    assert find(page, "#charts tr.failed")
    assert not find(page, "img")


def test_the_picked_series_is_drawn_at_full_size_with_its_own_numbers(page, troubled):
    table = troubled[1].life_expectancy().query("population == 'synthetic-1' and sex == 'male'")
    page.find_element("link text", "synthetic-1 male").click()
    assert not find(page, "#grave")[0].is_displayed()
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
    assert len(find(page, "#charts svg[role=img] image")) == 3


def test_the_choice_survives_leaving_back_reload_and_printing(visit, countries, report):
    page = visit(countries[0])
    (first,) = named(page)
    assert first.startswith("LVA")
    Select(find(page, "#choice")[0]).select_by_visible_text("JPN female (Japan)")
    page.find_element("link text", "Settings and versions").click()
    visit(report).back()
    assert named(page) == {"JPN female"}
    page.refresh()
    assert named(page) == {"JPN female"}
    page.find_element("link text", "JPN male").click()
    assert "series=JPN+male" in page.current_url
    page.back()
    assert named(page) == {"JPN female"}
    page.forward()
    assert texts(as_printed(page), "#name") == ["JPN male (Japan)"]


def test_a_country_is_found_by_name_and_its_table_is_reached_by_keyboard(visit, countries):
    page = visit(countries[0])
    find(page, "#search")[0].send_keys("japan male")
    assert texts(page, "option") == ["JPN male (Japan)"]
    assert named(page) == {"JPN male"}
    expected = countries[1].life_expectancy().query("population == 'JPN' and sex == 'male'")
    assert f"to {expected['value'].iloc[-1]:.1f} in 2029" in texts(page, "#sentence")[0]
    webdriver.ActionChains(page).send_keys(Keys.TAB * 4).perform()
    table = page.switch_to.active_element
    assert table.get_attribute("aria-label") == "Forecast life expectancy JPN male"
    cells = table.find_elements("css selector", "td:last-child")
    shown = [float(cell.get_attribute("textContent")) for cell in cells]
    assert shown == pytest.approx(list(expected["value"]), abs=0.005)
    find(page, "#search")[0].send_keys("x")
    assert texts(page, "#matches") == ["0 of 4 series match."]
    assert named(page) == {"JPN male"}


def test_a_shock_looks_milder_than_a_failure_and_the_indices_are_folded(visit, countries, report):
    grave = find(visit(report), "#grave")[0].value_of_css_property("background-color")
    page = visit(countries[0])
    assert texts(page, "#grave, #mild") == ["", "Take care: unmarked shock."]
    assert find(page, "#mild")[0].value_of_css_property("background-color") != grave
    assert not find(page, "tr.failed")
    assert "Do not rely" not in texts(page, "header")[0]
    assert any(title.startswith("Improvements") for title in texts(page, "h4"))
    assert "kappa" not in " ".join(texts(page, "h4"))
    find(page, "summary")[0].click()
    WebDriverWait(page, 10).until(lambda _: "Parameter kappa" in " ".join(texts(page, "h4")))


@pytest.mark.parametrize(("gap", "words"), [(0.01, "too close to call"), (2, "more than chance")])
def test_a_backtest_says_whether_the_lead_is_chance(visit, tmp_path, gap, words):
    keys = {"population": ["A"], "sex": ["male"], "last_fit_year": range(1990, 2010)}
    keys |= {"horizon": [1], "measure": ["rates"], "metric": ["smape"], "model": ["lc", "rh"]}
    scores = pd.MultiIndex.from_product(keys.values(), names=keys).to_frame(index=False)
    noise = np.random.default_rng(0).normal(0, 0.5, (20, 2))
    scores["value"] = (10 + noise - noise.mean(0) + [gap, 0]).ravel()
    page = visit(jm.plot.report(tmp_path / "r.html", scores=scores))
    for _ in ("screen", "paper"):
        verdict, chance = texts(page, "header .answer")
        assert verdict.startswith("Judged by the sMAPE of death rates, rh has the least error")
        assert words in chance
        assert set(texts(page, ".best")) == {"★ 10.00"}
        assert {"Origins", "rates", "smape"} <= set(texts(page, "dt"))
        as_printed(page)


def test_a_valuation_opens_with_its_answer_and_basis(visit, small, tmp_path):
    fit = jm.fit(jm.LeeCarter(), small.select("synthetic-1").mark_shocks([2015]))
    members = pd.DataFrame({"sex": ["F", "M"], "age": [71.5, 66], "amount": [9e5, 12e5]})
    options = {"paths": 100, "one_year_paths": 50, "one_year_level": 0.9}
    page = visit(jm.plot.valuation_report(tmp_path / "r.html", members, fit, 0.03, **options))
    forecast, risk = fit.forecast(50), jm.one_year_risk(fit, members, 0.03, 50, 0.9).iloc[0]
    value, capital = texts(page, "header .answer")
    assert f"worth {jm.value(members, forecast, 0.03)['value'].item():,.0f} (95% interval" in value
    assert f"is {risk['value_at_risk'] - risk['best_estimate']:,.0f}, or" in capital
    basis = dict(zip(texts(page, "#basis dt"), texts(page, "#basis dd"), strict=True))
    assert list(basis) == ["Mortality", "Shocks", "Interest", "Timing", "Covered", "Interval"]
    assert "2015" in basis["Shocks"]
    box = find(page, "#basis")[0].rect
    assert box["y"] + box["height"] < 800
    flows = jm.cash_flows(members, forecast).set_index("year")["value"]
    assert f"{flows[2050]:,.0f}" in texts(as_printed(page), "main")[0]
