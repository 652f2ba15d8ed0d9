"""The stored results of one database's expressions, each with what it read."""

from __future__ import annotations

import threading
from collections import deque
from collections.abc import Callable, Collection, Iterable, Iterator
from contextlib import suppress
from typing import Any, TypeVar
from weakref import ref

from alda import ir
from alda.engine.join import PASSING
from alda.engine.meter import describe
from alda.engine.objects import storing
from alda.engine.objects.calls import Call, Role
from alda.engine.objects.expressions import Guard
from alda.engine.objects.storing import Inputs, Site
from alda.interpreter.references import may_have_other_holders
from alda.live.objects import hooks
from alda.live.objects.records import Record, existing_record, record_of
from alda.live.objects.unfollowed import (
    SIMPLE,
    Sighting,
    Use,
    can_change,
    cause_of,
    is_container,
    is_query,
    looked_into,
    showing,
)
from alda.live.sync.operation import Operation, atomically
from alda.live.sync.resource import ANY_CHANGE, REFRESH, Resource, recorders
from alda.values.nature import is_tracked, nature_of, objects_in
from alda.values.variants import compared_by_state, key_of, value_in

R = TypeVar("R")
WarnOnce = Callable[[object, Callable[[], str]], None]  # takes what a warning is about, and a way to word it

_SLACK = 1000  # entries that may linger, however few are in use

PLAIN_VALUES = Resource()  # read by every store that has a result for a number, a string or the like


class Result:
    """What one call gave for one row of inputs, or what one group of a fold read.

    It never changes. It *expires* when something that it read changes, and a new one then takes its place.
    """

    __slots__ = ("__weakref__", "error", "inner", "inputs", "is_expired", "is_key", "read", "result", "store", "users")

    def __init__(self, store: StoredResults, inputs: Inputs, users: tuple[tuple[Site, Inputs], ...]) -> None:
        self.store, self.inputs = store, inputs
        self.users = users  # the sites that have it, each with its row; with none, it stands for the whole store
        self.result: Any = None
        self.error: Exception | None = None
        self.read: Any = ()  # a list of the resources, which it keeps alive
        self.inner: dict[tuple[Call, Inputs], Result] | None = None  # of a fold's group
        self.is_expired = False
        self.is_key = False  # whether it is a mutable value in an index, so that all expires with it

    @property
    def owner(self) -> Resource:
        return self.store.owner

    def expire(self) -> None:
        store = self.store
        # An expression's own write, as to fill a cache, does not outdate it.
        if not self.is_expired and not (self is store.running and recorders.get(threading.get_ident()) is store):
            store.expired.append(self)
            self.is_expired = True
            if self.is_key:
                store.whole.expire()


class StoredResults:
    """For each site, the result for each row of its inputs. It is used under the lock of `owner`.

    Only `expired` is added to without that lock. While the database is being updated the store is its thread's
    recorder, and whatever is read then is noted on the result that is `running`.
    """

    def __init__(self, owner: Resource, sites: Iterable[Site], guards: list[Guard], warn_once: WarnOnce) -> None:
        self.owner = owner
        self.expired: deque[Result] = deque()
        self.running: Result | None = None
        self._tables: dict[Site, dict[Inputs, Result]] = {site: {} for site in sites}
        self._due: dict[Site, set[Inputs]] = {site: set() for site in self._tables}
        self._successors: dict[tuple[Site, Inputs], Result] = {}  # of expired results that must first be deleted
        self._siblings: dict[Call | None, list[dict[Inputs, Result]]] = {}  # the tables of the sites of one call
        for site, table in self._tables.items():
            self._siblings.setdefault(site.call, []).append(table)
        self.whole = Result(self, (), ())  # stands for all that no single result does
        self._volatile: list[Result] = []  # those that read something which only reading it again can vouch for
        self._by_plain_input: dict[Any, list[ref[Result]]] | None = None  # made when it is first needed
        self._indexed = 0
        self._guards, self._guarded = guards, set[tuple[int, str]]()
        self._warn_once = warn_once
        self._most_compared: int | None = None  # how many objects `whole` may keep alive
        self._call: Call | None = None
        self._group: tuple[Result, dict[tuple[Call, Inputs], Result]] | None = None
        self._suspects: dict[int, tuple[Any, str]] = {}
        self._prepared: set[type] = set()
        PLAIN_VALUES.add_reader(self.whole, REFRESH)

    # For its maintainer

    def recording(self, function: Callable[..., R], *arguments: object) -> R:
        """Call what runs the database's rules."""
        thread, token = threading.get_ident(), storing.current.set(self)
        outer = recorders.get(thread)
        try:
            try:
                recorders[thread] = self
                hooks.hook_reads()
                return function(*arguments)
            finally:
                self._stop_recording(thread, outer)
        finally:
            self._stop_recording(thread, outer)  # in case an interrupt cut the first call short
            storing.current.reset(token)

    def _stop_recording(self, thread: int, outer: Any) -> None:
        self.running = self._group = self._call = None
        if outer is None:
            recorders.pop(thread, None)
        else:
            recorders[thread] = outer

    def is_void(self) -> bool:
        """Whether something has changed that no single result stands for, so that all must be made again."""
        if self._most_compared is None and self.whole.read:
            self._most_compared = 2 * len(self.whole.read) + _SLACK
        return self.whole.is_expired or len(self.whole.read) > (self._most_compared or 0)

    def is_settled(self) -> bool:
        """Whether the last update will hold until something says otherwise."""
        return not (self.expired or self._volatile or self.is_void())

    def expire_volatile(self) -> None:
        volatile, self._volatile = self._volatile, []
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
            if nature_of(type(value)).is_plain and not any(True for _ in objects_in([value])):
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
        self._group, self.running = (result, (earlier and earlier.inner) or {}), result
        try:
            return evaluate()
        finally:
            table[group], self._group, self.running = result, None, None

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
        before, self.running = self.running, self.whole
        try:
            return join(old, new)
        finally:
            self.running = before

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
        """Run the expression, and note all that it reads and all that it is given."""
        function = call.showing
        if function is None:
            use = Use.ATTRIBUTES if call.role is Role.ELEMENTS else Use.CONTENTS
            function = call.showing = showing(call.expression, use)
        before, self.running, self._call = self.running, result, call
        try:
            result.result = call.run(function, result.inputs)
        except PASSING:
            raise
        except Exception as error:
            result.error = error
        finally:
            self.running = before
        while self._suspects:
            value, text = self._suspects.popitem()[1]
            self._judge(result, value, Sighting(text, Use.PARTS))
        if call.is_joined and result.error is None:
            self._note_compared(result, call)
        for given in result.inputs:
            # The commonest inputs are plain, or are the tracked object that has just been read.
            if type(given) not in (int, str) and not (result.read and _stands_for(result.read[0], given)):
                for value in objects_in([_given(given)]):
                    self._note_value(result, value)
        if self._by_plain_input is not None:
            self._index(result)
        return result

    def _note_value(self, result: Result, value: object) -> None:
        """So that `refresh` finds the result by the value."""
        record = record_of(value)
        if record not in result.read:
            self._attach(result, record, REFRESH)
        # It may stand for an equal object that was in the same state, and has since been changed.
        if nature_of(kind := type(value)).is_opaque and not is_tracked(kind) and kind.__hash__ is not None:
            self._attach(self.whole, record_of(kind), REFRESH)

    def _note_compared(self, result: Result, call: Call) -> None:
        """A join takes the result for a key. If that can change what it equals, no index that has it can be trusted."""
        values = (result.result,) if call.role is Role.VALUE else result.result
        for value in compared_by_state(map(value_in, values)):
            if hooks.is_followed(type(value)):
                hooks.prepare_subclass(type(value))
                self._attach(result, record_of(value), ANY_CHANGE)
            result.is_key = True

    def _attach(self, result: Result, resource: Resource, key: str) -> None:
        if resource.add_reader(result, key):
            result.read = result.read or []
            result.read.append(resource)

    # As the recorder

    def is_recording(self) -> bool:
        return self.running is not None

    def depend(self, resource: Resource, key: str) -> None:
        """Call it before reading. It waits for another thread that is changing the resource, or has claimed it."""
        if (result := self.running) is None:
            return
        self._attach(result, resource, key)
        holder = resource.holder()
        if resource.claims or (holder is not None and holder.thread != threading.get_ident()):
            atomically(Operation.hold, resource)
            for claim in resource.claims:  # nobody else may see what comes of a write that could yet be undone
                claim.include(self.owner)

    def distrust(self) -> None:
        if self.running is not None and self.running not in self._volatile[-1:]:
            self._volatile.append(self.running)

    def add_guards(self, guards: Iterable[Guard]) -> None:
        for guard in guards:
            if (key := (id(guard[0]), guard[1])) not in self._guarded:
                self._guarded.add(key)
                self._guards.append(guard)

    def read_attribute(self, instance: object, key: str, read: Callable[[], Any]) -> Any:
        """Read an attribute of a tracked object."""
        if self.running is None:
            return read()
        if (kind := type(instance)) not in self._prepared:
            hooks.prepare_subclass(kind)
            self._prepared.add(kind)
        self.depend(record_of(instance), key)
        value = read()
        # A method may go on to look into the value. If it is the rule's own text that has it, `look` will tell.
        if type(value) in SIMPLE or hooks.is_followed(type(value)) or not key.isidentifier():
            return value
        if may_have_other_holders(value, known=1) or is_query(value):
            self._suspects[id(value)] = value, f"{kind.__name__}.{key}"
        return value

    def look(self, value: object, sighting: Sighting) -> None:
        """The text of the running expression has a value that something else holds too."""
        self._suspects.pop(id(value), None)
        if self.running is not None:
            self._judge(self.running, value, sighting)

    def _judge(self, result: Result, whole: object, how: Sighting) -> None:
        for value, sighting in looked_into(whole, how):
            if (cause := cause_of(value, sighting)) is None or self._call is None:
                continue
            self._attach(result, record_of(value), REFRESH)
            rule = self._call.rule
            self._warn_once((rule.text, rule.head.position, cause.subject), lambda: cause.message + describe(rule))  # noqa: B023


def _is_same(old: Any, new: Any) -> bool:
    """Whether rows that hold the old result can stay. Two equal lists would not stay equal."""
    if old is new or not old == new:  # noqa: SIM201 (`==` is what an index uses)
        return old is new
    mutable = ([*filter(can_change, objects_in(map(value_in, _values_in(each))))] for each in (old, new))
    return all(one is other for one, other in zip(*mutable, strict=True))


def _stands_for(resource: Resource, value: object) -> bool:
    """Whether it is the record of a tracked object without parts, for which no other is needed."""
    kind = type(value)
    return type(resource) is Record and resource.subject is value and is_tracked(kind) and not nature_of(kind).parts


def _given(variant: object) -> object:
    """The value that an expression gets for one of its inputs. A method stands for its object too."""
    value = value_in(variant)
    return getattr(value.value, "__self__", value.value) if type(value) is ir.Box else value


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
