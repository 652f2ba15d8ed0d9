"""What must hold on every engine. A test module supplies the fixtures `on` and `leftovers`."""

import logging
import random
from collections import namedtuple
from datetime import date, datetime
from decimal import Decimal
from functools import partial

import pyarrow.parquet
import pytest

import alda
from alda import EvaluationError, FactError, LimitError, RuleError, limits, rules
from alda.backends import infer
from tests.engine import programs
from tests.engine.test_against_semantics import Expected, text_rules, used
from tests.support import CLOSURE, chain

FEATURES = programs.EVERYTHING - {"structure"}
REFUSED = ("setof", "aggregate(", "lattice")


def rows(answer):
    if isinstance(answer, bool):
        return answer
    listed = list(map(tuple, answer.fetchall() if hasattr(answer, "fetchall") else answer.collect()))
    assert len(set(listed)) == len(listed)
    return {row[0] if len(row) == 1 else row for row in listed}


def check_program(on, rng, bound_queries=1):
    """Against the reference semantics."""
    while True:
        program = programs.program(rng, {feature for feature in sorted(FEATURES) if rng.random() < 0.6})
        if not any(word in program.text() for word in REFUSED):
            break
        rng = random.Random(rng.getrandbits(32))
    rng = random.Random(rng.getrandbits(32))
    rule_set, facts = text_rules(program.text()), programs.facts(rng)
    print(program.text(), facts, sep="\n")
    expected = Expected(rule_set, program.arities, facts)
    given = {name: each for name, each in facts.items() if name in used(rule_set)}

    def ask(query, **values):
        return rows(infer(query, rules=rule_set, on=on, **given, **values))

    for name in list(program.levels)[:: 1 if bound_queries else -len(program.levels)]:
        everything = partial(expected.answer, name, ["_"] * program.arities[name], 0)
        expected.check(name, partial(ask, name), everything)
        for _ in range(bound_queries):
            text, args = programs.query(rng, name, program.arities[name])
            values = {"k": 1} if "=k" in args else {}
            expected.check(
                name, partial(ask, text, **values), partial(expected.answer, name, args, 1), must_raise=False
            )


NUMBERS = {(a, b) for a in (-7, 7, 2**53 + 1) for b in (-2, 3)}

CASES = {
    "floor division": ("p(a, b, a // b, a % b, a % 5) if n(a, b)", {"n": NUMBERS}),
    "floats": ("p(a // b, a % b, a / b, int(a)) if n(a, b)", {"n": {(-7.5, 2), (7.5, -2), (1, 0.25)}}),
    "decimals": ("p(x + 1) if q(x), x > 1", {"q": {Decimal("1.5"), 20, 0}}),
    "times": ("p(n) if q(n, t), t == NOON", {"q": {(n, datetime(2020, 1, 1, n)) for n in (11, 12)}}),
    "none joins": (
        "p(x, y) if a(x), b(x, y), not c(y), x != 2",
        {"a": {1, None}, "b": {(None, 1), (1, None), (1, 3)}, "c": {None}},
    ),
    "none groups": (
        "p(x, n) if b(x, _), n == countof(b(x, _)), x is None or x > 0",
        {"b": {(None, 1), (None, None), (1, 3)}},
    ),
    "text is no number": ("p(x) if a(x), not b(x)\np(x) if a(x), b(x), x == 1", {"a": {"1", "'; DROP --"}, "b": {1}}),
    "text": (
        "p(s + '!', len(s)) if w(s), s.startswith('a'), 'b' not in s, s < 'az' or s.endswith('é')",
        {"w": {"a%", "ab", "azé", "b"}},
    ),
    "non-linear and best": (
        "d(x, y, minof(w)) if e(x, y, w)\nd(x, y, minof(v + w)) if d(x, z, v), d(z, y, w)\np(x, y, w) if d(x, y, w)",
        {"e": {(1, 2, 1), (2, 3, 1.5), (3, 1, 1), (1, 3, 9)}},
    ),
    "well-founded": (
        "w(x) if m(x, y), not w(y)\np(x, 1) if w(x)\np(x, 0) if unknown(w(x))",
        {"m": chain(2) | {(5, 5)}},
    ),
    "named columns": (
        "p(s, n, d) if a(state=s, day=d), d >= START, n == countof(a(state=s))",
        {"a": {namedtuple("A", "code state day")(c, "CA", date(2020, 1, c)) for c in (1, 2)}},
    ),
}


@pytest.mark.parametrize("name", CASES)
def test_as_in_memory(name, on, leftovers):
    text, facts = CASES[name]
    START, NOON = date(2020, 1, 2), datetime(2020, 1, 1, 12)
    made = rules(text)
    assert rows(infer("p", rules=made, on=on, **facts)) == alda.infer("p", rules=made, **facts) != set()
    assert not leftovers()


def test_tables_files_and_frames(on, leftovers, frame_of, tmp_path):
    table = pyarrow.table({"from'": [1, 1, 2], 'to "`': [2, 2, 3]})
    pyarrow.parquet.write_table(table, path := tmp_path / "it's.parquet")
    closure, start = rules(CLOSURE), 1
    for edge in (frame_of(table), path, str(path)):
        answer = infer("path(=start, end)", rules=closure, on=on, edge=edge)
        assert rows(answer) == {2, 3} and list(answer.columns) == ["end"] and type(answer) is type(frame_of(table))
    whole, holds = infer("edge", "path(3, 1)", rules=closure, on=on, edge=frame_of(table))
    assert (rows(whole), holds) == ({(1, 2), (2, 3)}, False) and not leftovers()


@pytest.mark.parametrize(
    ("text", "values", "error", "message"),
    [
        ("p(6 // x) if q(x)", {0, 1}, EvaluationError, "ZeroDivisionError.*\n.*\n.*\nwith x=0"),
        ("p(x) if q(x), x < 3", {None, 1}, EvaluationError, "TypeError: '<' not supported"),
        ("p(x * x) if q(x)", {2**62}, EvaluationError, "(?i)overflow"),
        ("p(x) if q(x), bool(print(x))", {1}, RuleError, r"the call in .* in the rule `p\(x\) if q\(x\), bool"),
        ("p(x) if q(x)\np('a')", {1}, RuleError, "a column that mixes BIGINT and TEXT"),
        ("p(x) if q(x)\np(0.5)", {2**53 + 1}, EvaluationError, "too many digits to be held as a float"),
        ("p(x) if q(x)", {1, "a"}, FactError, "`q` has a column that mixes"),
        ("p(x) if q(x)\np(x + 1) if p(x)", {1}, LimitError, "the limit of 3 derived facts"),
    ],
)
def test_failures_leave_nothing_behind(on, leftovers, text, values, error, message):
    with pytest.raises(error, match=message), limits(facts=3):
        infer("p", rules=rules(text), on=on, q=values)
    assert not leftovers()


def test_a_time_limit_stops_a_single_statement(on, leftovers):
    with pytest.raises(LimitError, match="seconds"), limits(seconds=4):
        infer("p", rules=rules("p(1) if q(a), q(b), a * b + a < 0"), on=on, q=set(range(300_000)))
    assert not leftovers()


def test_progress_is_logged_and_ctrl_c_leaves_nothing_behind(on, leftovers, caplog):
    def interrupt(record):
        if "round 2: 9 facts of path" in record.getMessage():
            raise KeyboardInterrupt

    logger = logging.getLogger("alda.backends")
    logger.addFilter(interrupt)
    try:
        with caplog.at_level(logging.INFO, logger.name), pytest.raises(KeyboardInterrupt):
            infer("path", rules=rules(CLOSURE), on=on, edge=chain(5))
    finally:
        logger.removeFilter(interrupt)
    assert not leftovers()
