"""How every command reports a failure or a warning."""

from __future__ import annotations

import os
import sys
import warnings
from collections.abc import Callable

from alda.errors import AldaError


def complain(error: BaseException, reworded: Callable[[str], str] = str) -> None:
    """Print an error to stderr without a traceback."""
    if isinstance(error, OSError) and error.filename:
        message = f"{os.fsdecode(error.filename)}: {error.strerror}."
    else:
        message = str(error) if isinstance(error, AldaError) else f"{type(error).__name__}: {error}".rstrip(": ")
    print(f"error: {reworded(message)}", file=sys.stderr)


def print_warnings(reworded: Callable[[str], str] = str) -> None:
    """Have each warning printed to stderr without Python's own file and line."""
    warnings.showwarning = lambda message, *_, **__: print(f"warning: {reworded(str(message))}", file=sys.stderr)
