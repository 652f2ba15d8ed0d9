"""Shows what the engine makes of a program."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from textwrap import indent

from alda import ir
from alda.analysis.bindings import bound_after
from alda.engine import planner
from alda.engine.codegen.task import Task
from alda.engine.database import Database
from alda.engine.join import Join
from alda.engine.relation import Relation
from alda.engine.strata import Alternation, Layer
from alda.live.program.compiled import CompiledProgram

_NOMINAL_ROWS = 1000  # of a relation that is not at hand; enough for a plan to use every index that it can


def explain(program: CompiledProgram, database: Database | None, has_fields: bool) -> str:
    """Plans are those for the database's relations, and for middling ones where it has none."""
    strata = database.strata if database else program.strata(frozenset())
    layers = [layer for layer in strata.layers if not any(map(ir.is_unknown, layer.arities))]
    rules = [derivation.rule for layer in layers for derivation in layer.derivations]
    relations = {
        atom.predicate: Relation(len(atom.args), size=_NOMINAL_ROWS)
        for rule in rules
        for atom, _ in ir.atoms(rule.body)
    }
    # For a few rows no index is worth having, which says nothing of how the rule will scale.
    stored = database.relations if database else {}
    relations |= {
        name: rows for name, rows in stored.items() if rows.size > planner.MANY_ROWS or _is_idle(name, stored)
    }
    lines = []
    for number, layer in enumerate(layers, 1):
        kind = "well-founded" if isinstance(layer, Alternation) else "recursive" if layer.recursive else "not recursive"
        lines.append(f"stratum {number} ({kind}): {', '.join(layer.arities)}")
        lines += [f"  {_storage(program, database, layer)}"] if has_fields else []
        for derivation in layer.derivations:
            rule = derivation.rule
            lines.append(f"  {ir.show(rule)}")
            inside = [
                (index, part)
                for index, part in enumerate(rule.body)
                if isinstance(part, ir.Atom) and part.predicate in layer.arities
            ]
            runs: list[tuple[Join, Relation | None]] = [
                (derivation.driven(index, lost=False), relations[part.predicate]) for index, part in inside
            ]
            for join, delta in runs or [(derivation.whole, None)]:
                code = join.code(relations, delta, (delta.shape,) if delta and delta.shape else (), metered=False)
                steps = [f"new {ir.show(join.task.driver)}"] if join.task.driver else []
                steps += [ir.show(join.task.body[index]) for index in code.order]
                lines.append(f"    plan: {' -> '.join(steps) or 'a fact'}")
                lines += [
                    f"    cross product: with {ir.show(atom)}"
                    for atom in _cross_products(join.task, relations, delta.size if delta else 1)
                ]
                lines.append(indent(code.source, "      "))
    return "\n".join(lines)


def _storage(program: CompiledProgram, database: Database | None, layer: Layer) -> str:
    wishes = {program.stored.get(name) for name in layer.arities}
    declared = f", declared stored={True in wishes}" if wishes != {None} else ""
    if database and layer in database.queues:
        rows = sum(database.relations[name].size for name in layer.arities)
        return f"stored{declared}, with {rows:,} {'row' if rows == 1 else 'rows'}"
    if True in wishes:
        return f"stored at its first read{declared}"
    if False in wishes:
        return f"demanded{declared}"
    if database and database.has_given_up(layer):
        return "demanded: too large to store for the questions so far"
    return "demanded, until a read finds it worth storing"


def _cross_products(task: Task, relations: Mapping[str, Relation], bindings: int) -> Iterator[ir.Atom]:
    """The atoms that the join goes through whole for each binding, with no index to narrow them."""
    if any(isinstance(part, ir.Atom) and _is_idle(part.predicate, relations) for part in task.body):
        return
    bound = set(ir.variables(task.driver) if task.driver else task.parameters)
    has_many = not all(map(ir.is_value, bound))  # of bindings so far
    for step in planner.order(task.body, relations, bound, task.replaces, bindings):
        part = task.body[step.body_index]
        if isinstance(part, ir.Fold):
            for body in part.bodies:
                yield from _cross_products(Task(part.columns, body, parameters=part.group), relations, 1)
        elif isinstance(part, ir.Atom) and not ir.is_value(part.predicate) and (names := ir.variables(part)):
            if has_many and bound.isdisjoint(names) and not step.access:
                yield part
            has_many = True
        bound |= bound_after(part)


def _is_idle(predicate: str, relations: Mapping[str, Relation]) -> bool:
    """Whether it is one of the library's own and has no rows, as those for exceptions mostly are."""
    return ir.origin(predicate) is ir.Origin.AUXILIARY and not relations[predicate].size
