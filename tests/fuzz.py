"""Coverage-guided fuzzing of the parsers: `python -m tests.fuzz rules -max_total_time=300`, with atheris installed."""

import contextlib
import sys
import tempfile
import warnings
from pathlib import Path

_WORDS = """
    p q(x) e(x,y) x y _ =k self. self.p(x) if and or not in is some( each( has= unknown( countof( sumof( minof(
    maxof( lattice( aggregate( declare( require( provide( use( global lambda for else bool( int 0 1.5 -1 1e999 0x 1j
    None ... == != < := -> ** * + . , : ; = ( ) [ ] { } ' " ''' f'{x}' b'a' \\ # @ \xe9 \U0001d465 await yield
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
    from alda.live.infer import _NO_RULES
    from alda.live.query import CallScope, Questions

    with contextlib.suppress(RuleError):
        asked = Questions(_NO_RULES, 0, [text], CallScope(sys._getframe(), {"k": 1}, None))
        asked.strata(asked.inputs(None), frozenset(), demand=True)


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


TARGETS = {"rules": read_rules, "query": read_query, "function": read_function}


def main():
    import atheris

    with atheris.instrument_imports(include=["alda"]):
        import alda  # noqa: F401
    from random import Random

    from tests import programs

    warnings.simplefilter("ignore")
    target = TARGETS[sys.argv.pop(1)]
    with tempfile.TemporaryDirectory() as corpus:
        for seed in range(200):
            heads, body = Random(seed).choice(programs.program(Random(seed), programs.EVERYTHING).clauses)
            forms = {read_rules: "{} if {}", read_query: "{1}", read_function: "{}, if_({})"}
            Path(corpus, str(seed)).write_text(forms.get(target, "{}").format(", ".join(heads), ", ".join(body)))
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
