"""The short names of models and processes, and the data that each model gets by default."""

from typing import NamedTuple

RECENT_YEARS = 60


class Entry(NamedTuple):
    public_name: str
    ages: tuple[int, int] = (0, 100)
    whole_history: bool = False  # else the latest RECENT_YEARS
    clipped: int = 0
    open_group: bool = False  # whether a last group such as 90+ can stay


MODELS = {
    "lc": Entry("LeeCarter", open_group=True),
    "rh": Entry("RenshawHaberman", clipped=3),
    "apc": Entry("APC", clipped=3),
    "cbd": Entry("CBD", (55, 89)),
    "m6": Entry("M6", (55, 89), clipped=3),
    "m7": Entry("M7", (55, 89), clipped=3),
    "m8": Entry("M8", (55, 89), clipped=3),
    "plat": Entry("Plat", (20, 100), clipped=3),
    "li-lee": Entry("LiLee", open_group=True),
    "survival-link": Entry("SurvivalLink", (60, 99)),
    "hybrid-survival": Entry("HybridSurvival", (60, 90)),
    "survival-random-walk": Entry("SurvivalRandomWalk", (60, 99)),
    "code": Entry("CoDe"),
    "cohort-survival": Entry("CohortSurvival", whole_history=True),
    "ensemble": Entry("Ensemble"),
}
PROCESSES = {
    "random-walk": "RandomWalk",
    "arima": "ARIMA",
    "auto-arima": "AutoARIMA",
    "varima": "VARIMA",
    "integrated-random-walk": "IntegratedRandomWalk",
    "dynamic-regression": "DynamicRegression",
}
