"""Rule files: their text, and several of them spliced into one."""

from __future__ import annotations

import codecs
import os
from bisect import bisect_right
from functools import cached_property

from alda import ir
from alda.errors import Location, RuleError
from alda.syntax.bounds import MOST_TEXT
from alda.syntax.source import TextSource, line_starts

_MOST_CHARACTER_BYTES = 4  # in each of the encodings that are read
_MOST_BYTES = _MOST_CHARACTER_BYTES * MOST_TEXT

# UTF-32 comes first, because its little-endian mark starts with that of UTF-16.
_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]


def marked_encoding(data: bytes) -> str:
    """The encoding that the data's byte-order mark names, or UTF-8 if it has none."""
    return next((name for mark, name in _BYTE_ORDER_MARKS if data.startswith(mark)), "utf-8-sig")


def unix_lines(text: str) -> str:
    return text.replace("\r\n", "\n").replace("\r", "\n")


class Files:
    """Reads rule files and keeps their texts, so that a pickled rule set can be read again without the disk."""

    def __init__(self, texts: dict[str, str] | None = None) -> None:
        self.texts = {} if texts is None else texts

    def find(self, name: str, *folders: str) -> str:
        """The path in the first folder that has the file, or else in the first folder."""
        paths = [os.path.normpath(os.path.join(folder, name)) for folder in folders]
        return next((path for path in paths if path in self.texts or os.path.isfile(path)), paths[0])

    def read(self, path: str, position: ir.Position | None = None) -> TextSource:
        """The text of a file.

        `position` is where a rule names the file. If it is given, a failure to open the file is a `RuleError` there.
        """
        if path not in self.texts:
            try:
                with open(path, "rb") as file:
                    data = file.read(_MOST_BYTES + _MOST_CHARACTER_BYTES)  # enough to tell that it is too long
            except (OSError, ValueError) as error:
                if position is None:
                    raise
                cause = getattr(error, "strerror", None) or error
                raise RuleError(ir.problem(f"cannot read `{path}`: {cause}.", position)) from None
            self.texts[path] = _decode(data, path)
        return TextSource(self.texts[path], path)


def _decode(data: bytes, path: str) -> str:
    if len(data) > _MOST_BYTES:
        raise RuleError(f"{path}: this file is over {MOST_TEXT:,} characters long. Pass large data as facts.")
    try:
        text = unix_lines(data.decode(marked_encoding(data)))
    except UnicodeDecodeError as error:
        line = data.count(b"\n", 0, error.start) + 1
        raise RuleError(f"{path}:{line}: this is not UTF-8. Save the file as UTF-8.") from None
    if "\0" in text:
        raise RuleError(f"{path}: this is not text, or is UTF-16 without a byte-order mark. Save the file as UTF-8.")
    return text


class Spliced:
    """Lines from any number of sources, joined into one text that can say where each line came from.

    Its positions have no line, and their offset is an index into the joined text. That text is cached, so every part
    must be added before it is first read.
    """

    def __init__(self) -> None:
        self.parts: list[str] = []
        self.firsts: list[int] = []  # the line of the joined text at which each part starts, from 0
        self.origins: list[tuple[TextSource, int]] = []  # each part's source, and its first line there
        self.lines = self.length = 0

    def add(self, text: str, source: TextSource, line: int = 1) -> None:
        """Append a text that starts at that line of `source`."""
        self.length += len(text)
        if self.length > MOST_TEXT:
            message = f"these rules are over {MOST_TEXT:,} characters long. Pass large data as facts."
            raise RuleError(ir.problem(message, ir.Position(source, line, 0)))
        self.parts.append(text)
        self.firsts.append(self.lines)
        self.origins.append((source, line))
        self.lines += text.count("\n") + 1

    @cached_property
    def text(self) -> str:
        return "\n".join(self.parts)

    @cached_property
    def starts(self) -> list[int]:
        return line_starts(self.text)

    def at(self, index: int) -> ir.Position:
        return ir.Position(self, 0, index)

    def error(self, message: str, index: int) -> RuleError:
        return RuleError(ir.problem(message, self.at(index)))

    def locate(self, line: int, offset: int) -> Location:
        row = bisect_right(self.starts, offset) - 1
        part = bisect_right(self.firsts, row) - 1
        source, first = self.origins[part]
        before = self.text[self.starts[row] : offset].encode(errors="replace")
        return source.locate(first + row - self.firsts[part], len(before))
