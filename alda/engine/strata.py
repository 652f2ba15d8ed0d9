"""A program as the engine runs it: strata in order, and for each rule the joins that evaluate and maintain it."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterator, Mapping, Sequence
from dataclasses import replace
from functools import cached_property
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound, bound_after, is_ready, scope_of
from alda.analysis.graph import by_head, components, dependencies, reachable
from alda.analysis.staging import fold_of
from alda.engine.codegen.task import Task
from alda.engine.join import Join
from alda.engine.meter import Invention
from alda.engine.relation import all_but
from alda.engine.shapes import Shape
from alda.engine.totals import OPERATORS

SEEDS = ir.auxiliary("", "seeds")  # the rows that a join is asked about


class Touch(NamedTuple):
    """Joins from the changed rows of a predicate in a fold to the groups that they may touch.

    `with_python` finds fewer than `join`. But an exception in it says nothing, since it may lack a guard.
    """

    predicate: str
    join: Join
    with_python: Join | None


class Derivation:
    """The joins of one rule, each made when first needed."""

    def __init__(self, rule: ir.Rule, order: ir.Order | None, ranked: Collection[str]) -> None:
        self.rule, self.ranked = rule, ranked  # `ranked` has the predicates of its own stratum
        self.head = rule.head.predicate
        self.fold = fold_of(rule)
        # In a keyed head, the other columns determine this one.
        self.keyed = order.column if order else len(rule.head.args) - 1 if self.fold else None
        self.joins: dict[tuple[int, bool], Join] = {}
        self._unblocked: dict[int, Join] = {}
        self._streamed: dict[int, Join] = {}

    def _any_value(self) -> ir.Atom:
        """The head, with any value in its keyed column."""
        args = tuple(
            ir.Var("~any") if column == self.keyed else term for column, term in enumerate(self.rule.head.args)
        )
        return ir.Atom(self.head, args)

    @cached_property
    def body(self) -> ir.Body:
        """The body that derives. A fold skips the groups that have their result."""
        return (*self.rule.body[:-1], ir.Not((self._any_value(),)), self.fold) if self.fold else self.rule.body

    @cached_property
    def facts(self) -> Sequence[tuple[Any, ...]]:
        """The rows of a rule that only lists many, unless their values need a rewrite or compete. Otherwise none."""
        match self.rule.body:
            case [ir.Member(_, ir.Expr(ir.Table() as table)), ir.Equal(ir.Struct(parts))] if self.keyed is None:
                return table.rows if parts == self.rule.head.args else ()
        return ()

    @cached_property
    def whole(self) -> Join:
        """All that the rule derives."""
        return Join(self.rule, Task(self.rule.head.args, self.body))

    def driven(self, body_index: int, lost: bool) -> Join:
        """What a change to one atom derives or, with `lost`, what it used to derive.

        A keyed head that loses any derivation is suspect, with the value that it has now.
        """
        if (body_index, lost) not in self.joins:
            head, body = self.rule.head, self.body
            if lost and self.keyed is not None:
                head = self._any_value()
                body = (*self.rule.body[: -1 if self.fold else None], head)
            self.joins[body_index, lost] = self._driven_by(head, body, body_index, lenient=lost)
        return self.joins[body_index, lost]

    def streamed(self, body_index: int) -> Join:
        """What rows of one atom derive, for a worklist."""
        if body_index not in self._streamed:
            self._streamed[body_index] = Join(self.rule, self.driven(body_index, False).task._replace(streams=True))
        return self._streamed[body_index]

    def has_driven(self, body_index: int) -> bool:
        """Whether a change to that atom has been joined before."""
        return (body_index, False) in self.joins or (body_index, True) in self.joins

    def unblocked(self, body_index: int, recursion: Collection[str]) -> Join:
        """What a change to one atom would derive if the rule negated nothing of the recursion."""
        if body_index not in self._unblocked:
            left_out = {
                index
                for index, part in enumerate(self.body)
                if isinstance(part, ir.Not) and ir.negated(part).predicate in recursion
            }
            self._unblocked[body_index] = self._driven_by(self.rule.head, self.body, body_index, True, left_out)
        return self._unblocked[body_index]

    def _driven_by(
        self, head: ir.Atom, body: ir.Body, body_index: int, lenient: bool, left_out: Collection[int] = ()
    ) -> Join:
        atom, scope = ir.atom_of(body[body_index]), scope_of(body)
        assert atom
        # One row of several that match a negation's wildcards does not settle that negation.
        args = tuple(ir.Var(f"{t.name}~row") if isinstance(t, ir.Var) and t.name not in scope else t for t in atom.args)
        kept = [index for index in range(len(body)) if index not in left_out]
        replaces = kept.index(body_index) if args == atom.args and body_index in kept else None
        body = tuple(body[index] for index in kept)
        return Join(self.rule, Task(head.args, body, ir.Atom(atom.predicate, args), replaces, lenient=lenient))

    @cached_property
    def support(self) -> Join:
        """The seeds that this rule still derives from rows of lower rank."""
        head, body = self.rule.head, self.rule.body[: -1 if self.fold else None]
        below = [part.predicate for part in body if isinstance(part, ir.Atom) and part.predicate in self.ranked]
        return Join(self.rule, Task(head.args, (*body, ir.renamed(head, SEEDS)), lenient=True, below=below))

    @cached_property
    def again(self) -> Join:
        """What this rule derives of the seeds or, if it is keyed, for their keys. A fold's seeds are just the keys."""
        head = self.rule.head
        if self.fold:
            return Join(self.rule, Task(head.args, self.body, ir.Atom(SEEDS, head.args[:-1])))
        return Join(self.rule, Task(head.args, (*self.body, ir.renamed(self._any_value(), SEEDS))))

    @cached_property
    def touches(self) -> list[Touch]:
        """One for each atom in the fold."""
        assert self.fold
        found, group = [], self.rule.head.args[:-1]
        for atom, around in _surroundings(self.fold, self.rule.body[:-1]):
            wide, narrow = (_narrowing(around, set(ir.variables(atom)), python) for python in (False, True))
            with_python = Join(self.rule, Task(group, narrow, atom)) if len(narrow) > len(wide) else None
            found.append(Touch(atom.predicate, Join(self.rule, Task(group, wide, atom, lenient=True)), with_python))
        return found

    @cached_property
    def results(self) -> Join:
        """A fold's results for some groups."""
        head = self.rule.head
        return Join(self.rule, Task(head.args, (head,), ir.Atom(SEEDS, head.args[:-1])))

    @cached_property
    def groups(self) -> Join:
        """The groups of some of a fold's results."""
        return Join(self.rule, Task(self.rule.head.args[:-1], (), self.rule.head))


def _surroundings(fold: ir.Fold, outside: ir.Body) -> Iterator[tuple[ir.Atom, ir.Body]]:
    """Each atom of a fold, with the other hypotheses that must hold for a row of it to matter."""
    for body in fold.bodies:
        for part in body:
            around = (*outside, *(other for other in body if other is not part))
            if atom := ir.atom_of(part):
                yield atom, around
            elif isinstance(part, ir.Fold):
                yield from _surroundings(part, around)


def _narrowing(body: ir.Body, known: set[str], python: bool) -> ir.Body:
    """The body's atoms, and the matches that can then run. With `python`, so do its pure equations and tests."""

    def is_usable(term: ir.Term | ir.Hypothesis) -> bool:
        return not isinstance(term, ir.Expr) or term.selects or (python and term.is_pure)

    kept: list[ir.Hypothesis] = [part for part in body if isinstance(part, ir.Atom)]
    bound = known | atom_bound(body)
    others = [part for part in body if isinstance(part, ir.Equal | ir.Test) and is_usable(ir.children(part)[-1])]
    while ready := next((part for part in others if is_ready(part, bound, bound)), None):
        others.remove(ready)
        kept.append(ready)
        bound |= bound_after(ready)
    return tuple(kept)


class Use(NamedTuple):
    """An atom in the body of a rule."""

    derivation: Derivation
    body_index: int
    negated: bool


class FoldRows:
    """The joins that find rows of a staged fold's bodies, each row with its group in front.

    A row's *key* is all of it but for the variant of its value. `uses` derive keys, and `look_ups` give the rows that
    have some keys. The predicates in `nested` are read by a fold inside this one, and so have no such joins.
    """

    def __init__(self, rule: ir.Rule, fold: ir.Fold) -> None:
        groups, group = rule.body[0], rule.head.args[:-1]
        assert isinstance(groups, ir.Atom)
        key = (*group, *(fold.columns[:-1] if fold.values_of else fold.columns))
        self.fold, self.groups, self.group_width, self.key_width = fold, groups.predicate, len(group), len(key)
        self.uses: dict[str, list[Use]] = {}
        self.nested: set[str] = set()
        self.look_ups: list[Join] = []
        for body in fold.bodies:
            derivation = Derivation(ir.Rule(replace(rule.head, args=key), (groups, *body), rule.text), None, ())
            derivation.fold = derivation.keyed = None  # even if the body ends in a fold, this rule is not a staged one
            for body_index, part in enumerate(body, 1):
                if atom := ir.atom_of(part):
                    self.uses.setdefault(atom.predicate, []).append(Use(derivation, body_index, atom is not part))
                else:
                    self.nested.update(inner.predicate for inner, _ in ir.atoms((part,)))
            task = Task((*group, *fold.columns), body, ir.Atom(SEEDS, key), lenient=True)
            self.look_ups.append(Join(rule, task))


class Stratum:
    """Predicates that are computed together, from predicates that stay as they are meanwhile."""

    def __init__(self, rules: Sequence[ir.Rule], orders: Mapping[str, ir.Order]) -> None:
        self.arities = {rule.head.predicate: len(rule.head.args) for rule in rules}
        self.orders = {name: orders[name] for name in self.arities if name in orders}
        self.maintainable = all(order.operator not in ir.BY_HISTORY for order in self.orders.values())
        # The join of a lattice comes of many derivations at once, so no single one supports it.
        self.has_support = all(order.operator in ("minof", "maxof") for order in self.orders.values())
        self.reads = {name for reads in dependencies(rules).values() for name in reads} - self.arities.keys()
        self.derivations = [Derivation(rule, orders.get(rule.head.predicate), self.arities) for rule in rules]
        self.folds = [derivation for derivation in self.derivations if derivation.fold]
        self.by_head: dict[str, list[Derivation]] = {}
        self.uses: dict[str, list[Use]] = {}
        self.exits: list[Derivation] = []  # those that read nothing of this stratum
        self.is_linear = True  # no rule reads the stratum twice
        self.invents: Invention | None = None
        self.shapes: dict[str, Shape] = {}  # for a wide predicate, the grouping in which its recursion moves whole sets
        for derivation in self.derivations:
            self.by_head.setdefault(derivation.head, []).append(derivation)
            recursive = 0  # atoms
            for body_index, part in enumerate(derivation.rule.body):
                if atom := ir.atom_of(part):
                    self.uses.setdefault(atom.predicate, []).append(Use(derivation, body_index, atom is not part))
                    recursive += atom.predicate in self.arities
                    if atom.predicate in self.arities and len(atom.args) > 2:
                        self.shapes = _handed_on(derivation.rule, atom) | self.shapes
            self.is_linear &= recursive < 2
            if not recursive:
                self.exits.append(derivation)
            elif self.invents is not Invention.FACTS:
                self.invents = _invention(derivation.rule, self.orders.get(derivation.head)) or self.invents
        self.recursive = len(self.exits) < len(self.derivations)

    @cached_property
    def fold_rows(self) -> FoldRows | None:
        """For a stratum that is just one fold, of a kind that has running totals."""
        fold = self.derivations[0].fold
        if self.recursive or len(self.derivations) > 1 or not fold or fold.around or fold.operator not in OPERATORS:
            return None
        return FoldRows(self.derivations[0].rule, fold)


def _handed_on(rule: ir.Rule, atom: ir.Atom) -> dict[str, Shape]:
    """The shape whose leaves are a column that the rule only copies from the atom to its head, if there is one."""
    uses = Counter(var.name for var in ir.occurrences(rule.body))
    for column, term in enumerate(atom.args):
        if isinstance(term, ir.Var) and uses[term.name] == 1 and rule.head.args.count(term) == 1:
            return {atom.predicate: all_but(len(atom.args), column)}
    return {}


def _hands_on(source: ir.Term | ir.Hypothesis) -> bool:
    """Whether the right side of an equation gives only what its variables hold, or a part of that."""
    return isinstance(source, ir.Var) or (isinstance(source, ir.Expr) and source.selects)


def _invention(rule: ir.Rule, order: ir.Order | None) -> Invention | None:
    """What values the head can hold that no atom supplies."""
    old = atom_bound(rule.body)
    for part in rule.body:
        if isinstance(part, ir.Fold):
            old |= bound_after(part) if part.operator == "none" else set()
        elif isinstance(part, ir.Equal | ir.Member):
            source = ir.children(part)[1]
            inputs = ir.variables(source)
            if all(map(ir.is_value, inputs)) or (_hands_on(source) and old.issuperset(inputs)):
                old |= bound_after(part)
    new = [column for column, term in enumerate(rule.head.args) if isinstance(term, ir.Var) and term.name not in old]
    if order and set(new) <= {order.column}:
        return Invention.BEST_VALUES if new or order.join else None
    return Invention.FACTS if new else None


class Alternation:
    """A recursion through negation: the true facts and the possible ones, each half computed from the other."""

    recursive = True

    def __init__(self, rules: Sequence[ir.Rule]) -> None:
        self.true = Stratum([rule for rule in rules if not ir.is_possible(rule.head.predicate)], {})
        self.possible = Stratum([rule for rule in rules if ir.is_possible(rule.head.predicate)], {})
        self.arities = self.true.arities | self.possible.arities
        self.reads = (self.true.reads | self.possible.reads) - self.arities.keys()
        self.derivations = self.possible.derivations + self.true.derivations
        folds = [derivation.fold for derivation in self.derivations if derivation.fold]
        self.folded = {atom.predicate for atom, _ in ir.atoms(tuple(folds))}  # what its aggregates read


Layer = Stratum | Alternation


class Strata:
    """A program's layers, each after those that it reads.

    It is shared by every database that runs the program. It holds code, and never facts.
    """

    def __init__(self, program: ir.Program) -> None:
        rules = by_head(program.rules)
        self.graph = dependencies(program.rules)
        self.layers: list[Layer] = []
        self.layer_index: dict[str, int] = {}
        self.readers: dict[str, list[Layer]] = {}  # of each predicate, the later layers that read it
        self._needs: dict[str, list[Layer]] = {}
        for component in components(self.graph):
            own = [rule for name in component for rule in rules[name]]
            negated = {ir.negated(part).predicate for rule in own for part in rule.body if isinstance(part, ir.Not)}
            layer = Stratum(own, program.orders) if negated.isdisjoint(component) else Alternation(own)
            self.layer_index.update(dict.fromkeys(component, len(self.layers)))
            self.layers.append(layer)
            for name in layer.reads:
                self.readers.setdefault(name, []).append(layer)

    def needs(self, predicate: str) -> list[Layer]:
        """The layers that the predicate depends on, its own last."""
        if predicate not in self._needs:
            indexes = {
                self.layer_index[name] for name in reachable(self.graph, [predicate]) if name in self.layer_index
            }
            self._needs[predicate] = [self.layers[index] for index in sorted(indexes)]
        return self._needs[predicate]
