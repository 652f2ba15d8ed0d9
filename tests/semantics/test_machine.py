"""The machine on its own: its rules and their pages, and what no generated program can show."""

import re

import pytest

from alda.semantics import core, machine
from alda.semantics.core import Assign, Class, Field, Look, Name, New, NewSet, Print, Program, Value, variable
from alda.semantics.wellformed import violations
from tests.semantics import python
from tests.semantics.python import rule_set
from tests.support import ROOT

a, found = variable("a"), variable("found")
COPY = rule_set("copy", "q(x, y) if p(x, y)", ["p", "q"])


def of(*elements):
    return Value(frozenset(elements))


def test_each_named_rule_is_one_function():
    pages = "\n".join(page.read_text(encoding="utf-8") for page in ROOT.glob("docs/formal/*.md"))
    documented = re.findall(r"^\[(\w+)\]\s", pages, re.MULTILINE)
    assert sorted(documented) == sorted(function.__name__ for function in core.RULES)
    assert len(set(documented)) == len(documented)


@pytest.mark.parametrize(
    ("condition", "program"),
    [
        ("one_width", Program((COPY, rule_set("other", "r(x) if p(x)", ["p"])), (), ())),
        ("one_deriver", Program((COPY, COPY._replace(name="again")), (), ())),
        ("own_heads", Program((), (Class("Kind", rule_sets=(COPY,)),), ())),
        ("own_heads", Program((rule_set("fields", "q(x) if self.p(x)"),), (), ())),
        ("derived_globals_stay", Program((COPY,), (), (Assign(variable("q"), Value(None)),))),
        ("names_bound", Program((), (), (Print(Name("self")),))),
        ("names_bound", Program((), (), (core.For("x", of(), (core.For("x", of(), ()),)),))),
    ],
)
def test_an_ill_formed_program_does_not_start(condition, program):
    assert violations(program) == [condition]
    with pytest.raises(core.StuckError, match=condition):
        machine.start(program)


@pytest.mark.parametrize(
    ("statement", "reason"),
    [
        (Assign(variable("p"), variable("q")), "a cycle"),
        (NewSet(variable("p"), of(1)), "a misfit"),
        (Assign(variable("p"), of((1, 2))), "copied"),
        (Print(variable("p")), "never assigned"),
    ],
)
def test_what_the_library_cannot_see_at_once_is_left_open(statement, reason):
    with pytest.raises(core.StuckError, match=reason):
        machine.run(Program((COPY,), (), (statement,)))


def test_an_error_that_nothing_catches_ends_the_run():
    program = Program((COPY,), (), (Print(Value(1)), Print(Look("len", variable("q"))), Print(Value(2))))
    assert machine.run(program) == python.execute(program) == (1, "UndefinedError")


def test_a_local_base_is_the_keyword_or_the_attribute_or_the_variable():
    def ask(*keywords):
        return core.Infer(found, core.Query("q", ("_",)), a, "made", keywords), Print(Look("copy", found))

    main = (New(a, "Kind"), NewSet(variable("p"), of(1)), *ask(), NewSet(Field(a, "p"), of(2)), *ask())
    kind = Class("Kind", rule_sets=(rule_set("made", "q(x) if p(x)"),))
    program = Program((), (kind,), (*main, *ask(("p", of(3)))))
    assert machine.run(program) == python.execute(program) == ({1}, {2}, {3})


def agree(text, *statements):
    """What the statements print after `a` is made, which must be the same on the machine and in the library."""
    program = Program((), (Class("Kind", rule_sets=(rule_set("made", text),)),), (New(a, "Kind"), *statements))
    output = machine.run(program)
    assert python.execute(program) == output
    return output


def test_a_keywords_copy_wins_until_a_call_finds_the_name():
    own, shown = Field(a, "src"), Print(Look("copy", Field(a, "q")))

    def ask(*keywords):
        return core.Infer(found, core.Query("q", ("_",)), a, "made", keywords)

    assert agree(
        "self.q(x) if src(x)",
        *(NewSet(variable("src"), of(1)), shown),
        *(NewSet(own, of(2)), shown),
        *(ask(("src", of(3))), core.Update(own, "update", of(4)), shown),
        *(ask(), core.Update(own, "update", of(5)), shown),
    ) == ({1}, {2}, {3}, {2, 4, 5})


def test_a_local_derived_predicate_shows_while_its_field_is_empty():
    q, clear = Field(a, "q"), Assign(Field(a, "q"), Value(None))
    shown = Print(Look("copy", q))
    steps = (clear, Print(q), NewSet(Field(a, "p"), of(1)), shown, NewSet(q, of(2)), shown, clear, shown)
    assert agree("q(x) if p(x)", *steps) == (None, {1}, {2}, {1})
    assert agree("q(x) if p(x)", shown) == ("UndefinedError",)


def test_assigning_none_to_a_derived_field_does_nothing():
    steps = (NewSet(Field(a, "p"), of(1)), Assign(Field(a, "q"), Value(None)), Print(Look("copy", Field(a, "q"))))
    assert agree("self.q(x) if self.p(x)", *steps) == ({1},)
