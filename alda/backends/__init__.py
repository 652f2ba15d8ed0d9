"""Runs rules as SQL on DuckDB or Spark, so that the data can stay where it is.

`call` is the entry point. `sources` loads the base predicates, with the help of `parquet`, `arrow` and `fields`, and
`driver` evaluates the strata. `select`, `expressions`, `containers` and `values` translate rules to SQL, which an
`Engine` (`duck` or `spark`) executes.
"""

from alda.backends.call import infer

__all__ = ["infer"]
