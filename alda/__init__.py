"""Logic rules that live inside ordinary Python."""

from importlib import import_module
from typing import TYPE_CHECKING

from alda.engine.meter import limits
from alda.errors import (
    AldaError,
    AldaWarning,
    DerivedWriteError,
    EvaluationError,
    FactError,
    LimitError,
    RuleError,
    UndefinedError,
)
from alda.live.consistent import consistent
from alda.live.fields import Derived, Facts
from alda.live.infer import infer, some
from alda.live.proof import Proof
from alda.live.ruleset import RuleSet, load, rules
from alda.live.sets.base import BaseSet
from alda.live.sets.derived import DerivedSet
from alda.live.sets.live_set import LiveSet
from alda.live.sync import fork
from alda.live.tracking import refresh, tracked
from alda.live.transaction import transaction
from alda.live.watch import Watch, watch
from alda.live.why import why
from alda.syntax.function import if_

__version__ = "0.1.0"

__all__ = [
    "AldaError",
    "AldaWarning",
    "BaseSet",
    "Derived",
    "DerivedSet",
    "DerivedWriteError",
    "EvaluationError",
    "FactError",
    "Facts",
    "LimitError",
    "LiveSet",
    "Proof",
    "RuleError",
    "RuleSet",
    "UndefinedError",
    "Watch",
    "consistent",
    "if_",
    "infer",
    "limits",
    "load",
    "refresh",
    "rules",
    "some",
    "tracked",
    "transaction",
    "watch",
    "why",
]

fork.install()


def load_ipython_extension(shell: object) -> None:
    """IPython calls this for `%load_ext alda`."""
    from alda.notebook import register

    register(shell)


if not TYPE_CHECKING:

    def __getattr__(name):
        """`alda.io`, `alda.backends` and `alda.store` need no import, and cost nothing until they are used."""
        if name not in ("io", "backends", "store"):
            raise AttributeError(f"module 'alda' has no attribute {name!r}")
        return import_module(f"alda.{name}")
