"""Gets the bytes behind a path, a URL or an open file."""

from __future__ import annotations

import gzip
import os
import re
import zlib
from typing import Any, NamedTuple

from alda.errors import FactError

GZIP_MAGIC = b"\x1f\x8b"  # how every gzip file starts
_URL = re.compile(r"[a-zA-Z][\w+]+://")  # One letter would be a drive of Windows.


class Content(NamedTuple):
    """The bytes of a source, with its name for messages and what it says of its own type and encoding."""

    data: bytes
    name: str
    media_type: str = ""
    encoding: str | None = None


def fetch(source: Any, timeout: float) -> Content:
    """The whole content of a source, decompressed if it is gzipped."""
    if isinstance(source, str) and _URL.match(source):
        content = _from_url(source, timeout)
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


def _from_url(url: str, timeout: float) -> Content:
    from alda.io.downloading import download, public_name  # only URLs pay for the import

    if not url.lower().startswith(("http://", "https://")):
        raise FactError(f"{public_name(url)}: `read` takes only http and https URLs. Open it, and pass the file.")
    data, headers = download(url, timeout)
    return Content(data, public_name(url), headers.get_content_type(), headers.get_content_charset())
