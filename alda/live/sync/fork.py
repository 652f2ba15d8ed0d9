"""Only the forking thread lives on in a child process. This frees what the others were holding."""

from __future__ import annotations

import os

from alda.live.sync import delivery, operation, transaction


def _in_child() -> None:
    operation.forget_other_threads()
    transaction.forget_other_threads()
    delivery.forget_other_threads()


def install() -> None:
    if hasattr(os, "register_at_fork"):
        os.register_at_fork(after_in_child=_in_child)
