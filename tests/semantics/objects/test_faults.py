"""The state machine has teeth: each fault that is planted in the library makes some read differ from the model."""

import random

import pytest

from alda.live import tracking
from alda.live.objects import writes
from alda.live.objects.recorder import Recorder
from alda.live.sets.store import FactStore
from alda.live.state.maintainer import Maintainer
from alda.values.kinds import Kinds
from tests.semantics.objects import test_from_scratch

FAULTS = []


def fault(owner, name):
    """The decorated function stands in for `owner.name`, which it gets as its first argument."""
    return lambda faulty: FAULTS.append(pytest.param(owner, name, faulty, id=faulty.__name__))


@fault(Recorder, "read_attribute")
def only_the_first_link_of_a_chain_is_recorded(real, self, instance, key, read):
    return read() if self.running is not None and self.running.read else real(self, instance, key, read)


@fault(Recorder, "depend")
def live_sets_of_objects_are_not_followed(real, self, resource, key):
    if not isinstance(resource, FactStore):
        real(self, resource, key)


@fault(writes, "log_attribute")
def a_rollback_leaves_attributes(real, record, name):
    pass


@fault(tracking, "_refresh")
def refresh_does_nothing(real, operation, objects):
    pass


@fault(Maintainer, "_renew")
def a_row_that_comes_again_keeps_its_results(real, self, predicate, rows):
    pass


@fault(Kinds, "_join_family")
def equal_numbers_pass_for_each_other(real, self, slot, family, kind):
    if kind not in (float, bool):
        real(self, slot, family, kind)


def exercise(seed):
    """Run the machine's rules without Hypothesis, which would spend most runs on variations of a few."""
    rng, machine = random.Random(seed), test_from_scratch.FromScratch()
    for name in rng.choices(["write_attribute", "write_untracked", "transact", "add", "remove_and_add"], k=6):
        getattr(machine, name)(seed=seed)
    machine.teardown()


@pytest.mark.parametrize(("owner", "name", "faulty"), FAULTS)
def test_a_planted_fault_is_caught(owner, name, faulty):
    """By a run that passes without the fault. A crash of the planted code does not count."""
    real = getattr(owner, name)
    with pytest.MonkeyPatch.context() as patch, pytest.raises(AssertionError, match="the model"):
        patch.setattr(owner, name, lambda *arguments: faulty(real, *arguments))
        for seed in range(300):
            exercise(seed)
    exercise(seed)
