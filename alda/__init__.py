"""Logic rules that live inside ordinary Python."""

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
from alda.live.fields import Derived, Facts
from alda.live.infer import infer
from alda.live.ruleset import RuleSet, load, rules
from alda.live.transaction import transaction
from alda.live.watch import watch
from alda.live.why import why
from alda.syntax.function import if_

__all__ = [
    "AldaError",
    "AldaWarning",
    "Derived",
    "DerivedWriteError",
    "EvaluationError",
    "FactError",
    "Facts",
    "LimitError",
    "RuleError",
    "RuleSet",
    "UndefinedError",
    "if_",
    "infer",
    "limits",
    "load",
    "rules",
    "transaction",
    "watch",
    "why",
]
