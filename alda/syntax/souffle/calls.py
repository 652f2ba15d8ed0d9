"""Passes a caller's bindings to an open `inline` relation that was not expanded, as magic sets do.

With `double(x, y) :- y = 2 * x.`, the rule `r(y) :- e(x), double(x, y).` becomes

    double#call1#demand(x) :- e(x).
    double#call1(x, y)     :- double#call1#demand(x), y = 2 * x.
    r(y)                   :- e(x), double#call1(x, y).
"""

from __future__ import annotations

from collections.abc import Callable, Iterator, Sequence
from collections.abc import Set as AbstractSet
from itertools import count

from alda import ir
from alda.syntax.builder import oriented
from alda.syntax.souffle.normalise import Conjunction, Scoper
from alda.syntax.souffle.types import Type
from alda.syntax.tree import Node, variables

Columns = tuple[int, ...]  # those that a caller binds
Resolve = Callable[[Node, Columns, Conjunction], Node]  # from an atom, its columns, and the literals that bind them


def _is_computable(node: Node, bound: AbstractSet[str]) -> bool:
    return variables(node, into_aggregates=False) <= bound and all(
        each.kind != "any" for each in node.walk(into_aggregates=False)
    )


def _asked(name: str, atom: Node, columns: Columns) -> Node:
    return Node("atom", name, tuple(atom.parts[column] for column in columns), atom.at)


class Calls:
    """Knows which relations are open. `columns` has the types of each relation, and gains those of the new ones."""

    def __init__(self, columns: dict[str, list[Type]]) -> None:
        self._columns, self._serial = columns, count(1)
        self._open: dict[str, list[Conjunction]] = {}  # their rules, with the variables of aggregates renamed apart
        self._negating: set[str] = set()  # those under which a call is negated or aggregated
        self._is_safe: dict[tuple[str, Columns], bool] = {}

    def define(self, name: str, rules: Sequence[Conjunction]) -> None:
        """Note an `inline` relation, after all those that it reads."""
        scoped = self._open[name] = [tuple(Scoper().scoped([head], body, set())) for head, *body in rules]
        nodes = [node for head, *body in scoped for part in (*head.parts, *body) for node in part.walk()]
        if self._can_call(name, ()):
            del self._open[name]
        elif any(map(self._negates_a_call, nodes)):
            self._negating.add(name)

    def _negates_a_call(self, node: Node) -> bool:
        if node.kind in ("not", "aggregate"):
            return self.has_call(node)
        return node.kind == "atom" and node.value in self._negating

    def is_open(self, name: str) -> bool:
        return name in self._open

    def rules(self, heads: Sequence[Node], body: Sequence[Node]) -> Iterator[Conjunction]:
        """First the rule, with no atom of an open relation left, and then the rules that it needs."""
        if not any(map(self.has_call, (*heads, *body))):
            yield (*heads, *body)
            return
        copies: dict[tuple[object, ...], str] = {}
        pending: list[tuple[Conjunction, tuple[int, ...], bool]] = []  # each rule with the arguments of `resolver`

        def resolver(place: tuple[int, ...], is_numbered: bool) -> Resolve:
            """Calls at one place share a copy, so nesting does not multiply them.

            A demand may rest on the earlier calls of its rule. Sharing with those would close a cycle, which must not
            pass through a negation. So where that could be, each call's number is a part of its place.
            """
            serial = count()

            def resolve(atom: Node, columns: Columns, binders: Conjunction) -> Node:
                inner = (*place, next(serial)) if is_numbered else place
                if (key := (atom.value, columns, inner)) not in copies:
                    copies[key] = self._new_copy(atom.value, columns)
                    is_negating = atom.value in self._negating
                    pending.extend(
                        (rule, inner, is_negating) for rule in self._copied(atom.value, columns, copies[key])
                    )
                pending.append(((_asked(ir.demand(copies[key]), atom, columns), *binders), inner, False))
                return Node("atom", copies[key], atom.parts, atom.at)

            return resolve

        yield self._resolved(heads, body, (), resolver((), True))[0]
        for (head, *rest), place, is_numbered in pending:  # The list grows as it is walked.
            yield self._resolved([head], rest, (), resolver(place, is_numbered))[0]

    def _new_copy(self, name: str, columns: Columns) -> str:
        copy = ir.auxiliary(name, f"call{next(self._serial)}")
        kinds = self._columns[copy] = self._columns[name]
        self._columns[ir.demand(copy)] = [kinds[column] for column in columns]
        return copy

    def _copied(self, name: str, columns: Columns, copy: str) -> Iterator[Conjunction]:
        for head, *body in self._open[name]:
            yield Node("atom", copy, head.parts, head.at), _asked(ir.demand(copy), head, columns), *body

    def _can_call(self, name: str, columns: Columns) -> bool:
        """Whether values for those columns are enough to bind all the variables of the relation's rules."""
        if (name, columns) not in self._is_safe:
            self._is_safe[name, columns] = all(
                self._resolved([head], [_asked("", head, columns), *body], (), self._stand_in)[1]
                for head, *body in self._open[name]
            )
        return self._is_safe[name, columns]

    @staticmethod
    def _stand_in(atom: Node, columns: Columns, binders: Conjunction) -> Node:
        return Node("atom", "", atom.parts, atom.at)

    def has_call(self, node: Node) -> bool:
        return bool(self._open) and any(each.kind == "atom" and each.value in self._open for each in node.walk())

    def _resolved(
        self, results: Sequence[Node], body: Sequence[Node], outer: Conjunction, resolve: Resolve
    ) -> tuple[Conjunction, bool]:
        """The results and the body with each call resolved, and whether all their variables are then bound.

        `outer` has the literals around an aggregate. The calls that can be made with what is bound so far come first.
        """
        nodes, is_safe = [*results, *body], True
        waiting = [index for index, node in enumerate(nodes) if self.has_call(node)]

        def binders() -> tuple[Conjunction, set[str]]:
            known = [*outer, *(nodes[index] for index in range(len(results), len(nodes)) if index not in waiting)]
            return _runnable(known, variables(*outer, *nodes, into_aggregates=False))

        while waiting:
            literals, bound = binders()
            ready = [index for index in waiting if self._is_ready(nodes, index, len(results), bound)]
            is_safe &= bool(ready)  # if not, the copy will be reported as unsafe
            index = (ready or waiting)[0]
            is_head = index < len(results) and nodes[index].kind == "atom"
            nodes[index], is_whole = self._within(nodes[index], literals, bound, resolve, is_head)
            is_safe &= is_whole
            waiting.remove(index)
        bound = oriented([*outer, *nodes[len(results) :]], set())[1]
        return tuple(nodes), is_safe and variables(*nodes, into_aggregates=False) <= bound

    def _is_ready(self, nodes: Sequence[Node], index: int, results: int, bound: AbstractSet[str]) -> bool:
        node = nodes[index]
        if node.kind == "atom" and node.value in self._open and index >= results:
            return self._can_call(node.value, _bound_columns(node, bound))
        # A negation needs all its variables, and an aggregate those that it shares.
        inner = set().union(*(variables(each) for each in node.walk() if each.kind in ("aggregate", "not")))
        return inner & variables(*nodes, into_aggregates=False) <= bound

    def _within(
        self, node: Node, binders: Conjunction, bound: AbstractSet[str], resolve: Resolve, is_head: bool = False
    ) -> tuple[Node, bool]:
        if node.kind == "aggregate":
            parts, is_safe = self._resolved(node.parts[:1], node.parts[1:], binders, resolve)
            return node.having(parts), is_safe
        done = [self._within(part, binders, bound, resolve) for part in node.parts]
        node, is_safe = node.having(tuple(part for part, _ in done)), all(safe for _, safe in done)
        if node.kind != "atom" or node.value not in self._open or is_head:
            return node, is_safe
        columns = _bound_columns(node, bound)
        return resolve(node, columns, binders), is_safe and self._can_call(node.value, columns)


def _bound_columns(atom: Node, bound: AbstractSet[str]) -> Columns:
    return tuple(column for column, part in enumerate(atom.parts) if _is_computable(part, bound))


def _runnable(literals: Sequence[Node], shared: AbstractSet[str]) -> tuple[Conjunction, set[str]]:
    """Those of some literals that need nothing from the others of their rule, and the variables that they bind.

    An aggregate needs those of its variables that are `shared` with the rule.
    """
    kept = list(literals)
    while True:
        bound = oriented(kept, set())[1]
        runnable = [literal for literal in kept if variables(literal) & shared <= bound]
        if len(runnable) == len(kept):
            return tuple(kept), bound
        kept = runnable
