"""Syntax trees as facts."""

import ast
from collections import defaultdict
from itertools import count


class Program:
    """The facts of any number of files. A node or a list is known by a number that is unique in the program."""

    def __init__(self) -> None:
        self.ClassDef: set[tuple[int, str, int]] = set()  # node, class name, list of bases
        self.Member: set[tuple[int, int, int]] = set()  # list, node, position
        self.Name: set[tuple[int, str]] = set()  # node, identifier
        self._numbers = count()

    def add(self, tree: ast.AST) -> None:
        # Python reuses addresses once a tree is freed, so `id` tells objects apart only within this call.
        number: defaultdict[int, int] = defaultdict(self._numbers.__next__)
        for node in ast.walk(tree):
            if isinstance(node, ast.Name):
                self.Name.add((number[id(node)], node.id))
            elif isinstance(node, ast.ClassDef):
                self.ClassDef.add((number[id(node)], node.name, number[id(node.bases)]))
            for _, children in ast.iter_fields(node):
                if isinstance(children, list):
                    for position, child in enumerate(children):
                        if isinstance(child, ast.AST):
                            self.Member.add((number[id(children)], number[id(child)], position))
