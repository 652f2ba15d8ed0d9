import os

from hypothesis import HealthCheck, settings

# Seeded, so that a run can be repeated. ALDA_EXAMPLES=5000 searches longer, and somewhere new each time.
_examples = os.environ.get("ALDA_EXAMPLES")
settings.register_profile(
    "alda",
    max_examples=int(_examples or 100),
    derandomize=not _examples,
    deadline=None,
    database=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("alda")
