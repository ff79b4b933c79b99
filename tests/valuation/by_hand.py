"""One member's pension, payment by payment, sharing no code with jaxmort."""

import math

import numpy as np


def closed_rates(projection, population, sex):
    """m by age and year, to age 110."""
    table = projection.life_table()
    table = table[(table.population == population) & (table.sex == sex)]
    return table.pivot(index="age", columns="year", values="mx")


def survival(rates, age, year, scale=1.0, years=400):
    top, first_age, first_year = rates.index[-1], rates.index[0], rates.columns[0]
    cells, alive = rates.to_numpy(), [1.0]
    for time in range(years):
        lived = min(time, top - age)
        m = cells[age + lived - first_age, year + lived - first_year]
        q = 1 - math.exp(-m) if age + lived == top else m / (1 + m / 2)
        alive.append(alive[-1] * (1 - scale * q))
    return np.array(alive)


def expected_payments(rates, member, year, frequency=1, timing="due", scale=1.0):
    """The times of a member's payments, and their expected amounts."""
    whole, part = int(member["age"]), member["age"] % 1
    alive = (1 - part) * survival(rates, whole, year, scale)
    if part:
        alive += part * survival(rates, whole + 1, year, scale)
    start = member.get("start_age", math.nan)
    waiting = round(12 * (start - member["age"])) if start > member["age"] else 0
    step = 12 // frequency
    months = np.arange(waiting + step * (timing == "immediate"), 12 * 300, step)
    growth = (1 + np.nan_to_num(member.get("escalation", 0.0))) ** (months // 12)
    chance = np.interp(months / 12, np.arange(len(alive)), alive)
    return months / 12, member["amount"] / frequency * growth * chance


def present_value(rates, member, year, spot, **options):
    times, amounts = expected_payments(rates, member, year, **options)
    return float(np.sum(amounts / (1 + spot(times)) ** times))
