"""Figures of models' own tables. Any model that has the table gets the figure.

Each key names a table of `fit.details` and a function of `jaxmort.plot`, and gives its caption.
"""

TABLE_FIGURES = {
    "actual_expected": (
        "Deaths over those expected at the reference's rates, by age band and by year, with exact "
        "95% intervals. Below 1, the population dies more slowly than its reference."
    ),
    "zeta_profile": (
        "The search for ζ. A dot at the edge means that the best value may lie outside."
    ),
}
