"""Chooses the order of a body's hypotheses, from the real sizes of the relations."""

from __future__ import annotations

from collections import Counter
from collections.abc import Iterable, Mapping, Sequence
from itertools import islice
from math import isqrt
from operator import itemgetter
from typing import NamedTuple

from alda import ir
from alda.analysis.bindings import bound_after, is_reversible, needs, scope_of
from alda.engine.indexes.access import Access, find_access
from alda.engine.relation import Relation
from alda.engine.shapes import Shape

# Costs are in look-ups. Fanouts are bindings out for each binding in; those of Python code can only be guessed.
INDEXING = 3.0  # putting a row into a new index: two dict operations, and often a new leaf
_LASTING_INDEXING = 0.01  # the same for an index that is kept, and so serves many later updates
_INDEXING_WEIGHT = 0.01  # in choosing the next atom, an index only settles near ties; whole plans count it in full
_ITERATION_FANOUT = 8.0  # `x in collection`: large enough that a selective atom goes first
_BINDING_FANOUT = 1.0  # an equation or aggregate gives at most one value
_FILTER_SELECTIVITY = 0.5  # a test, or an atom with every column known, is taken to pass half
_COMPUTED_KEY_FANOUT = 2.0  # a key that is computed is taken to be nearly unique
_BAND_FANOUT = 4.0  # and a range with two ends to be narrow
MANY_ROWS = 24  # for one binding, above which a computed index is looked for
_STARTS = 8  # first atoms to try, which keeps planning linear in them for a long body
_LONG_BODY = 24  # atoms yet to be joined, above which weighing all of them at each step would take too long
_FEW_CANDIDATES = 4
_SMALL = 100  # too few rows to be worth a sample
SAMPLING = 3  # times the root of the rows, which is about where equal keys begin to meet in a sample


class Step(NamedTuple):
    """One hypothesis of a plan."""

    body_index: int
    bindings: float  # how many are expected to reach it
    access: Access | None = None  # for an atom that is looked up in a computed index


class _Option(NamedTuple):
    """An atom that could be joined next."""

    price: float  # what it is chosen by
    body_index: int
    fanout: float
    indexing: float  # the cost of the index that it would need
    access: Access | None


class _Needs(NamedTuple):
    """The variables that a hypothesis other than an atom needs before it can run."""

    forward: set[str]
    backward: set[str] | None  # for an equation that can also run from left to right
    guarded: bool  # must wait for all that was written before it


def order(
    body: ir.Body, relations: Mapping[str, Relation], known: Iterable[str], done: int | None, bindings: float
) -> list[Step]:
    """The steps for a body, given `bindings` values of the variables `known` that already satisfy `body[done]`."""
    return _cheapest(_Planner(body, relations, set(known), done, bindings))[1]


def cost(body: ir.Body, relations: Mapping[str, Relation], driver: int | None = None, rows: float = 1) -> float:
    """About how many look-ups it takes to find all the body's bindings, or those with some rows of one atom."""
    known = () if driver is None else ir.variables(body[driver])
    return _cheapest(_Planner(body, relations, set(known), driver, rows))[0]


def whole_cost(body: ir.Body, relations: Mapping[str, Relation]) -> float:
    """The same, with the bodies of its folds."""
    total, steps = _cheapest(_Planner(body, relations, set(), None, 1))
    for step in steps:
        fold = body[step.body_index]
        for inner in fold.bodies if isinstance(fold, ir.Fold) else ():
            total += _cheapest(_Planner(inner, relations, set(ir.variables(fold)), None, step.bindings))[0]
    return total


def _cheapest(planner: _Planner) -> tuple[float, list[Step]]:
    starts: Sequence[int | None] = [None]
    if not planner.known and len(planner.atoms) > 1:
        starts = sorted(planner.atoms, key=lambda body_index: planner.fanout(body_index, set()))[:_STARTS]
    return min(map(planner.greedy, starts), key=itemgetter(0))


def _is_guarded(part: ir.Hypothesis) -> bool:
    """Whether it may be costly or may raise, so that it must wait for what was written before it."""
    return isinstance(part, ir.Fold | ir.Member) or any(
        isinstance(e, ir.Expr) and not e.cheap for e in ir.children(part)
    )


def _inverses(body: ir.Body) -> dict[int, int]:
    """The pairs of equations that each compute the other's variable, as Soufflé's `x + 1` in an atom leads to."""
    equations = {
        (part.pattern.name, *part.value.variables): body_index
        for body_index, part in enumerate(body)
        if isinstance(part, ir.Equal) and isinstance(part.pattern, ir.Var) and isinstance(part.value, ir.Expr)
    }
    pairs = {names: body_index for names, body_index in equations.items() if len(set(names)) == len(names) == 2}
    return {body_index: pairs[names[::-1]] for names, body_index in pairs.items() if names[::-1] in pairs}


class _Planner:
    """Makes greedy plans for one body, and estimates their cost."""

    def __init__(
        self, body: ir.Body, relations: Mapping[str, Relation], known: set[str], done: int | None, bindings: float
    ) -> None:
        self.body, self.relations, self.known, self.bindings = body, relations, known, bindings
        scope = scope_of(body, known)
        pending = [(body_index, part) for body_index, part in enumerate(body) if body_index != done]
        self.atoms = {body_index: part for body_index, part in pending if isinstance(part, ir.Atom)}
        self.others = {
            body_index: _Needs(
                needs(part, scope),
                set(ir.variables(ir.children(part)[0])) if is_reversible(part) else None,
                _is_guarded(part),
            )
            for body_index, part in pending
            if body_index not in self.atoms
        }
        self.names = {body_index: ir.variables(atom) for body_index, atom in self.atoms.items()}
        self.estimates: dict[tuple[int, Shape], float] = {}
        self.compared = set(ir.variables(*(part for _, part in pending if isinstance(part, ir.Equal | ir.Test))))
        self.accesses: dict[tuple[int, tuple[int, ...]], Access | None] = {}
        # Once one of a pair has run, the other is all but sure to hold. So it goes last, unless something waits for it.
        is_free = len(self.others) > 1 and not any(each.guarded for each in self.others.values())
        self.inverses = _inverses(body) if is_free else {}

    def greedy(self, start: int | None) -> tuple[float, list[Step]]:
        """Filter as soon as possible; otherwise join the atom that multiplies the bindings least."""
        bound, bindings, cost = set(self.known), self.bindings, 0.0
        pending = sorted((*self.atoms, *self.others))
        steps: list[Step] = []
        while pending:
            body_index = self._next_other(pending, bound)
            access = None
            if body_index is not None:
                growth = self._guessed_fanout(self.body[body_index], bound)
            else:
                atoms = [start] if start in pending else self._candidates(pending, bound)
                options = [self._option(each, bound, pending, bindings) for each in atoms]
                _, body_index, growth, indexing, access = min(options, key=itemgetter(0))
                cost += indexing
            steps.append(Step(body_index, bindings, access))
            cost += bindings * (1 + growth)
            bindings *= growth
            bound |= bound_after(self.body[body_index])
            pending.remove(body_index)
        return cost, steps

    def _next_other(self, pending: list[int], bound: set[str]) -> int | None:
        """A hypothesis that is not an atom, and can run. Tests come first, to spare the bindings that fail the rest."""
        ready = [each for each in pending if each in self.others and self._is_ready(each, bound, pending[0])]
        if self.inverses and not self.atoms.keys().isdisjoint(pending):
            ready = [each for each in ready if each not in self.inverses or self.inverses[each] in pending]
        return min(ready, key=lambda each: not isinstance(self.body[each], ir.Test), default=None)

    def _candidates(self, pending: list[int], bound: set[str]) -> list[int]:
        """The atoms that may come next. In a long body it is only the first few that share a variable, if any do."""
        atoms = [body_index for body_index in pending if body_index in self.atoms]
        if len(atoms) <= _LONG_BODY:
            return atoms
        joined = (body_index for body_index in atoms if not bound.isdisjoint(self.names[body_index]))
        return list(islice(joined, _FEW_CANDIDATES)) or atoms

    def _guessed_fanout(self, part: ir.Hypothesis, bound: set[str]) -> float:
        if isinstance(part, ir.Member):
            return _ITERATION_FANOUT
        return _BINDING_FANOUT if bound_after(part) - bound else _FILTER_SELECTIVITY

    def _is_ready(self, body_index: int, bound: set[str], first_pending: int) -> bool:
        forward, backward, guarded = self.others[body_index]
        return (body_index == first_pending or not guarded) and (
            forward <= bound or (backward is not None and backward <= bound)
        )

    def _columns(self, body_index: int, bound: set[str]) -> Shape:
        args = self.atoms[body_index].args
        return tuple(column for column, term in enumerate(args) if not isinstance(term, ir.Var) or term.name in bound)

    def _option(self, body_index: int, bound: set[str], pending: list[int], bindings: float) -> _Option:
        """How the atom would be joined if it came next."""
        relation, columns = self.relations[self.atoms[body_index].predicate], self._columns(body_index, bound)
        fanout, access = self.fanout(body_index, bound), None
        if self.compared and bound and fanout > MANY_ROWS and self._is_compared(body_index, bound):
            key = body_index, tuple(pending)
            if key not in self.accesses:
                self.accesses[key] = find_access(self.body, body_index, bound, pending)
            access = self.accesses[key]
        if access and (access.has_computed_key or len(access.bounds) > 1):
            fanout = min(fanout, _COMPUTED_KEY_FANOUT if access.has_computed_key else _BAND_FANOUT)
        elif access and not columns:
            fanout *= _FILTER_SELECTIVITY
        else:  # one bound is taken to halve a leaf, which does not repay a search
            access = None
        has_index = not access and (len(columns) in (0, relation.arity) or columns in relation.indexes)
        # If the index is not kept, a few scans may do instead.
        per_row = 0.0 if has_index else _LASTING_INDEXING if relation.lasting else min(INDEXING, bindings)
        indexing = relation.size * per_row
        return _Option(bindings * fanout + indexing * _INDEXING_WEIGHT, body_index, fanout, indexing, access)

    def _is_compared(self, body_index: int, bound: set[str]) -> bool:
        """Whether an equation or a test looks at a variable that the atom would bind."""
        return any(name in self.compared and name not in bound for name in self.names[body_index])

    def fanout(self, body_index: int, bound: set[str]) -> float:
        key = body_index, self._columns(body_index, bound)
        if key not in self.estimates:
            atom = self.atoms[body_index]
            self.estimates[key] = estimate(atom, self.relations[atom.predicate], key[1])
        return self.estimates[key]


def estimate(atom: ir.Atom, relation: Relation, columns: Shape) -> float:
    """How many rows one look-up by the columns will find."""
    size, free = relation.size, relation.arity - len(columns)
    if not free:
        return _FILTER_SELECTIVITY
    if not columns or not size:
        return size
    if not relation.groups:  # its rows are not at hand
        return float(size ** (free / relation.arity))
    constants = [term.value for column in columns if isinstance(term := atom.args[column], ir.Const)]
    key = constants[0] if len(constants) == 1 else tuple(constants)
    if (groups := relation.indexes.get(columns)) is not None:
        return len(groups.get(key, ())) if len(constants) == len(columns) else size / len(groups)
    if relation.shape and free > relation.arity - len(relation.shape):  # wider than a leaf, so leaves tell nothing
        return float(size ** (free / relation.arity))
    if relation.shape:
        return float((size / len(relation.groups)) ** (free / (relation.arity - len(relation.shape))))
    if size < _SMALL:
        return float(size ** (free / relation.arity))
    # Rows that came from a set are in the order of their hashes, so the first few are a fair sample.
    sample = Counter(map(itemgetter(*columns), islice(relation, SAMPLING * isqrt(size))))
    taken = sample.total()
    if len(constants) == len(columns):
        return size * (sample[key] + 0.5) / taken  # a key that the sample missed is rare, not absent
    # The chance that two rows share a key, from the pairs in the sample that do.
    return 1 + size * sum(count * (count - 1) for count in sample.values()) / (taken * (taken - 1))
