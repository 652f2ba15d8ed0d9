"""Turns an ordered body into a Python function.

A variable is held as a whole set for as long as possible, and is looped over only when something needs its values one
by one. With `path` changed, `path(x, y) if edge(x, z), path(z, y)` becomes

    def join(_index1, _failed, _meter, _bits, _delta):
        _out = _defaultdict(_list)
        for z, _leaf1 in _delta.items():
            _leaf2 = _index1.get(z)
            if not _leaf2:
                continue
            for x in _leaf2:
                _out[x].append(_leaf1)
        return _out

An atom is joined in one of five ways: `_semijoin`, `_gather`, `_scan`, `_index_join` and `_computed_join`.

Constants, functions and indexes are arguments: no value is ever written into the source.
"""

from __future__ import annotations

import keyword
from collections import Counter, defaultdict
from collections.abc import Collection, Mapping, Sequence
from enum import Enum, auto
from time import perf_counter
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound, scope_of
from alda.engine.codegen import values
from alda.engine.codegen.inlining import inline
from alda.engine.codegen.task import Code, Failure, PartsOf, Task
from alda.engine.codegen.writer import Writer
from alda.engine.indexes.access import Access
from alda.engine.planner import Step
from alda.engine.relation import Relation, all_but
from alda.engine.shapes import Shape, rest_of
from alda.engine.source import define, pack
from alda.engine.unions import MANY
from alda.values.sequences import matches_tuple

# Turning a leaf into bits is a pass over it, and only saves time when the leaf is met again and again.
OFTEN = 8  # bindings for each row of a relation, above which that pays
_BITS_OVERHEAD = 100  # added to the rows, so that a small join never starts on bits
_SMALL_INT = 10**9  # it fits in 32 bits, and in the 30 with which CPython compares fastest

_NAMES = {
    "_defaultdict": defaultdict,
    "_now": perf_counter,
    "_elements": values.elements,
    "_as_key": values.as_key,
    "_matches_tuple": matches_tuple,
    **{f"_{kind.__name__}": kind for kind in (int, list, set, tuple, type, Exception)},
    **{f"_{function.__name__}": function for function in (filter, map, len, isinstance, getattr)},
}


class _Form(Enum):
    """How generated code has a variable's values while it holds them as a whole."""

    LEAF = auto()  # a dict of a stored relation, which must not be changed
    SET = auto()  # a new set
    PARTS = auto()  # a list of leaves, yet to be united


class _Held(NamedTuple):
    """All the values of a variable, given the variables that are looped over."""

    code: str
    form: _Form
    loops: int  # how many loops were open when it got them


def generate(
    task: Task,
    steps: Sequence[Step],
    relations: Mapping[str, Relation],
    driver_shape: Shape,
    wanted: Collection[Shape],
    metered: bool,
) -> Code:
    """The code for the steps, in their order. `wanted` has the shapes in which the result can be stored as it is.

    With `metered`, each loop checks the clock.
    """
    return _Generator(task, relations, metered).run(steps, driver_shape, wanted)


class _Generator:
    """Writes one function, a hypothesis at a time. A variable that is bound is either a scalar or held, never both."""

    def __init__(self, task: Task, relations: Mapping[str, Relation], metered: bool) -> None:
        self.task, self.relations, self.metered = task, relations, metered
        self.out = Writer()
        self.scalars: dict[str, str] = {}  # the variables that have one value at a time, with their names in the code
        self.held: dict[str, _Held] = {}  # those that have a whole set
        self.live: Counter[str] = Counter()  # uses still to come
        self.constants: dict[str, Any] = {}
        self.indexes: dict[str, tuple[int, Shape]] = {}
        self.accesses: dict[str, tuple[int, Access]] = {}
        self.folds: dict[str, int] = {}
        self.failures: list[Failure] = []
        self.scans: list[int] = []
        self.domains: list[int] = []
        self.body_index = 0  # of the hypothesis being written
        self.ranks: list[str] = []  # those not yet compared
        self.limit = ""  # the rank that `ranks` must stay below
        self.results = set(ir.variables(*task.head))
        self.keys = atom_bound(task.body)  # the variables that an atom may be looked up by
        self.scope = scope_of(task.body, task.parameters)
        self.needed = 0  # the loops deeper than this only look for one witness

    def run(self, steps: Sequence[Step], driver_shape: Shape, wanted: Collection[Shape]) -> Code:
        task, out = self.task, self.out
        out.names += ["_out", "_add"]
        parts = [task.body[step.body_index] for step in steps]
        self.live.update(name for part in (*task.head, *parts) for name in ir.variables(part))
        inputs = self._start(driver_shape)
        for number, (step, part) in enumerate(zip(steps, parts, strict=True)):
            self.body_index = step.body_index
            self.live.subtract(ir.variables(part))
            self._hypothesis(part, step, runs_once=number == 0 and not task.driver and not task.parameters)
            self.held = {name: held for name, held in self.held.items() if self.live[name]}
        shape, in_parts = self._emit(wanted)
        out.leave(out.loops - self.needed)
        reports = [f"_{stem}{number}" for number in range(len(self.domains)) for stem in ("settled", "report")]
        arguments = [*self.constants, *self.indexes, *self.accesses, *self.folds, *reports]
        arguments += ["_failed", "_meter", "_bits", *inputs]
        opening = [f"_out = _defaultdict({'_list' if in_parts else '_set'})"]
        if len(out.functions) > 1 or not (shape or in_parts):
            opening.append("_add = None" if shape or in_parts else "_add = _out[()].add")
        source = out.text("join", arguments, [] if task.streams else opening, "return _out")
        return Code(
            define("join", source, _NAMES),
            source,
            tuple(step.body_index for step in steps),
            tuple(self.constants.values()),
            tuple(self.indexes.values()),
            tuple(self.accesses.values()),
            tuple(self.folds.values()),
            tuple(self.domains),
            tuple(self.failures),
            shape,
            in_parts,
            tuple(self.scans),
        )

    def _start(self, driver_shape: Shape) -> list[str]:
        """Open the outermost loop, and give the names of the function's inputs."""
        task = self.task
        if task.driver is None:
            self.out.loop("_", "(None,)")
            return list(map(self._bind, task.parameters))
        if task.streams:
            self._unpack(task.driver.args, self.out.declare("_rows"))
            return ["_rows", "_add", "_out"]
        self._read(task.driver, self.out.declare("_delta"), driver_shape, ranked=False)
        return ["_delta"]

    # Variables

    def _bind(self, name: str) -> str:
        """Make the variable a scalar, under its own name where Python allows that."""
        readable = name.isascii() and name.isidentifier() and not name.startswith("_") and not keyword.iskeyword(name)
        self.scalars[name] = self.out.declare(name) if readable else self.out.name("value")
        return self.scalars[name]

    def _settled(self, *names: str) -> None:
        """Note that the variables got their values in the current loop."""
        if self.results.intersection(names):
            self.needed = self.out.loops

    def _hold(self, name: str, code: str, form: _Form) -> None:
        """Hold a variable's values. The binding fails if there are none, which a leaf never has."""
        if form is not _Form.LEAF:
            self.out.fail_if(f"not {code}")
        self.held[name] = _Held(code, form, self.out.loops)
        self._settled(name)

    def _whole(self, name: str) -> _Held:
        """A held variable as one collection, united if it was in parts."""
        held = self.held[name]
        if held.form is _Form.PARTS:
            united = f"_set().union(*{held.code}) if _len({held.code}) < {MANY} else _bits.union({held.code})"
            held = self.held[name] = held._replace(code=self.out.assign("all", united), form=_Form.SET)
        return held

    def _before_loop(self) -> None:
        """Unite what is in parts, or the loop would do so each time round."""
        for name in self.held:
            self._whole(name)
        self.out.make_room()

    def _loop(self, target: str, iterable: str) -> None:
        self.out.loop(target, iterable)
        if self.metered:
            self.out.line("if _now() > _meter.alarm:")
            self.out.line("_meter.check(_out)", 1)

    def _force(self, names: Collection[str]) -> None:
        """Loop over those of the variables that are held as sets."""
        for name in [name for name in self.held if name in names]:
            self._before_loop()
            self._loop(self._bind(name), self.held.pop(name).code)
            self._settled(name)

    def _constant(self, value: Any) -> str:
        name = f"_constant{len(self.constants) + 1}"
        self.constants[name] = value
        return name

    def _is_known(self, term: ir.Term) -> bool:
        return not isinstance(term, ir.Var) or term.name in self.scalars

    def _code(self, term: ir.Term, member: str = "") -> str:
        """`member` names the held variable whose values are `_each` in a comprehension."""
        if isinstance(term, ir.Var):
            return "_each" if term.name == member else self.scalars[term.name]
        assert isinstance(term, ir.Const)
        return self._constant(term.value)

    def _pack(self, terms: Sequence[ir.Term], member: str = "") -> str:
        return pack(self._code(term, member) for term in terms)

    def _targets(self, terms: Sequence[ir.Term]) -> tuple[list[str], list[str]]:
        """Names to unpack values into, and the conditions under which the values do not match the terms."""
        targets, mismatches = [], []
        for term in terms:
            if isinstance(term, ir.Var) and term.name not in self.scalars:
                targets.append(self._bind(term.name))
            else:
                targets.append(self.out.name("value"))
                mismatches.append(_differ(targets[-1], self._code(term)))
        return targets, mismatches

    def _match(self, term: ir.Term, value: str) -> None:
        """Bind the term to the value if it is a new variable, and otherwise compare the two."""
        if isinstance(term, ir.Var) and term.name not in self.scalars:
            self.out.line(f"{self._bind(term.name)} = {value}")
            self._settled(term.name)
        else:
            self.out.fail_if(_differ(value, self._code(term)))

    # Atoms

    def _index(self, shape: Shape) -> str:
        """The name of the argument for an index of the present atom's relation."""
        name = f"_index{len(self.indexes) + 1}"
        self.indexes[name] = self.body_index, shape
        return name

    def _columns(self, atom: ir.Atom) -> Shape:
        """The columns whose values are known, one by one or as a set."""
        return tuple(
            column
            for column, term in enumerate(atom.args)
            if not isinstance(term, ir.Var) or term.name in self.scalars or term.name in self.held
        )

    def _atom(self, atom: ir.Atom, step: Step, runs_once: bool) -> None:
        """Choose how to join a positive atom."""
        if step.access:
            self._computed_join(atom, step.access)
            return
        relation = self.relations[atom.predicate]
        uses = Counter(term.name for term in atom.args if isinstance(term, ir.Var))
        fresh = [name for name in uses if name not in self.scalars and name not in self.held]
        if not any(self.live[name] or uses[name] > 1 for name in fresh) and not self.task.below:
            self._semijoin(atom, step, keep=True)
            return
        columns = self._columns(atom)
        spent = [name for name in self.held if uses[name] == 1 and not self.live[name]]
        if spent and len(columns) == relation.arity - 1:
            self._gather(atom, spent[-1], fresh[0])
            return
        self._force(uses)
        if len(columns) in (0, relation.arity):
            self._read_stored(atom, relation.shape)
        elif runs_once and not relation.lasting and columns not in relation.indexes:
            self._scan(atom)
        else:
            self._index_join(atom, columns)

    def _gather(self, atom: ir.Atom, spent: str, fresh: str) -> None:
        """Look up all the values of a held variable that nothing needs again, and hold the leaves that they lead to."""
        columns = self._columns(atom)
        self._force(set(ir.variables(atom)) - {spent})
        source, index = self._whole(spent).code, self._index(columns)
        key = self._pack([atom.args[column] for column in columns], spent)
        found = f"_map({index}.get, {source})" if key == "_each" else f"[{index}.get({key}) for _each in {source}]"
        self._hold(fresh, self.out.assign("parts", f"_list(_filter(None, {found}))"), _Form.PARTS)

    def _scan(self, atom: ir.Atom) -> None:
        """Go through all the rows. For one look-up in a relation that will be dropped, an index would cost more."""
        self.scans.append(self.body_index)
        self._read_stored(atom, self.relations[atom.predicate].shape)

    def _index_join(self, atom: ir.Atom, columns: Shape) -> None:
        """Look each binding up in an index on the columns that are known."""
        self._read_stored(atom, columns)

    def _computed_join(self, atom: ir.Atom, access: Access) -> None:
        """Go through the rows that a computed index proposes. The hypotheses that it stands for are still to run."""
        self._force({*access.inputs, *ir.variables(atom)})
        name = f"_find{len(self.accesses) + 1}"
        self.accesses[name] = self.body_index, access
        self._before_loop()
        self._unpack(atom.args, f"{name}({', '.join(self.scalars[each] for each in access.inputs)})")
        if self.task.below:
            self._read_stored(atom, self.relations[atom.predicate].shape)

    def _read_stored(self, atom: ir.Atom, shape: Shape) -> None:
        """Read an index of the atom's relation, and hold the ranks of the rows to what `task.below` asks."""
        sets_limit = bool(self.task.below) and self.body_index == len(self.task.body) - 1
        rank = self._read(atom, self._index(shape), shape, ranked=sets_limit or atom.predicate in self.task.below)
        if sets_limit:
            self.limit = rank
        elif rank:
            self.ranks.append(rank)
        while self.limit and self.ranks:
            self.out.fail_if(f"{self.ranks.pop()} >= {self.limit}")

    def _read(self, atom: ir.Atom, index: str, shape: Shape, ranked: bool) -> str:
        """Match the atom against an index of any shape. Gives the name of the row's rank if `ranked`, and else ""."""
        key, rest = ([atom.args[column] for column in columns] for columns in (shape, rest_of(len(atom.args), shape)))
        can_probe = self.out.loops and all(map(self._is_known, key))
        leaf = self._probe(index, key) if can_probe else self._each_leaf(index, key)
        fresh = [term.name for term in rest if isinstance(term, ir.Var) and not self._is_known(term)]
        wanted = {name for name in fresh if self.live[name]}
        if not fresh:
            return self._test_row(leaf, rest, ranked)
        if len(rest) == 1 and not self.task.below:
            self._hold(fresh[0], leaf, _Form.LEAF)
        elif len(wanted) == 1 and not self.task.below:
            self._project(leaf, rest, wanted.pop())
        elif wanted or len(set(fresh)) < len(rest) or ranked:
            return self._each_row(leaf, rest, ranked)
        return ""

    def _probe(self, index: str, key: Sequence[ir.Term]) -> str:
        """The one leaf for a key that is known."""
        leaf = self.out.assign("leaf", f"{index}.get({self._pack(key)})")
        self.out.fail_if(f"not {leaf}")
        return leaf

    def _each_leaf(self, index: str, key: Sequence[ir.Term]) -> str:
        """A loop over the leaves, which matches their keys."""
        self._before_loop()
        leaf = self.out.name("leaf")
        self._unpack(key, f"{index}.items()", also=leaf)
        return leaf

    def _test_row(self, leaf: str, rest: Sequence[ir.Term], ranked: bool) -> str:
        """The rest of the row is known, so the leaf has it or the binding fails."""
        if not ranked:
            self.out.fail_if(f"{self._pack(rest)} not in {leaf}")
            return ""
        rank = self.out.assign("rank", f"{leaf}.get({self._pack(rest)})")
        self.out.fail_if(f"{rank} is None")
        return rank

    def _project(self, leaf: str, rest: Sequence[ir.Term], name: str) -> None:
        """Only one of the leaf's columns is needed, so its distinct values are held as a set."""
        saved = dict(self.scalars), list(self.out.names)
        targets, mismatches = self._targets(rest)
        test = f" if not ({' or '.join(mismatches)})" if mismatches else ""
        found = f"{{{self.scalars[name]} for {pack(targets)} in {leaf}{test}}}"
        self.scalars, self.out.names = saved  # the targets belong to the comprehension
        self._hold(name, self.out.assign("some", found), _Form.SET)

    def _each_row(self, leaf: str, rest: Sequence[ir.Term], ranked: bool) -> str:
        """A loop over the rows of a leaf."""
        self._before_loop()
        rank = self.out.name("rank") if ranked else ""
        self._unpack(rest, f"{leaf}.items()" if ranked else leaf, also=rank)
        return rank

    def _unpack(self, terms: Sequence[ir.Term], iterable: str, also: str = "") -> None:
        """Loop over values that match the terms or, with `also`, over pairs of such a value and that name."""
        fresh = [term.name for term in terms if isinstance(term, ir.Var) and not self._is_known(term)]
        targets, mismatches = self._targets(terms)
        self._loop(f"{pack(targets)}, {also}" if also else pack(targets), iterable)
        self._settled(*fresh)
        if mismatches:
            self.out.fail_if(" or ".join(mismatches))

    def _semijoin(self, atom: ir.Atom, step: Step, keep: bool) -> None:
        """For an atom that binds nothing: keep the bindings that it has a row for or, without `keep`, the others.

        One variable that is held can stay so, and is then filtered as a whole.
        """
        relation = self.relations[atom.predicate]
        member = next((name for name in reversed(self.held) if atom.args.count(ir.Var(name)) == 1), "")
        self._force(set(ir.variables(atom)) - {member})
        columns = self._columns(atom)
        if not member:
            test = self._has_row(atom, columns, member)
            self.out.fail_if(f"not {test}" if keep else test)
            return
        self._whole(member)
        others = tuple(column for column in columns if atom.args[column] != ir.Var(member))
        index_pays = not others or others in relation.indexes or step.bindings >= relation.size
        if len(columns) == relation.arity and index_pays:
            self._meet_leaf(atom, step, member, others, keep)
        elif not others:
            self._meet(member, self._index(columns), keep)
        else:
            test = self._has_row(atom, columns, member)
            found = f"{{_each for _each in {self.held[member].code} if {test if keep else f'not {test}'}}}"
            self._hold(member, self.out.assign("some", found), _Form.SET)

    def _has_row(self, atom: ir.Atom, columns: Shape, member: str) -> str:
        """The test that the relation has a row with the known values."""
        relation = self.relations[atom.predicate]

        def packed(chosen: Shape) -> str:
            return self._pack([atom.args[column] for column in chosen], member)

        if len(columns) == relation.arity:
            shape = relation.shape
            return f"{packed(rest_of(relation.arity, shape))} in {self._index(shape)}.get({packed(shape)}, ())"
        return f"{packed(columns)} in {self._index(columns)}" if columns else self._index(relation.shape)

    def _meet_leaf(self, atom: ir.Atom, step: Step, member: str, others: Shape, keep: bool) -> None:
        """The other columns lead to one leaf. Intersect the held variable with it, or take it away."""
        held, key = self.held[member], [atom.args[column] for column in others]
        if not keep:
            leaf = self.out.assign("leaf", f"{self._index(others)}.get({self._pack(key)})")
            self._meet(member, f"{leaf} or ()", keep)
            return
        leaf = self._probe(self._index(others), key)
        is_reused = step.bindings >= OFTEN * (self.relations[atom.predicate].size + _BITS_OVERHEAD)
        if others and held.form is _Form.LEAF and is_reused:
            self._hold(member, self.out.assign("some", f"_bits.meet({leaf}, {held.code})"), _Form.SET)
        else:
            self._meet(member, leaf, keep)

    def _meet(self, name: str, keys: str, keep: bool) -> None:
        """Keep the values of a held variable that are keys of a dict or, without `keep`, those that are not."""
        code, form, _ = self.held[name]
        if keep:
            found = f"{keys}.keys() & {code}.keys()" if form is _Form.LEAF else f"{keys}.keys() & {code}"
        else:
            found = f"{code}.difference({keys})" if form is _Form.SET else f"_set({code}).difference({keys})"
        self._hold(name, self.out.assign("some", found), _Form.SET)

    # Other hypotheses

    def _hypothesis(self, part: ir.Hypothesis, step: Step, runs_once: bool) -> None:
        if isinstance(part, ir.Atom):
            self._atom(part, step, runs_once)
            return
        if isinstance(part, ir.Not):
            self._semijoin(ir.negated(part), step, keep=False)
            return
        self._force(ir.variables(part))
        match part:
            case ir.Test(condition):
                self.out.fail_if(self._attempt(step, f"not ({self._computation(condition)})"))
            case ir.Equal(pattern, ir.Expr() as expression):
                is_key = isinstance(pattern, ir.Var) and pattern.name in self.keys and not self._is_known(pattern)
                result = self._attempt(step, self._computation(expression), is_key and not expression.int32_tree)
                self._report(expression, result, many=False)
                self._match(pattern, result)
            case ir.Equal(ir.Struct() as struct, whole):
                self._struct(struct, whole)
            case ir.Equal(left, right):
                known, other = (right, left) if self._is_known(right) else (left, right)
                self._match(other, self._code(known))
            case ir.Member(pattern, collection):
                items = self._attempt(step, f"_elements({self._call(collection)}, _meter)")
                self._report(collection, items, many=True)
                if self._is_known(pattern):
                    self.out.fail_if(f"{self._code(pattern)} not in {items}")
                else:
                    self._before_loop()
                    self._unpack([pattern], items)
            case ir.Fold(result, _, group):
                name = f"_fold{len(self.folds) + 1}"
                self.folds[name] = step.body_index
                results = self._attempt(step, f"{name}({', '.join(self.scalars[name] for name in group)})")
                self.out.fail_if(f"not {results}")
                self._match(result, f"{results}[0]")

    def _call(self, expression: ir.Expr) -> str:
        return f"{self._constant(expression.function)}({', '.join(self.scalars[v] for v in expression.variables)})"

    def _computation(self, expression: ir.Expr) -> str:
        """Code for the expression's value: its own operators if they are all there is to it, and otherwise a call."""
        inlined = inline(expression, self.scalars, self._constant)
        if inlined and inlined.is_int32:
            return f"_plain if -{_SMALL_INT} < (_plain := {inlined.code}) < {_SMALL_INT} else {self._call(expression)}"
        if inlined and inlined.integers:
            are_integers = " is ".join(f"_type({name})" for name in inlined.integers)
            return f"({inlined.code}) if {are_integers} is _int else {self._call(expression)}"
        return inlined.code if inlined else self._call(expression)

    def _report(self, expression: ir.Expr, result: str, many: bool) -> None:
        """Tell the census of a result, or of many, unless it is of a class that the census is settled about."""
        if expression.domain is None:
            return
        number = len(self.domains)
        self.domains.append(expression.domain)
        if many:
            self.out.line(f"_report{number}({result})")
        else:
            or_is_nan = "" if expression.int32_tree else f" or {result} != {result}"
            self.out.line(f"if _type({result}) not in _settled{number}{or_is_nan}:")
            self.out.line(f"_report{number}(({result},))", 1)

    def _attempt(self, step: Step, code: str, is_key: bool = False) -> str:
        """Assign code that may raise to a name. If it does, `failed` judges the error and the binding is dropped."""
        out = self.out
        names = tuple(name for name in self.scalars if name in self.scope)
        result = out.name("result")
        out.line("try:")
        out.line(f"{result} = {code}", 1)
        if is_key:
            out.line(f"if _type({result}) is not _int:", 1)
            out.line(f"{result} = _as_key({result})", 2)
        out.line("except _Exception as _error:")
        out.line(f"_failed({len(self.failures)}, _error, {', '.join(self.scalars[name] for name in names)})", 1)
        out.line("continue", 1)
        self.failures.append(Failure(step.body_index, names))
        if not self.task.lenient:
            self.needed = out.loops  # stopping at a witness could skip a binding that must raise
        return result

    def _struct(self, struct: ir.Struct, whole: ir.Term) -> None:
        """Take a value apart by a pattern or, if the value is not known yet, build the tuple."""
        if not self._is_known(whole):
            self._match(whole, f"({''.join(f'{self._code(part)}, ' for part in struct.parts)})")
            return
        value = self._code(whole)
        if struct.kind is None:
            length = len(struct.parts)
            other = f"not _matches_tuple({value}, {length})"  # a real tuple is spared the call
            self.out.fail_if(f"(_len({value}) != {length} if _isinstance({value}, _tuple) else {other})")
            parts = [f"{value}[{index}]" for index in range(len(struct.parts))]
        else:
            self.out.fail_if(f"not _isinstance({value}, {self._constant(struct.kind)})")
            parts = [f"_getattr({value}, {self._constant(name)})" for name in struct.fields]
        for term, part in zip(struct.parts, parts, strict=True):
            self._match(term, part)

    # The head

    def _emit(self, wanted: Collection[Shape]) -> tuple[Shape, PartsOf | None]:
        """Add the head's rows to the output, with one held variable as a whole if a wanted shape allows it."""
        head, arity = self.task.head, len(self.task.head)
        movable = {
            all_but(arity, head.index(ir.Var(name))): name for name in self.held if head.count(ir.Var(name)) == 1
        }
        # A wide head's keys are many and its new sets small, so grouping by them would only cost.
        scattered = arity > 2 and not wanted and all(held.loops == self.out.loops for held in self.held.values())
        if self.task.streams:
            movable, wanted = {}, ()
        elif self.task.flat or scattered:
            movable, wanted = {shape: name for shape, name in movable.items() if not shape}, ()
        shape = next((shape for shape in wanted if shape in movable), next(iter(movable or wanted), ()))
        member = movable.get(shape, "")
        self._force(self.results - {member})
        key = self._pack([head[column] for column in shape])
        if not member:
            rest = self._pack([head[column] for column in rest_of(arity, shape)])
            self.out.line(f"_out[{key}].add({rest})" if shape else f"_add({rest})")
            return shape, None
        code, form, loops = self.held[member]
        if form is _Form.SET and loops >= self.out.loops:
            self.out.line(f"_out[{key}].update({code})")
            return shape, None
        # Leaves and reused sets are only listed here. Whoever unites them can then see how dense they are.
        self.out.line(f"_out[{key}].extend({code})" if form is _Form.PARTS else f"_out[{key}].append({code})")
        return shape, PartsOf.SETS if form is _Form.SET else PartsOf.LEAVES


def _differ(left: str, right: str) -> str:
    """Inequality as a set sees it."""
    return f"{left} != {right} and {left} is not {right}"
