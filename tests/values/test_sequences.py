"""A tuple pattern matches a list, whichever of its variables are bound first."""

import json

import pytest

from alda import Derived, Facts, infer, ir, rules, why
from alda.semantics.body import World, solutions

LINES = {"a=1", "b=2", "c", "d=4=4"}


@pytest.mark.parametrize(
    "match",
    [
        "(k, v) == s.split('=')",
        "parts == s.split('='), (k, v) == parts",
        "(k, v) in [s.split('=')]",
        "(k, v) in (each.split('=') for each in [s])",
        "(0, (k, v)) == json.loads(json.dumps([0, s.split('=')]))",
        "(0, (k, v)) in [[0, s.split('=')]]",
    ],
)
@pytest.mark.parametrize("before", ["", "known(k, v), "])
def test_a_list_matches_in_every_plan(match, before):
    class Settings:
        line, known, option = Facts(), Facts(), Derived()
        parse = rules(f"option(k, v) if {before}line(s), {match}")

    known = {("a", "1"), ("b", "2"), ("a", "2")}
    settings = Settings()
    settings.line, settings.known = set(LINES), known
    assert settings.option == {("a", "1"), ("b", "2")}
    assert why(settings.option, ("a", "1")).holds
    settings.line.remove("b=2")
    assert settings.option == {("a", "1")}
    alone = rules(f"option(k, v) if {before}line(s), {match}")
    given = {"known": known} if before else {}
    assert infer("option('a', '1')", "option('a', '2')", rules=alone, line=LINES, **given) == (True, False)


def test_a_match_can_be_negated():
    query = "known(k, v), not some(line(s), (k, v) == s.split('='))"
    assert infer(query, known={("a", "1"), ("a", "2")}, line=LINES) == {("a", "2")}
    query = "known(k, v), line(s), not some((k, v) == s.split('='))"
    assert infer(query, known={("a", "1"), ("a", "2")}, line={"a=1"}) == {("a", "2", "a=1")}


def test_text_is_not_taken_apart():
    assert infer("line(s), (a, b) == s", line={"ab"}) == set()


@pytest.mark.parametrize("before", [(), (ir.Atom("known", (ir.Var("k"), ir.Var("v"))),)])
def test_the_semantics_match_lists(before):
    facts = {"known": frozenset({(1, 2), (3, 4)})}
    lists = ir.Expr(lambda: json.loads("[[1, 2], [3]]"), (), "lists")
    body = (*before, ir.Member(ir.Struct((ir.Var("k"), ir.Var("v"))), lists))
    assert list(solutions(body, {}, World(facts, facts, facts, False))) == [{"k": 1, "v": 2}]
