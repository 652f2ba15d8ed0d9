"""A whole rule set or query, read but not yet checked or linked."""

from __future__ import annotations

import ast
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from alda import ir
from alda.errors import Problem, RuleError
from alda.syntax.bounds import check_clause
from alda.syntax.clause import Clause, Outline, dotted
from alda.syntax.expression import Compiler
from alda.syntax.reader import Reader
from alda.syntax.scope import MISSING, Scope

COUNTER = ir.auxiliary("autoinc", "counter")  # an atom of it binds a variable to a new number


class Use(NamedTuple):
    """A line such as `p = use(trans, edge=link)`."""

    target: Any  # a rule set or a path; MISSING where only running the program would tell
    bindings: dict[str, tuple[str, ir.Position]]  # for each requirement, the predicate that is passed, and where
    position: ir.Position


class Dominance(NamedTuple):
    """A Soufflé subsumption. The first two atoms of the rule's body are a row, and a row that beats it."""

    predicate: str
    rule: ir.Rule


@dataclass(eq=False)
class Unit:
    """The rules and declarations of one rule set, in any notation, with the mistakes found in reading them."""

    shared: dict[str, ir.Position]  # the names in `global` lines
    scope: Scope = field(default_factory=lambda: Scope({}, {}))
    dialect: str = "alda"
    rules: list[ir.Rule] = field(default_factory=list)
    declarations: list[ir.Declaration] = field(default_factory=list)
    problems: list[Problem] = field(default_factory=list)
    warnings: list[Problem] = field(default_factory=list)
    stratified: set[str] = field(default_factory=set)  # predicates whose recursion must not pass through a negation
    optional: set[str] = field(default_factory=set)  # base predicates that are empty unless they are given
    undefined: set[str] = field(default_factory=set)  # those of them that are then worth a warning
    queries: dict[str, str] = field(default_factory=dict)  # the predicate that answers each query of a classic file
    told: set[Problem] = field(default_factory=set)  # the doubts about types that have had their warning

    # What `require`, `provide` and `use` say.
    required: dict[str, ir.Declaration] = field(default_factory=dict)
    provided: dict[str, ir.Declaration] = field(default_factory=dict)
    uses: dict[str, Use] = field(default_factory=dict)
    prefixes: set[str] = field(default_factory=set)  # a dotted name that starts with one is no other object's

    # Linking fills these in. `expectations` are the types that predicates must have, and `crossings` are the positions
    # of the atoms that read through a link. `borrowed` maps the new name of a used rule set's Python object to that
    # rule set's prefix and the object's old name.
    expectations: list[ir.Declaration] = field(default_factory=list)
    crossings: set[ir.Position | None] = field(default_factory=set)
    borrowed: dict[str, tuple[str, str]] = field(default_factory=dict)

    # Only a Soufflé program has these.
    equivalences: list[str] = field(default_factory=list)  # the `eqrel` relations
    dominances: list[Dominance] = field(default_factory=list)
    choices: dict[str, tuple[tuple[int, ...], ...]] = field(default_factory=dict)  # the columns of each choice domain
    interface: Any = None  # a `souffle.program.Interface`

    def absorb(self, other: Unit) -> None:
        """Merge in a unit of another dialect. Each list, set and dictionary gains the other's entries."""
        for name, theirs in vars(other).items():
            if isinstance(theirs, list):
                vars(self)[name] += theirs
            elif isinstance(theirs, set | dict):
                vars(self)[name] |= theirs
        self.interface = self.interface or other.interface
        self.optional -= {rule.head.predicate for rule in self.rules}
        self.undefined &= self.optional


def _use_in(clause: Clause) -> tuple[ast.Name, ast.Call] | None:
    """The prefix and the call, if the clause is `prefix = use(...)`. Both forms hand that over as a comparison."""
    match clause.heads, clause.body:
        case [ast.Compare(ast.Name() as prefix, [_], [ast.Call(ast.Name("use")) as call])], []:
            return prefix, call
    return None


def read_unit(outline: Outline, scope: Scope) -> Unit:
    """Read every clause of an outline. Mistakes go into the unit's `problems`, so that one does not hide the next."""
    unit = Unit(outline.shared, scope, problems=list(outline.problems))
    # The prefixes come first, because a rule may mention one above its `use` line.
    used = [found[0].id for clause in outline.clauses if (found := _use_in(clause))]
    scope.prefixes = unit.prefixes = {*scope.prefixes, *used}
    for clause in outline.clauses:
        try:
            _read_clause(clause, scope, outline.parameters, unit)
        except RuleError as error:
            unit.problems += error.problems
        except RecursionError:
            unit.problems += clause.error("this rule is nested too deeply.", clause.heads[0]).problems
    return unit


def _read_clause(clause: Clause, scope: Scope, parameters: tuple[str, ...], unit: Unit) -> None:
    """Add a clause to the unit, as declarations, as a `use`, or as one rule for each head."""
    match clause.heads, clause.body:
        case [ast.Call(ast.Name("declare" | "require" | "provide" as verb), [ast.Call(), *_] as nodes, [])], []:
            for declaration in [_declaration(node, verb, clause, scope) for node in nodes]:
                if declaration.predicate.partition(".")[0] not in unit.prefixes:
                    unit.declarations.append(declaration)
                if verb != "declare":
                    listed = unit.required if verb == "require" else unit.provided
                    listed[declaration.predicate] = declaration
        case [ast.Call(ast.Name("require" | "provide" as verb), [ast.Name() | ast.Attribute() as node, *_])], []:
            raise clause.error(
                f"`{verb}` takes columns too: `{verb}({dotted(node)}(int, _))`, with `_` for any type.", node
            )
        case _ if found := _use_in(clause):
            prefix, call = found
            if prefix.id in unit.uses or prefix.id == "self":
                raise clause.error(f"`{prefix.id}` is taken. Give each `use` a name of its own.", prefix)
            unit.uses[prefix.id] = _use(call, clause, scope)
        case _:
            heads, body = (reader := Reader(clause, scope, parameters)).read()
            unit.warnings += reader.warnings
            unit.rules += [ir.Rule(head, body, clause.text) for head in heads]
            if table := clause.table:
                (head,) = heads
                unit.rules.append(ir.table(head.predicate, len(head.args), table.rows, head.position, table.locate))
            occurrences: dict[str, list[ir.Var]] = {}
            for var in ir.occurrences((*heads, *body)):
                occurrences.setdefault(var.name, []).append(var)
            unit.warnings += [
                ir.problem(
                    f"`{ir.written_variable(name)}` occurs only once. If any value will do, write `_`.",
                    found[0].position,
                )
                for name, found in occurrences.items()
                if len(found) == 1 and not name.startswith("_")
            ]


def _evaluate(node: ast.expr, what: str, clause: Clause, scope: Scope) -> Any:
    """The value of a Python expression, computed now. `what` says in a message what it should have been."""
    check_clause(clause)
    expression = Compiler(clause, scope, {}, lambda _: None, (), query=False).compile(node)
    try:
        return scope.evaluate(expression)
    except RuleError:
        raise
    except Exception as error:
        raise clause.error(f"`{expression.text}` is not {what}: {error}.", node) from None


def _use(call: ast.Call, clause: Clause, scope: Scope) -> Use:
    usage = "`use` takes a rule set or a path, and a predicate for each requirement: `p = use(trans, edge=link)`."
    if len(call.args) != 1 or isinstance(call.args[0], ast.Starred):
        raise clause.error(usage, call)
    bindings = {}
    for keyword in call.keywords:
        if not keyword.arg or not (name := dotted(keyword.value)) or keyword.arg in bindings:
            raise clause.error(usage, keyword)
        if "." in name:
            scope.kind(name)  # called only to record in `scope.used` that the rules depend on the object
        bindings[keyword.arg] = name, clause.at(keyword.value)
    return Use(_evaluate(call.args[0], "a rule set", clause, scope), bindings, clause.at(call))


def _declaration(node: ast.expr, verb: str, clause: Clause, scope: Scope) -> ir.Declaration:
    """Read one argument of `declare`, `require` or `provide`, such as `edge(src=int, dst=int)`."""
    name = (dotted(node.func) or "") if isinstance(node, ast.Call) else ""
    linked = verb == "provide" and name.partition(".")[0] in scope.prefixes
    if not isinstance(node, ast.Call) or not (linked or name.removeprefix("self.").isidentifier()):
        raise clause.error(f"a declaration is written `{verb}(edge(src=int, dst=int))`.", node)

    def evaluate(annotation: ast.expr) -> object:
        kind = MISSING if dotted(annotation) == "_" else _evaluate(annotation, "a type", clause, scope)
        return object if kind is MISSING else kind

    columns = [ir.Column(None, evaluate(annotation)) for annotation in node.args]
    columns += [ir.Column(keyword.arg, evaluate(keyword.value)) for keyword in node.keywords]
    return ir.Declaration(name, tuple(columns), clause.at(node))
