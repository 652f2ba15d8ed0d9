"""A line on the terminal that says how a long run is getting on."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Collection, Iterator, Mapping, Sized
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic

from alda import ir
from alda.engine.meter import observer

_QUIET = 1.0  # seconds before the line appears, so that a short run shows none
_INTERVAL = 0.2  # seconds between updates
_NARROWEST = 40  # characters that are shown even if the terminal claims to have fewer


class StatusLine:
    """A line on stderr that rewrites itself if that is a terminal, and is left out anywhere else."""

    def __init__(self) -> None:
        self._width = 0  # of what it shows

    def show(self, status: str) -> None:
        if sys.stderr.isatty():
            status = status[: max(shutil.get_terminal_size().columns - 1, _NARROWEST)]  # A full line could wrap.
            # Spaces erase the last status even on a console that has no escape codes.
            print(f"\r{status:<{self._width}}", end="", file=sys.stderr, flush=True)
            self._width = len(status)

    def clear(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=sys.stderr, flush=True)
            self._width = 0

    def tell(self, message: str) -> None:
        """Print a line that stays."""
        self.clear()
        print(message, file=sys.stderr)


@contextmanager
def progress(doing: str) -> Iterator[None]:
    """While the block runs, show the time taken and the size of the current stratum, if stderr is a terminal.

    Until the engine starts on a stratum, the line says `doing`. A thread draws it, so the engine only has to report
    each stratum as it starts.
    """
    if not sys.stderr.isatty():
        yield
        return
    done, started, line = Event(), monotonic(), StatusLine()
    latest: tuple[Collection[str], Mapping[str, Sized]] = (), {}

    def observe(names: Collection[str], relations: Mapping[str, Sized]) -> None:
        nonlocal latest
        latest = names, relations  # This is one assignment, so the thread never sees half of it.

    def show() -> None:
        if done.wait(_QUIET):
            return
        while not done.is_set():
            names, relations = latest
            size = sum(len(relations.get(name, ())) for name in names)
            listed = ", ".join(dict.fromkeys(map(ir.written, names)))
            line.show(f"{monotonic() - started:.0f} s: " + (f"{size:,} facts of {listed}" if names else doing))
            done.wait(_INTERVAL)
        line.clear()

    thread, token = Thread(target=show, daemon=True), observer.set(observe)
    thread.start()
    try:
        yield
    finally:
        observer.reset(token)
        done.set()
        thread.join()
