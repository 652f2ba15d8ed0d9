"""The RBAC example's HTTP service."""

import contextlib
import os
import re
import socket
import subprocess
import sys
import time

import httpx
import pytest

from examples.rbac import RBACError
from examples.rbac.service import create_app
from tests.store.policies import run_sql
from tests.support import ROOT

TOKEN = "t0ken"
ANN_READS = {"session": "desk", "operation": "read", "obj": "a/b?c"}


@contextlib.contextmanager
def worker(url, *arguments):
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]
    command = [sys.executable, "-m", "examples.rbac.service", f"--port={port}", *arguments]
    environment = os.environ | {"RBAC_DATABASE": url, "RBAC_TOKEN": TOKEN}
    options = {"headers": {"Authorization": f"Bearer {TOKEN}"}, "timeout": 60, "trust_env": False}
    with (
        subprocess.Popen(command, cwd=ROOT, env=environment) as process,
        httpx.Client(base_url=f"http://127.0.0.1:{port}", **options) as client,
    ):
        try:
            while not is_up(client):
                assert process.poll() is None
                time.sleep(0.1)
            yield client
        finally:
            process.terminate()


def is_up(client):
    try:
        return client.get("/openapi.json").is_success
    except httpx.ConnectError:
        return False


def command(client, name_, /, **arguments):
    return client.post(f"/commands/{name_}", json=arguments)


def set_up(client):
    replies = [
        *(command(client, "add_role", role=role) for role in ("boss", "clerk", "payer")),
        command(client, "add_inheritance", senior="boss", junior="clerk"),
        command(client, "grant_permission", operation="read", obj="a/b?c", role="clerk"),
        command(client, "add_user", user="ann"),
        command(client, "assign_user", user="ann", role="boss"),
        command(client, "create_session", user="ann", session="desk", roles=["boss"]),
        command(client, "create_ssd_set", name="duty", roles=["clerk", "payer"], cardinality=2),
    ]
    assert {reply.status_code for reply in replies} == {204}


def test_a_revocation_through_one_worker_holds_in_the_other_and_after_a_restart(url):
    with worker(url) as one, worker(url) as other:
        set_up(one)
        for name in ("delete_inheritance", "add_inheritance") * 10:
            assert command(one, name, senior="boss", junior="clerk").is_success
            assert other.get("/check", params=ANN_READS).json() == {"allowed": name == "add_inheritance"}
        assert command(other, "assign_user", user="ann", role="payer").status_code == 409
        assert command(other, "deassign_user", user="ann", role="boss").is_success
        assert one.get("/check", params=ANN_READS).json() == {"allowed": False}
    with worker(url, "--workers=2") as later:
        assert later.get("/check", params=ANN_READS).json() == {"allowed": False}
        assert later.get("/review/role_permissions", params={"role": "boss"}).json() == [["read", "a/b?c"]]


def test_the_routes(sqlite):
    with worker(sqlite) as client:
        set_up(client)
        assert client.get("/review/authorized_roles", params={"user": "ann"}).json() == ["boss", "clerk"]
        assert client.get("/review/ssd_role_sets").json() == ["duty"]
        assert client.get("/review/ssd_role_set_cardinality", params={"name": "duty"}).json() == 2
        why = client.get("/why", params=ANN_READS).json()
        assert why["allowed"] and re.search("links.*boss.*clerk", "\n".join(why["because"]))
        assert str(ROOT) not in str(why) and not client.get("/why", params=ANN_READS | {"obj": "x"}).json()["allowed"]

        refusal = command(client, "add_user", user="ann")
        assert (refusal.status_code, refusal.json()) == (409, {"detail": "user 'ann' already exists"})
        assert client.get("/check", params=ANN_READS | {"session": "none"}).status_code == 409
        for bad in ({}, {"user": 1}, {"user": "bob", "role": "boss"}):
            assert command(client, "add_user", **bad).status_code == 422

        as_json = {"Content-Type": "application/json"}
        assert client.post("/commands/add_user", content='{"user": NaN}', headers=as_json).status_code == 422
        for name, body in [("add_user", ""), ("assign_user", ', "role": "clerk"')]:
            client.post(f"/commands/{name}", content=f'{{"user": "\\ud800"{body}}}', headers=as_json)
        assert "\ud800" in client.get("/review/assigned_users", params={"role": "clerk"}).json()

        paths = client.get("/openapi.json").json()["paths"]
        assert len(paths) > 40
        for header in ("", "Bearer wrong", TOKEN):
            statuses = {
                path: client.request(min(methods), path, headers={"Authorization": header}).status_code
                for path, methods in paths.items()
            }
            assert [path for path, status in statuses.items() if status != 401] == ["/check"]

        run_sql(sqlite, "DROP TABLE alda_stores")
        failure = client.get("/check", params=ANN_READS)
        assert failure.status_code == 503 and "facts.db" not in failure.text


def test_there_is_no_default_token(sqlite, monkeypatch):
    monkeypatch.delenv("RBAC_TOKEN", raising=False)
    pytest.raises(RBACError, create_app, sqlite).match("RBAC_TOKEN")
