"""Limits on the size of rules, far above real use. Within them, reading takes bounded time and stack."""

from __future__ import annotations

import ast
import re

from alda.syntax.clause import AGGREGATES, Clause, word

MOST_TEXT = 10_000_000  # characters
MOST_RULE = 100_000  # characters
MOST_BRACKETS = 50  # brackets inside one another
MOST_DEPTH = 100  # levels of a syntax tree
MOST_BODIES = 8  # quantifiers and aggregates inside one another
MOST_HYPOTHESES = 500  # in one rule
MOST_EXPRESSIONS = 1000  # in one rule

# Characters. Each nested body takes at least those of `some()`, so a clause this short cannot nest too deeply.
_SHORT_CLAUSE = len("some()") * MOST_BODIES

LONG_RULE = f"this rule is over {MOST_RULE:,} characters long. Pass large data as facts or as Python values."
MANY_HYPOTHESES = f"this rule has over {MOST_HYPOTHESES} heads and hypotheses. Move some into rules of their own."

# Matches brackets, line ends and the end of the text. Strings and comments match whole, to hide the brackets in them.
# So do the long blanks of an abridged text, to be passed over quickly.
_MARKS = re.compile(
    r"""("{3}|'{3})(?:\\.|(?!\1).)*+\1?|(["'])(?:\\.|(?!\2)[^\n])*+\2?|#[^\n]*| {64,}|[][(){}\n]|\Z""", re.DOTALL
)


def excess_in_text(text: str) -> tuple[str, int] | None:
    """A message and an index if the text is over a limit. This is much faster than parsing, and so comes first."""
    if len(text) > MOST_TEXT:
        return f"these rules are over {MOST_TEXT:,} characters long. Pass large data as facts.", 0
    depth = start = 0
    for found in _MARKS.finditer(text):
        mark = found[0]
        if mark in ("(", "[", "{"):
            depth += 1
            if depth > MOST_BRACKETS:
                return f"brackets are nested over {MOST_BRACKETS} deep here.", found.start()
        elif mark in (")", "]", "}"):
            depth = max(depth - 1, 0)
        elif found.start() - start > MOST_RULE:
            return (f"{LONG_RULE} Or is a bracket left open?" if depth else LONG_RULE), start
        elif mark == "\n" and not depth:
            start = found.end()
    return None


def check_clause(clause: Clause) -> None:
    """Raise a `RuleError` if the clause has too many parts, or is nested too deeply."""
    if clause.body and len(clause.heads) + len(clause.body) > MOST_HYPOTHESES:
        raise clause.error(MANY_HYPOTHESES, clause.body[0])
    if len(clause.text) <= _SHORT_CLAUSE:
        return
    for top in (*clause.heads, *clause.body):
        pending: list[tuple[ast.AST, int, int]] = [(top, 1, 0)]
        while pending:
            node, depth, bodies = pending.pop()
            bodies += word(node) in ("some", "each", *AGGREGATES)
            if depth > MOST_DEPTH:
                raise clause.error(f"this is nested over {MOST_DEPTH} deep.", top)
            if bodies > MOST_BODIES:
                raise clause.error(f"quantifiers and aggregates are nested over {MOST_BODIES} deep here.", top)
            pending += [(child, depth + 1, bodies) for child in ast.iter_child_nodes(node)]
