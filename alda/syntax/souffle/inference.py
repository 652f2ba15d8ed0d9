"""Type inference for a clause, by unification.

The types decide what `1` and `+` mean. So a first pass unifies the types of all terms, and a second gives each number
its value and each call its function.
"""

from __future__ import annotations

import operator
from collections.abc import Callable, Mapping, Sequence
from typing import Any, NamedTuple

from alda.errors import plural
from alda.syntax.builder import folded
from alda.syntax.souffle.arithmetic import NAMES, Arithmetic
from alda.syntax.souffle.components import Context
from alda.syntax.souffle.functors import CONVERSIONS, Ordinals, built_in
from alda.syntax.souffle.outside import taken_in
from alda.syntax.souffle.types import Composite, Type, Types
from alda.syntax.tree import Node, SyntaxProblemError

# The kinds of type, in the order of preference: the letters of `arithmetic`, r for a record, a for an algebraic type.
_ANY = "iufsra"
_NUMBER = ("call", "number")  # the kind and the value of a literal number


class UserFunctor(NamedTuple):
    """A `.functor`, and the Python function that was given for it, if any was."""

    arguments: list[Type]
    result: Type
    function: Callable[..., Any] | None


class Signatures(NamedTuple):
    """All that a clause's meaning depends on. `ordinals` has those of the symbols under "s", and of the records."""

    columns: Mapping[str, Sequence[Type]]
    types: Types
    functors: Mapping[str, UserFunctor]
    arithmetic: Arithmetic
    ordinals: Mapping[str, Ordinals]
    made: set[str]  # it gains the kinds of the values that clauses write or compute


class _Unknown:
    """What is known of one type so far. `kinds` has a letter for each kind that it may still be.

    Types that must be equal are merged, as in union-find, and only their `root` is kept up to date.
    """

    def __init__(self, kinds: Type = _ANY, fields: list[_Unknown] | None = None) -> None:
        self.composite: Composite | None = None
        if isinstance(kinds, Composite):
            self.composite = kinds
            kinds = "r" if "" in kinds.branches else "a"
        self.kinds: str = kinds
        self.fields = fields  # of a record whose type has no name yet
        self.merged: _Unknown | None = None

    def root(self) -> _Unknown:
        found = self
        while found.merged:
            found = found.merged
        return found

    def __str__(self) -> str:
        if self.composite:
            return f"a `{self.composite.name}`"
        if self.fields is not None:
            return f"a record of {len(self.fields)}"
        return NAMES.get(self.kinds[0], "a record")


def _unify(found: _Unknown, wanted: _Unknown, at: int) -> None:
    """Merge two types, and then their fields in pairs. A mismatch is a mistake at the index `at`."""
    pending = [(found, wanted)]
    while pending:
        one, other = (each.root() for each in pending.pop())
        if one is other:
            continue
        kinds = "".join(kind for kind in one.kinds if kind in other.kinds)
        composite = one.composite or other.composite
        shapes = [fields for fields in (one.fields, other.fields) if fields is not None]
        if composite and shapes and "" in composite.branches:
            shapes.append(list(map(_Unknown, composite.branches[""])))
        if not kinds or other.composite not in (None, composite) or len(set(map(len, shapes))) > 1:
            raise SyntaxProblemError(f"this is {one}, where {other} is needed.", at)
        one.merged, other.kinds, other.composite = other, kinds, composite
        other.fields = shapes[0] if shapes and not composite else None
        pending += [pair for fields in shapes[1:] for pair in zip(shapes[0], fields, strict=True)]


Later = Callable[[], Node]  # gives the typed node, once the whole clause has been seen


def typed(literals: Sequence[Node], signatures: Signatures) -> list[Node]:
    """The literals with their numbers and functions put in, and with constant terms folded.

    Names must be resolved already, and the variables of different scopes must be distinct.
    """
    inference = _Inference(signatures)
    pending = inference.body(literals)
    signatures.made.update(map(_kind, inference.made))
    return [later() for later in pending]


def _kind(unknown: _Unknown) -> str:
    """The most preferred kind that the type may still be."""
    return unknown.root().kinds[0]


def _require_arguments(call: Node, wanted: int) -> None:
    if len(call.parts) != wanted:
        raise SyntaxProblemError(f"`{call.value}` takes {plural(wanted, 'argument')}, not {len(call.parts)}.", call.at)


class _Inference:
    """Types one clause. Each method unifies types at once, and returns a `Later` that builds the typed node."""

    def __init__(self, signatures: Signatures) -> None:
        self.columns, self.types, self.functors, self.arithmetic, self.ordinals, _ = signatures
        self.made: list[_Unknown] = []  # the types of the terms that are no variables
        self.variables: dict[str, _Unknown] = {}

    def body(self, literals: Sequence[Node]) -> list[Later]:
        """Those that only state a type have then done their work, and are left out."""
        pending = list(map(self.literal, literals))
        return [later for later, literal in zip(pending, literals, strict=True) if literal.kind != "column"]

    def literal(self, node: Node) -> Later:
        if node.kind == "column":
            relation, column = node.value
            return self.term(node.parts[0], _Unknown(self.columns[relation][column]))
        if node.kind == "call":
            return self._call(node, _Unknown(), fold=False)
        if node.kind in ("not", "and", "or"):
            parts = self.body(node.parts)
        elif node.kind == "atom":
            parts = list(map(self.term, node.parts, map(_Unknown, self.columns[node.value])))
        else:
            both = _Unknown(_ANY if node.value in ("=", "!=") else "iufs")
            parts = [self.term(part, both) for part in node.parts]
        return lambda: node.having(tuple([part() for part in parts]))

    def term(self, node: Node, wanted: _Unknown) -> Later:
        if node.kind not in ("variable", "any"):
            self.made.append(wanted)
        match node.kind:
            case "variable":
                _unify(self.variables.setdefault(node.value, _Unknown()), wanted, node.at)
            case "constant":
                _unify(_Unknown("r" if node.value is None else "s"), wanted, node.at)
            case "record":
                return self._record(node, wanted)
            case "aggregate":
                return self._aggregate(node, wanted)
            case "call" if node.value == "number":
                return self._number(node.parts[0].value, node.at, wanted)
            case "call" if node.value == "neg" and (node.parts[0].kind, node.parts[0].value) == _NUMBER:
                return self._number(node.parts[0].parts[0].value, node.at, wanted, negative=True)
            case "call" if node.value == "autoinc":
                _unify(_Unknown("i"), wanted, node.at)
                _require_arguments(node, 0)
            case "call" if node.value == "ord":
                return self._ordinal(node, wanted)
            case "call" if node.value.startswith("@"):
                return self._user_call(node, wanted)
            case "call" if node.value == "as" or node.value in CONVERSIONS:
                return self._conversion(node, wanted)
            case "call" | "range":
                return self._call(node, wanted, fold=True)
        return lambda: node

    def _number(self, text: str, at: int, wanted: _Unknown, negative: bool = False) -> Later:
        if text.count(".") == 3:  # an IP address
            text = hex(sum(int(part) << 8 * n for n, part in enumerate(reversed(text.split(".")))))
        integer_kinds = "u" if text.endswith("u") else "iuf"
        _unify(_Unknown("f" if "." in text else integer_kinds), wanted, at)
        digits = text.removesuffix("u")
        is_bits = digits[:2] in ("0x", "0b")  # these may fill a signed number, and so make it negative
        value = float(digits) if "." in digits else int(digits, 0 if is_bits else 10)

        def later() -> Node:
            kind, arithmetic = _kind(wanted), self.arithmetic
            signed = -value if negative else value
            if kind == "f":
                return Node("constant", arithmetic.fitted["f"](float(signed)), (), at)
            if not (arithmetic.fits(signed, kind) or ((is_bits or kind == "u") and arithmetic.fits(value, "u"))):
                raise SyntaxProblemError(f"this number does not fit in {arithmetic.bits} bits.", at)
            return Node("constant", arithmetic.fitted[kind](signed), (), at)

        return later

    def _record(self, node: Node, wanted: _Unknown) -> Later:
        """A record, or a branch of an algebraic type, whose value has the branch's name as its first part."""
        if node.value:
            composite = self.types.branches[node.value]
            fields = list(map(_Unknown, composite.branches[node.value]))
            if len(fields) != len(node.parts):
                raise SyntaxProblemError(f"`${node.value}` has {len(fields)} fields, not {len(node.parts)}.", node.at)
            _unify(_Unknown(composite), wanted, node.at)
        else:
            fields = [_Unknown() for _ in node.parts]
            _unify(_Unknown("r", fields), wanted, node.at)
        tag = [Node("constant", f"${node.value}", (), node.at)] if node.value else []
        parts = list(map(self.term, node.parts, fields))
        return lambda: folded(node.having((*tag, *[part() for part in parts])))

    def _call(self, node: Node, wanted: _Unknown, fold: bool) -> Later:
        functor, count = built_in(self.arithmetic)[node.value], len(node.parts)
        letters = functor.arguments[0] * count if "*" in functor.arguments else functor.arguments
        if len(letters) != count or (node.kind == "range" and count not in (2, 3)):
            raise SyntaxProblemError(f"`{node.value.lstrip('!')}` does not take {count} arguments.", node.at)
        same = _Unknown(functor.kinds)  # the T of the signature
        _unify(same if functor.result == "T" else _Unknown(functor.result), wanted, node.at)
        parts = list(map(self.term, node.parts, [same if each == "T" else _Unknown(each) for each in letters]))

        def later() -> Node:
            function = functor.function if node.kind == "range" else functor.at(_kind(same), self.arithmetic)
            name = "-" if node.value == "neg" else node.value
            call = Node(node.kind, name, tuple([part() for part in parts]), node.at, function)
            return folded(call) if fold else call

        return later

    def _user_call(self, node: Node, wanted: _Unknown) -> Later:
        (arguments, result, function), arithmetic = self.functors[node.value], self.arithmetic
        _require_arguments(node, len(arguments))
        _unify(_Unknown(result), wanted, node.at)
        parts = list(map(self.term, node.parts, map(_Unknown, arguments)))

        def call(*values: Any) -> Any:
            assert function
            return taken_in(function(*values), result, arithmetic)

        return lambda: Node("call", node.value, tuple([part() for part in parts]), node.at, call)

    def _ordinals_of(self, kind: str) -> Ordinals:
        return self.ordinals["s" if kind == "s" else "r"]

    def _ordinal(self, node: Node, wanted: _Unknown) -> Later:
        _require_arguments(node, 1)
        _unify(_Unknown("i"), wanted, node.at)
        inner = self.term(node.parts[0], source := _Unknown())

        def later() -> Node:
            composite = source.root().composite
            if composite and "" not in composite.branches and not any(composite.branches.values()):
                numbers = {(f"${name}",): index for index, name in enumerate(sorted(composite.branches))}
                return Node("call", "ord", (inner(),), node.at, numbers.__getitem__)  # as Soufflé numbers an enum
            return self._cast(node, inner(), _kind(source), "i")

        return later

    def _cast(self, node: Node, operand: Node, source: str, target: str) -> Node:
        """A number keeps its bits. Those of a symbol or a record are its ordinal."""
        if source == target:
            return operand
        if source in "iuf" and target in "iuf":
            return folded(Node("call", node.value, (operand,), node.at, self.arithmetic.reinterpreter(source, target)))
        function = self._ordinals_of(target).value if source in "iu" else self._ordinals_of(source).number
        return Node("call", node.value, (operand,), node.at, function)

    def _conversion(self, node: Node, wanted: _Unknown) -> Later:
        """A cast with `as`, or a call such as `to_float`, which converts the value."""
        is_cast = node.value == "as"
        if len(node.parts) != (2 if is_cast else 1):
            raise SyntaxProblemError(f"`{node.value}` takes one argument.", node.at)
        operand = node.parts[0]
        target = self.types.resolve(node.parts[1].value, Context(), node.at) if is_cast else CONVERSIONS[node.value]
        _unify(result := _Unknown(target), wanted, node.at)
        goal = _kind(result)
        # A cast names the type of a literal.
        is_literal = operand.kind in ("record", "constant") or (operand.kind, operand.value) == _NUMBER
        if is_cast and is_literal and (goal not in "iu" or operand.kind == "call"):
            return self.term(operand, result)
        sources = {"i": _ANY, "u": _ANY, "f": "iuf"}.get(goal, f"iu{goal}") if is_cast else "iufs"
        inner = self.term(operand, source := _Unknown(sources))

        def later() -> Node:
            kind = goal if goal not in "iuf" and is_cast and goal in source.root().kinds else _kind(source)
            if is_cast or kind == goal:
                return self._cast(node, inner(), kind, goal)
            return folded(Node("call", node.value, (inner(),), node.at, self.arithmetic.converter(kind, goal)))

        return later

    def _aggregate(self, node: Node, wanted: _Unknown) -> Later:
        name, arithmetic = node.value, self.arithmetic
        target = _Unknown("iuf" if name in ("sum", "mean") else "iufs")
        _unify({"count": _Unknown("iuf"), "mean": _Unknown("f")}.get(name, target), wanted, node.at)
        parts = [self.term(node.parts[0], target), *self.body(node.parts[1:])]

        def later() -> Node:
            term, *body = [part() for part in parts]
            floats = arithmetic.float_sum if name == "sum" and _kind(target) == "f" else None
            is_wrapped = name == "sum" and not floats
            if is_wrapped and term.kind == "variable":  # adding 0 raises for a number that was too large from the start
                plus = arithmetic.operation(operator.add, _kind(target))
                term = Node("call", "+", (term, Node("constant", 0, (), term.at)), term.at, plus)
            function = arithmetic.mean if name == "mean" else floats
            result = Node("aggregate", f"{name}of", (term, *body), node.at, function)
            # The engine's sums and counts are Python integers, which must wrap round or become floats.
            if is_wrapped or (name == "count" and _kind(wanted) == "f"):
                return Node("call", name, (result,), node.at, arithmetic.fitted[_kind(wanted)])
            return result

        return later
