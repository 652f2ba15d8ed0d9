"""Shows a stratum its inputs as they were before a change."""

from __future__ import annotations

from collections.abc import Iterator, Mapping
from contextlib import contextmanager

from alda.engine.change import Change
from alda.engine.relation import Relation


@contextmanager
def rewound(relations: Mapping[str, Relation], inputs: Mapping[str, Change]) -> Iterator[None]:
    """Put the changed inputs back as they were, for the length of the block.

    Other databases may share an input, so it is marked as torn until it is known to be whole again.
    """
    taken = {name: relations[name].present(change.added.shape, change.added.groups) for name, change in inputs.items()}
    for name, change in inputs.items():
        relations[name].is_torn = True
        relations[name].delete(taken[name])
        relations[name].insert(change.removed)
    try:
        yield
    finally:
        for name, change in inputs.items():
            relations[name].delete(change.removed)
            relations[name].insert(taken[name])
            relations[name].is_torn = False
