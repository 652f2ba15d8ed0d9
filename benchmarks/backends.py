"""`python -m benchmarks.backends`: one closure at growing sizes in memory, on DuckDB and on Spark."""

from __future__ import annotations

import argparse
import logging
import os
import sys
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import pairwise
from statistics import mean
from time import perf_counter
from typing import Any

import alda
from alda.backends import infer
from benchmarks.workloads import RIGHT

_DEPTH = 20


@contextmanager
def spark_session(master: str, folder: str | os.PathLike[str]) -> Iterator[Any]:
    """On this machine alone: bound to loopback, and with no web interface."""
    from pyspark.sql import SparkSession

    os.environ.update(SPARK_LOCAL_IP="127.0.0.1", SPARK_LOCAL_HOSTNAME="127.0.0.1", PYSPARK_PYTHON=sys.executable)
    os.environ.update(SPARK_SCALA_VERSION="2.13", SPARK_WORKER_DIR=str(folder))
    settings = {
        "spark.master": master,
        "spark.driver.host": "127.0.0.1",
        "spark.driver.bindAddress": "127.0.0.1",
        "spark.driver.memory": "4g",
        "spark.ui.enabled": "false",
        "spark.ui.showConsoleProgress": "false",
        "spark.log.level": "OFF",
        "spark.local.dir": str(folder),
        "spark.sql.warehouse.dir": str(folder),
        "spark.sql.shuffle.partitions": "2",
    }
    session = SparkSession.builder.config(map=settings).getOrCreate()
    try:
        yield session
    finally:
        session.stop()


def _chains(pairs: int) -> tuple[str, int]:
    """SQL for the edges of many chains, whose closure has about that many pairs, and the exact number."""
    chains = max(round(pairs / (_DEPTH * (_DEPTH + 1) / 2)), 1)
    sql = f"SELECT id, id + 1 AS next FROM range({chains * (_DEPTH + 1)}) AS r(id) WHERE id % {_DEPTH + 1} < {_DEPTH}"
    return sql, chains * _DEPTH * (_DEPTH + 1) // 2


def _seconds(engine: str, on: Any, pairs: int) -> float:
    sql, expected = _chains(pairs)
    edges = set(on.sql(sql).fetchall()) if engine == "memory" else on.sql(sql)
    started, closure = perf_counter(), alda.rules(RIGHT)
    if engine == "memory":
        size = len(alda.infer("tc", rules=closure, par=edges))
    else:
        answer = infer("tc", rules=closure, on=on, par=edges)
        size = answer.count() if engine == "spark" else len(answer)
    if size != expected:
        raise AssertionError(f"{engine} gives {size:,} pairs, not {expected:,}")
    return perf_counter() - started


def _rounds(spark: Any) -> str:
    moments: list[float] = []
    logger = logging.getLogger("alda.backends")
    logger.setLevel(logging.INFO)
    logger.addFilter(lambda _: bool(moments.append(perf_counter())))  # type: ignore[func-returns-value]
    steps = alda.rules("r(0)\nr(y) if r(x), e(x, y)")
    infer("r", rules=steps, on=spark, e=spark.sql("SELECT id, id + 1 AS next FROM range(200)"))
    spans = [after - before for before, after in pairwise(moments)]
    early, late = mean(spans[20:40]), mean(spans[-20:])
    return f"A round on Spark takes {early:.2f} s in rounds 21 to 40, and {late:.2f} s in the last 20 of 200."


def main() -> None:
    import duckdb

    parser = argparse.ArgumentParser(prog="python -m benchmarks.backends", description=__doc__)
    parser.add_argument("engines", nargs="+", choices=["memory", "duckdb", "spark", "rounds"])
    parser.add_argument("--pairs", type=float, nargs="+", default=[1e3, 1e4, 1e5, 1e6, 1e7, 5e7])
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as folder:
        settings: dict[str, Any] = {"memory_limit": "1GB", "temp_directory": folder}
        for engine in options.engines:
            for_spark = engine in ("spark", "rounds")
            with spark_session("local[*]", folder) if for_spark else duckdb.connect(config=settings) as on:
                if not for_spark:
                    on.execute("SET enable_progress_bar = false")
                _seconds("spark" if for_spark else engine, on, 1)  # to warm up
                for pairs in [] if engine == "rounds" else options.pairs:
                    print(f"| {engine} | {pairs:,.0f} | {_seconds(engine, on, int(pairs)):.3g} |", flush=True)
                if engine == "rounds":
                    print(_rounds(on))


if __name__ == "__main__":
    main()
