"""Figures of models' own tables. Any model that has the table gets the figure.

This loads nothing heavy, so that a command can name its files before it starts.
"""

from typing import NamedTuple


class TableFigure(NamedTuple):
    function: str  # a module of `jaxmort.plot` and a name in it; it takes a fit and `populations`
    caption: str


TABLE_FIGURES = {
    "actual_expected": TableFigure(
        "experience.actual_expected",
        "Deaths over those expected at the reference's rates, by age band and by year, with exact "
        "95% intervals. Below 1, the population dies more slowly than its reference.",
    ),
    "contributions": TableFigure(
        "pooled.pooled_rule",
        "The weight that the model learned for each term, and what each part adds to a series' "
        "log death rates over 20 years.",
    ),
    "zeta_profile": TableFigure(
        "estimates.zeta_profile",
        "The search for ζ. A dot at the edge means that the best value may lie outside.",
    ),
}
