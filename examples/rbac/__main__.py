"""A week at a small shop, told through its access control."""

from collections.abc import Callable

from examples.rbac import HierarchicalRBACWithSSD, RBACError
from examples.rbac.preconditions import listing


def main() -> None:
    shop = HierarchicalRBACWithSSD()

    def ask(operation: str, obj: str) -> None:
        print(f"   > May Ann {operation} the {obj}? {'Yes' if shop.check_access('desk', operation, obj) else 'No'}.")

    def explain(operation: str, obj: str) -> None:
        for line in shop.explain_access("desk", operation, obj).splitlines():
            print(f"     {line.partition('  #')[0]}")

    def attempt(command: Callable[[str, str], None], first: str, second: str) -> None:
        call = f"{command.__name__}({first!r}, {second!r})"
        try:
            command(first, second)
        except RBACError as error:
            print(f"   > {call} is refused:\n     {error}.")
        else:
            print(f"   > {call} is done.")

    print("Access control for a small shop. Rules derive who may do what, and keep it true as the facts change.")

    print("\n1. A clerk reads the catalog, a buyer places the order, and a treasurer pays the invoice.")
    print("   A manager is above a buyer, who is above a clerk. Ann is a manager, and logs in. Bob is a clerk.")
    for role in ("clerk", "buyer", "manager", "treasurer"):
        shop.add_role(role)
    shop.grant_permission("read", "catalog", "clerk")
    shop.grant_permission("place", "order", "buyer")
    shop.grant_permission("pay", "invoice", "treasurer")
    shop.add_inheritance("manager", "buyer")
    shop.add_inheritance("buyer", "clerk")
    for user, role in (("Ann", "manager"), ("Bob", "clerk")):
        shop.add_user(user)
        shop.assign_user(user, role)
    shop.create_session("Ann", "desk", {"manager"})
    print(f"   > Who may act as a clerk? {listing(shop.authorized_users('clerk'))}.")
    ask("read", "catalog")
    ask("place", "order")
    ask("pay", "invoice")
    print("   > Why may she read the catalog?")
    explain("read", "catalog")

    print("\n2. Someone tries to put clerks above managers.")
    attempt(shop.add_inheritance, "clerk", "manager")

    print("\n3. Nobody may both order and pay: a static separation of duty (SSD). As a manager, Ann is a buyer too.")
    shop.create_ssd_set("purchasing", {"buyer", "treasurer"}, 2)
    attempt(shop.assign_user, "Ann", "treasurer")
    attempt(shop.assign_user, "Bob", "treasurer")

    print("\n4. Managers stop buying. Ann is still logged in, and at once loses all that she had through that link.")
    attempt(shop.delete_inheritance, "manager", "buyer")
    ask("place", "order")
    ask("read", "catalog")
    print("   > Why not?")
    explain("read", "catalog")

    print("\n5. Now nothing keeps her from paying.")
    attempt(shop.assign_user, "Ann", "treasurer")
    shop.add_active_role("Ann", "desk", "treasurer")
    ask("pay", "invoice")

    print("\nThe rules behind this are explained in examples/rbac/README.md.")


if __name__ == "__main__":
    main()
