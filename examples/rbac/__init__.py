"""Role-based access control as ANSI INCITS 359-2004 defines it, on live sets and rules."""

from examples.rbac.constrained import (
    CoreRBACWithDSD,
    CoreRBACWithSSD,
    HierarchicalRBACWithDSD,
    HierarchicalRBACWithSSD,
    LimitedHierarchicalRBACWithDSD,
    LimitedHierarchicalRBACWithSSD,
)
from examples.rbac.core import CoreRBAC
from examples.rbac.hierarchy import HierarchicalRBAC, LimitedHierarchicalRBAC
from examples.rbac.preconditions import RBACError
from examples.rbac.separation import DynamicSeparation, StaticSeparation

__all__ = [
    "CoreRBAC",
    "CoreRBACWithDSD",
    "CoreRBACWithSSD",
    "DynamicSeparation",
    "HierarchicalRBAC",
    "HierarchicalRBACWithDSD",
    "HierarchicalRBACWithSSD",
    "LimitedHierarchicalRBAC",
    "LimitedHierarchicalRBACWithDSD",
    "LimitedHierarchicalRBACWithSSD",
    "RBACError",
    "StaticSeparation",
]
