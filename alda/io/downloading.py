"""Downloads a URL within a time limit, and keeps its password and query out of every message."""

from __future__ import annotations

import re
import string
from base64 import b64encode
from concurrent.futures import Future
from email.message import Message
from http.client import HTTPException, responses
from threading import Thread
from time import monotonic
from urllib.error import HTTPError
from urllib.parse import quote, unquote, unquote_to_bytes, urlsplit
from urllib.request import Request, urlopen

from alda.errors import AldaError

Reply = tuple[bytes, Message]  # a body, and its headers

_CHUNK = 1 << 20  # the most bytes that are downloaded between two looks at the clock
_SECRETS = re.compile(r"(?<=//)[^/\s]*@|\?.*", re.DOTALL)  # a user and a password, or a query and all that follows


def public_name(url: str) -> str:
    """The URL for messages: without the user, the password and the query."""
    try:
        parts = urlsplit(url)
        _ = parts.port  # A `/`, `?` or `#` in a password ends the host early, and leaves part of it as the port.
    except ValueError:
        pass  # The error is raised below, since this one would show the password as its context.
    else:
        return f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{unquote(parts.path)}"
    raise AldaError("this URL has no valid host and port. In a password, write `/`, `?` and `#` as %2F, %3F and %23.")


def download(url: str, timeout: float) -> Reply:
    """The reply to a GET request. The time-out covers all of it, from looking up the host to the last byte."""
    name, deadline, reply = public_name(url), monotonic() + timeout, Future[Reply]()

    def work() -> None:
        try:
            reply.set_result(_get(_request(url), timeout, deadline))
        except Exception as error:
            reply.set_exception(error)

    # A socket's time-out starts again with each byte that trickles in, so only another thread can keep the deadline.
    Thread(target=work, name="alda download", daemon=True).start()
    try:
        return reply.result(timeout)
    except (OSError, HTTPException, ValueError) as error:
        failure = error
    # A traceback shows the cause too, so it is kept only if it has nothing to hide.
    raise AldaError(f"{name}: {_reason(failure, timeout)}.") from None if _SECRETS.search(str(failure)) else failure


def _request(url: str) -> Request:
    """The request that a browser would make: with spaces and accents escaped, and any user and password in a header."""
    parts = urlsplit(url)
    login, _, host = parts.netloc.rpartition("@")
    path, query = (quote(text, safe=string.punctuation) for text in (parts.path, parts.query))
    address = parts._replace(netloc=host, path=path, query=query).geturl()
    request = Request(address, headers={"User-Agent": "alda", "Accept-Encoding": "gzip"})
    if login:  # It must not follow a redirection, which may lead to another host.
        credentials = unquote_to_bytes(login if ":" in login else f"{login}:")
        request.add_unredirected_header("Authorization", f"Basic {b64encode(credentials).decode()}")
    return request


def _get(request: Request, timeout: float, deadline: float) -> Reply:
    chunks = []
    try:
        with urlopen(request, timeout=timeout) as reply:
            while chunk := reply.read1(_CHUNK):
                chunks.append(chunk)
                if monotonic() > deadline:  # Nobody waits for the rest.
                    raise TimeoutError
            if reply.length:  # This many of the promised bytes have not come.
                raise HTTPException("the download was cut short")
            return b"".join(chunks), reply.headers
    except HTTPError as error:
        error.close()
        # The server's own words for the status may repeat any part of the request.
        if error.code >= 400:
            error.msg = responses.get(error.code, "Unknown")
        raise


def _reason(error: Exception, timeout: float) -> str:
    if isinstance(error, TimeoutError) or isinstance(getattr(error, "reason", None), TimeoutError):
        return f"timed out after {timeout:g} seconds. Allow more with `timeout=`"
    return _SECRETS.sub("", str(error))
