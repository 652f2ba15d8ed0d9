"""Where rules were written, for messages that point at the user's own file."""

from __future__ import annotations

import linecache
from collections.abc import Iterator
from dataclasses import dataclass

from alda.errors import Location


def _column(line: str, offset: int) -> int:
    """Python's `ast` counts UTF-8 bytes from 0, and people count characters from 1."""
    return len(line.encode(errors="replace")[: max(offset, 0)].decode(errors="ignore")) + 1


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

    def locate(self, line: int, offset: int) -> Location:
        lines = self.text.split("\n")
        line = min(line, len(lines))
        text = lines[line - 1]
        column = _column(text, offset)
        return self._in_file(lines, line, column) or Location(self.label, line, column, text)

    def _in_file(self, lines: list[str], line: int, column: int) -> Location | None:
        """Look for the string as a literal: whole, or, where escapes or dedenting changed it, by its one line."""
        source = linecache.getlines(self.file)
        whole = "".join(source)
        call = sum(map(len, source[: max(self.call - 1, 0)]))
        end = sum(map(len, source[: self.call + len(lines)]))
        literals = [at for at in _occurrences(self.text, whole) if _quoted(whole, at, at + len(self.text))]
        wanted = lines[line - 1].strip()
        inside = sum(len(earlier) + 1 for earlier in lines[: line - 1]) + column - 1
        if near := [start for start in literals if call <= start <= end]:
            at = near[0] + inside
        elif wanted and whole.count(wanted, call, end) == 1:
            at = whole.find(wanted, call) + column - 1 - lines[line - 1].index(wanted)
        elif len(literals) == 1:
            at = literals[0] + inside
        else:
            return None
        row = whole.count("\n", 0, at)
        return Location(self.file, row + 1, at - whole.rfind("\n", 0, at), source[row].rstrip("\r\n"))
