"""Type inference for a clause, by unification.

The types decide what `1` and `+` mean. So a first pass unifies the types of all terms, and a second gives each number
its value and each call its function.
"""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence

from alda.syntax.builder import folded
from alda.syntax.souffle import functors
from alda.syntax.souffle.components import Context
from alda.syntax.souffle.functors import CONVERSIONS, FITTED, FUNCTORS, NAMES
from alda.syntax.souffle.types import Composite, Type, Types
from alda.syntax.tree import Node, SyntaxProblemError

# The kinds of type, in the order of preference: the letters of `functors`, r for a record and a for an algebraic type.
_ANY = "iufsra"
_LARGEST_UNSIGNED = 0xFFFF_FFFF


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


def typed(literals: Sequence[Node], columns: Mapping[str, Sequence[Type]], types: Types) -> list[Node]:
    """The literals with their numbers and functions put in, and with constant terms folded.

    Names must be resolved already, and the variables of different scopes must be distinct.
    """
    inference = _Inference(columns, types)
    pending = [inference.literal(literal) for literal in literals]
    return [later() for later in pending]


def _kind(unknown: _Unknown) -> str:
    """The most preferred kind that the type may still be."""
    return unknown.root().kinds[0]


class _Inference:
    """Types one clause. Each method unifies types at once, and returns a `Later` that builds the typed node."""

    def __init__(self, columns: Mapping[str, Sequence[Type]], types: Types) -> None:
        self.columns, self.types = columns, types
        self.variables: dict[str, _Unknown] = {}

    def literal(self, node: Node) -> Later:
        if node.kind == "call":
            return self._call(node, _Unknown(), fold=False)
        if node.kind in ("not", "and", "or"):
            parts = list(map(self.literal, node.parts))
        elif node.kind == "atom":
            parts = list(map(self.term, node.parts, map(_Unknown, self.columns[node.value])))
        else:
            both = _Unknown(_ANY if node.value in ("=", "!=") else "iufs")
            parts = [self.term(part, both) for part in node.parts]
        return lambda: node.having(tuple([part() for part in parts]))

    def term(self, node: Node, wanted: _Unknown) -> Later:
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
            case "call" if node.value == "as" or node.value in CONVERSIONS:
                return self._conversion(node, wanted)
            case "call" | "range":
                return self._call(node, wanted, fold=True)
        return lambda: node

    def _number(self, text: str, at: int, wanted: _Unknown) -> Later:
        if text.count(".") == 3:  # an IP address
            text = str(functors.signed(sum(int(part) << 8 * n for n, part in enumerate(reversed(text.split("."))))))
        integer_kinds = "u" if text.endswith("u") else "iuf"
        _unify(_Unknown("f" if "." in text else integer_kinds), wanted, at)
        digits = text.removesuffix("u")
        value = float(digits) if "." in digits else int(digits, 0 if digits[:2] in ("0x", "0b") else 10)

        def later() -> Node:
            if _kind(wanted) != "f" and value > _LARGEST_UNSIGNED:
                raise SyntaxProblemError("this number does not fit in 32 bits.", at)
            return Node("constant", FITTED[_kind(wanted)](float(value) if _kind(wanted) == "f" else value), (), at)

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
        functor, count = FUNCTORS[node.value], len(node.parts)
        letters = functor.arguments[0] * count if "*" in functor.arguments else functor.arguments
        if len(letters) != count or (node.kind == "range" and count not in (2, 3)):
            raise SyntaxProblemError(f"`{node.value.lstrip('!')}` does not take {count} arguments.", node.at)
        same = _Unknown(functor.kinds)  # the T of the signature
        _unify(same if functor.result == "T" else _Unknown(functor.result), wanted, node.at)
        parts = list(map(self.term, node.parts, [same if each == "T" else _Unknown(each) for each in letters]))

        def later() -> Node:
            function = functor.function if node.kind == "range" else functor.at(_kind(same))
            name = "-" if node.value == "neg" else node.value
            call = Node(node.kind, name, tuple([part() for part in parts]), node.at, function)
            return folded(call) if fold else call

        return later

    def _conversion(self, node: Node, wanted: _Unknown) -> Later:
        """A cast with `as`, which keeps a value's bits, or a call such as `to_float`, which converts the value."""
        cast = node.value == "as"
        if len(node.parts) != (2 if cast else 1):
            raise SyntaxProblemError(f"`{node.value}` takes one argument.", node.at)
        operand = node.parts[0]
        target = self.types.resolve(node.parts[1].value, Context(), node.at) if cast else CONVERSIONS[node.value]
        _unify(_Unknown(target), wanted, node.at)
        # A cast names the type of a literal, and cannot change what is not a number.
        same = cast and (target not in ("i", "u", "f") or (operand.kind, operand.value) == ("call", "number"))
        convertible = "iuf" if cast else "iufs"
        source = _Unknown(target if same else convertible)
        inner = self.term(operand, source)

        def later() -> Node:
            if same or _kind(source) == target:
                return inner()
            function = (functors.reinterpreter if cast else functors.converter)(_kind(source), str(target))
            return folded(Node("call", node.value, (inner(),), node.at, function))

        return later

    def _aggregate(self, node: Node, wanted: _Unknown) -> Later:
        operator = node.value
        target = _Unknown("iuf" if operator in ("sum", "mean") else "iufs")
        _unify({"count": _Unknown("iuf"), "mean": _Unknown("f")}.get(operator, target), wanted, node.at)
        parts = [self.term(node.parts[0], target), *map(self.literal, node.parts[1:])]

        def later() -> Node:
            floats = functors.float_sum if operator == "sum" and _kind(target) == "f" else None
            function = functors.mean if operator == "mean" else floats
            result = Node("aggregate", f"{operator}of", tuple([part() for part in parts]), node.at, function)
            # The engine's sums and counts are Python integers, which must wrap to 32 bits or become floats.
            if (operator == "sum" and not floats) or (operator == "count" and _kind(wanted) == "f"):
                return Node("call", operator, (result,), node.at, FITTED[_kind(wanted)])
            return result

        return later
