"""The classic dialect."""

import warnings

import pytest

from alda import AldaWarning, EvaluationError, LimitError, RuleError, infer, limits, load, rules, why
from tests.support import chain, live


def classic(text):
    return rules(text, dialect="datalog")


@pytest.mark.parametrize(
    ("text", "query", "answer"),
    [
        ("a, b :- c. c. % comment\n// another\n/* and a\nthird */", "a(), b()", True),
        ("a :- not b. c :- !a. d :- \\+ c.", "a(), not c(), d()", True),
        ("a :- not a.", "unknown(a())", True),
        ("w(X) :- m(X, Y), not w(Y). m(1, 2). m(3, 3).", "w(x), not unknown(w(x))", {1}),
        ("p(a, 'B c', \"d\\n\", -1, 2.5, 007).", "p", {("a", "B c", "d\n", -1, 2.5, 7)}),
        ("p(f(g(a), 1)). q(X) :- p(f(X, _)).", "q", {("g", "a")}),
        ("p(a). q(f(X)) :- p(X).", "q", {("f", "a")}),
        ("claim(p(a)). claim(q). claim(p(b)). p(a). q. true(X) :- claim(X), X.", "true", {("p", "a"), "q"}),
        ("claim(p(a)). claim(p(b)). p(a). lie(X) :- claim(X), not X.", "lie", {("p", "b")}),
        ("says(amy, ok(bob)). says(eve, ok(eve)). X :- says(amy, X). in(P) :- ok(P).", "in", {"bob"}),
        ("says(amy, open). X :- says(amy, X).", "open", True),
        ("p. p(a). p(a, b). q(X) :- p, p(X), p(X, _).", "p(), p(x), p(x, y), q(x)", {("a", "b")}),
        ("n(0). n(Y) :- Y is X + 1, n(X), X < 3. h(X / 2) :- n(X), X mod 3 \\= 0.", "h", {0.5, 1}),
        ("p(X, Y) :- f(X, b) = f(a, Y), X != Y, not (X = Y).", "p", {("a", "b")}),
        ("nothing(X) :- island(X). island(X) :- modem(X).", "nothing", set()),
    ],
)
def test_meaning(text, query, answer):
    assert infer(query, rules=classic(text)) == answer


@pytest.mark.parametrize("text", ["X :- a.", "a :- not b(X).", "not a.", "a :- b", "a :- b; c.", ":- a.", "1 :- a."])
def test_refused(text):
    pytest.raises(RuleError, classic, text)


def test_it_cannot_reach_python():
    secret = {1}
    assert infer(
        "p",
        rules=classic("p(X) :- secret(X). p(X) :- print(X). p(eval('1'))."),
    ) == {("eval", "1")}
    pytest.raises(EvaluationError, infer, "p", rules=classic("p(a * 3)."))
    with pytest.raises(LimitError), limits(facts=100):
        infer("f", rules=classic("a. f(X) :- X."))


@pytest.mark.parametrize("body", ["Z = X + Y", "Z = X * 2", "Z = X mod Y", "X + Y > X, Z = 1", "Z = a + X"])
def test_arithmetic_takes_only_numbers(body):
    made = classic(f"p(Z) :- e(X, Y), {body}.")
    with pytest.raises(EvaluationError, match="arithmetic takes numbers"):
        infer("p", rules=made, e={("%s", "b")})


def test_many_facts_in_a_file_of_their_own(tmp_path):
    (tmp_path / "rules.dl").write_text("path(X, Y) :- edge(X, Y).\npath(X, Y) :- edge(X, Z), path(Z, Y).")
    (tmp_path / "facts.dl").write_bytes(b"".join(b"edge(%d,%d).\r\n" % pair for pair in chain(20_000)))
    both = load(tmp_path / "rules.dl", tmp_path / "facts.dl")
    assert len(infer("path(1, _)", rules=both)) == 19_999
    assert infer("path", rules=load(tmp_path / "rules.dl"), edge={(1, 2)}) == {(1, 2)}
    proof = why(live("c = use(both)\nlate(y) if c.edge(19999, y)", {"both": both}).late, 20_000)
    assert [node.text for node in proof.walk()] == ["late(20000)", "c.edge(19999, 20000)"]


@pytest.mark.parametrize(
    ("body", "rows"),
    [
        ("Y is abs(X) + max(X, 0)", {3, 4}),
        ("Y is sign(X) * 2 ** 3 - X rem 2", {-7, 8}),
        ("abs(X) > 2, Y is round(X / 2)", {-2}),
        ("Y is floor(sqrt(X ^ 2 + 1)), true, not fail", {2, 3}),
        ("Y = abs(X), X > 0", {("abs", 2)}),
        ("Y = X, tnot(sold(X))", {-3}),
        ("Y = X, false", set()),
        ("Z is pi, Y is floor(Z * e)", {8}),
    ],
)
def test_what_prolog_has_built_in(body, rows):
    assert infer("p", rules=classic(f":- table p/1. n(-3). n(2). sold(2). p(Y) :- n(X), {body}.")) == rows


def test_a_programs_own_clauses_come_before_what_is_built_in():
    assert infer("p", rules=classic("tnot(a). p(X) :- tnot(X). p(b) :- true. true :- tnot(b).")) == {"a"}
    pytest.raises(RuleError, classic, "p(Y) :- Y is sqr(2).").match("Did you mean `sqrt`")


def test_a_predicate_that_nothing_defines_or_gives_is_flagged():
    family = classic("parent(ada, ben). elder(X) :- parnet(X, _).")
    for ask in (
        lambda: infer("elder", rules=family),
        lambda: live("f = use(family)\nold(x) if f.elder(x)", {"family": family}).old,
    ):
        with pytest.warns(AldaWarning, match="`parnet` has no facts and no rules.*Did you mean `parent`"):
            assert not ask()
    with warnings.catch_warnings(action="error"):
        assert infer("elder", rules=family, parnet={(1, 2)}) == {1} and infer("parent", rules=family)
        assert not infer("p", rules=classic(":- dynamic q/1. p(X) :- q(X)."))
