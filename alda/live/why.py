"""`why`."""

from __future__ import annotations

from typing import Any

from alda.live.program.schema import require_hashable
from alda.live.proof import Proof
from alda.live.sets.base import BaseSet, store_of
from alda.live.sets.derived import DerivedSet
from alda.live.sets.live_set import LiveSet, require_live
from alda.live.state.view import view_of
from alda.live.sync.operation import atomically
from alda.results import as_fact


def why(rows: LiveSet[Any], fact: object) -> Proof:
    """A proof of the fact down to base facts or, if it does not hold, where each of its rules fails."""
    from alda.live.provenance.prover import prove_base, prove_derived  # most programs never pay for the import

    require_live(rows, "why")
    fact = as_fact(fact)
    require_hashable(fact)
    if isinstance(rows, DerivedSet):
        return atomically(prove_derived, view_of(rows), fact)
    assert isinstance(rows, BaseSet)
    return atomically(prove_base, store_of(rows), fact)
