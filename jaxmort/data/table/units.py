"""The unit of a column, from its own name or from a line that plainly states one."""

import re

from jaxmort.data.labels import words

# `per` divides rates and `times` multiplies counts; `unit` is the text that said so.
Unit = dict[str, str]

_MULTIPLES = {"thousand": 1000, "mil": 1000, "mille": 1000, "100k": 10**5, "million": 10**6}
# Units that are written with signs, which `words` would drop.
_SIGNS = {
    r"‰|(?i:\b(?:pro|per)mille\b)|/ ?1,?000(?![,\d])": " per 1000 ",
    r"\b1,?000 ?[*×]? ?(\(?[qm]\W?x\b\)?)": r" \1 per 1000 ",
    r"(?:(?<=[(\[])|(?<!\w)[x×] ?|(?<!\d)['’])1?[ ,.]?000(?![ ,.]?\d)(?:['’]?s)?": " thousands ",
    r"[£$€] ?(?:000s?|k)\b|\b[kT] ?(?:EUR|CHF|USD|GBP)\b|(?<=\b[A-Z]{3}) 000\b": " thousands ",
    r"[£$€] ?m\b": " millions ",
}
CURRENCIES = "eur|gbp|usd|chf|cad|aud|nzd|sek|nok|dkk|jpy|pln|czk|zar|euros?|pounds|dollars|kr"
_COUNTED = f"persons?( years)?|people|population|(in)?habitante?s|residents|lives|{CURRENCIES}"
_UNIT = re.compile(
    r"\b(?:per|pour|por|pro|je) (?P<per>100k|10*(?: 000)*|thousand|mil(?:le|lion)?)\b"
    r"(?: (?!(?:fe)?males?|(?:wo)?men)\w+)?"
    r"|(?P<in>\b(?:in|en|as(?: a)?) )?(?<!\d )"
    r"(?:(?P<percent>%|\b(?:per ?cent(?:ages?)?|prozent|pourcentages?|pct)\b)"
    r"|\b(?P<points>basis points|bps?)\b|(?<!nearest )(?<!\bto )(?<!\bone )"
    rf"\b(?:(?:{CURRENCIES}) )?(?P<times>thousands?|tausend|tsd|milliers|(?<=en )miles|millions"
    rf"|000s|(?<=in )1 ?000s?)\b(?! separ)(?: (?:of )?(?:{_COUNTED})\b)?)"
)
_AFTER_A_FIGURE = re.compile(r"\b(\d{1,3}|one|two|three|four|five|six|seven|eight|nine|ten|half) $")
_SCALED = r"\b(yields?|rates|amounts?|pensions?)\b"
_ANY_UNIT = re.compile(r"\b((hundred|thousand|million|lakh|crore)s|pence|cents|(?<!\d )1 ?000)\b")
_CLAUSES = re.compile(r"[()\[\]:;|]|[,.] | [-–] ")


def mentions_unit(line: str) -> bool:
    """Whether a line has any word of a unit, plainly stated or not."""
    return _ANY_UNIT.search(words(_spelt_out(line))) is not None


def split_unit(name: str) -> tuple[Unit, str]:
    """The unit in a column's name, and the name's other words."""
    text = words(_spelt_out(name))
    found = _UNIT.search(text)
    if found is None:
        return {}, text
    return _unit(found, name), " ".join(text.replace(found[0], " ").split())


def stated_unit(line: str, other_subjects: str) -> Unit:
    """The unit that a title states, unless it matches `other_subjects`.

    "Rates (%)" and "in thousands" state one. "3.5 percent interest" and "Thousand Oaks" do not.
    """
    unit: Unit = {}
    for clause in map(words, _CLAUSES.split(_spelt_out(line))):
        found = _UNIT.search(clause)
        if found is None or re.search(rf"\b({other_subjects})", words(line)):
            continue
        before, after = clause[: found.start()], clause[found.end() :]
        ends = re.fullmatch(r"( p a| pa| per (year|annum)| a year)?", after)
        introduced = found["per"] or (found["in"] and not after.startswith(" of"))
        introduced = (
            introduced or re.search(f"{_SCALED} $", before) or re.match(f" {_SCALED}", after)
        )
        is_figure = _AFTER_A_FIGURE.search(before) and not re.search(r"table \d+ $", before)
        if (ends or introduced) and not is_figure:
            unit |= _unit(found, line)
    return unit


def _unit(found: re.Match[str], text: str) -> Unit:
    if found["times"]:
        return {"times": str(10**6 if found["times"] == "millions" else 1000), "unit": text}
    per = 100 if found["percent"] else 10_000 if found["points"] else found["per"].replace(" ", "")
    return {"per": str(_MULTIPLES.get(str(per), per)), "unit": text}


def _spelt_out(text: str) -> str:
    for signs, spelling in _SIGNS.items():
        text = re.sub(signs, spelling, text)
    return text
