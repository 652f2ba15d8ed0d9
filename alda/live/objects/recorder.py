"""Runs stored expressions, and notes what they read."""

from __future__ import annotations

import threading
from collections.abc import Callable, Iterable
from typing import Any, TypeVar

from alda import ir
from alda.engine.meter import PASSING
from alda.engine.objects.calls import Call, Role
from alda.engine.objects.expressions import Guard
from alda.interpreter.references import may_be_held_elsewhere
from alda.live.objects import hooks
from alda.live.objects.records import Record, existing_record, record_of
from alda.live.objects.result import Result
from alda.live.objects.showing import SIMPLE, showing
from alda.live.objects.unfollowed import Cause, Sighting, Use, cause_of, is_query, looked_into
from alda.live.objects.writes import prepare_subclass
from alda.live.sync.operation import Operation, atomically
from alda.live.sync.resource import ANY_CHANGE, REFRESH, Resource, recorders
from alda.values.nature import is_tracked, nature_of, objects_in
from alda.values.variants import compared_by_state, value_in

R = TypeVar("R")
WarnOnce = Callable[[ir.Rule, Cause], None]


class Waiter:
    """For rules whose results are not stored. It notes nothing, but waits out the transactions on what they read."""

    def __init__(self) -> None:
        self.running: Result | None = None

    def recording(self, function: Callable[..., R], *arguments: object) -> R:
        """Call the function as this thread's recorder."""
        thread = threading.get_ident()
        outer = recorders.get(thread)
        try:
            try:
                recorders[thread] = self
                hooks.hook_reads()
                return function(*arguments)
            finally:
                self._stop(thread, outer)
        finally:
            self._stop(thread, outer)  # in case an interrupt cut the first call short

    def _stop(self, thread: int, outer: Any) -> None:
        self.running = None
        if outer is None:
            recorders.pop(thread, None)
        else:
            recorders[thread] = outer

    def depend(self, resource: Resource, key: str) -> None:
        if resource.claims:
            atomically(Operation.hold, resource)

    def distrust(self) -> None:
        """Nothing is kept, so nothing need be trusted."""

    def add_guards(self, guards: Iterable[Guard]) -> None:
        """Nor guarded."""

    def read_attribute(self, instance: object, key: str, read: Callable[[], Any]) -> Any:
        value = read()
        # Afterwards, since a transaction may begin at any moment. Waiting for one starts the whole operation again.
        if (record := existing_record(instance)) is not None:
            self.depend(record, key)
        return value


class Recorder(Waiter):
    """While a database is being updated, whatever its thread reads is noted on the result that is `running`.

    `guards` gains those of the live sets that are read. `volatile` gains the results that read something which only
    reading it again can vouch for.
    """

    def __init__(self, guards: list[Guard], warn_once: WarnOnce) -> None:
        super().__init__()
        self.volatile: list[Result] = []
        self._guards, self._guarded = guards, set[tuple[int, str]]()
        self._warn_once = warn_once
        self._call: Call | None = None
        self._suspects: dict[int, tuple[Any, str]] = {}  # mutable values that it has got from tracked objects, by id
        self._prepared: set[type] = set()  # the classes whose writes are known to be seen

    def _stop(self, thread: int, outer: Any) -> None:
        self._call = None
        super()._stop(thread, outer)

    def run(self, call: Call, result: Result) -> Result:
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
        return result

    def _note_value(self, result: Result, value: object) -> None:
        """So that `refresh` finds the result by the value."""
        record = record_of(value)
        if record not in result.read:
            self._attach(result, record, REFRESH)
        # It may stand for an equal object that was in the same state, and has since been changed.
        if nature_of(kind := type(value)).is_opaque and not is_tracked(kind) and kind.__hash__ is not None:
            self._attach(result.store.whole, record_of(kind), REFRESH)

    def _note_compared(self, result: Result, call: Call) -> None:
        """A join takes the result for a key. If that can change what it equals, no index that has it can be trusted."""
        values = (result.result,) if call.role is Role.VALUE else result.result
        for value in compared_by_state(map(value_in, values)):
            if hooks.is_followed(type(value)):
                prepare_subclass(type(value))
                self._attach(result, record_of(value), ANY_CHANGE)
            result.is_key = True

    def _attach(self, result: Result, resource: Resource, key: str) -> None:
        if resource.add_reader(result, key):
            result.read = result.read or []
            result.read.append(resource)

    # What the running expression's reads call

    def depend(self, resource: Resource, key: str) -> None:
        """Call it before reading. It waits for another thread that is changing the resource, or has claimed it."""
        if (result := self.running) is None:
            return
        self._attach(result, resource, key)
        holder = resource.holder()
        if resource.claims or (holder is not None and holder.thread != threading.get_ident()):
            atomically(Operation.hold, resource)
            for claim in resource.claims:  # nobody else may see what comes of a write that could yet be undone
                claim.include(result.owner)

    def distrust(self) -> None:
        if self.running is not None and self.running not in self.volatile[-1:]:
            self.volatile.append(self.running)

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
            prepare_subclass(kind)
            self._prepared.add(kind)
        self.depend(record_of(instance), key)
        value = read()
        # A method may go on to look into the value. If it is the rule's own text that has it, `look` will tell.
        if type(value) in SIMPLE or hooks.is_followed(type(value)) or not key.isidentifier():
            return value
        if may_be_held_elsewhere(value) or is_query(value):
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
            self._warn_once(self._call.rule, cause)


def _stands_for(resource: Resource, value: object) -> bool:
    """Whether it is the record of a tracked object without parts, for which no other is needed."""
    kind = type(value)
    return type(resource) is Record and resource.subject is value and is_tracked(kind) and not nature_of(kind).parts


def _given(variant: object) -> object:
    """The value that an expression gets for one of its inputs. A method stands for its object too."""
    value = value_in(variant)
    return getattr(value.value, "__self__", value.value) if type(value) is ir.Box else value
