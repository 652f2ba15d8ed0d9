"""Soufflé's dialect, on programs of our own."""

import pytest

from alda import EvaluationError, RuleError, infer, load, rules
from tests.support import live


def souffle(text):
    return rules(text, dialect="souffle")


@pytest.mark.parametrize(
    ("kind", "term", "value"),
    [
        ("number", "-7 / 2 * 10 + -7 % 2", -31),
        ("number", "2147483647 + 1", -2147483648),
        ("number", "-2147483648 / -1", -2147483648),
        ("number", "-2 ^ 2 + 2 ^ 3 ^ 2 + 2 ^ -1", 508),
        ("number", "0xFFFFFFFF + 0b11 + 1.0.0.1", 16777219),
        ("number", "(-8 bshr 1) * 100 + (-8 bshru 28) + (1 bshl 33)", -383),
        ("number", "6 band 3 bor 8 bxor bnot -2", 11),
        ("number", "(2 land 3) + (0 lor 5) * 2 + (1 lxor 2) * 4 + lnot 0 * 8", 11),
        ("number", "max(1, 5, 3) - min(4, -1)", 6),
        ("number", 'strlen("é") + to_number("12px") + to_number(-2.9)', 12),
        ("number", "as(4294967295u + 0, number)", -1),
        ("unsigned", "0 - 1", 4294967295),
        ("unsigned", "to_unsigned(-1) / 2", 2147483647),
        ("float", "1 / 2", 0.5),
        ("float", "0.1 + 0.2", 0.30000001192092896),
        ("float", '1 / 0 + to_float("1e3")', float("inf")),
        ("symbol", 'cat("a", to_string(1.5), substr("hello", 1, 3), substr("x", 5, 1)) + "\\t"', "a1.500000ell\t"),
        ("symbol", 'max("a", "b")', "b"),
        ("symbol", 'R"(a\\b)"', "a\\b"),
    ],
)
def test_arithmetic(kind, term, value):
    assert infer("r", rules=souffle(f".decl r(x: {kind}) r({term}).")) == {value}


E = ".decl e(x: number, y: number) e(1, 2). e(1, 3). e(2, 3). .decl r(x: number) "


@pytest.mark.parametrize(
    ("text", "rows"),
    [
        ("r(x) :- e(x, _), !(e(_, x); x > 5).", {1}),
        ("r(x) :- (e(x, 2); e(2, x)), true, !false. .plan 0:(1)", {1, 3}),
        ("r(n) :- n = count : e(_, _).", {3}),
        ("r(n) :- n = sum x : e(x, _).", {4}),
        ("r(n) :- n = sum x : { e(x, _), e(_, 3) }.", {3}),
        ("r(x * 10 + y) :- y = min z : e(x, z).", {12}),
        ("r(x * 10 + y) :- e(x, _), y = max x : e(x, _).", {12, 22}),
        ("r(x) :- e(x, _), count : { e(x, y), y > min z : e(_, z) } = 1, x != max z : e(z, 9) + 0.", set()),
        ("r(to_number(2 * mean to_float(y) : e(1, y))).", {5}),
        ("r(range(5, 0, -2) * 2).", {10, 6, 2}),
        ('r(1) :- match("[[:alpha:]]+", "ab"), !match("a", "ab"), contains("b", "ab"). r(2) :- !match("[", "a").', {1}),
        (
            ".type L = [h: number, t: L] .decl l(x: L) l([1, [2, nil]]). l(t) :- l([_, t]). r(h) :- l(x), x = [h, _].",
            {1, 2},
        ),
        ("r(x + y) :- [x, 2] = [1, y].", {3}),
        (
            ".type T = Leaf {} | Node {l: T, v: number} .decl t(x: T) t($Node($Node($Leaf, 1), 2)). "
            "t(l) :- t($Node(l, _)). r(v) :- t($Node($Leaf(), v)).",
            {1},
        ),
        (".decl q(x: number, y: number) eqrel q(1, 2). q(3, 2). q(7, 8). r(x) :- q(3, x).", {1, 2, 3}),
        (".decl less(x: number, y: number) inline less(x, y) :- x < y. r(x) :- e(x, y), less(y, 3), !less(y, x).", {1}),
        (
            ".decl ne(x: number, y: number) inline ne(x, y) :- x < y; x > y. r(x) :- e(x, _)" + ", ne(x, 2)" * 20 + ".",
            {1},
        ),
        (".decl s(x: number, y: number) inline s(x, x + 1). s(0, 0). r(y) :- e(x, _), s(x, y), !s(y, 3).", {3}),
        (
            ".decl m(x: number, y: number) inline m(x, x * x). r(2). r(-3). r(x) <= r(y) :- m(x, p), m(y, q), p > q.",
            {2},
        ),
        ("r(x + y) :- p = [x, 1], p = [2, y], [x, _] = [2, _].", {3}),
        (
            ".type P = [d: number, via: number] .decl o(x: number, p: P) o(1, [0, 1]). e(3, 1). r(d) :- o(_, [d, _]). "
            "o(y, [d + 1, x]) :- o(x, [d, _]), e(x, y). o(x, [d, _]) <= o(x, [c, _]) :- gap = d - c, gap > 0.",
            {0, 1},
        ),
        (".comp A { .comp I { r(7). } } .comp B : A {} .comp C : B { .init i = I } .init c = C", {7}),
        ("\n#define V(a, ...) r(a). /* two\nlines */ r(2).\n#if (2 > 1) && !(defined(NO))\nV(1)\n#endif\n", {1, 2}),
        ("r(y) :- e(_, y). r(x) <= r(y) :- e(x, y).", {3}),
        (".decl ?a?(?x: number) ?a?(1). r(?x) :- ?a?(?x).", {1}),
        (
            ".comp A<T> { .decl v(x: T) overridable v(1). .decl w(x: T) w(x) :- v(x). } "
            ".comp B : A<number> { .override v v(2). } .comp C<K> { .init k = K } .init c = C<B> "
            "c.k.v(3). r(x) :- c.k.w(x).",
            {2, 3},
        ),
        (
            ".comp A { .type N <: float .decl v(x: N) v(1 / 2). } .init a = A "
            ".decl f(x: a.N) f(x) :- a.v(x). r(1) :- f(0.5).",
            {1},
        ),
        ("\n#define N 4\n#define TWICE(a) (a + a)\n#define R(n) r(n##0).\nr(TWICE(N)). R(7)\n", {8, 70}),
        ("\n#ifdef NO\nr(1).\n#elif RAM_DOMAIN_SIZE == 32 && !defined(NO)\nr(2).\n#else\nr(3).\n#endif\n", {2}),
    ],
)
def test_meaning(text, rows):
    assert infer("r", rules=souffle(E + text)) == rows


def test_subsumption_ends_a_recursion_on_a_cycle_and_stays_live():
    paths = souffle("""
        .decl road(x: symbol, y: symbol, time: number, toll: number) .input road
        .decl trip(y: symbol, time: number, toll: number) btree_delete .output trip
        trip("a", 0, 0).
        trip(y, t + u, c + d) :- trip(x, t, c), road(x, y, u, d).
        trip(y, t1, c1) <= trip(y, t2, c2) :- t2 <= t1, c2 <= c1.
    """)
    roads = {("a", "b", 1, 5), ("a", "b", 5, 1), ("a", "b", 6, 6), ("b", "a", 1, 1)}
    trips = live("p = use(paths, road=road)\nto_b(t, c) if p.trip('b', t, c)", {"paths": paths}, road=roads)
    assert trips.to_b == {(1, 5), (5, 1)}
    trips.road.add(("a", "b", 1, 1))
    assert trips.to_b == {(1, 1)}
    trips.road -= {("a", "b", 1, 1), ("a", "b", 1, 5), ("a", "b", 5, 1)}
    assert trips.to_b == {(6, 6)}


def test_integers_from_python_in_a_float_column_and_a_components_input():
    program = souffle(
        ".comp C { .decl e(x: float, y: float) .input e } .init c = C .decl r(x: float) r(x / y) :- c.e(x, y)."
    )
    assert infer("p.r", rules=rules("p = use(program, c_e=e)"), e={(1, 2)}) == {0.5}


def test_includes_keep_their_lines(tmp_path):
    (tmp_path / "lib").mkdir()
    (tmp_path / "lib/a.dl").write_text('#pragma once\n.include "b.dl"\n.decl r(x: number)')
    (tmp_path / "lib/b.dl").write_text("#define ONE \\\n 1\n")
    (tmp_path / "main.dl").write_text('#include "lib/a.dl"\n#include "lib/a.dl"\nr(ONE).')
    assert infer("r", rules=load(tmp_path / "main.dl")) == {1}
    (tmp_path / "lib/b.dl").write_text("/* a\ncomment */\n#define ONE 1\n  r(nil).")
    with pytest.raises(RuleError) as caught:
        load(tmp_path / "main.dl")
    assert (caught.value.file, caught.value.line, caught.value.column) == (str(tmp_path / "lib/b.dl"), 4, 5)
    (tmp_path / "lib/b.dl").write_text('#include "b.dl"')
    with pytest.raises(RuleError, match=r"include each other: \S*b.dl -> \S*b.dl\."):
        load(tmp_path / "main.dl")


@pytest.mark.parametrize(
    ("text", "name"),
    [
        ("r(@f(1)).", "@f"),
        (".limitsize r(n=3)", ".limitsize"),
        (".output r(IO=jsonfile)", "IO=jsonfile"),
        ("r(x) :- x = @@f y : 0, e(y, _).", "@@f"),
        ('.output r(dbname="a.db")', "dbname"),
        ('.output r(columns="0")', "columns"),
        ('.input r(IO=sqlite, delimiter=",")', "delimiter"),
        (".output r(format=x)", "format"),
        ("\n#assert x", "#assert"),
    ],
)
def test_what_is_not_supported_is_refused_by_name(text, name):
    with pytest.raises(RuleError) as caught:
        souffle(E + text)
    assert f"`{name}` is not supported" in str(caught.value)


def test_dividing_by_zero_names_the_rule():
    with pytest.raises(EvaluationError, match=r"r\(1 / \(x - 1\)\) :- e\(x, _\)\.\nwith x=1"):
        infer("r", rules=souffle(E + "r(1 / (x - 1)) :- e(x, _)."))
