"""A day at a small shop, told through its access control."""

from examples.rbac import HierarchicalRBAC

shop = HierarchicalRBAC()
shop.add_role("clerk")
shop.add_ascendant("manager", "clerk")
shop.grant_permission("read", "catalog", "clerk")
shop.add_user("ann")
shop.assign_user("ann", "manager")
shop.create_session("ann", "desk", {"manager"})
print("A manager may read the catalog, as a clerk may:", shop.check_access("desk", "read", "catalog"))
