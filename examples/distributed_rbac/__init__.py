"""Processes that each hold their own policy, and grant guest roles to each other's users by messages."""

from examples.distributed_rbac.network import Network
from examples.distributed_rbac.site import Site

__all__ = ["Network", "Site"]
