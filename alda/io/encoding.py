"""Decodes the bytes of a file, and finds out their encoding if it is not given."""

from __future__ import annotations

import codecs
import re

from alda.io.code_pages import in_code_page
from alda.io.table import Options
from alda.syntax.files import marked_encoding

_UTF8 = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")  # a Latin letter or a common symbol, in UTF-8

_SAMPLE = 4096  # how much of the start of a file is searched for NULs

_SERVERS_DEFAULTS = ("iso8859-1", "cp1252")  # the charsets that servers claim for any text, unless told otherwise
_SURELY_UTF8 = 8  # characters beyond ASCII; so many are not valid UTF-8 by chance


def decode(data: bytes, options: Options) -> str:
    """The text of a file, without any byte-order mark. An encoding that the options give is never overruled."""
    encoding = options.encoding or _unmarked_utf16(data) or marked_encoding(data)
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise options.error(f"there is no encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if options.encoding or encoding != "utf-8-sig" or _is_damaged_utf8(data):
            message = f"this is not {encoding.removesuffix('-sig')}. Name another with `encoding=`."
            raise options.error(message, line) from None
        text = in_code_page(data, options, line)
    if "\0" in text[:_SAMPLE] and not options.encoding:
        message = "a NUL character shows that this is not text. If it is, name its encoding with `encoding=`."
        raise options.error(message, text.count("\n", 0, text.index("\0")) + 1)
    return text


def _is_damaged_utf8(data: bytes) -> bool:
    """Whether well-formed UTF-8 sequences clearly outnumber broken ones, so that no code page should be guessed."""
    return len(_UTF8.findall(data)) > data.decode(errors="replace").count("\ufffd") + 1


def _unmarked_utf16(data: bytes) -> str | None:
    """The encoding, if it is UTF-16 without a byte-order mark. There, each ASCII character has a NUL on one side."""
    even, odd = (data[start:_SAMPLE:2].count(0) for start in (0, 1))
    one_sided = max(even, odd) > 4 * min(even, odd)  # Other characters may put a few NULs on the other side.
    frequent = 8 * max(even, odd) >= len(data[:_SAMPLE])  # That is one in four characters, of two bytes each.
    if marked_encoding(data) == "utf-8-sig" and one_sided and frequent:
        return "utf-16-be" if even > odd else "utf-16-le"
    return None


def claimed_encoding(data: bytes, charset: str, options: Options) -> str | None:
    """The encoding to use for a reply that names this charset, or None if it is to be found out from the data.

    The server is believed unless the data shows that it is wrong, as a byte-order mark or valid UTF-8 does.
    """
    try:
        claim = codecs.lookup(charset).name
    except LookupError:
        return None
    if claim in ("ascii", "utf-8") or data.startswith(codecs.BOM_UTF8) or marked_encoding(data) != "utf-8-sig":
        return None
    if claim.startswith(("utf-16", "utf-32")):  # Any table in these has NULs, if only in its line breaks.
        unmarked = _unmarked_utf16(data) if claim == "utf-16" else None
        return (unmarked or claim) if b"\0" in data else None
    if not data.isascii() and _decodes(data, "utf-8"):
        is_short = sum(not char.isascii() for char in data.decode()) < _SURELY_UTF8
        if is_short and claim not in _SERVERS_DEFAULTS and _decodes(data, claim):
            options.doubt(f"the server calls this {charset}, but it reads as UTF-8. Pass `encoding=` to settle it.")
        return None
    # Latin-1 means Windows-1252, as it does to browsers.
    return "cp1252" if claim == "iso8859-1" and _decodes(data, "cp1252") else claim


def _decodes(data: bytes, encoding: str) -> bool:
    try:
        data.decode(encoding)
    except (LookupError, UnicodeDecodeError):
        return False
    return True
