"""What large Soufflé programs use: ordinals, counters, choices, functors, macros and wide numbers."""

import math
import pickle
import random
from itertools import combinations

import pytest

from alda import AldaWarning, Derived, EvaluationError, Facts, RuleError, infer, load, rules, why
from tests.support import live


def souffle(text, **options):
    return rules(text, dialect="souffle", **options)


E = ".decl e(x: number, y: number) .input e .decl r(x: number) "
EDGES = {(1, 2), (1, 3), (2, 3)}
S = '.decl s(x: symbol) s("oak"). s("elm"). s("fir"). '


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        (S + 'r(1) :- ord("oak") < ord("elm"). r(2) :- ord("fir") < ord("elm"). r(ord(x)) :- e(x, 3), x > 1.', {1, 2}),
        (S + "r(n) :- n = count : { s(x), s(y), ord(x) < ord(y) }.", {3}),
        (S + 'r(1) :- as(min ord(x) : s(x), symbol) = "oak". r(2) :- s(x), as(x, number) != ord(x).', {1}),
        (
            ".type P = [x: number] .decl p(x: P) p([1]). p([2]). p(nil). "
            "r(n) :- n = count : { p(a), p(b), ord(a) < ord(b) }. r(ord(a)) :- p(a), a = nil.",
            {0, 3},
        ),
        (".type T = C {} | A {} | B {} r(ord($C) * 10 + ord($B)).", {21}),
        ("r(autoinc()) :- e(_, _).", {0, 1, 2}),
        ("r($). r(n) :- e(x, 3), n = autoinc(), n != 1, x > 0.", {0, 2}),
        (".decl a(n: number, m: number) a(autoinc(), autoinc()) :- e(1, _). r(autoinc()) :- a(_, _).", {4, 5}),
        ("r(n) :- n = count : e(n, _).", {3}),
        ("r(n) :- 1 + sum n : e(_, n) = n.", {9}),
        ("r(n) :- e(n, _), n = count : e(n, _).", set()),
        ("\nr(__LINE__).\n#define HERE() __LINE__\n\nr(HERE(\n)).\n#line 70\nr(__LINE__).", {2, 5, 70}),
        ("\n#if (RAM_DOMAIN_SIZE / 8 - 1) * 2 == 6\nr(1).\n#endif\n", {1}),
        (".functor unused(x: number, symbol): number stateful r(-2147483648).", {-(2**31)}),
        (".decl c(x: number, y: number) choice-domain x c(1, 9). c(x, y) :- e(x, y). r(y) :- c(_, y).", {9, 3}),
        (".decl c(x: number) choice-domain x c(x) :- e(x, _). r(x) :- c(x).", {1, 2}),
    ],
)
def test_meaning(text, rows):
    program = souffle(E + text)
    assert infer("r", rules=program, e=EDGES) == rows
    assert live("p = use(program, e=e)\nfound(x) if p.r(x)", {"program": program}, e=set(EDGES)).found == rows


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("r(0). r(autoinc()) :- r(x), x < 3.", "recursive rule"),
        ("r(n) :- n = sum autoinc() : e(_, _).", "in an aggregate"),
        (".decl c(x: number) choice-domain (x, y)", "no column `y`"),
        (".functor f(x: number): number r(@f(1)).", "needs a Python function"),
        ("r(3000000000).", "does not fit in 32 bits"),
        (".output r(headers=yes)", "`true` or `false`"),
    ],
)
def test_mistakes(text, message):
    pytest.raises(RuleError, souffle, E + text).match(message)


def test_each_run_counts_from_zero_and_a_live_set_follows():
    program = souffle(E + ".decl id(x: number, n: number) id(x, autoinc()) :- e(x, 3).")
    assert infer("id", rules=program, e=EDGES) == {(1, 0), (2, 1)}
    assert infer("id(2, _)", rules=program, e=EDGES) == {1}
    graph = live("p = use(program, e=e)\nid(x, n) if p.id(x, n)", {"program": program}, e={(7, 3)})
    assert graph.id == {(7, 0)}
    graph.e.add((5, 3))
    assert graph.id == {(5, 0), (7, 1)} and "a binding for p.id(5)" in str(why(graph.id, (7, 1)))


CHOICES = """
    .decl e(x: symbol, y: symbol) .input e
    .decl c(x: symbol, y: symbol) choice-domain {domains}
    .decl offered(x: symbol, y: symbol)
    c("0", "1"). offered("0", "1").
    c(x, y) :- {body}. offered(x, y) :- {body}.
"""


@pytest.mark.parametrize("domains", ["x", "y", "x, y", "(x, y), y"])
@pytest.mark.parametrize("body", ["e(x, y)", "c(_, x), e(x, y)", "c(_, x), c(z, _), e(z, y)"])
def test_a_choice_is_unique_supported_and_cannot_be_extended(domains, body):
    program = souffle(CHOICES.format(domains=domains, body=body))
    columns = {"x": [0], "y": [1], "x, y": [0, 1], "(x, y), y": [1]}[domains]
    graph = live("p = use(program, e=e)\nc(x, y) if p.c(x, y)", {"program": program}, e=set())
    rng = random.Random(domains + body)
    for _ in range(40):
        graph.e ^= {(str(rng.randrange(7)), str(rng.randrange(7)))}
        chosen, offered = infer("c", "offered", rules=program, e=set(graph.e))
        assert graph.c == chosen <= offered and ("0", "1") in chosen
        assert not any(one[column] == other[column] for one, other in combinations(chosen, 2) for column in columns)
        assert all(any(row[column] == kept[column] for kept in chosen for column in columns) for row in offered)
        for x, y in sorted(offered)[:3]:
            assert infer("c(=x, =y)", rules=program, e=set(graph.e)) == ((x, y) in chosen)
            assert bool(why(graph.c, (x, y))) == ((x, y) in chosen)


def test_a_long_order_by_choice():
    program = souffle("""
        .decl item(x: number) .input item
        .decl next(x: number, y: number) choice-domain x, y
        next(-1, y) :- item(y).
        next(x, y) :- next(_, x), item(y).
    """)
    assert infer("next", rules=program, item=set(range(300))) == {(x - 1, x) for x in range(300)}


def test_functors():
    text = """
        .type Span = [low: number, high: float]
        .functor root(x: number): number .functor widen(s: Span, by: symbol): Span
        .decl n(x: number) .input n
        .decl r(x: number, high: float)
        r(@root(x), h) :- n(x), x >= 0, @widen([x, 0.5], "abc") = [_, h].
    """
    functors = {"root": math.isqrt, "widen": lambda span, by: (span[0], span[1] + len(by))}
    program = souffle(text, functors=functors)
    found = live("p = use(program, n=n)\nr(x, h) if p.r(x, h)", {"program": program}, n={-1, 16})
    assert found.r == {(4, 3.5)}
    found.n ^= {16, 81}
    assert found.r == {(9, 3.5)}
    for result, message in [("four", "is not a number"), (2**31, "does not fit")]:
        wrong = souffle(text, functors=functors | {"root": lambda _, result=result: result})
        pytest.raises(EvaluationError, infer, "r", rules=wrong, n={16}).match(message)


def test_options_travel_in_a_pickle(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/r.dl").write_text(".decl r(x: number, f: symbol) .functor root(number): number r(0, __FILE__).")
    (tmp_path / "main.dl").write_text('#include <r.dl>\nr(@root(BIG) + TWICE(1), "").')
    macros = {"BIG": 2**62, "TWICE(x)": "2 * x"}
    program = load(
        tmp_path / "main.dl", include=[tmp_path / "lib"], macros=macros, functors={"root": math.isqrt}, bits=64
    )
    (tmp_path / "lib/r.dl").unlink()
    assert infer("r", rules=pickle.loads(pickle.dumps(program))) == {(2**31 + 2, ""), (0, str(tmp_path / "lib/r.dl"))}


@pytest.mark.parametrize(
    ("options", "message"),
    [({"bits": 16}, "32 or 64"), ({"macros": ["A"]}, "a dict"), ({"functors": {"f": 1}}, "must be a function")],
)
def test_bad_options(options, message):
    pytest.raises(RuleError, souffle, E, **options).match(message)
    pytest.raises(RuleError, rules, "p(1)", bits=64).match("only for a Soufflé program")


BIG = 5_000_000_000


@pytest.mark.parametrize(
    ("rule", "narrow", "wide"),
    [
        ("r(x) :- e(x, y), x < y.", {BIG}, {BIG}),
        ("r(y - x) :- e(x, y).", {1}, {1}),
        ("r(x + 1) :- e(x, _).", None, {BIG + 1}),
        ("r(x / 2) :- e(x, _).", None, {BIG // 2}),
        ("r(x bor 1) :- e(x, _).", None, {BIG + 1}),
        ("r(-x) :- e(x, _).", None, {-BIG}),
        ("r(n) :- n = sum x : e(x, _).", None, {BIG}),
        ("r(1) :- e(x, _), e(_, x + 1).", None, {1}),
        ("r(to_number(to_unsigned(x))) :- e(x, _).", None, {BIG}),
        ("r(x) :- x = 1 bshl 33.", {2}, {2**33}),
        ("r(x) :- x = 0x7FFFFFFF * 0x7FFFFFFF * 4.", {4}, {(2**31 - 1) ** 2 * 4 - 2**64}),
    ],
)
def test_a_number_that_is_too_large_never_wraps_in_silence(rule, narrow, wide):
    rows = {(BIG, BIG + 1)}
    assert infer("r", rules=souffle(E + rule, bits=64), e=rows) == wide
    if narrow is None:
        pytest.raises(EvaluationError, infer, "r", rules=souffle(E + rule), e=rows).match("32 bits")
    else:
        assert infer("r", rules=souffle(E + rule), e=rows) == narrow


@pytest.mark.parametrize("bits", [32, 64])
def test_a_given_float_equals_the_same_literal(bits):
    text = """
        .type P = [f: float, rest: P]
        .decl rate(k: symbol, r: float) .input rate .decl more(p: P) .input more more(nil).
        .decl tenth(k: symbol) tenth(k) :- rate(k, 0.1). tenth("nested") :- more([_, [0.1, nil]]).
    """
    given = {"rate": {("low", 0.1), ("high", 0.5)}, "more": {(1, (0.1, None))}}
    assert infer("tenth", rules=souffle(text, bits=bits), **given) == {"low", "nested"}

    class Rates:
        rate, tenth = Facts(), Derived()
        logic = souffle(".decl rate(r: float) .input rate .decl tenth(x: number) tenth(1) :- rate(0.1).", bits=bits)

    rates = Rates()
    rates.rate.add(0.1)
    assert rates.tenth == {1} and rates.rate == {0.1}


def test_a_program_that_makes_no_float_hands_them_on_whole():
    assert infer("r", rules=souffle(".decl a, r(x: float) .input a r(x) :- a(x)."), a={0.1}) == {0.1}


def test_a_bad_pattern_warns():
    with pytest.warns(AldaWarning, match="'a\\(' of `match`"):
        assert not infer("r", rules=souffle(E + S + 'r(1) :- s(x), match("a(", x).'))


def test_an_input_that_nothing_reads_may_be_given_or_not():
    inner = souffle(".decl spare(x: number) .input spare .decl one(x: number) one(1). .output one")
    assert infer("p.one", rules=rules("p = use(inner, spare=extra)"), extra={5}) == {1}
    assert infer("p.one", rules=rules("p = use(inner)")) == infer("one", rules=inner, spare={5}) == {1}
