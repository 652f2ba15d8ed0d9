"""The path by which pickles name the rows that `alda.io` reads."""

from alda.tabular import Rows, row

__all__ = ["Rows", "row"]
