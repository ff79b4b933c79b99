import base64
import html.parser
import json
import re
import warnings

import jax
import numpy as np
import pandas as pd
import pytest

import jaxmort as jm


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.source = path.read_text("utf-8")
        self.feed(self.source)
        self.ranked = [html.unescape(n) for n in re.findall(r'series="\d+">(.*?)<', self.source)]
        numbers = re.search(r'type="application/json">(.*?)</script>', self.source)[1]
        self.charts = [
            {chart["title"]: chart for chart in one["charts"]} for one in json.loads(numbers)
        ]

    def handle_starttag(self, tag, attributes):
        self.tags.add(tag)
        self.links += [value for name, value in attributes if name in ("src", "href")]

    def handle_data(self, data):
        self.texts.append(data.strip())


def test_the_page_stands_alone_and_says_how_to_repeat_it(fitted, paths, tmp_path):
    page = Page(jm.plot.report(tmp_path / "r.html", fitted, paths, settings={"analyst": "me"}))
    assert all(link.startswith(("#", "data:image/png;base64,")) for link in page.links)
    assert "link" not in page.tags
    last = paths.life_expectancy().iloc[-1]
    numbers = [f"{last['median']:.2f}", f"in 2029, {last['lower']:.1f} to {last['upper']:.1f}"]
    numbers.append(f"{fitted.summary()['deviance'].iloc[0]:,.2f}")
    facts = ["Synthetic data.", "LeeCarter()", "RandomWalk()", "seed", "analyst", jax.__version__]
    assert set(numbers + facts) <= set(page.texts)


def test_one_country_opens_with_its_answer_and_then_its_checks(small, tmp_path):
    data = small.select("synthetic-1")
    forecast = jm.fit(jm.LeeCarter(), data).forecast(10)
    page = Page(jm.plot.report(tmp_path / "r.html", projection=forecast))
    start, end = (own.life_expectancy()["value"].iloc[-1] for own in (data, forecast))
    answer = (
        f"synthetic-1 male: life expectancy at age 60 goes from {start:.1f} in 2019 to {end:.1f} "
        "in 2029."
    )
    assert page.texts.index(answer) < page.texts.index("Both series passed every check.")
    assert page.texts.index("Both series passed every check.") < page.texts.index("Data")


def test_series_are_ranked_with_problems_first_and_carry_their_own_numbers(troubled, tmp_path):
    fit, paths = troubled
    page = Page(jm.plot.report(tmp_path / "r.html", fit, paths))
    table = paths.life_expectancy()
    last = table.query("year == 2029").sort_values("median", ascending=False, na_position="first")
    assert page.ranked == list(last["population"] + " " + last["sex"])
    assert any(text.startswith("1 of 4 series failed a check") for text in page.texts)
    assert any("did not converge for z</script>" in text for text in page.texts)
    assert "img" not in page.tags
    for name, charts in zip(page.ranked[1:], page.charts[1:], strict=True):
        mine = "population == '{}' and sex == '{}'".format(*name.split())
        line = charts["Life expectancy at age 60"]["marks"][0]
        expected = table.query(mine)[["year", "median", "lower", "upper"]].to_numpy().T
        np.testing.assert_allclose([line[n] for n in ("x", "y", "lower", "upper")], expected, 1e-4)
        shades = np.frombuffer(base64.b64decode(charts["Standardised residuals"]["shades"]), "u1")
        residuals = fit.residuals().query(mine)["value"].clip(-3, 3)
        np.testing.assert_allclose(shades / 254 * 6 - 3, residuals, atol=0.012)


def test_an_absurd_forecast_comes_before_an_unmarked_shock(small, tmp_path):
    frame = small.select(sex="female").to_frame()
    worsening = frame["population"] == "synthetic-2"
    frame.loc[worsening, "deaths"] *= np.exp(0.06 * (frame["year"] - 1990))
    frame.loc[~worsening & (frame["year"] == 2015), "deaths"] *= 1.5
    with pytest.warns(jm.ForecastWarning):
        forecast = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame)).forecast(15)
    failed = forecast.checks().query("not passed")
    assert list(failed["check"]) == ["unmarked_shocks", "life_expectancy_loss"]
    page = Page(jm.plot.report(tmp_path / "r.html", projection=forecast))
    assert page.ranked == ["synthetic-2 female", "synthetic-1 female"]
    grave = "1 of 2 series failed a check: life expectancy loss. Do not rely on it as it is."
    assert page.texts[page.texts.index(grave) + 2].startswith("1 of 2 series has a shock")
    assert page.source.count('<tr class="failed">') == 1


def test_longer_data_leave_the_forecasts_start_where_it_was(small, tmp_path):
    data = small.select("synthetic-1", "male")
    forecast = jm.fit(jm.LeeCarter(), data.select(years=range(1990, 2010))).forecast(5)
    page = Page(jm.plot.report(tmp_path / "r.html", projection=forecast, data=data))
    start = data.life_expectancy().query("year == 2009")["value"].item()
    assert any(f"goes from {start:.1f} in 2009 to" in text for text in page.texts)
    assert any(re.match(r"LeeCarter\(\) on .* 1990-2009", text) for text in page.texts)
    assert page.charts[0]["Life expectancy at age 60"]["marks"][1]["x"][-1] == 2019


def test_noise_does_not_show_as_rising_mortality_among_the_improvements(tmp_path):
    years = np.arange(1990, 2020)
    noise = np.exp(np.random.default_rng(0).normal(0, 0.3, (30, 30)))
    deaths = 1000 * 0.98 ** (years - 1990) * noise
    data = jm.MortalityData.from_arrays(deaths, np.full((30, 30), 1e5), range(60, 90), years)
    chart = Page(jm.plot.report(tmp_path / "r.html", data=data)).charts[0]["Improvements"]
    shades = np.frombuffer(base64.b64decode(chart["shades"]), "u1")
    falls = chart["low"] + shades / 254 * (chart["high"] - chart["low"])
    assert falls.mean() == pytest.approx(2, abs=0.5)


def test_other_data_may_stand_beside_a_forecast(small, paths, tmp_path):
    page = Page(jm.plot.report(tmp_path / "r.html", None, paths, data=small.select(sex="male")))
    assert len(page.ranked) == 4
    observed = ["Observed death rates" in charts for charts in page.charts]
    assert observed == [name.endswith(" male") for name in page.ranked]


def test_given_rates_are_shown_with_no_past(fitted, tmp_path):
    forecast = jm.Forecast.from_rates(fitted.forecast(10).rates())
    page = Page(jm.plot.report(tmp_path / "r.html", projection=forecast))
    assert "Data" not in page.texts
    assert not any("2019" in text for text in page.texts[: page.texts.index("Overview") + 60])
    assert len(page.charts[0]["Life expectancy at age 60"]["marks"]) == 1
    assert [len(panel.lines) for panel in jm.plot.fan(forecast).axes] == [1] * 4


def test_a_backtest_opens_with_the_best_model_and_ranks_the_hardest_series_first(tmp_path):
    errors = {"A": (2.0, 1.0), "B": (6.0, 3.0), "C": (0.5, np.nan)}
    rows = [
        (population, "total", model, 2000, "rates", "mape", value)
        for population, values in errors.items()
        for model, value in zip(("lc", "rh"), values, strict=True)
    ]
    columns = ["population", "sex", "model", "last_fit_year", "measure", "metric", "value"]
    page = Page(jm.plot.report(tmp_path / "r.html", scores=pd.DataFrame(rows, columns=columns)))
    verdict = (
        "Judged by the MAPE of death rates, rh has the least error: 2.00%, against 4.00% for lc."
    )
    assert page.texts[page.texts.index(verdict) + 2].startswith("It is too close to call: one")
    assert page.ranked == ["C total", "B total", "A total"]
    assert "0.500" not in page.texts  # a case that only one model has


def test_a_breakdown_changes_neither_the_verdict_nor_the_means(small, tmp_path):
    models, opening = {"lc": jm.LeeCarter(), "svd": jm.LeeCarter("svd")}, []
    for by in (None, "horizon", "age"):
        scores = jm.backtest(models, small, [2009, 2016], by=by)
        texts = Page(jm.plot.report(tmp_path / f"{by}.html", scores=scores)).texts
        opening.append(texts[texts.index("Mortality backtest") + 3 :])
    verdicts = [
        [text for text in texts if "least error" in text or "★" in text] for texts in opening
    ]
    assert verdicts[0] == verdicts[1] == verdicts[2]
    assert any("2009 (scored to 2019), 2016 (scored to 2019)" in text for text in opening[0])


def test_a_backtest_in_which_nothing_was_scored_still_gets_a_page(tmp_path):
    row = {"population": "A", "sex": "total", "model": "lc", "measure": "rates", "metric": "mape"}
    page = Page(jm.plot.report(tmp_path / "r.html", scores=pd.DataFrame([row | {"value": np.nan}])))
    assert "The series had a problem with at least one model." in page.texts


def test_a_valuation_takes_a_projection_as_it_is(fitted, tmp_path):
    members = pd.DataFrame({"sex": ["F", "M"], "age": [71.5, 66], "amount": [9000, 12000]})
    members["population"] = "synthetic-1"
    paths = fitted.simulate(50, paths=100)
    for name, projection in {"forecast": fitted.forecast(50), "paths": paths}.items():
        path = jm.plot.valuation_report(tmp_path / name, members, projection, 0.03, frequency=12)
        value = jm.value(members, projection, 0.03, frequency=12)["value"].item()
        assert any(f"2 members are worth {value:,.0f}" in text for text in Page(path).texts)
        assert "Monthly payments, in advance." in Page(path).texts
    with pytest.raises(TypeError, match="long_term= is for a fit"):
        jm.plot.valuation_report(tmp_path / "x", members, paths, 0.03, long_term=None)
    with pytest.raises(ValueError, match="needs a fit"):
        jm.plot.valuation_report(tmp_path / "x", members, paths, 0.03, one_year_paths=10)


@pytest.mark.parametrize(
    "argument", ["fit", "projection", "data", "scores", "settings", "warnings"]
)
def test_a_wrong_argument_is_named(small, tmp_path, argument):
    with pytest.raises(TypeError, match=f"^{argument} must be"):
        jm.plot.report(tmp_path / "r.html", **{"data": small, argument: 5})


def test_labels_and_warnings_stay_text(renamed, tmp_path):
    label = "<script>x()</script>"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.warn("<i>late</i>", stacklevel=1)
    options = {"title": "<b>{{ 1 + 1 }}</b>", "settings": {"<u>": "<u>"}, "warnings": caught * 2}
    page = Page(jm.plot.report(tmp_path / "r.html", data=renamed(label, "A&B"), **options))
    assert not page.tags & {"b", "i", "u"}
    assert {label, "A&B", "<b>{{ 1 + 1 }}</b>"} <= set(page.texts)
    assert len(page.charts) == 4
    assert page.texts.count("<i>late</i>") == 1
    assert "Synthetic data." not in page.texts


def test_an_earlier_page_is_kept(small, tmp_path):
    (tmp_path / "r.html").write_text("mine")
    with pytest.raises(FileExistsError):
        jm.plot.report(tmp_path / "r.html", data=small)
    assert (tmp_path / "r.html").read_text() == "mine"


def test_a_page_is_written_even_if_nothing_could_be_fitted(small, tmp_path):
    data = jm.MortalityData.from_frame(small.to_frame().assign(deaths=0.0))
    with pytest.warns((jm.ConvergenceWarning, jm.ForecastWarning)):
        fit = jm.fit(jm.LeeCarter(), data)
        forecast = fit.forecast(10)
    page = Page(jm.plot.report(tmp_path / "r.html", fit, forecast))
    assert any(text.startswith("All 4 series failed a check") for text in page.texts)
