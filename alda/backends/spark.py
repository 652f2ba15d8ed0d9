"""The engine for Spark. Each stored table is checkpointed, so a plan is as short in the last round as in the first."""

from __future__ import annotations

import re
from collections import Counter
from collections.abc import Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import reduce
from typing import Any, NamedTuple
from urllib.parse import unquote

from alda.backends.engine import FILE_COLUMN, Engine
from alda.errors import warn
from alda.io.table import library

_SETTINGS = {
    "spark.sql.ansi.enabled": "true",  # Otherwise an integer that overflows would wrap round.
    "spark.sql.adaptive.enabled": "true",  # Plans need real sizes, and a union of checkpoints can fail without it.
    "spark.sql.constraintPropagation.enabled": "false",  # Each checkpoint would pass its constraints on.
    "spark.sql.decimalOperations.allowPrecisionLoss": "false",  # Otherwise a sum of decimals would lose a place.
    "spark.sql.sources.parallelPartitionDiscovery.parallelism": "32",  # Otherwise each file is a task to list.
}
_ZONE = "spark.sql.session.timeZone"
# A checkpoint keeps its plan's estimate of its size, which joins multiply round after round until that arithmetic takes
# minutes. A cached frame has its real size, so one in this many checkpoints of a table is cached as well.
_CACHE_EVERY = 4
_ROWS_PER_PARTITION = 1_000_000  # A union has the partitions of all its parts, so a merged part is cut down to fewer.


def _escaped(path: str) -> str:
    """The pattern that matches only this path."""
    return re.sub(r"[*?\[\]{}]", r"\\\g<0>", path)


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
    has_times = has_nanoseconds = has_zones = False

    def __init__(self, session: Any) -> None:
        super().__init__()
        self.spark = session
        self.users_zone = session.conf.get(_ZONE)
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

    def check_zone(self) -> None:
        machines_zone = self.spark.conf.get(_ZONE)
        # One zone has many names, so the two are compared by their clocks in winter and in summer.
        shown = (
            "SELECT from_utc_timestamp(t, :a) = from_utc_timestamp(t, :b) FROM VALUES ('2025-01'), ('2025-07') AS v(t)"
        )
        if not all(same for (same,) in self.spark.sql(shown, {"a": self.users_zone, "b": machines_zone}).collect()):
            warn(
                f"where a Spark `timestamp` meets a datetime without a zone, it is read in {machines_zone}, as "
                f"`collect` reads it, and not in the session's {self.users_zone}. Cast it to `timestamp_ntz` for that."
            )

    def files(self, start: str, pattern: str) -> list[str]:
        # With a schema, Spark lists the files without opening one.
        listing = self.spark.read.schema(f"{FILE_COLUMN} STRING").parquet(_escaped(start) + pattern)
        return sorted(map(self.path, listing.inputFiles()))

    def read(self, files: list[str], may_differ: bool) -> Any:
        frame = self.spark.read.parquet(*map(_escaped, files), mergeSchema=may_differ)
        return frame.selectExpr("*", f"_metadata.file_path AS {FILE_COLUMN}")

    def path(self, name: str) -> str:
        is_uri = re.match(r"[\w+.-]{2,}:/", name)  # The name of a file that was read through Arrow is a path already.
        return re.sub(r"^file:(//(?=/))?|(?<=:)//(?=/)", "", unquote(name)) if is_uri else name

    def is_frame(self, value: object) -> bool:
        return type(value).__module__.startswith("pyspark")

    def attach(self, table: str, source: Any) -> list[tuple[str, str]]:
        if isinstance(source, str):
            source = self.spark.table(source)
        elif not self.is_frame(source):
            # By default Spark would make an instant of a datetime without a zone, and move one that the clocks skipped.
            types = library("pyspark.sql.pandas.types", "spark")
            source = self.spark.createDataFrame(
                source, types.from_arrow_schema(source.schema, prefer_timestamp_ntz=True)
            )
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

    def rows(self, sql: str) -> Sequence[Sequence[Any]]:
        return list(self._frame(sql).collect())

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
        before = {name: self.spark.conf.get(name) for name in (*_SETTINGS, _ZONE)}
        try:
            for name, value in _SETTINGS.items():
                self.spark.conf.set(name, value)
            self.spark.conf.unset(_ZONE)  # That leaves the machine's zone, in which Python gets Spark's timestamps.
            self.tag(self.prefix)
            with super().session():
                yield
        finally:
            self.untag(self.prefix)
            for name, value in before.items():
                self.spark.conf.set(name, value)
