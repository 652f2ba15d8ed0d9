"""`require`, `provide` and `use`. Figures are those of Klopp, Pacak and Erdweg's paper on modules for Datalog."""

import pickle
import re
from functools import partial
from typing import NamedTuple

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alda import Derived, FactError, Facts, RuleError, if_, infer, load, rules, why
from tests.engine import programs
from tests.engine.programs import NAMES
from tests.engine.test_against_semantics import Expected, text_rules, used
from tests.support import CLOSURE, chain, live, module

graph = rules("provide(edge(int, int))\nedge(1, 2), edge(2, 3), edge(3, 4)")
closure = rules("require(edge(int, int))\nprovide(path(start=int, end=int))\n" + CLOSURE)


def test_figures_2_and_3():
    app = rules("""
        g = use(graph)
        p = use(closure, edge=g.edge)
        cyclic(x) if p.path(x, x)
        last(y) if p.path(end=y), not g.edge(y, _)
    """)
    assert infer("cyclic", "last", "p.path(2, _)", "g.edge", rules=app) == (set(), {4}, {3, 4}, chain(4) - {(0, 1)})


def test_figure_4_leaves_a_requirement_open_and_is_used_again():
    bundle = rules("""
        require(inside(int))
        provide(p.path(int, int))
        g = use(graph)
        p = use(closure, edge=sub)
        sub(x, y) if g.edge(x, y), inside(x), inside(y)
    """)
    assert infer("p.path", rules=bundle, inside={1, 2, 4}) == {(1, 2)}
    app = rules("b = use(bundle, inside=some_node)\nsome_node(x) if x in range(2, 9)\nfrom_two(y) if b.p.path(2, y)")
    assert infer("from_two", rules=app) == {3, 4}
    with pytest.raises(RuleError, match="does not provide `sub`"):
        rules("b = use(bundle, inside=n)\nq(x) if b.sub(x, _)")


def test_figure_8_is_mutually_recursive_through_a_third():
    evens = rules("require(odd(int))\nprovide(even(int))\neven(0)\neven(n + 1) if odd(n), n < 5")
    odds = rules("require(even(int))\nprovide(odd(int))\nodd(n + 1) if even(n)")
    both = rules("a = use(evens, odd=b.odd)\nb = use(odds, even=a.even)")
    assert infer("a.even", "b.odd", rules=both) == ({0, 2, 4}, {1, 3, 5})


def test_figure_9_inherits_through_requirements():
    base = rules("r(41)")
    one, two = rules("r(x) if above(x)\nr(42)"), rules("r(x) if above(x)\nr(43)")
    main = rules("b = use(base)\nc1 = use(one, above=b.r)\nc2 = use(two, above=b.r)")
    components = """
        .comp Base { .decl r(x: number) r(41). }
        .comp One : Base { r(42). } .comp Two : Base { r(43). }
        .init c1 = One .init c2 = Two
    """
    for each in (main, rules(components, dialect="souffle")):
        assert infer("c1.r", "c2.r", rules=each) == ({41, 42}, {41, 43})


def test_figure_10_passes_outer_relations_down():
    nested = rules("s(x) if (q(x) or r(x))")
    config = rules("provide(n.s(int))\nn = use(nested, q=q, r=r)\nr(x) if q(x)\nr(42)")
    components = """
        .decl q(x: number) q(41).
        .comp Config { .decl r(x: number) r(x) :- q(x). r(42).
            .comp Nested { .decl s(x: number) s(x) :- r(x). s(x) :- q(x). } .init n = Nested }
        .init c = Config
    """
    for each in (rules("q(41)\nc = use(config, q=q)"), rules(components, dialect="souffle")):
        assert infer("c.n.s", rules=each) == {41, 42}


def test_tofinas_dead_code_in_three_files(tmp_path):
    (tmp_path / "parts").mkdir()
    (tmp_path / "parts/facts.dl").write_text(
        "function(main). function(foo). function(bar). calls(main, foo). calls(foo, baz)."
    )
    (tmp_path / "parts/calls.alda").write_text("""
        provide(reachable(str, str), code.function(str))
        code = use("facts.dl")
        valid(f, g) if code.calls(f, g), code.function(f), code.function(g)
        reachable(f, g) if valid(f, g)
        reachable(f, g) if valid(f, h), reachable(h, g)
    """)
    (tmp_path / "verify.alda").write_text(
        'a = use("parts/calls.alda")\ndead(f) if a.code.function(f), not a.reachable("main", f)'
    )
    stored = pickle.dumps(load(tmp_path / "verify.alda"))
    beside = module("""made = rules('v = use("verify.alda")')""", str(tmp_path / "app.py")).made
    for file in list(tmp_path.rglob("*.*")):
        file.unlink()
    assert infer("dead", rules=pickle.loads(stored)) == infer("v.dead", rules=beside) == {"main", "bar"}


def test_tofinas_grid_as_a_function():
    rows, columns = rules("value(1), value(2)"), rules("value('A'), value('B')")

    @rules
    def grid(use, cell, r, c):
        row = use(rows)
        column = use(columns)
        cell(r, c), if_(row.value(r), column.value(c))

    for each in (grid, pickle.loads(pickle.dumps(grid))):
        assert infer("cell", rules=each) == {(1, "A"), (1, "B"), (2, "A"), (2, "B")}


def test_a_cycle_of_files_is_shown(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    for name, other in ("ab", "bc", "cb"):
        (tmp_path / f"{name}.alda").write_text(f'x = use("{other}.alda")\np(1)')
    with pytest.raises(RuleError, match=r"c.alda:1:5: these files use each other: b.alda -> c.alda -> b.alda\."):
        load("a.alda")


class Road(NamedTuple):
    start: int
    to: int


def test_twice_in_a_class_and_kept_live():
    class Map:
        road, rail, only_by_road = Facts[Road](), Facts(), Derived()
        made = rules("""
            car = use(closure, edge=road)
            train = use(closure, edge=self.rail)
            only_by_road(x, y) if car.path(x, y), not train.path(x, y), road(to=y)
        """)

    trips = Map()
    trips.road |= {Road(1, 2), Road(2, 3)}
    trips.rail.add((1, 3))
    assert trips.only_by_road == {(1, 2), (2, 3)}
    trips.rail.clear()
    assert [node.text for node in why(trips.only_by_road, (1, 3)).walk()][1:3] == ["car.path(1, 3)", "road(1, 2)"]
    pytest.raises(FactError, trips.rail.add, ("a", "b"))


def test_what_is_not_provided_is_hidden_and_clashes_with_nothing():
    inner = rules("provide(out(_))\nstep(x) if given(x)\nout(x) if step(x)")
    outer = rules("i = use(inner, given=step)\nstep(1)\nj = use(inner, given=other)")
    assert infer("i.out", "j.out", "step", rules=outer, other={2}) == ({1}, {2}, {1})
    pytest.raises(RuleError, infer, "i.step", rules=outer, other={2})


def test_fields_globals_and_other_objects_of_a_used_rule_set():
    other = live(CLOSURE, edge={(1, 2)})
    inner = module("made = rules('global a\\nself_loop(x) if a(x), other.path(x, x)')", other=other).made

    class Fields:
        made = rules("self.out(x) if self.given(x), x > 1")

    outer = live(
        "i = use(inner, a=n)\nf = use(Fields.made, given=i.self_loop)\nfound(x) if f.out(x)",
        {"inner": inner, "Fields": Fields},
        n={1, 2},
    )
    assert outer.found == set()
    other.edge.add((2, 1))
    assert outer.found == {2}


def test_a_class_over_a_souffle_program_stays_live():
    points_to = rules(
        """
        .decl new(v: symbol, o: symbol) .input new
        .decl assign(to: symbol, from: symbol) .input assign
        assign("this", "self").
        .decl pt(v: symbol, o: symbol) .output pt
        pt(v, o) :- new(v, o).
        pt(v, o) :- assign(v, w), pt(w, o).
        """,
        dialect="souffle",
    )

    class Escapes:
        new, assign, leaked = Facts(), Facts(), Derived()
        made = rules("a = use(points_to, new=new, assign=assign)\nleaked(o) if a.pt(v, o), v.isupper()")

    code = Escapes()
    code.new |= {("self", "o1"), ("x", "o2")}
    code.assign.add(("G", "this"))
    assert code.leaked == {"o1"}
    code.assign ^= {("G", "this"), ("G", "x")}
    assert code.leaked == {"o2"}
    pytest.raises(FactError, code.new.add, (1, 2))
    assert infer("pt('this', _)", rules=points_to, new=code.new, assign=set()) == {"o1"}


@pytest.mark.filterwarnings("ignore::alda.AldaWarning")
@settings(max_examples=settings().max_examples // 2)
@given(rng=st.randoms(use_true_random=False))
def test_any_program_means_the_same_cut_in_two_and_linked(rng):
    program = programs.program(rng, programs.EVERYTHING)
    program.clauses = [([head], body) for heads, body in program.clauses for head in heads]
    inside = {name for name in program.levels if rng.random() < 0.5}
    whole, inner = text_rules(program.text()), text_rules(program.text(inside.__contains__))
    names = [name for name in used(inner) if name in program.arities and name not in inside]
    text = f"m = use(inner, {', '.join(f'{name}={name}' for name in names)})\n"
    text += re.sub(rf"\b({'|'.join(inside) or 'none'})\(", r"m.\1(", program.text(lambda name: name not in inside))
    facts = programs.facts(rng)
    expected, given = (
        Expected(whole, program.arities, facts),
        {name: facts[name] for name in facts if name in used(whole)},
    )
    try:
        linked = module("made = rules(text)", text=text, inner=inner, **NAMES).made
    except RuleError as error:
        assert all(" holds " in problem.message for problem in error.problems)  # types that can never meet
        return
    for name in program.levels:
        query, args = "m." * (name in inside) + name, ["_"] * program.arities[name]
        expected.check(
            name, partial(infer, query, rules=linked, **given), partial(expected.answer, name, args, 0), False
        )
