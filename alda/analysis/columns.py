"""The number, names and types of each predicate's columns."""

from __future__ import annotations

from collections.abc import Collection, Container, Iterable, Iterator, Mapping, Sequence
from itertools import count
from operator import itemgetter
from typing import Any

from alda import ir
from alda.analysis.types import checker, goes_by_class, type_name
from alda.errors import Problem, plural, suggestion
from alda.values.records import attribute_names, fields_of, positional_names

Declarations = Mapping[str, ir.Declaration]


def every_atom(rules: Iterable[ir.Rule]) -> Iterator[ir.Atom]:
    """The heads of the rules, and the atoms of their bodies at any depth."""
    for rule in rules:
        yield rule.head
        for atom, _ in ir.atoms(rule.body):
            yield atom


def declarations(given: Iterable[ir.Declaration], problems: list[Problem]) -> dict[str, ir.Declaration]:
    """Each predicate's declaration. One that is declared again differently is added to `problems`."""
    declared: dict[str, ir.Declaration] = {}
    for declaration in given:
        if declared.setdefault(declaration.predicate, declaration).columns != declaration.columns:
            message = f"`{ir.written(declaration.predicate)}` is declared twice, with different columns."
            problems.append(ir.problem(message, declaration.position))
    return declared


def named_by_heads(rules: Iterable[ir.Rule], declared: Declarations) -> dict[str, ir.Declaration]:
    """For each predicate whose columns have no names, those of its first head that has any, in that order."""
    found: dict[str, ir.Declaration] = {}
    for head in (rule.head for rule in rules if rule.head.names and rule.head.predicate not in found):
        untyped = ir.Declaration(head.predicate, (ir.Column(None, object),) * len(head.args), head.position)
        declaration = declared.get(head.predicate, untyped)
        names = (*[None] * (len(head.args) - len(head.names)), *head.names)
        if len(declaration.columns) == len(names) and not any(column.name for column in declaration.columns):
            columns = tuple(column._replace(name=name) for column, name in zip(declaration.columns, names, strict=True))
            found[head.predicate] = declaration._replace(columns=columns)
    return found


def arities(rules: Collection[ir.Rule], declared: Declarations, problems: list[Problem]) -> dict[str, int]:
    """The arity of each predicate, by its declaration or its first use. Other uses must agree."""
    first = {name: (len(declaration.columns), declaration.position) for name, declaration in declared.items()}
    for atom in every_atom(rules):
        if atom.names:
            continue
        arity, position = first.setdefault(atom.predicate, (len(atom.args), atom.position))
        name = ir.written(atom.predicate)
        if arity != len(atom.args):
            where = "its declaration" if atom.predicate in declared else "its first use"
            line = f" (line {position.locate().line})" if position else ""
            message = f"`{name}` has {plural(len(atom.args), 'argument')} here, but {arity} in {where}{line}."
            problems.append(ir.problem(message, atom.position))
        elif atom.predicate in declared:
            for term, column in zip(atom.args, declared[atom.predicate].columns, strict=True):
                if isinstance(term, ir.Const) and (fits := checker(column.type)) and not fits(term.value):
                    problems.append(_wrong_type(atom.predicate, column, term.value, atom.position))
    for rule in rules:
        if rule.body and (declaration := declared.get(rule.head.predicate)) and (rows := ir.rows_of(rule)):
            problems += _wrong_types_in_table(rule, rows, declaration)
    return {name: arity for name, (arity, _) in first.items()}


def _wrong_type(predicate: str, column: ir.Column, value: object, position: ir.Position | None) -> Problem:
    message = f"`{ir.written(predicate)}` is declared with {type_name(column.type)} where {value!r} stands."
    return ir.problem(message, position)


def _wrong_types_in_table(rule: ir.Rule, rows: Sequence[Any], declaration: ir.Declaration) -> Iterator[Problem]:
    """The first value in each column that does not fit."""
    for index, column in enumerate(declaration.columns if len(declaration.columns) == len(rule.head.args) else ()):
        if fits := checker(column.type):
            values = list(map(itemgetter(index), rows))
            samples = (
                dict(zip(map(type, values), values, strict=True)).values() if goes_by_class(column.type) else values
            )
            if not all(map(fits, samples)):
                number = next(number for number, value in enumerate(values) if not fits(value))
                yield _wrong_type(rule.head.predicate, column, values[number], ir.position_of(rule, number))


def position_columns(
    rules: Iterable[ir.Rule], declared: Declarations, derived: Container[str] | None, problems: list[Problem]
) -> list[ir.Rule]:
    """The rules with positions in place of column names.

    A base predicate with no declared names is read through a rule that takes the columns from each row. With
    `derived=None` more declarations may yet come, and atoms without one are left as they are.
    """
    serial = count(1)
    views: dict[str, ir.Rule] = {}

    def wildcard(atom: ir.Atom) -> ir.Var:
        return ir.Var(f"_#c{next(serial)}~" if atom.hidden else f"_#c{next(serial)}")

    def positioned(atom: ir.Atom, head: bool = False) -> ir.Atom:
        if not atom.names:
            return atom
        name, leading = ir.written(atom.predicate), len(atom.args) - len(atom.names)
        declaration = declared.get(atom.predicate)
        known = [column.name for column in declaration.columns] if declaration else []
        if not any(known):
            if derived is None:
                return atom
            if atom.predicate not in derived:
                view = _view(atom, (*range(leading), *atom.names))
                views.setdefault(view.head.predicate, view)
                return ir.Atom(view.head.predicate, (wildcard(atom), *atom.args), atom.position)
            message = f"the columns of `{name}` have no names. Give them some: `declare({name}({atom.names[0]}=...))`."
        elif strange := [column for column in atom.names if column not in known]:
            listed = list(filter(None, known))
            message = (
                f"`{name}` has no column `{strange[0]}`, only {', '.join(listed)}.{suggestion(strange[0], listed)}"
            )
        else:
            terms = dict(zip((*range(leading), *map(known.index, atom.names)), atom.args, strict=True))
            if len(terms) < len(atom.args):
                message = f"a column of `{name}` is given twice."
            elif head and len(terms) < len(known):
                missing = [column or str(index + 1) for index, column in enumerate(known) if index not in terms]
                message = f"a head must give every column of `{name}`, and this lacks {', '.join(missing)}."
            else:
                args = tuple(terms.get(index) or wildcard(atom) for index in range(len(known)))
                return ir.Atom(atom.predicate, args, atom.position)
        problems.append(ir.problem(message, atom.position))
        return atom

    done = [
        ir.Rule(
            positioned(rule.head, head=True), tuple(ir.map_atoms(part, positioned) for part in rule.body), rule.text
        )
        if any(atom.names for atom in every_atom([rule]))
        else rule
        for rule in rules
    ]
    return [*done, *views.values()]


def _view(atom: ir.Atom, columns: tuple[int | str, ...]) -> ir.Rule:
    """The rule that picks columns from each row: `airport#by.state(row, c0) if airport[](row), c0 == row.state`."""
    name = ir.written(atom.predicate)

    def getter(column: int | str) -> ir.Expr:
        def get(row: Any) -> Any:
            if isinstance(column, int):
                if hasattr(row, "__getitem__") or fields_of(type(row)) is None:
                    return row[column]
                return getattr(row, positional_names(type(row))[column])
            if column in getattr(row, "_fields", ()) or (not isinstance(row, tuple | str) and hasattr(row, column)):
                return getattr(row, column)
            if column.lower() in getattr(row, "_fields", ()):  # the headings of a table are read in lower case
                return getattr(row, column.lower())
            attributes = attribute_names(type(row))
            if column in attributes:
                return getattr(row, attributes[column])
            if fields := getattr(row, "_fields", None) or attributes:
                raise LookupError(f"`{name}` has no column `{column}`.{suggestion(column, fields)}")
            raise LookupError(
                f"the rows of `{name}` have no column names. Use named tuples, or `declare({name}(...))`."
            )

        return ir.Expr(get, ("row",), f"row[{column}]" if isinstance(column, int) else f"row.{column}")

    row = ir.Var("row")
    values = [ir.Var(f"c~{index}") for index in range(len(columns))]
    head = ir.Atom(ir.picked(atom.predicate, columns), (row, *values), atom.position)
    taken = [ir.Equal(value, getter(column)) for value, column in zip(values, columns, strict=True)]
    body: ir.Body = (ir.Atom(ir.whole_rows(atom.predicate), (row,), atom.position), *taken)
    return ir.Rule(head, body, f"{name}({', '.join(f'{column}=...' for column in atom.names)})")
