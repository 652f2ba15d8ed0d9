"""Grouping the class names that extend one another in a cycle.

Two rules could say this, but through a transitive closure, which is quadratic in the length of a chain.
Kosaraju's two searches are linear.
"""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Mapping


def groups(extending: Iterable[tuple[str, str]]) -> dict[str, int]:
    """Number the names. Those on a common cycle share a number; otherwise a subclass has a lower one than its base."""
    bases: defaultdict[str, list[str]] = defaultdict(list)
    subclasses: defaultdict[str, list[str]] = defaultdict(list)
    for subclass, base in extending:
        bases[subclass].append(base)
        subclasses[base].append(subclass)

    seen: set[str] = set()
    finished = [name for start in bases for name in _postorder(start, bases, seen)]
    seen = set()
    return {
        name: number for number, start in enumerate(reversed(finished)) for name in _postorder(start, subclasses, seen)
    }


def _postorder(start: str, neighbours: Mapping[str, list[str]], seen: set[str]) -> Iterator[str]:
    """The unseen names that `start` leads to, depth first. The stack is a list, since chains outgrow Python's."""
    if start in seen:
        return
    seen.add(start)
    stack = [(start, iter(neighbours.get(start, ())))]
    while stack:
        for name in stack[-1][1]:
            if name not in seen:
                seen.add(name)
                stack.append((name, iter(neighbours.get(name, ()))))
                break
        else:
            yield stack.pop()[0]
