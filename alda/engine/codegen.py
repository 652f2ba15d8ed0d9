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

Constants, functions and indexes are arguments: no value is ever written into the source.
"""

from __future__ import annotations

import keyword
from collections import Counter, defaultdict
from collections.abc import Callable, Collection, Mapping, Sequence
from time import perf_counter
from typing import Any, NamedTuple

from alda import ir
from alda.analysis.bindings import atom_bound, scope_of
from alda.engine import values
from alda.engine.planner import Step
from alda.engine.relation import Relation, all_but
from alda.engine.shapes import Shape, rest_of
from alda.engine.source import define, pack
from alda.engine.unions import MANY
from alda.engine.writer import Writer

OFTEN = 8  # bindings for each row of a relation, above which its leaves are worth having as bits

_NAMES = {
    "_defaultdict": defaultdict,
    "_now": perf_counter,
    "_elements": values.elements,
    "_as_key": values.as_key,
    **{f"_{kind.__name__}": kind for kind in (list, set, tuple, filter, map, len, isinstance, getattr, Exception)},
}


class Task(NamedTuple):
    """What to compute: rows of `head` for the bindings of `body`."""

    head: tuple[ir.Term, ...]
    body: ir.Body
    driver: ir.Atom | None = None  # an atom over the rows passed in, which are read first
    replaces: int | None = None  # the hypothesis that the driver's rows already satisfy
    parameters: tuple[str, ...] = ()  # variables whose values are passed in
    lenient: bool = False  # a binding whose expression raises just fails
    below: Collection[str] = ()  # predicates whose rows must rank lower than the row of the last atom
    flat: bool = False  # the result is wanted as whole rows


class Code(NamedTuple):
    """`function(*constants, *indexes, *folds, failed, meter, bits, *inputs)` gives a dict of sets, or of lists."""

    function: Callable[..., Any]
    source: str
    order: tuple[int, ...]  # the places of the hypotheses
    constants: tuple[Any, ...]
    indexes: tuple[tuple[int, Shape], ...]  # each with the place of its atom in the body
    folds: tuple[int, ...]
    sites: tuple[
        tuple[int, tuple[str, ...]], ...
    ]  # for each call of `failed`: the hypothesis, and the variables passed
    shape: Shape
    in_parts: str  # "leaves" if the lists hold only stored leaves, "sets" if they hold sets, and "" for no lists
    scans: tuple[int, ...]  # the atoms that it reads whole for want of an index


class _Held(NamedTuple):
    """All the values of a variable, given the variables that are looped over."""

    code: str
    kind: str  # "leaf": a stored dict; "set": a new set; "parts": a list of leaves to be united
    loops: int


def generate(
    task: Task,
    steps: Sequence[Step],
    relations: Mapping[str, Relation],
    driver_shape: Shape,
    wanted: Collection[Shape],
    metered: bool,
) -> Code:
    """`wanted` has the shapes in which the result can be stored without regrouping."""
    return _Generator(task, relations, metered).run(steps, driver_shape, wanted)


class _Generator:
    def __init__(self, task: Task, relations: Mapping[str, Relation], metered: bool) -> None:
        self.task, self.relations, self.metered = task, relations, metered
        self.out = Writer()
        self.scalars: dict[str, str] = {}
        self.held: dict[str, _Held] = {}
        self.live: Counter[str] = Counter()  # uses still to come
        self.constants: dict[str, Any] = {}
        self.indexes: dict[str, tuple[int, Shape]] = {}
        self.folds: dict[str, int] = {}
        self.sites: list[tuple[int, tuple[str, ...]]] = []
        self.scans: list[int] = []
        self.place = 0  # of the hypothesis being written
        self.ranks: list[str] = []
        self.limit = ""  # the rank that `ranks` must stay below
        self.results = set(ir.variables(*task.head))
        self.keys = atom_bound(task.body)
        self.scope = scope_of(task.body, task.parameters)
        self.needed = 0  # the loops deeper than this only look for one witness

    def run(self, steps: Sequence[Step], driver_shape: Shape, wanted: Collection[Shape]) -> Code:
        task, out = self.task, self.out
        out.names += ["_out", "_add"]
        parts = [task.body[step.place] for step in steps]
        self.live.update(name for part in (*task.head, *parts) for name in ir.variables(part))
        inputs = [out.declare("_delta")] if task.driver else list(map(self._bind, task.parameters))
        if task.driver:
            self._read(task.driver, "_delta", driver_shape, ranked=False)
        else:
            out.loop("_", "(None,)")
        for number, (step, part) in enumerate(zip(steps, parts, strict=True)):
            self.place = step.place
            self.live.subtract(ir.variables(part))
            self._hypothesis(part, step, once=number == 0 and not task.driver and not task.parameters)
            self.held = {name: held for name, held in self.held.items() if self.live[name]}
        shape, in_parts = self._emit(wanted)
        out.leave(out.loops - self.needed)
        arguments = [*self.constants, *self.indexes, *self.folds, "_failed", "_meter", "_bits", *inputs]
        opening = [f"_out = _defaultdict({'_list' if in_parts else '_set'})"]
        if len(out.functions) > 1 or not (shape or in_parts):
            opening.append("_add = None" if shape or in_parts else "_add = _out[()].add")
        source = out.text("join", arguments, opening, "return _out")
        return Code(
            define("join", source, _NAMES),
            source,
            tuple(step.place for step in steps),
            tuple(self.constants.values()),
            tuple(self.indexes.values()),
            tuple(self.folds.values()),
            tuple(self.sites),
            shape,
            in_parts,
            tuple(self.scans),
        )

    # Variables

    def _bind(self, name: str) -> str:
        readable = name.isascii() and name.isidentifier() and not name.startswith("_") and not keyword.iskeyword(name)
        self.scalars[name] = self.out.declare(name) if readable else self.out.name("value")
        return self.scalars[name]

    def _settled(self, *names: str) -> None:
        """Note that the variables got their values in the current loop."""
        if self.results.intersection(names):
            self.needed = self.out.loops

    def _hold(self, name: str, code: str, kind: str) -> None:
        if kind != "leaf":
            self.out.fail_if(f"not {code}")
        self.held[name] = _Held(code, kind, self.out.loops)
        self._settled(name)

    def _whole(self, name: str) -> _Held:
        held = self.held[name]
        if held.kind == "parts":
            united = f"_set().union(*{held.code}) if _len({held.code}) < {MANY} else _bits.union({held.code})"
            held = self.held[name] = held._replace(code=self.out.assign("all", united), kind="set")
        return held

    def _before_loop(self) -> None:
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
        if isinstance(term, ir.Var) and term.name not in self.scalars:
            self.out.line(f"{self._bind(term.name)} = {value}")
            self._settled(term.name)
        else:
            self.out.fail_if(_differ(value, self._code(term)))

    # Atoms

    def _index(self, shape: Shape) -> str:
        name = f"_index{len(self.indexes) + 1}"
        self.indexes[name] = self.place, shape
        return name

    def _columns(self, atom: ir.Atom) -> Shape:
        """The columns whose values are known, one by one or as a set."""
        return tuple(
            column
            for column, term in enumerate(atom.args)
            if not isinstance(term, ir.Var) or term.name in self.scalars or term.name in self.held
        )

    def _atom(self, atom: ir.Atom, step: Step, once: bool) -> None:
        relation = self.relations[atom.predicate]
        uses = Counter(term.name for term in atom.args if isinstance(term, ir.Var))
        fresh = [name for name in uses if name not in self.scalars and name not in self.held]
        movable = [name for name in self.held if uses[name] == 1]
        if not any(self.live[name] or uses[name] > 1 for name in fresh) and not self.task.below:
            self._filter(atom, step, movable, keep=True)
            return
        spent = [name for name in movable if not self.live[name]]
        columns = self._columns(atom)
        if spent and len(columns) == relation.arity - 1:
            self._force(uses.keys() - {spent[-1]})
            source, index = self._whole(spent[-1]).code, self._index(columns)
            key = self._pack([atom.args[column] for column in columns], spent[-1])
            found = f"_map({index}.get, {source})" if key == "_each" else f"[{index}.get({key}) for _each in {source}]"
            self._hold(fresh[0], self.out.assign("parts", f"_list(_filter(None, {found}))"), "parts")
            return
        self._force(uses)
        scan = once and not relation.lasting and columns not in relation.indexes
        self.scans += [step.place] * (scan and 0 < len(columns) < relation.arity)
        shape = relation.shape if scan or len(columns) in (0, relation.arity) else columns
        limit = bool(self.task.below) and step.place == len(self.task.body) - 1
        rank = self._read(atom, self._index(shape), shape, ranked=limit or atom.predicate in self.task.below)
        if limit:
            self.limit = rank
        elif rank:
            self.ranks.append(rank)
        while self.limit and self.ranks:
            self.out.fail_if(f"{self.ranks.pop()} >= {self.limit}")

    def _read(self, atom: ir.Atom, index: str, shape: Shape, ranked: bool) -> str:
        """Match the atom against an index of any shape. Gives the name of the row's rank, if `ranked`."""
        out = self.out
        key, rest = ([atom.args[column] for column in columns] for columns in (shape, rest_of(len(atom.args), shape)))
        if out.loops and all(map(self._is_known, key)):
            leaf = out.assign("leaf", f"{index}.get({self._pack(key)})")
            out.fail_if(f"not {leaf}")
        else:
            self._before_loop()
            leaf = out.name("leaf")
            self._unpack(key, f", {leaf}", f"{index}.items()")
        fresh = [term.name for term in rest if isinstance(term, ir.Var) and not self._is_known(term)]
        wanted = {name for name in fresh if self.live[name]}
        if not fresh:
            rank = out.assign("rank", f"{leaf}.get({self._pack(rest)})") if ranked else ""
            out.fail_if(f"{rank} is None" if ranked else f"{self._pack(rest)} not in {leaf}")
            return rank
        if len(rest) == 1 and not self.task.below:
            self._hold(fresh[0], leaf, "leaf")
        elif len(wanted) == 1 and not self.task.below:
            saved = dict(self.scalars), list(out.names)
            targets, mismatches = self._targets(rest)
            (name,) = wanted
            test = f" if not ({' or '.join(mismatches)})" if mismatches else ""
            found = f"{{{self.scalars[name]} for {pack(targets)} in {leaf}{test}}}"
            self.scalars, out.names = saved
            self._hold(name, out.assign("some", found), "set")
        elif wanted or len(set(fresh)) < len(rest) or ranked:
            self._before_loop()
            rank = out.name("rank") if ranked else ""
            self._unpack(rest, f", {rank}" * ranked, leaf + ".items()" * ranked)
            return rank
        return ""

    def _unpack(self, terms: Sequence[ir.Term], also: str, iterable: str) -> None:
        fresh = [term.name for term in terms if isinstance(term, ir.Var) and not self._is_known(term)]
        targets, mismatches = self._targets(terms)
        self._loop(pack(targets) + also, iterable)
        self._settled(*fresh)
        if mismatches:
            self.out.fail_if(" or ".join(mismatches))

    def _filter(self, atom: ir.Atom, step: Step, movable: list[str], keep: bool) -> None:
        """An atom that binds nothing: keep the bindings that it has a row for or, if negated, those that it has not."""
        relation, member = self.relations[atom.predicate], movable[-1] if movable else ""
        self._force(set(ir.variables(atom)) - {member})
        columns, arity = self._columns(atom), relation.arity
        held = self._whole(member) if member else None

        def packed(chosen: Shape) -> str:
            return self._pack([atom.args[column] for column in chosen], member)

        others = tuple(column for column in columns if atom.args[column] != ir.Var(member))
        if (
            held
            and len(columns) == arity
            and (not others or others in relation.indexes or step.bindings >= relation.size)
        ):
            leaf = self.out.assign("leaf", f"{self._index(others)}.get({packed(others)})")
            if keep:
                self.out.fail_if(f"not {leaf}")
            if keep and others and held.kind == "leaf" and step.bindings >= OFTEN * (relation.size + 100):
                self._hold(member, self.out.assign("some", f"_bits.meet({leaf}, {held.code})"), "set")
            else:
                self._combine(member, leaf if keep else f"{leaf} or ()", keep)
            return
        if held and not others:
            self._combine(member, self._index(columns), keep)
            return
        if len(columns) == arity:
            shape = relation.shape
            test = f"{packed(rest_of(arity, shape))} in {self._index(shape)}.get({packed(shape)}, ())"
        else:
            test = f"{packed(columns)} in {self._index(columns)}" if columns else self._index(relation.shape)
        if held:
            found = f"{{_each for _each in {held.code} if {'' if keep else 'not '}{test}}}"
            self._hold(member, self.out.assign("some", found), "set")
        else:
            self.out.fail_if(f"not {test}" if keep else test)

    def _combine(self, name: str, other: str, keep: bool) -> None:
        code, kind, _ = self.held[name]
        if keep:
            found = f"{other}.keys() & {code}{'.keys()' * (kind == 'leaf')}"
        else:
            found = f"{code if kind == 'set' else f'_set({code})'}.difference({other})"
        self._hold(name, self.out.assign("some", found), "set")

    # Other hypotheses

    def _hypothesis(self, part: ir.Hypothesis, step: Step, once: bool) -> None:
        if isinstance(part, ir.Atom):
            self._atom(part, step, once)
            return
        if isinstance(part, ir.Not):
            atom = ir.negated(part)
            self._filter(atom, step, [name for name in self.held if atom.args.count(ir.Var(name)) == 1], keep=False)
            return
        self._force(ir.variables(part))
        match part:
            case ir.Test(condition):
                self.out.fail_if(self._attempt(step, f"not {self._call(condition)}"))
            case ir.Equal(pattern, ir.Expr() as expression):
                call = self._call(expression)
                is_key = isinstance(pattern, ir.Var) and pattern.name in self.keys and not self._is_known(pattern)
                self._match(pattern, self._attempt(step, f"_as_key({call})" if is_key else call))
            case ir.Equal(ir.Struct() as struct, whole):
                self._struct(struct, whole)
            case ir.Equal(left, right):
                known, other = (right, left) if self._is_known(right) else (left, right)
                self._match(other, self._code(known))
            case ir.Member(pattern, collection):
                items = self._attempt(step, f"_elements({self._call(collection)}, _meter)")
                if self._is_known(pattern):
                    self.out.fail_if(f"{self._code(pattern)} not in {items}")
                else:
                    self._before_loop()
                    self._unpack([pattern], "", items)
            case ir.Fold(result, _, group):
                name = f"_fold{len(self.folds) + 1}"
                self.folds[name] = step.place
                results = self._attempt(step, f"{name}({', '.join(self.scalars[name] for name in group)})")
                self.out.fail_if(f"not {results}")
                self._match(result, f"{results}[0]")

    def _call(self, expression: ir.Expr) -> str:
        return f"{self._constant(expression.function)}({', '.join(self.scalars[v] for v in expression.variables)})"

    def _attempt(self, step: Step, code: str) -> str:
        out = self.out
        names = tuple(name for name in self.scalars if name in self.scope)
        result = out.name("result")
        out.line("try:")
        out.line(f"{result} = {code}", 1)
        out.line("except _Exception as _error:")
        out.line(f"_failed({len(self.sites)}, _error, {', '.join(self.scalars[name] for name in names)})", 1)
        out.line("continue", 1)
        self.sites.append((step.place, names))
        if not self.task.lenient:
            self.needed = out.loops  # stopping at a witness could skip a binding that must raise
        return result

    def _struct(self, struct: ir.Struct, whole: ir.Term) -> None:
        if not self._is_known(whole):
            self._match(whole, f"({''.join(f'{self._code(part)}, ' for part in struct.parts)})")
            return
        value = self._code(whole)
        if struct.kind is None:
            self.out.fail_if(f"not _isinstance({value}, _tuple) or _len({value}) != {len(struct.parts)}")
            parts = [f"{value}[{index}]" for index in range(len(struct.parts))]
        else:
            self.out.fail_if(f"not _isinstance({value}, {self._constant(struct.kind)})")
            parts = [f"_getattr({value}, {self._constant(name)})" for name in struct.fields]
        for term, part in zip(struct.parts, parts, strict=True):
            self._match(term, part)

    # The head

    def _emit(self, wanted: Collection[Shape]) -> tuple[Shape, str]:
        head, arity = self.task.head, len(self.task.head)
        movable = {
            all_but(arity, head.index(ir.Var(name))): name for name in self.held if head.count(ir.Var(name)) == 1
        }
        # A wide head's keys are many and its new sets small, so grouping by them would only cost.
        scattered = arity > 2 and not wanted and all(held.loops == self.out.loops for held in self.held.values())
        if self.task.flat or scattered:
            movable, wanted = {shape: name for shape, name in movable.items() if not shape}, ()
        shape = next((shape for shape in wanted if shape in movable), next(iter(movable or wanted), ()))
        member = movable.get(shape, "")
        self._force(self.results - {member})
        key = self._pack([head[column] for column in shape])
        if not member:
            rest = self._pack([head[column] for column in rest_of(arity, shape)])
            self.out.line(f"_out[{key}].add({rest})" if shape else f"_add({rest})")
            return shape, ""
        code, kind, loops = self.held[member]
        # Leaves and reused sets are only listed here. Whoever unites them can then see how dense they are.
        in_parts = kind != "set" or loops < self.out.loops
        self.out.line(f"_out[{key}].{'extend' if kind == 'parts' else 'append' if in_parts else 'update'}({code})")
        return shape, ("sets" if kind == "set" else "leaves") * in_parts


def _differ(left: str, right: str) -> str:
    """Inequality as a set sees it."""
    return f"{left} != {right} and {left} is not {right}"
