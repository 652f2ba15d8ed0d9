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
_ERASE = "\x1b[K"  # erases from the cursor to the end of the line


@contextmanager
def progress(doing: str) -> Iterator[None]:
    """While the block runs, show the time taken and the size of the current stratum, if stderr is a terminal.

    Until the engine starts on a stratum, the line says `doing`. A thread draws it, so the engine only has to report
    each stratum as it starts.
    """
    if not sys.stderr.isatty():
        yield
        return
    done, started = Event(), monotonic()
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
            line = f"{monotonic() - started:.0f} s: " + (f"{size:,} facts of {listed}" if names else doing)
            width = max(shutil.get_terminal_size().columns - 1, _NARROWEST)  # A full line could wrap.
            print(f"\r{line[:width]}{_ERASE}", end="", file=sys.stderr, flush=True)
            done.wait(_INTERVAL)
        print(f"\r{_ERASE}", end="", file=sys.stderr, flush=True)

    thread, token = Thread(target=show, daemon=True), observer.set(observe)
    thread.start()
    try:
        yield
    finally:
        observer.reset(token)
        done.set()
        thread.join()
