import math
import random

import pytest

from alda.engine import database
from tests.semantics.generator import generate


@pytest.fixture(scope="session")
def corpus():
    """Always the same programs, so that what is measured on them does not vary from run to run."""
    return [generate(random.Random(seed)) for seed in range(100)]


@pytest.fixture(autouse=True, scope="module")
def always_incremental():
    """Or a slow moment would hide a fault behind recomputing."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "LEAST_BUDGET", math.inf)
        yield
