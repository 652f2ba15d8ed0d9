"""The comparison has teeth: each fault that is planted in the library makes some program print something else."""

import pytest

from alda.engine import database
from alda.engine.change import Change
from alda.engine.relation import Relation
from alda.engine.updates import maintenance
from alda.live.sets import base, store
from alda.live.sets.derived import DerivedSet
from alda.live.state import inputs, instance, sources, view
from tests.semantics.comparison import library_output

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
def deletions_are_ignored(real, stratum, relations, memory, inputs, *rest):
    return real(stratum, relations, memory, only("added", inputs), *rest)


@fault(database, "maintain")
def only_one_changed_input_is_seen(real, stratum, relations, memory, inputs, *rest):
    return real(stratum, relations, memory, {min(inputs): inputs[min(inputs)]}, *rest)


@fault(database, "maintain")
def later_strata_never_hear_of_losses(real, *arguments):
    return only("added", real(*arguments))


@fault(maintenance._Update, "_derive_again")
def deleted_rows_are_not_derived_again(real, *arguments):
    pass


@fault(inputs.InputBinding, "_pull_derived")
def a_chain_is_copied_only_once(real, self, operation, upstream, target, copy):
    if copy is None or self._queue is None:
        real(self, operation, upstream, target, copy)


@fault(view.View, "is_three_valued")
def a_chain_drops_unknown_facts(real, self):
    return False


@fault(instance.InstanceState, "_refuse_cycle")
def cycles_are_let_in(real, *arguments):
    pass


@fault(instance.InstanceState, "supply")
def only_the_first_local_base_is_kept(real, self, operation, values):
    if not self.supplied:
        real(self, operation, values)


@fault(instance.InstanceState, "supply")
def a_keywords_copy_is_never_dropped(real, self, operation, values):
    real(self, operation, {name: rows for name, rows in values.items() if rows is not None})


@fault(sources, "is_followed")
def a_module_variable_is_not_followed(real, value, on_instance):
    return on_instance and real(value, on_instance)


@fault(DerivedSet, "__iter__")
def a_loop_sees_the_writes_in_its_body(real, self):
    return (row for row in real(self) if row in self)


# Aliasing


@fault(instance, "adopt")
def a_plain_set_is_copied(real, operation, value, name):
    return real(operation, set(value) if isinstance(value, set) else value, name)


@fault(base, "_Mark")
def a_plain_set_gets_a_second_proxy(real, rows):
    return type("Unmarked", (), {})()


@fault(store, "may_have_other_holders")
def aliases_are_thought_gone(real, *arguments):
    return False


@fault(store.FactStore, "check_aliases")
def the_last_comparison_is_skipped(real, self, operation, name):
    if self._may_be_held():
        real(self, operation, name)
    else:
        self.is_aliased = False


@fault(store.FactStore, "_living_trackers")
def a_shared_set_tells_only_one_reader(real, self):
    return real(self)[:1]


@fault(instance.InstanceState, "assign")
def assigning_a_live_set_copies_it(real, self, operation, name, value):
    copied = isinstance(value, base.BaseSet) and value is not self.namespace.get(name)
    real(self, operation, name, base.store_of(value).snapshot(operation) if copied else value)


@fault(instance.InstanceState, "assign")
def assigning_refills_the_old_set(real, self, operation, name, value):
    old = self.namespace.get(name)
    real(self, operation, name, value)
    if isinstance(old, base.BaseSet) and type(value) is set:
        base.store_of(old).update(operation, lambda rows: (value - rows, rows - value))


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
