"""Live sets as FastAPI, pydantic and mypy see them."""

import json
import os
import subprocess
import sys
import warnings
from typing import Any

import pytest

from alda import Derived, Facts, rules
from tests.support import ROOT

PAIRS = [[1, 2], [1, 3]]


class Graph:
    edge, path = Facts(), Derived()
    reach = rules("path(x, y) if edge(x, y)")


@pytest.fixture(params=["edge", "path"])
def live(request):
    graph = Graph()
    graph.edge = map(tuple, PAIRS)
    return getattr(graph, request.param)


def served(value, model):
    fastapi = pytest.importorskip("fastapi")
    pytest.importorskip("httpx")
    with warnings.catch_warnings(action="ignore"):  # some versions of Starlette deprecate httpx
        from fastapi.testclient import TestClient
    app = fastapi.FastAPI()
    app.get("/", response_model=model)(lambda: value)
    with TestClient(app) as client:
        return client.get("/").json()


@pytest.mark.parametrize("model", [None, Any, set[tuple[int, int]], frozenset[Any], list[tuple[int, int]]])
def test_a_route_returns_every_row(live, model):
    assert sorted(served(live, model)) == PAIRS
    assert sorted(served({"rows": live}, model and dict[str, model])["rows"]) == PAIRS


@pytest.mark.parametrize("annotation", [Any, set[tuple[int, int]], list[tuple[int, int]]])
def test_a_pydantic_field_takes_it(live, annotation):
    reply = pytest.importorskip("pydantic").create_model("Reply", rows=(annotation, ...))(rows=live)
    assert sorted(json.loads(reply.model_dump_json())["rows"]) == PAIRS
    assert sorted(map(list, reply.model_dump()["rows"])) == PAIRS
    assert sorted(served(reply, None)["rows"]) == PAIRS


TYPED = """\
from typing import Any
from alda import Derived, Facts, if_, rules

link, far = Facts[tuple[int, int]](), Derived[int]()

@rules
def shared(x: Any, _: Any) -> None:
    global link, far
    far(x), if_(link(x, _))

class Graph:
    edge = Facts[tuple[int, int]]()
    path = Derived[tuple[int, int]]()
    degree = Derived[tuple[int, int]]()

    @rules
    def reach(self, x: Any, y: Any, n: Any, _: Any, countof: Any) -> None:
        if self.edge(x, y) and not self.edge(y, x):
            self.path(x, y)
        if self.edge(src=x) and n == countof(self.path(x, _)):
            self.degree(x, n)
        self.path(x, y), if_(self.edge(x, y), not self.edge(y, y))
"""


def test_strict_mypy_accepts_fields_as_predicates(tmp_path):
    pytest.importorskip("mypy")
    (tmp_path / "app.py").write_text(TYPED)
    command = [sys.executable, "-m", "mypy", "--strict", "--follow-imports=silent", "app.py"]
    environment = os.environ | {"PYTHONPATH": str(ROOT)}
    done = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True, timeout=120)
    assert done.returncode == 0, done.stdout
