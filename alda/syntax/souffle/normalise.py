"""Rewrites a rule's body as plain conjunctions.

It multiplies out disjunctions. It also renames variables, so that our aggregates give each the scope that it has in
Soufflé.
"""

from __future__ import annotations

from collections.abc import Sequence
from collections.abc import Set as AbstractSet
from itertools import count, product
from math import prod

from alda.syntax.builder import oriented
from alda.syntax.datalog import OPPOSITES
from alda.syntax.souffle.arithmetic import Arithmetic
from alda.syntax.tree import Node, SyntaxProblemError, equation, renamed, variables
from alda.syntax.unit import COUNTER

MOST_ALTERNATIVES = 4096  # conjunctions for one rule, whose number grows exponentially with its disjunctions

Conjunction = tuple[Node, ...]


def number(digits: str, at: int) -> Node:
    """A literal number, whose type is not known yet."""
    return Node("call", "number", (Node("constant", digits, (), at),), at)


def alternatives(node: Node, negated: bool = False) -> list[Conjunction]:
    """The disjunctive normal form of a body, or with `negated` of its negation."""
    if node.kind == "not":
        return alternatives(node.parts[0], not negated)
    if node.kind not in ("and", "or"):
        return [(_negation(with_plain_aggregates(node)) if negated else with_plain_aggregates(node),)]
    parts = [alternatives(part, negated) for part in node.parts]
    is_sum = (node.kind == "or") != negated
    if (sum if is_sum else prod)(map(len, parts)) > MOST_ALTERNATIVES:
        raise SyntaxProblemError(f"this rule has over {MOST_ALTERNATIVES} combinations of alternatives.", node.at)
    if is_sum:
        return [each for part in parts for each in part]
    return [tuple(literal for each in chosen for literal in each) for chosen in product(*parts)]


def _negation(literal: Node) -> Node:
    """The opposite of a literal. That of a test such as `match` is the functor `!match`."""
    if literal.kind == "atom":
        return Node("not", "!", (literal,), literal.at)
    return Node(literal.kind, OPPOSITES.get(literal.value, f"!{literal.value}"), literal.parts, literal.at)


def with_plain_aggregates(node: Node) -> Node:
    """The node with each aggregate's body as one conjunction, whose literals follow the aggregated term."""
    if node.kind != "aggregate":
        return node.having(tuple(map(with_plain_aggregates, node.parts))) if node.parts else node
    bodies = alternatives(node.parts[1])
    if len(bodies) > 1:
        raise SyntaxProblemError("disjunction is not supported in an aggregate.", node.at)
    one = number("1", node.at)
    never = (Node("compare", "!=", (one, one), node.at),)  # stands for a body that is `false`
    return node.having((with_plain_aggregates(node.parts[0]), *(bodies[0] if bodies else never)))


def with_inverses(body: Sequence[Node], arithmetic: Arithmetic) -> list[Node]:
    """The body with equations that compute `x` back from an argument such as `x + 1`.

    They let a plan start from the atom that has the argument. The body must be typed.
    """
    done, serial = [], count(1)
    for literal in body:
        parts, equations = list(literal.parts), []
        for column, term in enumerate(parts if literal.kind == "atom" else ()):
            if term.function in arithmetic.inverses and [part.kind for part in term.parts] == ["variable", "constant"]:
                sign, inverse = arithmetic.inverses[term.function]
                parts[column] = result = Node("variable", f"_~sum{next(serial)}", (), term.at)
                back = Node("call", sign, (result, term.parts[1]), term.at, inverse)
                equations += [equation(result, term), equation(term.parts[0], back)]
        done += [literal.having(tuple(parts)), *equations]
    return done


def has_counter(*nodes: Node) -> bool:
    return any(each.kind == "call" and each.value == "autoinc" for node in nodes for each in node.walk())


def with_counters(head: Node, body: Sequence[Node]) -> list[Node]:
    """The rule with a variable for each `autoinc()`, which an atom of `COUNTER` binds."""
    counters: list[Node] = []

    def replaced(node: Node, in_aggregate: bool) -> Node:
        if (node.kind, node.value) != ("call", "autoinc"):
            return node.having(tuple(replaced(part, in_aggregate or node.kind == "aggregate") for part in node.parts))
        if in_aggregate:
            raise SyntaxProblemError("`autoinc` is not supported in an aggregate.", node.at)
        variable = Node("variable", f"autoinc#{len(counters)}", (), node.at)
        counters.append(Node("atom", COUNTER, (variable,), node.at))
        return variable

    rule = [head, *body]
    if has_counter(*rule):
        rule = [replaced(part, False) for part in rule]
    return rule + counters


class Scoper:
    """Renames the variables of one rule apart.

    A new name has `#` or `~` in it. One with `#` still counts in an aggregate, and one with `~` does not.
    """

    def __init__(self) -> None:
        self.serial = count(1)

    def _fresh(self, names: AbstractSet[str], mark: str = "#") -> dict[str, str]:
        return {name: f"{name}{mark}{next(self.serial)}" for name in sorted(names)}

    def scoped(self, results: Sequence[Node], body: Sequence[Node], outer: AbstractSet[str]) -> list[Node]:
        """The results and then the body, with the variables that are local to each aggregate renamed.

        `results` are a rule's head or an aggregate's term, and `outer` are the variables of the enclosing scopes. A
        witness is a variable that is used outside a `min` or `max` but bound only inside it. The body gains literals
        that bind the witnesses.
        """
        nodes = [*results, *body]
        if not any(each.kind == "aggregate" for node in nodes for each in node.walk(into_aggregates=False)):
            return nodes
        body = [self._apart_from_result(index, body, outer) for index in range(len(body))]
        nodes = [*results, *body]
        bound = oriented(body, outer)[1]
        witnesses = variables(*nodes, into_aggregates=False) - bound
        nodes = [self._shadowed(node, bound | witnesses, witnesses) for node in nodes]
        extra: list[Node] = []
        nodes = [self._witnessed(node, witnesses, bound, extra) for node in nodes] if witnesses else nodes
        visible = outer | variables(*nodes, *extra, into_aggregates=False)
        return [self._localised(node, visible) for node in (*nodes, *extra)]

    def _apart_from_result(self, index: int, body: Sequence[Node], outer: AbstractSet[str]) -> Node:
        """In `n = count : size(n)`, the inner `n` is another variable, unless something else binds the outer one."""
        literal = body[index]
        for result, term in (
            (literal.parts, literal.parts[::-1]) if (literal.kind, literal.value) == ("compare", "=") else ()
        ):
            inner = variables(term) - variables(term, into_aggregates=False)
            is_reused = result.kind == "variable" and result.value in inner
            if is_reused and result.value not in oriented([*body[:index], *body[index + 1 :]], outer)[1]:
                return equation(result, renamed(term, self._fresh({result.value})))
        return literal

    def _shadowed(self, node: Node, visible: AbstractSet[str], witnesses: AbstractSet[str]) -> Node:
        """Rename the variables that an aggregate both aggregates and binds. They shadow any outside of that name."""
        node = node.having(tuple(self._shadowed(part, visible, witnesses) for part in node.parts))
        if node.kind != "aggregate":
            return node
        target, own = node.parts[0], oriented(node.parts[1:], set())[1]
        aggregated = variables(target, into_aggregates=False)
        if target.kind == "variable":
            own = oriented(node.parts[1:], visible - aggregated)[1]
        return renamed(node, self._fresh((aggregated if target.kind == "variable" else aggregated - witnesses) & own))

    def _witnessed(self, node: Node, witnesses: AbstractSet[str], bound: AbstractSet[str], extra: list[Node]) -> Node:
        """Bind the witnesses of each `min` and `max` outside it.

        `extra` gains a copy of the aggregate's body, and an equation that keeps the solutions which reach the extreme.
        """
        if node.kind == "aggregate" and node.value in ("min", "max"):
            mine = witnesses & oriented(node.parts[1:], bound)[1]
            if mine:
                target, *body = renamed(node, self._fresh(variables(node) - bound - mine, "~")).parts
                node = renamed(node, self._fresh(mine))
                extra += [*body, equation(target, node)]
                return node
        return node.having(tuple(self._witnessed(part, witnesses, bound, extra) for part in node.parts))

    def _localised(self, node: Node, visible: AbstractSet[str]) -> Node:
        """Rename the variables of each aggregate that are not `visible` outside it, then scope its own body."""
        if node.kind != "aggregate":
            return node.having(tuple(self._localised(part, visible) for part in node.parts))
        node = renamed(node, self._fresh(variables(*node.parts, into_aggregates=False) - visible))
        return node.having(tuple(self.scoped(node.parts[:1], node.parts[1:], visible)))
