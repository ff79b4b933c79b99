"""Ages, years and sexes as people write them."""

import functools
import re
import unicodedata
from typing import NamedTuple

_SEX_WORDS = {
    "female": "f w v k female females woman women girls fem femme femmes feminin frauen weiblich "
    "mujer mujeres femmine donne vrouw vrouwen kvinnor kvinner kvinder mulheres feminino femenino",
    "male": "m h male males man men boys homme hommes masculin manner maenner mannlich maennlich "
    "hombre hombres maschi uomini mannen menn homens mænd masculino",
    "total": "t b total totals both all persons person people unisex combined ensemble insgesamt "
    "gesamt totale totaal totalt",
}
_BOTH_SEXES = re.compile(r"(ambos|les deux|beide|begge|bada|entrambi)( \w+)*|zusammen")
SEX_WORDS = {word: sex for sex, words in _SEX_WORDS.items() for word in words.split()}
_UNITS = re.compile(
    r"(?<![a-z])(of age|aged?|ages|years?|yrs?|old|^[xy]|^de"
    r"|ans?|jahr(en?)?|anos?|anni|ar|jaar)(?![a-z])|-jahrige"
    r"|歳|岁|歲|\u1109\u1166"  # the last is Korean, as `plain` leaves it
)
_NUMBER = r"(\d{1,9})(?:[.,]0*)?"
_UNDER = r"(?:<|under|less than|younger than|below|lt|unter|moins d[e']|meno(?:re)?s de)"
_OVER = (
    r"(?:\+|-|~|以上|\u110b\u1175\u1109\u1161\u11bc|plus"
    r"|(?:and|or|&|und|oder|et|ou|y|o|e|of|en|og|och|eller) "
    r"(?:over|older|above|more|up|mehr|alter|plus|mas|mais|piu|oltre|ouder|eldre|aldre|derover))"
)
_UP_TO = r"-+|~|to|through|bis|a|tot?|t|\.\."
_TOTAL = re.compile(
    r"(.* )?(sub)?totals?( .*)?|all( ages| years)?|sum|overall|totale|totaal|totalt|insgesamt"
    r"|gesamt|summ[ae]|ensemble|tous ages"
)
_UNKNOWN = re.compile(
    r"(\D* )?(unknown|unspecified|not (stated|known|specified|reported))( \D*)?"
    r"|unk|ns|missing|not (applicable|available)"
    r"|(alter )?unbekannt|(age )?(inconnu|non declare)|no consta|desconocid[oa]|ignorad[oa]"
    r"|onbekend|(ukjent|uoppgitt|okand)( alder)?"
)
_INFANTS = re.compile(rf"([io]n )?(the |their )?(1st|first)( of life)?|infants?|{_UNDER} ?(one|un)")
_OPEN_CLASS = re.compile(r"(y )?open([- ]ended)?( age)?( class| group| interval)?")
_PARTS_OF_YEAR = {
    "week": r"\d{4}[- ]?[wu]\d\d?|(iso |mmwr |calendar )?(week|wk)( code| number| no)?"
    r"|(kalender)?woche|semaine|semana",
    "month": r"\d{4}([- ]?m\d\d?|[-/]0\d)|(calendar )?month( code| number)?|monat|mois|mes",
    "quarter": r"\d{4}[- ]?q\d|(calendar )?quarter( code| number)?|quartal|trimestre",
    "part of a year": r"\d{4}\W.*\b(partial|incomplete|ytd|to date|through|half|h[12]|jan).*",
}
WHOLE_YEARS = (
    "Only whole years can be read. Sum the deaths of each year, and give person-years as the "
    "exposures."
)
_DATES = {
    "january": "0?1 0?1|0?1(st)? jan[a-z]*|jan[a-z]* 0?1",
    "december": "31 12|12 31|31(st)? de[cz][a-z]*|de[cz][a-z]* 31",
    "mid-year": "30 0?6|0?6 30|30(th)? jun[a-z]*|jun[a-z]* 30|1(st)? jul[a-z]*|jul[a-z]* 1",
}
_NAME_FIRST = re.compile(r"^(age|alter|edad|eta|leeftijd|sex|gender)\b[^\d,:]*([,:]| -) ?(?=.)")
_LONGEST_PERIOD = 20
_MONTHS = {"jan": 1, "apr": 4, "avr": 4, "may": 5, "mai": 5, "sep": 9, "oct": 10, "okt": 10}


class AgeLabel(NamedTuple):
    start: int
    end: int | None  # the exact age that ends the group, if the label says
    open: bool = False
    over: bool = False  # "over 90" starts at 90 or at 91, whichever adjoins


def plain(label: object) -> str:
    """Lower case, without accents, with one kind of dash and of space."""
    return _plain(str(label))


@functools.lru_cache(maxsize=4096)
def _plain(text: str) -> str:
    if not text.isascii():
        text = re.sub("[¹²³⁰-⁹\u200b\ufeff]", "", text).replace("≥", ">=").replace("≤", "<=")
        text = unicodedata.normalize("NFKD", re.sub("[‐-―−]", "-", text).replace("’", "'"))
        text = text.replace("〜", "~").replace("∼", "~")
        text = "".join(letter for letter in text if not unicodedata.combining(letter))
    return " ".join(text.casefold().replace("_", " ").split())


def words(name: object) -> str:
    """The words of a name, however they are joined: `age_group` and `AgeGroup` are `age group`."""
    spaced = re.sub(r"(?<=[a-z]{2})(?=[A-Z][a-z]|\d{4})", " ", str(name))
    return " ".join(re.findall(r"[^\W_]+|%", plain(spaced)))


def parse_age(label: object) -> AgeLabel | None:
    """Read `65`, `1-4`, `0 to 4`, `110+`, `Less than 1 year` and the like; None if no age."""
    if isinstance(label, str) and label.isdecimal() and len(label) < 10:
        return AgeLabel(int(label), None)
    text = " ".join(_UNITS.sub(" ", _without_marks(label)).split())
    if match := re.fullmatch(_NUMBER, text):
        return AgeLabel(int(match[1]), None)
    if _INFANTS.fullmatch(text):
        return AgeLabel(0, None)
    if match := re.fullmatch(rf"{_NUMBER} ?(?:{_UP_TO}) ?({_UNDER})? ?(\d+)", text):
        return _group(int(match[1]), int(match[3]) + (match[2] is None))
    if match := re.fullmatch(r"\[(\d+)(?:\.0)? ?[,;] ?(?:(\d+)(?:\.0)?|inf)\)", text):
        start = int(match[1])
        return _group(start, int(match[2])) if match[2] else AgeLabel(start, None, True)
    if match := re.fullmatch(rf"{_UNDER} ?{_NUMBER}", text):
        return _group(0, int(match[1]))
    if match := re.fullmatch(r"<= ?(\d+)|(\d+) (?:and|or) (?:under|younger|less)", text):
        return _group(0, int(match[1] or match[2]) + 1)
    if match := re.fullmatch(rf"{_NUMBER} ?{_OVER}|(?:>=|ge) ?{_NUMBER}", text):
        return AgeLabel(int(match[1] or match[2]), None, True)
    if match := re.fullmatch(rf"(?:>|over|above|older than|more than) ?{_NUMBER}", text):
        return AgeLabel(int(match[1]), None, True, True)
    return None


def age_from_date(label: object) -> AgeLabel | None:
    """Undo a spreadsheet's reading of 1-4, 5-9 and 10-14 as dates."""
    text = plain(label).removesuffix(" 00:00:00")
    if not re.fullmatch(r"\w+[-/. ]+\w+\.?([-/. ]+\d+)?", text) or re.fullmatch(r"\d+.\d+", text):
        return None
    parts = re.findall(r"\d+|[a-z]+", text)
    numbers = [int(part) if part.isdigit() else _MONTHS.get(part[:3], -1) for part in parts]
    if len(numbers) < 2:
        return None
    if sorted(numbers) in ([1, 10, 2014], [1, 10, 14]):
        return AgeLabel(10, 15)
    day_and_month = sorted(numbers[1:] if numbers[0] > 1900 else numbers[:2])
    known = day_and_month in ([1, 4], [5, 9], [10, 14])
    return AgeLabel(day_and_month[0], day_and_month[1] + 1) if known else None


def parse_year(label: object) -> int | None:
    """Read `2019`, `2019*`, `X2019`, `2019 (p)` or `2019-01-01`; None if it is no one year."""
    if isinstance(label, str) and label.isdecimal() and len(label) < 10:
        return int(label)
    text = _without_marks(label)
    match = (
        re.fullmatch(rf"(?:x|y|yr|year|mid)?[ -]?{_NUMBER} ?[pre]?", text)
        or re.fullmatch(r"(\d)[,. '](\d{3})(?:[.,]0+)?", text)
        or (day_of_year(text) == "january" and re.search(r"(\d{4})", text))
    )
    return int("".join(match.groups())) if match else None


def year_of(label: object) -> int | None:
    """As `parse_year`, and also the year of a date on which populations are counted."""
    year = parse_year(label)
    return int(re.findall(r"\d{4}", str(label))[0]) if year is None and day_of_year(label) else year


def day_of_year(label: object) -> str:
    """`january`, `december` or `mid-year`, for a date on which populations are counted."""
    text = words(re.sub("[ t]00:00:00$", "", _without_marks(label)))
    forms = ((day, rf"\d{{4}} ({form})|({form}) \d{{4}}") for day, form in _DATES.items())
    return next((day for day, form in forms if re.fullmatch(form, text)), "")


def parse_period(label: object) -> tuple[int, int] | None:
    """The first and last year of `2015-2019`, `2015 to 2019` or `2019/20`."""
    match = re.fullmatch(
        r"x?(\d{4}) ?(?:[-/ ]|to|\.(?=\d{4})) ?(\d{4}|\d\d)", _without_marks(label)
    )
    if match is None:
        return None
    first, last = int(match[1]), int(match[2])
    if last < 100:
        last = first + (last - first) % 100
    return (first, last) if 0 < last - first <= _LONGEST_PERIOD else None


def part_of_year(label: object) -> str:
    """`week`, `month` or `quarter`, if a date such as `2020-W01` or a column's name says so."""
    text = plain(label)
    return next((part for part, form in _PARTS_OF_YEAR.items() if re.fullmatch(form, text)), "")


def is_dated(label: object) -> bool:
    """Whether a label is a calendar year or a period, rather than an age or a count."""
    return (year_of(label) or 0) >= 1000 or parse_period(label) is not None


def parse_sex(label: object) -> str | None:
    """Read `F`, `Women`, `1 Males`, or `Hommes et femmes` for both."""
    text = re.sub(r"^(\d+[ .:-]+|\w: )(?=\w{3})| (sexes|persons)$|\.$", "", _without_marks(label))
    parts = re.split(r" (?:and|und|et|e|y|en|og|och) | ?[&+/] ?", text)
    both = {SEX_WORDS.get(part) for part in parts} == {"female", "male"}
    return "total" if both or _BOTH_SEXES.fullmatch(text) else SEX_WORDS.get(text)


def is_total(label: object) -> bool:
    return _TOTAL.fullmatch(_without_marks(label).rstrip(":")) is not None


def is_unknown(label: object) -> bool:
    return _UNKNOWN.fullmatch(_without_marks(label)) is not None


def is_open_class(label: object) -> bool:
    """An open age group that does not say where it starts, as Eurostat's `Y_OPEN`."""
    return _OPEN_CLASS.fullmatch(_without_marks(label)) is not None


def without_total(label: object) -> str:
    """`0-4` from `Total, 0-4`."""
    return re.sub(r"\b(sub)?totals?\b|[,:()]", " ", _without_marks(label)).strip()


def _without_marks(label: object) -> str:
    """Without a spreadsheet's marks for text, and without a footnote mark."""
    return _unmarked(str(label))


@functools.lru_cache(maxsize=4096)
def _unmarked(label: str) -> str:
    text = _NAME_FIRST.sub("", plain(label).lstrip("'=").strip('"'))
    if text[:1] + text[-1:] in ("()", "<>"):
        text = text[1:-1]
    if re.fullmatch(r"\d(\.\d+)?e[-+]\d\d", text):
        return f"{float(text):g}"
    return re.sub(
        r"(?<=.)(\*+|†| \d\)| ?\((\w|provisional( data)?|preliminary)\)| ?\[(note )?\w+\])$",
        "",
        text,
    )


def _group(start: int, end: int) -> AgeLabel | None:
    return AgeLabel(start, None if end == start + 1 else end) if end > start else None
