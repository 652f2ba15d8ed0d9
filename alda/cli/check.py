"""`alda check`, which reports the mistakes in rule files and Python files without running them."""

from __future__ import annotations

import argparse
import os
import sys
from collections.abc import Iterator

from alda.analysis.link import doubts_of
from alda.analysis.modules import misspelt
from alda.cli.messages import complain
from alda.cli.python_file import PythonFile
from alda.cli.souffle_flags import souffle_options
from alda.cli.static import StaticScope
from alda.cli.writes import derived_writes
from alda.errors import AldaError, Problem, RuleError
from alda.live.program.loading import Loader
from alda.syntax.files import Files
from alda.syntax.souffle.options import Options

_SUFFIXES = (".py", ".alda", ".dl")


def _paths(path: str) -> Iterator[str]:
    """The path itself, or the files to check under a folder.

    Hidden folders are left out, and so are the subfolders of a virtual environment.
    """
    if not os.path.isdir(path):
        yield os.path.normpath(path)
    for folder, folders, files in os.walk(path):
        folders[:] = [] if "pyvenv.cfg" in files else sorted(name for name in folders if not name.startswith("."))
        yield from (os.path.normpath(os.path.join(folder, name)) for name in sorted(files) if name.endswith(_SUFFIXES))


def _examine(path: str, dialect: str | None, options: Options) -> tuple[list[Problem], list[Problem]]:
    """The mistakes in one file, and its warnings."""
    loader = Loader(Files(), StaticScope, options)
    try:
        if not path.endswith(".py"):
            unit = loader.paths([path], dialect, stratified=False)
            return [], [*unit.warnings, *misspelt(unit), *doubts_of(unit, {})]
        file = PythonFile(path, loader)
    except RuleError as error:
        return list(error.problems), []
    return [*file.problems, *derived_writes(file)], file.warnings


def _source_order(problem: Problem) -> tuple[tuple[object, ...], str]:
    return problem.location[:3] if problem.location else (), problem.message


def main(options: argparse.Namespace) -> int:
    mistakes, for_souffle = 0, Options(**souffle_options(options))._replace(functors=None)
    for path in (path for given in options.files for path in _paths(given)):
        try:
            problems, warnings = _examine(path, options.dialect, for_souffle)
        except (OSError, AldaError, RecursionError) as error:
            complain(error)
            mistakes += 1
            continue
        for kind, found in (("error", problems), ("warning", warnings)):
            for problem in sorted(set(found), key=_source_order):
                print(f"{kind}: {problem}", file=sys.stderr)
        mistakes += len(problems)
    return 1 if mistakes else 0
