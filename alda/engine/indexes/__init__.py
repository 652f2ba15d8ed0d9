"""Indexes on what a rule computes from a row, for the joins that no index on columns can serve.

In `a(x), b(y), abs(x) == abs(y)` the atoms share no variable. But `b` can be indexed by `abs(y)`, and looked up by
`abs(x)`. In `a(x), b(y), x < y < x + 5` it can be sorted by `y`, and searched.

Such an index only proposes rows. The join still runs every hypothesis on them, in its usual order, so the index changes
neither an answer nor which expressions raise. A row that it cannot judge is always proposed. The exception is `folds`,
which answers from the index alone, and so only where that is exact.
"""
