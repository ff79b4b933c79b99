import numpy as np
import pandas as pd
import pytest

import jaxmort as jm
from bench import cohort_survival_slsqp as slsqp
from scripts.reproduce.hatzopoulos_haberman_2015 import by_decade, cut_off_errors

KEYS = ["population", "sex"]


@pytest.fixture(scope="module")
def data(hmd):
    return hmd("DNK", "GBRTENW", "NOR", "SWE")


@pytest.fixture(scope="module")
def fit(data):
    return jm.fit(jm.CohortSurvival(), data.select(years=range(1846, 2009)))


@pytest.fixture(scope="module")
def table_1(real):
    table = pd.read_csv(real / "reference" / "hatzopoulos-haberman-2015.csv")
    return table.set_index(["quantity", *KEYS]).sort_index()


def swedish_women(table):
    return table.query("population == 'SWE' and sex == 'female'")


def test_sources(fit):
    sources = fit.details("sources").groupby("population")["source"].agg(set).to_dict()
    assert sources.pop("GBRTENW") == {"cohort_rates", "period_rates"}
    assert list(sources.values()) == [{"lexis"}] * 3


def test_swedish_women_born_in_1908(fit):
    cohort = swedish_women(fit.details("cohorts")).set_index("cohort").loc[1908]
    assert cohort["crude_e"] == pytest.approx(66.535, abs=5e-4)
    assert cohort["deviance"] == pytest.approx(0.014737, abs=5e-7)
    expected = [-10.7264, 9.1942, 3.0913, 1.7877, -0.1749, -0.1567, -0.1227, 0.1825, -0.0801]
    betas = swedish_women(fit.details("coefficients")).query("cohort == 1908")
    np.testing.assert_allclose(betas["value"], expected, atol=1e-3)


def test_completed_swedish_women(fit):
    graduated = swedish_women(fit.details("cohorts")).set_index("cohort")["graduated_e"]
    final = swedish_women(fit.life_expectancy(0, "cohort", 100)).set_index("year")["value"]
    for born, e, within in [
        (1930, 76.54, 0.15),
        (1950, 83.81, 0.5),
        (1980, 90.98, 1),
        (2008, 94.72, 1),
    ]:
        assert graduated[born] == pytest.approx(e, abs=within)
        assert final[born] == pytest.approx(e, abs=within)


def test_every_cohort_meets_the_constraints_and_matches_slsqp(fit):
    curves = dict(list(fit.details("curves").groupby(KEYS)))
    for key, own in fit.details("coefficients").groupby(KEYS):
        betas, female = own["value"].to_numpy().reshape(163, 9), key[1] == "female"
        _, rows, bounds = slsqp.design(female)
        assert (betas @ rows.T - bounds).min() > -1e-8
        completed = curves[key]["completed"].to_numpy().reshape(100, 163).T
        for cohort in [*range(63), *range(63, 163, 11)]:
            expected = slsqp.graduate(completed[cohort], female)[0]
            np.testing.assert_allclose(betas[cohort], expected, atol=1e-4)


def test_first_component_and_numbers_of_terms(fit, table_1):
    explained = fit.details("variance_explained").query("effect == 'cohort' and component == 1")
    expected = table_1.loc["variance_explained_cohort_1"]
    np.testing.assert_allclose(explained["value"], expected["published"], atol=0.15)
    np.testing.assert_allclose(explained["value"], expected["independent"], atol=0.04)
    assert list(fit.summary()["cohort_components"]) == list(table_1.loc["p"]["independent"])
    profile = fit.details("coefficient_profile").set_index("coefficients")
    best = profile.groupby(KEYS)["fall"].idxmax()
    assert list(best) == list(table_1.loc["k1"]["independent"])
    assert list(best[:, "female"]) == [9] * 4


def test_ljung_box_is_near_the_independent_figures(fit, table_1):
    expected = table_1.loc["ljung_box_p_percent"]["independent"]
    np.testing.assert_allclose(100 * fit.details("slope_tests")["ljung_box_p"], expected, atol=3)


def test_choosing_k1_gives_each_series_its_own(data, fit):
    chosen = jm.fit(jm.CohortSurvival(None), fit.data.select("SWE"))
    assert list(chosen.summary()["coefficients"]) == [9, 8]
    ours, fixed = (swedish_women(own.details("cohorts"))["graduated_e"] for own in (chosen, fit))
    np.testing.assert_allclose(ours, fixed, rtol=1e-10)
    assert chosen.details("coefficients").groupby("sex")["degree"].max().tolist() == [8, 7]


def test_curves_are_monotone_at_all_ages(fit):
    curves = fit.survival("cohort")["value"].to_numpy().reshape(8, 111, 163)
    assert (np.diff(curves, axis=1) <= 0).all() and curves.min() >= 0 and curves.max() <= 1


def test_data_after_the_cut_off_change_nothing(real, tmp_path, fit):
    """Every value of every file that belongs to 2009 or later is doubled."""
    for code in ("DNK", "GBRTENW"):
        (tmp_path / code).mkdir()
        for file in (real / "data" / "hmd" / code).glob("[DEPc]*.txt"):
            lines = file.read_text().splitlines()
            for number, line in enumerate(lines[3:], 3):
                words = line.split()
                lag = int(words[1].rstrip("+")) + 1 if file.name.startswith("c") else 0
                if int(words[0].rstrip("+-")) + lag > 2008:
                    doubled = [w if w == "." else str(2 * float(w)) for w in words[-3:]]
                    lines[number] = " ".join(words[:-3] + doubled)
            (tmp_path / code / file.name).write_text("\n".join(lines) + "\n")
    changed = jm.fit(fit.model, jm.read_hmd(tmp_path).select(years=range(1846, 2009)))
    expected = fit.parameters().query("population in ('DNK', 'GBRTENW')")
    pd.testing.assert_frame_equal(changed.parameters(), expected, check_exact=True)


@pytest.mark.filterwarnings("ignore::jaxmort.ForecastWarning")
def test_period_completion_holds_its_intervals_in_the_1970_test(data):
    recent = data.select(ages=range(100), years=range(1846, 2030))
    table = by_decade(cut_off_errors(recent, "period", 400))
    assert table.index.tolist() == list(range(1870, 1930, 10))
    assert (table["covered"] >= 0.8).all()
    assert (table["mean_error"] <= [0.10, 0.11, 0.16, 0.32, 0.75, 1.50]).all()  # the paper's
