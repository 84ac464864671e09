"""Decoding a file's bytes as text."""

import codecs
import re
from collections.abc import Collection

from charset_normalizer import from_bytes

from shelfwise.errors import Invalid, quoted

_MARKS = (
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
    (codecs.BOM_UTF8, "utf-8"),
)
_CODE_PAGES = (
    *(f"cp{number}" for number in (1252, 1250, 1251, *range(1253, 1259))),
    "cp932",
    "gbk",
    "cp949",
    "cp950",
)
_SAMPLE_BYTES = 2**20
# This is what other alphabets look like when they are read as Western European.
_NOT_WESTERN = re.compile(r"[À-ÿ]{3}|[¡-ÿ]{5}|[A-Za-zÀ-ÿ][¡¢£¥¹³¼½¾¿¯][A-Za-z]|[a-z][¹¿]|[ƒ†‡ˆ‰˜¦¨¬¸]")
_HALF_WIDTH_KANA = re.compile(r"[\uff61-\uff9f]")  # what they look like when read as Japanese


def decode(data: bytes, encoding: str | None, known_words: Collection[str]) -> tuple[str, str | None]:
    """Return the text, and a note if the encoding had to be guessed.

    `known_words` are ids and names to expect.
    """
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None) or _unmarked_utf16(data)
    stated = marked or encoding
    try:
        return data.decode(stated or "utf-8").lstrip("\ufeff"), None
    except LookupError:
        raise Invalid(f"encoding: {quoted(encoding)} is not a known text encoding") from None
    except UnicodeError as error:
        start = getattr(error, "start", 0)
        row = data.count(b"\n", 0, start) + 1
        if stated or _is_mostly_utf8(data):
            raise Invalid(f"row {row} is not valid {stated or 'utf-8'}; set the option 'encoding'") from None
    code_page, is_certain = _code_page(data, known_words)
    if code_page is None:
        raise Invalid(f"row {row} is not UTF-8, and its code page is unclear; set the option 'encoding'")
    note = (
        f"The file is not UTF-8 and was read as {code_page}. If names look wrong, set the option 'encoding'."
    )
    return data.decode(code_page), None if is_certain else note


def _is_mostly_utf8(data: bytes) -> bool:
    """Detect damaged UTF-8, which any code page would turn into nonsense."""
    text = data.decode(errors="replace")
    broken = text.count("\ufffd")
    return len(text) - len(text.encode("ascii", "ignore")) - broken > 2 * broken


def _unmarked_utf16(data: bytes) -> str | None:
    even = data[:400:2].count(0)
    odd = data[1:400:2].count(0)
    if max(even, odd) <= len(data[:400]) / 8:
        return None
    return "utf-16-le" if odd > even else "utf-16-be"


def _code_page(data: bytes, known_words: Collection[str]) -> tuple[str | None, bool]:
    sample = b"\n".join(line for line in data.splitlines() if not line.isascii())[:_SAMPLE_BYTES]
    readings = {name: sample.decode(name, "ignore") for name in _CODE_PAGES if _decodes(data, name)}
    words = [word for word in known_words if not word.isascii()][:200]
    matches = {name: sum(word in text for word in words) for name, text in readings.items()}
    if any(matches.values()):
        return max(matches, key=lambda name: matches[name]), True
    if "cp1252" in readings and not _NOT_WESTERN.search(readings["cp1252"]):
        return "cp1252", False
    plausible = [name for name, text in readings.items() if not _HALF_WIDTH_KANA.search(text)]
    guess = from_bytes(sample, cp_isolation=plausible).best() if plausible else None
    return (guess.encoding if guess else None), False


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except UnicodeDecodeError:
        return False
    return True
