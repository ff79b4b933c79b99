"""How often 95% intervals hold known Lee-Carter parameters, on synthetic deaths."""

import numpy as np
import pandas as pd

import jaxmort as jm
from bench.harness import report

SAMPLES, REPLICATES = 100, 400


def main() -> None:
    base = jm.synthetic(1, ages=range(60, 90), years=range(1990, 2020)).select(sex="male")
    truth, cells = jm.fit(jm.LeeCarter(), base), base.to_frame()
    expected, generator = truth.rates().value * cells.exposure, np.random.default_rng(0)
    samples = [
        cells.assign(population=f"sample-{number}", deaths=generator.poisson(expected))
        for number in range(SAMPLES)
    ]
    fit = jm.fit(jm.LeeCarter(), jm.MortalityData.from_frame(pd.concat(samples)))
    known = np.tile(truth.parameters().value, SAMPLES)
    errors = fit.details("standard_errors")
    inside = {"Hessian": np.abs(errors.value - known) <= 1.96 * errors.standard_error}
    for method in ("semiparametric", "residual"):
        table = jm.bootstrap(fit, REPLICATES, method=method).parameters()
        inside[method] = (table.lower <= known) & (known <= table.upper)
    for name, hits in inside.items():
        shares = hits.groupby(errors.parameter).mean()
        each = ", ".join(f"{parameter} {share:.1%}" for parameter, share in shares.items())
        report(name, f"{hits.mean():.1%} ({each})")


if __name__ == "__main__":
    main()
