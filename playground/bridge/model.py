"""One text of rules and one of facts, as a live object whose sets are read and asked for proofs."""

from __future__ import annotations

from contextlib import chdir
from pathlib import Path
from tempfile import TemporaryDirectory
from typing import Any

from alda import Derived, FactError, Facts, RuleSet, load, why
from alda.values.ordering import in_order
from playground.bridge import facts
from playground.bridge.outline import predicates_of
from playground.bridge.problems import RULES_FILE, InputError, Problem, as_typed, warnings_into

_RULES = " rules"  # the live object's attribute for the rule set; the space keeps it apart from every predicate


class Model:
    """It is made anew for each edit, so that an answer depends on nothing but the two texts.

    Mistakes are raised, and warnings are added to `doubts`.
    """

    def __init__(self, dialect: str, rules_text: str, facts_text: str, doubts: list[Problem]) -> None:
        rule_set, self.tables = _load(rules_text, dialect), facts.parse(facts_text)
        self.dialect, self.predicates = dialect, predicates_of(rule_set)
        fields = {name: Derived() if each.is_derived else Facts() for name, each in self.predicates.items()}
        self.live = type("Playground", (), {**fields, _RULES: rule_set})()
        for name, table in self.tables.items():
            self._give(name, table, doubts)
        for name, predicate in self.predicates.items():
            if not predicate.is_derived and name not in self.tables:
                doubts.append(Problem(f"`{name}` has no facts and no rules, so it is empty.", severity="warning"))
        self.listed: dict[str, list[Any]] = {}  # the facts of each relation, in the order in which the page has them

    def _give(self, name: str, table: facts.Table, doubts: list[Problem]) -> None:
        """Fill a base predicate. Whatever is wrong with that is placed at the table's heading."""

        def refusal(message: str) -> InputError:
            return InputError(Problem(message, "facts", table.line))

        if (predicate := self.predicates.get(name)) is None:
            doubts.append(Problem(f"no rule reads `{name}`.", "facts", table.line, severity="warning"))
            return
        if predicate.is_derived:
            advice = " A table is for an `.input` relation that has no clauses." if self.dialect == "souffle" else ""
            raise refusal(f"the rules define `{name}`, so its facts must be stated among them.{advice}")
        if not predicate.is_read_by_name and len(predicate.columns) != len(table.columns):
            raise refusal(
                f"the number of columns of `{name}` is {len(table.columns)} here, "
                f"but {len(predicate.columns)} in the rules."
            )
        warned: list[Problem] = []
        try:
            with warnings_into(warned):
                setattr(self.live, name, table.facts())
        except FactError as error:
            raise refusal(as_typed(str(error))) from error
        doubts += [Problem(each.message, "facts", table.line, severity="warning") for each in warned]

    def relations(self) -> list[dict[str, Any]]:
        """Every predicate with its rows, for the page."""
        return [self._relation(name) for name in self.predicates]

    def _relation(self, name: str) -> dict[str, Any]:
        """The first `trueRows` of its rows are true, and the others are unknown."""
        predicate, live_set = self.predicates[name], getattr(self.live, name)
        columns = self.tables[name].columns if name in self.tables else predicate.columns
        true = in_order(live_set)
        self.listed[name] = true + (in_order(live_set.unknown) if predicate.is_derived else [])
        return {
            "name": name,
            "title": predicate.title,
            "columns": columns,
            "isDerived": predicate.is_derived,
            "rows": [list(map(facts.written, [fact] if len(columns) == 1 else fact)) for fact in self.listed[name]],
            "trueRows": len(true),
        }

    def proof(self, name: str, row: int) -> list[dict[str, Any]]:
        """The nodes of a row's proof, the root first. Premises are indexes, as a proof may be too deep for JSON."""
        nodes = list(why(getattr(self.live, name), self.listed[name][row]).walk())
        indexes = {node: index for index, node in enumerate(nodes)}
        steps = [
            {"text": node.text, "holds": node.holds, "rule": node.rule, "premises": [indexes[p] for p in node.premises]}
            for node in nodes
        ]
        if self.predicates[name].title != name:  # a query, whose predicate has a name that the user never wrote
            steps[0]["text"] = nodes[0].text.replace(name, "answer", 1)
        for node in nodes:  # Freeing a deep proof in one go would overflow the browser's stack.
            node.premises = ()
        return steps


def _load(text: str, dialect: str) -> RuleSet:
    """Rules go through a file, since `rules(text)` would let them see the variables of this module."""
    with TemporaryDirectory() as folder, chdir(folder):
        Path(RULES_FILE).write_text(text, encoding="utf-8")
        return load(RULES_FILE, dialect=dialect)
