"""Real processes, and real failures of the database."""

import itertools
import os
import random
import signal
import subprocess
import sys
import textwrap
import time

import pytest
import sqlalchemy

from alda import transaction
from alda.store import StoreError
from tests.live.sync.test_recovery import interrupted
from tests.store.conftest import PASSWORD
from tests.store.policies import connected, opened, run_sql
from tests.support import ROOT

START = """
import os, sys
from alda import *
from alda.store import *
from tests.store.policies import *
url = sys.argv[1]
"""


def start(url, source, **options):
    command = [sys.executable, "-u", "-c", START + textwrap.dedent(source), url]
    return subprocess.Popen(command, cwd=ROOT, text=True, **options)


def finish(*processes):
    assert [process.wait(timeout=300) for process in processes] == [0] * len(processes)


def test_writers_that_read_and_then_write_lose_nothing(url):
    """They also race to make the tables."""
    source = """
        policy = opened(url)
        for step in range(60):
            with transaction(policy):
                policy.anything = {max(policy.anything, default=0) + 1}
            policy.member.add((str(os.getpid()), str(step)))
    """
    finish(*[start(url, source) for _ in range(4)])
    policy = opened(url)
    assert policy.anything == {240} and len(policy.member) == 240


def test_a_killed_writer_leaves_whole_transactions(url):
    """Each child is forked from a process that has the store open, as under gunicorn."""
    source = """
        policy = opened(url)
        for _ in sys.stdin:
            if not (child := os.fork()):
                print(os.getpid())
                while True:
                    with transaction(policy):
                        number = len(policy.anything)
                        policy.anything.add(number)
                        policy.member = {(str(number), str(each)) for each in range(50)}
                        policy.grant = {(str(each), str(number)) for each in range(50)}
                    os.write(1, b"%d\\n" % number)
            os.waitpid(child, 0)
            print("gone")
    """
    reader, rng = opened(url), random.Random(0)
    with start(url, source, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as master:
        for _ in range(15):
            print(file=master.stdin, flush=True)
            child, returned = int(master.stdout.readline()), [master.stdout.readline()]
            time.sleep(rng.uniform(0, 0.05))
            os.kill(child, signal.SIGKILL)
            returned += iter(master.stdout.readline, "gone\n")
            for policy in (reader, opened(url)):
                with transaction(policy):
                    last = max(policy.anything)
                    assert last - int(returned[-1]) in (0, 1) and policy.may == {(str(last), str(last))}
                    assert len(policy.anything) == last + 1 and len(policy.member) == len(policy.grant) == 50


def test_a_revocation_holds_at_the_next_read_in_another_process(url):
    policy = opened(url)
    policy.grant.add(("ops", "read"))
    source = """
        policy = opened(url)
        for _ in sys.stdin:
            print(("ann", "read") in policy.may)
    """
    with start(url, source, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as worker:
        for step in range(100):
            policy.member ^= {("ann", "ops")}
            print(file=worker.stdin, flush=True)
            assert worker.stdout.readline() == f"{step % 2 == 0}\n"


def test_forked_workers_outlive_a_parent_whose_other_thread_was_writing(url):
    source = """
        import itertools, threading, time, warnings
        warnings.simplefilter("ignore", DeprecationWarning)
        policy, done = Policy(), threading.Event()
        store = persist(policy, url)

        def write():
            for step in itertools.takewhile(lambda _: not done.is_set(), itertools.count()):
                with transaction(policy):
                    policy.anything ^= {0}
                policy.anything ^= {1}

        (thread := threading.Thread(target=write)).start()
        closed, signal = os.pipe()
        for worker in range(3):
            time.sleep(0.02)
            if not os.fork():
                policy.member.add((str(worker), "before"))
                os.close(signal)
                os.read(closed, 1)
                policy.member.add((str(worker), "after"))
                os._exit(0)
        done.set()
        thread.join()
        store.close()
    """
    with start(url, source, stdout=subprocess.PIPE, stderr=subprocess.STDOUT) as parent:
        assert parent.communicate(timeout=120)[0] == ""  # the workers have the pipe too
    assert len(opened(url).member) == 6


def test_a_child_cannot_commit_its_parents_transaction(url):
    source = """
        import pytest
        policy, child = opened(url), None
        try:
            with transaction(policy):
                policy.anything.add(1)
                if child := os.fork():
                    assert os.waitpid(child, 0)[1] == 0
        except StoreError:
            if url.startswith("sqlite"):
                pytest.raises(StoreError, len, policy.anything).match("forked during a transaction")
            os._exit(child != 0)
        os._exit(child == 0)
    """
    finish(start(url, source))
    assert opened(url).anything == {1}


def test_a_lock_that_is_held_stops_writes_but_not_reads(url):
    policy = opened(f"{url}?timeout=0.2")
    policy.anything.add(1)
    with connected(url) as connection:
        connection.exec_driver_sql("UPDATE alda_stores SET stamp = 'uncommitted'")
        pytest.raises(StoreError, policy.anything.add, 2).match("lock")
        with pytest.raises(StoreError), transaction(policy):
            pass
        assert policy.anything == opened(url).anything == {1}
        connection.rollback()
    policy.anything.add(3)
    assert opened(url).anything == {1, 3}


def test_a_writer_keeps_others_out_from_the_start_of_its_transaction(url):
    policy = opened(url)
    source = "import pytest; pytest.raises(StoreError, opened(url + '?timeout=0.1').anything.add, 1).match('lock')"
    with transaction(policy):
        finish(start(url, source))


def test_a_full_disk(sqlite):
    source = """
        import pytest, resource, signal
        policy = opened(url)
        policy.anything.add(1)
        signal.signal(signal.SIGXFSZ, signal.SIG_IGN)
        soft, hard = resource.getrlimit(resource.RLIMIT_FSIZE)
        resource.setrlimit(resource.RLIMIT_FSIZE, (200_000, hard))
        pytest.raises(StoreError, policy.anything.update, range(20_000))
        with pytest.raises(StoreError), transaction(policy):
            policy.member.add(("ann", "ops"))
            policy.anything = range(20_000)
        assert policy.anything == {1} and not policy.member
        resource.setrlimit(resource.RLIMIT_FSIZE, (soft, hard))
        policy.anything.add(2)
    """
    finish(start(sqlite, source))
    assert opened(sqlite).anything == {1, 2}


def test_the_server_stopped_and_started_again(server):
    url = server.new_database()
    policy, idle = opened(url), opened(url + "?application_name=idle")
    policy.member.add(("ann", "ops"))
    assert not policy.may and idle.member
    try:
        with pytest.raises(StoreError), transaction(policy):
            policy.member.clear()
            server.stop()
        for use in (lambda: len(policy.may), lambda: len(policy.member), lambda: policy.anything.add(1)):
            assert PASSWORD not in str(pytest.raises(StoreError, use).value)
    finally:
        server.start()
    idle.grant.add(("ops", "read"))
    assert policy.may == {("ann", "read")} and not policy.anything


def test_a_read_of_a_locked_table_ends_at_the_timeout(server):
    policy = opened(f"{(url := server.new_database())}?timeout=0.2")
    with connected(url) as connection:
        connection.exec_driver_sql("LOCK TABLE alda_stores")
        pytest.raises(StoreError, len, policy.anything).match("lock timeout")
    assert len(policy.anything) == 0


def test_a_wrong_password_is_not_shown(server):
    error = pytest.raises(StoreError, opened, server.url("postgres").replace(PASSWORD, "wr0ng")).value
    assert "authentication failed" in str(error) and "wr0ng" not in str(error)


def test_the_servers_own_default_isolation_does_not_matter(server):
    url = server.new_database()
    run_sql(url, f"ALTER DATABASE {sqlalchemy.make_url(url).database} SET default_transaction_isolation = serializable")
    test_writers_that_read_and_then_write_lose_nothing(url)


@pytest.mark.filterwarnings("ignore")  # a connection that was being opened or closed may be left to the collector
@pytest.mark.parametrize("in_transaction", [False, True])
def test_an_interrupt_at_any_line(sqlite, in_transaction):
    one, other = opened(f"{sqlite}?timeout=1"), opened(sqlite)

    def update():
        if in_transaction:
            with transaction(one):
                one.anything ^= {1, 2}
        else:
            one.anything.symmetric_difference_update({1, 2})

    for line in itertools.count(0, 3):
        other.anything = {1}
        other.member ^= {("ann", "ops")}
        was_interrupted = interrupted(update, line)
        assert one.anything == other.anything and one.member == other.member, line
        assert one.anything in ({1}, {2})
        if not was_interrupted:
            break
    assert line > 300
