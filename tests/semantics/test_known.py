"""The smallest program for each disagreement in `known.py`, and what the machine makes of it."""

import pytest

from alda.semantics import machine
from alda.semantics.core import (
    Assign,
    Class,
    Field,
    Infer,
    Look,
    New,
    NewSet,
    Print,
    Program,
    Query,
    Value,
    variable,
)
from tests.semantics import known, python

a, b, found = map(variable, ["a", "b", "found"])
GAME = "self.win(x) if self.edge(x, y), not self.win(y)"


def program(text, facts, *statements):
    kind = Class("Kind", facts=facts, rule_sets=(python.rule_set("made", text),))
    return Program((), (kind,), (New(a, "Kind"), New(b, "Kind"), *statements))


def of(*elements):
    return Value(frozenset(elements))


def ask(predicate, **keywords):
    return Infer(found, Query(predicate, ("_",)), a, "made", tuple(keywords.items())), Print(Look("copy", found))


CASES = {
    known.fed_by_its_own_three_valued_set: (
        program(
            f"{GAME}; self.least(minof(x)) if self.mark(x)",
            ("edge",),
            Assign(Field(a, "mark"), Field(a, "win")),
            Print(Look("copy", Field(a, "least"))),
        ),
        (set(),),
    ),
    known.local_given_unknown_facts: (
        program(
            f"{GAME}; self.kept(x) if src(x)",
            (),
            NewSet(Field(b, "edge"), of((1, 1), (2, 3))),
            *ask("kept", src=Field(b, "win")),
        ),
        ({2},),
    ),
    known.what_if_after_a_local_was_given: (
        program(
            "both(x) if src(x), self.mark(x); self.kept(x) if both(x)",
            ("mark",),
            *ask("both", src=of(1)),
            *ask("both", mark=of(1)),
        ),
        (set(), "UndefinedError"),
    ),
    known.what_if_through_another_program: (
        program(
            "self.out(x) if self.mark(x); self.back(x) if self.echo(x)",
            ("mark",),
            Assign(Field(b, "mark"), Field(a, "out")),
            Assign(Field(a, "echo"), Field(b, "out")),
            *ask("back", mark=of(1)),
        ),
        ({1},),
    ),
}
each_known = pytest.mark.parametrize("applies", known.AVOIDED, ids=lambda applies: applies.__name__)


@each_known
def test_the_machine(applies):
    example, output = CASES[applies]
    assert machine.run(example) == output
    assert any(map(applies, machine.states(machine.start(example))))


@each_known
@pytest.mark.xfail(strict=True, raises=AssertionError, reason="the library departs from the semantics")
def test_the_library(applies):
    example, output = CASES[applies]
    assert python.execute(example) == output
