"""Finds out by what computed values an atom can be looked up, at one point of a plan."""

from __future__ import annotations

import ast
from collections.abc import Callable, Collection, Hashable, Iterable, Sequence
from collections.abc import Set as AbstractSet
from functools import partial
from itertools import compress
from operator import itemgetter
from typing import Any, NamedTuple

from alda import ir
from alda.engine.indexes.comparisons import Equality, Limit, comparisons, inlined
from alda.engine.indexes.ranges import RangeBound
from alda.values.sequences import matches_tuple


class Action(NamedTuple):
    """One step in computing keys: it gives the variable `output` a value or, without one, tests."""

    function: Callable[..., Any]
    inputs: tuple[str, ...]
    output: str | None
    body_index: int  # of the hypothesis that it comes from
    identity: Hashable  # equal for two actions of one body that do the same


class KeyFunction:
    """Computes some variables from others. It gives None if one of its tests fails."""

    def __init__(self, inputs: Sequence[str], actions: Iterable[Action], outputs: Sequence[str]) -> None:
        slots = {name: slot for slot, name in reversed(list(enumerate(inputs)))}
        size = len(inputs)
        self._steps: list[tuple[Callable[..., Any], list[int], bool]] = []
        for action in actions:
            self._steps.append((action.function, [slots[name] for name in action.inputs], action.output is None))
            if action.output is not None:
                slots[action.output], size = size, size + 1
        self._outputs = [slots[name] for name in outputs]

    def __call__(self, inputs: Iterable[Any]) -> tuple[Any, ...] | None:
        values = list(inputs)
        get = values.__getitem__
        for function, slots, is_test in self._steps:
            result = function(*map(get, slots))
            if not is_test:
                values.append(result)
            elif not result:
                return None
        return tuple(map(get, self._outputs))

    def for_each(self, rows: Sequence[Any], arity: int) -> tuple[Sequence[Any], list[Sequence[Any]]]:
        """The same for many rows, a column at a time: those that pass the tests, and a column for each output."""
        columns: list[Sequence[Any]] = [rows] if arity == 1 else list(zip(*rows, strict=True))
        for function, slots, is_test in self._steps:
            results = list(map(function, *[columns[slot] for slot in slots]) if slots else [function()] * len(rows))
            if not is_test:
                columns.append(results)
            elif not all(results):
                rows, columns = list(compress(rows, results)), [list(compress(each, results)) for each in columns]
        return rows, [columns[slot] for slot in self._outputs]


class Access(NamedTuple):
    """A way to look an atom up: by `width` keys that must be equal, and then by `bounds` on values to sort by.

    `of_row` gives a row's keys, and then its value for each bound. `of_binding` takes the values of `inputs` and gives
    the keys to look for, and then the arguments of the bounds' tests. Accesses with one `identity` can share an index.
    """

    inputs: tuple[str, ...]
    of_row: KeyFunction
    of_binding: KeyFunction
    width: int
    has_computed_key: bool
    bounds: tuple[RangeBound, ...]
    has_one_subject: bool  # all its bounds are on one value
    subject: ir.Var | None  # that one value, if it is just a variable
    is_exact: bool  # its bounds are on one value, and say all that the atom and the other hypotheses do
    identity: Hashable


def find_access(body: ir.Body, body_index: int, bound: AbstractSet[str], pending: Collection[int]) -> Access | None:
    """For the atom at `body_index`, where `bound` have values and the hypotheses `pending` have yet to run.

    It gives None if an index on columns would do as well.
    """
    atom = body[body_index]
    assert isinstance(atom, ir.Atom)
    columns = [term.name if isinstance(term, ir.Var) else f"~column{n}" for n, term in enumerate(atom.args)]
    row = _Side(body, columns, pending, guards=set(range(len(body))) - {body_index})
    binding = _Side(body, bound, pending, guards=pending)
    for name, term in zip(columns, atom.args, strict=True):
        if isinstance(term, ir.Const):
            binding.add(Action(partial(_same, term.value), (), name, -1, name))

    plain = [name for name in dict.fromkeys(columns) if name in bound or name.startswith("~column")]
    keys = [name for name in row.sources if name in binding.sources and not row.sources[name] <= set(plain)]
    limits, is_complete = _read_comparisons(body, sorted(set(pending) - {body_index}), row, binding, keys)
    if not keys and not limits:
        return None

    subjects = [name for name, _ in limits]
    arguments = [f"{name}.{number}" for name, limit in limits for number in range(len(limit.operands))]
    row_actions = row.actions_for([*keys, *subjects])
    binding_actions = binding.actions_for([*plain, *keys, *arguments])
    used = {*plain, *keys, *arguments, *(name for action in binding_actions for name in action.inputs)}
    inputs = tuple(sorted(used & bound))
    bounds = tuple(RangeBound(limit.test, len(limit.operands), limit.is_upper, limit.is_bare) for _, limit in limits)
    has_one_subject = len({_meaning(limit.subject) for _, limit in limits}) == 1
    subject = limits[0][1].subject if has_one_subject else None
    # It leaves out the bounds' tests, which only a search uses.
    identity = (
        *(body, body_index, tuple(plain), tuple(keys)),
        *(tuple(action.identity for action in row_actions), tuple((each.is_upper, each.is_bare) for each in bounds)),
    )
    return Access(
        inputs=inputs,
        of_row=KeyFunction(columns, row_actions, [*plain, *keys, *subjects]),
        of_binding=KeyFunction(inputs, binding_actions, [*plain, *keys, *arguments]),
        width=len(plain) + len(keys),
        has_computed_key=bool(keys),
        bounds=bounds,
        has_one_subject=has_one_subject,
        subject=ir.Var(subject.variables[0]) if subject and isinstance(subject.tree, ast.Name) else None,
        is_exact=has_one_subject and is_complete and not keys and len(set(columns)) == len(columns),
        identity=_Identity(identity),
    )


def _read_comparisons(
    body: ir.Body, others: Sequence[int], row: _Side, binding: _Side, keys: list[str]
) -> tuple[list[tuple[str, Limit]], bool]:
    """Have the two sides compute what the `others` compare. Each equality adds a variable to `keys`.

    It gives the limits, each with the variable for its subject, and whether those hypotheses say nothing more.
    """
    limits: list[tuple[str, Limit]] = []
    is_complete = True
    between = [  # the equations that need both sides
        equation
        for index in others
        if isinstance(equation := body[index], ir.Equal)
        and row.may_run(index)
        and binding.may_run(index)
        and not any(name in row.sources or name in binding.sources for name in ir.variables(equation.pattern))
    ]
    for index in others:
        part, is_usable = body[index], row.may_run(index) and binding.may_run(index)
        is_complete &= is_usable and isinstance(part, ir.Test)
        if not is_usable or (isinstance(part, ir.Equal) and not set(ir.variables(part.pattern)).isdisjoint(keys)):
            continue
        for equation in reversed(between) if isinstance(part, ir.Test) else ():
            part = inlined(part, equation)  # type: ignore[arg-type]
        for found in comparisons(part, row.sources.keys(), binding.sources.keys()):
            if found is None:
                is_complete = False
            elif isinstance(found, Equality):
                keys.append(name := f"~key{len(keys)}")
                row.add(_action(found.of_row, name, index))
                binding.add(_action(found.known, name, index))
            else:
                limits.append((name := f"~subject{len(limits)}", found))
                row.add(_action(found.subject, name, index))
                for number, operand in enumerate(found.operands):
                    binding.add(_action(operand, f"{name}.{number}", index))
    return limits, is_complete


class _Identity(NamedTuple):
    """A body is slow to hash, and an index is looked for at each run of a join."""

    parts: tuple[Any, ...]

    def __hash__(self) -> int:
        return hash(self.parts[1:4])


class _Side:
    """All that the pending equations can compute from some variables, with the tests that can be made on the way.

    `sources` has those variables and the computed ones, each with the given variables that it is computed from. An
    expression that may be costly is left out if it was written behind one of the atoms `guards`, with which it shares a
    variable: it must not be run on what that atom excludes.
    """

    def __init__(self, body: ir.Body, given: Iterable[str], pending: Collection[int], guards: Collection[int]) -> None:
        self._body, self._guards = body, guards
        self.sources = {name: frozenset([name]) for name in given}
        self._actions: list[Action] = []
        waiting = [index for index in sorted(pending) if isinstance(body[index], ir.Equal | ir.Test)]
        size = -1
        while size != len(waiting):
            size = len(waiting)
            waiting = [index for index in waiting if not self._take(index)]

    def may_run(self, index: int) -> bool:
        """Whether the hypothesis, or a part of it, may be run on this side's values ahead of the plan."""
        part = self._body[index]
        if not isinstance(part, ir.Equal | ir.Test):
            return False
        expression = ir.children(part)[-1]
        if not isinstance(expression, ir.Expr):
            return True
        if expression.is_stored:
            return False
        if expression.cheap or expression.is_pure or _is_arithmetic(expression):
            return True
        atoms = (atom for earlier in self._guards if earlier < index and (atom := ir.atom_of(self._body[earlier])))
        inputs = {name for name in expression.variables if not ir.is_value(name)}
        return self.sources.keys().isdisjoint(inputs.intersection(ir.variables(*atoms)))

    def add(self, action: Action) -> None:
        self._actions.append(action)
        if action.output is not None:
            self.sources[action.output] = frozenset[str]().union(*(self.sources[name] for name in action.inputs))

    def _take(self, index: int) -> bool:
        """Add the actions for a hypothesis if its inputs are there, and give whether they were."""
        part, known = self._body[index], self.sources.keys()
        match part:
            case ir.Test(condition) if known >= set(condition.variables) and self.may_run(index):
                self.add(Action(condition.function, condition.variables, None, index, index))
            case ir.Equal(ir.Var(name), ir.Expr() as value) if known >= set(value.variables) and self.may_run(index):
                if name not in known:
                    self.add(Action(value.function, value.variables, name, index, index))
            case ir.Equal(ir.Var(left), ir.Var(right)) if (left in known) != (right in known):
                old, new = (left, right) if left in known else (right, left)
                self.add(Action(_same, (old,), new, index, index))
            case ir.Equal(ir.Struct(parts, None), ir.Var(whole)) if whole in known:
                self.add(Action(partial(_has_length, len(parts)), (whole,), None, index, index))
                for number, term in enumerate(parts):
                    if isinstance(term, ir.Var) and term.name not in known:
                        self.add(Action(itemgetter(number), (whole,), term.name, index, (index, number)))
            case _:
                return False
        return True

    def actions_for(self, outputs: Iterable[str]) -> list[Action]:
        """Those that the outputs need, with the tests that were written before any of them."""
        needed, last = set(outputs), -1
        kept: list[Action] = []
        for action in reversed(self._actions):
            if action.output in needed or (action.output is None and action.body_index <= last):
                kept.append(action)
                needed.update(action.inputs)
                last = max(last, action.body_index)
        return kept[::-1]


def _action(part: ir.Expr, output: str, body_index: int) -> Action:
    return Action(part.function, part.variables, output, body_index, (body_index, _meaning(part)))


def _meaning(part: ir.Expr) -> str:
    """Text that is the same for two expressions of one rule if they compute the same."""
    assert part.tree
    text = ast.dump(part.tree)
    for parameter, variable in zip(part.parameters, part.variables, strict=True):
        text = text.replace(f"id={parameter!r}", f"variable={variable!r}")
    return text


def _is_arithmetic(expression: ir.Expr) -> bool:
    """Whether it calls nothing, and takes a time that does not grow with the size of a number."""
    tree = (expression.written or expression).tree
    costly = (ast.Call, ast.Pow, ast.LShift, ast.comprehension)
    return tree is not None and not any(isinstance(node, costly) for node in ast.walk(tree))


def _same(value: Any) -> Any:
    return value


def _has_length(length: int, value: Any) -> bool:
    return matches_tuple(value, length)
