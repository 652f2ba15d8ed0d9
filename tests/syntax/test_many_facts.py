"""Long runs of facts are read in bulk, and mean just what they would if each were parsed."""

import math
import random
from collections import Counter
from typing import Literal

import pytest

from alda import AldaError, Derived, infer, rules, why
from alda.syntax import abridging
from tests.engine.switches import calls_of
from tests.support import live

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")

DECLARATIONS = ".decl e(x: number, y: symbol)\n.decl p(x: number, y: symbol)\n.output p\n"
DIALECTS = {
    "alda": ("", "", "p(x, y) if e(x, y)"),
    "datalog": ("", ".", "p(X, Y) :- e(X, Y)."),
    "souffle": (DECLARATIONS, ".", "p(x, y) :- e(x, y)."),
}
# Each is put among plain facts. `~` stands for the end of a fact.
ODD_LINES = [
    *('e(007, "a")~', 'e(1.0, "a")~', 'e(-0, "a")~', 'e(1e3, "a")~', 'e(4294967296, "a")~', f'e({10**30}, "a")~'),
    *("e(1, 'a')~", "e(1, a)~", "e(1, A)~", "e(1, _)~", "e(1, 2)~", "e(1)~", 'e(1, "a", 2)~', 'e(1 + 1, "a")~'),
    *('e(1, "a\\"b")~', 'e(1, "a, b")~', 'e(1, "e(2, 3).")~', 'e(1, "")~', 'e(1, "é ☃")~', 'e(1, "%")~', 'e(1, "#")~'),
    *('e(1, "a"', 'e(1, "a)~', 'f(1, "a")~', "", "/*", "*/", '"""', "# e(1, 2)~", "% e(1, 2)~", "// e(1, 2)~"),
    *('p(5, "z") :-', 'p(5, "z") if', 'p(5, "z") if (', ")", 'e(8, "a"),', '  e(9, "b")~', 'e(8, "a")~ e(9, "b")~'),
    *("#if 0", "#endif", "#define e p", ".comp C {", "}", 'p(6, "y")~'),
]


def outcome(text, dialect, many):
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(abridging, "MANY_FACTS", many)
        try:
            return Counter(map(repr, infer("p", rules=rules(text, dialect=dialect))))
        except AldaError as error:
            return type(error), str(error).splitlines()[0]  # a mistake that a run repeats is reported once


def program(dialect, lines):
    start, end, rule = DIALECTS[dialect]
    return start + "\n".join(lines).replace("~", end) + f"\n{rule}\n"


def plain(numbers):
    return [f'e({number}, "v{number}")~' for number in numbers]


@pytest.mark.parametrize("dialect", DIALECTS)
def test_plain_facts_are_read_in_bulk(dialect):
    with calls_of(abridging, "_columns") as bulk:
        made = rules(program(dialect, plain(range(-500, 500))), dialect=dialect)
    assert bulk and infer("p", rules=made) == {(number, f"v{number}") for number in range(-500, 500)}
    assert infer("p(7, _)", rules=made) == {"v7"}


@pytest.mark.parametrize("dialect", DIALECTS)
def test_odd_lines_among_them(dialect):
    rng = random.Random(0)
    for odd in [*([line] for line in ODD_LINES), *(rng.sample(ODD_LINES, 2) for _ in range(60))]:
        lines = plain(range(10, 22))
        for line in odd:
            lines.insert(rng.choice([0, 1, 5, 9, len(lines)]), line)
        text = program(dialect, lines)
        assert outcome(text, dialect, 3) == outcome(text, dialect, math.inf), text


@pytest.mark.parametrize("kind", ["int", "Small"])
def test_each_is_held_to_the_declared_types(kind):
    Small = Literal[tuple(range(200))]
    odd = "'odd'" if kind == "int" else 200
    lines = [f"declare(e({kind}, str))", *plain(range(100)), f'e({odd}, "v")', *plain(range(100, 200))]
    with pytest.raises(AldaError, match=f"<rules>:102:1: `e` is declared with .* where {odd} stands"):
        rules(program("alda", lines))


def test_they_are_live_and_have_proofs():
    graph = live(program("alda", [*plain(range(200)), "e(x, y) if more(x, y)"]), more={(1, "v1"), (-1, "new")})
    assert len(graph.p) == 201 and why(graph.p, (150, "v150")) and not why(graph.p, (150, "v1"))
    graph.more.clear()
    assert len(graph.p) == 200


@pytest.mark.parametrize("dialect", DIALECTS)
def test_a_proof_gives_the_line_of_its_own_fact(dialect):
    text = program(dialect, [line for fact in plain(range(200)) for line in (fact, "")])

    class Listed:
        p = Derived()
        made = rules(text, dialect=dialect)

    for number in (0, 1, 150, 199):
        line = text[: text.index(f"e({number},")].count("\n") + 1
        assert f"<rules>:{line}: e({number}," in str(why(Listed().p, (number, f"v{number}")))
