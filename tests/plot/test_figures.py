"""Each figure draws the numbers of the table behind it."""

import io

import matplotlib as mpl
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.text import Text

import jaxmort as jm

ONE = {"populations": "synthetic-2", "sex": "male"}


def own(table):
    return table[(table["population"] == "synthetic-2") & (table["sex"] == "male")]


def matrix(table):
    return own(table).pivot(index="age", columns="year", values="value").to_numpy()


def cells(figure):
    return figure.axes[0].collections[0].get_array().filled(np.nan)


def legend(figure):
    return [text.get_text() for text in figure.legends[0].get_texts()]


def scores(**extra):
    rows = [
        (population, "total", model, 2000, "rates", "mape", value)
        for population, values in {"A": (1.0, 2.0), "B": (3.0, 6.0), "C": (50.0, np.nan)}.items()
        for model, value in zip(("lc", "$rh$"), values, strict=True)
    ]
    columns = ["population", "sex", "model", "last_fit_year", "measure", "metric", "value"]
    return pd.DataFrame(rows, columns=columns).assign(**extra)


def test_heat_maps_hold_each_cell(small, fitted):
    rates = matrix(small.rates())
    np.testing.assert_array_equal(cells(jm.plot.lexis(small, **ONE)), rates)
    falls = cells(jm.plot.lexis(small, improvement=True, **ONE))
    np.testing.assert_allclose(falls, 100 * (1 - rates[:, 1:] / rates[:, :-1]), atol=1e-10)
    drawn = cells(jm.plot.residuals(fitted, **ONE))
    np.testing.assert_array_equal(drawn, matrix(fitted.residuals()))


def test_heat_maps_follow_age_groups_and_gaps_and_blank_out_zeros():
    deaths = np.array([[9.0, 8, 7], [0, 1, 2], [3, 4, 5]])
    data = jm.MortalityData.from_arrays(
        deaths, np.full((3, 3), 100.0), ["0", "1-4", "5-14"], [2000, 2005, 2015]
    )
    figure = jm.plot.lexis(data)
    corners = figure.axes[0].collections[0].get_coordinates()
    assert corners[:, 0, 1].tolist() == [0, 1, 5, 15]
    assert corners[0, :, 0].tolist() == [2000, 2005, 2010, 2015, 2020]
    np.testing.assert_array_equal(cells(figure)[1], [np.nan, 0.01, np.nan, 0.02])


def test_residual_scatter_pools_cells_and_draws_their_mean(fitted):
    residuals = fitted.residuals()
    dots, _, mean = jm.plot.residual_scatter(fitted, "cohort").axes[0].lines
    np.testing.assert_array_equal(dots.get_xdata(), residuals["year"] - residuals["age"])
    np.testing.assert_allclose(mean.get_ydata(), residuals.groupby("cohort")["value"].mean())


def test_parameters_have_their_own_axes_and_are_carried_on(fitted, paths):
    figure = jm.plot.parameters(fitted, projection=paths, **ONE)
    panels = [(panel.get_title(), panel.get_xlabel()) for panel in figure.axes]
    assert panels == [("alpha", "Age"), ("beta", "Age"), ("kappa", "Year")]
    past, ahead = figure.axes[2].lines
    kappa = own(fitted.parameters()).query("parameter == 'kappa'")
    np.testing.assert_array_equal(past.get_xydata(), kappa[["index", "value"]])
    np.testing.assert_array_equal(ahead.get_ydata()[1:], own(paths.indices())["value"])


def test_fits_in_a_list_are_labelled_by_what_differs(small, fitted):
    later = jm.fit(jm.LeeCarter(), small.select(years=range(2000, 2020)))
    figure = jm.plot.parameters([fitted, later], "kappa", **ONE)
    assert legend(figure) == ["1990-2019", "2000-2019"]
    assert [line.get_xdata()[0] for line in figure.axes[0].lines] == [1990, 2000]


def test_a_fan_has_the_simulations_quantiles_after_the_observed_values(small, paths):
    panel = jm.plot.fan(paths, levels=(0.5, 0.9), age=65, **ONE).axes[0]
    draws = paths.life_expectancy(65, draws=True)[3]
    for band, tail in zip(panel.collections, (0.05, 0.25), strict=True):
        corners = band.get_paths()[0].vertices
        last = corners[corners[:, 0] == 2029, 1]
        expected = np.quantile(draws[:, -1], [tail, 1 - tail])
        np.testing.assert_allclose([last.min(), last.max()], expected)
    median, observed = panel.lines
    np.testing.assert_allclose(median.get_ydata(), np.median(draws, 0))
    np.testing.assert_array_equal(observed.get_ydata(), own(small.life_expectancy(65))["value"])


def test_a_forecast_of_rates_has_a_line_for_each_age_and_no_band(fitted):
    forecast = fitted.forecast(10)
    figure = jm.plot.fan(forecast, "rates", age=[60, 80], **ONE)
    assert legend(figure) == ["age 60", "age 80", "observed"]
    assert not figure.axes[0].collections
    np.testing.assert_array_equal(figure.axes[0].lines[2].get_ydata(), matrix(forecast.rates())[20])


def test_a_fan_of_several_ages_has_a_line_for_each(paths):
    figure = jm.plot.fan(paths, age=[60, 75], levels=[0.9], **ONE)
    assert legend(figure) == ["age 60", "age 75", "observed", "90% of paths"]
    drawn = figure.axes[0].lines[2].get_ydata()
    np.testing.assert_allclose(drawn, own(paths.life_expectancy(75))["median"])


def test_survival_starts_at_one_and_compares_sources(small, fitted):
    figure = jm.plot.survival({"data": small, "fit": fitted}, 2000, **ONE)
    for line, source in zip(figure.axes[0].lines, (small, fitted), strict=True):
        assert line.get_xdata().tolist() == list(range(60, 91))
        expected = np.exp(-np.cumsum([0, *matrix(source.rates())[:, 10]]))
        np.testing.assert_allclose(line.get_ydata(), expected)


def test_deaths_in_age_groups_are_drawn_for_each_year_of_age():
    shares = {"age": [0, 1, 5, 10], "value": [0.1, 0.2, 0.5, 0.2]}
    table = pd.DataFrame({"population": "A", "sex": "total", "year": 2000, **shares})
    (line,) = jm.plot.age_at_death(table).axes[0].lines
    np.testing.assert_allclose(line.get_xydata(), [[0.5, 0.1], [3, 0.05], [7.5, 0.1]])


def test_the_zeta_profile_marks_the_chosen_value(small):
    fit = jm.fit(jm.SurvivalLink(zeta_grid=(-2, 4, 0.1)), small)
    _, dot = jm.plot.zeta_profile(fit, **ONE).axes[0].lines
    chosen = own(fit.parameters()).query("parameter == 'zeta'")["value"]
    np.testing.assert_allclose(dot.get_xdata(), chosen)


def test_a_model_gains_nothing_by_failing_on_a_hard_series():
    lines = jm.plot.backtest(scores()).axes[0].lines
    assert [line.get_xdata()[0] for line in lines if line.get_marker() == "D"] == [2.0, 4.0]
    lines = jm.plot.backtest(pd.concat([scores(horizon=1), scores(horizon=2)])).axes[0].lines
    assert [line.get_xydata().tolist() for line in lines] == [[[1, 2], [2, 2]], [[1, 4], [2, 4]]]


def test_ninety_series_become_thin_lines_by_sex_and_panels_share_a_scale():
    keys = [(f"P{number}", sex) for number in range(45) for sex in ("female", "male")]
    rows = [(*key, n, year, n + year) for n, key in enumerate(keys) for year in (2000, 2001)]
    table = pd.DataFrame(rows, columns=["population", "sex", "age", "year", "value"])
    lines = jm.plot.parameters(table.assign(parameter="kappa", index=table["year"]))
    assert len(lines.axes[0].lines) == 90
    assert legend(lines) == ["female (45 series)", "male (45 series)"]
    panels = jm.plot.survival(table, populations=[f"P{number}" for number in range(9)]).axes
    assert len(panels) == 18
    assert len({(panel.get_xlim(), panel.get_ylim()) for panel in panels}) == 1
    with pytest.raises(ValueError, match="180 panels"):
        jm.plot.survival(pd.concat([table, table.assign(population=table["population"] + "b")]))


def test_every_figure_draws_into_the_users_axes_and_leaves_rcparams(small, fitted, paths):
    before = dict(mpl.rcParams)
    for draw, *arguments in [
        (jm.plot.lexis, small),
        (jm.plot.parameters, fitted, "beta"),
        (jm.plot.residuals, fitted),
        (jm.plot.residual_scatter, fitted, "age"),
        (jm.plot.fan, paths),
        (jm.plot.survival, small),
        (jm.plot.age_at_death, fitted),
        (jm.plot.backtest, scores(population="synthetic-2", sex="male")),
    ]:
        figure = Figure()
        other, ax = figure.subplots(1, 2)
        assert draw(*arguments, ax=ax, **ONE) is figure
        assert ax.has_data()
        assert not other.has_data()
        assert figure.get_suptitle() == ""
    assert dict(mpl.rcParams) == before


def test_no_label_is_cut_off_or_runs_into_another_panel(small, fitted, paths):
    flows = pd.DataFrame({"year": [2020, 2021], "value": [2.5e10, 1e10]})
    for figure in (
        jm.plot.lexis(small),
        jm.plot.parameters(fitted, projection=paths),
        jm.plot.fan(paths, "rates"),
        jm.plot.cash_flows(flows),
        jm.plot.backtest(scores().replace("lc", "Wide Model With A Long Name")),
    ):
        figure.draw_without_rendering()
        parts = [*figure.axes, *figure.legends, *figure.texts]
        boxes = [part.get_tightbbox() for part in parts]
        assert all(figure.bbox.padded(1).count_contains(box.corners()) == 4 for box in boxes)
        assert [box.count_overlaps(boxes) for box in boxes] == [1] * len(boxes)


def test_labels_stay_text(renamed):
    broken, hidden = r"$\frac{$ fund", "_reserve"
    data = renamed(broken, hidden)
    lines = jm.plot.parameters(jm.fit(jm.LeeCarter(), data), "kappa", sex="male")
    assert legend(lines) == [f"{broken} male", f"{hidden} male"]
    for figure in (lines, jm.plot.lexis(data, sex="male"), jm.plot.backtest(scores())):
        figure.savefig(io.BytesIO())
        dollars = [text for text in figure.findobj(Text) if "$" in text.get_text()]
        assert dollars
        assert not any(text.get_parse_math() for text in dollars if text.get_visible())


def test_mistakes_name_the_remedy(small, fitted, paths):
    with pytest.raises(ValueError, match=r"4 panels .* and ax holds 1"):
        jm.plot.lexis(small, ax=Figure().subplots())
    with pytest.raises(jm.DataError, match=r"Unknown population 'SWE'.*synthetic-1"):
        jm.plot.residuals(fitted, populations="SWE")
    with pytest.raises(jm.DataError, match=r"Unknown parameter 'gamma'.*kappa"):
        jm.plot.parameters(fitted, "gamma")
    with pytest.raises(jm.DataError, match=r"year 1900.*1990 to 2019"):
        jm.plot.survival(small, 1900)
    with pytest.raises(TypeError, match=r"needs residuals\(\)"):
        jm.plot.residuals(small)


@pytest.mark.parametrize(
    ("figure", "argument", "value"),
    [
        ("fan", "levels", 0.95),
        ("fan", "levels", [80, 95]),
        ("fan", "levels", "0.95"),
        ("fan", "level", 0.9),
        ("fan", "draws", True),
        ("fan", "measure", "save"),
        ("fan", "observed", 2019),
        ("fan", "interest", [0.01, 0.02]),
        ("fan", "ax", "left"),
        ("lexis", "improvement", "yes"),
        ("parameters", "projection", "forecast"),
        ("residual_scatter", "by", 5),
        ("residual_scatter", "by", []),
        ("survival", "years", "2000"),
        ("survival", "years", range(10**10)),
        ("survival", "years", []),
        ("survival", "basis", "calendar"),
    ],
)
def test_a_wrong_argument_is_named(fitted, paths, figure, argument, value):
    with pytest.raises((TypeError, ValueError), match=rf"\b{argument}\b"):
        getattr(jm.plot, figure)(paths if figure == "fan" else fitted, **{argument: value})
