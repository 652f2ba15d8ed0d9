"""Rules that ask something of a program, compiled once for each choice of what they start from."""

from __future__ import annotations

from collections.abc import Collection, Sequence

from alda import ir
from alda.analysis.graph import dependencies, reachable
from alda.analysis.link import Linked
from alda.analysis.pipeline import Checked, lower
from alda.engine.questions.query import Query


class Goals:
    """`checked` has the program's rules, and those that derive the predicates `names`. It holds no facts."""

    def __init__(self, checked: Checked, graph: dict[str, dict[str, None]], names: Sequence[str]) -> None:
        self.checked, self.graph, self.names = checked, graph, names
        self._queries: dict[frozenset[str], Query] = {}

    def reads(self, stored: Collection[str]) -> tuple[str, ...]:
        """What evaluation starts from, if the derived predicates `stored` need no deriving."""
        graph = {name: reads for name, reads in self.graph.items() if name not in stored}
        return tuple(name for name in reachable(graph, self.names) if name not in graph)

    def lowered(self, inputs: Collection[str]) -> tuple[ir.Program, set[str]]:
        """The flat program that gives the goals from the inputs, and the predicates that may have unknown facts.

        An input that may have some is there with its possible facts as well.
        """
        graph = {name: reads for name, reads in self.graph.items() if name not in inputs}
        needed = reachable(graph, self.names).keys() & graph.keys()
        three_valued = [name for name in inputs if ir.possible(name) in inputs]
        return lower(self.checked, [rule for rule in self.checked.rules if rule.head.predicate in needed], three_valued)

    def query(self, inputs: frozenset[str]) -> Query:
        if inputs not in self._queries:
            program, three_valued = self.lowered(inputs)
            self._queries.setdefault(inputs, Query(program, self.names, three_valued))
        return self._queries[inputs]


def question(linked: Linked, predicate: str, columns: tuple[int, ...]) -> Goals:
    """For the other columns of those rows that have the values of `asked` in these. It may be of unknown facts."""
    checked, name, goal = linked.checked, ir.without(predicate, ir.Origin.UNKNOWN), ir.query(0)
    atom = ir.generic(name, checked.arities[name], None)
    asked = ir.Atom(ir.asked(), tuple(atom.args[column] for column in columns))
    head = ir.Atom(goal, tuple(term for term in atom.args if term not in asked.args))
    rule = ir.Rule(head, (*([asked] if columns else []), ir.Unknown(atom) if ir.is_unknown(predicate) else atom))
    checked = checked._replace(
        rules=[*checked.rules, rule], component_of=checked.component_of | {goal: frozenset([goal])}
    )
    return Goals(checked, linked.graph | dependencies([rule]), [goal])
