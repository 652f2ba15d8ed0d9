"""Evaluates strata from scratch, and chooses for each between dicts and arrays.

Arrays do a join's work many times faster. But rows must first be encoded, NumPy must be imported, and each step has a
fixed cost. So a stratum goes to arrays once the planner expects that to be repaid, at its start or in a wide round. It
comes back when its rounds have become narrow, or when it meets something that arrays cannot do.
"""

from __future__ import annotations

import sys
from collections.abc import Collection, Iterable, Sequence
from functools import cache
from importlib.util import find_spec
from typing import TYPE_CHECKING, Any

from alda import ir
from alda.engine import planner
from alda.engine.arrays.coverage import UnsuitedError, covers
from alda.engine.fixpoint import Fixpoint
from alda.engine.join import magnitude
from alda.engine.memory import Memory
from alda.engine.meter import observer
from alda.engine.relation import Relation
from alda.engine.semijoin import is_selective
from alda.engine.strata import Derivation, Stratum, Use
from alda.engine.witness import unpack

if TYPE_CHECKING:
    from alda.engine.arrays.rounds import Rounds
    from alda.engine.arrays.store import Store

LEAST_ROWS = 5000  # of a stratum's inputs; with fewer it starts in dicts, without the cost of weighing that
ROWS_PER_RULE = 100  # that a recursion must have derived before its rounds are weighed

# Costs are in look-ups, like the planner's.
IMPORT_COST = 100_000  # about a tenth of a second, set against savings that are only those of the rounds so far
ENCODING_COST = 0.6  # for each value
STEP_COST = 300  # for each hypothesis that arrays run, however few its bindings
PLANNING_COST = 10_000  # for each rule
_DECODING_COST = 1.5  # for each row
_LASTING_SHARE = 0.5  # of a round's saving, if its rows must then be put into dicts all the same
_STORING_STEPS = 2  # what storing a round's rows of one predicate counts as
_FEW_LOOK_UPS = 16  # for one row in dicts; those beyond are made a whole set at a time
_WHOLE_SET_COST = 0.15  # of each of those
PATIENCE = 0.05  # the share of the cost of going back to dicts that narrow rounds may waste


@cache
def _has_numpy() -> bool:
    return find_spec("numpy") is not None


class Evaluator:
    """Each predicate that it has evaluated is in `relations`, or else only in arrays until `relation` asks for it.

    The relations that it has read must not change for as long as it is used.
    """

    def __init__(self, relations: dict[str, Relation]) -> None:
        self._relations = relations
        self._store: Store | None = None
        self._forgone = 0.0  # what arrays would have saved so far, had NumPy been imported

    def has(self, predicate: str) -> bool:
        return predicate in self._relations or self._is_held(predicate)

    def _is_held(self, predicate: str) -> bool:
        return self._store is not None and predicate in self._store.held

    def _size(self, predicate: str) -> int:
        return self._store.size(predicate) if self._store else self._relations[predicate].size

    def relation(self, predicate: str) -> Relation:
        if self._store and predicate not in self._relations:
            runs = self._store.held[predicate]
            self._relations[predicate] = Relation.of(runs.arity, runs)
        return self._relations[predicate]

    def include(self, relations: dict[str, Relation]) -> None:
        """Take in relations that were computed in another way."""
        self._relations |= relations

    def take_rows(self, predicates: Sequence[str]) -> list[set[Any]]:
        """A new set of each predicate's rows. All else is dropped first, to make room, so this is its last use."""
        held = self._store.held if self._store else {}
        found = [self._relations[name] if name in self._relations else held[name] for name in predicates]
        self._relations, self._store = {}, None
        held.clear()
        return [each.rows() for each in found]

    def evaluate(self, stratum: Stratum, memory: Memory, lasting: bool) -> Fixpoint:
        """Compute the stratum into new relations. Those that are `lasting` end in dicts, with their ranks."""
        fixpoint = Fixpoint.from_nothing(stratum, self._relations, memory, lasting)
        choice, exits = _Choice(fixpoint, lasting), list(stratum.exits)
        if sum(map(self._size, stratum.reads)) >= LEAST_ROWS and choice.is_open():
            for_arrays = [each for each in exits if self._suits_arrays(each)]
            can_split = not stratum.orders or for_arrays == exits  # the rules of a best value compete, so go together
            if can_split and self._is_repaid(stratum, self._saving_at_start(stratum, for_arrays, lasting), choice):
                self._fire_in_dicts(fixpoint, [each for each in exits if each not in for_arrays])
                exits = for_arrays
                if self._run_in_arrays(fixpoint, exits, choice):
                    return fixpoint
        self._fire_in_dicts(fixpoint, exits)  # all those that arrays have not taken off the list
        if stratum.recursive:
            self._saturate(fixpoint, choice)
        return fixpoint

    def _fire_in_dicts(self, fixpoint: Fixpoint, exits: Iterable[Derivation]) -> None:
        if observe := observer.get():
            observe(fixpoint.stratum.arities, self._relations)
        for derivation in exits:
            for atom, _ in ir.atoms(derivation.rule.body) if self._store else ():
                self.relation(atom.predicate)
            if derivation.facts:
                fixpoint.add_facts(derivation.head, derivation.facts)
            else:
                fixpoint.fire_once(derivation.whole)

    def _saturate(self, fixpoint: Fixpoint, choice: _Choice) -> None:
        """Go on from the pending rows, in dicts and in arrays by turns."""

        def is_for_arrays(name: str, delta: Relation) -> bool:
            if fixpoint.total < ROWS_PER_RULE * len(fixpoint.stratum.derivations) or not choice.is_open():
                return False
            return self._is_repaid(fixpoint.stratum, choice.saving_after(name, delta), choice)

        for name in fixpoint.stratum.reads if self._store else ():
            self.relation(name)
        while not fixpoint.saturate(is_for_arrays) and not self._run_in_arrays(fixpoint, [], choice):
            pass

    # Whether to use arrays

    def _suits_arrays(self, derivation: Derivation) -> bool:
        """Not if dicts can pass over most of the input, for a selective atom or for needing only one witness."""
        body = derivation.rule.body
        is_in_arrays = any(self._is_held(atom.predicate) for atom, _ in ir.atoms(body))
        if not is_in_arrays and (not ir.variables(derivation.rule.head) or is_selective(body, self._relations)):
            return False
        return covers(derivation.rule)

    def _saving_at_start(self, stratum: Stratum, exits: Sequence[Derivation], lasting: bool) -> float:
        """What dicts would spend on those exits, and on getting ready for the recursion, less the steps of arrays."""
        recursion = [each for each in stratum.derivations if each not in stratum.exits]
        saving, views = 0.0, {}
        for name in _reads([*exits, *recursion]) & stratum.reads:
            views[name] = self._relations[name] if name in self._relations else self._sample(name)
            saving += 0 if name in self._relations else _DECODING_COST * views[name].size
        for derivation in exits:
            saving += planner.whole_cost(derivation.rule.body, views) - STEP_COST * len(derivation.rule.body)
        for name in _reads(recursion) & stratum.reads:
            relation = views[name]
            is_free = relation.lasting and not lasting  # its index will serve many queries, and an encoding only one
            is_unindexed = name not in self._relations or not (is_free or any(relation.indexes))
            saving += planner.INDEXING * relation.size if is_unindexed and relation.arity > 1 else 0
        return saving

    def _sample(self, predicate: str) -> Relation:
        assert self._store
        return self._store.held[predicate].sample()

    def _is_repaid(self, stratum: Stratum, saving: float, choice: _Choice) -> bool:
        """Whether the saving outweighs encoding what the stratum needs, and in the end importing NumPy."""
        unencoded = [self._relations[name] for name in (*stratum.reads, *stratum.arities) if not self._is_held(name)]
        gain = saving - ENCODING_COST * sum(each.size * each.arity for each in unencoded)
        gain -= PLANNING_COST * len(stratum.derivations)
        if gain < 0:
            return False
        has_failed = self._store is not None and not self._store.unsuited.isdisjoint(stratum.reads)
        if has_failed or not all(map(_begins_plainly, unencoded)):
            choice.close()
            return False
        self._forgone += max(gain - choice.best_gain, 0)
        choice.best_gain = max(gain, choice.best_gain)
        return "numpy" in sys.modules or self._forgone >= IMPORT_COST

    # In arrays

    def _run_in_arrays(self, fixpoint: Fixpoint, exits: list[Derivation], choice: _Choice) -> bool:
        """Fire the exits, taking each off the list, and then saturate. It gives False if it has left some to dicts."""
        try:
            rounds = self._take_over(fixpoint)
        except (UnsuitedError, ImportError):
            choice.close()
            return False
        try:
            while exits:
                rounds.fire_exits([each for each in exits if each.head == exits[0].head])
                exits[:] = [each for each in exits if each.head != exits[0].head]
            is_complete = self._saturate_in_arrays(rounds, choice)
        except UnsuitedError:
            choice.close()
            is_complete = False
        if is_complete and not choice.lasting:
            rounds.keep_as_arrays()
        else:
            rounds.hand_back()
            choice.saving = 0
        return is_complete

    def _take_over(self, fixpoint: Fixpoint) -> Rounds:
        from alda.engine.arrays.rounds import Rounds
        from alda.engine.arrays.store import Store

        self._store = self._store or Store(self._relations)
        if observe := observer.get():
            observe(fixpoint.stratum.arities, self._store.held)
        return Rounds(fixpoint, self._store)

    def _saturate_in_arrays(self, rounds: Rounds, choice: _Choice) -> bool:
        """It gives False once a stretch of rounds has cost more than dicts would have, by some margin."""
        stratum, waste = choice.stratum, 0.0
        while rounds.pending:
            name, work = next(iter(rounds.pending)), rounds.joiner.work
            rounds.fire_round(name)
            waste = max(waste + choice.round_cost(name) - (rounds.joiner.work - work), 0)
            if waste and rounds.pending:
                going_back = planner.INDEXING * sum(map(self._size, (*stratum.reads, *stratum.arities)))
                if waste > PATIENCE * going_back:
                    return False
        return True


class _Choice:
    """Whether one stratum can go to arrays, and what its rounds in dicts would have saved there."""

    def __init__(self, fixpoint: Fixpoint, lasting: bool) -> None:
        self._fixpoint, self.stratum, self.lasting = fixpoint, fixpoint.stratum, lasting
        self._is_open: bool | None = None
        self._costs: dict[tuple[str, int, int, int], float] = {}  # of a round, for each row of its delta
        self.saving = 0.0
        self.best_gain = 0.0  # the most that arrays have promised for it, which counts once towards importing NumPy

    def is_open(self) -> bool:
        if self._is_open is None:
            stratum = self.stratum
            # What keeps an aggregate or a best value up to date is set up as dicts compute it.
            needs_dicts = self.lasting and bool(stratum.orders or stratum.fold_rows)
            needs_dicts |= any(stratum.recursive or order.join for order in stratum.orders.values())
            recursion = (each.rule for each in stratum.derivations if each not in stratum.exits)
            self._is_open = _has_numpy() and not needs_dicts and all(map(covers, recursion))
        return self._is_open

    def close(self) -> None:
        self._is_open = False

    def round_cost(self, name: str) -> float:
        """What arrays spend on a round with a delta of that predicate, apart from its bindings."""
        rules = [use.derivation.rule for use in self.stratum.uses[name]]
        heads = {rule.head.predicate for rule in rules}
        return STEP_COST * (_STORING_STEPS * len(heads) + sum(len(rule.body) for rule in rules))

    def saving_after(self, name: str, delta: Relation) -> float:
        """The saving so far, with that of the round which is about to start."""
        key = name, magnitude(delta.size), magnitude(len(delta.groups)), magnitude(self._fixpoint.total)
        if key not in self._costs:
            self._costs[key] = sum(self._cost_in_dicts(use, delta) for use in self.stratum.uses[name]) / delta.size
        share = _LASTING_SHARE if self.lasting else 1
        self.saving = max(self.saving + share * self._costs[key] * delta.size - self.round_cost(name), 0)
        return self.saving

    def _cost_in_dicts(self, use: Use, delta: Relation) -> float:
        """Where a row needs many look-ups, most are made a whole set at a time. Atoms alone take whole leaves too."""
        body = use.derivation.rule.body
        cost = planner.cost(body, self._fixpoint.relations, use.body_index, delta.size)
        starts = len(delta.groups) if delta.shape and all(map(ir.atom_of, body)) else delta.size
        one_by_one = min(cost, _FEW_LOOK_UPS * starts)
        return one_by_one + _WHOLE_SET_COST * (cost - one_by_one)


def _reads(derivations: Collection[Derivation]) -> set[str]:
    return ir.read_by(each.rule for each in derivations)


def _begins_plainly(relation: Relation) -> bool:
    """Whether its first row could be encoded. If not, NumPy need not even be imported."""
    row = unpack(next(iter(relation)), relation.arity) if relation.size else ()
    return all(type(value) in (int, str, ir.Box) for value in row)
