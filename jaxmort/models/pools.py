"""For models that fit several series together, over the same years."""

from collections.abc import Sequence
from typing import Literal

from jaxmort.data.series import Series
from jaxmort.errors import DataError, listing
from jaxmort.models.base import Model


def pooled_groups(
    series: Sequence[Series], by: Literal["all", "population", "sex"]
) -> list[list[int]]:
    """Sets of series to fit together, as `Model.coupled` returns them.

    Args:
        series: All series.
        by: One set of `"all"`, or one for each `"population"` or each `"sex"`.

    Returns:
        The positions of each set's series.
    """
    groups: dict[str, list[int]] = {}
    for position, one in enumerate(series):
        label = {"all": "", "population": one.population, "sex": one.sex}[by]
        groups.setdefault(label, []).append(position)
    return list(groups.values())


def require_pool(model: Model, series: Sequence[Series]) -> None:
    """Raise a DataError unless there are two or more series, all with the same years.

    Args:
        model: The model that pools them, for the message.
        series: One set of series.
    """
    if len(series) < 2:
        raise DataError(f"{model!r} pools two or more series, and {series[0].name} is alone.")
    spans = {(one.first_year, one.last_year, one.listed.tobytes()) for one in series}
    if len(spans) > 1:
        first, last = max(span[0] for span in spans), min(span[1] for span in spans)
        raise DataError(
            f"{model!r} pools {listing([one.name for one in series])}, which need the same "
            f"years. Select those that all have, within range({first}, {last + 1})."
        )
