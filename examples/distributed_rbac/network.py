"""Runs each site in a process of its own, with an inbox."""

from __future__ import annotations

import multiprocessing
from collections.abc import Mapping
from multiprocessing.connection import Connection
from multiprocessing.queues import SimpleQueue
from typing import Any, NamedTuple, Self

from alda import watch
from examples.distributed_rbac.site import Name, Site


class Message(NamedTuple):
    method: str
    arguments: tuple[Any, ...]
    wants_reply: bool


def serve(name: Name, site: Site, inboxes: Mapping[Name, SimpleQueue[Message | None]], replies: Connection) -> None:
    def tell(added: set[Any], removed: set[Any]) -> None:
        for peer in {row[0] for row in added | removed} & inboxes.keys():
            granted, revoked = ({row[1:] for row in rows if row[0] == peer} for rows in (added, removed))
            inboxes[peer].put(Message("hear", (name, granted, revoked), wants_reply=False))

    def introduce() -> None:
        tell(set(site.vouches), set())

    watch(site.vouches, tell)
    while message := inboxes[name].get():
        try:
            method = introduce if message.method == "introduce" else getattr(site, message.method)
            result = method(*message.arguments)
        except Exception as error:
            if not message.wants_reply:
                raise
            result = error
        if message.wants_reply:
            replies.send(result)


class Network:
    """Each site travels to its process as a pickle. Use it in a `with` block, from one thread."""

    def __init__(self, **sites: Site) -> None:
        context = multiprocessing.get_context("spawn")
        self._inboxes: dict[Name, SimpleQueue[Message | None]] = {name: context.SimpleQueue() for name in sites}
        self._replies: dict[Name, Connection] = {}
        self._processes = []
        for name, site in sites.items():
            self._replies[name], theirs = context.Pipe(duplex=False)
            process = context.Process(target=serve, args=(name, site, self._inboxes, theirs), daemon=True)
            process.start()
            theirs.close()  # so that a site that dies is an EOFError here, not a hang
            self._processes.append(process)
        for name in sites:  # in turn, as two sites that filled each other's inboxes would wait for ever
            self.call(name, "introduce")

    def call(self, site: Name, method: str, *arguments: Any) -> Any:
        """Run a method of a site. By the time it returns, what it changed is in the other sites' inboxes."""
        self._inboxes[site].put(Message(method, arguments, wants_reply=True))
        result = self._replies[site].recv()
        if isinstance(result, Exception):
            raise result
        return result

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        for inbox in self._inboxes.values():
            inbox.put(None)
        for process in self._processes:
            process.join()
