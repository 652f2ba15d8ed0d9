"""Replaces a file in one step, so that a failure leaves the old one whole."""

from __future__ import annotations

import os
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import BinaryIO


@contextmanager
def replacing(path: str) -> Iterator[BinaryIO]:
    """Open a temporary file that replaces `path` if the block ends without an error.

    The permissions of an existing file are kept, and a symbolic link is followed.
    """
    if os.path.exists(path) and not os.path.isfile(path):  # A device or a pipe is written to, not replaced.
        with open(path, "wb") as file:
            yield file
        return
    target = os.path.realpath(path)
    temporary = os.path.join(os.path.dirname(target), f".{os.urandom(8).hex()}.tmp")
    try:
        try:
            file = open(temporary, "xb")  # noqa: SIM115
        except OSError as error:  # Report the user's path, not the temporary one.
            raise type(error)(error.errno, error.strerror, path) from None
        with file:
            if os.path.exists(target):
                shutil.copymode(target, temporary)
            yield file
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, target)
    finally:
        with suppress(FileNotFoundError):
            os.remove(temporary)
