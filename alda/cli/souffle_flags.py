"""The flags that only a Soufflé program takes: `-I`, `-M`, `--bits` and `--functors`."""

from __future__ import annotations

import argparse
import os
import re
import runpy
from typing import Any

from alda.errors import AldaError
from alda.syntax.souffle.options import options_of


def souffle_options(flags: argparse.Namespace) -> dict[str, Any]:
    """Those fields of `Options` that the flags set."""
    for folder in flags.include_dir:
        if not os.path.isdir(folder):
            raise AldaError(f"{folder} is not a folder. `-I` names a folder of files to include.")
    # As in Soufflé, one `-M` may have several macros with spaces between, and a bare name is defined as 1.
    words = [word.partition("=") for text in flags.macro for word in re.findall(r'(?:"[^"]*"|\S)+', text)]
    macros = {name: value if equals else "1" for name, equals, value in words}
    functors: dict[str, Any] = {}
    for path in getattr(flags, "functors", ()):
        functors |= _functions_of(path)
    return options_of(flags.include_dir, macros, functors, flags.bits)


def _functions_of(path: str) -> dict[str, Any]:
    try:
        return {name: value for name, value in runpy.run_path(path).items() if callable(value)}
    except OSError:
        raise
    except Exception as error:
        raise AldaError(f"{path} failed, so its functors cannot be used: {type(error).__name__}: {error}") from error
