"""Brings a body to plain conjunctions, in which every variable's scope is the one that our aggregates would give it."""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from collections.abc import Set as AbstractSet
from itertools import count, product
from math import prod

from alda.syntax.builder import oriented
from alda.syntax.datalog import OPPOSITES
from alda.syntax.souffle.functors import INVERSES
from alda.syntax.tree import Node, SyntaxProblemError, equation, renamed, substituted, variables

MOST_ALTERNATIVES = 4096
_MOST_INLINED = 64  # alternatives; past that, an `inline` relation that can be computed alone is

Conjunction = tuple[Node, ...]
Definitions = Mapping[str, Sequence[Conjunction]]  # of `inline` relations: a head and then its literals; no recursion


def alternatives(node: Node, negated: bool = False) -> list[Conjunction]:
    """The disjunctive normal form."""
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
    if literal.kind == "atom":
        return Node("not", "!", (literal,), literal.at)
    return Node(literal.kind, OPPOSITES.get(literal.value, f"!{literal.value}"), literal.parts, literal.at)


def with_plain_aggregates(node: Node) -> Node:
    if node.kind != "aggregate":
        return node.having(tuple(map(with_plain_aggregates, node.parts))) if node.parts else node
    bodies = alternatives(node.parts[1])
    if len(bodies) > 1:
        raise SyntaxProblemError("disjunction is not supported in an aggregate.", node.at)
    one = Node("call", "number", (Node("constant", "1", (), node.at),), node.at)
    never = (Node("compare", "!=", (one, one), node.at),)
    return node.having((with_plain_aggregates(node.parts[0]), *(bodies[0] if bodies else never)))


def with_inverses(body: Sequence[Node]) -> list[Node]:
    """An argument such as `x + 1` also gives `x`, so that a plan can start from its atom. The body must be typed."""
    done, serial = [], count(1)
    for literal in body:
        parts, equations = list(literal.parts), []
        for place, term in enumerate(parts if literal.kind == "atom" else ()):
            if term.function in INVERSES and [part.kind for part in term.parts] == ["variable", "constant"]:
                sign, inverse = INVERSES[term.function]
                parts[place] = result = Node("variable", f"_~sum{next(serial)}", (), term.at)
                back = Node("call", sign, (result, term.parts[1]), term.at, inverse)
                equations += [equation(result, term), equation(term.parts[0], back)]
        done += [literal.having(tuple(parts)), *equations]
    return done


def _as_test(atom: Node, rules: Sequence[Conjunction]) -> Node | None:
    """One condition on the arguments, if the rules have nothing but conditions on theirs."""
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
    """Renames the variables of one rule. A name with `#` still counts in an aggregate, and one with `~` does not."""

    def __init__(self) -> None:
        self.serial = count(1)

    def _fresh(self, names: AbstractSet[str], mark: str = "#") -> dict[str, str]:
        return {name: f"{name}{mark}{next(self.serial)}" for name in sorted(names)}

    def inlined(self, body: Conjunction, definitions: Definitions) -> list[Conjunction]:
        """With the rules of `inline` relations in place of their atoms. Such rules often need the caller's bindings."""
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
                    zero = Node("call", "number", (Node("constant", "0", (), atom.at),), atom.at)
                    counts = (Node("aggregate", "count", (zero, *call), atom.at) for call in calls)
                    computed = any(node.kind in ("aggregate", "range") for node in atom.walk())
                    calls = options if computed else [tuple(equation(zero, each) for each in counts)]
                alone = all(variables(*rule, into_aggregates=False) <= oriented(rule[1:], set())[1] for rule in rules)
                if len(calls) * len(done) <= (_MOST_INLINED if alone else MOST_ALTERNATIVES):
                    options = calls if not alone or sum(map(len, calls)) < 200 else options
            done = [(*before, *option) for before in done for option in options]
        return done

    def _call(self, atom: Node, rule: Conjunction, definitions: Definitions) -> list[Conjunction]:
        names = self._fresh(variables(*rule))
        head, *body = (renamed(part, names) for part in rule)
        passed = [equation(*pair) for pair in zip(head.parts, atom.parts, strict=True) if pair[1].kind != "any"]
        return [(*passed, *each) for each in self.inlined(tuple(body), definitions)]

    def scoped(self, results: Sequence[Node], body: Sequence[Node], outer: AbstractSet[str]) -> list[Node]:
        """The results and then the body, which gains what binds the witnesses of its `min` and `max`."""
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
        """A variable that is aggregated is the aggregate's own, even if there is one of that name outside."""
        node = node.having(tuple(self._shadowed(part, visible, witnesses) for part in node.parts))
        if node.kind != "aggregate":
            return node
        target, own = node.parts[0], oriented(node.parts[1:], set())[1]
        aggregated = variables(target, into_aggregates=False)
        if target.kind == "variable":
            own = oriented(node.parts[1:], visible - aggregated)[1]
        return renamed(node, self._fresh((aggregated if target.kind == "variable" else aggregated - witnesses) & own))

    def _witnessed(self, node: Node, witnesses: AbstractSet[str], bound: AbstractSet[str], extra: list[Node]) -> Node:
        if node.kind == "aggregate" and node.value in ("min", "max"):
            mine = witnesses & oriented(node.parts[1:], bound)[1]
            if mine:
                target, *body = renamed(node, self._fresh(variables(node) - bound - mine, "~")).parts
                node = renamed(node, self._fresh(mine))
                extra += [*body, equation(target, node)]
                return node
        return node.having(tuple(self._witnessed(part, witnesses, bound, extra) for part in node.parts))

    def _localised(self, node: Node, visible: AbstractSet[str]) -> Node:
        if node.kind != "aggregate":
            return node.having(tuple(self._localised(part, visible) for part in node.parts))
        node = renamed(node, self._fresh(variables(*node.parts, into_aggregates=False) - visible))
        return node.having(tuple(self.scoped(node.parts[:1], node.parts[1:], visible)))
