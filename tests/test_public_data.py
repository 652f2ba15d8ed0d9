"""OpenRuleBench's data gives the answers that Soufflé, DuckDB and clingo agree on."""

import re

import pytest

from alda import infer, rules
from tests.support import CLOSURE, SHARED, needs_shared

pytestmark = needs_shared


def text(name):
    return (SHARED / "data" / "openrulebench" / name).read_text()


def facts(name):
    found = {}
    for predicate, arguments in re.findall(r"(\w+)\((.*?)\)\.", text(name)):
        row = tuple(arguments.replace(" ", "").split(","))
        found.setdefault(predicate, set()).add(row if len(row) > 1 else row[0])
    return found


@pytest.mark.parametrize(("name", "pairs"), [("tc_cyclic", 1_000_000), ("tc_acyclic", 468_344)])
def test_closure(name, pairs):
    assert len(infer("path", rules=rules(CLOSURE), edge=facts(f"{name}.facts.dl")["par"])) == pairs


@pytest.mark.filterwarnings("ignore::alda.AldaWarning")
def test_wine():
    wine = rules(re.sub(r"\.$", "", text("wine.rules.dl").replace(":-", "if"), flags=re.MULTILINE))
    assert len(infer("californiawine", rules=wine, **facts("wine.facts.dl"))) == 89
