"""The sexes in a column of words or codes."""

from collections.abc import Callable

import numpy as np

from jaxmort.data.grid import Place
from jaxmort.data.labels import is_unknown, parse_sex, plain
from jaxmort.data.notices import notice
from jaxmort.errors import DataError, Message, Remedy, listing


def read_sexes(
    labels: list[str],
    male_code: str | None,
    place: Place,
    amounts: Callable[[], np.ndarray] | None = None,
    has_option: bool = True,
) -> list[str | None]:
    """The sex of each distinct label; None for rows that are left out.

    `amounts` gives the sum of each label's values, which can show that a code is the total.
    `has_option` says whether the user can give `male_code`, which messages may then advise.
    """

    def advice(code: str | None = None) -> Message:
        option = Message("set ", Remedy("male_code", code), "" if code else " to the code for men")
        return option if has_option else Message("write F and M")

    codes = [plain(label).removesuffix(".0") for label in labels]
    sexes = {code: parse_sex(code) for code in codes}
    if "h" in sexes and "m" in sexes and "f" not in sexes:
        sexes["m"] = "female"
        notice(f"{place(codes.index('m'))}: sex H was read as male and M as female.")
    if {"v", "m"} <= sexes.keys() and male_code is None:
        notice(
            f"{place(codes.index('v'))}: sex M was read as male and V as female, as in Dutch. For "
            + Message("the reverse, as in Spanish, ", advice("V"), ".")
        )
    unread = [code for code, sex in sexes.items() if sex is None and not _is_unknown(code)]
    if male_code is not None:
        sexes |= _by_male_code(plain(male_code), sexes, unread, place)
    elif "2" in unread or unread == ["1"]:
        sexes |= {"1": "male", "2": "female"}
        notice(
            f"{place(codes.index(unread[0]))}: sex 1 was read as male and 2 as female, as in "
            + Message("ISO 5218. For the reverse, ", advice("2"), ".")
        )
    for position, code in enumerate(codes):
        if sexes[code] is not None or _is_unknown(code):
            continue
        coded = code.isdigit() and "2" in unread  # in ISO 5218, 0 and 9 are unknown
        known = [sexes[code] is not None for code in codes]
        if not (coded and (code in ("0", "9") or _is_total(amounts, position, known))):
            raise DataError(
                f"{place(position)}: it is not clear which sex {labels[position]!r} is; the column "
                f"has {listing(labels)}. " + Message("To make it clear, ", advice(), ".")
            )
    if other := [position for position, code in enumerate(codes) if sexes[code] is None]:
        notice(
            f"Rows of sex {listing([labels[position] for position in other])} were left out, "
            f"first at {place(other[0])}."
        )
    return [sexes[code] for code in codes]


def _by_male_code(
    male: str, sexes: dict[str, str | None], unread: list[str], place: Place
) -> dict[str, str]:
    others = [code for code in unread if code != male]
    if sexes.get(male) == "female":  # the reverse of the usual reading
        others += [code for code, sex in sexes.items() if sex == "male"]
    if male in ("1", "2") and {"1", "2"} & set(others):
        others = ["2" if male == "1" else "1"]
    if male not in sexes and len(sexes) > 1:
        option = Remedy("male_code", male)
        raise DataError(Message(f"{place(0)}: ", option, f" is not among {listing(list(sexes))}."))
    return {male: "male"} | ({others[0]: "female"} if len(others) == 1 else {})


def _is_total(amounts: Callable[[], np.ndarray] | None, position: int, known: list[bool]) -> bool:
    """Counts of both sexes are the sum of each one's, and rates lie between."""
    if amounts is None or not any(known):
        return False
    own, parts = amounts()[position], amounts()[known]
    return bool(np.isclose(own, parts.sum(), rtol=0.01) or parts.min() < own < parts.max())


def _is_unknown(code: str) -> bool:
    return is_unknown(code) or code in ("u", "x", "other")
