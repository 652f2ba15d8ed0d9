from xml.etree import ElementTree

from alda import rules, why
from tests.support import CLOSURE, chain, live

EVIL = "<script>alert(1)</script>"


def shown(value):
    html = value._repr_html_()
    assert "<script" not in html and len(html) < 60_000
    return ElementTree.fromstring(html.replace("<details open>", "<details>"))


def test_a_set_is_a_table_escaped_and_cut():
    graph = live("declare(path(start=_, end=_))\n" + CLOSURE, edge=chain(100) | {(-1, EVIL * 1000)})
    table = shown(graph.path)
    assert [cell.text for cell in table.iter("th")] == ["start", "end"] and len(table.findall(".//tbody/tr")) == 25
    assert "path: 5,051 rows, 25 shown" in "".join(table.itertext()) and EVIL in table.findall(".//td")[1].text
    assert "101 rows" in "".join(shown(graph.edge).itertext())


def test_unknown_facts_and_errors_are_said():
    game = live("win(x) if move(x, y), not win(y)", move={(1, 1)})
    win = game.win
    assert "0 rows; 1 more unknown" in "".join(shown(win).itertext())
    game.move = None
    assert "`move` has no value" in "".join(shown(win).itertext())


def test_a_proof_is_a_tree_escaped_and_cut():
    graph = live("r(0)\nr(y) if r(x), edge(x, y)", edge=chain(3000) | {(3000, EVIL)})
    tree = shown(why(graph.r, EVIL))
    assert tree.find("summary/code").text == f"r({EVIL!r})" and "more" in "".join(tree.itertext())


def test_a_rule_set_has_its_rules_and_their_graph():
    made = shown(rules(f"{CLOSURE}\nend(y) if path(_, y), not edge(y, {EVIL!r})"))
    assert CLOSURE in made.find("pre").text and {node.text for node in made.iter("text")} == {"edge", "path", "end"}
    assert [bool(path.get("stroke-dasharray")) for path in made.iter("path") if path.get("stroke")].count(True) == 1
    assert "40 of 1,001 predicates" in "".join(
        shown(rules("\n".join(f"p{n + 1}(x) if p{n}(x)" for n in range(1000)))).itertext()
    )
