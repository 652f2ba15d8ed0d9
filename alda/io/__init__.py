"""Reads facts from files, databases and data frames, and writes them to files and data frames."""

from alda.io.reading import read
from alda.io.writing import to_frame, write

__all__ = ["read", "to_frame", "write"]
