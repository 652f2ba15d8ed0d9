"""A clinic and a laboratory, each in its own process, let each other's staff in."""

from examples.distributed_rbac import Network, Site


def site(senior: str, junior: str, user: str, guest: str, obj: str) -> Site:
    made = Site()
    for role in (junior, guest):
        made.add_role(role)
    made.add_ascendant(senior, junior)
    made.add_user(user)
    made.assign_user(user, senior)
    made.grant_permission("read", obj, guest)
    return made


def main() -> None:
    clinic = site("surgeon", "doctor", "Ann", guest="analyst", obj="orders")
    lab = site("chemist", "technician", "Bob", guest="client", obj="results")
    with Network(clinic=clinic, lab=lab) as network:

        def ask() -> None:
            for host, home, user, obj in (("lab", "clinic", "Ann", "results"), ("clinic", "lab", "Bob", "orders")):
                allowed = network.call(host, "check_guest", home, user, "read", obj)
                print(f"   > May {user} of the {home} read the {host}'s {obj}? {'Yes' if allowed else 'No'}.")

        print("1. Ann is a surgeon at the clinic, and so a doctor. Bob is a chemist at the lab, and so a technician.")
        ask()

        print("2. The lab admits the clinic's doctors as clients. The clinic admits the lab's technicians as analysts.")
        network.call("clinic", "share", "doctor", "lab")
        network.call("lab", "trust", "clinic", "doctor", "client")
        network.call("lab", "share", "technician", "clinic")
        network.call("clinic", "trust", "lab", "technician", "analyst")
        ask()

        print("3. The clinic stops counting surgeons as doctors. Its rules work out what to tell the lab.")
        network.call("clinic", "delete_inheritance", "surgeon", "doctor")
        ask()


if __name__ == "__main__":
    main()
