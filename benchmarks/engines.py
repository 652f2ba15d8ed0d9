"""Each engine as a function from Python sets to a Python set. Imports are done before the clock starts."""

from __future__ import annotations

import re
import subprocess
import sys
import tempfile
import warnings
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Any

from benchmarks.workloads import Facts, Workload

Engine = Callable[[Workload, Facts], set[Any]]


def _tuples(rows: set[Any]) -> Any:
    return rows if isinstance(next(iter(rows)), tuple) else zip(rows)


def _rows(columns: list[Any]) -> set[Any]:
    return set(zip(*columns, strict=True)) if len(columns) > 1 else set(columns[0])


def _classic(rules: str, negation: str) -> str:
    return "".join(
        f"{line.replace(' if ', ' :- ').replace('not ', negation)}.\n" for line in rules.splitlines() if line
    )


def _arities(rules: str) -> dict[str, int]:
    return {name: arguments.count(",") + 1 for name, arguments in re.findall(r"(\w+)\((.*?)\)", rules)}


def alda() -> Engine:
    import alda

    with suppress(ImportError):
        import numpy  # noqa: F401 (alda would import it on the clock, and DuckDB does so before)

    warnings.simplefilter("ignore", alda.AldaWarning)

    def run(workload: Workload, facts: Facts) -> set[Any]:
        answer: set[Any] = alda.infer(workload.query, rules=alda.rules(workload.rules), **facts)
        return answer

    return run


def alda_without_numpy() -> Engine:
    """Only for a process of its own, since nothing in it can import NumPy after this."""
    sys.modules["numpy"] = None  # type: ignore[assignment]
    return alda()


def duckdb() -> Engine:
    import duckdb
    import pyarrow

    duckdb.execute("SELECT 1").fetchnumpy()  # it imports NumPy

    def run(workload: Workload, facts: Facts) -> set[Any]:
        # In through Arrow and out through NumPy, which are its fastest ways from and to Python's objects.
        with duckdb.connect() as connection:
            connection.execute("SET enable_progress_bar = false")
            for name, rows in facts.items():
                first = next(iter(rows))
                columns = (
                    [[row[i] for row in rows] for i in range(len(first))] if isinstance(first, tuple) else [list(rows)]
                )
                connection.register("given", pyarrow.table(dict(zip("abc", columns, strict=False))))
                connection.execute(f"CREATE TABLE {name} AS FROM given")
            return _rows([column.tolist() for column in connection.execute(workload.sql).fetchnumpy().values()])

    return run


def clingo() -> Engine:
    import clingo

    def value(symbol: clingo.Symbol) -> Any:
        return symbol.number if symbol.type == clingo.SymbolType.Number else symbol.string

    def run(workload: Workload, facts: Facts) -> set[Any]:
        arity = _arities(workload.rules)[workload.query]
        given = [f"{name}({','.join(map(repr, row))})." for name, rows in facts.items() for row in _tuples(rows)]
        control = clingo.Control(["--warn=none"])
        control.add(
            _classic(workload.rules, "not ") + "".join(given).replace("'", '"') + f"#show {workload.query}/{arity}."
        )
        control.ground()
        with control.solve(yield_=True) as models:
            rows = {tuple(map(value, fact.arguments)) for fact in next(iter(models)).symbols(shown=True)}
        return rows if arity > 1 else {row[0] for row in rows}

    return run


def souffle() -> Engine:
    def run(workload: Workload, facts: Facts) -> set[Any]:
        numeric = isinstance(next(iter(_tuples(next(iter(facts.values())))))[0], int)
        arities = _arities(workload.rules)
        program = _classic(workload.rules, "!") + f".output {workload.query}\n"
        for name, arity in arities.items():
            columns = ", ".join(f"c{column}: {'number' if numeric else 'symbol'}" for column in range(arity))
            program += f".decl {name}({columns})\n"
            if name in facts:
                program += f".input {name}\n"
        with tempfile.TemporaryDirectory() as folder:
            for name, rows in facts.items():
                Path(folder, f"{name}.facts").write_text(
                    "".join("\t".join(map(str, row)) + "\n" for row in _tuples(rows))
                )
            Path(folder, "program.dl").write_text(program)
            subprocess.run(["souffle", "--no-warn", "-F", ".", "-D", ".", "program.dl"], cwd=folder, check=True)
            lines = Path(folder, f"{workload.query}.csv").read_text().splitlines()
        found = {tuple(map(int if numeric else str, line.split("\t"))) for line in lines}
        return found if arities[workload.query] > 1 else {row[0] for row in found}

    return run


ENGINES: dict[str, Callable[[], Engine]] = {
    "alda": alda,
    "alda_without_numpy": alda_without_numpy,
    "duckdb": duckdb,
    "clingo": clingo,
    "souffle": souffle,
}
