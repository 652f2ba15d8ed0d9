"""What the pickles in this folder name. They were made by a released version: never make them again."""

from alda import Derived, Facts, rules

LIMIT = 3


class Graph:
    edge = Facts[tuple[int, int]]()
    path = Derived[tuple[int, int]]()
    reach = rules("""
        path(x, y) if edge(x, y)
        path(x, y) if edge(x, z), path(z, y)
    """)


class Filter:
    keep = rules("self.kept(x, y) if self.pair(x, y), y < self.limit, not off(x)")


link = {(7, 8)}
copying = rules("global link, copied\ncopied(x, y) if link(x, y)")
