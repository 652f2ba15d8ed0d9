"""The six constrained components: each way to arrange roles, with each kind of separation of duty."""

from examples.rbac.core import CoreRBAC
from examples.rbac.hierarchy import HierarchicalRBAC, LimitedHierarchicalRBAC
from examples.rbac.separation import DynamicSeparation, StaticSeparation


class CoreRBACWithSSD(StaticSeparation, CoreRBAC):
    """Flat roles with static separation of duty."""


class HierarchicalRBACWithSSD(StaticSeparation, HierarchicalRBAC):
    """A general hierarchy with static separation of duty."""


class LimitedHierarchicalRBACWithSSD(StaticSeparation, LimitedHierarchicalRBAC):
    """A limited hierarchy with static separation of duty."""


class CoreRBACWithDSD(DynamicSeparation, CoreRBAC):
    """Flat roles with dynamic separation of duty."""


class HierarchicalRBACWithDSD(DynamicSeparation, HierarchicalRBAC):
    """A general hierarchy with dynamic separation of duty."""


class LimitedHierarchicalRBACWithDSD(DynamicSeparation, LimitedHierarchicalRBAC):
    """A limited hierarchy with dynamic separation of duty."""
