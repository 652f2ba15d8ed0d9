"""The same rules on DuckDB and Spark, where the data already is."""

from alda.backends.call import infer

__all__ = ["infer"]
