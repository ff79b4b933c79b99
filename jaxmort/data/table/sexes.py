"""The sexes in a column of words or codes."""

import re

import numpy as np

from jaxmort.data.grid import Place
from jaxmort.data.labels import is_unknown, parse_sex, plain
from jaxmort.data.notices import notice
from jaxmort.data.table.options import Options
from jaxmort.errors import DataError, Message, Remedy, listing

# Codes that are read one way unless `male_code` says otherwise: men's, women's, and whose they are.
_USUAL = (("h", "m", "French"), ("m", "v", "Dutch"), ("1", "2", "ISO 5218"))
_OF_ONE_SEX = re.compile(r"0?[0-2]|[^\W\d]")  # 3, 9 and MF may stand for both


def read_sexes(labels: list[str], options: Options, place: str) -> list[str | None]:
    """The sex of each distinct label; None where it is not known."""
    codes = [plain(label).removesuffix(".0") for label in labels]
    sexes = {code: parse_sex(code) for code in codes}
    stated = None if options.male_code is None else plain(options.male_code)
    unread = [code for code, sex in sexes.items() if sex is None and not _is_unknown(code)]
    for male, female, convention in _USUAL:
        in_use = {male, female} <= sexes.keys() and "f" not in sexes
        if not (in_use or (male == "1" and ("2" in unread or unread == ["1"]))):
            continue
        if stated is None:
            reverse = Message("For the reverse, set ", Remedy("male_code", female.upper()), ".")
            read = f"sex {male.upper()} was read as male and {female.upper()} as female"
            notice(f"{read}, as in {convention}.", place, advice=options.advice(reverse))
        if stated in (None, male, female):
            sexes |= (
                {female: "male", male: "female"}
                if stated == female
                else {male: "male", female: "female"}
            )
    if stated is not None:
        # Of two codes, such as 0 and 1, that for men settles the other. A word settles nothing.
        others = [code for code in unread if code != stated]
        if "female" not in sexes.values() and len(others) == 1 and _OF_ONE_SEX.fullmatch(others[0]):
            notice(f"sex {others[0].upper()} was read as female, as the other code.", place)
            sexes[others[0]] = "female"
        sexes[stated] = "male"
    return [sexes[code] for code in codes]


def require_sexes(
    labels: list[str], sexes: list[str | None], amounts: np.ndarray, options: Options, place: Place
) -> None:
    """Rows of no known sex are left out if they are called unknown, or are a coded total.

    `amounts` holds the sum of each label's values. Counts of both sexes are the sum of each
    one's, and rates lie between.
    """
    codes = [plain(label) for label in labels]
    if options.male_code is not None and plain(options.male_code) not in codes and len(codes) > 1:
        option = Remedy("male_code", options.male_code)
        raise DataError(Message(f"{place(0)}: ", option, f" is not among {listing(labels)}."))
    parts = amounts[[sex is not None for sex in sexes]]
    other = [position for position, sex in enumerate(sexes) if sex is None]
    for position in other:
        code, own = codes[position], amounts[position]
        if _is_unknown(code):
            continue
        if code.isdigit() and "2" in codes and len(parts):  # in ISO 5218, 0 and 9 are unknown
            if code in ("0", "9") or np.isclose(own, parts.sum(), rtol=0.01):
                continue
            if parts.min() < own < parts.max():
                continue
        meanings = Remedy("labels", {labels[n]: "..." for n in other})
        remedy = Message("Say female, male, total or unknown for each with ", meanings)
        if len(other) == len(codes) == 2 and all(map(_OF_ONE_SEX.fullmatch, codes)):
            remedy = Message("Give the code for men as ", Remedy("male_code"))
        raise DataError(
            f"{place(position)}: it is not clear which sex {labels[position]!r} is; the column has "
            f"{listing(labels)}. " + options.advice(remedy, "Write F and M") + "."
        )
    if other:
        notice(f"rows of sex {listing([labels[n] for n in other])} were left out.", place(other[0]))


def _is_unknown(code: str) -> bool:
    return is_unknown(code) or code in ("u", "x", "other")
