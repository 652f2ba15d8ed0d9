"""Where predicates live on classes: fields, inheritance, dataclasses and chains."""

import contextlib
import dataclasses
import gc
import inspect
import weakref
from collections import namedtuple
from dataclasses import dataclass, field

import pytest

from alda import (
    AldaError,
    AldaWarning,
    Derived,
    DerivedWriteError,
    Facts,
    RuleSet,
    UndefinedError,
    if_,
    infer,
    rules,
    transaction,
)
from tests.support import CLOSURE, chain, live

OWN = "self.path(x, y) if self.edge(x, y)\nself.path(x, y) if self.edge(x, z), self.path(z, y)"


class Graph:
    edge = Facts[tuple[int, int]]()
    path = Derived[tuple[int, int]]()
    reach = rules(CLOSURE)


def test_undeclared_fields_and_undefined_values():
    class Undeclared:
        reach = rules(OWN + "\nself.big(x) if self.size(x), x > 1")

    graph = Undeclared()
    graph.size = {1, 2}
    for take_away in (lambda: None, lambda: setattr(graph, "edge", None), lambda: delattr(graph, "edge")):
        take_away()
        with pytest.raises(UndefinedError, match="`edge` has no value"):
            graph.path
        assert not hasattr(graph, "path") and graph.big == {2}
        graph.edge = chain(2)
        assert len(graph.path) == 3


def test_a_declared_field_can_lose_its_value_too():
    graph = Graph()
    path = graph.path
    del graph.edge
    assert not hasattr(graph, "edge") and repr(path) == "<path: no value>"
    pytest.raises(UndefinedError, len, path)
    graph.edge = None
    assert graph.edge is None
    graph.edge = chain(1)
    assert path == {(0, 1)}


def test_function_form_in_a_class():
    class Family:
        parent = Facts()

        @rules
        def kin(self, parent, p, x, y):
            self.sibling(x, y), if_(parent(p, x), parent(p, y), x < y)

    family = Family()
    family.parent |= {(0, 1), (0, 2)}
    assert family.sibling == {(1, 2)}


def test_subclasses_inherit_replace_and_extend():
    class Reflexive(Graph):
        loops = rules("path(x, x) if edge(x, _)")

    class Reversed(Graph):
        reach = rules("path(y, x) if edge(x, y)")

    graphs = [kind() for kind in (Reflexive, Graph, Reversed)]
    for graph in graphs:
        graph.edge.add((1, 2))
    assert [graph.path for graph in graphs] == [{(1, 2), (1, 1)}, {(1, 2)}, {(2, 1)}]


def test_a_replaced_rule_set_frees_its_fields():
    class Parent:
        reach = rules(OWN)

    assert not hasattr(Parent(), "path")

    class Child(Parent):
        reach = rules("self.edge(x, y) if self.path(y, x)")

    child = Child()
    child.path = {(1, 2)}
    assert child.edge == {(2, 1)}


def test_rule_sets_of_one_object_recurse_together_and_keep_their_locals():
    class Parity:
        step = Facts()
        evens = rules("self.even(0)\nhelper(y) if self.odd(x), step(x, y)\nself.even(x) if helper(x)")
        odds = rules("helper(y) if self.even(x), step(x, y)\nself.odd(x) if helper(x)")

    parity = Parity()
    parity.step |= chain(4)
    assert (parity.even, parity.odd) == ({0, 2, 4}, {1, 3})
    assert (infer("helper", rules=parity.evens), infer("helper", rules=parity.odds)) == ({2, 4}, {1, 3})


def test_a_field_that_depends_on_a_local_predicate():
    class Lazy:
        start = Facts()
        reach = rules("self.seen(x) if start(x)\nself.seen(y) if self.seen(x), edge(x, y)")

    lazy, edge = Lazy(), {(1, 2), (3, 4)}
    lazy.start.add(1)
    assert not hasattr(lazy, "seen")
    assert infer(rules=lazy.reach, edge=edge) is None
    edge.add((4, 5))
    lazy.start.add(3)
    assert lazy.seen == {1, 2, 3, 4}
    assert infer("seen", rules=lazy.reach, edge=edge, start={4}) == {4, 5}
    assert lazy.seen == {1, 2, 3, 4}


@pytest.mark.parametrize("frozen", [False, True])
def test_dataclasses(frozen):
    @dataclass(frozen=frozen)
    class Declared:
        name: str
        path: Derived[tuple[int, int]] = Derived()
        edge: Facts[tuple[int, int]] = Facts()
        reach = rules(CLOSURE)

    @dataclass(frozen=frozen)
    class Undeclared:
        name: str
        edge: set = field(default_factory=set)
        reach = rules(OWN)

    for kind in (Declared, Undeclared):
        assert list(inspect.signature(kind).parameters) == ["name", "edge"]
        empty, other, full = kind("a"), kind("a"), kind("b", chain(2))
        assert empty == other and dataclasses.asdict(full) == {"name": "b", "edge": chain(2)}
        empty.edge.add((1, 2))
        assert (empty.path, other.path, len(full.path)) == ({(1, 2)}, set(), 3)
        assert dataclasses.replace(full, name="c").path == full.path
    pytest.raises(TypeError, Declared("a").edge.add, ("x", 1))


def test_a_dataclass_made_after_its_parent_was_used():
    class Parent:
        reach = rules(OWN)

    Parent()

    @dataclass
    class Child(Parent):
        edge: set

    pytest.raises(TypeError, Child)
    assert Child({(1, 2)}).path == {(1, 2)}


def test_slotted_dataclasses_are_refused():
    @dataclass(slots=True)
    class Slotted:
        edge: set
        reach = rules(OWN)

    with pytest.raises(AldaError, match="slot"):
        Slotted(set())


def test_slots_are_fine_for_local_rules():
    class Slotted:
        __slots__ = ("edge",)
        reach = rules(CLOSURE)

    slotted = Slotted()
    slotted.edge = chain(2)
    assert infer("path(0, _)", rules=slotted.reach) == {1, 2}


def test_construction_is_as_it_was():
    class Named(str):
        tag = Facts()

        def __new__(cls, text, suffix):
            return super().__new__(cls, text + suffix)

    assert Named("a", "b") == "ab" and list(inspect.signature(Named).parameters) == ["text", "suffix"]
    pytest.raises(TypeError, Graph, 1)


def test_plain_fields_are_tracked():
    class Shop:
        price = Facts()
        limit = 10
        made = rules("""
            self.cheap(x) if price(x, p), p <= self.limit
            self.liked(x) if price(x, _), x in self.likes, bool(self.is_open())
            self.exact(x) if price(x, self.double)
        """)
        double = property(lambda self: 2 * self.limit)

        def is_open(self):
            return True

    shop = Shop()
    shop.price |= {("tea", 4), ("jam", 20)}
    assert (shop.cheap, shop.exact, Shop.limit) == ({"tea"}, {"jam"}, 10)
    with pytest.raises(UndefinedError, match=r"self\.likes"):
        shop.liked
    shop.limit, shop.likes = 2, ["tea"]
    with pytest.warns(AldaWarning, match="looks inside the list `self.likes`"):
        assert (shop.cheap, shop.exact, shop.liked) == (set(), {"tea"}, {"tea"})
    shop.likes += ["jam"]
    assert shop.liked == {"tea", "jam"}
    shop.likes.remove("tea")
    shop.likes = shop.likes
    assert shop.liked == {"jam"}
    assert infer("cheap", rules=shop.made, limit=50) == {"tea", "jam"}
    del shop.limit
    assert shop.cheap == {"tea"}


def test_chains_are_up_to_date_at_every_link():
    graphs = [Graph() for _ in range(1500)]
    for before, after in reversed(list(zip(graphs, graphs[1:], strict=False))):  # noqa: RUF007
        after.edge = before.path
    assert graphs[-1].path == set()
    graphs[0].edge |= chain(2)
    assert graphs[-1].path == {(0, 1), (1, 2), (0, 2)}
    pytest.raises(DerivedWriteError, graphs[1].edge.add, (5, 6))
    pytest.raises(AldaError, setattr, graphs[0], "edge", graphs[-1].path)
    graphs[700].edge = {(8, 9)}
    assert (graphs[-1].path, len(graphs[699].path)) == ({(8, 9)}, 3)


def test_two_objects_may_feed_each_other_where_no_predicate_feeds_itself():
    a, b = (live("p(x) if s(x)\nq(x) if t(x)") for _ in range(2))
    b.s, a.t = a.p, b.p
    a.s.add(1)
    assert a.q == {1}


def test_dotted_predicates_are_tracked():
    graph = Graph()

    class Report:
        made = rules("self.source(x) if graph.path(x, _), not self.other.edge(x, _)")

    report = Report()
    assert not hasattr(report, "source")
    report.other = Graph()
    graph.edge |= chain(2)
    assert report.source == {0, 1}
    report.other.edge.add((0, 5))
    assert report.source == {1}
    report.other, graph.edge = Graph(), {(0, 1)}
    assert report.source == {0}


def test_a_long_chain_of_dotted_predicates():
    class Folder:
        own = Facts()
        made = rules("self.reader(x) if (own(x) or self.parent.reader(x))")

    root = folder = live("reader(x) if own(x)", own={1})
    for _ in range(1500):
        parent, folder = folder, Folder()
        folder.parent = parent
    assert folder.reader == {1}
    with contextlib.suppress(InterruptedError), transaction(folder):
        folder.parent = live("reader(2)")
        assert folder.reader == {2}
        raise InterruptedError
    root.own.add(3)
    assert folder.reader == {1, 3}
    folder.parent = folder
    pytest.raises(AldaError, getattr, folder, "reader")


def test_a_mixin_after_a_base_with_its_own_new():
    class Mixin:
        reach = rules(OWN)

        def __init_subclass__(cls, label):
            cls.label = label

    class Table(dict, Mixin, label="table"): ...

    table = Table(a=1)
    table.edge = chain(1)
    assert (table, table.label, table.path) == ({"a": 1}, "table", {(0, 1)})


def test_annotated_rule_sets_wrapped_fields_and_quoted_types_in_a_dataclass():
    @dataclass
    class Annotated:
        edge: Facts["tuple[int, int]"] = Facts()
        path: Derived = field(default=Derived(), repr=False)
        reach: RuleSet = rules(CLOSURE)

    annotated = Annotated(chain(2))
    assert infer("path(0, _)", rules=annotated.reach) == annotated.path.match(0, ...) == {1, 2}
    pytest.raises(TypeError, annotated.edge.add, ("a", 1))


def test_a_chain_carries_the_names_of_columns():
    class Source:
        edge, leg = Facts(), Derived[namedtuple("Leg", "start end")]()
        made = rules("leg(x, y) if edge(x, y)")

    source, target = Source(), live("stop(y) if leg(end=y)")
    target.leg = source.leg
    for edge in ({(1, 2)}, {(3, 4)}):
        source.edge = edge
        assert target.stop == infer("leg(end=y)", leg=source.leg) == {y for _, y in edge}


def test_writing_to_the_instances_dict_is_seen():
    graph = Graph()
    assert graph.path == set()
    vars(graph)["edge"] = {(1, 2)}
    assert graph.path == {(1, 2)}


def test_dropping_an_object_frees_what_it_held():
    class Token: ...

    source, holder, token = live(CLOSURE), live(CLOSURE + "\nmarked(x, t) if path(x, _), tag(t)"), Token()
    holder.edge = source.path
    holder.tag.add(token)
    source.edge.add((1, 2))
    assert len(holder.marked) == 1
    references = [weakref.ref(each) for each in (holder, token, holder.made._definition)]
    del holder, token
    gc.collect()
    assert [reference() for reference in references] == [None] * 3
