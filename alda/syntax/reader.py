"""From a clause to rules: decides what is a variable, a predicate, a pattern or Python."""

from __future__ import annotations

import ast
from collections import Counter
from collections.abc import Iterator
from contextlib import contextmanager
from itertools import count

from alda import ir
from alda.errors import Problem
from alda.syntax.bounds import MANY_HYPOTHESES, MOST_EXPRESSIONS, MOST_HYPOTHESES, check_clause
from alda.syntax.clause import AGGREGATES, Clause, conjuncts, dotted, word
from alda.syntax.expression import Compiler, names_in
from alda.syntax.scope import MISSING, Predicate, Scope
from alda.values.records import Constructor, attribute_names, positional_names

_NESTED = ("some", "each", *AGGREGATES)
_PLACEHOLDER = ir.Expr(bool, (), "")  # stands for an expression during the first reading


def is_constant_like(name: str) -> bool:
    """Whether the name is spelt like a Python constant. One capital, as in `X` or `X1`, is usual for a variable."""
    return name.isupper() and sum(map(str.isalpha, name)) >= 2


def is_class_like(name: str) -> bool:
    """Whether the name is in CamelCase. That is usual for a class, but also for a variable in the style of Prolog."""
    return name[:1].isupper() and not name.isupper()


def constant_as_variable(name: str, value: str) -> str:
    """The message for a variable that was probably meant as the Python value `value`."""
    return (
        f"`{name}` is a variable here and would match anything, but it also names a Python value. "
        f"For the value write `={value}` (in text), or compare: `x == {value}`. For a variable, choose another name."
    )


class Reader:
    """Reads one clause.

    Which names are variables is known only once the whole clause has been seen, so a clause with Python in it is read
    twice: once to find the variables, and once to compile the expressions.
    """

    def __init__(self, clause: Clause, scope: Scope, parameters: tuple[str, ...] = (), query: bool = False) -> None:
        self.clause, self.scope, self.parameters, self.query = clause, scope, parameters, query
        self.variables: dict[str, ast.Name] = {}  # each variable, with one of its occurrences
        self.targets: dict[str, ast.Name] = {}  # names on the left of `==` or `in`
        self.final = False  # whether this is the second reading, in which all variables are known
        self.again = False  # whether the first reading met anything that needs a second
        self.in_head = False
        self.serial = count(1)  # numbers the variables that are made here
        self.hypotheses = self.expressions = 0
        self.private: dict[str, str] = {}  # variables of the enclosing quantifiers, and their hidden names
        self.outer: frozenset[str] = frozenset()  # names used outside the quantifier being read
        self.bound: frozenset[str] = frozenset()  # names that an enclosing positive atom binds
        self.hoisted: list[ir.Hypothesis] = []  # the body to which an aggregate inside a term is added
        self.warnings: list[Problem] = []
        self.values: dict[str, ir.Position] = {}  # the Python values that can change, and where each is first read

    def read(self) -> tuple[list[ir.Atom], ir.Body]:
        """The heads and the body. The body starts with an atom for each Python value that can change."""
        check_clause(self.clause)
        heads, body = self._read()
        if self.again:
            self._add_targets()
            self.final = True
            heads, body = self._read()
        for name, node in self.variables.items():
            if name == "self":
                raise self.clause.error("`self` cannot be a variable. For the object, write `x == self`.", node)
            if is_constant_like(name) and self.scope.defines(name):
                raise self.clause.error(constant_as_variable(name, name), node)
            if is_class_like(name) and self.scope.defines(name):
                self._warn(constant_as_variable(name, name), node)
        return heads, (*(ir.Atom(name, (ir.Var(name),), at) for name, at in self.values.items()), *body)

    def _warn(self, message: str, node: ast.Name) -> None:
        self.warnings.append(ir.problem(message, self.clause.at(node)))

    def _add_targets(self) -> None:
        """Decide which names on the left of `==` or `in` are variables. The others are Python values."""
        nodes = (*self.clause.heads, *self.clause.body)
        uses = Counter(name.id for node in nodes for name in names_in(node, self.clause.is_pinned))
        for name, node in self.targets.items():
            if name == "self" or name in self.variables:
                continue
            if uses[name] > 1 or name in self.parameters or self._is_new(name, node):
                self.variables[name] = node

    def _is_new(self, name: str, node: ast.Name) -> bool:
        """Whether a name that is only ever on the left is a variable: marked as unused, or a column of a query."""
        if not self.query:
            return name.startswith("_") and not self.scope.defines(name)
        # In `admin == r` a variable would add nothing to the answer, and a misspelt value would match every row.
        comparisons = [part for top in self.clause.body for part in ast.walk(top) if isinstance(part, ast.Compare)]
        renames = any(
            c.left is node and isinstance(c.ops[0], ast.Eq) and isinstance(c.comparators[0], ast.Name)
            for c in comparisons
        )
        if renames or is_constant_like(name):
            return False
        if self.scope.is_global(name):
            self._warn(
                f"`{name}` is taken for a value, since the module has a variable of that name. "
                f"For the value write `={name}`. For a variable of the query, choose another name.",
                node,
            )
        return not self.scope.is_users(name)

    def _read(self) -> tuple[list[ir.Atom], ir.Body]:
        """Go through the clause once. Aggregates in the heads go to the end of the body."""
        self.outer, self.hypotheses = self._direct_names(self.clause.heads), 0
        with self._level(self.clause.body):
            body = self._conjunction(self.clause.body)
            self.hoisted, self.in_head = [], True
            heads = [self._head(node) for node in conjuncts(self.clause.heads)]
            self.in_head = False
        return heads, (*body, *self.hoisted)

    # Scopes of variables

    def _direct_names(self, nodes: list[ast.expr]) -> frozenset[str]:
        """The names in the nodes, apart from pinned ones and those inside a quantifier or an aggregate."""
        if not self.final:
            return frozenset()

        def skip(node: ast.AST) -> bool:
            return word(node) in _NESTED or self.clause.is_pinned(node)

        return frozenset(name.id for node in nodes for name in names_in(node, skip))

    @contextmanager
    def _level(self, nodes: list[ast.expr], hide: bool = False) -> Iterator[None]:
        """Enter a body. With `hide`, the variables that are new in it get hidden names."""
        saved = self.private, self.outer
        names = self._direct_names(nodes)
        if hide:
            fresh = [*sorted(names - self.outer), "_"]
            self.private = self.private | {name: f"{name}~{next(self.serial)}" for name in fresh}
        self.outer |= names
        yield
        self.private, self.outer = saved

    def _variable(self, node: ast.Name) -> ir.Var:
        name = self._wildcard() if node.id == "_" else self.private.get(node.id, node.id)
        return ir.Var(name, self.clause.at(node))

    def _wildcard(self) -> str:
        """A new variable for `_`. In a quantifier it is hidden, so that an aggregate around that does not count it."""
        name = f"_#{next(self.serial)}"
        return f"{name}~" if "_" in self.private else name

    # Hypotheses

    def _conjunction(self, nodes: list[ast.expr]) -> ir.Body:
        nodes = conjuncts(nodes)
        saved = self.hoisted, self.bound
        if self.final:
            self.bound = self.bound.union(*(self._binds(node) for node in nodes if self._predicate(node)))
        self.hoisted = body = list[ir.Hypothesis]()  # an aggregate goes in just before the hypothesis that uses it
        for node in nodes:
            body += self._hypothesis(node)
        self.hoisted, self.bound = saved
        return tuple(body)

    def _hypothesis(self, node: ast.expr) -> ir.Body:
        """Read one hypothesis. Whatever is not an atom, a logical form or a match is a Python condition."""
        self.hypotheses += 1
        if self.hypotheses > MOST_HYPOTHESES:
            raise self.clause.error(MANY_HYPOTHESES, node)
        if predicate := self._predicate(node):
            assert isinstance(node, ast.Call)
            return (self._atom(predicate, node),)
        self.again = True
        match node:
            case ast.Call(ast.Name("some"), [_, *_] as body, [] | [ast.keyword("has")] as keywords):
                body = [*body, *(keyword.value for keyword in keywords)]
                with self._level(body, hide=True):
                    return self._conjunction(body)
            case ast.Call(ast.Name("each"), [_, *_] as body, [ast.keyword("has", has)]):
                # It holds if no binding satisfies the body and fails `has`.
                with self._level(body, hide=True), self._level([has]):
                    return (ir.Not((*self._conjunction(body), ir.Not(self._conjunction([has])))),)
            case ast.Call(ast.Name("unknown"), [ast.Call() as inner], []) if predicate := self._predicate(inner):
                return (ir.Unknown(self._atom(predicate, inner)),)
            case ast.Call(ast.Name("some" | "each" | "unknown" as name)):
                usage = {"some": "some(a(x), b(x))", "each": "each(a(x), has=b(x))", "unknown": "unknown(win(x))"}
                raise self.clause.error(f"`{name}` is written `{usage[name]}`.", node)
            case ast.UnaryOp(ast.Not(), operand) if self._is_logical(operand, binding=False):
                return (ir.Not(self._conjunction([operand])),)
            case ast.BoolOp(ast.Or(), values) if self._is_logical(node, binding=True):
                return (ir.Or(tuple(self._alternative(values, index) for index in range(len(values)))),)
            case ast.Compare(left, [operator], [right]) if self._is_match(node):
                pattern = self._term(left, target=True)
                if isinstance(operator, ast.In):
                    return (ir.Member(pattern, self._expression(right)),)
                return (ir.Equal(pattern, self._value(right)),)
            case ast.Name(name) if self.final and name not in self.variables and not self.scope.defines(name):
                raise self.clause.error(f"`{name}` has no value. A predicate needs brackets: `{name}(...)`.", node)
        return (ir.Test(self._expression(node)),)

    def _alternative(self, nodes: list[ast.expr], index: int) -> ir.Body:
        """One branch of an `or`. As in Python, it is tried only where the conditions before it are false."""
        earlier = [node for node in nodes[:index] if self.final and not self._is_logical(node, True, aggregates=False)]
        return (*(ir.Not(self._conjunction([node])) for node in earlier), *self._conjunction([nodes[index]]))

    def _predicate(self, node: ast.expr) -> str | None:
        """The predicate that the node calls, if it is an atom."""
        name = dotted(node.func) if isinstance(node, ast.Call) else None
        if name is None or "." not in name:
            return None if name in ("bool", "some", "each", "unknown") else name
        root = name.partition(".")[0]
        if root == "self" or root in self.scope.prefixes:
            return name
        if root in self.variables:
            return None
        if self.final and not self.query and self.scope.defines(root) and self.scope.get(root) is MISSING:
            message = f"`{root}` is not defined yet, so `{name}` could be a predicate or a method. Define it first."
            raise self.clause.error(message, node)
        return name if self.scope.kind(name) in (Predicate, set) else None

    def _is_logical(self, node: ast.expr, binding: bool, aggregates: bool = True) -> bool:
        """Whether the node is more than a Python condition, which would keep its own short-circuit meaning.

        Atoms, quantifiers, tuples of hypotheses and matches with `_` always count. With `binding`, so does a match that
        binds a new variable. With `aggregates`, so does anything that contains an aggregate.
        """
        match node:
            case ast.BoolOp(values=parts) | ast.Tuple(elts=parts):
                return isinstance(node, ast.Tuple) or any(self._is_logical(part, binding, aggregates) for part in parts)
            case ast.UnaryOp(ast.Not(), operand):
                return self._is_logical(operand, False, aggregates)
            case ast.Compare(left) if self._is_match(node):
                names = self._pattern_names(left)
                unbound = (names & self.variables.keys()) - self.bound
                if "_" in names or (binding and (unbound or not self.final)):
                    return True
        if self._predicate(node) or word(node) in ("some", "each", "unknown"):
            return True
        return aggregates and any(word(part) in AGGREGATES for part in ast.walk(node))

    def _is_match(self, node: ast.Compare) -> bool:
        """Whether the comparison is `pattern == value` or `pattern in collection`, with a variable to bind."""
        if len(node.ops) != 1 or not (isinstance(node.ops[0], ast.Eq | ast.In) or self.clause.binds(node)):
            return False
        names = self._pattern_names(node.left)
        return bool(names & {"_", *self.variables} if self.final else names)

    def _atom(self, predicate: str, node: ast.Call, head: bool = False) -> ir.Atom:
        starred: list[ast.expr | ast.keyword] = [part for part in node.args if isinstance(part, ast.Starred)]
        starred += [keyword for keyword in node.keywords if not keyword.arg]
        if starred:
            raise self.clause.error("a predicate takes its arguments one by one, without `*`.", starred[0])
        read = self._head_term if head else self._term
        args = tuple(map(read, _arguments(node)))
        names = tuple(keyword.arg or "" for keyword in node.keywords)
        return ir.Atom(predicate, args, self.clause.at(node), names, hidden="_" in self.private)

    def _head(self, node: ast.expr) -> ir.Atom:
        predicate = self._predicate(node)
        match node:
            case ast.Compare(_, [ast.Lt()], [ast.UnaryOp(ast.USub())]):
                raise self.clause.error("write `head, if_(body)` in place of `head <- body`.", node)
        if not predicate or not isinstance(node, ast.Call):
            raise self.clause.error("a head is a predicate with its arguments, such as `path(x, y)`.", node)
        if "." in predicate.removeprefix("self."):
            raise self.clause.error(
                f"`{predicate}` belongs to another object or rule set, so these rules cannot derive it.", node
            )
        return self._atom(predicate, node, head=True)

    # Terms

    def _head_term(self, node: ast.expr) -> ir.Term:
        """An argument of a head, where `minof(x)`, `maxof(x)` and `lattice(join, x)` keep only the best value."""
        match node:
            case ast.Call(ast.Name("minof" | "maxof" as operator), [value], []):
                return ir.Best(operator, self._term(value))
            case ast.Call(ast.Name("lattice"), [join, value], []):
                function = self._expression(join)
                if function.variables:
                    raise self.clause.error("the join of a lattice cannot depend on variables or on `self`.", join)
                return ir.Best("lattice", self._term(value), function)
        return self._term(node)

    def _class(self, node: ast.AST) -> type | None:
        """The class with named fields that the node calls, if it calls one."""
        name = dotted(node.func) if isinstance(node, ast.Call) else None
        kind = self.scope.kind(name) if name else None
        return kind if isinstance(kind, type) and kind not in (Predicate, set) else None

    def _pattern_names(self, node: ast.expr) -> set[str]:
        """The names that the node could bind if it stood as a pattern."""
        if isinstance(node, ast.Name):
            return {node.id}
        return self._binds(node) if isinstance(node, ast.Tuple) or self._class(node) else set()

    def _binds(self, node: ast.expr) -> set[str]:
        """The bare names among the arguments of a call or the parts of a tuple, through patterns."""
        parts = _arguments(node) if isinstance(node, ast.Call) else getattr(node, "elts", [])
        return {name for part in parts for name in self._pattern_names(part)}

    def _term(self, node: ast.expr, target: bool = False) -> ir.Term:
        """A term that may be a pattern. The first reading records its names in `variables`.

        With `target`, the term is the left side of `==` or `in`, and its names are recorded in `targets` instead.
        """
        if isinstance(node, ast.Name):
            if node.id != "_" and not self.final:
                (self.targets if target else self.variables).setdefault(node.id, node)
            if node.id == "_" or node.id in self.variables or not self.final:
                return self._variable(node)
        elif isinstance(node, ast.Tuple) and not any(isinstance(part, ast.Starred) for part in node.elts):
            parts = tuple(self._term(part, target) for part in node.elts)
            constants = tuple(part.value for part in parts if isinstance(part, ir.Const))
            return ir.Const(constants) if len(constants) == len(parts) else ir.Struct(parts)
        elif isinstance(node, ast.Call) and (kind := self._class(node)):
            return self._struct(kind, node, target)
        return self._value(node)

    def _struct(self, kind: type, node: ast.Call, target: bool) -> ir.Struct:
        known, attributes = positional_names(kind), attribute_names(kind)
        fields = (*known[: len(node.args)], *(attributes.get(keyword.arg or "", "**") for keyword in node.keywords))
        if len(node.args) > len(known) or not set(fields) <= set(known) or len(set(fields)) < len(fields):
            raise self.clause.error(f"the fields of `{kind.__name__}` are ({', '.join(known)}).", node)
        parts = [self._term(part, target) for part in _arguments(node)]
        # In a pattern, fields left out are wildcards. In a head, they get their defaults.
        omitted = [] if self.in_head else [name for name in known if name not in fields]
        parts += [ir.Var(self._wildcard()) for _ in omitted]
        fields = (*fields, *omitted)
        return ir.Struct(tuple(parts), kind, fields, Constructor(kind, fields))

    def _value(self, node: ast.expr) -> ir.Term:
        """A term that is computed, and not matched."""
        match node:
            case ast.Constant(value):
                return ir.Const(value)
            case ast.UnaryOp(ast.USub(), ast.Constant(int() | float() as value)):
                return ir.Const(-value)
            case ast.Name(name) if self.final and name in self.variables:
                return self._variable(node)
            case ast.Call() if result := self._aggregate(node):
                return ir.Var(result)
        return self._expression(node)

    def _expression(self, node: ast.expr) -> ir.Expr:
        """Compile a Python expression. The first reading only looks for variables in its aggregates."""
        self.again = True
        if not self.final:
            for call in _outermost_aggregates(node):
                self._aggregate(call)
            return _PLACEHOLDER
        self.expressions += 1
        if self.expressions > MOST_EXPRESSIONS:
            raise self.clause.error(f"this rule has over {MOST_EXPRESSIONS:,} Python expressions.", node)
        variables = {name: self.private.get(name, name) for name in self.variables}
        compiler = Compiler(self.clause, self.scope, variables, self._aggregate, self.parameters, self.query)
        expression = compiler.compile(node)
        for name in filter(ir.is_value, expression.variables):
            self.values.setdefault(name, self.clause.at(node))
        return expression

    def _aggregate(self, node: ast.Call) -> str | None:
        """If the call is an aggregate, add it as a hypothesis and give the variable for its result."""
        operator = word(node)
        if operator not in AGGREGATES:
            return None
        self.again = True
        # How many arguments come before the body, and an example of them.
        leading, example = {"countof": (0, ""), "aggregate": (2, "f, x, ")}.get(operator, (1, "x, "))
        if len(node.args) <= leading or node.keywords:
            usage = f"{operator}({example}p(x))"
            raise self.clause.error(f"`{operator}` takes a body of hypotheses, as in `{usage}`.", node)
        function = self._expression(node.args[0]) if operator == "aggregate" else None
        saved = self.private, self.in_head
        # An aggregate counts its own wildcards, even inside a quantifier that hides the others.
        self.private, self.in_head = {name: new for name, new in self.private.items() if name != "_"}, False
        with self._level(node.args):
            body = self._conjunction(node.args[leading:])
            hoisted, self.hoisted = self.hoisted, []
            value = self._value(node.args[leading - 1]) if leading else ir.Const(1)
            body, self.hoisted = (*body, *self.hoisted), hoisted
        self.private, self.in_head = saved
        result = ir.Var(f"{operator}~{next(self.serial)}", self.clause.at(node))
        self.hoisted.append(ir.Aggregate(result, operator, value, body, function))
        return result.name


def _arguments(call: ast.Call) -> list[ast.expr]:
    return [*call.args, *(keyword.value for keyword in call.keywords)]


def _outermost_aggregates(node: ast.AST) -> Iterator[ast.Call]:
    if isinstance(node, ast.Call) and word(node) in AGGREGATES:
        yield node
    else:
        for child in ast.iter_child_nodes(node):
            yield from _outermost_aggregates(child)
