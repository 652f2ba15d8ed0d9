"""The classes that the tests store, where other processes can import them."""

import contextlib

import sqlalchemy

from alda import Derived, Facts, rules
from alda.store import persist


class Policy:
    member = Facts[tuple[str, str]]()
    grant = Facts[tuple[str, str]]()
    anything = Facts()
    may = Derived[tuple[str, str]]()

    access = rules("""
        within(u, g) if member(u, g)
        within(u, h) if within(u, g), member(g, h)
        may(u, p) if within(u, g), grant(g, p)
    """)


def opened(url, kind=Policy, **options):
    """A new object on the store. It shares no facts with another in this process, so it stands for another worker."""
    instance = kind()
    persist(instance, url, **options)
    return instance


@contextlib.contextmanager
def connected(url):
    """A plain connection, in a transaction."""
    with sqlalchemy.create_engine(url, poolclass=sqlalchemy.NullPool).begin() as connection:
        yield connection


def run_sql(url, statement):
    with connected(url) as connection:
        result = connection.exec_driver_sql(statement)
        return result.all() if result.returns_rows else None
