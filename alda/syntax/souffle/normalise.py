"""Rewrites a rule's body as plain conjunctions.

It multiplies out disjunctions and expands `inline` relations. It also renames variables, so that our aggregates give
each the scope that it has in Soufflé.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from itertools import count, product
from math import prod

from alda.syntax.builder import oriented
from alda.syntax.datalog import OPPOSITES
from alda.syntax.souffle.functors import INVERSES
from alda.syntax.tree import Node, SyntaxProblemError, equation, renamed, substituted, variables

MOST_ALTERNATIVES = 4096  # conjunctions for one rule, whose number grows exponentially with its disjunctions

# An `inline` relation that needs no bindings from its caller is expanded only while that keeps the rule small.
_MOST_INLINED = 64  # conjunctions for the rule
_LARGE_EXPANSION = 200  # literals for one atom

Conjunction = tuple[Node, ...]
# The rules of each `inline` relation, each as a head followed by its literals. None of them is recursive.
Definitions = Mapping[str, Sequence[Conjunction]]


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
    one = Node("call", "number", (Node("constant", "1", (), node.at),), node.at)
    never = (Node("compare", "!=", (one, one), node.at),)  # stands for a body that is `false`
    return node.having((with_plain_aggregates(node.parts[0]), *(bodies[0] if bodies else never)))


def with_inverses(body: Sequence[Node]) -> list[Node]:
    """The body with equations that compute `x` back from an argument such as `x + 1`.

    They let a plan start from the atom that has the argument. The body must be typed.
    """
    done, serial = [], count(1)
    for literal in body:
        parts, equations = list(literal.parts), []
        for column, term in enumerate(parts if literal.kind == "atom" else ()):
            if term.function in INVERSES and [part.kind for part in term.parts] == ["variable", "constant"]:
                sign, inverse = INVERSES[term.function]
                parts[column] = result = Node("variable", f"_~sum{next(serial)}", (), term.at)
                back = Node("call", sign, (result, term.parts[1]), term.at, inverse)
                equations += [equation(result, term), equation(term.parts[0], back)]
        done += [literal.having(tuple(parts)), *equations]
    return done


def _as_test(atom: Node, rules: Sequence[Conjunction]) -> Node | None:
    """An atom of an `inline` relation as one test of its arguments, or None if it cannot be one.

    It can if the relation's rules do nothing but test the variables of their heads.
    """
    options = []
    for head, *body in rules:
        pairs = list(zip(head.parts, atom.parts, strict=True))
        given = {parameter.value: argument for parameter, argument in pairs if parameter.kind == "variable"}
        kinds = {node.kind for part in (*head.parts, *atom.parts, *body) for node in part.walk()}
        if kinds & {"atom", "aggregate", "range", "any"} or not variables(head, *body) <= given.keys():
            return None
        filled = [substituted(part, lambda var: given[var.value]) for part in (*head.parts, *body)]  # noqa: B023
        passed = [equation(*pair) for pair in zip(filled, atom.parts, strict=False) if pair[0] is not pair[1]]
        options.append(Node("and", None, (*passed, *filled[len(pairs) :]), atom.at))
    return Node("or", None, tuple(options), atom.at)


class Scoper:
    """Expands `inline` relations in one rule, and renames its variables apart.

    A new name has `#` or `~` in it. One with `#` still counts in an aggregate, and one with `~` does not.
    """

    def __init__(self) -> None:
        self.serial = count(1)

    def _fresh(self, names: AbstractSet[str], mark: str = "#") -> dict[str, str]:
        return {name: f"{name}{mark}{next(self.serial)}" for name in sorted(names)}

    def inlined(self, body: Conjunction, definitions: Definitions) -> list[Conjunction]:
        """The conjunctions that a body becomes when atoms of `inline` relations are replaced by their rules.

        This is more than an optimisation, since such rules often need the caller's bindings. An atom stays if replacing
        it would make the rule too large.
        """
        if not definitions:
            return [body]
        bound = oriented([part for part in body if part.kind != "atom" or part.value not in definitions], set())[1]
        done: list[Conjunction] = [()]
        for literal in body:
            atom = literal.parts[0] if literal.kind == "not" else literal
            options: list[Conjunction] = [(literal,)]
            if atom.kind == "atom" and atom.value in definitions:
                rules = definitions[atom.value]
                calls = [each for rule in rules for each in self._call(atom, rule, definitions)]
                if (atom is not literal or variables(atom) <= bound) and (test := _as_test(atom, rules)):
                    calls = [(test if atom is literal else literal.having((test,)),)]
                elif atom is not literal:
                    # A negated atom holds if each of its expansions has no solutions.
                    zero = Node("call", "number", (Node("constant", "0", (), atom.at),), atom.at)
                    counts = (Node("aggregate", "count", (zero, *call), atom.at) for call in calls)
                    computed = any(node.kind in ("aggregate", "range") for node in atom.walk())
                    calls = options if computed else [tuple(equation(zero, each) for each in counts)]
                # Whether the rules bind all their own variables, so that the relation can be computed by itself.
                alone = all(variables(*rule, into_aggregates=False) <= oriented(rule[1:], set())[1] for rule in rules)
                few = len(calls) * len(done) <= (_MOST_INLINED if alone else MOST_ALTERNATIVES)
                if few and (not alone or sum(map(len, calls)) < _LARGE_EXPANSION):
                    options = calls
            done = [(*before, *option) for before in done for option in options]
        return done

    def _call(self, atom: Node, rule: Conjunction, definitions: Definitions) -> list[Conjunction]:
        """Expand an atom by one rule: equations that pass the arguments, then the rule's body with new variables."""
        names = self._fresh(variables(*rule))
        head, *body = (renamed(part, names) for part in rule)
        passed = [equation(*pair) for pair in zip(head.parts, atom.parts, strict=True) if pair[1].kind != "any"]
        return [(*passed, *each) for each in self.inlined(tuple(body), definitions)]

    def scoped(self, results: Sequence[Node], body: Sequence[Node], outer: AbstractSet[str]) -> list[Node]:
        """The results and then the body, with the variables that are local to each aggregate renamed.

        `results` are a rule's head or an aggregate's term, and `outer` are the variables of the enclosing scopes. A
        witness is a variable that is used outside a `min` or `max` but bound only inside it. The body gains literals
        that bind the witnesses.
        """
        nodes = [*results, *body]
        if not any(each.kind == "aggregate" for node in nodes for each in node.walk(into_aggregates=False)):
            return nodes
        bound = oriented(body, outer)[1]
        witnesses = variables(*nodes, into_aggregates=False) - bound
        nodes = [self._shadowed(node, bound | witnesses, witnesses) for node in nodes]
        extra: list[Node] = []
        nodes = [self._witnessed(node, witnesses, bound, extra) for node in nodes] if witnesses else nodes
        visible = outer | variables(*nodes, *extra, into_aggregates=False)
        return [self._localised(node, visible) for node in (*nodes, *extra)]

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
