"""Shows what the engine makes of a program."""

from __future__ import annotations

from textwrap import indent

from alda import ir
from alda.engine.database import Database
from alda.engine.join import Join
from alda.engine.relation import Relation
from alda.engine.strata import Alternation
from alda.live.program.compiled import CompiledProgram


def explain(program: CompiledProgram, database: Database | None) -> str:
    """Plans are those for the database's relations, and for small ones where it has none."""
    strata = database.strata if database else program.strata(frozenset())
    layers = [layer for layer in strata.layers if not any(map(ir.is_unknown, layer.arities))]
    rules = [derivation.rule for layer in layers for derivation in layer.derivations]
    relations = {
        atom.predicate: Relation.of(len(atom.args), [tuple(range(len(atom.args)))])
        for rule in rules
        for atom, _ in ir.atoms(rule.body)
    }
    relations |= database.relations if database else {}
    lines = []
    for number, layer in enumerate(layers, 1):
        kind = "well-founded" if isinstance(layer, Alternation) else "recursive" if layer.recursive else "not recursive"
        lines.append(f"stratum {number} ({kind}): {', '.join(layer.arities)}")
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
                lines.append(indent(code.source, "      "))
    return "\n".join(lines)
