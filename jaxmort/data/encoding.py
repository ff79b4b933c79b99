"""Text in any encoding as UTF-8."""

import codecs
import re

from jaxmort.data.files import refuse_web_page
from jaxmort.data.notices import notice
from jaxmort.errors import DataError

_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF16_BE: "utf-16",
    codecs.BOM_UTF8: "utf-8-sig",
}
_LATIN = ["cp1250", "cp1254", "cp1257"]
_OTHER_SCRIPTS = ["cp1251", "cp1253", "cp1255", "cp1256", "cp932", "cp936", "cp949", "cp950"]


def as_utf8(
    content: bytes, name: str, encoding: str | None = None, remedy: str = "save it as UTF-8."
) -> bytes:
    """Text as UTF-8, with no byte-order mark and with each line ended by LF or CRLF."""
    if content.startswith(b"%PDF"):
        raise DataError(f"{name} is a PDF. Save its table as xlsx or CSV.")
    marked = next((codec for mark, codec in _MARKS.items() if content.startswith(mark)), None)
    codec = marked or encoding or _unmarked_encoding(content, name, remedy)
    if codec is not None:
        try:
            content = content.decode(codec).encode()
        except (UnicodeError, LookupError) as error:
            raise DataError(
                f"{name} cannot be read as {codec} ({error}). It may be cut short; if not, "
                + remedy
            ) from None
    if b"\0" in content:
        raise DataError(f"{name} is not text, or is damaged. Save it again as CSV or xlsx.")
    refuse_web_page(content, name)
    if b"\r" in content and content.count(b"\r") != content.count(b"\r\n"):
        content = re.sub(rb"\r+\n|\r", b"\n", content)
    return content.removesuffix(b"\x1a")


def _unmarked_encoding(content: bytes, name: str, remedy: str) -> str | None:
    """None if the content needs no decoding."""
    head = content[:2000]
    if b"\0" in head:
        even, odd = head[::2].count(0), head[1::2].count(0)
        wide = max(even, odd) > len(head) / 4 > 4 * min(even, odd)
        return ("utf-16-le" if odd > even else "utf-16-be") if wide else None
    try:
        if not content.isascii():
            content.decode()
    except UnicodeDecodeError as error:
        start = max(error.start - 100_000, 0)
        sample = content[start : start + 200_000]
        text = sample.decode(errors="replace")
        if len(re.findall(r"[^\x00-\x7f]", text)) > 4 * text.count("\ufffd"):
            line = content.count(b"\n", 0, error.start) + 1
            raise DataError(
                f"{name}, line {line} is not UTF-8, as the rest is. Correct that line, or " + remedy
            ) from None
        return _code_page(sample, name, remedy)
    return None


def _code_page(sample: bytes, name: str, remedy: str) -> str:
    from charset_normalizer import from_bytes

    # Digits say nothing of a code page, so only the words are judged.
    phrases = re.findall(rb"[^\x00-\x1f,;\"0-9]+", sample)
    words = b" ".join(dict.fromkeys(phrase for phrase in phrases if not phrase.isascii()))
    latin = len(re.findall(rb"[\x80-\xff]{4}", words)) == 0
    best = min(
        from_bytes(words, cp_isolation=_LATIN if latin else _OTHER_SCRIPTS),
        key=lambda match: (match.chaos, -match.coherence, match.multi_byte_usage),
        default=None,
    )
    # Among Latin letters a few accents cannot tell the pages apart, and Western is commonest.
    western = latin and "\ufffd" not in words.decode("cp1252", "replace")
    codec = "cp1252" if western or best is None else best.encoding
    shown = words.decode(codec, "replace")[:40].strip()
    notice(f"{name} is not UTF-8 and was read as {codec}. If {shown!r} is garbled, " + remedy)
    return codec
