"""Dutch one-year risk: python scripts/reproduce/dutch_pensioners.py HMD_FOLDER OUT_FOLDER"""

import argparse
from pathlib import Path

import pandas as pd
from ag_2020 import fit_table

import jaxmort as jm

INTEREST = 0.03
PUBLISHED = "101.7-101.9%"  # by the Royal Dutch Actuarial Association, for its table AG2018


def portfolios(data: jm.MortalityData) -> dict[str, pd.DataFrame]:
    """Made up from the population of the last year, with a pension from 65."""
    people = data.to_frame().query("year == year.max() and age >= 30")
    accrued = ((people["age"] - 25) / 40).clip(upper=1)
    members = people[["sex", "age"]].assign(amount=people["exposure"] * accrued, start_age=65)
    return {"pensioners": members[members["age"] >= 65], "all from age 30": members}


def main(hmd: Path, out: Path, paths: int) -> None:
    out.mkdir(parents=True, exist_ok=True)
    data = jm.read_hmd(hmd, "NLD").select(ages=range(91), years=range(1970, 2020))
    fits = {"Lee-Carter": jm.fit(jm.LeeCarter(), data), "AG2020": fit_table(hmd)}
    rows = []
    for model, fit in fits.items():
        for portfolio, members in portfolios(data).items():
            risk = jm.one_year_risk(fit, members, INTEREST, paths)
            jm.plot.one_year_risk(risk).savefig(out / f"{model} {portfolio}.png".replace(" ", "_"))
            rows.append(risk.assign(model=model, portfolio=portfolio))
    table = pd.concat(rows).set_index(["model", "portfolio"])
    table.to_csv(out / "one_year_risk.csv")
    print(table[["capital", "standard_error", "failed"]].round(4).to_string())
    print(f"Published, as a share of the best estimate: {PUBLISHED}")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("hmd", type=Path)
    parser.add_argument("out", type=Path)
    parser.add_argument("--paths", type=int, default=10_000)
    main(**vars(parser.parse_args()))
