"""The command line: `python -m examples.class_hierarchy FOLDER [--json]`."""

import argparse
import io
import sys
from collections.abc import Sequence
from pathlib import Path

from alda.progress import StatusLine
from examples.class_hierarchy.analysis import analyse
from examples.class_hierarchy.facts import Program
from examples.class_hierarchy.report import as_json, as_table
from examples.class_hierarchy.sources import SourceError, parse, python_files


def main(arguments: Sequence[str] | None = None) -> int:
    parser = argparse.ArgumentParser(
        prog="python -m examples.class_hierarchy", description="Measure the class hierarchy of Python source files."
    )
    parser.add_argument("folder", metavar="FOLDER", type=Path, help="searched, except for hidden and `tests` folders")
    parser.add_argument("--json", action="store_true", help="print the figures as one JSON object")
    options = parser.parse_args(arguments)

    progress = StatusLine()
    try:
        progress.show("Looking for Python files")
        program = read(options.folder, progress)
        progress.show("Running the rules")
        hierarchy = analyse(program)
    except OSError as error:
        progress.clear()
        parser.error(f"cannot read the folder {options.folder}: {error.strerror}")
    except KeyboardInterrupt:
        return 130
    finally:
        progress.clear()

    if isinstance(sys.stdout, io.TextIOWrapper):  # a class name may lie outside the output's encoding
        sys.stdout.reconfigure(errors="backslashreplace")
    print(as_json(hierarchy) if options.json else as_table(hierarchy))
    return 0


def read(folder: Path, progress: StatusLine) -> Program:
    program = Program()
    paths = python_files(folder, lambda problem: progress.tell(f"skipped {problem}"))
    for number, path in enumerate(paths, 1):
        progress.show(f"Reading file {number} of {len(paths)}")
        try:
            program.add(parse(path))
        except SourceError as error:
            progress.tell(f"skipped {error}")
    return program


if __name__ == "__main__":
    sys.exit(main())
