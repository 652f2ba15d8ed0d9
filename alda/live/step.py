"""One public operation: it runs under the lock, and then the watches hear what it changed."""

from __future__ import annotations

from collections.abc import Callable
from functools import wraps
from operator import attrgetter
from typing import TYPE_CHECKING, Any, TypeVar, cast

from alda.live.gate import gate, lock

if TYPE_CHECKING:
    from alda.live.watch import Watch

F = TypeVar("F", bound=Callable[..., Any])


def step(operation: F) -> F:
    """Changes are taken before the lock is released, so each write has its own. Callbacks run after."""

    @wraps(operation)
    def run(*arguments: Any) -> Any:
        with lock:
            result = operation(*arguments)
            if not gate.due or gate.is_evaluating():
                return result
            polled = _poll()
        _deliver(polled)
        return result

    return cast(F, run)


at_one_moment = step(gate.undisturbed)


def _poll() -> list[Watch]:
    polled: dict[Watch, None] = {}
    # One watch's read may notice a change through an alias, and so stir others.
    while waiting := gate.due.keys() - polled.keys():
        for watch in waiting:
            watch._poll()
            polled[watch] = None
    gate.due.clear()
    return sorted(filter(attrgetter("_news"), polled), key=attrgetter("_serial"))


def _deliver(watches: list[Watch]) -> None:
    if watches and gate.is_held():
        gate.due.update(dict.fromkeys(watches))  # this step is a part of another, which will deliver
        return
    try:
        errors = [error for watch in watches for error in watch._deliver()]
    except KeyboardInterrupt:
        with lock:
            gate.due.update(dict.fromkeys(watches))
        raise
    if errors:
        others = f", as did {len(errors) - 1} more" * (len(errors) > 1)
        errors[0].add_note(f"A `watch` callback raised this{others}. The write that it was told of stands.")
        raise errors[0]
