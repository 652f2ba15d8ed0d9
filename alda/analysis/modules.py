"""Links the rule sets that one uses into it, and checks it against its own interface.

Linking copies rules. In the copy, a requirement has the name that it was bound to, what is provided has the prefix,
and everything else has a name that cannot be written.
"""

from __future__ import annotations

import keyword
import re
from collections.abc import Iterable, Iterator, Mapping

from alda import ir
from alda.analysis.columns import declarations, every_atom, position_columns
from alda.errors import Problem, is_empty, plural, suggestion
from alda.syntax.unit import Unit, Use

_MOST_LISTED = 10  # names in one message


def _without_self(predicate: str) -> str:
    """A rule set that is used has no instance, so its fields are ordinary predicates."""
    return predicate if ir.is_generated(predicate) else ir.bare(predicate)


def _public(predicate: str) -> str:
    """The name by which a rule set that uses this one binds or reads the predicate."""
    return ir.without(_without_self(predicate), ir.Origin.GIVEN)


def _keyword(name: str) -> str:
    """How a binding spells a name from another dialect: `graph.edge` is `graph_edge`, and `in` is `in_`."""
    return f"{name}_" if keyword.iskeyword(name) else re.sub(r"\W", "_", name)


def is_foreign(predicate: str, unit: Unit) -> bool:
    """Whether it is a live set of another object."""
    root, dot, _ = predicate.removeprefix("self.").partition(".")
    return bool(dot) and root not in unit.prefixes


def requirements(unit: Unit) -> dict[str, str]:
    """The base predicates, by the names under which they are given."""
    derived = {_without_self(rule.head.predicate) for rule in unit.rules}
    used = [*unit.required, *(atom.predicate for atom in every_atom(unit.rules)), *unit.provided]
    return {
        _public(name): name
        for name in used
        if _without_self(name) not in derived and not is_foreign(name, unit) and not ir.is_value(name)
    }


def provisions(unit: Unit) -> list[str]:
    """The predicates that the unit provides. Without `provide`, they are all that its own rules derive."""
    own = (rule.head.predicate for rule in unit.rules if rule.head.predicate.partition(".")[0] not in unit.uses)
    return list(dict.fromkeys(_public(name) for name in unit.provided or own if not ir.is_generated(name)))


def misspelt(unit: Unit) -> Iterator[Problem]:
    """The predicates of a classic program that have no clauses, but a name close to that of one which has."""
    defined, first = provisions(unit), {atom.predicate: atom for atom in every_atom(unit.rules[::-1])}
    for name in sorted(unit.undefined):
        if nearest := suggestion(name, defined):
            yield ir.problem(f"`{name}` has no facts and no rules here.{nearest}", first[name].position)


def link(unit: Unit, used: Mapping[str, Unit]) -> None:
    """Copy the used rule sets into the unit. Mistakes are added to its problems.

    A prefix that is not in `used` stands for a rule set that is not known, and may provide anything.
    """
    written = [(atom.predicate, atom.position) for atom in every_atom(unit.rules)]
    written += [binding for use in unit.uses.values() for binding in use.bindings.values()]
    written += [(name, declaration.position) for name, declaration in unit.provided.items()]
    offered = {prefix: provisions(inner) for prefix, inner in used.items()}
    for name, position in written:
        prefix, dot, rest = name.partition(".")
        if dot and prefix in used:
            unit.crossings.add(position)
            if rest not in offered[prefix]:
                listed = suggestion(rest, offered[prefix]) or f" It provides {_listing(offered[prefix]) or 'nothing'}."
                unit.problems.append(ir.problem(f"`{prefix}` does not provide `{rest}`.{listed}", position))
    unit.problems += _interface_mistakes(unit, dict(reversed(written)))
    unit.expectations += unit.provided.values()
    for prefix, inner in used.items():
        names, use = {_keyword(name): name for name in requirements(inner)}, unit.uses[prefix]
        unit.uses[prefix] = use._replace(bindings={names.get(key, key): each for key, each in use.bindings.items()})
        if mistakes := list(_binding_mistakes(prefix, unit.uses[prefix], inner)):
            unit.problems += mistakes
        else:
            _copy(unit, prefix, inner, offered[prefix])


def _listing(names: list[str]) -> str:
    listed = ", ".join(f"`{name}`" for name in names[:_MOST_LISTED])
    return f"{listed}, ..." if len(names) > _MOST_LISTED else listed


def _interface_mistakes(unit: Unit, written: Mapping[str, ir.Position | None]) -> Iterator[Problem]:
    """Where the unit's rules do not keep to its own `require` and `provide`."""
    if unit.dialect != "alda":
        return
    derived = {rule.head.predicate for rule in unit.rules}
    for name, declaration in unit.required.items():
        if name in derived:
            yield ir.problem(f"`{name}` is required, so these rules cannot derive it.", declaration.position)
    for name, position in written.items():
        if name in derived or name in unit.required or "." in name:
            continue
        if name in unit.provided:
            message = f"`{name}` is provided, but no rule derives it.{suggestion(name, derived)}"
            yield ir.problem(message, unit.provided[name].position)
        elif unit.required and name not in unit.shared and not ir.is_value(name):
            nearest = suggestion(name, [*derived, *unit.required]) or f" Add `require({name}(...))`."
            yield ir.problem(f"`{name}` is neither required nor derived.{nearest}", position)


def _binding_mistakes(prefix: str, use: Use, inner: Unit) -> Iterator[Problem]:
    """Where a `use` does not give the used rule set what it needs."""
    needed = requirements(inner)
    for name, (_, position) in use.bindings.items():
        if name not in needed:
            listed = suggestion(name, needed) or f" It requires {_listing(list(needed)) or 'nothing'}."
            yield ir.problem(f"`{prefix}` does not require `{name}`.{listed}", position)
    missing = [name for name in needed if name not in use.bindings and needed[name] not in inner.optional]
    if len(missing) > len(use.bindings.keys() - needed.keys()):  # or else each was probably misspelt
        example = f"use(..., {_keyword(missing[0])}={_keyword(missing[0])})"
        yield ir.problem(f"`{prefix}` requires {_listing(missing)}. Bind each, as in `{example}`.", use.position)
    for atom in every_atom(inner.rules):
        if ir.is_value(atom.predicate) or (atom.predicate.startswith("self.") and is_foreign(atom.predicate, inner)):
            message = f"`{prefix}` reads `{ir.written(atom.predicate)}`, but a rule set that is used has no `self`."
            yield ir.problem(message, use.position)


def _copy(unit: Unit, prefix: str, inner: Unit, offered: list[str]) -> None:
    """Add the used rule set's rules and declarations to the unit, under the unit's names."""
    use, needed = unit.uses[prefix], requirements(inner)
    bound = {_without_self(needed[name]): target for name, target in use.bindings.items()}

    def rename(predicate: str) -> str:
        name = _without_self(predicate)
        if name in bound:
            return bound[name][0]
        if is_foreign(name, inner):
            root, _, rest = name.partition(".")
            unit.borrowed[f"{root}~{prefix}"] = prefix, root
            return ir.borrowed(f"{root}~{prefix}.{rest}", name)
        return f"{prefix}.{name}" if name in offered else ir.hidden(prefix, name)

    declared = declarations(inner.declarations, [])
    rules = position_columns(inner.rules, declared, None, [])
    arities = {_without_self(atom.predicate): len(atom.args) for atom in every_atom(rules) if not atom.names}
    arities |= {_without_self(name): len(each.columns) for name, each in declared.items()}
    unit.rules += [ir.map_rule(rule, lambda atom: ir.renamed(atom, rename(atom.predicate))) for rule in rules]
    unit.crossings |= inner.crossings | {atom.position for atom in every_atom(rules) if atom.predicate in bound}
    unit.stratified |= set(map(rename, inner.stratified))
    unit.expectations += [each._replace(predicate=rename(each.predicate)) for each in inner.expectations]
    unit.declarations += [
        each._replace(predicate=rename(name)) for name, each in declared.items() if _without_self(name) not in bound
    ]
    for name, predicate in needed.items():
        key = _without_self(predicate)
        if key not in arities:
            continue
        if key not in bound:
            if predicate in inner.undefined:
                unit.warnings.append(ir.problem(is_empty(name, offered), use.position))
            unit.rules.append(ir.table(rename(key), arities[key], (), use.position))
            continue
        columns = declared[predicate].columns if predicate in declared else (ir.Column(None, object),) * arities[key]
        unit.expectations.append(ir.Declaration(bound[key][0], columns, bound[key][1]))
        if name == key and name in offered:
            atom = ir.generic(f"{prefix}.{name}", arities[key], use.position)
            unit.rules.append(ir.Rule(atom, (ir.renamed(atom, bound[key][0]),), f"{prefix} = use(...)"))


def known_arities(unit: Unit) -> dict[str, int]:
    """By each predicate's declaration, or else its first use."""
    own = {atom.predicate: len(atom.args) for atom in every_atom(unit.rules[::-1]) if not atom.names}
    return own | {each.predicate: len(each.columns) for each in unit.declarations}


def arity_mistakes(expectations: Iterable[ir.Declaration], own: dict[str, int]) -> Iterator[Problem]:
    """The bindings whose arities do not fit. They are reported there, since the used rule set is right in itself."""
    for name, columns, position in expectations:
        if own.setdefault(name, len(columns)) != len(columns):
            message = f"`{ir.written(name)}` has {plural(own[name], 'column')}, but {len(columns)} are needed here."
            yield ir.problem(message, position)
