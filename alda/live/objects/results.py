"""The stored results of one database's expressions, each with what it read."""

from __future__ import annotations

from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar
from weakref import ref

from alda import ir
from alda.engine.objects import storing
from alda.engine.objects.calls import Call, Role
from alda.engine.objects.expressions import Guard
from alda.engine.objects.storing import Inputs, Site
from alda.live.objects.recorder import Recorder, WarnOnce
from alda.live.objects.records import Record, existing_record
from alda.live.objects.result import Result
from alda.live.objects.unfollowed import can_change, is_container
from alda.live.sync.resource import REFRESH, Resource
from alda.values.nature import has_objects, is_tracked, objects_in
from alda.values.variants import key_of, value_in

R = TypeVar("R")

_SLACK = 1000  # entries that may linger, however few are in use

_PLAIN_VALUES = Resource()  # every store reads it, since a number or a string cannot have a record of its own


class StoredResults:
    """For each site, the result for each row of its inputs. It is used under the lock of `owner`.

    Only `expired` is added to without that lock.
    """

    def __init__(self, owner: Resource, sites: Iterable[Site], guards: list[Guard], warn_once: WarnOnce) -> None:
        self.owner = owner
        self.expired: deque[Result] = deque()
        self._recorder = Recorder(guards, warn_once)
        self._tables: dict[Site, dict[Inputs, Result]] = {site: {} for site in sites}
        self._due: dict[Site, set[Inputs]] = {site: set() for site in self._tables}
        self._successors: dict[tuple[Site, Inputs], Result] = {}  # of expired results that must first be deleted
        self._siblings: dict[Call | None, list[dict[Inputs, Result]]] = {}  # the tables of the sites of one call
        for site, table in self._tables.items():
            self._siblings.setdefault(site.call, []).append(table)
        self.whole = Result(self, (), ())  # stands for all that no single result does
        self._by_plain_input: dict[Any, list[ref[Result]]] | None = None  # made when it is first needed
        self._indexed = 0
        self._most_compared: int | None = None  # how many objects `whole` may keep alive
        self._group: tuple[Result, dict[tuple[Call, Inputs], Result]] | None = None
        _PLAIN_VALUES.add_reader(self.whole, REFRESH)

    # For its maintainer

    def recording(self, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the database's rules."""
        token = storing.current.set(self)
        try:
            return self._recorder.recording(function, *arguments)
        finally:
            storing.current.reset(token)

    def is_void(self) -> bool:
        """Whether something has changed that no single result stands for, so that all must be made again."""
        if self._most_compared is None and self.whole.read:
            self._most_compared = 2 * len(self.whole.read) + _SLACK
        return self.whole.is_expired or len(self.whole.read) > (self._most_compared or 0)

    def is_settled(self) -> bool:
        """Whether the last update will hold until something says otherwise."""
        return not (self.expired or self._recorder.volatile or self.is_void())

    def expire_volatile(self) -> None:
        volatile, self._recorder.volatile = self._recorder.volatile, []
        for result in volatile:
            if any(inputs in self._tables[site] for site, inputs in result.users) or not result.users:
                result.expire()

    def results_of(self, expression: ir.Expr, values: Inputs) -> list[Any]:
        """What the expression gave for these values, wherever it is stored: for a proof, which must find it again."""
        return [
            tuple(map(value_in, result.result)) if call.role is Role.ELEMENTS else value_in(result.result)
            for call, tables in self._siblings.items()
            if call and (call.expression.text, call.expression.variables) == (expression.text, expression.variables)
            for table in tables
            for result in (table.get(call.inputs_for(values)),)
            if result and not result.is_expired and result.error is None and call.role is not Role.TEST
        ]

    def computed_from(self, value: object) -> list[Result]:
        """The results that have an input equal to a plain value."""
        if self._by_plain_input is None or self._indexed > 2 * sum(map(len, self._tables.values())) + _SLACK:
            self._by_plain_input, self._indexed = {}, 0
            for result in self._all():
                self._index(result)
        found = [reference() for reference in self._by_plain_input.get(value, ())]
        return [result for result in found if result is not None]

    def _all(self) -> Iterator[Result]:
        for table in self._tables.values():
            for result in table.values():
                yield from (result,) if result.inner is None else result.inner.values()

    def _index(self, result: Result) -> None:
        assert self._by_plain_input is not None
        self._indexed += 1
        for value in map(key_of, result.inputs):
            if not has_objects([value]):
                self._by_plain_input.setdefault(value, []).append(ref(result))

    # For the engine

    def outcome(self, site: Site, inputs: Inputs) -> Result:
        table = self._tables[site]
        result = table.get(inputs)
        if result is None:
            result = table[inputs] = self._new_result(site, inputs)
        return result

    def _new_result(self, site: Site, inputs: Inputs) -> Result:
        assert site.call
        # The copies of one expression share a result, which may be an object that it made.
        for sibling in self._siblings[site.call]:
            if (result := sibling.get(inputs)) and not result.is_expired:
                result.users += ((site, inputs),)
                return result
        return self._run(site.call, Result(self, inputs, ((site, inputs),)))

    def run_again(self, site: Site, inputs: Inputs) -> bool:
        old = self._tables[site].get(inputs)
        if old is None or not old.is_expired:
            return old is None
        new = self._new_result(site, inputs)
        with suppress(Exception):  # as from comparing two arrays
            if old.error is None and new.error is None and _is_same(old.result, new.result):
                self._tables[site][inputs] = new
                return True
        self._successors[site, inputs] = new
        return False

    def gives_rows(self, site: Site, inputs: Inputs) -> bool:
        result = self._tables[site].get(inputs)
        if result is None or result.error is not None or site.call is None:
            return True
        return site.call.role is Role.VALUE or bool(result.result)

    def in_group(self, site: Site, evaluate: Callable[[], R], group: Inputs) -> R:
        table = self._tables[site]
        earlier, result = table.get(group), Result(self, group, ((site, group),))
        result.inner = {}
        self._group, self._recorder.running = (result, (earlier and earlier.inner) or {}), result
        try:
            return evaluate()
        finally:
            table[group], self._group, self._recorder.running = result, None, None

    def inner_outcome(self, call: Call, inputs: Inputs) -> Result:
        if self._group is None:  # the fold is only being tried, to judge an exception
            return self._run(call, Result(self, inputs, ()))
        (group, earlier), key = self._group, (call, inputs)
        assert group.inner is not None
        result = group.inner.get(key) or earlier.get(key)
        if result is None or (result.is_expired and key not in group.inner):
            result = self._run(call, Result(self, inputs, group.users))
        group.inner[key] = result
        return result

    def in_order(self, join: Callable[[Any, Any], R], old: Any, new: Any) -> R:
        before, self._recorder.running = self._recorder.running, self.whole
        try:
            return join(old, new)
        finally:
            self._recorder.running = before

    def has_expired(self, site: Site) -> bool:
        while self.expired:
            for user, inputs in self.expired[0].users:
                if inputs in self._tables[user]:
                    self._due[user].add(inputs)
            self.expired.popleft()
        return bool(self._due[site])

    def take_expired(self, site: Site) -> Collection[Inputs]:
        if not self.has_expired(site):
            return ()
        due, self._due[site] = self._due[site], set()
        return due

    def stored_inputs(self, site: Site) -> Collection[Inputs]:
        return self._tables[site].keys()

    def forget(self, site: Site, inputs: Iterable[Inputs]) -> None:
        table = self._tables[site]
        for row in inputs:
            table.pop(row, None)
            if self._successors and (successor := self._successors.pop((site, row), None)):
                table[row] = successor

    def _run(self, call: Call, result: Result) -> Result:
        self._recorder.run(call, result)
        if self._by_plain_input is not None:
            self._index(result)
        return result


def _is_same(old: Any, new: Any) -> bool:
    """Whether rows that hold the old result can stay. Two equal lists would not stay equal."""
    return old is new or (bool(old == new) and _mutable_parts(old) == _mutable_parts(new))


def _mutable_parts(result: Any) -> list[int]:
    return [id(each) for each in objects_in(map(value_in, _values_in(result))) if can_change(each)]


def every_store() -> list[StoredResults]:
    return [reader.store for reader in _PLAIN_VALUES.readers(None)]  # type: ignore[attr-defined]


def computed_from(values: Iterable[object]) -> list[Record]:
    """The records of the objects among the values, and of the untracked objects that expressions got out of those."""
    found: dict[Record, None] = {}
    pending = list(objects_in(values))
    while pending:
        value = pending.pop()
        if (record := existing_record(value)) is not None and record not in found:
            found[record] = None
            results = [value_in(each) for reader in record.readers(None) for each in _values_in(reader.result)]  # type: ignore[attr-defined]
            pending += [each for each in objects_in(results) if not is_tracked(type(each)) or is_container(each)]
    return list(found)


def _values_in(result: Any) -> Iterable[Any]:
    return result if type(result) is tuple else (result,)
