"""Reads a database's URL, and keeps its secrets out of messages."""

from __future__ import annotations

import os
from contextlib import suppress
from urllib.parse import quote

from sqlalchemy import URL, make_url
from sqlalchemy.exc import ArgumentError

from alda.store.errors import StoreError

_EXAMPLES = '"sqlite:///policy.db" or "postgresql+psycopg://user@host/database"'


def parse(given: str | URL) -> URL:
    """A SQLite file's path is made absolute, since connections are opened at any later time."""
    url = None
    with suppress(ArgumentError, ValueError):  # their messages may quote the password
        url = make_url(given) if isinstance(given, str | URL) else None
    if url is None:
        raise StoreError(f"`persist` takes a SQLAlchemy URL, such as {_EXAMPLES}.")
    if url.password is not None and "@" in f"{url.host}{url.database}{list(url.query)}":
        raise StoreError("the database's URL has a second `@`. Within a password, write it `%40`.")
    if url.get_backend_name() != "sqlite":
        return url
    if not url.database or ":memory:" in url.database or url.query.get("mode") == "memory":
        raise StoreError(f"facts in a database in memory would not last. Give a file, as in {_EXAMPLES}.")
    return url if "uri" in url.query else url.set(database=os.path.realpath(url.database))


def title_of(url: URL) -> str:
    """Without the password and the query, which may hold another."""
    return URL.create(url.drivername, url.username, None, url.host, url.port, url.database).render_as_string()


def without_secrets(message: str, url: URL) -> str:
    secrets = [url.password]
    for key, values in url.query.items():  # `normalized_query` would do, but it fails in early SQLAlchemy 2.0.
        if "pass" in key.lower():
            secrets += [values] if isinstance(values, str) else values
    for secret in filter(None, secrets):
        message = message.replace(secret, "***").replace(quote(secret, safe=""), "***")
    return message
