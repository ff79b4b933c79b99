"""What column names, titles and sheet names say."""

import functools
import re

from jaxmort.data.labels import (
    SEX_WORDS,
    age_from_date,
    day_of_year,
    is_dated,
    is_open_class,
    is_total,
    is_unknown,
    parse_age,
    parse_period,
    parse_sex,
    words,
)
from jaxmort.data.table.units import split_unit, stated_unit

# Any of measure, population, sex, age and year; `kind` of exposure; and those of a `Unit`.
Facts = dict[str, str]
OF_VALUES = ("measure", "kind", "per", "times", "unit")  # the facts that are no labels

# Where a table has two names for one role, the earlier pattern wins.
_LABEL_NAMES = {
    "age": (
        "ages?|x|age x|alter|edad|eta|idade|leeftijd|alder|attained age|age (in )?(years|yrs)"
        "|age (at (time of )?death|(of|when) deceased|last birthday|last)"
        "|single year (of age|ages)|altersjahre?"
        "|exact age( x)?",
        "age ?(groups?( name)?|grp|bands?|class|range|interval)|(five|ten) year age groups?"
        "|altersgruppe|groupe d age",
    ),
    "year": (
        "years?|yr|(calendar|cal|reference|registration|death) year|year of (death|registration)"
        "|jahr|annee|ano|anno|jaar|ar",
        "period[eo]?|perioden|time|time period|t|(ref )?date|years? (code|id)",
    ),
    "sex": ("sex( name)?|gender|sexe|sexo|sesso|geschlecht|geslacht|kon|kjonn",),
    "population": (
        "pop ?name|population name",
        "country|country name|geo|(geopolitical )?entity|ref area|land|pays|pais",
        "region|area|state|location|territory|scheme|fund|portfolio|group",
        "(residence|occurrence) state",
        "country ?code|iso3?|(state|location|region|area) (code|id)|loc ?id",
    ),
    "age_width": ("age width",),
    "measure": ("measure|variable|indicator|statistic|item|quantity|element|indic de",),
}
_MEASURE_NAMES = {
    "probability": r"(death |mortality )?probabilit(y|ies)( of (death|dying))?|n?q ?x"
    r"|probdeath|sterbewahrscheinlichkeit(en)?|quotients? de mortalite",
    "survivors": r"survivors|surviving|l ?x|(uber)?lebende",
    "rate": r"((death|mortality) ?)?rates?( of mortality)?|n?m ?x|asdr|hazard"
    r"|taux( de mortalite)?|sterbe(raten?|ziffern?)|tasas?( de mortalidad)?",
    "exposure": r"exposures?( to risk)?|exposed( to risk)?|etr|expo?s?|person ?years?|pyrs?"
    r"|life years|years lived|exposition|exposicion",
    "people": r"populations?|pop|lives|residents|bevolkerung|bevoelkerung|poblacion|popolazione"
    r"|populacao|bevolking|befolkning|folketal|(medel)?folkmangd",
    "deaths": r"death ?counts?|deaths?|dead|died|dths?|deces|gestorbene|sterbefalle|todesfalle"
    r"|defunciones|muertes|decessi|morti|obitos|overledenen|doda|døde",
    "weight": r"weights?",
}
# What a life table derives from its probabilities: d, L, a and e.
DERIVED = ("dying", "lived", "fraction", "expectancy")
_COLUMN_NAMES = {
    "expectancy": r"life expectancy|expectation of life|lifexp|lebenserwartung|esperance de vie",
    "fraction": r"n?ax",
    "dying": r"(?<=number )dying",
    **_MEASURE_NAMES,
}
_SYMBOLS = {"q": "probability"} | dict.fromkeys(("d", "dx", "ndx", "dxt"), "deaths")
_SYMBOLS |= dict.fromkeys(("e", "ex", "ext"), "exposure")
# The second measure that a name may mention, as in "Population exposure" or "Number dying (dx)".
_ALSO = {
    "probability": ("rate", "deaths"),
    "survivors": ("people", "exposure"),
    "rate": ("deaths", "people"),
    "exposure": ("people",),
    "people": ("exposure", "weight"),
    "dying": ("deaths",),
    "expectancy": ("exposure",),
}
_KINDS = {
    "december": r"(?<!ending )(?<!ended )(?<!to )(31(st)? (de[cz]\w*|12)|de[cz]\w* 31(st)?)",
    "january": r"(0?1(st)? )?jan(uary|uar|vier)?( ?1(st)?)?|1jan|start of( the)? year",
    "mid-year": r"mid ?(year)?|30(th)? june|june 30|1(st)? july|july 1|average|mean",
    "initial": r"initial",
    "central": r"central",
}
# A title may also hold a date of release, or the name of a central office.
_DATELINE = r"\b(modified|published|released?|updated?|extracted|accessed|downloaded)\b.*"
_SOURCE_LINE = re.compile(r"\W*((data )?sources?|quelle|fuente|fonte|bron|copyright)\b|\s*©", re.I)
_TITLE_KINDS = (
    r"initial expos|\b0?1(st)? ?(jan|july)|(jan\w*|july) ?1(st)?\b|start of|\bmid|\b3[01]"
    r"|(average|mean) (pop|number)"
)
# A title's unit or "rate" may be that of something else.
_OTHER_SUBJECTS = "interest|discount|confidence|premium|assured|loading|improvement|born|radix"
_OTHER_SUBJECTS += "|life table.*births"
_MARKS = re.compile(r"\[(note \w+|\w{1,2}|\w+_\w+)\]", re.I)  # of footnotes, or codes
_LIFE_TABLE_NAMES = re.compile(
    r"n?[adeltp] ?x|.*(life expectancy|expectation of life|years lived|number (of lives|dying)).*"
    r"|.*\b(margin|error|variance|confidence|lower|upper|survival)\b.*"
)
_FILLERS = (
    r"number|numbers|num|no|nr|n|of|count|counts|values?|obs|observed|actual|registered|crude"
    r"|estimated?|estimates|resident|size|on|at|as|in|the|risk|years|sexes|specific"
    r"|anzahl|zahl|wert|[abc]"  # the letters mark footnotes
)


@functools.lru_cache(maxsize=4096)
def label_role(name: str) -> tuple[str, int] | None:
    """The role of a column of labels, and the rank of this name for it."""
    text = words(re.sub(r"\((?!.*(month|week|day)s).*\)|\[.*\]|\\.*|( \d)+$", "", name))
    for role, patterns in _LABEL_NAMES.items():
        for rank, pattern in enumerate(patterns):
            if re.fullmatch(pattern, text):
                return role, rank
    return None


def column_facts(name: str) -> Facts | None:
    """What the name of a column of values says; None unless all of it is understood."""
    facts = _column_facts(name)
    return None if facts is None else dict(facts)


@functools.lru_cache(maxsize=4096)
def _column_facts(name: str) -> Facts | None:
    if is_dated(name):
        return {"year": name} | date_facts(name)
    if parse_age(name) or age_from_date(name) or is_unknown(name) or is_open_class(name):
        return {"age": name}
    if re.search(r"/ ?(e|expos\w+|pop\w*)$|\b[a-z][./][a-z]\b", name, re.I):
        return None  # a ratio, as A/E, or an abbreviation, as m.e.
    period = re.search(r"\d{4} ?[-–/] ?\d+", name)
    if period and parse_period(period[0]):
        rest = name.replace(period[0], " ")
        facts = column_facts(rest) if words(rest) else {}
        return None if facts is None else facts | {"year": period[0]}
    if is_total(name) and not re.search(r"\d{4}", name):
        if re.search(r"\d", name):
            return {"age": name}  # as "Total 0-4"
        says_more = _find(_MEASURE_NAMES, words(name))[0] or _sexes(words(name)) - {"total"}
        if not says_more:
            return {"sex": "total"}
    return _measure_facts(name) if words(name) else None


def _measure_facts(name: str) -> Facts | None:
    facts, text = split_unit(_MARKS.sub("", name))
    kind, text = _find(_KINDS, text)
    text = re.sub(r"\b(between|at|from|to) (exact )?ages? x( (and|to) x [1n])?\b", "", text)
    text = re.sub(r"\b(?:n ?)?([a-z]) x\b", r"\1x", text)
    measures, text = _mentions(_COLUMN_NAMES, text)
    symbols = [_SYMBOLS[word] for word in text.split() if word in _SYMBOLS]
    measures += symbols
    if len(symbols) > 1 or not set(measures) <= {
        *measures[:1],
        *_ALSO.get("".join(measures[:1]), ()),
    }:
        return None
    facts |= ({"kind": kind} if kind else {}) | ({"measure": measures[0]} if measures else {})
    for word in text.split():
        if word in SEX_WORDS and (len(word) > 1 or word in "fmtw"):
            said = {facts.get("sex", "total"), SEX_WORDS[word]} - {"total"}
            facts["sex"] = said.pop() if len(said) == 1 else "total"
        elif re.fullmatch(r"\d{4}", word) and "year" not in facts:
            facts["year"] = word
        elif word not in _SYMBOLS and not re.fullmatch(_FILLERS, word):
            return None
    return scaled(facts)


def date_facts(label: str) -> Facts:
    """The kind of a population that is dated. Programs write 2019-01-01 for a whole year."""
    day = day_of_year(label)
    return {"kind": day} if day and not (day == "january" and label[:4].isdigit()) else {}


def is_life_table_column(name: str) -> bool:
    """Whether this could name a column that a life table derives from its rates."""
    return _LIFE_TABLE_NAMES.fullmatch(words(name)) is not None


def measures_mentioned(name: str) -> list[str]:
    return _mentions(_MEASURE_NAMES, words(name))[0]


def is_unit_column(name: str) -> bool:
    form = r"uom|units?( of measure)?( labels)?|scalar factor|einheit"
    return re.fullmatch(form, words(name)) is not None


def heading_facts(cells: list[str]) -> Facts:
    """What a row of text says. A name and a value, as in `Sex | Males`, give that label."""
    role = label_role(cells[0]) if len(cells) == 2 else None
    if role and role[0] == "population" and role[1] < 3:
        return {"population": cells[1]}
    if role and role[0] == "sex" and (sex := parse_sex(cells[1])):
        return {"sex": sex}
    return title_facts(" ".join(cells))


def title_text(title: str) -> str:
    """The part of a title that speaks of the table, and not of its source or release."""
    if _SOURCE_LINE.match(title):
        return ""
    title = re.sub(r"(https?://|www\.)\S+", " ", title)
    return re.sub(_DATELINE, "", title, flags=re.I)


def title_facts(title: str) -> Facts:
    """What a title or a sheet's name mentions, where it mentions only one thing of a kind."""
    return dict(_title_facts(title))


@functools.lru_cache(maxsize=4096)
def _title_facts(title: str) -> Facts:
    title = title_text(title)
    facts = stated_unit(title, _OTHER_SUBJECTS)
    text = re.sub(rf"\b({_OTHER_SUBJECTS}) rates?\b", "", split_unit(title)[1])
    kind, text = _find(_KINDS, text)
    if kind and re.search(_TITLE_KINDS, words(title)):
        facts["kind"] = kind
    found = measures_mentioned(text)
    if "survivors" in found:
        facts.pop("per", None)  # the size of a life table's cohort
    if "per" in facts or {"rate", "probability"} & set(found):
        # As in "Death rates, total population" and "Deaths per 1,000 population".
        found = [measure for measure in found if measure != "people"]
    counts = {"exposure" if measure == "people" else measure for measure in found} - {"weight"}
    if "per" in facts and counts & {"rate", "probability"}:
        counts -= {"exposure", "deaths"}
    if len(counts) == 1:
        facts = scaled(facts | {"measure": found[0]})
    named, whole = _sexes(text) - {"total"}, column_facts(title) or {}
    if len(named) == 1:
        facts["sex"] = named.pop()
    elif re.search(r"\b(unisex|both sexes)\b", text) and not named:
        facts["sex"] = "total"
    elif not named and "sex" in whole:
        facts["sex"] = whole["sex"]
    years = set(re.findall(r"\b(?:1[6-9]|2[01])\d\d(?: ?(?:[-–/]|to) ?\d+)?\b(?!-)", title))
    if "year" in whole:
        facts["year"] = whole["year"]
    elif len(years) == 1 and is_dated(year := years.pop()):
        facts["mentioned year"] = year
    return facts


def _sexes(text: str) -> set[str]:
    spelt_out = (word for word in text.split() if len(word) > 1 and word != "man")
    return {SEX_WORDS[word] for word in spelt_out if word in SEX_WORDS}


def scaled(facts: Facts) -> Facts:
    """Deaths per thousand are rates, and rates times a thousand are per thousand."""
    if "per" in facts and facts.get("measure") == "deaths":
        facts["measure"] = "rate"
    if "times" in facts and facts.get("measure") in ("rate", "probability"):
        facts["per"] = facts.pop("times")
    return facts


def _mentions(patterns: dict[str, str], text: str) -> tuple[list[str], str]:
    found = []
    while (match := _find(patterns, text))[0]:
        found.append(match[0])
        text = match[1]
    return found, text


def _find(patterns: dict[str, str], text: str) -> tuple[str, str]:
    """The key of the first pattern that is found, and the text without it."""
    for key, pattern in patterns.items():
        rest, count = re.subn(rf"\b({pattern})\b", " ", text, count=1)
        if count:
            return key, rest
    return "", text
