"""Random classes and rule sets, over a few names whose widths never vary."""

from alda.semantics import core
from alda.semantics.core import Assign, Field, Look, Name, Value, variable
from tests.semantics.python import rule_set

# Base fields, derived fields, the module's base and derived predicates, local ones, and plain variables.
WIDTHS = {
    **{"edge": 2, "mark": 1, "path": 2, "good": 1, "kept": 2},
    **{"link": 2, "ban": 1, "far": 2, "end": 1, "src": 2, "hop": 2},
    **{"s": 2, "t": 2, "u": 1},
}
SELF = Name("self")

# `E` and `M` stand for base predicates, `P` and `G` for derived ones; the first of each pair has two columns.
PAIRS = [
    "P(x, y) if E(x, y); P(x, y) if E(x, z), P(z, y)",
    "P(x, y) if E(x, y); P(x, y) if P(x, z), E(z, y)",
    "P(x, y) if E(x, y); P(x, y) if P(x, z), P(z, y)",
    "P(x, y) if E(x, y), not M(y); P(x, y) if P(x, z), E(z, y), not M(y)",
    "P(x, y) if E(x, z), E(z, y)",
    "P(x, y) if E(x, y), not E(y, x)",
    "P(x, minof(0)) if M(x); P(y, minof(d + 1)) if P(x, d), E(x, y)",
    "P(x, n) if M(x), n == countof(E(x, _))",
]
SINGLES = [
    "G(x) if P(x, _), not M(x)",
    "G(x) if M(x); G(y) if G(x), E(x, y)",
    "G(x) if M(x), not P(x, x)",
    "G(x) if E(x, y), not G(y)",
    "G(x) if E(x, y), not G(y)",
    "G(x) if P(_, x)",
    "G(n) if n == countof(P(_, _))",
    "G(3 // x) if M(x)",
]
OF_OBJECTS = ["G(x) if P(x, y), y < self.limit", "G(x) if M(x), not end(x)", "G(y) if M(x), far(x, y)"]
EXTRA = ["P(x, x) if M(x)", "P(y, x) if link(x, y)", "G(x) if ban(x)"]
WITH_LOCALS = [
    "hop(x, y) if src(x, y); hop(x, y) if src(x, z), hop(z, y); K(x, y) if hop(x, y), not M(x)",
    "hop(x, y) if src(x, z), E(z, y); K(x, y) if hop(x, y); K(x, y) if K(x, z), E(z, y)",
]
OF_ITEMS = [
    "self.size(t.weight) if self.item(t)",
    "self.size(t.next.weight) if self.item(t), t.weight > 0",
    "self.size(n) if n == sumof(t.weight, self.item(t))",
    "held(t) if self.item(t); held(u) if held(t), u in t.parts; self.size(t.weight) if held(t)",
]
FIELDS = {"E": "self.edge", "M": "self.mark", "P": "self.path", "G": "self.good", "K": "self.kept"}
GLOBALS = {"E": "link", "M": "ban", "P": "far", "G": "end", "K": "out"}


def filled(name, template, names):
    text = template.translate(str.maketrans(names))
    return rule_set(name, text, [each for each in ("link", "ban", "far", "end") if f"{each}(" in text])


def row(rng, width):
    return rng.randrange(4) if width == 1 else (rng.randrange(4), rng.randrange(4))


def rows(rng, width, most=5):
    return Value(frozenset(row(rng, width) for _ in range(rng.randint(1, most if width == 2 else min(most, 2)))))


def methods(rng):
    """`work` takes another object, a set of pairs and a pair."""
    other, pairs, edge = Name("other"), Name("pairs"), Field(SELF, "edge")
    one = core.Operation("set", (Name("pair"),))
    steps = [
        core.Update(edge, "update", one),
        core.Update(edge, "difference_update", one),
        core.Update(pairs, "update", one),
        core.Update(Field(other, "mark"), "symmetric_difference_update", rows(rng, 1)),
        core.Update(variable("link"), "symmetric_difference_update", rows(rng, 2, 1)),
        Assign(edge, pairs),
        Assign(edge, Field(other, rng.choice(["edge", "path"]))),
        Assign(Field(other, "mark"), Field(SELF, "good")),
        Assign(variable("t"), edge),
        core.NewSet(variable("ban"), rows(rng, 1)),
        core.Call(other, "show"),
    ]
    work = (*rng.sample(steps, 2), core.Call(SELF, "show"))
    show = (core.Print(Look("copy", Field(SELF, rng.choice(["path", "good"])))),)
    return core.Method("work", ("other", "pairs", "pair"), work), core.Method("show", (), show)


def declarations(rng):
    """A program that does nothing yet."""
    in_module = [filled("reach", rng.choice(PAIRS), GLOBALS), filled("pick", rng.choice(SINGLES), GLOBALS)]
    if rng.random() < 0.3:
        in_module.append(filled("ask", rng.choice(WITH_LOCALS), GLOBALS))
    pairs = rng.choice(PAIRS)
    in_class = [filled("reach", pairs, FIELDS), filled("pick", rng.choice(SINGLES + OF_OBJECTS), FIELDS)]
    if rng.random() < 0.6:
        in_class.append(filled("ask", rng.choice(WITH_LOCALS), FIELDS))
    facts = tuple(name for name in ("edge", "mark") if rng.random() < 0.5)
    begin = [Assign(Field(SELF, "limit"), Value(2)), Assign(Field(SELF, "edge"), Name("pairs"))]
    mark = core.NewSet(Field(SELF, "mark"), rows(rng, 1))
    if rng.random() < 0.85:
        begin.append(mark)
    init = core.Method("__init__", ("pairs",), tuple(begin))
    parent = core.Class("Parent", None, facts, tuple(in_class), (init, *methods(rng)))
    # A second kind of rule for a best value would be a mistake in the rules.
    added = filled("more", rng.choice(EXTRA[2:] if "minof" in pairs else EXTRA), FIELDS)
    replaced = filled("reach", rng.choice(PAIRS), FIELDS)
    child = core.Class("Child", parent, (), (rng.choice([added, replaced]),), (rng.choice(methods(rng)),))
    shelf = core.Class("Shelf", facts=("item",), rule_sets=(rule_set("weigh", rng.choice(OF_ITEMS)),))
    fresh = core.Method("__init__", (), (Assign(Field(SELF, "weight"), Value(1)), Assign(Field(SELF, "next"), SELF)))
    untracked = core.Class("Untracked", facts=("parts",), methods=(fresh,))
    tracked = core.Class("Tracked", facts=("parts",), methods=(fresh,), tracked=True)
    return core.Program(tuple(in_module), (parent, child, shelf, untracked, tracked), ())
