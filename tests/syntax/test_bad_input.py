"""Any text gives a rule set or a `RuleError`, and values never become code."""

import contextlib
import linecache
import sys

import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from alda import RuleError, infer, rules, why
from tests.engine import programs
from tests.support import live, module
from tests.syntax.fuzz import SAMPLES, TARGETS, WORDS

pytestmark = pytest.mark.filterwarnings("ignore::alda.AldaWarning")


@st.composite
def damaged(draw, target):
    if target in SAMPLES:
        text = draw(st.sampled_from(SAMPLES[target]))
    else:
        text = programs.program(draw(st.randoms(use_true_random=False)), programs.EVERYTHING).text()
    for _ in range(draw(st.integers(1, 3))):
        at = draw(st.integers(0, len(text)))
        text = text[:at] + draw(st.sampled_from(WORDS)) + text[at + draw(st.integers(0, 4)) :]
    return text


@pytest.mark.parametrize("target", TARGETS)
@settings(max_examples=3 * settings().max_examples)
@given(data=st.data())
def test_any_text(target, data):
    TARGETS[target](data.draw(st.text() | st.lists(st.sampled_from(WORDS)).map("".join) | damaged(target)))


def nested(pattern, inner, depth):
    for _ in range(depth):
        inner = pattern.replace("@", inner)
    return inner


SIZES = {  # a rule for each size, the largest size that is read, and what is said of the next
    "brackets": (lambda n: f"p(x) if {nested('(@)', 'q(x)', n - 1)}", 50, "brackets are nested over 50 deep"),
    "operators": (lambda n: f"p(x{' + 0' * (n - 3)}) if q(x)", 100, "nested over 100 deep"),
    "negations": (lambda n: f"p(x) if q(x), {'not ' * (n - 3)}q(0)", 100, "nested over 100 deep"),
    "quantifiers": (lambda n: f"p(x) if q(x), {nested('each(q(x), has=@)', 'q(x)', n)}", 8, "nested over 8 deep"),
    "hypotheses": (lambda n: "p(x) if q(x)" + ", x > 0" * (n - 2), 500, "over 500 heads and hypotheses"),
    "expressions": (lambda n: "p(x) if q(x), not r(" + "x + 1, " * n + ")", 1000, "over 1,000 Python expressions"),
    "a rule": (lambda n: f"p(x) if q(x), x != '{'a' * (n - 21)}'", 100_000, "over 100,000 characters"),
    "the text": (lambda n: ("p(x) if q(x)" + "\n#".ljust(50_000) * 300)[:n], 10_000_000, "over 10,000,000 characters"),
}


@pytest.mark.parametrize("name", SIZES)
def test_limits_on_size(name):
    text, most, message = SIZES[name]
    r = set()
    assert infer("p", rules=rules(text(most)), q={1}) == {1}
    with pytest.raises(RuleError, match=message) as caught:
        rules(text(most + 1))
    assert len(str(caught.value)) < 1000


def test_no_value_reaches_generated_source():
    class Sly(str):
        def __repr__(self):
            raise AssertionError("a value was turned into text")

    value = Sly("'); needle #")
    graph = live("p(x, 'needle') if q(x, =value), x != 'needle'", {"value": value}, q={(value, value)})
    with contextlib.suppress(AssertionError):
        why(graph.p, (value, "needle"))
    assert infer("p(=value, _)", "q(x, =value), x == value", rules=graph.made) == ({"needle"}, {value})
    sources = ["".join(entry[2]) for file, entry in list(linecache.cache.items()) if file.startswith("<alda")]
    assert sources and not any("needle" in source for source in sources)


@pytest.mark.skipif(sys.version_info >= (3, 12), reason="its tokenizer can read this")
def test_a_function_whose_source_cannot_be_tokenized():
    with pytest.raises(RuleError, match="as text"):
        module("@rules\ndef made():\n    p(x), if_(q(x))  # \f(\n")
