"""Random core programs. The machine runs each as it grows, so that the next statement can suit the heap."""

from collections import Counter
from typing import NamedTuple

from hypothesis import strategies as st

from alda.semantics import core, machine
from alda.semantics.core import MODULE, Assign, Field, Look, Name, NewSet, Operation, Print, Update, Value, variable
from alda.semantics.heap import BaseSet, DerivedSet, Place
from alda.semantics.maintenance import link
from tests.semantics.declarations import WIDTHS, declarations, row, rows
from tests.semantics.known import AVOIDED
from tests.semantics.memory import remembering
from tests.semantics.situations import situations

LENGTH = 24  # writes in a program; most are followed by reads
OBJECTS, VARIABLES = ["a", "b"], ["s", "t", "u"]
ITEMS = {"i": "Tracked", "j": "Untracked"}  # the objects that are values in rows


class Case(NamedTuple):
    program: core.Program
    output: tuple
    reached: Counter

    def __repr__(self):
        return f"<a program of {len(self.program.main)} statements>"


def guarded(*statements):
    return core.Try(statements, "error", (Print(Name("error")),))


class Generator:
    def __init__(self, rng):
        self.rng, self.program = rng, declarations(rng)
        self.state, self.reached = machine.start(self.program), Counter()

    def add(self, *statements):
        """Keep the statements, unless the semantics promises nothing about them."""
        try:
            states = list(machine.states(self.state.then(*statements)))
        except core.StuckError:
            self.reached["stuck"] += 1
            return
        if any(applies(state) for state in states for applies in AVOIDED):
            self.reached["avoided"] += 1
            return
        self.reached.update(situations(states))
        self.program, self.state = self.program._replace(main=self.program.main + statements), states[-1]

    def place(self, field):
        return Place(self.state.value(field.owner), field.name)

    def held(self, field):
        return self.state.heap.at(self.state.heap.get(self.place(field)))

    def owner(self):
        return variable(self.rng.choice(OBJECTS))

    def fields(self, *names):
        every = (Field(variable(owner), name) for owner in OBJECTS for name in names)
        predicates = link(self.state.heap).widths
        return [field for field in every if self.place(field) in predicates]

    def bases(self):
        return [*self.fields("edge", "edge", "mark"), variable("link"), variable("ban")]

    def derived(self):
        return [*self.fields("path", "good", "kept"), variable("far"), variable("end")]

    def local(self, name):
        """The fields that are named like a local predicate of their object."""
        places = {place._replace(rule_set="") for place in link(self.state.heap).widths if place.rule_set}
        return [field for field in (Field(variable(owner), name) for owner in OBJECTS) if self.place(field) in places]

    def variables(self, kind=BaseSet | DerivedSet):
        return [each for each in map(variable, VARIABLES) if isinstance(self.held(each), kind)]

    def pick(self, fields, width=None):
        fitting = [field for field in fields if width in (None, WIDTHS[field.name])]
        return self.rng.choice(fitting or [variable("ban" if width == 1 else "link")])

    def any_set(self, width):
        return self.pick(self.rng.choice([self.bases(), self.derived(), self.variables(), self.variables()]), width)

    def read(self):
        rng = self.rng
        field = self.pick(rng.choice([self.derived()] * 5 + [self.bases(), self.variables()]))
        looks = [Look("copy", field)] * 6 + [
            Look("len", field),
            Look("in", field, (Value(row(rng, WIDTHS[field.name])),)),
        ]
        if field in self.derived() and WIDTHS[field.name] == 1:
            looks += [Look("unknown", field)] * 3
        if field in self.derived() + self.fields("edge") and WIDTHS[field.name] == 2:
            looks += [Look("match", field, tuple(map(Value, rng.sample([..., rng.randrange(4)], 2))))] * 2
        return Print(rng.choice(looks))

    def change(self, target):
        rng, width, held = self.rng, WIDTHS[target.name], self.held(target)
        present = sorted(held.elements) if isinstance(held, BaseSet) else []
        if rng.random() < 0.15:
            return Update(target, rng.choice(list(machine.METHODS)), self.any_set(width))
        if present and rng.random() < 0.45:
            return Update(target, "difference_update", Value(frozenset([rng.choice(present)])))
        if rng.random() < 0.05:
            return Update(target, "intersection_update", Value(frozenset()))
        return Update(target, rng.choice(["update", "update", "symmetric_difference_update"]), rows(rng, width, 2))

    def write_base(self):
        return [self.change(self.pick(self.bases()))]

    def write_alias(self):
        return [self.change(self.pick(self.variables(BaseSet)))]

    def write_and_let_go(self):
        target, reads = self.pick(self.variables(BaseSet)), []
        if self.rng.random() < 0.3:  # a set that only this variable and one predicate hold, and that has been read
            owner, target = self.owner(), variable("s")
            reads = [guarded(Print(Look("copy", Field(owner, "path"))))]
            self.add(NewSet(target, rows(self.rng, 2)), Assign(Field(owner, "edge"), target), *reads)
        return [self.change(target), NewSet(target, rows(self.rng, WIDTHS[target.name])), *reads]

    def write_derived(self):
        target = self.pick(self.derived() + self.variables(DerivedSet))
        if target.owner != Value(MODULE) and self.rng.random() < 0.4:
            return [self.rng.choice([NewSet(target, rows(self.rng, WIDTHS[target.name])), Assign(target, Value(None))])]
        return [self.change(target)]

    def write_misfit(self):
        target, wrong = self.pick(self.fields("edge")), Value(rows(self.rng, 2).value | {(1, 2, 3)})
        return [self.rng.choice([Update(target, "update", wrong), NewSet(target, wrong), Assign(target, Value(7))])]

    def assign_plain(self):
        target = self.pick(self.bases())
        alias = self.pick(map(variable, VARIABLES), WIDTHS[target.name])
        return [NewSet(alias, rows(self.rng, WIDTHS[target.name])), Assign(target, alias)]

    def assign_fresh(self):
        target = self.pick(self.bases())
        new = rows(self.rng, WIDTHS[target.name])
        return [
            self.rng.choice(
                [NewSet(target, new), Assign(target, new), NewSet(target, self.any_set(WIDTHS[target.name]))]
            )
        ]

    def assign_shared(self):
        target = self.pick(self.rng.choice([self.bases(), self.bases(), map(variable, VARIABLES)]))
        return [Assign(target, self.any_set(WIDTHS[target.name]))]

    def assign_chain(self):
        target = self.pick(self.bases())
        return [Assign(target, self.pick(self.derived(), WIDTHS[target.name]))]

    def assign_unknown(self):
        """Unknown facts are too rare for `assign_chain` to meet them often."""
        sources = [each for each in self.derived() if getattr(self.held(each).contents, "unknown", None)]
        if not sources:
            return self.assign_chain()
        source = self.rng.choice(sources)
        targets = [each for each in self.bases() if each.owner != source.owner]
        return [Assign(self.pick(targets, WIDTHS[source.name]), source), self.read(), self.read()]

    def assign_none(self):
        target = self.pick(self.bases())
        again = NewSet(target, rows(self.rng, WIDTHS[target.name]))
        statements = [Assign(target, Value(None)), self.read()]
        return [*statements, again] if self.rng.random() < 0.6 else statements

    def read_local(self):
        """The local predicate `hop` as a field, and the field that depends on it."""
        fields = [
            each for each in self.local("hop") if self.state.heap.get(self.place(each)) is None or self.held(each)
        ]
        return [guarded(Print(Look("copy", each))) for each in (*fields, *self.fields("kept"))]

    def assign_local(self):
        rng = self.rng
        target = rng.choice([*self.local("src") * 3, *self.local("hop"), variable("src")])
        choices = [NewSet(target, rows(rng, 2)), Assign(target, rows(rng, 2)), Assign(target, Value(None))]
        self.add(guarded(rng.choice([*choices, *[Assign(target, self.any_set(2))] * 3])))
        return self.read_local()

    def write_local(self):
        found = [each for each in (*self.local("src"), variable("src")) if isinstance(self.held(each), BaseSet)]
        return [self.change(self.rng.choice(found)), *self.read_local()] if found else self.assign_local()

    def copy_then_follow(self):
        if not (fields := self.local("src")):
            return self.write_local()
        target, query = self.rng.choice(fields), core.Query("kept", ("_", "_"))
        self.add(NewSet(target, rows(self.rng, 2)))
        for keywords in [(("src", rows(self.rng, 2)),), ()]:
            self.add(guarded(core.Infer(variable("found"), query, target.owner, "ask", keywords)))
        return [self.change(target), *self.read_local()]

    def assign_limit(self):
        return [Assign(Field(self.owner(), "limit"), Value(self.rng.randrange(5)))]

    def change_item(self):
        """A write to an object that `shelf` may hold. If that leaves the shelf stale, one of the cures follows."""
        rng, shelf = self.rng, variable("shelf")
        item, other = (variable(rng.choice(list(ITEMS))) for _ in range(2))
        one, read = Operation("set", (item,)), guarded(Print(Look("copy", Field(shelf, "size"))))
        add, remove = (Update(Field(shelf, "item"), method, one) for method in ("update", "difference_update"))
        weigh = Assign(Field(item, "weight"), Value(rng.randrange(5)))
        writes = [weigh, weigh, Assign(Field(other, "next"), item), Update(Field(other, "parts"), "update", one)]
        self.add(add, read, rng.choice(writes))
        if self.state.heap.stale:
            self.add(*rng.choice([[core.Refresh(variable("j"))], [core.Refresh(shelf)], [remove, add], [remove]]))
        if self.state.heap.stale:  # another row still leads to the object
            self.add(core.Refresh(shelf))
        return [read, remove] if rng.random() < 0.4 else [read]

    def create(self, target=None):
        pairs = self.rng.choice([variable("s"), variable("t"), variable("link")])
        return [core.New(target or self.owner(), self.rng.choice(["Parent", "Child"]), (pairs,))]

    def call(self):
        return [core.Call(self.owner(), "work", (self.owner(), self.any_set(2), Value(row(self.rng, 2))))]

    def loop(self):
        """No body depends on the order of the rows, which Python and the machine each choose."""
        target, source = self.pick(self.bases(), 2), self.pick(self.derived(), 2)
        first, second = (Operation("select", (Name("pair"), Value(column))) for column in (0, 1))
        pair = self.rng.choice([Name("pair"), Operation("tuple", (second, first))])
        body = (
            Update(target, self.rng.choice(["update", "difference_update"]), Operation("set", (pair,))),
            core.Try((core.If(Look("in", source, (pair,)), ()),), "ignored", ()),  # a read brings the source up to date
            Update(variable("seen"), "update", Operation("set", (Name("pair"),))),
        )
        seen = variable("seen")
        return [NewSet(seen, Value(frozenset())), core.For("pair", source, body), Print(Look("copy", seen))]

    def repeat(self):
        n, source = variable("n"), self.pick(self.derived(), 1)
        toggle = Update(self.pick(self.bases(), 1), "symmetric_difference_update", rows(self.rng, 1))
        body = (
            core.If(Operation("not", (Look("in", source, (n,)),)), (toggle,), (self.read(),)),
            Assign(n, Operation("+", (n, Value(1)))),
        )
        return [Assign(n, Value(0)), core.While(Operation("<", (n, Value(2))), body)]

    def infer(self):
        rng, owner = self.rng, self.rng.choice([self.owner(), self.owner(), Value(MODULE)])
        rule_sets = self.state.heap.instance(self.state.value(owner)).kind.all_rule_sets()
        chosen = rule_sets["ask" if "ask" in rule_sets and rng.random() < 0.6 else rng.choice(sorted(rule_sets))]
        mentioned = sorted({atom.predicate.removeprefix("self.") for atom in chosen.atoms()})
        name = rng.choice(sorted(chosen.derived)).removeprefix("self.")
        parts = ["_", "_", "x", "x", "y", Value(rng.randrange(4)), variable("n")]
        query = core.Query(name, tuple(rng.choice(parts) for _ in range(WIDTHS.get(name, 2))))
        given = [each for each in mentioned if each in ("edge", "mark", "link", "ban") and rng.random() < 0.25]
        if "src" in mentioned and rng.random() < 0.65:
            given.append("src")
        if rng.random() < 0.03:
            given.append("typo")
        keywords = tuple(
            (each, rng.choice([rows(rng, WIDTHS.get(each, 2)), self.any_set(WIDTHS.get(each, 2))])) for each in given
        )
        found = variable("found")
        shown = Look("copy", found) if any(isinstance(part, str) for part in query.pattern) else found
        return [
            core.Infer(found, query, owner, chosen.name, keywords),
            Print(shown),
            *self.read_local()[: rng.randrange(4)],
        ]

    def case(self):
        rng = self.rng
        self.add(Assign(variable("n"), Value(1)))
        self.add(*(NewSet(variable(name), rows(rng, WIDTHS[name])) for name in [*VARIABLES, "link", "ban"]))
        for name in OBJECTS:
            self.add(*self.create(variable(name)))
        has_items = rng.random() < 0.5
        if has_items:
            self.add(*(core.New(variable(name), kind) for name, kind in {**ITEMS, "shelf": "Shelf"}.items()))
        weights = {
            **{self.write_base: 10, self.write_alias: 6, self.write_and_let_go: 2, self.write_derived: 1},
            **{self.assign_plain: 3, self.assign_fresh: 2, self.assign_shared: 3, self.assign_chain: 3},
            **{self.assign_none: 1, self.assign_limit: 1, self.write_misfit: 0.7, self.create: 0.5},
            **{self.call: 3, self.loop: 1, self.repeat: 0.5, self.infer: 6, self.assign_unknown: 3},
            **{self.assign_local: 2, self.write_local: 2, self.copy_then_follow: 0.7, self.change_item: 6 * has_items},
        }
        for make in rng.choices(list(weights), list(weights.values()), k=LENGTH):
            self.add(guarded(*make()))
            # Often there is no read, so that the library has several writes to catch up with.
            for _ in range(rng.choice([0, 0, 1, 2, 4])):
                self.add(guarded(self.read()))
        for field in self.derived():
            self.add(guarded(Print(Look("copy", field))))
        return Case(self.program, self.state.output, self.reached)


def generate(rng):
    with remembering():
        return Generator(rng).case()


# Hypothesis picks only the seed: its own choices lean to the first of everything, which makes for dull heaps.
cases = st.randoms(use_true_random=True).map(generate)
