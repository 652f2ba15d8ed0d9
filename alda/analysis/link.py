"""Joins the rule sets of one class or module into one program, and says where each predicate lives."""

from __future__ import annotations

from collections.abc import Collection, Mapping, Sequence
from typing import Any, Literal, NamedTuple

from alda import ir
from alda.analysis.columns import declarations, every_atom, named_by_heads
from alda.analysis.graph import dependencies, reachable
from alda.analysis.inference import doubts, mismatches
from alda.analysis.modules import arity_mistakes, is_foreign
from alda.analysis.pipeline import check
from alda.analysis.types import columns_of
from alda.errors import Problem, RuleError, is_empty, report, warn
from alda.syntax.expression import stale_set
from alda.syntax.unit import Unit


class LinkedUnit(NamedTuple):
    """A rule set as a part of a program."""

    label: str  # what its private predicates are prefixed with
    unit: Unit
    fields: Collection[str] = ()  # the bare names that are fields
    owner: object = None  # two units with one owner must not derive the same predicate


class Place(NamedTuple):
    """Where a predicate lives, under what name, and the first unit of the program that mentions it.

    A "field" is a variable of the program's own object or module, and a "global" one of another module. A "dotted"
    name leads to another object's set, a "value" is a plain Python value, and a "local" belongs to its rule set alone.
    """

    kind: Literal["field", "global", "dotted", "value", "local"]
    name: str
    unit_index: int


class Linked:
    """The rules of several units as one checked program, in which no two units' local predicates share a name.

    `row_types` has the declared type of each field's rows. In a module, `global` names are the fields.
    """

    def __init__(self, units: Sequence[LinkedUnit], row_types: Mapping[str, Any], in_module: bool = False) -> None:
        self.units, self.in_module = units, in_module
        self.places: dict[str, Place] = {}
        problems: list[Problem] = []
        rules = [rule for index in range(len(units)) for rule in self._rename(index)]
        self.derived = {rule.head.predicate for rule in rules}
        self.declared = self._declarations(rules, row_types, problems)
        self._check_places(rules, row_types, problems)
        stratified = self._located("stratified")
        self.optional, self._undefined = self._located("optional"), self._located("undefined")
        self.checked = check(rules, self.declared, self.derived, stratified, problems)
        expected = [
            each._replace(predicate=self.locate(index, each.predicate)[0])
            for index, entry in enumerate(units)
            for each in entry.unit.expectations
            if entry.unit.dialect == "alda"
        ]
        if problems:  # A binding with the wrong number of columns would be reported at each atom that reads it.
            report(arity_mistakes(expected, dict(self.checked.arities)))
        report(problems)
        self._check_links(expected)
        self.graph = dependencies(self.checked.rules)
        for name in {name for reads in self.graph.values() for name in reads if ir.is_whole_rows(name)}:
            self.places[name] = self.places[ir.without(name, ir.Origin.WHOLE_ROWS)]
        self._bases: dict[str, tuple[str, ...]] = {}

    def _located(self, names: Literal["stratified", "optional", "undefined"]) -> set[str]:
        """The program's names for the predicates in one of the units' sets."""
        return {
            self.locate(index, name)[0] for index, entry in enumerate(self.units) for name in getattr(entry.unit, names)
        }

    def _check_links(self, expected: list[ir.Declaration]) -> None:
        """Check again, now that the fields' types are known. An untyped base predicate takes what is expected."""
        crossings = {position for entry in self.units for position in entry.unit.crossings}
        expected = [each for each in expected if self.checked.arities.get(each.predicate) == len(each.columns)]
        report(mismatches(self.checked.rules, self.declared, expected, crossings))
        for name, columns, position in expected:
            if name not in self.derived:
                self.declared.setdefault(
                    name, ir.Declaration(name, tuple(ir.Column(None, c.type) for c in columns), position)
                )

    def doubts(self) -> list[Problem]:
        """Where declared types do not fit each other through the rules. Each is given only once for its rule set."""
        if not self.declared or all(entry.unit.dialect == "souffle" for entry in self.units):
            return []
        told = set().union(*(entry.unit.told for entry in self.units))
        found = [each for each in dict.fromkeys(doubts(self.checked.rules, self.declared)) if each not in told]
        for entry in self.units:
            entry.unit.told.update(found)
        return found

    def warn_if_undefined(self, predicate: str) -> None:
        """An optional predicate has not been given."""
        if predicate in self._undefined:
            warn(is_empty(ir.bare(predicate), (ir.bare(name) for name in self.derived if not ir.is_query(name))))

    def field(self, name: str) -> str:
        """The predicate of a field."""
        return name if self.in_module else f"self.{name}"

    def locate(self, index: int, name: str) -> tuple[str, Place]:
        """The program's name for a predicate that one of its units mentions, and its place."""
        entry = self.units[index]
        if ir.is_value(name):
            return name, Place("value", ir.written(name), index)
        if name.startswith("self.") and name.count(".") == 1 and not self.in_module:
            return name, Place("field", name.removeprefix("self."), index)
        if (name in entry.unit.shared and self.in_module) or (name in entry.fields and name not in entry.unit.shared):
            return self.field(name), Place("field", name, index)
        private = ir.private(entry.label, name) if entry.label else name
        if is_foreign(name, entry.unit) or name.startswith("self."):
            return private, Place("dotted", name, index)
        return private, Place(
            "global" if name in entry.unit.shared else "local", ir.without(name, ir.Origin.GIVEN), index
        )

    def bases(self, predicate: str) -> tuple[str, ...]:
        """The base predicates that it depends on."""
        if predicate not in self._bases:
            self._bases[predicate] = tuple(
                name for name in reachable(self.graph, [predicate]) if name not in self.graph
            )
        return self._bases[predicate]

    def _rename(self, index: int) -> list[ir.Rule]:
        """A unit's rules with the program's names. Their places are noted."""
        rules = self.units[index].unit.rules
        names = {}
        for name in dict.fromkeys(atom.predicate for atom in every_atom(rules)):
            names[name], place = self.locate(index, name)
            self.places.setdefault(names[name], place)
        if all(old == new for old, new in names.items()):
            return rules
        return [ir.map_rule(rule, lambda atom: ir.renamed(atom, names[atom.predicate])) for rule in rules]

    def _declarations(
        self, rules: Sequence[ir.Rule], row_types: Mapping[str, Any], problems: list[Problem]
    ) -> dict[str, ir.Declaration]:
        """The columns of each predicate, by `declare`, or else by its field's type or by a head that names them."""
        given = []
        for index, entry in enumerate(self.units):
            for declaration in entry.unit.declarations:
                name, place = self.locate(index, declaration.predicate)
                self.places.setdefault(name, place)
                given.append(declaration._replace(predicate=name))
        declared = declarations(given, problems)
        # Rules that give a field one argument see each of its rows as a single value, even a tuple.
        whole = (
            {atom.predicate for atom in every_atom(rules) if len(atom.args) == 1 and not atom.names}
            if row_types
            else ()
        )
        for name, row_type in row_types.items():
            predicate, columns = self.field(name), columns_of(row_type)
            if predicate in whole:
                declared.setdefault(predicate, ir.Declaration(predicate, (ir.Column(None, row_type),)))
            elif columns is not None:
                declared.setdefault(predicate, ir.Declaration(predicate, columns))
        return declared | named_by_heads(rules, declared)

    def _check_places(self, rules: Sequence[ir.Rule], row_types: Mapping[str, Any], problems: list[Problem]) -> None:
        """Add a problem for each rule that derives what it must not, and each set that is read as a value."""
        derivers: dict[tuple[object, str], LinkedUnit] = {}
        for index, entry in enumerate(self.units):
            for rule in entry.unit.rules:
                name, place = self.locate(index, rule.head.predicate)
                first = derivers.setdefault((entry.owner, name), entry)
                if place.kind == "global":
                    message = f"a class's rules may read the module's `{place.name}`, but not derive it."
                elif first is not entry:
                    message = (
                        f"`{place.name}` is derived by both `{first.label}` and `{entry.label}`. "
                        "Put its rules in one rule set."
                    )
                    derivers[entry.owner, name] = entry
                else:
                    continue
                problems.append(ir.problem(message, rule.head.position))
        if any(map(ir.is_value, self.places)):
            for atom in every_atom(rules):
                name = ir.written(atom.predicate)
                if ir.is_value(atom.predicate) and (name in self.places or name.removeprefix("self.") in row_types):
                    problems.append(ir.problem(stale_set(name), atom.position))


def doubts_of(unit: Unit, row_types: Mapping[str, Any]) -> list[Problem]:
    """The doubts about one rule set and the fields that are declared so far. Its errors are left for its class."""
    if unit.dialect == "souffle" or not (row_types or unit.declarations):
        return []
    try:
        return Linked([LinkedUnit("", unit, row_types.keys())], row_types).doubts()
    except RuleError:
        return []
