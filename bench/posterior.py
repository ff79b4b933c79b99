"""Bayesian fits. With no arguments, their speed and memory; or name some of PARTS."""

import functools
import sys
import time
import warnings
from typing import Any

import arviz
import numpy as np
import pandas as pd
from scipy import stats

import jaxmort as jm
from bench import all_ages, leaderboard
from bench.harness import duration, hmd_folder, in_new_process, numbers_from, report, warm
from bench.posterior_numpyro import Draws, nuts
from jaxmort.errors import quiet

MODELS = {
    "LeeCarter": jm.LeeCarter(),
    "LeeCarter, negative binomial": jm.LeeCarter(likelihood="negative_binomial"),
    "CBD": jm.CBD(),
    "APC": jm.APC(),
    "RenshawHaberman": jm.RenshawHaberman(),
}
CALIBRATION_PRIORS = jm.Priors(level=0.3, drift=0.03)  # the defaults would draw absurd rates


def old_ages(*selection: Any) -> jm.MortalityData:
    """Ages 50-90, from 1970 to each series' latest year."""
    data = jm.read_hmd(hmd_folder(), *selection)
    return data.select(ages=range(50, 91), years=range(1970, data.years[-1] + 1))


def french_men() -> jm.MortalityData:
    return old_ages("FRATNP", "male").select(years=range(1970, 2018))


def by_quantity(draws: Any, measure: Any, **options: Any) -> np.ndarray:
    """One of ArviZ's diagnostics, for each quantity in the order of `parameters()`."""
    tables = [np.atleast_3d(np.asarray(draws[name])) for name in sorted(draws)]
    return np.array(
        [measure(chains, **options) for t in tables for chains in np.moveaxis(t, 2, 0)], float
    )


def speed() -> None:
    data = french_men()
    fit = jm.fit(jm.LeeCarter(), data)
    seconds, effective = warm(lambda: jm.posterior(fit)), jm.posterior(fit).summary().ess[0]
    ours = effective / seconds
    report("jm.posterior, French men", f"{duration(seconds)}; {ours:,.0f} effective draws a second")
    plain = warm(lambda: jm.fit(jm.LeeCarter(), data), 0.5)
    report("An effective draw", f"{duration(1 / ours)}; {1 / ours / plain:.2f} of a plain fit")
    # By default NumPyro shrinks its mass matrix toward 0.001, far above these variances. It then
    # takes its longest trajectories, so that run is kept short.
    peers = {
        "as it comes": nuts(fit, 150, 150),
        "with regularize_mass_matrix=False": nuts(fit, 1000, 500, regularize_mass_matrix=False),
    }
    for name, run in peers.items():
        start = time.perf_counter()
        draws = run()
        seconds = time.perf_counter() - start
        rate, r_hat = by_quantity(draws, arviz.ess).min() / seconds, by_quantity(draws, arviz.rhat)
        found = f"{rate:,.1f} effective draws a second, R-hat {r_hat.max():.2f}"
        report(f"NumPyro's NUTS {name}", f"{found}; ours has {ours / rate:,.0f} times as many")


def first_call() -> None:
    code = (
        "import jax; jax.config.update('jax_enable_compilation_cache', False)\n"
        "from bench.harness import *\n"
        "data = jm.read_hmd(hmd_folder(), 'FRATNP', 'male')\n"
        "fit = jm.fit(jm.LeeCarter(), data.select(ages=range(50, 91), years=range(1970, 2018)))\n"
        "print(once(lambda: jm.posterior(fit)))"
    )
    report("The first jm.posterior, with no cache", numbers_from(in_new_process(code))[0])


def scale() -> None:
    code = (
        "from bench.harness import *\n"
        "data = jm.read_hmd(hmd_folder()).select(ages=range(50, 91), years=range(1970, 2020))\n"
        "names = sorted({population for population, _ in data.series})\n"
        "jm.posterior(jm.fit(jm.LeeCarter(), data.select(['FRATNP', 'CHL'])))\n"
        "few, every = (jm.fit(jm.LeeCarter(), data.select(own)) for own in (names[::5], names))\n"
        "print(once(lambda: jm.posterior(few)), end=' ')\n"
        "start = time.perf_counter(); p = jm.posterior(every); print(time.perf_counter() - start)\n"
        "print(peak_gigabytes()); p.simulate(30).life_expectancy(65); print(peak_gigabytes())"
    )
    few, every, sampled, simulated = numbers_from(in_new_process(code))
    report("jm.posterior, 18 and 90 series", f"{duration(few)} and {duration(every)}")
    report(
        "Its peak for 90", f"{sampled:.2f} GB; {simulated:.2f} GB with simulate(30) and a measure"
    )


def small_case() -> jm.Fit:
    """Few enough deaths that the priors and the posterior's skew matter."""
    ages, years = np.arange(70, 78), np.arange(2000, 2012)
    generator = np.random.default_rng(0)
    kappa = np.cumsum(generator.normal(-0.03, 0.03, len(years)))
    rates = np.exp(0.1 * (ages[:, None] - 105) + np.outer(np.linspace(1.3, 0.7, len(ages)), kappa))
    return jm.fit(
        jm.LeeCarter(), table_of({"small": generator.poisson(8000 * rates)}, [8000.0], ages)
    )


def table_of(deaths: dict[str, Any], exposures: Any, ages: np.ndarray) -> jm.MortalityData:
    frames = []
    for (name, counts), exposure in zip(deaths.items(), exposures, strict=True):
        age, year = np.indices(counts.shape).reshape(2, -1)
        cells = {"age": ages[age], "year": 2000 + year, "deaths": counts.ravel()}
        frames.append(pd.DataFrame(cells).assign(population=name, sex="male", exposure=exposure))
    return jm.MortalityData.from_frame(pd.concat(frames))


def gaps_to_numpyro(draws: int) -> tuple[pd.DataFrame, float]:
    """Each quantity's gaps in mean and in sd, in Monte Carlo errors; and NumPyro's R-hat."""
    fit = small_case()
    theirs = nuts(fit, draws, 1000, target_accept_prob=0.95)()
    posterior = jm.posterior(fit, draws).to_arviz()["posterior"]
    ours: Draws = {name: posterior[name].to_numpy() for name in theirs}
    gaps = {}
    for name, moment in (("mean", np.mean), ("sd", np.std)):
        first, second = (by_quantity(own, moment) for own in (ours, theirs))
        errors = [by_quantity(own, arviz.mcse, method=name).ravel() for own in (ours, theirs)]
        gaps[name] = (first - second) / np.hypot(*errors)
    return pd.DataFrame(gaps), by_quantity(theirs, arviz.rhat).max()


def agreement() -> None:
    gaps, r_hat = gaps_to_numpyro(10_000)
    report("NumPyro's greatest R-hat, of 4 chains of 10,000", f"{r_hat:.4f}")
    for name, values in gaps.items():
        found = (
            f"root mean square {np.sqrt((values**2).mean()):.2f}, largest {values.abs().max():.2f}"
        )
        report(f"{len(values)} gaps in the {name}, in Monte Carlo errors", found)


def calibration_ranks(cases: int, draws: int = 100) -> dict[str, np.ndarray]:
    """The share of draws below each true value [case, entry], for truths drawn from the prior."""
    generator, priors, ages, years = np.random.default_rng(0), CALIBRATION_PRIORS, 20, 20
    offset = 0.1 * (np.arange(ages) - 45.0)
    exposures = 10 ** generator.uniform(3.5, 5.5, cases)
    deaths, truths = {}, []
    for number, exposure in enumerate(exposures):
        alpha, beta = generator.normal(0, priors.level, ages), generator.normal(size=ages)
        beta /= np.sqrt(np.mean(beta**2))
        drift = generator.normal(0, priors.drift)
        sigma = generator.lognormal(np.log(priors.volatility), priors.spread)
        kappa = np.cumsum(generator.normal(drift, sigma, years))
        kappa -= kappa.mean()
        expected = exposure * np.exp((offset + alpha)[:, None] + np.outer(beta, kappa))
        deaths[f"{number:04}"] = generator.poisson(expected)
        total = beta.sum()
        process = {"kappa_drift": drift * total, "kappa_sigma": sigma * abs(total)}
        truths.append({"alpha": alpha, "beta": beta / total, "kappa": kappa * total} | process)
    with quiet():
        data = table_of(deaths, exposures, 60 + np.arange(ages))
        posterior = jm.posterior(
            jm.fit(jm.LeeCarter(offset=offset), data), draws, priors=priors, warmup=100
        )
    ranks = {}
    for name in truths[0]:
        true = np.array([truth[name] for truth in truths]).reshape(cases, 1, -1)
        drawn = np.concatenate([sample.values[name] for sample in posterior._samples])
        ranks[name] = (np.atleast_3d(drawn)[..., -true.shape[2] :] < true).mean(1)
    return ranks


def calibration() -> None:
    for name, ranks in calibration_ranks(1000).items():
        held = np.mean((ranks >= 0.025) & (ranks <= 0.975))
        # One entry of each case, since those of one case are not independent.
        counts = np.histogram(ranks[:, -1], 10, (0, 1))[0]
        found = (
            f"95% intervals hold {held:.1%}; uniform ranks, p = {stats.chisquare(counts)[1]:.2f}"
        )
        report(name, found)


def mixing() -> None:
    data = old_ages()
    for name, model in MODELS.items():
        with quiet():
            fit = jm.fit(model, leaderboard.clipped(data, name))
            table = jm.posterior(fit).summary()
        counts = ", ".join(f"{n} {status}" for status, n in table.status.value_counts().items())
        worst = (
            f"R-hat up to {table.r_hat.max():.3f}, at least {table.ess.min():.0f} effective draws"
        )
        report(name, f"{counts}; {worst}, median {table.ess.median():.0f}")
        print(table.sort_values("ess").head(5).to_string(), file=sys.stderr)


def scores() -> None:
    """The protocol of `bench.leaderboard old-ages`."""
    data = jm.read_hmd(hmd_folder()).select(ages=range(60, 90), years=range(1930, 2020))
    years = data.to_frame().query("year >= 1970").groupby("population").year.nunique()
    data = data.select(populations=years.index[years == 50].tolist())
    ways: dict[str, Any] = {"fit": {}, "posterior": {"uncertainty": "posterior", "draws": 125}}
    name = "LeeCarter"
    for way, chosen in ways.items():
        options = chosen | {"measures": "life_expectancy", "paths": leaderboard.PATHS}
        tables = []
        for origin in leaderboard.ORIGINS:
            window = data.select(years=range(origin - 29, 2020))
            with quiet():
                tables.append(jm.backtest(MODELS[name], window, origin, 20, **options))
        table = pd.concat(tables)
        means = table.groupby(["metric", "last_fit_year"]).value.mean().groupby("metric").mean()
        found = f"coverage {means['coverage']:.1%}, CRPS {means['crps']:.3f} years"
        report(f"{name}, {way}", f"{found}, in {(table.metric == 'crps').sum()} cases")


def all_ages_scores() -> None:
    """The protocol of `bench.leaderboard all-ages`."""
    data = all_ages.populations(jm.read_hmd(hmd_folder()))
    ways = {"fit": lambda fit: fit, "posterior": functools.partial(jm.posterior, draws=125)}
    for way, drawn in ways.items():
        table = all_ages.score(jm.LeeCarter(), data, paths=leaderboard.PATHS, drawn=drawn)
        means = table.groupby("origin").mean(numeric_only=True).mean()
        for age in ("e0", "e65"):
            found = (
                f"coverage {means[f'coverage {age}']:.1%}, CRPS {means[f'CRPS {age}']:.3f} years"
            )
            report(f"LeeCarter, {way}, {age}", found)


PARTS = {
    part.__name__: part
    for part in (speed, first_call, scale, agreement, calibration, mixing, scores, all_ages_scores)
}


def main() -> None:
    warnings.simplefilter("ignore", FutureWarning)
    for name in sys.argv[1:] or ("speed", "first_call", "scale"):
        PARTS[name]()


if __name__ == "__main__":
    main()
