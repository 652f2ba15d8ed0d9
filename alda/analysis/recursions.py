"""Rewrites a recursion so that a call with bound columns does not have to ask it again for every value on the way.

`path(x, y) if edge(x, z), path(z, y)`, called with `x` bound, would demand the paths from every node that `x` reaches.

A *closure* is a recursion that only joins steps end to end. It can be extended at either end, so it is extended at the
free one. Another linear recursion that hands its free columns on unchanged is *turned round*: first find the values
that are reached, and then apply the other rules to those.
"""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from enum import Enum, auto
from operator import itemgetter
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound

Columns = tuple[int, ...]


def moved_apart(rules: Sequence[ir.Rule], bound: Columns) -> Columns:
    """The bound columns that a recursive call takes from different atoms, so that their demand may be a product.

    Both are in `same(x, y) if up(x, a), same(a, b), up(y, b)`.
    """
    for rule in rules:
        atoms = [part for part in rule.body if isinstance(part, ir.Atom)]
        others = [atom for atom in atoms if atom.predicate != rule.head.predicate]
        for call in (atom for atom in atoms if atom.predicate == rule.head.predicate):
            moved = tuple(c for c in bound if isinstance(call.args[c], ir.Var) and call.args[c] not in rule.head.args)
            if len(moved) > 1 and not any(all(call.args[c] in atom.args for c in moved) for atom in others):
                return moved
    return ()


# Closures


class Closure(NamedTuple):
    """A predicate that joins steps from the column `start` to the column `end`. Its other columns are labels."""

    step: str
    start: int
    end: int

    def rules(self, like: ir.Rule, bound: Collection[int]) -> list[ir.Rule]:
        """Its rules, written to hand on unchanged the end that is `bound`. `like` is one of those that it had."""
        head, middle = ir.generic(like.head.predicate, len(like.head.args), like.head.position), ir.Var("middle")
        kept, moved = (self.end, self.start) if self.end in bound else (self.start, self.end)

        def through_middle(predicate: str, column: int) -> ir.Atom:
            return replace(head, predicate=predicate, args=(*head.args[:column], middle, *head.args[column + 1 :]))

        longer = through_middle(head.predicate, moved), through_middle(self.step, kept)
        return [ir.Rule(head, body, like.text) for body in ((ir.renamed(head, self.step),), longer)]


def as_closure(rules: Sequence[ir.Rule], new_step: str) -> tuple[Closure, list[ir.Rule]] | None:
    """If these rules of one predicate make it a closure: that, and rules which derive the predicate and its steps."""
    name = rules[0].head.predicate
    links = {id(rule): link for rule in rules if (link := _linked(rule)) and name in link.predicates}
    steps = [rule for rule in rules if id(rule) not in links]
    if not steps or len(ends := {(link.start, link.end) for link in links.values()}) != 1:
        return None
    joined = {other for link in links.values() for other in link.predicates} - {name}
    sources = set(map(_copied, steps))
    # A step that a rule adds to a path must be a path by itself, and each kind of step must be added.
    is_transitive = any(link.predicates == (name, name) for link in links.values())
    is_one_sided = len({link.predicates.index(name) for link in links.values()}) == 1
    if not (joined <= sources if is_transitive else joined == sources and (is_one_sided or len(joined) == 1)):
        return None
    if len(steps) == 1 and (source := sources.pop()):
        return Closure(source, *ends.pop()), list(rules)
    closure = Closure(new_step, *ends.pop())

    def as_step(rule: ir.Rule) -> ir.Rule:
        if _reverses(rule, closure):  # paths can be reversed if each of their steps can
            return ir.map_rule(rule, lambda atom: ir.renamed(atom, new_step))
        return replace(rule, head=ir.renamed(rule.head, new_step))

    return closure, [*map(as_step, steps), *closure.rules(rules[0], [closure.end])]


def _is_generic(terms: Sequence[ir.Term]) -> bool:
    return all(isinstance(term, ir.Var) for term in terms) and len(set(terms)) == len(terms)


def _copied(rule: ir.Rule) -> str | None:
    """The predicate of the body, if the rule only copies rows."""
    match rule.body:
        case [ir.Atom(predicate, args)] if args == rule.head.args and _is_generic(args):
            return predicate
    return None


def _reverses(rule: ir.Rule, closure: Closure) -> bool:
    args = list(rule.head.args)
    args[closure.start], args[closure.end] = args[closure.end], args[closure.start]
    return _is_generic(args) and rule.body == (replace(rule.head, args=tuple(args)),)


class _Link(NamedTuple):
    """A rule such as `p(x, y) if a(x, z), b(z, y)`, in which any other columns are the same in all three atoms."""

    predicates: tuple[str, str]  # `a` and `b`
    start: int
    end: int


def _linked(rule: ir.Rule) -> _Link | None:
    head, atoms = rule.head.args, [part for part in rule.body if isinstance(part, ir.Atom)]
    if len(rule.body) != 2 or len(atoms) != 2 or any(len(atom.args) != len(head) for atom in atoms):
        return None
    differing = [[column for column, term in enumerate(atom.args) if term != head[column]] for atom in atoms]
    if list(map(len, differing)) != [1, 1] or differing[0] == differing[1]:
        return None
    ((start, second), (end, first)) = sorted(
        zip([each[0] for each in differing], atoms, strict=True), key=itemgetter(0)
    )
    if first.args[end] != second.args[start] or not _is_generic((*head, first.args[end])):
        return None
    return _Link((first.predicate, second.predicate), start, end)


# Turning round


class _Kind(Enum):
    """How a rule of a recursion treats the columns of a call."""

    EXIT = auto()  # it is not recursive
    LEFT = auto()  # it hands the bound columns on untouched
    RIGHT = auto()  # it hands the free columns on untouched


class _Goal(NamedTuple):
    """A predicate of the recursion, with the columns that are bound where it is reached."""

    predicate: str
    bound: Columns


class _Linear(NamedTuple):
    """A rule, split into its recursive atom (or its head, if it has none) and the rest of its body."""

    kind: _Kind
    rule: ir.Rule
    goal: _Goal  # of its head
    atom: ir.Atom
    onward: _Goal  # of the atom
    rest: ir.Body


class Turn:
    """A call of a recursion, if it `is_possible` and useful to turn round.

    With a best value, each rule must add to it. The sums are then made in the opposite order, which gives the same
    value only for integers; so the rules that this gives raise for any other.
    """

    def __init__(
        self,
        predicate: str,
        bound: Columns,
        rules: Mapping[str, Sequence[ir.Rule]],
        recursion: Collection[str],
        orders: Mapping[str, ir.Order],
    ) -> None:
        self._start, self._recursion, self.order = _Goal(predicate, bound), recursion, orders.get(predicate)
        self._linear: list[_Linear] = []
        self.is_possible = False
        if any(name in orders for name in recursion) and (len(recursion) > 1 or not self.order or self.order.join):
            return
        goals = [self._start]
        for goal in goals:
            for rule in rules[goal.predicate]:
                if (linear := self._classify(rule, goal)) is None:
                    return
                self._linear.append(linear)
                goals += [linear.onward] if linear.onward not in goals else []
        kinds = {linear.kind for linear in self._linear}
        has_one_goal = len(goals) == 1 and not self.order
        self.is_possible = {_Kind.RIGHT, _Kind.EXIT} <= kinds and (has_one_goal or _Kind.LEFT not in kinds)

    def _split(self, atom: ir.Atom, bound: Columns) -> tuple[tuple[ir.Term, ...], tuple[ir.Term, ...]]:
        """The atom's bound arguments, and its free ones other than a best value."""
        taken = (*bound, *([self.order.column] if self.order else []))
        free = tuple(term for column, term in enumerate(atom.args) if column not in taken)
        return tuple(atom.args[column] for column in bound), free

    def _classify(self, rule: ir.Rule, goal: _Goal) -> _Linear | None:
        inside = [(i, part) for i, part in enumerate(rule.body) if isinstance(part, ir.Atom)]
        inside = [(i, atom) for i, atom in inside if atom.predicate in self._recursion]
        if len(inside) != 1:
            return None if inside else _Linear(_Kind.EXIT, rule, goal, rule.head, goal, rule.body)
        ((index, atom),) = inside
        rest = rule.body[:index] + rule.body[index + 1 :]
        uses = Counter(var.name for var in ir.occurrences((rule.head, *rule.body)))
        head_bound, head_free = self._split(rule.head, goal.bound)

        def is_handed_on(terms: tuple[ir.Term, ...], others: tuple[ir.Term, ...]) -> bool:
            return terms == others and all(isinstance(term, ir.Var) and uses[term.name] == 2 for term in terms)

        if atom.predicate == goal.predicate and is_handed_on(head_bound, self._split(atom, goal.bound)[0]):
            return _Linear(_Kind.LEFT, rule, goal, atom, goal, rest)
        best = self.order.column if self.order else None
        onward = _Goal(atom.predicate, tuple(c for c, t in enumerate(atom.args) if t not in head_free and c != best))
        given, free = self._split(atom, onward.bound)
        # Turned round, the rest runs without the recursive atom: it must bind what that bound, and not need its guard.
        is_supplied = atom_bound(rest).union(ir.variables(*head_bound)).issuperset(ir.variables(*given))
        needs_guard = any(
            isinstance(each, ir.Expr) and not each.cheap for part in rule.body[index:] for each in ir.children(part)
        )
        adds = best is None or _only_adds(rest, atom.args[best], rule.head.args[best], uses)
        is_right = is_handed_on(head_free, free) and is_supplied and not needs_guard and adds
        return _Linear(_Kind.RIGHT, rule, goal, atom, onward, rest) if is_right else None

    def reached(self, name: str) -> dict[str, ir.Order | None]:
        """The predicates that `rules` adds beside `name`, each with its order."""
        width = len(self._start.bound)
        return {
            _reached(name, goal): self.order and self.order._replace(column=width + len(goal.bound))
            for goal in dict.fromkeys(linear.goal for linear in self._linear)
        }

    def rules(self, name: str, demand: str) -> Iterator[ir.Rule]:
        """Rules that derive the call's answers as `name`. The first hypothesis of each is what it is demanded by."""
        first, best = self._linear[0].rule, self.order.column if self.order else None
        seeds = tuple(ir.Var(f"~seed{column}") for column in self._start.bound)

        def answer(atom: ir.Atom, goal: _Goal, value: ir.Term | None = None) -> ir.Atom:
            bound, free = iter(seeds), iter(self._split(atom, goal.bound)[1])
            args = [
                value if value and column == best else next(bound if column in self._start.bound else free)
                for column in range(len(first.head.args))
            ]
            return ir.Atom(name, tuple(args), atom.position)

        def reached(atom: ir.Atom, goal: _Goal, so_far: ir.Term) -> ir.Atom:
            args = (*seeds, *self._split(atom, goal.bound)[0], *([so_far] if self.order else []))
            return ir.Atom(_reached(name, goal), args, atom.position)

        start = ir.Atom(_reached(name, self._start), (*seeds, *seeds, *([ir.Const(0)] if self.order else [])))
        yield ir.Rule(replace(start, position=first.head.position), (ir.Atom(demand, seeds),), first.text)
        for kind, rule, goal, atom, onward, rest in self._linear:
            head, so_far, total = rule.head, ir.Var("~so_far"), ir.Var("~total")
            if kind is _Kind.LEFT:
                yield ir.Rule(answer(head, goal), (answer(atom, goal), *rest), rule.text)
            elif best is None:
                made = reached(atom, onward, so_far) if kind is _Kind.RIGHT else answer(head, goal)
                yield ir.Rule(made, (reached(head, goal, so_far), *rest), rule.text)
            elif kind is _Kind.RIGHT:
                body = (reached(head, goal, atom.args[best]), *rest, *_sum(total, head.args[best], ir.Const(0)))
                yield ir.Rule(reached(atom, onward, total), body, rule.text)
            else:
                body = (reached(head, goal, so_far), *rest, *_sum(total, head.args[best], so_far))
                yield ir.Rule(answer(head, goal, total), body, rule.text)


def _reached(name: str, goal: _Goal) -> str:
    return ir.auxiliary(name, f"reached.{goal.predicate}.{','.join(map(str, goal.bound))}")


def _only_adds(body: ir.Body, old: ir.Term, new: ir.Term, uses: Mapping[str, int]) -> bool:
    """Whether `new` is `old` plus what does not depend on it, and the rule does nothing else with either."""
    if not (isinstance(old, ir.Var) and isinstance(new, ir.Var) and uses[old.name] == uses[new.name] == 2):
        return False
    sums = [part.value for part in body if isinstance(part, ir.Equal) and part.pattern == new]
    if not sums or not isinstance(value := sums[0], ir.Expr) or not value.tree or old.name not in value.variables:
        return False
    parameter = value.parameters[value.variables.index(old.name)]

    def is_old(node: ast.AST) -> bool:
        return isinstance(node, ast.Name) and node.id == parameter

    def has_as_term(node: ast.expr) -> bool:
        if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
            return has_as_term(node.left) or (isinstance(node.op, ast.Add) and has_as_term(node.right))
        return is_old(node)

    return sum(map(is_old, ast.walk(value.tree))) == 1 and has_as_term(value.tree)


def _sum(result: ir.Var, one: ir.Term, other: ir.Term) -> ir.Body:
    """Equations for the sum of two integers."""
    terms = ir.Var("~one"), ir.Var("~other")
    adding = ir.Expr(_add_integers, ir.variables(*terms), "a sum of integers")
    return ir.Equal(terms[0], one), ir.Equal(terms[1], other), ir.Equal(result, adding)


def _add_integers(one: Any, other: Any) -> int:
    if type(one) is not int or type(other) is not int:
        raise TypeError("only integers have the same sum in any order")
    return one + other
