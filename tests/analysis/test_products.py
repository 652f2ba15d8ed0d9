"""Independent parts of a body are joined apart, with the same answers and the same errors."""

import random

import pytest

from alda import EvaluationError, infer, limits, rules
from tests.engine.test_against_semantics import Expected
from tests.support import CLOSURE, chain

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")

WIDE = """
    wide(a, b, c, d, e) if p(a), p(b), p(c), p(d), p(e)
    other(a, b, c, d, e) if p(a), p(b), p(c), p(d), p(e), a != e
    both(a, b, c, d, e) if wide(a, b, c, d, e), other(a, b, c, d, e)
    q(a) if both(a, _, _, _, _)
"""


def test_a_product_that_is_only_projected_is_not_built():
    with limits(facts=100_000):
        assert infer("q", rules=rules(WIDE), p=set(range(100))) == set(range(100))
    assert infer("q", rules=rules(WIDE), p={1}) == set()


def test_an_empty_factor_guards_the_others():
    made = rules("q(x, z) if a(x), b(y), z == 1 // y")
    assert infer("q", rules=made, a=set(), b={0}) == set()
    with pytest.raises(EvaluationError, match="1 // y"):
        infer("q", rules=made, a={1}, b={0})


@pytest.mark.parametrize("body", ["alarm(a, n), n > 5, e(x, y), e(y, z)", "e(x, y), e(y, z), alarm(a, n), n > 5"])
def test_a_large_factor_is_not_built_beside_an_empty_one(body):
    star = {(node, 0) for node in range(300)} | {(0, node) for node in range(300)}
    with limits(facts=1000):
        assert infer("q", rules=rules(f"q(a, x, z) if {body}"), alarm={(1, 2)}, e=star) == set()


def test_a_bound_query_does_not_demand_all_of_another_factor():
    made = rules(f"{CLOSURE}\nq(x, y, u) if path(x, y), b(u, v), c(v)")
    with limits(facts=5000):
        assert len(infer("q(0, _, _)", rules=made, edge=chain(1000), b={(1, 2)}, c={2})) == 1000


def random_program(rng):
    """Rules over few atoms and many variables, so that most bodies fall apart."""
    arities, lines = {"a": 1, "b": 2}, ["both(x) if a(x), b(x, _)"]
    arities["both"] = 1
    for name in ("p", "q", "r"):
        arity = rng.randint(1, 3)
        for _ in range(rng.choice([1, 1, 2])):
            atoms = [rng.choice(list(arities)) for _ in range(rng.randint(2, 3))]
            args = [["s", *rng.choices("stuvwx1_", k=arities[atom] - 1)] for atom in atoms[:1]]
            args += [rng.choices("stuvwx1_", k=arities[atom]) for atom in atoms[1:]]
            bound = sorted({arg for each in args for arg in each if arg.isalpha()})
            body = [f"{atom}({', '.join(each)})" for atom, each in zip(atoms, args, strict=True)]
            one, other = rng.choice(bound), rng.choice(bound)
            body += rng.choice([[], [], [f"{one} <= {other}"], [f"not b({one}, {other})"], [f"{one} > 0"]])
            head = rng.sample(bound, arity) if len(bound) >= arity else rng.choices(bound, k=arity)
            lines.append(f"{name}({', '.join(head)}) if {', '.join(body)}")
        arities[name] = arity
    return "\n".join(lines), arities


@pytest.mark.parametrize("seed", range(60))
def test_against_the_semantics(seed):
    rng = random.Random(seed)
    text, arities = random_program(rng)
    made = rules(text)
    for _ in range(3):
        facts = {
            "a": {rng.randrange(3) for _ in range(rng.randrange(4))},
            "b": {(rng.randrange(3), rng.randrange(3)) for _ in range(rng.randrange(5))},
        }
        expected = Expected(made, arities, facts)
        for name in "pqr":
            assert infer(name, rules=made, **facts) == expected.rows(name), text
            expected.check_query(rng, name, rules=made, **facts)
