"""The engine for Spark. Each stored table is checkpointed, so a plan is as short in the last round as in the first."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from typing import Any, NamedTuple

from alda.backends.engine import Engine

_SETTINGS = {
    "spark.sql.ansi.enabled": "true",  # Otherwise an integer that overflows would wrap round.
    "spark.sql.adaptive.enabled": "true",  # Plans need real sizes, and a union of checkpoints can fail without it.
    "spark.sql.constraintPropagation.enabled": "false",  # Each checkpoint would pass its constraints on.
}
# A checkpoint keeps its plan's estimate of its size, which joins multiply round after round until that arithmetic takes
# minutes. A cached frame has its real size, so one in this many checkpoints of a table is cached as well.
_CACHE_EVERY = 4
_ROWS_PER_PARTITION = 1_000_000  # A union has the partitions of all its parts, so a merged part is cut down to fewer.


class _Part(NamedTuple):
    """A checkpointed data frame with some of a table's rows, and their number."""

    frame: Any
    size: int


class Spark(Engine):
    """Runs SQL on the user's session. A stored table is a temporary view of the union of its parts.

    `tables` has the parts of each view, `cached` the checkpoints that are not yet released, and `cuts` the number of
    checkpoints made for each table.
    """

    dialect = "spark"

    def __init__(self, session: Any) -> None:
        super().__init__()
        self.spark = session
        self.tables: dict[str, list[_Part]] = {}
        self.cached: list[Any] = []
        self.cuts: Counter[str] = Counter()
        # Jobs are tagged so that they can be stopped. A session of Spark Connect has no context, and does it itself.
        context = None if ".connect." in type(session).__module__ else session.sparkContext
        self.tag = context.addJobTag if context else session.addTag
        self.untag = context.removeJobTag if context else session.removeTag
        self.cancel = context.cancelJobsWithTag if context else session.interruptTag

    def _frame(self, sql: str) -> Any:
        native, parameters = self._statement(sql)
        return self.spark.sql(native, args=parameters or None)

    def attach(self, table: str, source: Any) -> list[tuple[str, str]] | None:
        if isinstance(source, str):
            source = self.spark.table(source)
        elif isinstance(source, list):
            source = self.spark.read.parquet(*source)
        elif type(source).__module__.startswith("pyarrow"):
            source = self.spark.createDataFrame(source)
        elif not type(source).__module__.startswith("pyspark"):
            return None
        self.tables[table] = []
        source.toDF(*(f"c{index}" for index in range(len(source.columns)))).createOrReplaceTempView(table)
        return list(source.dtypes)

    def view(self, table: str, sql: str) -> None:
        self.tables[table] = []
        self._frame(sql).createOrReplaceTempView(table)

    def _cut(self, frame: Any, table: str) -> _Part:
        """Compute the frame into a checkpoint, which cuts it off from the plan that made it."""
        frame = frame.localCheckpoint(eager=False)
        self.cached.append(frame)
        self.cuts[table] += 1
        return _Part(frame.persist() if self.cuts[table] % _CACHE_EVERY == 0 else frame, frame.count())

    def _set(self, table: str, parts: list[_Part]) -> None:
        """Make the table a view of these parts."""
        self.tables[table] = parts
        # The filter makes the view's plan differ from a cached one, which Spark would uncache along with the view.
        reduce(lambda a, b: a.union(b), [part.frame for part in parts]).where("TRUE").createOrReplaceTempView(table)
        self._release()

    def _release(self) -> None:
        """Free the checkpoints that are no longer part of any table."""
        used = {id(part.frame) for parts in self.tables.values() for part in parts}
        for frame in [frame for frame in self.cached if id(frame) not in used]:
            frame.unpersist()
            with suppress(AttributeError):  # Only a classic session can free a checkpoint before the JVM collects it.
                frame._jdf.queryExecution().analyzed().rdd().unpersist(False)
        self.cached = [frame for frame in self.cached if id(frame) in used]

    def store(self, table: str, sql: str) -> int:
        self._set(table, [part := self._cut(self._frame(sql), table)])
        return part.size

    def append(self, table: str, other: str) -> None:
        """Add the parts of `other` to the table, without copying the whole table in every round.

        The last parts are merged when three or more are of like size. That leaves only about as many parts as the
        number of rows has binary digits.
        """
        parts = [*self.tables[table], *self.tables[other]]
        first = len(parts) - 1
        while first and parts[first - 1].size <= 2 * sum(part.size for part in parts[first:]):
            first -= 1
        if len(parts) - first > 2:
            merged = reduce(lambda a, b: a.union(b), [part.frame for part in parts[first:]])
            partitions = sum(part.size for part in parts[first:]) // _ROWS_PER_PARTITION + 1
            parts[first:] = [self._cut(merged.coalesce(partitions), table)]
        self._set(table, parts)

    def rename(self, old: str, new: str) -> None:
        self._set(new, self.tables[old])

    def first(self, sql: str) -> Sequence[Any] | None:
        return next(iter(self._frame(sql).collect()), None)

    def result(self, table: str, names: Sequence[str], size: int) -> Any:
        return self.spark.table(table).toDF(*names).localCheckpoint(eager=True)

    def interrupt(self) -> None:
        self.cancel(self.prefix)

    def close(self) -> None:
        for table in list(self.tables):
            self.spark.catalog.dropTempView(table)
            del self.tables[table]
        self._release()

    def is_own(self, error: Exception) -> bool:
        return type(error).__module__.startswith(("pyspark", "py4j"))

    @contextmanager
    def session(self) -> Iterator[None]:
        """As `Engine.session`, with `_SETTINGS` in force and the jobs tagged for `interrupt`. Both are undone after."""
        before = {name: self.spark.conf.get(name) for name in _SETTINGS}
        try:
            for name, value in _SETTINGS.items():
                self.spark.conf.set(name, value)
            self.tag(self.prefix)
            with super().session():
                yield
        finally:
            self.untag(self.prefix)
            for name, value in before.items():
                self.spark.conf.set(name, value)
