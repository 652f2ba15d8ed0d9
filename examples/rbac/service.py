"""The standard's functions over HTTP. Any number of workers can share one database.

`python -m examples.rbac.service` starts it on the loopback interface.
"""

import argparse
import inspect
import json
import logging
import os
import secrets
from collections.abc import Callable, Iterable
from typing import Annotated, Any

import uvicorn
from fastapi import APIRouter, Depends, FastAPI, HTTPException, Query, Request
from fastapi.exceptions import RequestValidationError
from fastapi.responses import JSONResponse
from fastapi.security import HTTPAuthorizationCredentials, HTTPBearer
from pydantic import BaseModel, ConfigDict, create_model

from alda import consistent
from alda.store import StoreError, persist
from examples.rbac import DynamicSeparation, HierarchicalRBAC, RBACError, StaticSeparation
from examples.rbac.commands import is_command

DEFAULT_DATABASE = "sqlite:///rbac.db"

_PARAMETER_TYPES = {"roles": list[str], "cardinality": int}  # every other parameter is a name
_DECISIONS = ("check_access", "explain_access")  # the queries that have routes of their own


class Policy(StaticSeparation, DynamicSeparation, HierarchicalRBAC):
    """All of the standard: a general hierarchy, with both kinds of separation of duty."""


class _Reply(JSONResponse):
    """JSON in ASCII, since a request can bring in a name that UTF-8 cannot hold."""

    def render(self, content: Any) -> bytes:
        return json.dumps(content, separators=(",", ":")).encode()


def create_app(database: str | None = None, token: str | None = None) -> FastAPI:
    """The arguments default to the environment's `RBAC_DATABASE` and `RBAC_TOKEN`."""
    token = token or os.environ.get("RBAC_TOKEN")
    if not token:
        raise RBACError("the service needs a token for its administrative routes. Set RBAC_TOKEN.")
    policy = Policy()
    persist(policy, database or os.environ.get("RBAC_DATABASE") or DEFAULT_DATABASE)

    app = FastAPI(title="Role-based access control", default_response_class=_Reply)
    app.add_exception_handler(RequestValidationError, _malformed)
    app.add_exception_handler(RBACError, _refused)
    app.add_exception_handler(StoreError, _unavailable)
    administration = APIRouter(dependencies=[Depends(_requiring(token))])

    @app.get("/check")
    def check(session: str, operation: str, obj: str) -> dict[str, bool]:
        return {"allowed": policy.check_access(session, operation, obj)}

    @administration.get("/why")
    @consistent  # so that the explanation is of this very decision
    def why(session: str, operation: str, obj: str) -> dict[str, bool | list[str]]:
        lines = policy.explain_access(session, operation, obj).splitlines()
        return {"allowed": policy.check_access(session, operation, obj), "because": lines}

    for name, method in inspect.getmembers(Policy, inspect.isfunction):
        if is_command(method):
            _add_command(administration, name, getattr(policy, name))
        elif not name.startswith("_") and name not in _DECISIONS:
            _add_review(administration, name, getattr(policy, name))
    app.include_router(administration)
    return app


def _requiring(token: str) -> Callable[..., None]:
    def require(given: Annotated[HTTPAuthorizationCredentials | None, Depends(HTTPBearer(auto_error=False))]) -> None:
        if given is None or not secrets.compare_digest(given.credentials.encode(), token.encode()):
            raise HTTPException(401, "this route needs the administrator's token", {"WWW-Authenticate": "Bearer"})

    return require


def _parameters(name: str, method: Callable[..., Any]) -> Any:
    """A model of the method's parameters, by which FastAPI checks a request and documents the route."""
    fields: dict[str, Any] = {
        each: (_PARAMETER_TYPES.get(each, str), ...) for each in inspect.signature(method).parameters
    }
    return create_model(name, __config__=ConfigDict(extra="forbid"), **fields)


def _add_command(router: APIRouter, name: str, method: Callable[..., None]) -> None:
    def run(arguments: BaseModel) -> None:
        method(**arguments.model_dump())

    run.__annotations__["arguments"] = _parameters(name, method)
    router.post(f"/commands/{name}", status_code=204, name=name, description=method.__doc__)(run)


def _add_review(router: APIRouter, name: str, method: Callable[..., Iterable[Any] | int]) -> None:
    def run(arguments: BaseModel) -> Any:
        answer = method(**arguments.model_dump())
        return answer if isinstance(answer, int) else sorted(answer, key=repr)

    run.__annotations__["arguments"] = Annotated[_parameters(name, method), Query()]
    router.get(f"/review/{name}", name=name, description=method.__doc__)(run)


def _malformed(_: Request, error: Any) -> JSONResponse:
    """FastAPI's own reply repeats the input, and fails on one such as NaN."""
    return _Reply({"detail": [{key: each[key] for key in ("type", "loc", "msg")} for each in error.errors()]}, 422)


def _refused(_: Request, error: Exception) -> JSONResponse:
    return _Reply({"detail": str(error)}, 409)


def _unavailable(_: Request, error: Exception) -> JSONResponse:
    """The cause names the database, which is no business of a caller without the token."""
    logging.getLogger(__name__).error("%s", error)
    return JSONResponse({"detail": "the policy's database cannot be used"}, 503)


def main() -> None:
    parser = argparse.ArgumentParser(prog="python -m examples.rbac.service", description=__doc__)
    parser.add_argument("--port", type=int, default=8000)
    parser.add_argument("--workers", type=int, default=1)
    options = parser.parse_args()
    if not os.environ.get("RBAC_TOKEN"):
        os.environ["RBAC_TOKEN"] = secrets.token_urlsafe()
        print(f"RBAC_TOKEN is not set, so the token for this run is {os.environ['RBAC_TOKEN']}", flush=True)
    try:
        create_app()  # so that a bad database is reported once, and not by each worker
    except StoreError as error:
        parser.exit(1, f"error: {error}\n")
    factory = "examples.rbac.service:create_app"
    uvicorn.run(factory, factory=True, host="127.0.0.1", port=options.port, workers=options.workers)


if __name__ == "__main__":
    main()
