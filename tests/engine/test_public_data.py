"""OpenRuleBench's data gives the answers that Soufflé, DuckDB and clingo agree on."""

import pytest

from alda import infer, load, rules
from tests.support import CLOSURE, SHARED, needs_shared

pytestmark = needs_shared

FOLDER = SHARED / "data" / "openrulebench"


@pytest.mark.parametrize(("name", "pairs"), [("tc_cyclic", 1_000_000), ("tc_acyclic", 468_344)])
def test_closure(name, pairs):
    edge = infer("par", rules=load(FOLDER / f"{name}.facts.dl"))
    assert len(infer("path", rules=rules(CLOSURE), edge=edge)) == pairs


def test_wine():
    assert len(infer("californiawine", rules=load(FOLDER / "wine.rules.dl", FOLDER / "wine.facts.dl"))) == 89
