"""The aggregates of many groups at once."""

from __future__ import annotations

import operator

import numpy as np

from alda import ir
from alda.engine.arrays.coverage import LARGEST, UnsuitedError
from alda.engine.arrays.keys import Index, distinct
from alda.engine.arrays.table import Column, Encoder, Table
from alda.engine.relation import all_but


def results_of(fold: ir.Fold, groups: Table, rows: Table | None, encoder: Encoder) -> Table:
    """Each group that has a result, with that result as a last column.

    `rows` are the distinct rows of the fold's bodies, each with its group in front. Those of a negation get a 1.
    """
    index = Index(rows, groups.arity) if rows else None
    found = index.keys.find(groups) if index else np.full(groups.size, -1)
    if fold.operator == "none":
        return groups.beside(Table([encoder.constant(1, groups.size)], groups.size)).where(found < 0)
    totals = _totals(fold.operator, index, encoder) if index else encoder.constant(0, 1)
    if fold.operator in ("countof", "sumof"):
        results = groups.beside(Table([Column(np.where(found < 0, 0, totals.codes[found]))], groups.size))
    else:
        results = groups.beside(Table([totals.take(found)], groups.size)).where(found >= 0)
    # The census must hear of the results, and may want other values to stand for them.
    if fold.on_result and any(fold.on_result(each) is not each for each in distinct(results.pick([groups.arity]))):
        raise UnsuitedError
    return results


def best_rows(rows: Table, order: ir.Order, encoder: Encoder) -> Table:
    """Of the rows with each key, the one with the best value."""
    shape = all_but(rows.arity, order.column)
    index = Index(rows.pick((*shape, order.column)), len(shape))
    columns = list(index.keys.rows().columns)
    columns.insert(order.column, _totals(order.operator, index, encoder))
    return Table(columns, len(index.keys))


def _totals(name: str, index: Index, encoder: Encoder) -> Column:
    """For each key, the aggregate of the last column of its rows."""
    if name == "countof":
        return Column(index.counts)
    values = index.rest.columns[-1]
    if name in ("minof", "maxof"):
        choose = np.minimum if name == "minof" else np.maximum
        if values.symbols is None:
            return Column(choose.reduceat(values.codes, index.starts))
        chosen = choose.reduceat(values.symbols.values()[values.codes], index.starts)
        return Column(values.symbols.encode(chosen.tolist()), values.symbols)
    if values.magnitude() * int(index.counts.max()) > LARGEST:
        raise UnsuitedError
    sums = np.add.reduceat(values.codes, index.starts)
    if name == "sumof":
        return Column(sums)
    # NumPy would round a large sum to a float before it divides, and Python does not.
    return Column(
        encoder.means.encode(list(map(operator.truediv, sums.tolist(), index.counts.tolist()))), encoder.means
    )
