"""Writes nested loops as source text, within CPython's limit on nesting."""

from __future__ import annotations

from collections import Counter

_DEEPEST = 16  # of 20 blocks; a `try` and its handler take up to three more
_ARGUMENTS = "<arguments>"  # stands for the first function's own, which are known only at the end


class Writer:
    """Every line is inside at least one loop, so `continue` always means "this binding fails"."""

    def __init__(self) -> None:
        self.functions: list[list[str]] = [[]]
        self.names: list[str] = []  # all that a continuation may need
        self.depth = 0
        self.loops = 0  # across continuations
        self.counts: Counter[str] = Counter()

    def name(self, stem: str) -> str:
        """A new name for a temporary."""
        self.counts[stem] += 1
        return self.declare(f"_{stem}{self.counts[stem]}")

    def declare(self, name: str) -> str:
        """Note a local name, so that a continuation is passed it."""
        self.names.append(name)
        return name

    def line(self, text: str, extra: int = 0) -> None:
        self.functions[-1].append("    " * (self.depth + 1 + extra) + text)

    def assign(self, stem: str, value: str) -> str:
        name = self.name(stem)
        self.line(f"{name} = {value}")
        return name

    def fail_if(self, condition: str) -> None:
        self.line(f"if {condition}:")
        self.line("continue", 1)

    def make_room(self) -> None:
        """Go on in a new function if another loop would not fit. Call it before declaring that loop's names."""
        if self.depth >= _DEEPEST:
            call = f"_more{len(self.functions)}({', '.join([_ARGUMENTS, *self.names])})"
            self.line(call)
            self.functions.append([f"def {call}:"])
            self.depth = 0

    def loop(self, target: str, iterable: str) -> None:
        self.line(f"for {target} in {iterable}:")
        self.depth += 1
        self.loops += 1

    def leave(self, count: int) -> None:
        """Break out of the innermost `count` loops."""
        for level in range(min(count, self.depth)):
            if level:
                self.depth -= 1
                self.line("else:")
                self.line("continue", 1)
            self.line("break")

    def text(self, name: str, arguments: list[str], opening: list[str], closing: str) -> str:
        """The whole source: the first function, and then the continuations."""
        first, *others = self.functions
        lines = [f"def {name}({', '.join(arguments)}):", *(f"    {line}" for line in opening), *first, f"    {closing}"]
        text = "\n".join(lines + [line for function in others for line in function]) + "\n"
        return text.replace(_ARGUMENTS, ", ".join(argument for argument in arguments if argument not in self.names))
