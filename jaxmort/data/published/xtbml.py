"""The Society of Actuaries' XTbML format, in which mort.soa.org gives tables and scales."""

import dataclasses
import re
from collections.abc import Iterator
from typing import Any, Literal, NamedTuple

import pandas as pd
from defusedxml import DefusedXmlException, ElementTree

from jaxmort.data.limits import OLDEST_AGE, YEAR_LIMITS
from jaxmort.errors import DataError, Message, Remedy, check_count, listing

_MOST_BYTES = 10_000_000  # the Society's largest file has 650,000
_MORTALITY = re.compile(r"mortality|life|cso", re.IGNORECASE)  # in a file's ContentType
_SCALE = "projection scale"


class Part(NamedTuple):
    """One of a file's tables."""

    description: str
    axes: tuple[str, ...]  # their names in lower case, such as age, year and duration
    values: Any  # the XML element
    scaling: str

    @property
    def is_select(self) -> bool:
        return any(name.startswith("du") for name in self.axes)  # one file has "Duation"


@dataclasses.dataclass(frozen=True)
class XTbML:
    file: str
    name: str
    description: str
    content: str  # what the values are, such as "Annuitant Mortality"
    parts: tuple[Part, ...]

    @classmethod
    def parse(cls, content: bytes, file: str) -> "XTbML":
        if len(content) > _MOST_BYTES:
            raise DataError(f"{file} is over {_MOST_BYTES / 1e6:g} MB, which no XTbML table is.")
        try:
            root = ElementTree.fromstring(content, forbid_dtd=True)
        except DefusedXmlException:
            raise DataError(
                f"{file} has a DOCTYPE, which is unsafe and no part of XTbML."
            ) from None
        except (ElementTree.ParseError, LookupError, ValueError) as error:
            raise DataError(f"{file} is damaged or cut short ({error}). Get it again.") from None
        parts = tuple(
            Part(
                _text(table, "MetaData/TableDescription"),
                tuple(_text(axis, "AxisName").lower() for axis in table.iterfind("*/AxisDef")),
                table.find("Values"),
                _text(table, "MetaData/ScalingFactor"),
            )
            for table in root.iterfind("Table")
        )
        if root.tag != "XTbML" or not parts or any(part.values is None for part in parts):
            raise DataError(f"{file} is XML, but it holds no table in the XTbML format.")
        facts = ("TableName", "TableDescription", "ContentType")
        name, description, kind = (_text(root, f"ContentClassification/{tag}") for tag in facts)
        return cls(file, name, description, kind, parts)

    def __str__(self) -> str:
        return f"{self.file} ({self.name[:100]})"

    def require(self, kind: Literal["mortality", "scale"]) -> None:
        scale = self.content.lower() == _SCALE
        if not (scale if kind == "scale" else _MORTALITY.search(self.content)):
            wanted = "a scale of improvement" if kind == "scale" else "a table of mortality"
            raise DataError(f"{self} holds {self.content[:50]!r}, and {wanted} is needed here.")

    def choose(self, ultimate: bool = False, part: int | None = None) -> Part:
        """The file's only table, its ultimate one, or that of this number."""
        # Some files give a select period of one year as a table by age alone.
        named = len(self.parts) == 2 and "select" in self.parts[0].description.lower()
        if named or self.parts[0].is_select:
            last = self.parts[-1]
            if len(self.parts) == 1 or last.values.find("Axis/Axis") is not None:
                raise DataError(f"{self} is a select table with no ultimate part, by age alone.")
            if not ultimate:
                problem = f"{self} is a select table, and only rates by attained age can be used. "
                advice = Message("For its ultimate part, set ", Remedy("ultimate", True), ".")
                raise DataError(problem + advice)
            return last._replace(axes=("age",))
        if part is None and len(self.parts) > 1:
            found = [f"{n}: {own.description[-80:]}" for n, own in enumerate(self.parts, 1)]
            problem = f"{self} holds {len(found)} tables ({listing(found)}). Choose one with "
            raise DataError(Message(problem, Remedy("part"), "."))
        if part is not None:
            check_count("part", part, 1, len(self.parts))
        return self.parts[(part or 1) - 1]

    def cells(self, part: Part) -> pd.DataFrame:
        """A row for each value that is not empty: `age`, perhaps `year`, and `value`."""
        if part.axes not in (("age",), ("age", "year")):
            raise DataError(f"{self} is by {listing(part.axes)}, and not by age, or age and year.")
        if part.scaling not in ("", "0"):
            raise DataError(f"{self} has a scaling factor, whose meaning differs between sources.")
        try:
            rows = list(_rows(part))
        except (TypeError, ValueError):
            raise DataError(f"{self} has a value, age or year that is no number.") from None
        if not rows:
            raise DataError(f"{self} has no values.")
        cells = pd.DataFrame(rows, columns=[*part.axes, "value"])
        for name, limits in zip(part.axes, ((0, OLDEST_AGE), YEAR_LIMITS), strict=False):
            if not cells[name].between(*limits).all():
                raise DataError(f"{self} has an impossible {name}.")
        return cells


def is_xml(content: bytes) -> bool:
    start = content[:200].replace(b"\0", b"").lstrip(b"\xef\xbb\xbf\xff\xfe \t\r\n")
    return start.startswith((b"<?xml", b"<XTbML", b"<!DOCTYPE XTbML"))


def _rows(part: Part) -> Iterator[tuple[float, ...]]:
    for axis in part.values.iterfind("Axis"):
        outer = (int(axis.get("t")),) if len(part.axes) == 2 else ()
        for cell in axis.iter("Y"):
            if (cell.text or "").strip():
                yield *outer, int(cell.get("t")), float(cell.text)


def _text(element: Any, path: str) -> str:
    return " ".join((element.findtext(path) or "").split())
