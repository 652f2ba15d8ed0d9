"""`alda repl`, which reads lines and has a `Session` carry them out."""

from __future__ import annotations

import argparse
import cmd
import re
import sys
from collections.abc import Callable

from alda.cli.facts import read_facts
from alda.cli.messages import complain, print_warnings
from alda.cli.program import Program
from alda.cli.session import STRING, Session
from alda.errors import AldaError
from alda.progress import progress

_HELP = """\
edge(1, 2)                  add a fact
path(x, y) if edge(x, y)    add a rule; classic `:-` rules work too
remove edge(1, 2)           remove a fact, or a rule as `rules` lists it; also `- edge(1, 2)`
? path(1, _)                ask a query; the `?` is needed only if it has no variable
why path(1, 3)              prove a fact, or show where its rules fail
rules                       list the rules
quit                        leave, as Ctrl-D does"""

# A command is a word or a sign followed by its text, or else a query that ends in `?`. `why (...)` is an atom.
_COMMAND = re.compile(r"(?:[:.]?(why|remove|retract|delete|del)\s+(?![(\s])|(-|\?-?))(.*)|(.*)\?", re.DOTALL)
_WORDS = {"help": "help", "rules": "rules", "quit": "quit", "exit": "quit"}  # that are a whole line
_VERBS = {"why": "why", "?": "ask", "?-": "ask", "": "ask"}  # all the others mean removal


def _is_unfinished(text: str) -> bool:
    """Whether the text goes on in the next line: it has an open bracket, or ends in a comma or a connective."""
    code = re.sub(f"{STRING}|#.*", "", text).rstrip()
    return sum(map(code.count, "([{")) > sum(map(code.count, ")]}")) or bool(re.search(r"(,|:-|\b(if|and|or))$", code))


class Shell(cmd.Cmd):
    """`cmd` reads the lines, with editing, history and completion on a terminal. It gives "EOF" at the input's end."""

    def __init__(self, session: Session, is_terminal: bool) -> None:
        super().__init__()
        self.session, self._is_terminal = session, is_terminal
        self.has_failed = False
        self.start_afresh()

    def start_afresh(self) -> None:
        self._begun = ""  # the lines so far of a text that is not finished
        self.prompt = "alda> " if self._is_terminal else ""

    def onecmd(self, line: str) -> bool:
        begun, line = self._begun, line.strip()
        self.start_afresh()
        if line == "EOF":
            print(end="\n" if self._is_terminal else "")
            if begun:
                self._fail(AldaError("the input ends in the middle of a rule."))
            return True
        text = f"{begun}\n{line}".strip()
        if not text or text.startswith(("#", "%", "//")):
            return False
        if line and _is_unfinished(text):
            self._begun, self.prompt = text, "  ... " if self._is_terminal else ""
            return False
        try:
            with progress("evaluating"):
                return bool(super().onecmd(text))
        except (AldaError, RecursionError) as error:
            self._fail(error)
            return False

    def _fail(self, error: Exception) -> None:
        complain(error, self.session.as_typed)
        self.has_failed = True

    def parseline(self, line: str) -> tuple[str | None, str | None, str]:
        """A predicate may have any name, so a command is known by the whole line and not by its first word."""
        if word := _WORDS.get(line.lstrip(":.")):
            return word, "", line
        if line not in self.session.arities and (command := _COMMAND.fullmatch(line)):  # a name may end in `?`
            word, sign, rest, question = command.groups("")
            return _VERBS.get(word or sign, "remove"), (rest or question).strip(), line
        return None, None, line

    def default(self, line: str) -> None:
        self.session.enter(line)

    def do_ask(self, text: str) -> None:
        self.session.ask(text)

    def do_why(self, text: str) -> None:
        self.session.prove(text)

    def do_remove(self, text: str) -> None:
        self.session.remove(text)

    def do_rules(self, _: str) -> None:
        sys.stdout.writelines(f"{text}\n" for text in self.session.rule_texts())

    def do_help(self, _: str) -> None:
        print(_HELP)

    def do_quit(self, _: str) -> bool:
        return True

    def completedefault(self, text: str, *_: object) -> list[str]:
        return sorted(name for name in self.session.arities if name.startswith(text))

    completenames: Callable[..., list[str]] = completedefault


def main(options: argparse.Namespace) -> int:
    """Read and carry out lines until the input ends. From a pipe, the status tells whether every line went well."""
    program, is_terminal = Program(options), sys.stdin.isatty()
    shell = Shell(Session(program, read_facts(program, options, None)), is_terminal)
    if is_terminal:
        print("Type facts, rules and queries, or `help`.")
    else:
        shell.completekey = ""
    print_warnings(shell.session.as_typed)
    while True:
        try:
            shell.cmdloop()
            return 1 if shell.has_failed and not is_terminal else 0
        except KeyboardInterrupt:
            if not is_terminal:
                raise
            print("\ninterrupted", file=sys.stderr)
            shell.start_afresh()
