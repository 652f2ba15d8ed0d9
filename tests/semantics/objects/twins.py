"""Runs each line of Python twice: on objects with rules, and on plain twins from which the model infers afresh."""

import contextlib
import copy
from collections import Counter
from decimal import Decimal

import alda
from alda import EvaluationError
from alda.semantics.model import model
from tests.semantics.objects import things
from tests.semantics.objects.things import loosely
from tests.support import module, run

NAMES = {name: value for name, value in vars(things).items() if not name.startswith("_")} | {"Decimal": Decimal}
TRACKED = ["p0", "p1", "p2", "t0", "t1", "t2", "e0", "e1"]
OBJECTS = ", ".join(["a", "b", *TRACKED, "u0", "c0"])
CREATION = """\
p0, p1, p2, u0 = Person("p0"), Person("p1"), Person("p2"), PlainPerson("u0")
t0, t1, t2, c0 = Task("t0", p0), Task("t1", p1), Task("t2", p1), Chore("c0", p2)
e0, e1 = Account(7, "e0"), Account(7, "e1")
a, b = First(), Second()
a.limit = b.limit = 2"""


class Plain:
    """The twin of an object with rules."""


class Twins:
    """`a` has the first `split` derived predicates. `b` has the others, and is given those sets of `a` that they read.

    `script` has every line that the library's side has run, to show after a failure.
    """

    def __init__(self, program, split, undeclared):
        self.program, self.script = program, []
        names = list(program.rules)
        self.owner = dict.fromkeys(program.sorts, "a") | dict.fromkeys(names[split:], "b")
        self.taken = sorted({other for name in names[split:] for other in program.reads(name)} - set(names[split:]))
        self.library = module("", **NAMES, copy=copy, contextlib=contextlib)
        self.plain = module("", **NAMES | {"Person": things.PlainPerson}, First=Plain, Second=Plain, copy=copy)
        self.do(self._class("First", program.bases, names[:split], undeclared), twin=False)
        self.do(self._class("Second", self.taken, names[split:], undeclared), twin=False)
        text = "\n".join(rule for name in names for rule in program.rules[name]).replace("self.limit", "a.limit")
        self.do(CREATION)
        self.rules = module("made = rules(text)", **NAMES, text=text, a=(limit := Plain())).made._definition.unit.rules
        self._limit, self._model = limit, None

    def _class(self, title, bases, derived, undeclared):
        lines = [f"{name} = Facts()" for name in bases]
        lines += [f"{name} = Derived()" for name in derived if name not in undeclared]
        if derived:
            lines += [
                'made = rules("""',
                *(f"    {rule}" for name in derived for rule in self.program.rules[name]),
                '""")',
            ]
        return "\n    ".join([f"class {title}:", *(lines or ["unused = Facts()"])])

    def do(self, source, twin=True):
        self.script.append(source)
        run(self.library, source)
        if twin:
            self._model = None
            run(self.plain, source)

    def ask(self, expression):
        """The value of an expression on the library's side."""
        self.script.append(expression)
        return eval(expression, vars(self.library))

    def twin(self, expression):
        return eval(expression, vars(self.plain))

    def twin_row(self, name, expression):
        """As the model has it, which is a tuple even for one column."""
        return self.twin(expression if self.program.sorts[name][1:] else f"({expression},)")

    def path(self, name):
        return f"{self.owner[name]}.{name}"

    @contextlib.contextmanager
    def transaction(self, owners, fails):
        """Lists the tracked objects, and these owners of rules."""
        listed, start = ", ".join([*owners, *TRACKED]), len(self.script) + 1
        before = self.twin(f"copy.deepcopy(({OBJECTS}))")
        self.script.append(f"with contextlib.suppress(InterruptedError), transaction({listed}):")
        try:
            with contextlib.suppress(InterruptedError), alda.transaction(*eval(listed, vars(self.library))):
                yield
                if fails:
                    self.do("raise InterruptedError")
        finally:
            self.script[start:] = [f"    {line}" for line in self.script[start:] or ["pass"]]
        if fails:
            vars(self.plain).update(zip(OBJECTS.split(", "), before, strict=True))
            self._model = None

    # What the model says

    @property
    def model(self):
        if self._model is None:
            twin, sorts = self.plain.a, self.program.sorts
            self._limit.limit = twin.limit
            held = {name: getattr(twin, name) for name in self.program.bases}
            facts = {name: frozenset(row if sorts[name][1:] else (row,) for row in held[name]) for name in held}
            self._model = model(self.rules, facts)
        return self._model

    def is_specified(self, name):
        """A chain passes on whichever variant its set shows, so nothing is expected beyond one that has several."""
        variants, true = self.model.variants, self.model.true
        return self.owner[name] == "a" or all(len(variants.get(n, ())) == len(true.get(n, ())) for n in self.taken)

    def check(self, name, read, verify, must_raise=True):
        """Hold a read of the predicate to the model: either it raises where the model does, or `verify` takes it."""
        failed, may_raise = name in self.model.failed, name in self.model.failed | self.model.doubted
        try:
            found = self.ask(read)
        except EvaluationError:
            if not may_raise:
                raise
            return
        if self.is_specified(name):
            assert not (failed and must_raise), f"{read} should have raised"
            if not failed:
                verify(found)

    def compare(self, name, found, expected, variants):
        """Both have the same rows, and each row that was found has a form that the rules give it."""
        message = f"{name} has {sorted(map(repr, found))}, but the model has {sorted(map(repr, variants))}"
        assert Counter(map(loosely, found)) == Counter(map(loosely, expected)), message
        assert "W" in self.program.sorts[name] or set(map(repr, found)) <= set(map(repr, variants)), message

    def compare_whole(self, name, elements):
        found = list(elements) if self.program.sorts[name][1:] else [(element,) for element in elements]
        self.compare(name, found, self.model.true[name], self.model.variants[name])
