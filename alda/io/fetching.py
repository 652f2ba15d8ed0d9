"""Gets the bytes behind a path, a URL or an open file."""

from __future__ import annotations

import gzip
import os
import zlib
from time import monotonic
from typing import Any, NamedTuple
from urllib.parse import unquote, urlsplit

from alda.errors import AldaError, FactError

GZIP_MAGIC = b"\x1f\x8b"  # how every gzip file starts
_CHUNK = 1 << 20  # the most bytes that are downloaded between two looks at the clock


class Content(NamedTuple):
    """The bytes of a source, with its name for messages and what it says of its own type and encoding."""

    data: bytes
    name: str
    media_type: str = ""
    encoding: str | None = None


def fetch(source: Any, timeout: float) -> Content:
    """The whole content of a source, decompressed if it is gzipped."""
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
        while content.data.startswith(GZIP_MAGIC):  # A server may compress what is compressed already.
            content = content._replace(data=gzip.decompress(content.data))
    except (OSError, EOFError, zlib.error) as error:
        raise FactError(f"{content.name}: this gzip file is damaged ({error}).") from None
    return content


def _download(url: str, timeout: float) -> Content:
    """Download a URL. The time-out is for the whole body, so a server that trickles it cannot hold the caller."""
    from http.client import HTTPException
    from urllib.error import HTTPError
    from urllib.request import Request, urlopen

    deadline, chunks, name = monotonic() + timeout, [], url.partition("?")[0]
    try:
        parts = urlsplit(url)
        # Messages show this name, so it leaves out the password and the query, which may hold secrets.
        name = f"{parts.scheme}://{parts.netloc.rpartition('@')[2]}{unquote(parts.path)}"
        with urlopen(Request(url, headers={"User-Agent": "alda", "Accept-Encoding": "gzip"}), timeout=timeout) as reply:
            while chunk := reply.read1(_CHUNK):
                chunks.append(chunk)
                if monotonic() > deadline:
                    raise TimeoutError
            if reply.length:  # This many of the promised bytes have not come.
                raise HTTPException("the download was cut short")
            headers = reply.headers
            return Content(b"".join(chunks), name, headers.get_content_type(), headers.get_content_charset())
    except (OSError, HTTPException, ValueError) as error:
        if isinstance(error, HTTPError):
            error.close()
        late = isinstance(error, TimeoutError) or isinstance(getattr(error, "reason", None), TimeoutError)
        cause = f"timed out after {timeout:g} seconds. Allow more with `timeout=`" if late else error
        raise AldaError(f"{name}: {cause}.") from error
