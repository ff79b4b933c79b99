import html.parser
import warnings

import jax
import pytest

import jaxmort as jm


class Page(html.parser.HTMLParser):
    def __init__(self, path):
        super().__init__()
        self.tags, self.links, self.texts = set(), [], []
        self.feed(path.read_text("utf-8"))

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
    numbers = [f"{last[name]:.2f}" for name in ("median",)]
    numbers.append(f"{fitted.summary()['deviance'].iloc[0]:,.2f}")
    facts = ["Synthetic data.", "LeeCarter()", "RandomWalk()", "seed", "analyst", jax.__version__]
    assert set(numbers + facts) <= set(page.texts)


def test_labels_and_warnings_stay_text(renamed, tmp_path):
    label = "<script>x()</script>"
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always")
        warnings.warn("<i>late</i>", stacklevel=1)
    options = {"title": "<b>{{ 1 + 1 }}</b>", "settings": {"<u>": "<u>"}, "warnings": caught * 2}
    page = Page(jm.plot.report(tmp_path / "r.html", data=renamed(label, "A&B"), **options))
    assert not page.tags & {"b", "i", "u"}
    assert {f"{label} male", "A&B male", "<b>{{ 1 + 1 }}</b>"} <= set(page.texts)
    assert page.texts.count("<i>late</i>") == 1
    assert "Synthetic data." not in page.texts


def test_a_failed_series_is_reported_beside_the_others(small, tmp_path):
    frame = small.to_frame()
    frame.loc[frame["population"] == "synthetic-1", "deaths"] = 0.0
    with pytest.warns(jm.ConvergenceWarning):
        fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
        forecast = fit.forecast(10)
    page = Page(jm.plot.report(tmp_path / "r.html", fit, forecast))
    assert any("did not converge for synthetic-1 female" in text for text in page.texts)
    assert {"converged", "too few usable data"} <= set(page.texts)


def test_an_earlier_page_is_kept(small, tmp_path):
    (tmp_path / "r.html").write_text("mine")
    with pytest.raises(FileExistsError):
        jm.plot.report(tmp_path / "r.html", data=small)
    assert (tmp_path / "r.html").read_text() == "mine"


def test_a_page_is_written_even_if_nothing_could_be_fitted(small, tmp_path):
    data = jm.MortalityData.from_frame(small.to_frame().assign(deaths=0.0))
    with pytest.warns(jm.ConvergenceWarning):
        fit = jm.fit(jm.LeeCarter(), data)
        forecast = fit.forecast(10)
    page = Page(jm.plot.report(tmp_path / "r.html", fit, forecast))
    assert any(text.startswith("All 4 series failed a check") for text in page.texts)
