"""Joins the independent parts of a body apart, and keeps a predicate that is only their product from being built.

With `pair(x, y) if a(x), b(y, z), c(z)`, the rule `q(x) if pair(x, y), d(y)` becomes

    pair#factor1(y) if a(x), b(y, z), c(z)
    q#factor2()     if a(x), pair#factor1(y), d(y)
    q(x)            if a(x), q#factor2()

Each factor waits for the smaller ones, and is not built if one of those is empty. It is if a larger one is empty, and
its expressions may then raise where the rule's would not. So on an exception the caller must run the program unsplit.
"""

from __future__ import annotations

from collections.abc import Iterator
from itertools import count

from alda import ir
from alda.analysis.graph import by_head, components, dependencies
from alda.analysis.staging import fold_of

_MOST_FACTORS = 16  # of a product that is put in place of its atoms, so that products of products do not multiply out


def split_products(program: ir.Program, for_demand: bool) -> ir.Program:
    """A program with the same predicates, and some more. It is the given one if there is nothing to split.

    To wait for a factor is to demand all of it. So `for_demand`, others wait only for one that scans a base predicate.
    """
    if all(len(_independent_parts(rule.body)) < 2 for rule in program.rules if len(rule.body) > 1):
        return program
    graph, written = dependencies(program.rules), by_head(program.rules)
    splitter = _Splitter(set(written) if for_demand else None)
    for name, *others in components(graph):
        is_recursive = bool(others) or name in graph[name]
        if is_recursive or name in program.orders or fold_of(written[name][0]):
            splitter.rules += [rule for each in (name, *others) for rule in written[each]]
        else:
            splitter.add(written[name])
    return program._replace(rules=tuple(splitter.rules)) if splitter.has_split else program


def _row_variables(part: ir.Hypothesis) -> set[str]:
    """Its variables, without those for Python values, which have one value and so tie nothing together."""
    return {name for name in ir.variables(part) if not ir.is_value(name)}


def _independent_parts(body: ir.Body) -> list[ir.Body]:
    """The hypotheses that have variables, in groups that share none. Each group is in the written order."""
    groups: list[tuple[set[str], list[int]]] = []
    for index, names in enumerate(map(_row_variables, body)):
        if names:
            tied = [group for group in groups if not names.isdisjoint(group[0])]
            groups = [group for group in groups if names.isdisjoint(group[0])]
            indexes = [index, *(each for _, earlier in tied for each in earlier)]
            groups.append((names.union(*(known for known, _ in tied)), indexes))
    return [tuple(body[index] for index in sorted(indexes)) for _, indexes in groups]


def _may_run_unguarded(part: ir.Hypothesis) -> bool:
    return not isinstance(part, ir.Member) and all(
        each.cheap for each in ir.children(part) if isinstance(each, ir.Expr)
    )


def _atom_count(body: ir.Body) -> int:
    return sum(isinstance(part, ir.Atom) for part in body)


class _Splitter:
    """Is given each predicate after those that it reads."""

    def __init__(self, demanded: set[str] | None) -> None:
        self._demanded = demanded
        self.rules: list[ir.Rule] = []
        self.has_split = False
        self._serial = count(1)
        self._products: dict[str, ir.Rule] = {}  # the one rule of each, whose atoms have only variables of its head

    def add(self, rules: list[ir.Rule]) -> None:
        """The rules of one predicate."""
        for rule in rules:
            body = tuple(each for part in rule.body for each in self._in_place_of(part))
            self.rules.append(self._split(ir.Rule(rule.head, body, rule.text)))
        rule = self.rules[-1]
        head = ir.variables(rule.head)
        is_product = all(isinstance(part, ir.Atom) and set(ir.variables(part)) <= set(head) for part in rule.body)
        is_product &= len(rule.body) <= _MOST_FACTORS and len(_independent_parts(rule.body)) > 1
        if is_product and len(rules) == 1 and len(head) == len(rule.head.args):
            self._products[rule.head.predicate] = rule

    def _in_place_of(self, part: ir.Hypothesis) -> Iterator[ir.Hypothesis]:
        """The factors of an atom whose predicate is a product, and any other hypothesis as it is."""
        if not isinstance(part, ir.Atom) or part.predicate not in self._products:
            yield part
            return
        product = self._products[part.predicate]
        terms = dict(zip(product.head.args, part.args, strict=True))
        self.has_split = True
        for factor in product.body:
            assert isinstance(factor, ir.Atom)
            yield ir.Atom(factor.predicate, tuple(terms.get(term, term) for term in factor.args), part.position)

    def _is_waited_for(self, body: ir.Body) -> bool:
        names = [atom.predicate for atom, _ in ir.atoms(body)]
        if self._demanded is None:
            return True
        return len(names) == 1 and names[0] not in self._demanded and not ir.is_generated(names[0])

    def _split(self, rule: ir.Rule) -> ir.Rule:
        """The rule with an atom for each independent part. The rules of those are added."""
        parts = _independent_parts(rule.body)
        if len(parts) < 2:
            return rule
        constant = tuple(part for part in rule.body if not _row_variables(part))
        guards = [part for part in constant if ir.atom_of(part)]
        factors: list[ir.Hypothesis] = []
        moved: set[int] = set()
        for body in sorted(parts, key=_atom_count):
            names = set().union(*map(_row_variables, body))
            args = tuple(ir.Var(name) for name in ir.variables(rule.head) if name in names)
            is_bare_atom = len(body) == 1 and isinstance(body[0], ir.Atom) and len(args) == len(names)
            if is_bare_atom:
                guards += body if self._is_waited_for(body) else ()
            elif all(map(_may_run_unguarded, body)):
                name = ir.auxiliary(rule.head.predicate, f"factor{next(self._serial)}")
                factors.append(head := ir.Atom(name, args, rule.head.position))
                self.rules.append(ir.Rule(head, (*guards, *body), rule.text))
                guards += [head] if self._is_waited_for(body) else ()
                moved.update(map(id, body))
                self.has_split = True
        return ir.Rule(rule.head, (*factors, *(part for part in rule.body if id(part) not in moved)), rule.text)
