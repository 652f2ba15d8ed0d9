"""Runs a plan over tables.

Bindings flow from step to step in chunks, so a join with many of them takes little memory, and can be stopped. After
each step they keep only the variables that are still needed.
"""

from __future__ import annotations

from collections.abc import Collection, Iterable, Iterator, Sequence
from functools import partial
from itertools import chain
from typing import Any, NamedTuple

import numpy as np

from alda import ir
from alda.engine import planner
from alda.engine.arrays import matching
from alda.engine.arrays.aggregates import results_of
from alda.engine.arrays.coverage import Formula, UnsuitedError, formula_of
from alda.engine.arrays.formulas import Calculator, compare
from alda.engine.arrays.keys import distinct
from alda.engine.arrays.runs import Runs, Selection
from alda.engine.arrays.store import Store
from alda.engine.arrays.table import Column, Ints, Table, batched, concatenate
from alda.engine.join import magnitude
from alda.engine.meter import Meter
from alda.engine.objects.census import current

BATCH = 1 << 20  # bindings among which duplicates are removed at once
MANY_ROWS = 8  # of an atom for one binding, above which a rival is looked at
SKEW = 2  # how many times fewer the rival must have
_MOST_FOLDED = 1 << 23  # rows of a fold, beyond those of its inputs; dicts need memory for only one group's


class Bindings(NamedTuple):
    """Chunks of bindings, to be read once. Each has a column for each name, and is not empty."""

    names: tuple[str, ...]
    chunks: Iterable[Table]
    may_repeat: bool = False  # variables have been dropped since duplicates were last removed

    def numbers(self, names: Iterable[str]) -> list[int]:
        return list(map(self.names.index, names))

    def keep(self, needed: Collection[str]) -> Bindings:
        names = tuple(name for name in self.names if name in needed)
        if names == self.names:
            return self
        numbers = self.numbers(names)
        return Bindings(names, (chunk.pick(numbers) for chunk in self.chunks), may_repeat=True)

    def before_multiplying(self) -> Iterable[Table]:
        """The chunks with small ones put together, and without most duplicates."""
        return map(distinct, batched(self.chunks, BATCH)) if self.may_repeat else batched(self.chunks, matching.CHUNK)


class _Step(NamedTuple):
    """One hypothesis of a plan, with the variables that are needed from it on, and after it."""

    part: ir.Hypothesis
    needed: set[str]
    later: set[str]
    rival: ir.Atom | None  # a later atom that could give the same new variables


_START = Bindings((), (Table((), 1),))  # the one binding of no variables


def _names(atom: ir.Atom) -> tuple[str, ...]:
    """As `ir.variables`, but quicker, since it is needed in every round."""
    return tuple(dict.fromkeys([term.name for term in atom.args if isinstance(term, ir.Var)]))


def _selection(atom: ir.Atom, names: Sequence[str]) -> Selection:
    """For the atom's rows, with a column for each of those variables."""
    first: dict[str, int] = {}
    constants, repeats = [], []
    for number, term in enumerate(atom.args):
        if isinstance(term, ir.Const):
            constants.append((number, term.value))
        elif isinstance(term, ir.Var) and first.setdefault(term.name, number) != number:
            repeats.append((first[term.name], number))
    return Selection(tuple(first[name] for name in names), tuple(constants), tuple(repeats))


def _rivals(parts: Sequence[ir.Hypothesis], known: Iterable[str]) -> Iterator[ir.Atom | None]:
    """For each atom that binds variables by a key: the first later one that has just those, and a key too."""
    bound = set(known)
    for number, part in enumerate(parts):
        fresh = set(ir.variables(part)) - bound
        keyed = [
            each
            for each in parts[number:]
            if isinstance(each, ir.Atom) and set(_names(each)) - bound == fresh and not bound.isdisjoint(_names(each))
        ]
        yield keyed[1] if fresh and len(keyed) > 1 and keyed[0] is part else None
        bound |= fresh if not isinstance(part, ir.Fold) else {part.result.name}


class Joiner:
    """Joins bodies over the store's relations. `work` counts the bindings that atoms have made."""

    def __init__(self, store: Store, meter: Meter | None) -> None:
        self._store, self._meter = store, meter
        self._plans: dict[Any, list[_Step]] = {}
        self._formulas: dict[ir.Expr, Formula] = {}
        self.work = 0

    def derive(self, rule: ir.Rule, driver: int | None = None, delta: Table | None = None) -> Iterator[Table]:
        """Rows of the head, perhaps with duplicates. The atom at the index `driver` has only the rows of `delta`."""
        if self._meter:
            self._meter.rule = rule
        start, size = _START, 1
        if driver is not None and delta is not None:
            atom = rule.body[driver]
            assert isinstance(atom, ir.Atom)
            names = _names(atom)
            start = Bindings(names, filter(None, [_selection(atom, names).of(delta)]))
            self.work += (size := delta.size)
        yield from self._rows(rule.head.args, rule.body, start, driver, size)

    def _rows(
        self, head: Sequence[ir.Term], body: ir.Body, bindings: Bindings, done: int | None, size: int
    ) -> Iterator[Table]:
        """The head's values for some bindings, of which there are `size`, that already satisfy `body[done]`."""
        if not all(self._store.size(part.predicate) for part in body if isinstance(part, ir.Atom)):
            return
        plan = self._plan(head, body, bindings.names, done, size)
        for part, needed, later, rival in plan:
            if isinstance(part, ir.Atom) and rival is not None:
                bindings = self._intersect(part, rival, bindings.keep(needed), later)
            else:
                bindings = self._step(part, bindings.keep(needed), later)
        for chunk in bindings.chunks:
            calculator = self._calculator(bindings.names, chunk)
            yield Table([calculator.value(self._formula(term)) for term in head], chunk.size)
            if not head and all(map(ir.atom_of, body)):  # one witness is enough, since no other can raise
                return

    def _plan(
        self, head: Sequence[ir.Term], body: ir.Body, known: tuple[str, ...], done: int | None, size: int
    ) -> list[_Step]:
        reads = [atom.predicate for part in body if (atom := ir.atom_of(part))]
        key = id(body), tuple(head), done, magnitude(size), *(magnitude(self._store.size(name)) for name in reads)
        if key not in self._plans:
            steps = planner.order(body, {name: self._store.runs(name).sample() for name in reads}, known, done, size)
            if any(step.access for step in steps):
                raise UnsuitedError  # only dicts have computed indexes
            parts = [body[step.body_index] for step in steps]
            needed = [set(ir.variables(*head, *parts[number:])) for number in range(len(parts) + 1)]
            self._plans[key] = list(map(_Step, parts, needed, needed[1:], _rivals(parts, known)))
        return self._plans[key]

    def _step(self, part: ir.Hypothesis, bindings: Bindings, later: set[str]) -> Bindings:
        """The bindings that satisfy one more hypothesis. `later` has the variables that are needed after it."""
        match part:
            case ir.Atom():
                return self._join(part, self._store.runs(part.predicate), bindings, later)
            case ir.Not():
                atom = ir.negated(part)
                return self._semijoin(atom, self._store.runs(atom.predicate), bindings, keep=False)
            case ir.Test(condition):
                test = partial(self._test, condition, bindings.names)
                return bindings._replace(chunks=filter(None, map(test, bindings.chunks)))
            case ir.Equal(left, right):
                is_reversed = isinstance(right, ir.Var) and right.name not in bindings.names
                return self._equation(right, left, bindings) if is_reversed else self._equation(left, right, bindings)
        assert isinstance(part, ir.Fold)
        return self._fold(part, bindings, later)

    def _counted(self, chunks: Iterable[Table]) -> Iterator[Table]:
        for chunk in filter(None, chunks):
            self.work += chunk.size
            if self._meter:
                self._meter.tick()
            yield chunk

    # Atoms

    def _join(self, atom: ir.Atom, runs: Runs, bindings: Bindings, later: set[str]) -> Bindings:
        keys = [name for name in _names(atom) if name in bindings.names]
        fresh = [name for name in _names(atom) if name in later and name not in bindings.names]
        if not fresh:
            return self._semijoin(atom, runs, bindings, keep=True)
        selection = _selection(atom, [*keys, *fresh])
        if bindings is _START:
            return Bindings(tuple(fresh), self._counted(map(selection.of, runs.tables())))
        kept = [name for name in bindings.names if name in later]
        drops_keys = len(kept) < len(bindings.names)
        pair = matching.projected_pairs if drops_keys else matching.pairs

        def chunks() -> Iterator[Table]:
            for chunk in bindings.before_multiplying():
                wanted, left = chunk.pick(bindings.numbers(keys)), chunk.pick(bindings.numbers(kept))
                for index in runs.indexes(selection, len(keys)):
                    found = index.keys.find(wanted)
                    if matched := left.where(has_key := found >= 0):
                        yield from pair(matched, found[has_key], index)

        return Bindings((*kept, *fresh), self._counted(chunks()), may_repeat=drops_keys)

    def _intersect(self, atom: ir.Atom, rival: ir.Atom, bindings: Bindings, later: set[str]) -> Bindings:
        """Join the atom, but start from its rival for each binding that has far fewer rows there.

        Otherwise a cyclic join would list all the pairs of a hub's neighbours.
        """
        runs, rivals = self._store.runs(atom.predicate), self._store.runs(rival.predicate)
        variables = dict.fromkeys((*bindings.names, *_names(atom)))
        names = tuple(name for name in variables if name in later)

        def chunks() -> Iterator[Table]:
            for chunk in bindings.before_multiplying():
                ours = _fanouts(atom, runs, bindings, chunk)
                swaps = ours > MANY_ROWS
                if swaps.any():
                    swaps &= ours > SKEW * _fanouts(rival, rivals, bindings, chunk)
                if straight := chunk.where(~swaps):
                    yield from self._join(atom, runs, Bindings(bindings.names, [straight]), later).chunks
                if swapped := chunk.where(swaps):
                    found = self._join(rival, rivals, Bindings(bindings.names, [swapped]), set(variables))
                    found = self._semijoin(atom, runs, found, keep=True)
                    yield from (each.pick(found.numbers(names)) for each in found.chunks)

        return Bindings(names, chunks(), may_repeat=len(names) < len(variables))

    def _semijoin(self, atom: ir.Atom, runs: Runs, bindings: Bindings, keep: bool) -> Bindings:
        """Keep the bindings that the atom has a row for or, without `keep`, the others."""
        keys = [name for name in _names(atom) if name in bindings.names]
        selection = _selection(atom, keys)

        def filtered(chunk: Table) -> Table:
            wanted, has_row = chunk.pick(bindings.numbers(keys)), np.zeros(chunk.size, bool)
            for known in runs.key_sets(selection):
                has_row |= known.find(wanted) >= 0
            return chunk.where(has_row if keep else ~has_row)

        return bindings._replace(chunks=filter(None, map(filtered, batched(bindings.chunks, matching.CHUNK // 2))))

    # Expressions

    def _formula(self, term: ir.Term) -> Formula:
        if not isinstance(term, ir.Expr):
            return formula_of(term)
        if term not in self._formulas:
            self._formulas[term] = formula_of(term)
        return self._formulas[term]

    def _calculator(self, names: Sequence[str], chunk: Table) -> Calculator:
        return Calculator(dict(zip(names, chunk.columns, strict=True)), chunk.size, self._store.encoder)

    def _test(self, condition: ir.Expr, names: Sequence[str], chunk: Table) -> Table:
        return chunk.where(self._calculator(names, chunk).truth(self._formula(condition)))

    def _equation(self, pattern: ir.Term, value: ir.Term, bindings: Bindings) -> Bindings:
        """Give the value to the pattern if that is a new variable, and otherwise compare the two."""
        new = [name for name in ir.variables(pattern) if name not in bindings.names]

        def matched(chunk: Table) -> Table:
            calculator = self._calculator(bindings.names, chunk)
            results = calculator.value(self._formula(value))
            if isinstance(value, ir.Expr) and value.domain is not None:
                _report(value.domain, results)
            if new:
                return chunk.beside(Table([results], chunk.size))
            return chunk.where(compare("==", calculator.value(self._formula(pattern)), results))

        return Bindings((*bindings.names, *new), filter(None, map(matched, bindings.chunks)), bindings.may_repeat)

    # Folds

    def _fold(self, fold: ir.Fold, bindings: Bindings, later: set[str]) -> Bindings:
        """For each chunk, make a relation of the results of its groups, and join the chunk with that."""
        atom = ir.Atom("", (*map(ir.Var, fold.group), fold.result))
        names = tuple(name for name in dict.fromkeys((*bindings.names, fold.result.name)) if name in later)

        def chunks() -> Iterator[Table]:
            for chunk in bindings.before_multiplying():
                groups = distinct(chunk.pick(bindings.numbers(fold.group)))
                results = results_of(fold, groups, self._fold_rows(fold, groups), self._store.encoder)
                joined = self._join(atom, Runs(results.arity, results), Bindings(bindings.names, [chunk]), later)
                yield from (each.pick(joined.numbers(names)) for each in joined.chunks)

        return Bindings(names, chunks(), may_repeat=not later.issuperset(bindings.names))

    def _fold_rows(self, fold: ir.Fold, groups: Table) -> Table | None:
        """The distinct rows of the fold's bodies, each with its group in front."""
        head, start = (*map(ir.Var, fold.group), *fold.columns), Bindings(fold.group, [groups])
        found = chain.from_iterable(self._rows(head, body, start, None, groups.size) for body in fold.bodies)
        most = _MOST_FOLDED + sum(self._store.size(atom.predicate) for atom, _ in ir.atoms((fold,)))
        parts: list[Table] = []
        for batch in batched(found, BATCH):
            parts.append(distinct(batch))
            if sum(map(len, parts)) > most:
                raise UnsuitedError
        return distinct(concatenate(parts)) if len(parts) > 1 else next(iter(parts), None)


def _fanouts(atom: ir.Atom, runs: Runs, bindings: Bindings, chunk: Table) -> Ints:
    """How many rows of the atom each binding of the chunk has."""
    keys = [name for name in _names(atom) if name in bindings.names]
    selection = _selection(atom, [*keys, *(name for name in _names(atom) if name not in keys)])
    counts = np.zeros(chunk.size, np.int64)
    for index in runs.indexes(selection, len(keys)):
        found = index.keys.find(chunk.pick(bindings.numbers(keys)))
        counts += np.where(found < 0, 0, index.counts[found])
    return counts


def _report(domain: int, results: Column) -> None:
    """Tell the census what an expression gave. One value stands for all, if the census is then settled about them."""
    census = current.get()
    census.add_results(domain, list(results.take(slice(1)).values()))
    if (results.symbols.kind if results.symbols else int) not in census.kinds(domain).settled:
        census.add_results(domain, list(distinct(Table([results], len(results.codes)))))
