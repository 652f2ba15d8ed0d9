"""Where rules were written, for messages that point at the user's own file."""

from __future__ import annotations

import linecache
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property
from itertools import accumulate

from alda.errors import Location


def _column(line: str, offset: int) -> int:
    """The column of an offset. Python's `ast` counts UTF-8 bytes from 0, and people count characters from 1."""
    return len(line.encode(errors="replace")[: max(offset, 0)].decode(errors="ignore")) + 1


def line_starts(text: str) -> list[int]:
    return [0, *accumulate(len(line) + 1 for line in text.split("\n")[:-1])]


def _line(text: str, starts: list[int], line: int) -> str:
    return text[starts[line - 1] : starts[line] - 1 if line < len(starts) else None]


def _occurrences(part: str, whole: str) -> Iterator[int]:
    at = -1
    while (at := whole.find(part, at + 1)) >= 0:
        yield at


def _quoted(whole: str, start: int, end: int) -> bool:
    return whole[start - 1 : start] in ("'", '"') and whole[end : end + 1] in ("'", '"')


@dataclass(frozen=True, eq=False)
class FileSource:
    """Some lines of a Python file, from line `first` on."""

    file: str
    first: int
    lines: list[str]

    def locate(self, line: int, offset: int) -> Location:
        text = self.lines[line - self.first].rstrip("\r\n")
        return Location(self.file, line, _column(text, offset), text)


@dataclass(frozen=True, eq=False)
class TextSource:
    """Rules as a string.

    If the string was given to a call, that call is at line `call` of the Python file `file`, and messages point into
    that file when the string can be found there. Otherwise they name `label`, which for a rule file is its path.
    """

    text: str
    label: str
    file: str = ""
    call: int = 0

    @cached_property
    def starts(self) -> list[int]:
        """The index at which each line starts."""
        return line_starts(self.text)

    def locate(self, line: int, offset: int) -> Location:
        line = min(line, len(self.starts))
        text = _line(self.text, self.starts, line)
        column = _column(text, offset)
        return self._in_file(text, line, column) or Location(self.label, line, column, text)

    @cached_property
    def _file(self) -> tuple[str, list[int], list[int]]:
        """The Python file's text, the start of each of its lines, and each index where it has this string in quotes."""
        whole = "".join(linecache.getlines(self.file))
        literals = [at for at in _occurrences(self.text, whole) if _quoted(whole, at, at + len(self.text))]
        return whole, line_starts(whole), literals

    def _in_file(self, text: str, line: int, column: int) -> Location | None:
        """Where a line and column of the string are in the Python file, or None if that is unclear.

        The best match is the whole string near the call. Escapes or dedenting may have changed the string, so next
        comes its one line `text` near the call. The last resort is the whole string anywhere, if it occurs only once.
        """
        whole, starts, literals = self._file
        # "Near" runs from the line of the call over as many further lines as the string has.
        call, end = (
            starts[row] if row < len(starts) else len(whole)
            for row in (max(self.call - 1, 0), self.call + len(self.starts))
        )
        wanted, inside = text.strip(), self.starts[line - 1] + column - 1
        if near := [start for start in literals if call <= start <= end]:
            at = near[0] + inside
        elif wanted and whole.count(wanted, call, end) == 1:
            at = whole.find(wanted, call) + column - 1 - text.index(wanted)
        elif len(literals) == 1:
            at = literals[0] + inside
        else:
            return None
        row = bisect_right(starts, at)
        return Location(self.file, row, at - starts[row - 1] + 1, _line(whole, starts, row).rstrip("\r"))
