"""Keeps the base facts of an object or module in a database, which several processes can share."""

from alda.store.errors import StoreError
from alda.store.persist import Store, persist

__all__ = ["Store", "StoreError", "persist"]
