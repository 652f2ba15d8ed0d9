"""Finds all that a derived set is derived from, through whatever objects and modules."""

from __future__ import annotations

from threading import get_ident
from typing import TYPE_CHECKING, Any

from alda.errors import AldaError, UndefinedError
from alda.live.base import BaseSet
from alda.live.derived import Binding, DerivedSet
from alda.live.gate import Shared, gate

if TYPE_CHECKING:
    from alda.live.port import Port


class Upstream:
    """The derived sets that one depends on, then itself, each with its ports connected to their present sources.

    With `partial`, a variable without a value ends its branch instead of raising.
    """

    def __init__(self, view: DerivedSet[Any], partial: bool = False) -> None:
        while True:
            waits = gate.waits
            self.order: list[tuple[DerivedSet[Any], list[Port]]] = []
            self.bindings: list[Binding] = []  # the variables that led here
            self.polled = False  # some source is an attribute, which only looking it up again can vouch for
            self._walk(view, partial)
            if gate.waits == waits:
                break
        self.sources = [(port, port.source) for _, ports in self.order for port in ports]
        self.cells = [source._self_cell for _, source in self.sources if isinstance(source, BaseSet)]

    def holds(self) -> bool:
        """Whether walking again would find the same, with no wait for another thread's transaction."""
        if self.polled or (gate.levels and gate.sole != get_ident()):
            return False
        for namespace, name, value in self.bindings:
            if namespace.get(name) is not value:
                return False
        for port, source in self.sources:  # noqa: SIM110 (every read after a write comes here)
            if port.source is not source:
                return False
        return True

    def shared(self) -> list[Shared]:
        """All that a write can touch to change the set."""
        spaces = [view._space for view, _ in self.order]
        others = [
            space for view, ports in self.order for port in ports for space in view._space.holders(port.predicate)
        ]
        return [*spaces, *others, *self.cells]

    def _walk(self, start: DerivedSet[Any], partial: bool) -> None:
        done: dict[int, bool] = {}
        stack: list[tuple[DerivedSet[Any], list[Port] | None]] = [(start, None)]
        while stack:
            view, ports = stack.pop()
            if ports is not None:
                done[id(view)] = True
                self.order.append((view, ports))
            elif id(view) not in done:
                done[id(view)] = False
                ports = self._connect(view, start, partial)
                stack.append((view, ports))
                stack += [(port.source, None) for port in ports if isinstance(port.source, DerivedSet)]
            elif not done[id(view)]:
                raise AldaError(f"`{view._name}` is derived from itself, through variables that were rebound: a cycle.")

    def _connect(self, view: DerivedSet[Any], start: DerivedSet[Any], partial: bool) -> list[Port]:
        space, ports = view._space, []
        gate.wait_for(space)
        self.bindings += space.check()
        for predicate in space.layout.linked.bases(space.rules_of(view)):
            ports.append(space.port(predicate))
            try:
                source, binding = space.source(predicate)
            except UndefinedError as error:
                if not partial:
                    raise UndefinedError(f"`{start._name}` cannot be read: {error}") from None
                ports[-1].connect(None)
                self.polled = True
                continue
            if binding is None:
                self.polled = True
            else:
                self.bindings.append(binding)
            if isinstance(source, BaseSet):
                gate.wait_for(source._self_cell)
        return ports
