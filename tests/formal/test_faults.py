"""The comparison has teeth: each fault that is planted in the library makes some program print something else."""

import pytest

from alda.engine import database, maintenance
from alda.engine.change import Change
from alda.engine.relation import Relation
from alda.live import base, cell, port, space
from alda.live.derived import DerivedSet
from tests.formal.comparison import library_output

FAULTS = []


def fault(owner, name):
    """The decorated function stands in for `owner.name`, which it gets as its first argument."""
    return lambda faulty: FAULTS.append(pytest.param(owner, name, faulty, id=faulty.__name__))


def only(half, changes):
    def cut(change):
        nothing = Relation(change.added.arity)
        return Change(change.added, nothing) if half == "added" else Change(nothing, change.removed)

    return {name: cut(change) for name, change in changes.items()}


# Maintenance


@fault(database, "maintain")
def deletions_are_ignored(real, stratum, relations, inputs, *rest):
    return real(stratum, relations, only("added", inputs), *rest)


@fault(database, "maintain")
def only_one_changed_input_is_seen(real, stratum, relations, inputs, *rest):
    return real(stratum, relations, {min(inputs): inputs[min(inputs)]}, *rest)


@fault(database, "maintain")
def later_strata_never_hear_of_losses(real, *arguments):
    return only("added", real(*arguments))


@fault(maintenance._Update, "_derive_again")
def deleted_rows_are_not_derived_again(real, *arguments):
    pass


@fault(port.Port, "_pull_derived")
def a_chain_is_copied_only_once(real, self, source, database, first):
    if first or self.inbox is None:
        real(self, source, database, first)


@fault(DerivedSet, "_doubtful")
def a_chain_drops_unknown_facts(real, self):
    return False


@fault(space.Space, "_refuse_cycle")
def cycles_are_let_in(real, *arguments):
    pass


@fault(space.Space, "supply")
def only_the_first_local_base_is_kept(real, self, values):
    if not self.supplied:
        real(self, values)


@fault(DerivedSet, "__iter__")
def a_loop_sees_the_writes_in_its_body(real, self):
    return (row for row in real(self) if row in self)


# Aliasing


@fault(space, "adopt")
def a_plain_set_is_copied(real, value, name):
    return real(set(value) if isinstance(value, set) else value, name)


@fault(base, "_Mark")
def a_plain_set_gets_a_second_proxy(real, rows):
    return type("Unmarked", (), {})()


@fault(cell.Cell, "holders")
def aliases_are_thought_gone(real, self):
    return 0


@fault(cell.Cell, "look_for_aliases")
def the_last_comparison_is_skipped(real, self, name):
    if self.holders() <= cell.Counts.alone:
        self.aliased = False
    else:
        real(self, name)


@fault(cell.Cell, "listening")
def a_shared_set_tells_only_one_reader(real, self):
    return real(self)[:1]


@fault(space.Space, "assign")
def assigning_a_live_set_copies_it(real, self, name, value):
    copied = isinstance(value, base.BaseSet) and value is not self.namespace.get(name)
    real(self, name, set(value) if copied else value)


@fault(space.Space, "assign")
def assigning_refills_the_old_set(real, self, name, value):
    old = self.namespace.get(name)
    real(self, name, value)
    if isinstance(old, base.BaseSet) and type(value) is set:
        old.symmetric_difference_update(set(old) ^ value)


def exposing(corpus, owner, name, faulty):
    """The programs that agree without the fault, and not with it. A crash of the planted code does not count."""
    real = getattr(owner, name)
    for case in corpus:
        with pytest.MonkeyPatch.context() as patch:
            patch.setattr(owner, name, lambda *arguments: faulty(real, *arguments))
            output = library_output(case.program)
        if isinstance(output, tuple) and output != case.output and library_output(case.program) == case.output:
            yield case


@pytest.mark.parametrize(("owner", "name", "faulty"), FAULTS)
def test_a_planted_fault_is_caught(corpus, owner, name, faulty):
    assert any(exposing(corpus, owner, name, faulty))
