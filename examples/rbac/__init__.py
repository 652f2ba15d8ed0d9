"""Role-based access control as ANSI INCITS 359-2004 defines it, on live sets and rules."""

from examples.rbac.core import CoreRBAC
from examples.rbac.hierarchy import HierarchicalRBAC
from examples.rbac.preconditions import RBACError

__all__ = ["CoreRBAC", "HierarchicalRBAC", "RBACError"]
