"""`persist`, and the handle that it gives."""

from __future__ import annotations

from importlib.util import find_spec
from math import inf
from types import ModuleType
from typing import TYPE_CHECKING, NoReturn, Self

from alda.errors import AldaError
from alda.live.classes.hooks import has_rules
from alda.live.classes.instances import state_of
from alda.live.state.instance import InstanceState
from alda.live.state.module import state_of_module
from alda.live.sync.operation import atomically
from alda.store.errors import StoreError

if TYPE_CHECKING:
    from sqlalchemy import URL

    from alda.store.replica import Replica

LONGEST_NAME = 200


def persist(owner: object, url: str | URL, *, name: str = "default", stale: float = 0) -> Store:
    """Tie the base predicates of an object or module to the database at a SQLAlchemy URL.

    A new store takes the object's rows, and after that the object takes the store's. Each write or transaction is then
    committed before it returns, and a read sees every commit that returned before it began, or else all those that are
    over `stale` seconds old. Objects with different names can share a database.
    """
    if not (isinstance(name, str) and name.isprintable() and 0 < len(name) <= LONGEST_NAME):
        raise StoreError(f"a store's `name` is printable text of 1 to {LONGEST_NAME} characters, not {name!r}.")
    if isinstance(stale, bool) or not (isinstance(stale, int | float) and 0 <= stale <= inf):
        raise StoreError(f"`stale` is a number of seconds, zero or more, not {stale!r}.")
    state = _state(owner)
    if find_spec("sqlalchemy") is None:
        raise StoreError('`persist` needs SQLAlchemy: pip install "alda[store]".')
    from alda.store.database import database_at
    from alda.store.replica import Replica

    replica = Replica(state, database_at(url), name, stale)
    atomically(replica.open)
    return Store(replica)


def _state(owner: object) -> InstanceState:
    if isinstance(owner, ModuleType):
        return state_of_module(vars(owner))
    if hasattr(owner, "__dict__") and has_rules(type(owner)):
        return state_of(owner)
    what = f"the class `{owner.__name__}`" if isinstance(owner, type) else f"a {type(owner).__name__}"
    raise AldaError(f"`persist` takes an object that has predicates, or a module, not {what}.")


class Store:
    """The tie between an object and a database. It lasts as long as the object, whether or not this handle is kept.

    It is also a context manager that closes it.
    """

    def __init__(self, replica: Replica) -> None:
        self._replica = replica

    def sync(self) -> None:
        """Take in what other processes have committed, whatever `stale` allows, and tell the watches."""
        atomically(self._replica.sync)

    def close(self) -> None:
        """Untie the object, which keeps the rows that it has, in memory alone."""
        atomically(self._replica.close)

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self.close()

    def __repr__(self) -> str:
        return f"<Store {self._replica.title}>"

    def __reduce__(self) -> NoReturn:
        raise StoreError("a store cannot be pickled or copied. Call `persist` in each process.")
