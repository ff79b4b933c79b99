"""Other ways to fit the same models. Each returns what is needed to check its accuracy."""

import shutil
import subprocess
import tempfile
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import pystmomo
from scipy.special import xlogy

import jaxmort as jm

Counts = tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]
LEE_CARTER = "gnm(D ~ Mult(age, year), eliminate = age, offset = log(E), family = poisson, data = d, verbose = FALSE)"  # noqa: E501
_R_SCRIPT = """
suppressMessages(library(gnm))
set.seed(1)
for (d in split(all <- read.csv("{path}"), all$series)) {{
    d$x <- d$age - mean(d$age); d$cohort <- factor(d$year - d$age)
    d$age <- factor(d$age); d$year <- factor(d$year)
    for (i in 1:{repeats}) {{
        seconds <- system.time(fit <- suppressWarnings({call}))[["elapsed"]]
        cat(seconds, format(if (is.null(fit)) NaN else deviance(fit), digits = 15), "\\n")
    }}
}}
"""


def counts(data: jm.MortalityData) -> Counts:
    """One series' deaths and exposures by age and year, its ages and its years."""
    wide = data.to_frame().pivot(index="age", columns="year")
    return wide["deaths"].to_numpy(), wide["exposure"].to_numpy(), data.ages, data.years


def deviance(deaths: np.ndarray, expected: np.ndarray) -> float:
    return float(2 * (xlogy(deaths, deaths / expected) - deaths + expected).sum())


def pystmomo_lee_carter(cells: Counts) -> Any:
    """On every cell, as ours is: by default pystmomo leaves out the corner cohorts."""
    return pystmomo.lc().fit(*cells, wxt=np.ones(cells[0].shape))


def appendix_b(
    deaths: np.ndarray, exposures: np.ndarray, cohorts: bool, most: int = 100_000
) -> tuple[float, int]:
    """Krona's one-block-at-a-time updates, misprints corrected: the deviance and the sweeps."""
    ages, years = deaths.shape
    cohort = np.arange(years) + np.arange(ages)[::-1, None]
    alpha, beta = np.log(np.maximum(deaths, 0.5) / exposures).mean(1), np.full(ages, 1 / ages)
    kappa, gamma = np.zeros(years), np.zeros(ages + years - 1)
    born, time, age = (np.arange(n) - (n - 1) / 2 for n in (len(gamma), years, ages))
    cohort_deaths, sweeps, current = np.bincount(cohort.ravel(), deaths.ravel()), 0, np.inf

    def fitted() -> np.ndarray:
        eta = alpha[:, None] + beta[:, None] * kappa
        return exposures * np.exp(eta + gamma[cohort] if with_gamma else eta)

    for with_gamma in (False, True)[: 1 + cohorts]:
        expected, before = fitted(), -1.0
        while abs(before - current) > 2e-6 and sweeps < most:
            alpha += (deaths - expected).sum(1) / expected.sum(1)
            expected = fitted()
            kappa += beta @ (deaths - expected) / (beta**2 @ expected)
            alpha, kappa = alpha + beta * kappa.mean(), kappa - kappa.mean()
            expected = fitted()
            beta += (deaths - expected) @ kappa / (expected @ kappa**2)
            beta, kappa = beta / beta.sum(), kappa * beta.sum()
            if with_gamma:
                gamma += cohort_deaths / np.bincount(cohort.ravel(), fitted().ravel()) - 1
                # Hunt and Villegas's move of gamma's trend into the period term.
                level, slope = gamma.mean(), born @ gamma / (born @ born)
                trend = time @ kappa / (time @ time)
                gamma -= level + slope * born
                alpha += level - slope * age
                beta, kappa = (
                    (trend * beta + slope) / (trend + slope * ages),
                    kappa * (1 + slope * ages / trend),
                )
            expected = fitted()
            before, current, sweeps = current, deviance(deaths, expected), sweeps + 1
    return current, sweeps


def in_r(call: str, data: jm.MortalityData, repeats: int = 1) -> np.ndarray | None:
    """A row of (seconds, deviance) for each series and repeat; None without R's gnm."""
    if not shutil.which("Rscript"):
        return None
    frame = data.to_frame().query("weight > 0").rename(columns={"deaths": "D", "exposure": "E"})
    frame["series"] = pd.factorize(frame.population + " " + frame.sex)[0]
    with tempfile.TemporaryDirectory() as folder:
        path, script = Path(folder) / "cells.csv", Path(folder) / "fit.R"
        frame.to_csv(path, index=False)
        script.write_text(_R_SCRIPT.format(path=path.as_posix(), call=call, repeats=repeats))
        done = subprocess.run(["Rscript", str(script)], capture_output=True, text=True)
    return None if done.returncode else np.loadtxt(done.stdout.splitlines(), ndmin=2)
