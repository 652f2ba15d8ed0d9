"""Takes long runs of plain facts out of a text before it is parsed, and reads them in bulk.

The first fact of each predicate in a run stays, and stands for the others. So it is the dialect's own parser that says
whether the run is really made of facts, and not inside a comment, and what the predicate's name means there.
"""

from __future__ import annotations

import re
from array import array
from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from contextlib import suppress
from functools import cached_property
from itertools import accumulate
from operator import itemgetter, sub
from typing import Any, NamedTuple, TypeVar

from alda.errors import RuleError

T = TypeVar("T")

MANY_FACTS = 100  # of one predicate in one run; fewer are parsed one by one

NUMBER = r"-?(?:0|[1-9][0-9]{0,17})(?:\.[0-9]{1,17})?"
DOUBLE_QUOTED = r'"[^"\\\x00-\x1f\ud800-\udfff]*"'
SINGLE_QUOTED = DOUBLE_QUOTED.replace('"', "'")

_BLANK_LINE = " " * 999 + "\n"  # lexers skip one long line at once, but there is a limit on its length


class Notation:
    """How a dialect writes a plain fact, as patterns with no groups. A value that is not a number is text."""

    def __init__(self, name: str, value: str, ending: str) -> None:
        self._name, self._value, self._ending = name, value, ending

    def _fact(self, opening: str) -> str:
        """`opening` starts a group for the name and one for the values."""
        values = rf"(?:{self._value})(?: *, *(?:{self._value}))*+"
        return rf"[ \t\n]*+{opening}{self._name})\( *{opening}{values}) *\){self._ending}"

    @cached_property
    def run(self) -> re.Pattern[str]:
        return re.compile(rf"^(?=[^\n])(?:{self._fact('(?:')})++", re.MULTILINE)

    @cached_property
    def fact(self) -> re.Pattern[str]:
        return re.compile(f"({self._fact('(')})", re.MULTILINE)

    @cached_property
    def value_or_line_end(self) -> re.Pattern[str]:
        return re.compile(rf"{self._value}|\n")


class Bulk(NamedTuple):
    """Facts of one predicate: their values, and the index in the text at which each starts."""

    columns: Sequence[list[Any]] = ()
    indexes: Sequence[int] = ()


class Abridged:
    """A text with spaces in place of some facts, so that all else is at the index where it was."""

    def __init__(self, text: str, left_out: dict[int, Bulk]) -> None:
        self.text, self._left_out = text, left_out
        self.unclaimed = set(left_out)

    def claim(self, index: int) -> Bulk:
        """For a fact that starts at the index: those that it stands for, itself included, if any."""
        self.unclaimed.discard(index)
        return self._left_out.get(index, Bulk())


def read_abridged(text: str, notation: Notation, read: Callable[[Abridged], T]) -> T:
    """What `read` makes of the text. It reads the whole text instead if it raises, or leaves some facts unclaimed."""
    abridged = _abridge(text, notation) if text.count("(") >= MANY_FACTS else None
    if abridged and abridged.unclaimed:
        with suppress(RuleError):
            result = read(abridged)
            if not abridged.unclaimed:
                return result
    return read(Abridged(text, {}))


def _abridge(text: str, notation: Notation) -> Abridged:
    pieces: list[str] = []
    left_out: dict[int, Bulk] = {}
    done = 0
    for run in notation.run.finditer(text):
        if run[0].count("(") < MANY_FACTS:
            continue
        pieces.append(text[done : run.start()])
        done = run.start()
        for start, stop, bulk in sorted(_kept_facts(run, notation), key=itemgetter(0)):
            pieces += _blank(start - done), text[start:stop]
            done = stop
            if bulk:
                left_out[bulk.indexes[0]] = bulk
        pieces.append(_blank(run.end() - done))
        done = run.end()
    return Abridged("".join([*pieces, text[done:]]), left_out)


def _kept_facts(run: re.Match[str], notation: Notation) -> Iterator[tuple[int, int, Bulk | None]]:
    """The start and the end of each fact of a run that must be parsed, with those that it stands for."""
    facts = notation.fact.findall(run[0])
    texts = list(map(itemgetter(0), facts))  # each with the blanks before it
    bounds = list(accumulate(map(len, texts), initial=run.start()))
    indexes = list(map(sub, bounds[1:], map(len, map(str.lstrip, texts))))
    yield bounds[0], bounds[1], None  # it may be the end of a rule that began on the line before
    by_name = defaultdict[str, list[int]](list)
    for number in range(1, len(facts)):
        by_name[facts[number][1]].append(number)
    for numbers in by_name.values():
        lines = list(map(itemgetter(2), map(facts.__getitem__, numbers)))
        columns = _columns(lines, notation) if len(lines) >= MANY_FACTS else None
        bulk = Bulk(columns, array("q", map(indexes.__getitem__, numbers))) if columns else None
        for number in numbers[:1] if bulk else numbers:
            yield bounds[number], bounds[number + 1], bulk


def _columns(lines: Sequence[str], notation: Notation) -> list[list[Any]] | None:
    """The values of some facts, or None unless each has the same number of them."""
    text = "\n".join(lines) + "\n"
    if '"' in text or "'" in text:
        words = notation.value_or_line_end.findall(text)
    else:
        words = text.replace(" ", "").replace("\n", ",\n,").split(",")[:-1]
    step = words.index("\n") + 1
    if len(words) != step * len(lines) or set(words[step - 1 :: step]) != {"\n"}:
        return None
    return [_values(words[column::step]) for column in range(step - 1)]


def _values(words: list[str]) -> list[Any]:
    with suppress(ValueError):
        return list(map(int, words))
    if set(map(itemgetter(0), words)) <= set("\"'"):
        return list(map(itemgetter(slice(1, -1)), words))
    return list(map({word: _value(word) for word in set(words)}.__getitem__, words))


def _value(word: str) -> Any:
    if word[0] in "\"'":
        return word[1:-1]
    return word if word[0].isalpha() else float(word) if "." in word else int(word)


def _blank(length: int) -> str:
    lines, rest = divmod(length, len(_BLANK_LINE))
    return _BLANK_LINE * lines + " " * rest
