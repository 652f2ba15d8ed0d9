"""`alda run`."""

from __future__ import annotations

import argparse
import gzip
import json
import math
import os
import sys
from collections.abc import Iterator
from contextlib import nullcontext
from typing import Any

from alda.cli.facts import read_facts
from alda.cli.program import Answer, Program, ask
from alda.engine.meter import limits
from alda.io import souffle
from alda.io.atomic import replacing
from alda.progress import progress
from alda.syntax.souffle.program import Transfer
from alda.tabular import in_order

_DEEPEST = 10_000  # comparing two lists of records takes a level for each element


def main(options: argparse.Namespace) -> int:
    with progress("reading"):
        program = Program(options)
        facts = read_facts(program, options)
    queries = {text: program.query(text, facts.values()) for text in options.query}
    transfers = [each for each in program.transfers if each.kind != "input" and (options.output_dir or not queries)]
    names = list(dict.fromkeys(transfer.relation for transfer in transfers))
    three_valued = program.rules._definition.alone.strata(frozenset())[1]
    unknowns = {name: _unknown(name, program.arities[name]) for name in names if name in three_valued}
    # As in Soufflé, its programs run for as long as they take.
    seconds = math.inf if options.seconds is None and program.unit.dialect == "souffle" else options.seconds
    asked = [*names, *unknowns.values(), *queries.values()]
    sys.setrecursionlimit(max(sys.getrecursionlimit(), _DEEPEST))
    with progress("planning"), nullcontext() if seconds is None else limits(seconds=seconds):
        answers = dict(zip(asked, ask(asked, program.rules, facts), strict=True))
    results = {name: answers[name].rows for name in names}
    printed: dict[str, Any] = {}
    for transfer in transfers:
        name, rows = transfer.relation, results[transfer.relation]
        if transfer.kind == "printsize":
            printed[f"printsize({name})"] = len(rows)
            print(f"{name}\t{len(rows)}\n" * (not options.json), end="")
        elif options.output_dir not in (None, "-") and transfer.options.get("IO") != "stdout":
            _write(program, transfer, rows, options.output_dir)
        elif options.json:
            printed[name] = rows if program.arities[name] else bool(rows)
        elif options.output_dir:
            sys.stdout.writelines(_table(program, transfer, rows))
        else:
            sys.stdout.writelines(program.atom(name, row, program.arities[name]) + "\n" for row in rows)
    for name, query in unknowns.items():
        if rows := answers[query].rows:
            printed[f"unknown({name})"] = rows if program.arities[name] else True
            for row in () if options.json else rows:
                print(f"unknown({program.atom(name, row, program.arities[name])})")
    for text, query in queries.items():
        printed[text] = answers[query].rows if answers[query].width else bool(answers[query].rows)
        if not options.json:
            print(f"{text}:\n" * (len(queries) > 1), end="")
            sys.stdout.writelines(answer_lines(program, query, answers[query]))
    if options.json:
        print(json.dumps(_jsonable(printed)))
    return 0


def _unknown(name: str, arity: int) -> str:
    return f"unknown({name.partition('/')[0]}({', '.join('_' * arity)}))"


def answer_lines(program: Program, query: str, answer: Answer) -> Iterator[str]:
    """With tabs between the columns."""
    if not answer.width:
        yield f"{str(bool(answer.rows)).lower()}\n"
    elif program.is_souffles(query):
        yield from souffle.lines_of(answer.rows, program.columns(query), (), {})
    else:
        for row in answer.rows:
            cells = row if answer.width > 1 else (row,)
            yield "\t".join(cell if isinstance(cell, str) else program.value(cell) for cell in cells) + "\n"


def _jsonable(value: Any) -> Any:
    if isinstance(value, dict):
        return {key: _jsonable(each) for key, each in value.items()}
    if isinstance(value, list | tuple | frozenset):
        return list(map(_jsonable, in_order(value) if isinstance(value, frozenset) else value))
    if isinstance(value, float) and not math.isfinite(value):
        return str(value)
    return value if value is None or isinstance(value, str | int | float) else str(value)


def _lines(program: Program, transfer: Transfer, rows: list[Any], headers: bool = False) -> Iterator[str]:
    name = transfer.relation
    names = [column.name or "" for column in program.declared.get(name, ())]
    if program.unit.dialect == "datalog":
        rows = [
            _nested(program, row) if program.arities[name] == 1 else [_nested(program, v) for v in row] for row in rows
        ]
    return souffle.lines_of(
        rows, program.columns(name), names, transfer.options | ({"headers": "true"} if headers else {})
    )


def _nested(program: Program, value: Any) -> Any:
    return program.value(value) if isinstance(value, tuple) else value


def _table(program: Program, transfer: Transfer, rows: list[Any]) -> Iterator[str]:
    lines = _lines(program, transfer, rows, headers=True)
    yield f"{'-' * 15}\n{transfer.relation}\n{next(lines)}{'=' * 15}\n"
    yield from lines
    yield "=" * 15 + "\n"


def _write(program: Program, transfer: Transfer, rows: list[Any], folder: str) -> None:
    os.makedirs(folder, exist_ok=True)
    name = transfer.options.get("filename", f"{transfer.relation.replace('/', '.')}.csv")
    data = "".join(_lines(program, transfer, rows)).encode(errors="surrogateescape")
    with replacing(os.path.join(folder, name)) as file:
        file.write(gzip.compress(data) if transfer.options.get("compress") == "true" else data)
