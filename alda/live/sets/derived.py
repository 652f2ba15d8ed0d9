"""A derived predicate: a read-only set that is brought up to date when it is read."""

from __future__ import annotations

from collections.abc import Collection, Iterable, Mapping, Sequence
from collections.abc import Set as AbstractSet
from typing import TYPE_CHECKING, Any, NoReturn, TypeVar

from alda.engine.change import Change, DeltaQueue
from alda.engine.relation import Relation
from alda.engine.shapes import Shape, tester
from alda.errors import DerivedWriteError, UndefinedError
from alda.live.sets.live_set import Contents, LiveSet
from alda.live.sync.operation import Operation, backings, is_inside_operation, running
from alda.live.sync.resource import Cache
from alda.results import PLAIN_FACTS, as_fact, is_result_row
from alda.values.kinds import Kinds

if TYPE_CHECKING:
    _Set = AbstractSet
else:

    class _Set:
        __slots__ = ()

        def __class_getitem__(cls, item):
            return cls


T_co = TypeVar("T_co", covariant=True)

# A namespace, a name, and the value that it had. Rebinding a variable cannot always be intercepted, so reads look.
Guard = tuple[Mapping[str, Any], str, object]

WRITES = (
    *("add", "discard", "remove", "pop", "clear"),
    *("update", "difference_update", "intersection_update", "symmetric_difference_update"),
)


def refusal(name: str) -> DerivedWriteError:
    return DerivedWriteError(f"`{name}` is derived by rules, so it cannot be written. Change the facts it comes from.")


def guards_hold(guards: Iterable[Guard]) -> bool:
    for namespace, name, value in guards:  # noqa: SIM110 (most reads come here)
        if namespace.get(name) is not value:
            return False
    return True


class Fresh:
    """Stored rows that are up to date while the guards hold. `has(groups, row)` is the quickest test for a row."""

    __slots__ = ("groups", "guards", "has", "relation")

    def __init__(self, relation: Relation, guards: Iterable[Guard]) -> None:
        self.relation, self.guards = relation, guards
        self.has, self.groups = tester(relation.arity, relation.shape), relation.groups


class DerivedContents(Contents, Cache[Fresh]):
    """What a derived set, and a base predicate that it feeds, ask of the object that derives it.

    As a cache, it holds the rows while nothing upstream has changed. They can then be read without any lock.
    """

    __slots__ = ("defined",)

    name: str
    depth: int

    def __init__(self) -> None:
        super().__init__()
        self.defined: Cache[Iterable[Guard]] = Cache()  # filled while it is known to have a value

    def is_known_to_have_value(self) -> bool:
        guards = self.defined.value
        if guards is None:
            return not backings and self.fresh() is not None  # whose guards could ask a database, as the read will
        for namespace, name, value in guards:  # noqa: SIM110 (each read of a field comes here)
            if namespace.get(name) is not value:
                return False
        return True

    def fresh(self) -> Fresh | None:
        fresh = self.value
        if fresh is not None:
            for namespace, name, value in fresh.guards:
                if namespace.get(name) is not value:
                    return None
        return fresh

    def size_unlocked(self) -> int | None:
        fresh = self.fresh()
        if fresh is None or (running and is_inside_operation()):
            return None
        size = fresh.relation.size
        return size if self.value is fresh else None

    def match_unlocked(self, arity: int, columns: Shape, key: Any) -> set[Any] | None:
        fresh = self.fresh()
        if fresh is None or fresh.relation.arity != arity or (running and is_inside_operation()):
            return None
        if (index := fresh.relation.indexes.get(columns)) is None:
            return None
        found = set(index.get(key, ()))
        return found if self.value is fresh else None

    def rows(self, operation: Operation) -> Relation:
        raise NotImplementedError

    def stored_rows(self, operation: Operation) -> Relation:
        """The same, for a reader that will follow them. They are stored from now on."""
        raise NotImplementedError

    def require_following(self) -> None:
        """Raise if it cannot be watched, or feed a base predicate."""

    def given(self, keywords: Mapping[str, Any]) -> DerivedContents:
        raise NotImplementedError

    def kinds(self) -> Sequence[Kinds] | None:
        """What is known of the values in each column. It must have been read in this operation."""
        raise NotImplementedError

    def possible_rows(self, operation: Operation) -> Relation | None:
        """The facts that are true or unknown, if any can be unknown. It must have been read in this operation."""
        raise NotImplementedError

    def count_unknown(self, operation: Operation) -> int:
        raise NotImplementedError

    def arity(self, operation: Operation) -> int:
        raise NotImplementedError

    def unknown(self) -> DerivedSet[Any]:
        raise NotImplementedError

    def is_three_valued(self) -> bool:
        """Whether it can have unknown facts. It must have been read in this operation."""
        raise NotImplementedError

    def changes(
        self, operation: Operation, queue: DeltaQueue | None, possible: bool
    ) -> tuple[Relation, Change | None, DeltaQueue]:
        """For a reader that keeps a copy: the rows, their change since `queue` was given out, and the next queue.

        The change is None if it is not known. With `possible`, the unknown facts count too. Its `stored_rows` must have
        been read in this operation.
        """
        raise NotImplementedError

    def as_values(self, rows: Relation) -> Relation:
        """Some of its rows as single values, for rules that take their columns by name."""
        raise NotImplementedError

    def depends_on(self, operation: Operation, bindings: Collection[object]) -> bool:
        """Whether any of these input bindings feeds it, through whatever objects."""
        raise NotImplementedError

    def require_value(self, operation: Operation) -> object:
        """Raise `UndefinedError` if something that it depends on has no value."""
        raise NotImplementedError


class _AsFrozenSet(frozenset[Any]):
    """What a derived set gives as its `__class__`, as a base set gives `set`. It has no instances.

    Encoders such as FastAPI's know sets by `isinstance` alone, and would make a dict of any other set of pairs. Neither
    kind of live set is immutable, so test for `LiveSet` first.
    """

    __hash__ = None  # type: ignore[assignment]

    def __repr__(self) -> str:
        """So that IPython calls `repr`. It would otherwise list the rows, which fails for a set without a value."""
        return repr(self)


_AsFrozenSet.__name__ = _AsFrozenSet.__qualname__ = "DerivedSet"


class DerivedSet(LiveSet[T_co], _Set[T_co]):  # type: ignore[misc]
    """The true facts of a derived predicate."""

    __slots__ = ("__weakref__", "_self_contents")

    _self_contents: DerivedContents

    if not TYPE_CHECKING:
        __class__ = _AsFrozenSet

    def __init__(self, contents: DerivedContents) -> None:
        self._self_contents = contents

    @property
    def unknown(self) -> DerivedSet[T_co]:
        """The facts that are neither true nor false under the well-founded meaning: a live set too."""
        return self._self_contents.unknown()

    def given(self, /, **values: Any) -> DerivedSet[T_co]:
        """A view of the set as it would be if these base predicates and plain fields had these values.

        It follows later writes to all the others, and changes nothing on the object.
        """
        return DerivedSet(self._self_contents.given(values))

    def __contains__(self, row: object) -> bool:
        # This is the commonest read of all, so `fresh` is written out.
        if type(row) not in PLAIN_FACTS and is_result_row(row):
            # A set of one column may hold the row itself, taken from a column of another.
            return as_fact(row) in self or super().__contains__(row)
        contents = self._self_contents
        fresh = contents.value
        if fresh is not None and not (running and is_inside_operation()):
            for namespace, name, value in fresh.guards:
                if namespace.get(name) is not value:
                    break
            else:
                has = fresh.has
                found = has(fresh.groups, row)
                if contents.value is fresh:
                    return found
        return super().__contains__(row)

    def __repr__(self) -> str:
        try:
            return super().__repr__()
        except UndefinedError:
            return f"<{self._self_contents.name}: no value>"

    def _refuse(self, *arguments: object) -> NoReturn:
        raise refusal(self._self_contents.name)


# Added afterwards, so that for a type checker a write is an error as well.
for _name in (*WRITES, "__ior__", "__iand__", "__isub__", "__ixor__"):
    setattr(DerivedSet, _name, DerivedSet._refuse)


def derived_contents(derived_set: DerivedSet[Any]) -> DerivedContents:
    return derived_set._self_contents
