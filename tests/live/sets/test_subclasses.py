"""A subclass of `set` as a base set."""

from alda import watch
from tests.support import live


class Roster(set):
    def expel(self, name):
        super().discard(name)
        return len(self)

    def update(self, names):
        super().update(name.lower() for name in names)

    @property
    def next_out(self):
        return self.pop()


def test_its_own_methods_are_followed():
    club, heard = live("admitted(m) if member(m)"), []
    club.member = Roster({"ann", "bob", "eve"})
    expel = club.member.expel
    watch(club.admitted, lambda *change: heard.append(change))
    assert expel("eve") == 2 and heard == [(set(), {"eve"})]
    del expel
    assert club.admitted == {"ann", "bob"}
    assert club.member.next_out not in club.admitted and len(club.admitted) == 1


def test_its_overrides_cannot_leave_a_derived_set_stale():
    club = live("admitted(m) if member(m)")
    club.member = Roster()
    assert not club.admitted
    club.member.add("ANN")
    assert club.admitted == club.member == {"ANN"}


def test_its_own_setters_and_operators_are_followed():
    class Queue(set):
        last = property(fset=lambda self, value: self.add(value))

        def __lshift__(self, value):
            self.add(value)

    club = live("admitted(m) if member(m)")
    club.member = Queue()
    assert not club.admitted
    club.member.last = 1
    assert club.admitted == {1}
    club.member << 2
    assert club.admitted == {1, 2}
