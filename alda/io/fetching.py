"""The bytes behind a path, a URL or an open file."""

from __future__ import annotations

import gzip
import os
import zlib
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from alda.errors import AldaError, FactError


class Content(NamedTuple):
    data: bytes
    name: str
    media_type: str = ""
    encoding: str | None = None


def fetch(source: Any, timeout: float) -> Content:
    if isinstance(source, str) and source.lower().startswith(("http://", "https://")):
        content = _download(source, timeout)
    elif isinstance(source, str | os.PathLike):
        with open(source, "rb") as file:
            content = Content(file.read(), os.fsdecode(source))
    elif hasattr(source, "read"):
        data, name = source.read(), str(getattr(source, "name", "the file"))
        content = Content(data.encode(), name, encoding="utf-8") if isinstance(data, str) else Content(data, name)
    else:
        raise FactError(f"`read` takes a path, a URL, a file, a cursor or a data frame, not a {type(source).__name__}.")
    try:
        while content.data.startswith(b"\x1f\x8b"):  # a server may compress what is compressed already
            content = content._replace(data=gzip.decompress(content.data))
    except (OSError, EOFError, zlib.error) as error:
        raise FactError(f"{content.name}: this gzip file is damaged ({error}).") from None
    return content


def _download(url: str, timeout: float) -> Content:
    """The time-out is for the whole of it, so a server that trickles cannot hold the caller."""
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    deadline, chunks, name = monotonic() + timeout, [], url.partition("?")[0]
    try:
        parts = urlsplit(url)
        name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{unquote(parts.path)}"  # without any secret
        with urlopen(Request(url, headers={"User-Agent": "alda", "Accept-Encoding": "gzip"}), timeout=timeout) as reply:
            while chunk := reply.read1(1 << 20):
                chunks.append(chunk)
                if monotonic() > deadline:
                    raise TimeoutError
            if reply.length:
                raise HTTPException("the download was cut short")
            return Content(
                b"".join(chunks), name, reply.headers.get_content_type(), reply.headers.get_content_charset()
            )
    except (OSError, HTTPException, ValueError) as error:
        if isinstance(error, HTTPError):
            error.close()
        late = isinstance(error, TimeoutError) or isinstance(getattr(error, "reason", None), TimeoutError)
        cause = f"timed out after {timeout:g} seconds. Allow more with `timeout=`" if late else error
        raise AldaError(f"{name}: {cause}.") from error
