"""The results as JSON and as a table."""

import json

from examples.class_hierarchy.analysis import Hierarchy

MOST_NAMES = 5


def figures(hierarchy: Hierarchy) -> dict[str, int]:
    return {key: value if isinstance(value, int) else len(value) for key, value in vars(hierarchy).items()}


def as_json(hierarchy: Hierarchy) -> str:
    return json.dumps(figures(hierarchy))


def as_table(hierarchy: Hierarchy) -> str:
    names = {"roots_max_height": _some(hierarchy.roots_max_height), "roots_max_desc": _some(hierarchy.roots_max_desc)}
    return "\n".join(f"{key:<16} {n:>6}  {names.get(key, '')}".rstrip() for key, n in figures(hierarchy).items())


def _some(names: set[str]) -> str:
    shown = ", ".join(sorted(names)[:MOST_NAMES])
    return shown if len(names) <= MOST_NAMES else f"{shown} and {len(names) - MOST_NAMES} more"
