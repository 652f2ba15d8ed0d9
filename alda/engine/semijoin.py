"""Filters before indexing.

When one atom leaves few values for a variable, one pass over a large input picks out the rows that have them, and only
those are indexed. That pays for inputs that are read once and then dropped.
"""

from __future__ import annotations

from collections.abc import Mapping
from operator import itemgetter
from typing import Any

from alda import ir
from alda.engine.batches import batches
from alda.engine.planner import estimate
from alda.engine.relation import Relation

LARGE = 5000  # rows; indexing fewer takes about a millisecond, which is not worth saving
SELECTIVE = 20  # how many times fewer rows the first atom must have


def _constants(atom: ir.Atom) -> dict[int, Any]:
    return {column: term.value for column, term in enumerate(atom.args) if isinstance(term, ir.Const)}


def _having(relation: Relation, column: int, values: set[Any]) -> Relation:
    """The rows that have one of the values in the column, found in one pass."""
    relation.scanned()
    return Relation.of(relation.arity, [row for batch in batches(relation) for row in batch if row[column] in values])


def _selective_atom(body: ir.Body, relations: Mapping[str, Relation]) -> tuple[int, dict[int, ir.Var]] | None:
    """The index of an atom with few rows, and of each large one that it can filter, with the variable to filter by."""
    atoms = {body_index: part for body_index, part in enumerate(body) if isinstance(part, ir.Atom)}
    large = {
        body_index: relation
        for body_index, atom in atoms.items()
        if (relation := relations[atom.predicate]).size >= LARGE
        and not (relation.lasting or relation.shape or len(relation.indexes) > 1 or relation.arity == 1)
    }
    if not large or len(atoms) < 2:
        return None
    sizes = {
        body_index: estimate(atom, relations[atom.predicate], tuple(_constants(atom)))
        for body_index, atom in atoms.items()
    }
    first = min(sizes, key=sizes.__getitem__)
    seed, rows = atoms[first], relations[atoms[first].predicate]
    shared = {
        body_index: term
        for body_index, relation in large.items()
        for term in atoms[body_index].args
        if body_index != first
        and isinstance(term, ir.Var)
        and term in seed.args
        and sizes[first] * SELECTIVE < relation.size
    }
    return (first, shared) if shared and rows.size else None


def is_selective(body: ir.Body, relations: Mapping[str, Relation]) -> bool:
    return _selective_atom(body, relations) is not None


def narrow(body: ir.Body, relations: Mapping[str, Relation]) -> tuple[ir.Body, dict[str, Relation]] | None:
    """The same body over smaller relations, and those relations; or None if no atom is selective enough."""
    if not (found := _selective_atom(body, relations)):
        return None
    atoms = {body_index: part for body_index, part in enumerate(body) if isinstance(part, ir.Atom)}
    first, shared = found
    seed, rows = atoms[first], relations[atoms[first].predicate]
    for column, value in _constants(seed).items() if rows.arity > 1 else ():
        rows = _having(rows, column, {value}) if rows.size else rows
    names = {first: ir.auxiliary(seed.predicate, "narrowed")}
    narrowed = {names[first]: rows}
    for body_index, variable in shared.items():
        atom = atoms[body_index]
        column, source = atom.args.index(variable), seed.args.index(variable)
        names[body_index] = name = ir.auxiliary(atom.predicate, f"narrowed{column},{source}")
        if name not in narrowed:
            values = set(rows if rows.arity == 1 else map(itemgetter(source), rows))
            narrowed[name] = _having(relations[atom.predicate], column, values)
    return tuple(ir.renamed(atoms[i], names[i]) if i in names else part for i, part in enumerate(body)), narrowed
