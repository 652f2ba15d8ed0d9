"""From bytes to text, whatever the program that saved them."""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import pairwise

from alda.io.table import Options, library
from alda.syntax.files import marked_encoding

_ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñü", "áâãàçéêíóôõú", "àèéìòùóíïç", "åæøäöé", "áðéíóúýþæö", "šžäöõü"]
_MARKS = set("\xa0\xad€£¥¢°±×÷§©®™µ½¼¾²³ªº«»‘’‚“”„–—…•·¿¡´‰")  # noqa: RUF001
_IN_WORDS = set("\xa0\xad’‘–—…·´ªºµ°×")  # noqa: RUF001
_WORD = re.compile(r"[a-zA-Z]*[^\0-\x7f](?:[a-zA-Z]|[^\0-\x7f])*")
_UTF8 = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")


def decode(data: bytes, options: Options) -> str:
    encoding = options.encoding or _unmarked_utf16(data) or marked_encoding(data)
    try:
        text = data.decode(encoding).removeprefix("\ufeff")
    except LookupError:
        raise options.error(f"there is no encoding {encoding!r}.") from None
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        if (
            options.encoding
            or encoding != "utf-8-sig"
            or len(_UTF8.findall(data)) > len(data.decode(errors="replace").split("\ufffd"))
        ):
            raise options.error(
                f"this is not {encoding.removesuffix('-sig')}. Name another with `encoding=`.", line
            ) from None
        text = _legacy(data, options, line)
    if "\0" in text[:4096] and not options.encoding:
        raise options.error("this is not text. If it is, name its encoding with `encoding=`.")
    return text


def _unmarked_utf16(data: bytes) -> str | None:
    even, odd = (data[start:4096:2].count(0) for start in (0, 1))
    if (
        marked_encoding(data) != "utf-8-sig"
        or max(even, odd) <= 4 * min(even, odd)
        or 8 * max(even, odd) < len(data[:4096])
    ):
        return None
    return "utf-16-be" if even > odd else "utf-16-le"


def _is_western(word: str) -> bool:
    """Read in the wrong code page, a word has marks in its middle, or letters that no one language has."""
    letters = {char for char in word if not char.isascii() and char not in _MARKS}
    parts = re.split(f"[{''.join(_MARKS)}]", word)
    marks_fit = all(char in _IN_WORDS for char in word.strip("".join(_MARKS)) if char in _MARKS)
    cases_fit = not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
    mostly_ascii = all(len(part) < 3 or any(map(str.isascii, part)) for part in parts)
    return (
        marks_fit
        and cases_fit
        and mostly_ascii
        and any({c.lower() for c in letters} <= set(each) for each in _ALPHABETS)
    )


def _legacy(data: bytes, options: Options, line: int) -> str:
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        if all(map(_is_western, set(_WORD.findall(text)))):
            return text
    matches = list(library("charset_normalizer", "io").from_bytes(data))
    best, rivals = matches[:1], [match for match in matches[1:] if match.chaos <= matches[0].chaos + 0.02]
    if best and best[0].coherence >= 0.5 and all(rival.coherence < best[0].coherence - 0.05 for rival in rivals):
        return str(best[0])
    guess = f', perhaps `encoding="{best[0].encoding}"`' if best else " with `encoding=`"
    raise options.error(f"this is not UTF-8, and its code page cannot be told for sure. Name it{guess}.", line)
