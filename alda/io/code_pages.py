"""Decodes text that is not Unicode, in the code page that its words show.

It is first tried as Windows-1252, and accepted if every word looks Western. That guess is here so that Western files
load without charset-normalizer, which comes only with the `io` extra. Any other code page is left to that library.

The other Latin code pages need care, since they give their own letters the bytes of Western ones: the Czech `Věra`
reads as `Vìra`. What gives them away is a letter where no Western language puts it.
"""

from __future__ import annotations

import re
from collections.abc import Collection, Iterable
from contextlib import suppress
from itertools import pairwise

from alda.io.table import Options, library

# ruff: noqa: RUF001

# The letters beyond ASCII of French, German, Spanish, Portuguese, Italian and Catalan, the Scandinavian languages,
# Icelandic, and Finnish and Estonian.
_ALPHABETS = ["àâæçéèêëîïôœùûüÿ", "äöüßé", "áéíóúñü", "áâãàçéêíóôõú", "àèéìòùóíïç", "åæøäöé", "áðéíóúýþæö", "šžäöõü"]
# Those of Czech, Slovak, Polish, Hungarian, Croatian and Slovene, and Romanian.
_CENTRAL = ["áčďéěíňóřšťúůýž", "áäčďéíĺľňóôŕšťúýž", "ąćęłńóśźż", "áéíóöőúüű", "čćđšž", "ăâîşţ"]
# The code pages that can pass for Windows-1252, with their alphabets: Central European, Turkish, and Baltic.
_RIVALS = {
    "cp1250": _CENTRAL,
    "iso8859-2": _CENTRAL,
    "cp1254": ["âçğıİîöşûü"],
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
}

# The symbols and punctuation that Western text commonly has, and those of them that can stand inside a word.
_MARKS = set("\xa0\xad€£¥¢°±×÷§©®™µ½¼¾²³ªº«»‘’‚“”„–—…•·¿¡´‰")
_IN_WORDS = set("\xa0\xad’‘–—…·´ªºµ°×")
_WORD = re.compile(r"[a-zA-Z]*[^\0-\x7f](?:[a-zA-Z]|[^\0-\x7f])*")  # a word that is not all ASCII

# Spellings, in lower case, that no Western language has. Each comment has the letter that the byte really is.
_MISPLACED = re.compile(
    r"""
      [aeiouáéíý]ø | ø[aáíìùý] | ^ø[eií]               # ř
    | è[aeiouáéíý] | [aeáíý]è | è[kn][aoyáíý] | iè$    # č
    | ì[a-z] | ù[a-z] | [eáíù]ò                        # ě, ů and ň
    | [a-z]{3}³ | ^£[a-z]{3} | [a-z]¿$                 # ł and ż
    | ñ(?![aeiouáéíóúü])(?<=..) | [aeiy]æ$ | iæ | ^œ[clmnprw] | ê[bdkgsz]    # ń, ć, ś and ę
    | [a-z]º[a-z] | ^º[a-z]{2} | ã[b-df-hj-np-rt-z] | (?<![çmhl])ã$(?<=.{5})  # Romanian ş and ă
    | þ(?![aeiouyáéíóúýæöjrv]) | ^ð | ý[ðþ]ý | ý.*ý | ^ý[bdhklnz]             # Turkish ş, ğ and ı
    | ûs?$(?<=.{5}) | õ$                               # ű and ő
    """,
    re.VERBOSE,
)
# Spellings that some Western language has, but that are at least as common as misreadings.
_UNUSUAL = re.compile(r"[ðþý]|õ(?!e)|ø[ei]|^è|[ou]è")

# charset-normalizer scores each code page from 0 to 1 for chaos, which is how garbled the text is, and for coherence,
# which is how much it is like a language. A wrong guess would corrupt facts silently, so only a clear winner is taken.
_RIVAL_CHAOS = 0.02  # a code page whose chaos is within this of the best one's is a rival
_LEAST_COHERENCE, _LEAST_LEAD = 0.5, 0.05  # what the best must reach, and its lead over every rival


def in_code_page(data: bytes, options: Options, line: int) -> str:
    """Decode text that is in some code page. `line` is where it first fails to be UTF-8, for the message."""
    with suppress(UnicodeDecodeError):
        text = data.decode("cp1252")
        words = list(dict.fromkeys(_WORD.findall(text)))
        if all(map(_is_western, words)):
            _check_rivals(text, words, options)
            return text
    matches = list(library("charset_normalizer", "io").from_bytes(data))
    best = matches[0] if matches else None
    fitting = _fitting_pages(data)
    if best is not None and best.coherence >= _LEAST_COHERENCE:
        rivals = [match for match in matches[1:] if match.chaos <= best.chaos + _RIVAL_CHAOS]
        is_clear = all(rival.coherence < best.coherence - _LEAST_LEAD for rival in rivals)
        if is_clear and (not fitting or str(best) in map(data.decode, fitting)):
            return str(best)
    likeliest = fitting[0] if fitting else best and best.encoding
    guess = f', perhaps `encoding="{likeliest}"`' if likeliest else " with `encoding=`"
    raise options.error(f"this is not UTF-8, and its code page cannot be told for sure. Name it{guess}.", line)


def _in_one_alphabet(text: Iterable[str], alphabets: list[str], marks: Collection[str]) -> bool:
    """Whether one of the alphabets has all the text's characters beyond ASCII, other than the marks."""
    letters = {char for char in set(text) if not char.isascii() and char not in marks}
    return any(letters <= {*alphabet, *alphabet.upper()} for alphabet in alphabets)


def _is_western(word: str) -> bool:
    """Whether a word could be of a Western language.

    Read in the wrong code page, a word tends to have symbols or capitals in its middle, no ASCII letters at all, or a
    mix of letters that no one language has.
    """
    parts = re.split(f"[{''.join(_MARKS)}]", word)
    marks_fit = all(char in _IN_WORDS for char in word.strip("".join(_MARKS)) if char in _MARKS)
    cases_fit = not any(a.islower() and b.isupper() and not b.isascii() for a, b in pairwise(word))
    mostly_ascii = all(len(part) < 3 or any(map(str.isascii, part)) for part in parts)
    return marks_fit and cases_fit and mostly_ascii and _in_one_alphabet(word.lower(), _ALPHABETS, _MARKS)


def _fitting_pages(data: bytes) -> list[str]:
    """The rivals of Windows-1252 in which all the text is in the alphabet of one language."""
    used = bytes(set(data))
    return [page for page, each in _RIVALS.items() if _in_one_alphabet(used.decode(page, "replace"), each, _MARKS)]


def _check_rivals(text: str, words: list[str], options: Options) -> None:
    """Raise if text that looks Western word by word is probably in another code page, and warn if it may be."""
    misplaced = [word for word in words if _MISPLACED.search(word.lower())]
    suspects = misplaced or [word for word in words if _UNUSUAL.search(word.lower())]
    if not suspects:
        return
    word, stored = suspects[0], suspects[0].encode("cp1252")
    fitting = [page for page in _fitting_pages(text.encode("cp1252")) if stored.decode(page) != word]
    if not fitting and 2 * len(misplaced) <= len(words):
        return
    # A list of names from several countries fits no one alphabet.
    page = fitting[0] if fitting else "cp1254" if re.search("[ðþý]", word.lower()) else "cp1250"
    readings = f'Pass `encoding="{page}"` if it is {stored.decode(page, "replace")!r}, or else `encoding="cp1252"`.'
    message, line = f"{word!r} may be in another code page. {readings}", text.count("\n", 0, text.find(word)) + 1
    if misplaced or not _in_one_alphabet(text, _ALPHABETS, _MARKS):
        raise options.error(message, line)
    options.doubt(message, line)
