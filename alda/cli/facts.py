"""Reads the base facts of a command from its `-F` folder, and from what Soufflé's `.input` names."""

from __future__ import annotations

import argparse
import ast
import inspect
import os
import sys
from collections.abc import Container
from contextlib import suppress
from typing import Any

from alda.analysis.modules import requirements
from alda.cli.headers import is_an_output
from alda.cli.program import Program
from alda.errors import AldaError, FactError, UndefinedError, plural, suggestion
from alda.io import read, souffle
from alda.io.reading import FORMATS, suffix_format
from alda.io.souffle_sqlite import read_table
from alda.syntax.souffle.transfers import Transfer
from alda.tabular import column_name

_TYPES: dict[object, type] = {"i": int, "u": int, "f": float, "s": str}  # for each of Soufflé's simple types


def read_facts(program: Program, options: argparse.Namespace, needed: Container[str] | None) -> dict[str, set[Any]]:
    """The rows of each base predicate that has a source. An `.input` that is not `needed` is not read.

    With None, as in the REPL, all are read, and a missing file is an error only for an `.input` when `-F` is given.
    """
    required = needed is not None
    folder, unit = options.fact_dir, program.unit
    if folder is not None and not os.path.isdir(folder):
        raise AldaError(f"{folder} is not a folder. `-F` names the folder that has the facts.")
    settings = dict(map(_setting, options.read))
    found: dict[str, set[Any]] = {}
    for transfer in (transfer for transfer in program.transfers if transfer.kind == "input"):
        name = transfer.relation
        is_read = needed is None or name in needed
        rows = _input(program, transfer, folder or "", settings, required or bool(folder)) if is_read else set()
        found[name] = found.get(name, set()) | rows
    # Any other base predicate is looked for only in a folder that `-F` names.
    for name in (name for name in requirements(unit) if name not in found):
        path = _find(folder or "", name)
        if folder is not None and os.path.exists(path):
            found[name] = _read(program, name, path, {}, settings)
        elif required and name not in unit.optional:
            hint = "" if folder else " and pass `-F`"
            raise UndefinedError(f"`{name}` has no facts. Put them in `{path}`{hint}.")
    # A file for a predicate that takes no input would be ignored silently, so it is refused.
    for name in sorted(program.arities.keys() - found.keys()) if folder else ():
        if not program.is_souffles(name) and os.path.exists(path := os.path.join(folder, f"{name}.facts")):
            raise AldaError(f"`{name}` is defined by the program, so {path} cannot give it facts too.")
    if unit.interface and unit.interface.symbols:
        _number_symbols(program, found)
    return found


def _input(program: Program, transfer: Transfer, folder: str, settings: dict[str, Any], required: bool) -> set[Any]:
    name, given = transfer.relation, transfer.options
    if given.get("IO") == "stdin":
        return souffle.read_rows(sys.stdin.buffer.read(), "<stdin>", program.columns(name), given, program.arithmetic)
    file = transfer.database() if transfer.is_sqlite() else given.get("filename")
    path = _find(folder, transfer.name) if file is None else os.path.join(folder, file)
    if not os.path.exists(path):
        if required:
            raise UndefinedError(f"{path} is missing, and `{name}` is an input. `-F` names its folder.")
        return set()
    if transfer.is_sqlite():
        return read_table(path, transfer.name, program.columns(name), program.arithmetic)
    return _read(program, name, path, given, settings)


def _number_symbols(program: Program, found: dict[str, set[Any]]) -> None:
    """Give the symbols of the inputs their ordinals now, so that those do not depend on the order of a set."""
    for name, rows in found.items():
        kinds = program.columns(name)
        for column in (column for column, kind in enumerate(kinds) if kind == "s"):
            for symbol in sorted(rows if len(kinds) == 1 else {row[column] for row in rows}):
                program.unit.interface.symbols.number(symbol)


def _setting(text: str) -> tuple[str, Any]:
    """The option and the value of one `-R OPTION=VALUE`. The value is a Python literal, or else text."""
    name, equals, value = text.partition("=")
    known = list(inspect.signature(read).parameters)[1:]
    if name not in known or not equals:
        raise AldaError(f"`-R {text}` is not OPTION=VALUE, with an option of `alda.io.read`.{suggestion(name, known)}")
    with suppress(SyntaxError, ValueError):
        return name, ast.literal_eval(value)
    return name, value


def _find(folder: str, name: str) -> str:
    """The predicate's file in whatever format, or else where its `.facts` would be."""
    usual = os.path.join(folder, f"{name}.facts")
    paths = [os.path.join(folder, f"{name}.{kind}{packed}") for kind in ("facts", *FORMATS) for packed in ("", ".gz")]
    present = [usual] if os.path.exists(usual) else list(filter(os.path.exists, paths))
    if len(present) > 1:
        raise AldaError(f"both {present[0]} and {present[1]} could hold `{name}`. Keep one.")
    return next(iter(present), usual)


def _read(program: Program, name: str, path: str, given: dict[str, str], settings: dict[str, Any]) -> set[Any]:
    """The rows of one predicate's file. `given` has the options of its `.input`, and `settings` those of `-R`."""
    kinds, format = program.columns(name), suffix_format(path)
    names = [column_name(column.name, index) for index, column in enumerate(program.declared.get(name, ()))]
    of_input: dict[str, Any] = {"header": given["headers"] == "true"} if "headers" in given else {}
    of_input |= {"delimiter": given["delimiter"].replace("\\t", "\t")} if "delimiter" in given else {}
    settings = of_input | settings
    # A text file that an `.input` names or picks columns from is read as Soufflé reads it, and so is an output.
    is_souffles = format is None or (format in ("csv", "tsv") and ("filename" in given or "columns" in given))
    if is_souffles or (format == "csv" and not settings and is_an_output(path, len(kinds), names)):
        with open(path, "rb") as file:
            return souffle.read_rows(file.read(), path, kinds, given, program.arithmetic)
    if "columns" in given:
        raise FactError(f"{path}: the option `columns` of `.input` is only for text. Pass `-R columns=[...]`.")
    try:
        # Declared columns are picked by name if the file has them all. A first reading, as text, finds its names.
        as_text: dict[str, Any] = {"types": dict.fromkeys(range(len(kinds)), str)}
        by_name = bool(names) and set(names) <= set(read(path, **settings | as_text).columns)
        types = {names[index] if by_name else index: _TYPES[kind] for index, kind in enumerate(kinds) if kind in _TYPES}
        implied: dict[str, Any] = {"columns": names if by_name else None, "types": types}
        rows = read(path, **implied | settings)
    except FactError as error:
        hint = " On the command line, give such an option with `-R`." if "=" in str(error) else ""
        raise FactError(f"{error}{hint}") from None
    if name in program.arities and rows and len(rows.columns) != len(kinds):
        raise FactError(f"{path} has {plural(len(rows.columns), 'column')}, but `{name}` has {len(kinds)}.")
    if not program.is_souffles(name):
        return rows
    # Soufflé has no missing values, and its floats may have 32 bits.
    fitted, checked = set(), program.arithmetic.checked
    for row in rows:
        values = (row,) if len(kinds) == 1 else row
        if None in values:
            raise FactError(f"{path}: the row {values} has a missing cell, for which Soufflé has no value.")
        try:
            values = tuple(checked(v, "f") if kind == "f" else v for v, kind in zip(values, kinds, strict=True))
        except ValueError as error:
            raise FactError(f"{path}: {error}.") from None
        fitted.add(values[0] if len(kinds) == 1 else values)
    return fitted
