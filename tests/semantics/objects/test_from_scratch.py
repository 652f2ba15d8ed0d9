"""Over objects and equal values, every read of the library gives what the model infers from scratch."""

import random

from hypothesis import Phase, settings
from hypothesis import strategies as st
from hypothesis.stateful import RuleBasedStateMachine, rule

from tests.semantics.objects.steps import Steps
from tests.semantics.objects.trial import Trial


def step(take):
    """A rule that takes the step, and then some writes and reads, since Hypothesis leaves many rules out of a run."""

    def run(self, seed):
        self.rng.seed(f"{self.rng.random()} {seed} {take.__name__}")
        if self.trial is None:
            self.trial = Trial(self.rng.random())
            self.take(Steps.fill)
        self.take(take)
        for _ in range(self.rng.randrange(4)):
            self.take(self.rng.choice([Steps.write, Steps.write, Steps.read, Steps.question, Steps.query]))
        if self.rng.random() < 0.3:  # otherwise changes pile up
            self.take(Steps.check_everything)
        if self.rng.random() < 0.2:
            self.teardown()

    run.__name__ = take.__name__
    return rule(seed=st.integers(0, 2**32))(run)


class FromScratch(RuleBasedStateMachine):
    """Hypothesis picks the rules and their seeds. Its own choices lean to the first of everything, which seldom joins.

    Most of its runs vary an earlier one in a single place. So a choice depends on all the seeds before it, and a run
    goes through several programs. That leaves it nothing to shrink, and `Trial` cuts a failure down instead.
    """

    def __init__(self):
        super().__init__()
        self.rng, self.trial = random.Random(0), None

    def take(self, step):
        try:
            self.trial.take(step, self.rng.random())
        except Exception as error:
            failed, self.trial = self.trial, None
            failed.steps.close()
            error.add_note(failed.shortened(type(error)))
            raise

    add = step(Steps.add)
    remove = step(Steps.remove)
    remove_and_add = step(Steps.remove_and_add)
    assign = step(Steps.assign)
    write_attribute = step(Steps.write_attribute)
    delete_attribute = step(Steps.delete_attribute)
    write_untracked = step(Steps.write_untracked)
    refresh = step(Steps.refresh)
    transact = step(Steps.transact)
    copy = step(Steps.copy)
    watch = step(Steps.watch)
    read = step(Steps.read)
    question = step(Steps.question)
    query = step(Steps.query)

    def teardown(self):
        if self.trial:
            self.take(Steps.check_everything)
            self.trial.steps.close()
            self.trial = None


TestFromScratch = FromScratch.TestCase
TestFromScratch.settings = settings(
    max_examples=max(1, settings.default.max_examples * 2 // 5), stateful_step_count=16, phases=[Phase.generate]
)
