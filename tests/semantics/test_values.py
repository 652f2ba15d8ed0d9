"""What the model makes of equal values, of values that expressions make, and of writes that rules cannot see."""

import pytest

from alda.semantics import core, machine
from alda.semantics.core import Assign, Class, Field, Look, New, Operation, Print, Program, Update, Value, variable
from alda.semantics.model import model
from tests.semantics.python import rule_set

a, b, item = map(variable, ["a", "b", "item"])


def inferred(text, **base):
    return model(rule_set("made", text).rules, {name: frozenset(rows) for name, rows in base.items()})


def test_a_set_shows_one_of_its_equal_rows_and_an_expression_sees_each():
    text = "v(x) if p(x); v(x) if q(x); seen(repr(x)) if v(x); size(n) if n == countof(v(_))"
    found = inferred(text, p=[(1,), ((2, 3),)], q=[(1.0,), ((2, 3.0),)])
    assert found.true["v"] == {(1,), ((2, 3),)}
    assert found.true["seen"] == {("1",), ("1.0",), ("(2, 3)",), ("(2, 3.0)",)}
    assert found.true["size"] == {(2,)}


@pytest.mark.parametrize("made", ["float(s)", "s.__iter__().__length_hint__"])
def test_what_an_expression_makes_is_one_value_through_all_rounds(made):
    text = f"r(k, {made}) if raw(k, s); r(j, m) if r(k, m), edge(k, j)"
    rows = inferred(text, raw=[(0, "nan")], edge=[(0, 1), (1, 0)]).true["r"]
    assert sorted(k for k, _ in rows) == [0, 1]
    assert len({id(value) for _, value in rows}) == 1


def after_a_write(*statements, tracked=False):
    """What `a.size` holds after the statements. Both `a` and `b` held the item when its weight went from 1 to 2."""
    shelf = Class("Shelf", facts=("item",), rule_sets=(rule_set("made", "self.size(t.weight) if self.item(t)"),))
    made = (New(a, "Shelf"), New(b, "Shelf"), New(item, "Item"), Assign(Field(item, "weight"), Value(1)))
    write = (change(a, "update"), change(b, "update"), Assign(Field(item, "weight"), Value(2)))
    main = (*made, *write, *statements, Print(Look("copy", Field(a, "size"))))
    return machine.run(Program((), (shelf, Class("Item", tracked=tracked)), main))[-1]


def change(shelf, method):
    return Update(Field(shelf, "item"), method, Operation("set", (item,)))


def test_a_write_counts_if_it_is_tracked_or_refreshed_or_its_row_comes_again():
    assert after_a_write(tracked=True) == {2}
    assert after_a_write(core.Refresh(item)) == after_a_write(core.Refresh(a)) == {2}
    assert after_a_write(change(a, "difference_update")) == set()
    assert after_a_write(change(a, "difference_update"), change(a, "update")) == {2}


@pytest.mark.parametrize(
    "statements", [(), (core.Refresh(b),), (change(a, "update"),), (change(b, "difference_update"),)]
)
def test_otherwise_nothing_is_promised(statements):
    with pytest.raises(core.StuckError, match="cannot follow"):
        after_a_write(*statements)
