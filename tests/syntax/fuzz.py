"""Fuzzing of the parsers, with atheris installed: `python -m tests.syntax.fuzz rules -max_total_time=300`."""

import contextlib
import sys
import tempfile
import warnings
from functools import partial
from pathlib import Path

_WORDS = """
    p q(x) e(x,y) x y _ =k self. self.p(x) if and or not in is some( each( has= unknown( countof( sumof( minof(
    maxof( lattice( aggregate( declare( require( provide( use( global lambda for else bool( int 0 1.5 -1 1e999 0x 1j
    None ... == != < := -> ** * + . , : ; = ( ) [ ] { } ' " ''' f'{x}' b'a' \\ # @ \xe9 \U0001d465 await yield
    :- X %% // /* */ ! | $A $ .decl .type .comp .init .input .output <: <= count min number symbol nil #define #if ##
"""
WORDS = [*_WORDS.split(), " ", " ", "\n", "\r", "\t", "\f", "\0", "\ud800", "\u2028", " if ", ""]


def read_rules(text):
    from alda import RuleError
    from tests.support import module

    try:
        module("made = rules(text)", "<fuzz>", text=text, k=1).made._definition.alone.strata(frozenset())
    except RuleError as error:
        assert str(error)


def read_query(text):
    """Compiled and never run, since a query can call Python."""
    from alda import RuleError
    from alda.live.queries.context import NO_RULES
    from alda.live.queries.prepared import PreparedQueries
    from alda.live.queries.scope import CallScope

    with contextlib.suppress(RuleError):
        asked = PreparedQueries(NO_RULES.program, 0, [text], CallScope(sys._getframe(), {"k": 1}, None))
        asked.strata(asked.inputs(None), demand=True)


def read_function(text):
    from alda import RuleError
    from tests.support import module

    source = "@rules\ndef made():\n" + "".join(f"    {line}\n" for line in text.split("\n"))
    try:
        compiled = compile(source, "<fuzz>", "exec")
    except (SyntaxError, ValueError, RecursionError, MemoryError, SyntaxWarning, DeprecationWarning):
        return
    with contextlib.suppress(RuleError):
        if set(compiled.co_names) == {"rules", "made"}:  # nothing has escaped from the function's body
            module(source, "<fuzz>", k=1)


def read_dialect(dialect, text):
    from alda import RuleError, rules

    if "include" not in text:  # it would read files
        with contextlib.suppress(RuleError):
            rules(text, dialect=dialect)._definition.alone.strata(frozenset())


TARGETS = {
    "rules": read_rules,
    "query": read_query,
    "function": read_function,
    "datalog": partial(read_dialect, "datalog"),
    "souffle": partial(read_dialect, "souffle"),
}

SAMPLES = {
    "datalog": [
        "p(X, f(Y)) :- e(X, Y), not q(X), X \\= 1, Z is Y * 2, Z > -1.5. e(a, 1). % c",
        "a, b :- \\+ c, X, says('a b', X). X :- t(X), !X.",
    ],
    "souffle": [
        ".type L = [h: number, t: L] .decl l(x: L) inline l([1, nil]). l(t) :- l([_, t]), t != nil. .output l",
        ".type T = A {} | B {x: float} .decl t(x: T) .input t(IO=file) t($B(x / 2)) :- t($B(x)); t($A), x = 1.0.",
        ".decl e(x: number, y: number) eqrel "
        ".decl r(x: number) r(w + n) :- n = max y : { e(w, y), count : e(y, _) > 0 }.",
        ".comp C<T> : D { .override v v(as(1, T)). } "
        ".comp D { .decl v(x: unsigned) overridable } .init c = C<unsigned>",
        '#define F(x) cat(x, #x)\n#if 1\n.decl s(x: symbol) s(F("a")). '
        "s(x) <= s(y) :- strlen(x) < 2, !match(x, y).\n#endif",
        ".decl i(x: number) inline i(x) :- x < 3. .decl r(x: number) r(x + 1) :- r(x - 1), !i(x), i(range(1, 2)).",
    ],
}


def main():
    import atheris

    with atheris.instrument_imports(include=["alda"]):
        import alda.syntax.souffle.program  # noqa: F401
    from random import Random

    from tests.engine import programs

    warnings.simplefilter("ignore")
    target = TARGETS[name := sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as corpus:
        for number, sample in enumerate(SAMPLES.get(name, ())):
            Path(corpus, str(number)).write_text(sample)
        for seed in range(0 if name in SAMPLES else 200):
            heads, body = Random(seed).choice(programs.program(Random(seed), programs.EVERYTHING).clauses)
            forms = {read_rules: "{} if {}", read_query: "{1}", read_function: "{}, if_({})"}
            Path(corpus, str(seed)).write_text(forms[target].format(", ".join(heads), ", ".join(body)))
        words = Path(corpus, "words")
        escaped = ("".join(f"\\x{byte:02x}" for byte in word.encode(errors="ignore")) for word in WORDS)
        words.write_text("".join(f'"{word}"\n' for word in escaped if word))
        atheris.Setup(
            [*sys.argv, f"-dict={words}", "-max_len=300", "-timeout=20", corpus],
            lambda data: target(data.decode(errors="surrogateescape")),
        )
        atheris.Fuzz()


if __name__ == "__main__":
    main()
