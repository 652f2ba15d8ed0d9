"""States in which the library is known to disagree with the machine, and which the generator therefore avoids.

Each has an expected failure in `test_known.py`. When that passes, take the state off the list.
"""

from contextlib import suppress

from alda import AldaError, ir
from alda.semantics import core
from alda.semantics.inference import gather, named, what_if
from alda.semantics.maintenance import chain, link
from alda.semantics.model import dependencies
from alda.semantics.names import source


def _graph(heap):
    linked = link(heap)
    return linked, dependencies([*linked.rules, *chain(heap, linked).values()])


def _asked(state):
    """The queried predicate and the given ones, if the next statement is a call of `infer` that gets so far."""
    if state.control and isinstance(statement := state.control[0], core.Infer):
        with suppress(AldaError):
            owner = state.value(statement.owner)
            rule_set = state.heap.instance(owner).kind.all_rule_sets()[statement.rule_set]
            given = gather(state.heap, owner, rule_set, {name: state.value(each) for name, each in statement.keywords})
            return named(statement.query.predicate, rule_set, owner), given
    return None, {}


def local_given_unknown_facts(state):
    _, given = _asked(state)
    return not what_if(given) and any(contents and contents.unknown for contents in given.values())


def what_if_after_a_local_was_given(state):
    query, given = _asked(state)
    return bool(what_if(given) and query.rule_set and state.heap.instance(query.owner).given.keys() - given.keys())


def what_if_through_another_program(state):
    query, given = _asked(state)
    if not what_if(given):
        return False
    linked, depends = _graph(state.heap)
    outside = [str(place) for place in linked.derived if place.owner != query.owner]
    return any(name in depends[str(query)] and depends[name] & set(map(str, given)) for name in outside)


def fed_by_its_own_three_valued_set(state):
    """A set is three-valued if it depends on a recursion through negation, whether or not a fact is unknown now."""
    linked = link(state.heap)
    sources = [(place, state.heap.at(source(state.heap, place)).place) for place in chain(state.heap, linked)]
    own = [str(upstream) for place, upstream in sources if upstream.owner == place.owner]
    if not own:
        return False
    games = {
        rule.head.predicate
        for rule in linked.rules
        if any(under and atom.predicate == rule.head.predicate for atom, under in ir.atoms(rule.body))
    }
    _, depends = _graph(state.heap)
    return any(depends[name] & games for name in own)


AVOIDED = [
    local_given_unknown_facts,
    what_if_after_a_local_was_given,
    what_if_through_another_program,
    fed_by_its_own_three_valued_set,
]
