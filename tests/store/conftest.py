"""Each test that takes `url` runs on SQLite and, under `make test-postgresql`, on a server that it starts."""

import glob
import itertools
import os
import pwd
import shutil
import socket
import subprocess
import tempfile
from pathlib import Path

import pytest

PASSWORD = "s3cret-w0rd"
_serial = itertools.count()


class Server:
    """PostgreSQL on a free port of the loopback interface, in a folder of its own."""

    def __init__(self):
        found = shutil.which("initdb") or max(glob.glob("/usr/lib/postgresql/*/bin/initdb"), default=None)
        assert found, "PostgreSQL's `initdb` is not installed"
        self.programs, self.folder = Path(found).resolve().parent, Path(tempfile.mkdtemp())
        self.user = pwd.getpwnam("nobody").pw_uid if os.geteuid() == 0 else None  # it refuses to run as root
        (self.folder / "password").write_text(PASSWORD)
        if self.user is not None:
            os.chown(self.folder, self.user, -1)
        with socket.create_server(("127.0.0.1", 0)) as probe:
            self.port = probe.getsockname()[1]
        self.call("initdb", "--username=alda", "--pwfile=password", "--auth=scram-sha-256", "--no-sync", "-E", "UTF8")
        self.start()

    def call(self, program, *arguments):
        command = [self.programs / program, "--pgdata=data", *arguments]
        subprocess.run(command, cwd=self.folder, user=self.user, check=True, stdout=subprocess.DEVNULL, timeout=120)

    def start(self):
        options = f"-p {self.port} -c listen_addresses=127.0.0.1 -c unix_socket_directories='' -c fsync=off"
        self.call("pg_ctl", "start", "--wait", "--log=log", f"--options={options}")

    def stop(self):
        self.call("pg_ctl", "stop", "--wait", "--mode=immediate")

    def url(self, database):
        return f"postgresql+psycopg://alda:{PASSWORD}@127.0.0.1:{self.port}/{database}"

    def new_database(self):
        import psycopg

        with psycopg.connect(self.url("postgres").replace("+psycopg", ""), autocommit=True) as connection:
            connection.execute(f"CREATE DATABASE test{(number := next(_serial))}")
        return self.url(f"test{number}")


@pytest.fixture(scope="session")
def server():
    if not os.environ.get("ALDA_POSTGRESQL"):
        pytest.skip("`make test-postgresql` runs this")
    started = Server()
    yield started
    started.stop()
    shutil.rmtree(started.folder)


@pytest.fixture
def sqlite(tmp_path):
    return f"sqlite:///{tmp_path / 'facts.db'}"


@pytest.fixture(params=["postgresql" if os.environ.get("ALDA_POSTGRESQL") else "sqlite"])
def url(request, sqlite):
    return sqlite if request.param == "sqlite" else request.getfixturevalue("server").new_database()
