"""One member's pension, payment by payment, sharing no code with jaxmort."""

import math

import numpy as np

YEARS = 300


def closed_rates(projection, population, sex):
    """m by age and year, to the end of the life table."""
    table = projection.life_table()
    table = table[(table.population == population) & (table.sex == sex)]
    return table.pivot(index="age", columns="year", values="mx")


def survival(rates, age, year, scale=1.0, years=400):
    """`year` may be a fraction, and each year's q is then shared between two calendar years."""
    top, first_age, first_year = rates.index[-1], rates.index[0], rates.columns[0]
    cells, alive, elapsed = rates.to_numpy(), [1.0], year % 1
    for time in range(years):
        lived, q = min(time, top - age), 0.0
        for later, share in enumerate((1 - elapsed, elapsed) if elapsed else (1.0,)):
            m = cells[age + lived - first_age, int(year) + later + lived - first_year]
            q += share * (1 - math.exp(-m) if age + lived == top else m / (1 + m / 2))
        alive.append(alive[-1] * max(1 - scale * q, 0.0))
    return np.array(alive)


def chance_of_living(rates, age, year, scale, months):
    whole, part = int(age), age % 1
    alive = (1 - part) * survival(rates, whole, year, scale)
    if part:
        alive += part * survival(rates, whole + 1, year, scale)
    return np.interp(months / 12, np.arange(len(alive)), alive)


def expected_payments(rates, member, year, frequency=1, timing="due", scale=1.0, spouses=None):
    """The times of a member's payments, and their expected amounts. `spouses` are rates by sex."""
    member = {name: cell for name, cell in member.items() if cell == cell and cell is not None}

    def alive(months):
        multiple = member.get("mortality_multiple", 1.0)
        return chance_of_living(rates, member["age"], year, scale * multiple, months)

    waiting = max(round(12 * (member.get("start_age", 0) - member["age"])), 0)
    step = 12 // frequency
    months = np.arange(waiting + step * (timing == "immediate"), 12 * YEARS, step)
    certain = np.arange(len(months)) * step < round(12 * member.get("guarantee", 0))
    amounts = member["amount"] * np.where(certain, alive(waiting), alive(months))
    if member.get("spouse_amount"):
        sex = member.get("spouse_sex", "male" if member["sex"] == "female" else "female")
        dates = np.arange(0, 12 * YEARS, step)
        widowed = chance_of_living(spouses[sex], member["spouse_age"], year, scale, dates)
        widowed *= (1 - alive(dates)) * member.get("spouse_probability", 1.0)
        months = np.append(months, dates)
        amounts = np.append(amounts, member["spouse_amount"] * widowed)
    return months / 12, amounts / frequency * (1 + member.get("escalation", 0.0)) ** (months // 12)


def present_value(rates, member, year, spot, **options):
    times, amounts = expected_payments(rates, member, year, **options)
    return float(np.sum(amounts / (1 + spot(times)) ** times))
