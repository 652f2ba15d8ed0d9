"""`inline` never changes an answer, whether a relation is expanded, called or computed by itself."""

import random

import pytest

from alda import RuleError, infer, rules
from alda.syntax.souffle import inlining

BASES = ".decl n(x: number) .input n .decl e(x: number, y: number) .input e .decl r(x: number, y: number) "
NUMBERS = set(range(6))


def souffle(text):
    return rules(BASES + text, dialect="souffle")


def random_rule(rng, head, below, aggregates):
    """Given `x`, it binds `y` within `NUMBERS`. Most leave `x` itself unbound."""

    def call(*arguments):
        name = rng.choice(below) if aggregates or arguments[1] not in "jk" else "e"
        return f"{name}({', '.join(arguments)})"

    binders = [
        "y = (x + 1) % 6",
        "(2 * x) % 6 = y",
        "n(y), x < y",
        call("x", "y"),
        f"{call('x', 'z')}, {call('z', 'y')}",
    ]
    binders += [f"y = (count : {{ {call('x', 'k')} }}) % 6", f"n(x), y = max k : {{ {call('x', 'k')} }}"]
    tests = [
        "x != y",
        f"!{call('y', 'x')}",
        f"!{call('y', '_')}",
        call("y", "_"),
        f"1 < count : {{ {call('y', 'j')} }}",
    ]
    body = [rng.choice(binders), *rng.sample(tests, rng.randrange(3))]
    rng.shuffle(body)
    return f"{head}(x, y) :- GUARD {', '.join(body)}.\n"


@pytest.mark.parametrize("most_nodes", [0, 60, 600])
@pytest.mark.parametrize("seed", range(25))
def test_random_programs_against_the_same_with_guards(seed, most_nodes, monkeypatch):
    monkeypatch.setattr(inlining, "_MOST_NODES", most_nodes)
    rng, text, below = random.Random(seed), "", ["e"]
    for name in ("a", "b", "c"):
        text += f".decl {name}(x: number, y: number) HINT\n"
        text += "".join(random_rule(rng, name, below, not seed % 2) for _ in range(rng.randint(1, 2)))
        below = [*below, name, name]
    text += random_rule(rng, "r", below, not seed % 2).replace("GUARD", "n(x),")
    if seed % 2:  # a recursion cannot lead to a call inside an aggregate
        text += "r(x, y) :- r(x, z), c(z, y), x = 0."
    facts = {"n": NUMBERS, "e": {(rng.randrange(6), rng.randrange(6)) for _ in range(9)}}
    plain = souffle(text.replace("HINT", "").replace("GUARD", "n(x),"))
    inlined = souffle(text.replace("HINT", "inline").replace("GUARD", ""))
    assert infer("r", rules=inlined, **facts) == infer("r", rules=plain, **facts)


@pytest.mark.parametrize(("depth", "width"), [(12, 6), (150, 1)])
@pytest.mark.parametrize("first", ["y = x + 1", "n(x), y = x + 1"])
def test_deep_nesting(depth, width, first):
    text = f".decl t0(x: number, y: number) inline t0(x, y) :- {first}.\n"
    for tier in range(1, depth + 1):
        text += f".decl t{tier}(x: number, y: number) inline\n"
        text += "".join(f"t{tier}(x, y) :- t{tier - 1}(x, z), y = z + 1, z % {width} = {k}.\n" for k in range(width))
    program = souffle(text + f"r(x, y) :- n(x), t{depth}(x, y).")
    assert infer("r", rules=program, n=NUMBERS) == {(x, x + depth + 1) for x in NUMBERS}


@pytest.mark.parametrize("hint", ["", "inline"])
def test_a_witness_is_not_bound_by_the_caller(hint):
    text = f".decl top(x: number, y: number) {hint} top(x, y) :- y = max k : e(x, k). r(x, y) :- n(x), top(x, y)."
    assert infer("r", rules=souffle(text), n=NUMBERS, e={(1, 2), (3, 4)}) == {(3, 4)}


@pytest.mark.parametrize(
    "text",
    [
        ".decl i(x: float) HINT i(x) :- x = 1. r(1, 1) :- i(x), x / 2 > 0.",
        ".decl i(x: float) HINT i(x) :- x = 1 / 2, x > 0. r(1, 1) :- i(_). r(2, 2) :- !i(_).",
        ".decl i(x: unsigned) HINT i(x) :- x = 4000000000. r(1, 1) :- i(x), x > 0.",
        ".decl i(x: number) HINT i(x) :- e(x, _). r(x, autoinc() + 1) :- i(x).",
    ],
)
@pytest.mark.parametrize("hint", ["", "inline"])
def test_declared_types_and_counters_survive_expansion(text, hint):
    assert infer("r", rules=souffle(text.replace("HINT", hint)), e={(1, 2), (1, 3)}) == {(1, 1)}


def test_deep_negation():
    text = ".decl t0(x: number) inline t0(x) :- x < 3.\n"
    for tier in range(1, 31):
        text += f".decl t{tier}(x: number) inline t{tier}(x) :- !t{tier - 1}(x), !e(x, 0). t{tier}(x) :- e(x, 1).\n"
    program = souffle(text + "r(x, 0) :- n(x), t30(x).")
    assert infer("r(_, 0)", rules=program, n=NUMBERS, e={(0, 0), (5, 1)}) == {1, 2, 5}


@pytest.mark.parametrize("most_nodes", [0, 600])
def test_a_caller_that_binds_too_little_is_a_mistake(most_nodes, monkeypatch):
    monkeypatch.setattr(inlining, "_MOST_NODES", most_nodes)
    text = ".decl less(x: number, y: number) inline less(x, y) :- x < y. r(x, y) :- n(x), less(x, y)."
    pytest.raises(RuleError, souffle, text).match("`y` is unsafe")
