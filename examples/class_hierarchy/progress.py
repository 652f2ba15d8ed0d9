"""Progress and warnings, which share one stream."""

from typing import TextIO


class Progress:
    """A status line that rewrites itself on a terminal, and is left out anywhere else."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream
        self._on_terminal = stream.isatty()
        self._width = 0

    def show(self, status: str) -> None:
        if self._on_terminal:
            # Spaces erase the last status even on a console that has no escape codes.
            print(f"\r{status:<{self._width}}", end="", file=self._stream, flush=True)
            self._width = len(status)

    def clear(self) -> None:
        if self._width:
            print(f"\r{' ' * self._width}\r", end="", file=self._stream, flush=True)
            self._width = 0

    def skipped(self, problem: str) -> None:
        self.clear()
        print(f"skipped {problem}", file=self._stream)
