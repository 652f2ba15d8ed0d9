"""Only the forking thread lives on in a child process. This frees what the others were holding."""

from __future__ import annotations

import os
import threading
from types import BuiltinFunctionType

from alda.live.sync import delivery, operation, transaction


def _in_child() -> None:
    if not isinstance(threading.get_ident, BuiltinFunctionType):
        return  # gevent has patched it, so the others are greenlets, and those live on
    operation.forget_other_threads()
    transaction.forget_other_threads()
    delivery.forget_other_threads()


def install() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_in_child)
