"""A line on the terminal that says how a long run is getting on."""

from __future__ import annotations

import shutil
import sys
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from threading import Event, Thread
from time import monotonic

from alda import ir
from alda.engine.meter import observer
from alda.engine.relation import Relation

_QUIET, _INTERVAL = 1.0, 0.2  # seconds


@contextmanager
def progress(doing: str) -> Iterator[None]:
    if not sys.stderr.isatty():
        yield
        return
    done, started = Event(), monotonic()
    latest: list[tuple[Collection[str], Mapping[str, Relation]]] = [((), {})]

    def show() -> None:
        if done.wait(_QUIET):
            return
        while not done.is_set():
            names, relations = latest[0]
            size = sum(relation.size for name in names if (relation := relations.get(name)))
            listed = ", ".join(dict.fromkeys(map(ir.written, names)))
            line = f"{monotonic() - started:.0f} s: " + (f"{size:,} facts of {listed}" if names else doing)
            print(
                f"\r{line[: max(shutil.get_terminal_size().columns - 1, 40)]}\x1b[K",
                end="",
                file=sys.stderr,
                flush=True,
            )
            done.wait(_INTERVAL)
        print("\r\x1b[K", end="", file=sys.stderr, flush=True)

    thread, token = Thread(target=show, daemon=True), observer.set(lambda *now: latest.__setitem__(0, now))
    thread.start()
    try:
        yield
    finally:
        observer.reset(token)
        done.set()
        thread.join()
