"""Decodes the bytes of a file, and finds out their encoding if it is not given.

Text that is not Unicode is first tried as Windows-1252, and accepted if every word looks Western. That guess is here so
that Western files load without charset-normalizer, which comes only with the `io` extra. Any other code page is left to
that library.
"""

from __future__ import annotations

import re
from contextlib import suppress
from itertools import pairwise

from alda.io.table import Options, library
from alda.syntax.files import marked_encoding

# The letters beyond ASCII of French, German, Spanish, Portuguese, Italian and Catalan, the Scandinavian languages,
# Icelandic, and Finnish and Estonian.
_ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñü", "áâãàçéêíóôõú", "àèéìòùóíïç", "åæøäöé", "áðéíóúýþæö", "šžäöõü"]
# The symbols and punctuation that Western text commonly has, and those of them that can stand inside a word.
_MARKS = set("\xa0\xad€£¥¢°±×÷§©®™µ½¼¾²³ªº«»‘’‚“”„–—…•·¿¡´‰")  # noqa: RUF001
_IN_WORDS = set("\xa0\xad’‘–—…·´ªºµ°×")  # noqa: RUF001
_WORD = re.compile(r"[a-zA-Z]*[^\0-\x7f](?:[a-zA-Z]|[^\0-\x7f])*")  # a word that is not all ASCII
_UTF8 = re.compile(rb"[\xc2-\xc5][\x80-\xbf]|\xe2[\x80-\xbf]{2}")  # a Latin letter or a common symbol, in UTF-8

_SAMPLE = 4096  # how much of the start of a file is searched for NULs

# charset-normalizer scores each code page from 0 to 1 for chaos, which is how garbled the text is, and for coherence,
# which is how much it is like a language. A wrong guess would corrupt facts silently, so only a clear winner is taken.
_RIVAL_CHAOS = 0.02  # a code page whose chaos is within this of the best one's is a rival
_LEAST_COHERENCE, _LEAST_LEAD = 0.5, 0.05  # what the best must reach, and its lead over every rival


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
        text = _legacy(data, options, line)
    if "\0" in text[:_SAMPLE] and not options.encoding:
        raise options.error("this is not text. If it is, name its encoding with `encoding=`.")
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


def _is_western(word: str) -> bool:
    """Whether a word could be of a Western language.

    Read in the wrong code page, a word tends to have symbols or capitals in its middle, no ASCII letters at all, or a
    mix of letters that no one language has.
    """
    letters = {char for char in word if not char.isascii() and char not in _MARKS}
    parts = re.split(f"[{''.join(_MARKS)}]", word)
    marks_fit = all(char in _IN_WORDS for char in word.strip("".join(_MARKS)) if char in _MARKS)
    cases_fit = not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
    mostly_ascii = all(len(part) < 3 or any(map(str.isascii, part)) for part in parts)
    one_language = any({char.lower() for char in letters} <= set(alphabet) for alphabet in _ALPHABETS)
    return marks_fit and cases_fit and mostly_ascii and one_language


def _legacy(data: bytes, options: Options, line: int) -> str:
    """Decode text that is in some code page. `line` is where it first fails to be UTF-8, for the message."""
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        if all(map(_is_western, set(_WORD.findall(text)))):
            return text
    matches = list(library("charset_normalizer", "io").from_bytes(data))
    best = matches[0] if matches else None
    if best is not None and best.coherence >= _LEAST_COHERENCE:
        rivals = [match for match in matches[1:] if match.chaos <= best.chaos + _RIVAL_CHAOS]
        if all(rival.coherence < best.coherence - _LEAST_LEAD for rival in rivals):
            return str(best)
    guess = " with `encoding=`" if best is None else f', perhaps `encoding="{best.encoding}"`'
    raise options.error(f"this is not UTF-8, and its code page cannot be told for sure. Name it{guess}.", line)
