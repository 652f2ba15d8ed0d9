"""Parses the command line, and turns every failure into a message."""

from __future__ import annotations

import argparse
import io
import os
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress

from alda import __version__
from alda.cli.messages import complain, print_warnings
from alda.errors import AldaError
from alda.live.program.loading import DIALECTS

# A shell gives a process that a signal ended the status 128 plus the signal's number: here, SIGINT and SIGPIPE.
_INTERRUPTED, _PIPE_CLOSED = 130, 141


def _count(text: str) -> float:
    """Parse a number that is neither negative nor NaN."""
    if not float(text) >= 0:
        raise ValueError(text)
    return float(text)


def _parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="alda", description="Run rules in Alda's notation, Datalog or Soufflé's.")
    parser.add_argument("--version", action="version", version=f"alda {__version__}")
    commands = parser.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, summary: str, files: str = "+", facts: bool = True) -> argparse.ArgumentParser:
        made = commands.add_parser(name, help=summary, description=summary.capitalize() + ".")
        made.add_argument("files", nargs=files, metavar="FILE")
        made.add_argument(
            "--dialect", choices=DIALECTS, help="what the files are in, if their names and text do not tell"
        )
        explanation = "for Soufflé: a folder to look for includes in; can be repeated"
        made.add_argument("-I", "--include-dir", action="append", default=[], metavar="FOLDER", help=explanation)
        explanation = "for Soufflé: define macros, as in -M 'DEPTH=3 DEBUG'"
        made.add_argument("-M", "--macro", action="append", default=[], metavar="MACROS", help=explanation)
        made.add_argument("--bits", type=int, choices=(32, 64), default=32, help="for Soufflé: the width of numbers")
        if facts:
            explanation = "for Soufflé: a Python file with a function for each .functor"
            made.add_argument("--functors", action="append", default=[], metavar="FILE", help=explanation)
            made.add_argument("-F", "--fact-dir", metavar="FACTS", help="the folder that has the base facts")
            explanation = "an option of alda.io.read, as in header=False"
            made.add_argument("-R", "--read", action="append", default=[], metavar="OPTION=VALUE", help=explanation)
        return made

    run = command("run", "evaluate the files as one program")
    run.add_argument(
        "-D", "--output-dir", metavar="OUT", help="write .csv files there; - for Soufflé's tables on stdout"
    )
    run.add_argument("-q", "--query", action="append", default=[], help="print this query's answer; can be repeated")
    run.add_argument("--json", action="store_true", help="print one JSON object, by predicate or by query")
    run.add_argument(
        "--seconds", type=_count, help="give up after this long, in place of the default limit; inf for never"
    )
    run.add_argument("-j", "--jobs", help=argparse.SUPPRESS)  # Soufflé's flag is accepted, and ignored.
    run.add_argument("-w", "--no-warn", action="store_true", help="print no warnings")
    command("check", "report the mistakes in rule files, Python files and folders, without running them", facts=False)
    command("explain", "print the strata and the plans", facts=False)
    command("repl", "add rules and facts, and ask queries, line by line", files="*")
    return parser


def _run(options: argparse.Namespace) -> int:
    from alda.cli import check, program, repl, run

    if options.command == "explain":
        program.Program(options).rules.explain()
        return 0
    return {"run": run.main, "check": check.main, "repl": repl.main}[options.command](options)


def main(arguments: Sequence[str] | None = None) -> int:
    """Run the command, and return its exit status."""
    parser = _parser()
    options, rest = parser.parse_known_args(arguments)
    if any(word.startswith("-") for word in rest):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    options.files += rest  # those that come after an option
    # Symbols may hold bytes that are not UTF-8. They pass through a UTF-8 stream unchanged, and any other escapes them.
    for stream in (sys.stdin, sys.stdout):
        if isinstance(stream, io.TextIOWrapper):
            stream.reconfigure(errors="surrogateescape" if stream.encoding.lower() == "utf-8" else "backslashreplace")
    with warnings.catch_warnings(action="ignore" if getattr(options, "no_warn", False) else "default"):
        print_warnings()
        try:
            status = _run(options)
            sys.stdout.flush()
            return status
        except BrokenPipeError:
            with suppress(OSError):  # Python flushes stdout as it exits, which would fail again.
                os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
            return _PIPE_CLOSED
        except KeyboardInterrupt:
            print("interrupted", file=sys.stderr)
            return _INTERRUPTED
        except (AldaError, OSError, MemoryError, RecursionError) as error:
            complain(error)
            return 1
