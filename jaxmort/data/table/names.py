"""What column names, titles and sheet names say."""

import functools
import re

import numpy as np

from jaxmort.data.labels import (
    SEX_WORDS,
    age_from_date,
    is_dated,
    is_open_class,
    is_total,
    is_unknown,
    parse_age,
    parse_period,
    parse_sex,
    plain,
)

# Any of measure, population, sex, age and year; `kind` of exposure; `per` and `times`, which
# scale values.
Facts = dict[str, str]

# Where a table has two names for one role, the earlier pattern wins.
_LABEL_NAMES = {
    "age": (
        "ages?|x|age x|alter|edad|eta|idade|leeftijd|alder|attained age|age (in )?(years|yrs)"
        "|age (at (time of )?death|of deceased|last birthday|last)"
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
    "measure": ("measure|variable|indicator|statistic|item|quantity|indic de",),
}
_MEASURE_NAMES = {
    "probability": r"(death |mortality )?probabilit(y|ies)( of (death|dying))?|n?q ?x"
    r"|probdeath|sterbewahrscheinlichkeit(en)?|quotients? de mortalite",
    "survivors": r"survivors|surviving|l ?x|uberlebende",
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
_SYMBOLS = {"d": "deaths", "dx": "deaths", "dxt": "deaths", "q": "probability"}
_SYMBOLS |= {"e": "exposure", "ex": "exposure", "ext": "exposure"}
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
# Units that are written with signs, which `words` would drop.
_PER_THOUSAND = re.compile(r"‰|\b1,?000 ?[*×]? ?([qm]\W?x\b\)?)")
_THOUSANDS = re.compile(
    r"(?:(?<=[(\[])|(?<!\w)[x×] ?|(?<!\d)['’])1?[ ,.]?000(?![ ,.]?\d)(['’]?s)?( persons)?"
)
_MULTIPLES = {"cent": 100, "thousand": 1000, "mil": 1000, "mille": 1000, "100k": 10**5}
_MULTIPLES |= {"million": 10**6}
_LIFE_TABLE_NAMES = re.compile(
    r"n?[adeltp] ?x|.*(life expectancy|expectation of life|years lived|number (of lives|dying)).*"
)
_FILLERS = (
    r"number|numbers|num|no|nr|n|of|count|counts|values?|obs|observed|actual|registered|crude"
    r"|estimated?|estimates|resident|size|on|at|as|in|the|risk|years|sexes|specific|anzahl"
    r"|[abc]"  # marks of footnotes
)


def words(name: object) -> str:
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|\d{4})", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+|%", plain(spaced)))


@functools.lru_cache(maxsize=4096)
def label_role(name: str) -> tuple[str, int] | None:
    """The role of a column of labels, and the rank of this name for it."""
    text = words(re.sub(r"\(.*\)|\[.*\]|\\.*", "", name))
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
        january = re.match(r"0?1(st)?[ .](jan|0?1\.)", name, re.I)
        return {"year": name} | ({"kind": "january"} if january else {})
    if parse_age(name) or age_from_date(name) or is_unknown(name) or is_open_class(name):
        return {"age": name}
    if re.search(r"/ ?(e|expos\w+|pop\w*)$", name, re.I):
        return None  # a ratio, as A/E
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
    facts, text = _units(re.sub(r"\[.*\]", "", _spelt_out(name)))
    for _ in range(2):  # as in "Deaths (Dx)" and "Population exposure"
        measure, text = _find(_MEASURE_NAMES, text)
        facts = {"measure": measure} | facts if measure else facts
    for word in text.split():
        if word in _SYMBOLS:
            facts.setdefault("measure", _SYMBOLS[word])
        elif word in SEX_WORDS and (len(word) > 1 or word in "fmtw"):
            facts["sex"] = SEX_WORDS[word] if facts.get("sex", "total") == "total" else facts["sex"]
        elif re.fullmatch(r"\d{4}", word) and "year" not in facts:
            facts["year"] = word
        elif not re.fullmatch(_FILLERS, word):
            return None
    return _scaled(facts) if words(name) else None


def is_life_table_column(name: str) -> bool:
    """Whether this could name a column that a life table derives from its rates."""
    return _LIFE_TABLE_NAMES.fullmatch(words(name)) is not None


def measures_mentioned(name: str) -> list[str]:
    found, text = [], words(name)
    while (match := _find(_MEASURE_NAMES, text))[0]:
        found.append(match[0])
        text = match[1]
    return found


def unit_facts(name: str, cells: np.ndarray, rows: np.ndarray) -> Facts:
    """What a column of units says, if it says the same of every row."""
    if not re.fullmatch(r"uom|units?( of measure)?( labels)?|scalar factor|einheit", words(name)):
        return {}
    said = [title_facts(str(cell)) for cell in set(cells[rows])]
    scaled = all(own == said[0] for own in said) and said[0].keys() & {"per", "times"}
    return said[0] if scaled else {}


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
    facts, text = _units(_spelt_out(title))
    if not re.search(_TITLE_KINDS, words(title)):
        facts.pop("kind", None)
    found = measures_mentioned(text)
    if "survivors" in found or re.search(r"\b(born|radix)\b", words(title)):
        facts.pop("per", None)  # the size of a life table's cohort
    if "per" in facts or {"rate", "probability"} & set(found):
        # As in "Death rates, total population" and "Deaths per 1,000 population".
        found = [measure for measure in found if measure != "people"]
    counts = {"exposure" if measure == "people" else measure for measure in found} - {"weight"}
    if "per" in facts and counts & {"rate", "probability"}:
        counts -= {"exposure", "deaths"}
    if len(counts) == 1:
        facts = _scaled(facts | {"measure": found[0]})
    named, whole = _sexes(text) - {"total"}, column_facts(title) or {}
    if len(named) == 1:
        facts["sex"] = named.pop()
    elif not named and re.search(r"\b(unisex|both sexes)\b", text):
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


def _spelt_out(name: str) -> str:
    return _THOUSANDS.sub(" thousands ", _PER_THOUSAND.sub(r" \1 per 1000 ", name))


def _scaled(facts: Facts) -> Facts:
    """Deaths per thousand are rates, and rates times a thousand are per thousand."""
    if "per" in facts and facts.get("measure") == "deaths":
        facts["measure"] = "rate"
    if "times" in facts and facts.get("measure") in ("rate", "probability"):
        facts["per"] = facts.pop("times")
    return facts


def _units(name: str) -> tuple[Facts, str]:
    facts, text = {}, words(name)
    per = re.search(
        r"\b(?:per|pour|por|pro|je) (100k|10*(?: 000)*|cent|thousand|mil(?:le|lion)?)\b"
        r"( (?!(fe)?males?|(wo)?men)\w+)?"
        r"|(?<!\d )%|\bpercent\b",
        text,
    )
    times = re.search(
        r"(?<!nearest )(?<!\bto )(?<!\bone )(?<!\b\d )"
        r"\b(thousands?|tausend|(en )?milliers|en miles|millions|000s|in 1 ?000s?)\b(?! separ)",
        text,
    )
    if per:
        number = _MULTIPLES.get(per[1] or "cent") or per[1].replace(" ", "")
        facts["per"], text = str(number), text.replace(per[0], " ")
    elif times:
        facts["times"] = str(10**6 if times[1] == "millions" else 1000)
        text = text.replace(times[0], " ")
    kind, text = _find(_KINDS, text)
    return facts | ({"kind": kind} if kind else {}), text


def _find(patterns: dict[str, str], text: str) -> tuple[str, str]:
    """The key of the first pattern that is found, and the text without it."""
    for key, pattern in patterns.items():
        rest, count = re.subn(rf"\b({pattern})\b", " ", text, count=1)
        if count:
            return key, rest
    return "", text
