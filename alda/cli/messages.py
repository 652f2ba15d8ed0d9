"""How every command reports a failure."""

from __future__ import annotations

import os
import sys
from collections.abc import Callable

from alda.errors import AldaError


def complain(error: BaseException, reworded: Callable[[str], str] = str) -> None:
    """Print an error to stderr without a traceback."""
    if isinstance(error, OSError) and error.filename:
        message = f"{os.fsdecode(error.filename)}: {error.strerror}."
    else:
        message = str(error) if isinstance(error, AldaError) else f"{type(error).__name__}: {error}".rstrip(": ")
    print(f"error: {reworded(message)}", file=sys.stderr)
