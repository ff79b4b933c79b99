from html.parser import HTMLParser

import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from jaxmort.notebook import progress
from tests.helpers import counts, first, like

NAME = '<img src=x onerror="alert(1)"> & $a$'


class Page(HTMLParser):
    def __init__(self, result):
        super().__init__()
        self.tags, self.text = set(), ""
        self.feed(result._repr_html_())

    def handle_starttag(self, tag, attrs):
        self.tags.add(tag)

    def handle_data(self, data):
        self.text += data


@pytest.fixture(scope="module")
def fit(small):
    return jm.fit(jm.LeeCarter(), small)


def test_summaries_keep_names_as_text(small):
    data = like(first(small), counts(first(small))[0], population=NAME)
    fit = jm.fit(jm.LeeCarter(), data)
    swept = jm.sweep({NAME: jm.LeeCarter()}, data, horizon=5)
    for result in (data, fit, fit.forecast(5), fit.simulate(5, 20), jm.bootstrap(fit, 4), swept):
        page = Page(result)
        assert NAME in page.text and "table" in page.tags and "img" not in page.tags


def test_problems_come_first_and_summaries_stay_small():
    frame = jm.synthetic(30, ages=range(60, 90), years=range(1990, 2020)).to_frame()
    population = frame.population.iloc[-1]
    frame["weight"] = (frame.population != population) | (frame.year > 2018)
    with pytest.warns(jm.ConvergenceWarning):
        fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(frame))
        results = fit, fit.forecast(5)
    for result in results:
        text = Page(result).text
        assert text.index(population) < text.index(frame.population.iloc[0])
        assert len(result._repr_html_()) < 10_000


def test_bics_are_ranked_only_among_their_like(small):
    models = {
        "lc": jm.LeeCarter(),
        "apc": jm.APC(),
        "cbd": jm.CBD(),
        "svd": jm.LeeCarter(method="svd"),
    }
    with pytest.warns(jm.DataWarning, match="cbd: the likelihood or the fitted cells differ"):
        table = jm.compare(models, first(small)).set_index("model")
    bics = {name: jm.fit(own, first(small)).summary().bic.item() for name, own in models.items()}
    np.testing.assert_allclose(table.bic[list(bics)], list(bics.values()))
    assert table.likelihood[["lc", "cbd", "svd"]].tolist() == ["poisson", "binomial", "none"]
    best, other = sorted(["lc", "apc"], key=bics.get)
    assert table["rank"][[best, other, "cbd"]].tolist() == [1, 2, 1] and pd.isna(
        table["rank"]["svd"]
    )
    assert table.delta_bic[other] == pytest.approx(bics[other] - bics[best])


def test_fits_of_other_cells_are_ranked_apart(small):
    deaths = counts(first(small))[0].copy()
    deaths[0, -1] = 0  # the youngest cohort's only cell, which APC must leave out
    table = jm.compare([jm.LeeCarter(), jm.APC()], like(first(small), deaths))
    assert table.group.tolist() == [1, 2] and table.n_obs.tolist() == [900, 899]


def test_labelled_arrays_line_up(fit):
    simulation = fit.simulate(50, 8)
    rates = jm.to_xarray(fit.rates())
    assert rates.dims == ("population", "sex", "age", "year")
    np.testing.assert_array_equal(rates.values.ravel(), fit.rates().value)
    assert list(jm.to_xarray(simulation.life_expectancy())) == ["value", "lower", "median", "upper"]
    assert jm.to_xarray(fit.forecast(50).generational_table(1950)).qx.dims[2:] == ("born", "age")
    young, old = (simulation.annuity(age, 0.02, draws="labelled") for age in (65, 70))
    total = jm.to_xarray(young) + jm.to_xarray(old)
    both = young.merge(old, on=["population", "sex", "year", "path"])
    np.testing.assert_allclose(total.values.ravel(), both.value_x + both.value_y)
    with pytest.raises(TypeError, match="labelled"):
        jm.to_xarray(simulation.rates(draws=True))


def test_progress_is_shown_once_and_can_be_silenced(fit, small, capsys, monkeypatch):
    monkeypatch.setattr(progress, "_DELAY", 0.0)
    monkeypatch.setattr(progress, "_setting", None)
    works = {
        "Backtesting": lambda: jm.backtest(jm.LeeCarter(), small, 2009),
        "Refitting": lambda: jm.bootstrap(fit, 4),
        "Fitting": lambda: jm.fit(jm.LeeCarter(), small),
        "Computing": lambda: fit.simulate(5, 20).rates(),
    }
    for setting in (None, True, False):
        jm.show_progress(setting)
        for name, work in works.items():
            work()
            shown = capsys.readouterr().err
            assert {own for own in works if own in shown} == ({name} if setting else set())
