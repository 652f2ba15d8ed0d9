"""The playground's Python, without a browser."""

import json
from base64 import b64encode

import pytest
from hypothesis import given
from hypothesis import strategies as st

from playground.bridge import facts
from playground.bridge.service import Service

EDGES = "edge(a, b):\n1, 2\n2, 3"
INPUT = ".decl edge(a: number, b: number) .input edge\n"


def ask(service=None, **request):
    return json.loads((service or Service()).answer(json.dumps(request)))


def run(rules, facts="", dialect="alda", service=None):
    return ask(service, kind="run", dialect=dialect, rules=rules, facts=facts)


def rows(reply):
    assert reply["result"] is not None, reply["problems"]
    return {each["title"]: [", ".join(row) for row in each["rows"]] for each in reply["result"]}


@pytest.mark.parametrize(
    ("dialect", "rules", "expected"),
    [
        ("alda", "p(x) if edge(x, _)", {"p": ["1", "2"]}),
        ("alda", "p(x) if edge(b=x)", {"p": ["2", "3"]}),
        ("alda", "self.p(x) if self.edge(x, 3)", {"p": ["2"]}),
        ("alda", "p() if edge(1, 2)\nq() if edge(2, 1)", {"p": [""], "q": []}),
        ("alda", "p((x, str(y))) if edge(x, y)", {"p": ["(1, '2')", "(2, '3')"]}),
        ("alda", "p(s) if s == setof(x, edge(x, _))", {"p": ["{1, 2}"]}),
        (
            "datalog",
            "p(X) :- edge(X, 2). p(a, b). ?- edge(X, 3).",
            {"p": ["1"], "p/2": ["a, b"], "?- edge(X, 3).": ["2"]},
        ),
        ("souffle", INPUT + ".comp C { .decl p(x: number) p(x) :- edge(x, 2). } .init c = C", {"c.p": ["1"]}),
    ],
)
def test_every_predicate_is_shown_and_every_row_has_a_proof(dialect, rules, expected):
    service = Service()
    reply = run(rules, EDGES, dialect, service)
    assert rows(reply) == expected | {"edge": ["1, 2", "2, 3"]} and not reply["problems"]
    for relation in reply["result"]:
        for row in range(len(relation["rows"])):
            root = ask(service, kind="prove", name=relation["name"], row=row)["result"][0]
            assert root["holds"] and "#" not in root["text"]


@pytest.mark.parametrize(
    ("dialect", "rules", "facts", "place", "words"),
    [
        ("alda", "\np(x, z) if edge(x, _)", EDGES, ("rules", 2, 6), "`z` is unsafe"),
        ("alda", "q(1)\np(x / 0) if edge(x, _)", EDGES, ("rules", 2, 1), "ZeroDivisionError"),
        ("alda", "p(x) if edge(x, _), x != text", EDGES, ("rules", 1, 26), "`text`"),
        ("datalog", "p(X) :- edge(X, _).\np(Y) :- edge(_, _).", EDGES, ("rules", 2, 3), "`Y`"),
        ("souffle", INPUT + "p(1).", EDGES, ("rules", 2, 1), "`p`"),
        ("souffle", INPUT, "\nedge(a, b):\nx, 1", ("facts", 2, 1), "declared to hold"),
        ("alda", "edge(1, 1)", EDGES, ("facts", 1, 1), "the rules define `edge`"),
        ("alda", "p(x) if edge(x)", EDGES, ("facts", 1, 1), "2 here, but 1 in the rules"),
        ("alda", "", "1, 2", ("facts", 1, 1), "under a heading"),
        ("alda", "", EDGES + "\n4", ("facts", 4, 1), "the heading has 2, and this row has 1"),
        ("alda", "", EDGES + "\nNew York, 1", ("facts", 4, 1), "in quotes"),
        ("alda", "", EDGES + "\n1, C#", ("facts", 4, 1), "in quotes"),
        ("alda", "", EDGES + "\nprint(1), 1", ("facts", 4, 1), "in quotes"),
        ("alda", "", EDGES + "\n2020-10-10, 1", ("facts", 4, 1), "in quotes"),
        ("alda", "", f"{EDGES}\n{EDGES}", ("facts", 4, 1), "has a table already"),
        ("alda", "", "edge(from, to):", ("facts", 1, 1), "`from` cannot name a column"),
    ],
)
def test_an_error_has_its_place_and_gives_no_result(dialect, rules, facts, place, words):
    reply = run(rules, facts, dialect)
    first = reply["problems"][0]
    assert reply["result"] is None and first["severity"] == "error"
    assert (first["editor"], first["line"], first["column"]) == place and words in first["message"]


def test_warnings_come_with_every_run():
    service = Service()
    for _ in range(2):
        problems = run("p(x) if egde(x, y)\nq(x) if egde(x, z)", EDGES, service=service)["problems"]
        assert [(each["editor"], each["line"], each["message"][:20]) for each in problems] == [
            ("facts", 1, "no rule reads `edge`"),
            (None, 1, "`egde` has no facts "),
            ("rules", 1, "`y` occurs only once"),
            ("rules", 2, "`z` occurs only once"),
        ]


def test_no_proof_comes_from_the_run_before_an_error():
    service = Service()
    run("p(1)", service=service)
    run("p(", service=service)
    assert ask(service, kind="prove", name="p", row=0)["result"] is None


ATOMS = st.none() | st.booleans() | st.integers() | st.floats(allow_nan=False, allow_infinity=False) | st.text()
VALUES = st.recursive(ATOMS, lambda inner: st.lists(inner, max_size=3).map(tuple), max_leaves=5)


@given(st.sets(st.tuples(VALUES, VALUES), max_size=5))
def test_a_table_reads_back_as_it_was_written(table):
    assert facts.parse(facts.written_table("t", ["a", "b"], table))["t"].rows == table


def test_a_bare_word_keeps_its_letters():
    assert facts.parse("t(a, b):\né, Nº")["t"].rows == {("é", "Nº")}


@pytest.mark.parametrize(
    ("name", "content", "expected"),
    [
        (
            "Air routes.csv",
            "From;Km\nSão Paulo;12\n".encode(),
            ["air_routes", "air_routes(from_, km):\n'São Paulo', 12\n"],
        ),
        ("2.json", b'[{"id": "7"}, {"id": null}]', ["data_2", "data_2(id):\nNone\n'7'\n"]),
        ("far.json", b'[{"km": 1e999}]', None),
        ("cut.json", b'[{"km": ', None),
    ],
)
def test_a_file_becomes_a_table_or_is_refused(name, content, expected):
    reply = ask(kind="read", name=name, base64=b64encode(content).decode())
    assert reply["result"] == expected
    assert expected or name in reply["problems"][0]["message"]
