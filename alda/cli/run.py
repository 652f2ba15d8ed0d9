"""`alda run`, which evaluates a program once and prints or writes its results."""

from __future__ import annotations

import argparse
import gzip
import json
import math
import os
import re
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from alda.cli.facts import read_facts
from alda.cli.program import Answer, Program, ask, without_arity
from alda.engine.meter import limits
from alda.io import souffle
from alda.io.atomic import replacing
from alda.io.souffle_sqlite import write_table
from alda.progress import progress
from alda.syntax.souffle.transfers import Transfer
from alda.values.ordering import in_order

# Python's recursion limit is raised to this, as comparing two lists of records takes a level for each element.
_DEEPEST = 10_000
_THIN_LINE, _THICK_LINE = "-" * 15, "=" * 15  # as Soufflé draws them around a table


def main(options: argparse.Namespace) -> int:
    with progress("reading"):
        program = Program(options)
        # Queries replace the program's own outputs, unless `-D` asks for those as well.
        has_outputs = options.output_dir or not (options.query or program.unit.queries)
        transfers = [each for each in program.transfers if each.kind != "input" and has_outputs]
        names = list(dict.fromkeys(transfer.relation for transfer in transfers))
        words = [word for text in options.query for word in re.findall(r"[\w.?]+", text)]
        needed = program.inputs_of([*names, *words, *(word.strip(".?") for word in words)])
        facts = read_facts(program, options, needed=needed)
    queries = {text: program.query(text, facts.values()) for text in options.query} or program.unit.queries
    three_valued = program.rules._definition.alone.domains(frozenset())[1]
    unknowns = {name: _unknown_query(name, program.arities[name]) for name in names if name in three_valued}
    # As in Soufflé, its programs run for as long as they take.
    seconds = math.inf if options.seconds is None and program.unit.dialect == "souffle" else options.seconds
    asked = [*names, *unknowns.values(), *queries.values()]
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEPEST))
    with progress("planning"), nullcontext() if seconds is None else limits(seconds=seconds):
        answers = dict(zip(asked, ask(asked, program.rules, facts), strict=True))
    as_json: dict[str, Any] = {}  # With `--json`, results are gathered here and printed at the end.
    for transfer in transfers:
        name, rows = transfer.relation, answers[transfer.relation].rows
        if transfer.kind == "printsize":
            as_json[f"printsize({name})"] = len(rows)
            if not options.json:
                print(f"{transfer.name}\t{len(rows)}")
        elif options.output_dir not in (None, "-") and transfer.options.get("IO") != "stdout":
            _write(program, transfer, rows, options.output_dir)
        elif options.json:
            as_json[name] = rows if program.arities[name] else bool(rows)
        elif options.output_dir:
            sys.stdout.writelines(_table(program, transfer, rows))
        else:
            sys.stdout.writelines(program.atom(name, row, program.arities[name]) + "\n" for row in rows)
    for name, query in unknowns.items():
        rows, arity = answers[query].rows, program.arities[name]
        if not options.json:
            sys.stdout.writelines(f"unknown({program.atom(name, row, arity)})\n" for row in rows)
        elif rows:
            as_json[f"unknown({name})"] = rows if arity else True
    for text, query in queries.items():
        as_json[text] = answers[query].rows if answers[query].width else bool(answers[query].rows)
        if not options.json:
            if len(queries) > 1:
                print(text if text in program.unit.queries else f"{text}:")
            sys.stdout.writelines(answer_lines(program, query, answers[query]))
    if options.json:
        print(json.dumps(_jsonable(as_json)))
    return 0


def _unknown_query(name: str, arity: int) -> str:
    """The query for the facts of a predicate that are neither true nor false."""
    return f"unknown({without_arity(name)}({', '.join('_' * arity)}))"


def answer_lines(program: Program, query: str, answer: Answer) -> Iterator[str]:
    """The lines that print an answer: `true` or `false`, or each row with tabs between its columns."""
    if not answer.width:
        yield f"{str(bool(answer.rows)).lower()}\n"
    elif program.is_souffles(query):
        yield from souffle.lines_of(answer.rows, program.columns(query), (), {}, program.arithmetic.bits)
    else:
        for row in answer.rows:
            cells = row if answer.width > 1 else (row,)
            yield "\t".join(cell if isinstance(cell, str) else program.value(cell) for cell in cells) + "\n"


def _jsonable(value: Any) -> Any:
    """A value that is valid JSON. Infinities, NaN and values of other kinds become text."""
    if isinstance(value, dict):
        return {key: _jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple | frozenset):
        return list(map(_jsonable, in_order(value) if isinstance(value, frozenset) else value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _lines(program: Program, transfer: Transfer, rows: list[Any], headers: bool = False) -> Iterator[str]:
    """The lines of an output relation in Soufflé's format, whatever the program's dialect."""
    name = transfer.relation
    if program.unit.dialect == "datalog":
        rows = [
            _nested(program, row) if program.arities[name] == 1 else [_nested(program, v) for v in row] for row in rows
        ]
    options = transfer.options | {"headers": "true"} if headers else transfer.options
    return souffle.lines_of(rows, program.columns(name), _headings(program, name), options, program.arithmetic.bits)


def _headings(program: Program, name: str) -> list[str]:
    return [column.name or "" for column in program.declared.get(name, ())]


def _nested(program: Program, value: Any) -> Any:
    """A nested term of classic Datalog as its text, such as `f(a)`. Any other value stays as it is."""
    return program.value(value) if isinstance(value, tuple) else value


def _table(program: Program, transfer: Transfer, rows: list[Any]) -> Iterator[str]:
    """A relation as Soufflé prints it on stdout."""
    lines = _lines(program, transfer, rows, headers=True)
    yield f"{_THIN_LINE}\n{transfer.name}\n{next(lines)}{_THICK_LINE}\n"
    yield from lines
    yield f"{_THICK_LINE}\n"


def _write(program: Program, transfer: Transfer, rows: list[Any], folder: str) -> None:
    """Write an output relation's file. A `/` in its name, as in `p/2`, becomes a dot in the file's."""
    os.makedirs(folder, exist_ok=True)
    if transfer.is_sqlite():
        path, relation = os.path.join(folder, transfer.database()), transfer.relation
        write_table(path, transfer.name, rows, program.columns(relation), _headings(program, relation))
        return
    is_packed = transfer.options.get("compress") == "true"
    usual = transfer.name.replace("/", ".") if transfer.name == transfer.relation else transfer.name
    name = transfer.options.get("filename", f"{usual}.csv.gz" if is_packed else f"{usual}.csv")
    data = "".join(_lines(program, transfer, rows)).encode(errors="surrogateescape")
    with replacing(os.path.join(folder, name)) as file:
        file.write(gzip.compress(data) if is_packed else data)
