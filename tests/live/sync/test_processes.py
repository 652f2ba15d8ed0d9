"""Forks and gevent, each in a process of its own."""

import os
import subprocess
import sys
import textwrap

import pytest

from tests.support import ROOT

TEAM = """
import os, signal, threading
from alda import Derived, Facts, rules, transaction, watch

def pause(name):
    if name == "slow" and os.getpid() == parent:
        started.set()
        release.wait(30)
    return True

class Team:
    member = Facts()
    allowed = Derived()
    access = rules("allowed(u) if member(u), bool(pause(u))")

team, parent = Team(), os.getpid()
"""


def printed(*parts):
    program = "\n".join(map(textwrap.dedent, parts))
    command = [sys.executable, "-W", "ignore::DeprecationWarning", "-c", program]
    done = subprocess.run(command, cwd=ROOT, capture_output=True, text=True, timeout=120)
    assert (done.returncode, done.stderr) == (0, "")
    return done.stdout.strip()


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
@pytest.mark.parametrize(
    ("stuck", "expected"),
    [
        ("team.member.add('ann')", ["ann", "bob"]),
        ("team.member.add('slow')", ["bob", "slow"]),
        ("with transaction(team): team.member.add('draft'); pause('slow')", ["bob"]),
        ("with transaction(team): team.member.add('slow'); len(team.allowed)", ["bob"]),
        ("team.member.add(5); team.member.update([2, Slow()])", [5, "bob"]),
    ],
    ids=["in a callback", "in a rule", "in a transaction", "in a rule in a transaction", "in a write"],
)
def test_a_child_forked_while_another_thread_is_stuck(stuck, expected):
    script = f"""
        class Slow:
            __slots__ = ()
            def __hash__(self):
                return 5
            def __eq__(self, other):
                return 2 in team.member.__wrapped__ and not pause("slow")  # half of the write is done

        def callback(added, removed):
            heard.symmetric_difference_update(added | removed)
            pause("slow" if "ann" in added else "")

        def stuck():
            {stuck}

        started, release, heard = threading.Event(), threading.Event(), set()
        watch(team.allowed, callback)
        thread = threading.Thread(target=stuck)
        thread.start()
        assert started.wait(30)
        if (child := os.fork()) == 0:
            signal.alarm(30)
            with transaction(team):
                team.member.add("bob")
            print(sorted(heard, key=str), sorted(team.allowed, key=str), flush=True)
            os._exit(0)
        os.waitpid(child, 0)
        release.set()
        thread.join()
    """
    assert printed(TEAM, script) == f"{expected} {expected}"


@pytest.mark.parametrize("when", ["before the import", "after the first use"])
def test_greenlets_stay_apart_whenever_gevent_patches(when):
    pytest.importorskip("gevent")
    patch = "from gevent import monkey; monkey.patch_all()"
    setup = [patch, TEAM] if when == "before the import" else [TEAM, "len(team.allowed)", patch]
    script = """
        import gevent
        started, release = threading.Event(), threading.Event()

        def failing():
            try:
                with transaction(team):
                    team.member.add("draft")
                    gevent.sleep(0.05)
                    raise KeyError
            except KeyError:
                pass

        gevent.joinall([gevent.spawn(failing), gevent.spawn(lambda: team.member.add("kept"))], raise_error=True)
        team.member.add("slow")
        reader = gevent.spawn(lambda: sorted(team.allowed))
        started.wait(30)
        writer = gevent.spawn(lambda: team.member.add("late"))
        gevent.sleep(0.05)
        release.set()
        gevent.joinall([reader, writer], raise_error=True)
        print(reader.value, sorted(team.allowed))
    """
    assert printed(*setup, script) == "['kept', 'slow'] ['kept', 'late', 'slow']"


@pytest.mark.skipif(not hasattr(os, "fork"), reason="needs fork")
def test_another_greenlets_transaction_lives_on_in_a_forked_child():
    pytest.importorskip("gevent")
    script = """
        import gevent

        def transfer():
            with transaction(team):
                team.member.add("debit")
                gevent.sleep(0.1)
                team.member.add("credit")

        greenlet = gevent.spawn(transfer)
        gevent.sleep(0)
        child = os.fork()
        greenlet.join()
        if child == 0:
            print(sorted(team.allowed), flush=True)
            os._exit(0)
        os.waitpid(child, 0)
    """
    assert printed("from gevent import monkey; monkey.patch_all()", TEAM, script) == "['credit', 'debit']"
