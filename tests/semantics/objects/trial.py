"""One program and the steps taken on it, which can be taken again to cut a failure down."""

import random
import warnings

from alda import AldaWarning
from tests.semantics.objects.steps import Steps


class Trial:
    def __init__(self, seed):
        self.seed, self.steps, self.taken = seed, Steps(random.Random(seed)), []

    def take(self, step, seed):
        self.taken.append((step, seed))
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", ".* can be equal in Python, so a rule has joined", AldaWarning)
            if self.steps.untracked:
                warnings.simplefilter("ignore", AldaWarning)
            step(self.steps, random.Random(seed))
            self.steps.check_mirrors()

    def shortened(self, kind):
        """The script of as few of its steps as still raise that kind of error. The first fills the sets, and stays."""
        best = self
        for index in reversed(range(1, len(self.taken))):
            other = Trial(self.seed)
            try:
                for step, seed in best.taken[:index] + best.taken[index + 1 :]:
                    other.take(step, seed)
            except Exception as error:
                best = other if type(error) is kind else best
            other.steps.close()
        return "\n".join(best.steps.twins.script)
