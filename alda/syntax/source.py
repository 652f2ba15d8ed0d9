"""Where rules were written, for messages that point at the user's own file."""

from __future__ import annotations

import linecache
import re
from bisect import bisect_right
from collections.abc import Iterator
from dataclasses import dataclass
from functools import cached_property

from alda.errors import Location


def _column(line: str, offset: int) -> int:
    """Python's `ast` counts UTF-8 bytes from 0, and people count characters from 1."""
    return len(line.encode(errors="replace")[: max(offset, 0)].decode(errors="ignore")) + 1


def line_starts(text: str) -> list[int]:
    return [0, *(found.end() for found in re.finditer("\n", text))]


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
    """A string that was given to a call at line `call` of `file`."""

    text: str
    label: str
    file: str = ""
    call: int = 0

    @cached_property
    def starts(self) -> list[int]:
        return line_starts(self.text)

    def locate(self, line: int, offset: int) -> Location:
        line = min(line, len(self.starts))
        text = _line(self.text, self.starts, line)
        column = _column(text, offset)
        return self._in_file(text, line, column) or Location(self.label, line, column, text)

    @cached_property
    def _file(self) -> tuple[str, list[int], list[int]]:
        """Its text, where its lines start, and where it has this string as a literal."""
        whole = "".join(linecache.getlines(self.file))
        literals = [at for at in _occurrences(self.text, whole) if _quoted(whole, at, at + len(self.text))]
        return whole, line_starts(whole), literals

    def _in_file(self, text: str, line: int, column: int) -> Location | None:
        """Look for the string as a literal: whole, or, where escapes or dedenting changed it, by its one line."""
        whole, starts, literals = self._file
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
