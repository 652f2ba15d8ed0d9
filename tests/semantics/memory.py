"""The machine solves every recursion at every write. Most are as they were, so the generator remembers their models."""

import contextlib

import pytest

from alda import EvaluationError, ir
from alda.semantics import model
from alda.semantics.core import Address


@contextlib.contextmanager
def remembering():
    known, settle = {}, model._settle

    def remembered(rules, result, raised):
        heads = {rule.head.predicate for rule in rules}
        reads = sorted({atom.predicate for rule in rules for atom, _ in ir.atoms(rule.body)} - heads)
        true, possible = ({name: facts[name] for name in reads} for facts in (result.true, result.possible))
        if any(isinstance(value, Address) for rows in possible.values() for row in rows for value in row):
            return settle(rules, result, raised)  # its expressions may read the heap
        key = (*((rule.head.predicate, rule.text) for rule in rules), *true.items(), *possible.values())
        if key not in known:
            part, errors = model.Model(true, possible), []
            try:
                settle(rules, part, errors)
            except EvaluationError:
                part = None
            known[key] = part, errors
        part, errors = known[key]
        raised += errors
        if part is None:
            raise EvaluationError("as before")
        result.true, result.possible = result.true | part.true, result.possible | part.possible

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(model, "_settle", remembered)
        yield
