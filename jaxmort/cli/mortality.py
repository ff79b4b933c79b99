"""The options that a fund's commands share: its mortality basis, and how to read its files."""

import dataclasses
import functools
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

from jaxmort.cli import uncertainty
from jaxmort.cli.options import option
from jaxmort.cli.reading import Reading, file, named_columns
from jaxmort.cli.terminal import Terminal

if TYPE_CHECKING:
    from jaxmort.results.fit import Fit
    from jaxmort.studies.replicates import Replicates

basis = functools.partial(option, "Mortality (a saved fit, or a published table)")
_SEXES = ("female", "male", "total")


@dataclasses.dataclass(frozen=True)
class Mortality:
    fit: Annotated[
        Path | None, basis("A saved fit, from jaxmort fit or jaxmort experience.", "FILE")
    ] = None
    table: Annotated[
        list[str] | None,
        basis(
            "A base table: XTbML, CSV or xlsx. Repeat it for each sex, or write male=FILE.", "FILE"
        ),
    ] = None
    improvements: Annotated[
        list[str] | None,
        basis("The table's scale: such as 0.015, or files as for --table.", "SCALE"),
    ] = None
    table_year: Annotated[int | None, basis("The base year, if the table lacks it.", "YEAR")] = None
    ultimate: Annotated[bool, basis("Take a select table's ultimate part.", "", "--ultimate")] = (
        False
    )
    part: Annotated[int | None, basis("Which of an XTbML file's tables to take.", "N", min=1)] = (
        None
    )

    @property
    def files(self) -> list[Path]:
        given = [_source(text)[1] for text in (*(self.table or ()), *(self.improvements or ()))]
        return [path for path in (self.fit, *given) if isinstance(path, Path)]

    def check(self, needed: bool) -> None:
        """Whatever can be refused before JAX loads."""
        if (self.fit and self.table) or (needed and not (self.fit or self.table)):
            raise ValueError(
                "Give the mortality either as --fit, or as --table and --improvements."
            )
        if self.table and not self.improvements:
            raise ValueError("--table needs --improvements: a scale's file, or a number such as 0.")
        if not self.table and dataclasses.replace(self, fit=None) != Mortality():
            raise ValueError("--improvements, --table-year, --ultimate and --part need --table.")

    def load(self, terminal: Terminal) -> tuple["Fit", "Replicates | None"]:
        """With any draws that were saved beside the fit."""
        from jaxmort.results.published import table_fit

        if self.fit is not None:
            fit, drawn = uncertainty.load(self.fit)
            for message, _ in fit._notices():
                terminal.warn(message)
            return fit, drawn
        base, scale = (_sources(texts or []) for texts in (self.table, self.improvements))
        return table_fit(base, scale, self.table_year, ultimate=self.ultimate, part=self.part), None


@dataclasses.dataclass(frozen=True)
class MembersFile:
    column: Annotated[
        list[str] | None, file("The file's name for a column, as in amount=Rente.", "ROLE=NAME")
    ] = None
    sheet: Annotated[str | None, file("The sheet, or the file in a zip.", "NAME")] = None
    male_code: Annotated[str | None, file("The code for men, such as 2.", "CODE")] = None
    decimal: Annotated[str | None, file("The decimal mark: . or ,", "MARK")] = None
    encoding: Annotated[str | None, file("Such as cp1250.", "NAME")] = None
    dayfirst: Annotated[bool, file("01/02/1950 is 1 February.", "", "--dayfirst")] = False
    monthfirst: Annotated[bool, file("01/02/1950 is 2 January.", "", "--monthfirst")] = False

    def arguments(self) -> dict[str, Any]:
        """Those of `read_records` and `load_members`."""
        if self.dayfirst and self.monthfirst:
            raise ValueError("Give --dayfirst or --monthfirst, and not both.")
        return {
            "columns": named_columns(Reading(column=self.column)),
            "dayfirst": self.dayfirst if self.dayfirst or self.monthfirst else None,
        } | {name: getattr(self, name) for name in ("sheet", "male_code", "decimal", "encoding")}


def _source(text: str) -> tuple[str, float | Path]:
    """The sex that it is given for, if any, and a number or a file."""
    sex, _, rest = text.partition("=")
    sex, rest = (sex, rest) if sex in _SEXES and rest else ("", text)
    try:
        return sex, float(rest.removesuffix("%")) / (100 if rest.endswith("%") else 1)
    except ValueError:
        return sex, Path(rest)


def _sources(texts: list[str]) -> Any:
    given = [_source(text) for text in texts]
    if not any(sex for sex, _ in given):
        return [source for _, source in given]
    if "" in dict(given) or len(dict(given)) < len(given):
        raise ValueError(f"Name another sex for each of {', '.join(texts)}, or for none of them.")
    return dict(given)
