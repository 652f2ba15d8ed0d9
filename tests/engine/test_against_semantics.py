"""Holds `infer`, bound queries and live sets to the reference semantics, on random programs and streams of updates."""

import contextlib
import graphlib
import itertools
import math
import random

import pytest
from hypothesis import given, note, settings
from hypothesis import strategies as st

from alda import Derived, EvaluationError, Facts, infer, ir, transaction, watch, why
from alda.engine import database
from alda.engine.objects.census import Census
from alda.semantics.model import model
from tests.engine import programs
from tests.engine.programs import BASES, EVERYTHING, NAMES, NEGATION, PLAIN
from tests.engine.switches import in_arrays, small_thresholds
from tests.support import module

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")
languages = pytest.mark.parametrize("features", [PLAIN, NEGATION, EVERYTHING], ids=["plain", "negation", "everything"])
randoms = given(rng=st.randoms(use_true_random=False))


def text_rules(text):
    return module("made = rules(text)", text=text, **NAMES).made


class Expected:
    """The reference model, in the library's own terms: bare values for one column."""

    def __init__(self, rule_set, arities, facts):
        self.arities = arities
        rows = {name: frozenset((r,) if arities[name] == 1 else r for r in facts[name]) for name in facts}
        self.rules = rule_set._definition.unit.rules
        self.model = model(self.rules, rows)

    def rows(self, name, unknown=False):
        true = self.model.true[name]
        return {r[0] if self.arities[name] == 1 else r for r in (self.model.possible[name] - true if unknown else true)}

    def answer(self, name, args, k):
        """The filter of the full answer that a bound query must equal."""
        found = set()
        for row in self.model.true[name]:
            binding = {}
            for column, (arg, value) in enumerate(zip(args, row, strict=True)):
                wanted = k if arg == "=k" else int(arg) if arg.isdigit() else None
                if (binding.setdefault(column if arg == "_" else arg, value) if wanted is None else wanted) != value:
                    break
            else:
                found.add(tuple(binding.values()))
        width = len({column if arg == "_" else arg for column, arg in enumerate(args) if arg in "_xy"})
        return bool(found) if width == 0 else {row[0] for row in found} if width == 1 else found

    def check(self, name, read, expected, must_raise=True):
        try:
            found = read()
        except EvaluationError:
            if name not in self.model.failed | self.model.doubted:
                raise
            return
        if name in self.model.failed:
            # A binding that is only possible may go unevaluated when just the true facts are read.
            assert not must_raise or self.model.true != self.model.possible, f"reading {name} did not raise"
        else:
            assert found == expected(), name

    def check_why(self, rng, live, name):
        """Each step of a proof follows from its premises by its rule, and no fact rests on itself."""
        rows = sorted(self.rows(name), key=repr)
        fact = rng.choice(rows) if rows and rng.random() < 0.7 else programs.fact(rng, name, self.arities[name])
        proof = why(live, fact)
        assert bool(proof) == (fact in rows) and str(proof)
        assert proof or (proof.premises and not any(proof.premises)) or not any(r.body for r in self.of(name))
        nodes = [node for node in proof.walk() if node.holds]
        graphlib.TopologicalSorter({node: node.premises for node in nodes}).prepare()
        for node in nodes:
            if node.predicate in BASES:
                assert node.fact in self.rows(node.predicate)
            elif node.rule:
                assert any(self.follows(node, rule) for rule in self.of(node.predicate) if rule.text == node.rule), node
            else:
                assert node.premises or not node.predicate

    def of(self, name):
        return [rule for rule in self.rules if rule.head.predicate == name]

    def follows(self, node, rule):
        def row(node):
            return (node.fact,) if self.arities[node.predicate] == 1 else node.fact

        def from_premises(part):
            if isinstance(part, ir.Or):
                return ir.Or(tuple(tuple(map(from_premises, branch)) for branch in part.branches))
            return ir.renamed(part, f"given {part.predicate}") if isinstance(part, ir.Atom) else part

        given = {
            f"given {name}": frozenset(row(p) for p in node.premises if p.predicate == name) for name in self.arities
        }
        head = ir.Atom("step", tuple(term.value if isinstance(term, ir.Best) else term for term in rule.head.args))
        step = ir.Rule(head, tuple(map(from_premises, rule.body)))
        result = model([step], self.model.true | given, self.model.possible)
        return "step" in result.failed or row(node) in result.true["step"]

    def check_question(self, rng, live, name):
        """One `in` or `match`, which may be answered on demand."""
        arity = self.arities[name]
        values = programs.fact(rng, name, arity) if arity != 1 else (programs.fact(rng, name, 1),)
        if self.model.true.get(name) and rng.random() < 0.5:
            values = rng.choice(sorted(self.model.true[name], key=repr))
        free = [column for column in range(arity) if rng.random() < 0.4]
        args = ["_" if column in free else str(value) for column, value in enumerate(values)]
        if not all(arg == "_" or arg.isdigit() for arg in args):
            return
        pattern = [... if column in free else value for column, value in enumerate(values)]
        row = values[0] if arity == 1 else tuple(values)
        self.check(
            name, lambda: live.match(*pattern) if free else row in live, lambda: self.answer(name, args, 0), False
        )

    def check_query(self, rng, name, **arguments):
        text, args = programs.query(rng, name, self.arities[name])
        k = rng.randrange(4)
        arguments |= {"k": k} if "=k" in args else {}
        self.check(name, lambda: infer(text, **arguments), lambda: self.answer(name, args, k), must_raise=False)


def check_infer(rng, features, note=note):
    program = programs.program(rng, features)
    note(program.text())
    rng = random.Random(rng.getrandbits(32))  # Hypothesis shrinks the program; the facts just follow a seed
    as_text = text_rules(program.text())
    rule_set = as_text if rng.random() < 0.7 else module("@rules\n" + program.function("made"), **NAMES).made
    for _ in range(2):
        facts = programs.facts(rng)
        note(repr(facts))
        expected = Expected(as_text, program.arities, facts)
        given = {"rules": rule_set} | {name: rows for name, rows in facts.items() if name in used(as_text)}
        for name in program.levels:
            args = ["_"] * program.arities[name]
            expected.check(name, lambda: infer(name, **given), lambda: expected.answer(name, args, 0), must_raise=False)  # noqa: B023
            for _ in range(3):
                expected.check_query(rng, name, **given)


def used(rule_set):
    return rule_set._definition.alone.linked.places


def holder(program, keep, stored=lambda name: None):
    """An object whose rules derive the predicates that `keep` picks, and for which the others are base."""
    fields = {
        name: Derived(stored=stored(name)) if name in program.levels and keep(name) else Facts()
        for name in program.arities
    }
    return type("Holder", (), {**fields, "made": text_rules(program.text(keep))})()


def update(rng, target, facts, aliases):
    name = rng.choice("eeeefffvvttzs")
    live, rows = getattr(target, name), facts[name]
    new = {programs.fact(rng, name, BASES[name]) for _ in range(rng.choice([1, 1, 1, 3]))}
    old = set(rng.sample(sorted(rows, key=repr), min(len(rows), rng.choice([1, 1, 1, 3]))))
    kind = rng.choice(["add", "add", "add", "remove", "remove", "remove", "flip", "assign", "alias"])
    if kind == "assign":
        facts[name] = (rows - old) | new
        aliases[name] = set(facts[name])
        setattr(target, name, aliases[name])
        return
    changed = aliases.get(name, live) if kind == "alias" else live
    flipped = {"add": new - rows, "remove": old}.get(kind, new ^ old)
    changed ^= flipped
    rows ^= flipped


def mirrored(live):
    """A set that a watch keeps equal to the live one."""
    mirror = set(live)

    def follow(added, removed):
        assert (added or removed) and removed <= mirror and mirror.isdisjoint(added)
        mirror.symmetric_difference_update(added | removed)

    watch(live, follow)
    return mirror


def check_live(rng, features, note=note):
    program = programs.program(rng, features)
    note(program.text())
    rng = random.Random(rng.getrandbits(32))  # Hypothesis shrinks the program; the facts just follow a seed
    whole = text_rules(program.text())
    # The upper levels may live on a second object, chained to the first.
    cut = rng.choice([1, 2, 9])
    lower = holder(program, lambda name: program.levels[name] <= cut)
    upper = holder(program, lambda name: program.levels[name] > cut)
    facts, aliases, mirrors = programs.facts(rng), {}, {}
    for name, rows in facts.items():
        getattr(lower, name).update(rows)
    for step in range(8):
        for name in program.arities:
            if program.levels.get(name, 0) <= cut:
                setattr(upper, name, getattr(lower, name))
        note(f"{step}: {facts}")
        expected = Expected(whole, program.arities, facts)
        for name in program.levels:
            owner = lower if program.levels[name] <= cut else upper
            if rng.random() < 0.75:
                expected.check(name, lambda: set(getattr(owner, name)), lambda: expected.rows(name))  # noqa: B023
            if rng.random() < 0.2:
                expected.check(name, lambda: set(getattr(owner, name).unknown), lambda: expected.rows(name, True))  # noqa: B023
            if rng.random() < 0.2:
                expected.check_query(rng, name, rules=owner.made)
            if name in expected.model.failed | expected.model.doubted:
                continue
            if rng.random() < 0.2:
                expected.check_why(rng, getattr(owner, name), name)
            if name in mirrors:
                len(getattr(owner, name))  # a write through an alias is heard at the next read
                assert mirrors[name] == expected.rows(name)
            elif rng.random() < 0.05:
                mirrors[name] = mirrored(getattr(owner, name))
        if cut == 9 and "e" in used(whole) and rng.random() < 0.15:
            other = programs.facts(rng)["e"]
            what_if = Expected(whole, program.arities, facts | {"e": other})
            what_if.check_query(rng, rng.choice(list(program.levels)), rules=lower.made, e=other)
        if rng.random() < 0.1:
            with contextlib.suppress(InterruptedError, EvaluationError), transaction(lower):
                update(rng, lower, {name: set(rows) for name, rows in facts.items()}, {})
                len(lower.p0)
                raise InterruptedError
        for _ in range(rng.choice([1, 1, 2, 4])):
            update(rng, lower, facts, aliases)


def check_questions(rng, features, note=note):
    """Stored, unstored and given sets, with mostly small reads."""
    program = programs.program(rng, features)
    note(program.text())
    rng = random.Random(rng.getrandbits(32))
    whole, facts, aliases = text_rules(program.text()), programs.facts(rng), {}
    owners = [holder(program, lambda _: True, lambda _: rng.choice([None, None, None, True, False])) for _ in range(2)]
    for name, rows in facts.items():
        getattr(owners[0], name).update(rows)
    for step in range(6):
        for name in BASES:
            setattr(owners[1], name, getattr(owners[0], name))
        others = programs.facts(rng)
        given = {name: others[name] for name in rng.sample(sorted(BASES), rng.choice([0, 1, 2]))}
        note(f"{step}: {facts} {given}")
        worlds = [(Expected(whole, program.arities, facts), {})]
        worlds += [(Expected(whole, program.arities, facts | given), given)] if given else []
        for (expected, keywords), name in itertools.product(worlds, program.levels):
            owner = rng.choice(owners)
            live = getattr(owner, name).given(**keywords) if keywords else getattr(owner, name)
            for _ in range(3):
                expected.check_question(rng, live, name)
            if rng.random() < 0.3 and not keywords:
                expected.check_query(rng, name, rules=owner.made)
            if rng.random() < 0.1:
                expected.check(name, lambda: set(live), lambda: expected.rows(name), False)  # noqa: B023
                expected.check(name, lambda: set(live.unknown), lambda: expected.rows(name, True), False)  # noqa: B023
            if rng.random() < 0.3 and name not in expected.model.failed | expected.model.doubted:
                expected.check_why(rng, live, name)
        for _ in range(rng.choice([1, 1, 2, 4])):
            update(rng, owners[0], facts, aliases)


@pytest.mark.parametrize("check", [check_infer, check_live, check_questions])
@settings(max_examples=settings().max_examples // 3)
@randoms
def test_what_is_meant_for_large_inputs(rng, check):
    with small_thresholds(), pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "LEAST_BUDGET", math.inf)
        check(rng, EVERYTHING)


@pytest.mark.parametrize("check", [check_infer, check_live, check_questions])
@settings(max_examples=settings().max_examples // 3)
@randoms
def test_in_arrays(rng, check):
    with in_arrays(rng), pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "LEAST_BUDGET", math.inf)
        check(rng, EVERYTHING)


@languages
@randoms
def test_infer_and_bound_queries(rng, features):
    check_infer(rng, features)


@languages
@randoms
def test_live_sets(rng, features):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "LEAST_BUDGET", math.inf)  # or a slow moment would hide a fault behind recomputing
        check_live(rng, features)


@settings(max_examples=settings().max_examples // 2)
@randoms
def test_live_sets_when_deletions_run_out_of_budget(rng):
    budgets = itertools.cycle([-1, 0.0001, 0.0003])

    def stingy(stratum, relations, memory, inputs, budget, maintain=database.maintain):
        return maintain(stratum, relations, memory, inputs, next(budgets))

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("alda.engine.meter._INTERVAL", 0.00002)
        patch.setattr(database, "maintain", stingy)
        check_live(rng, EVERYTHING)


@pytest.mark.parametrize("care", [["mixed"], ["objects"], ["mixed", "objects", "confusable"]], ids="+".join)
@settings(max_examples=settings().max_examples // 4)
@randoms
def test_the_rewrites_for_objects_change_no_result(rng, care):
    """The values are numbers and strings, but some domains are treated as if they needed more."""
    seed = rng.getrandbits(32)

    def suspicious(census, domain, kinds, note=Census._note):
        for flag in care if random.Random(seed + domain).random() < 0.8 else ():
            setattr(kinds, flag, True)
        note(census, domain, kinds)

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(database, "LEAST_BUDGET", math.inf)
        patch.setattr(Census, "_note", suspicious)
        (check_live if "objects" in care or rng.random() < 0.5 else check_infer)(rng, EVERYTHING)
