"""What base tables and scales share: several files for the sexes, and XTbML among them."""

import os
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

from jaxmort.data.files import read_file
from jaxmort.data.labels import parse_sex
from jaxmort.data.published.xtbml import XTbML, is_xml
from jaxmort.data.table.names import title_facts
from jaxmort.errors import DataError

T = TypeVar("T")


def by_sex(name: str, given: Any, read: Callable[[Any], list[tuple[str, T]]]) -> dict[str, T]:
    """From one source, a list of them or a mapping by sex. The key is empty if none is stated.

    `read` gives what one source holds, each with the sex that it states.
    """
    if isinstance(given, Mapping) and all(isinstance(key, str) and parse_sex(key) for key in given):
        found = []
        for label, source in given.items():
            held, sex = read(source), str(parse_sex(label))
            found += [(sex, own) for stated, own in held if len(held) == 1 or stated == sex]
    else:
        sources = given if isinstance(given, list | tuple) else [given]
        found = [pair for source in sources for pair in read(source)]
    if not found or len(dict(found)) < len(found):
        raise DataError(
            f"{name} must hold one table for each sex, or one for all. If the files do not say "
            'which is which, give them as {"female": ..., "male": ...}.'
        )
    return dict(found)


def read_xtbml(source: object) -> XTbML | None:
    """None if the source is no XML file."""
    if not isinstance(source, str | os.PathLike):
        return None
    content = read_file(Path(source))
    return XTbML.parse(content, str(source)) if is_xml(content) else None


def stated_sex(*titles: str) -> str:
    """That of the first title that names one sex; empty if none does."""
    return next((sex for title in titles if (sex := title_facts(title).get("sex"))), "")


def source_name(source: object, otherwise: str) -> str:
    return Path(source).name if isinstance(source, str | os.PathLike) else otherwise
