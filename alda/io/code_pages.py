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
# The code pages that can pass for Windows-1252, with their alphabets: Turkish, Central European and Baltic.
_RIVALS = {
    "cp1254": ["âçğıİîöşûü"],
    "cp1250": _CENTRAL,
    "iso8859-2": _CENTRAL,
    "cp1257": ["ąčęėįšųūž", "āčēģīķļņšūž"],
}

# The symbols and punctuation that Western text commonly has, and those of them that can stand inside a word.
_MARKS = set("\xa0\xad€£¥¢°±×÷§©®™µ½¼¾²³ªº«»‘’‚“”„–—…•·¿¡´‰")
_IN_WORDS = set("\xa0\xad’‘–—…·´ªºµ°×")
_WORD = re.compile(r"[a-zA-Z]*[^\0-\x7f](?:[a-zA-Z]|[^\0-\x7f])*")  # a word that is not all ASCII
_LATIN_WORD = re.compile(r"[a-z][\xc0-\u017f][a-z]")

# Spellings, in lower case, that Western languages all but lack. Each comment has the letters that the bytes really are.
_MISPLACED = re.compile(
    r"""
      [aeiouáéíý]ø(?!er|y) | ø[aáíìùý]                                              # Czech ř
    | è[aeouáéíý] | èi(?!x) | [aeáíý]è(?!l) | èk | èn[yíýì]                         # č
    | ì[a-z] | ù[a-z] | [eáíù]ò$                                                    # ě, ů and ň
    | [a-z]{3}[³¹] | [a-z]¿$ | ^[£¼¾®©][a-zó]{2} | [a-z][¼¾]$ | [a-z]{2}±$          # Polish ł, ą and ż, and others
    | .ñ(?![aeiouáéíóúü]) | ^œ[clmnprw] | ê[bdgkpz] | [ij]ê$                        # ń, ś and ę
    | [aeiouy]æ$ | æ[aiu]                                                           # ć
    | ..õs?$ | gyõ                                                                  # Hungarian ő
    | [a-z]º[a-z] | ^º[a-z]{2} | ã[b-df-hj-np-rt-z] | [cdrt]ã$                      # Romanian ş and ă
    | þ(?![aeiouyáéíóúýæöjrv]) | ^ð | ýþ | ý[^ð]+ý | ^ý[bdhklnz]                    # Turkish ş, ğ and ı
    """,
    re.VERBOSE,
)
# Spellings that some Western language has, but that are at least as common as misreadings.
_UNUSUAL = re.compile(r"[ðþý]|õ(?!e)|ø[ei]|^è.|[iu]è$|...û$")
_FEW, _MOST = 0.25, 0.5  # shares of the words that two code pages read differently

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
            if not fitting and _LATIN_WORD.search(str(best)):  # The Latin code pages are the easiest to confuse.
                options.doubt(f"this is read as {best.encoding}, which is a guess. Name it with `encoding=`.", line)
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
    data = text.encode("cp1252")
    fitting = [page for page in _fitting_pages(data) if data.decode(page) != text]
    # A list of names from several countries fits no one alphabet, in any code page.
    page = fitting[0] if fitting else "cp1254" if re.search("[ðþý]", text.lower()) else "cp1250"
    readings = {word: other for word in words if (other := word.encode("cp1252").decode(page, "replace")) != word}
    misplaced = [word for word in readings if _MISPLACED.search(word.lower())]
    unusual = [word for word in readings if _UNUSUAL.search(word.lower())]
    is_one_language = _in_one_alphabet(text, _ALPHABETS, _MARKS)
    share = len(misplaced) / max(len(readings), 1)
    # Probable is what a rival explains better, and possible what it explains as well.
    if fitting:
        is_probable = share > _FEW or (bool(misplaced or unusual) and not is_one_language)
        is_possible = bool(misplaced or unusual) or not is_one_language
    else:
        is_probable = share > _MOST and not is_one_language
        is_possible = share > _FEW or (len(misplaced) > 1 and not is_one_language)
    if is_probable or is_possible:
        word = (misplaced or unusual or list(readings))[0]
        advice = f'Pass `encoding="{page}"` if it is {readings[word]!r}, or else `encoding="cp1252"`.'
        message, line = f"{word!r} may be in another code page. {advice}", text.count("\n", 0, text.find(word)) + 1
        if is_probable:
            raise options.error(message, line)
        options.doubt(message, line)
