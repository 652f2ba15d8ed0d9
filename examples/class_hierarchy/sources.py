"""Finding and parsing the Python files of a folder."""

import ast
import os
import stat
import warnings
from collections.abc import Callable
from pathlib import Path


class SourceError(Exception):
    """A file that gives no syntax tree. The message names the file and the cause."""


def python_files(folder: Path, report: Callable[[str], None]) -> list[Path]:
    """Each `.py` file once, in order of path. A subfolder that cannot be listed is reported; `folder` itself raises."""
    found: list[Path] = []
    pending = [folder]
    while pending:
        current = pending.pop()
        try:
            with os.scandir(current) as entries:
                for entry in entries:
                    # A link to a folder is not followed, so no loop of links can trap the search.
                    if entry.is_dir(follow_symlinks=False):
                        if entry.name != "tests" and not entry.name.startswith("."):
                            pending.append(current / entry.name)
                    elif entry.name.endswith(".py"):
                        found.append(current / entry.name)
        except OSError as error:
            if current == folder:
                raise
            report(f"{current}: {error.strerror}")
    # A file and a link to it would otherwise count their classes twice.
    return sorted({os.path.realpath(path): path for path in sorted(found)}.values())


def parse(path: Path) -> ast.Module:
    """The syntax tree of a file, which is never run."""
    try:
        if not stat.S_ISREG(path.stat().st_mode):  # reading a pipe could wait for ever
            raise SourceError(f"{path}: not a regular file")
        # Given bytes, the parser deals with byte-order marks, coding lines and line ends as `import` does.
        source = path.read_bytes()
    except OSError as error:
        raise SourceError(f"{path}: {error.strerror}") from error
    if b"\0" in source:
        raise SourceError(f"{path}: has null bytes, which Python refuses; if it is UTF-16 or UTF-32, save it as UTF-8")
    try:
        with warnings.catch_warnings(action="ignore"):  # a dubious escape in the analysed code is not our concern
            return ast.parse(source, path)
    except SyntaxError as error:
        place = f"{path}:{error.lineno}" if error.lineno else path
        raise SourceError(f"{place}: {error.msg}") from error
    except ValueError as error:  # some decoding failures come this way
        raise SourceError(f"{path}: {error}") from error
    except (RecursionError, MemoryError) as error:
        raise SourceError(f"{path}: too deeply nested for Python's parser") from error
