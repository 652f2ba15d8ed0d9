"""The part of C's preprocessor that programs use: includes, macros and simple conditions.

The output records the file and line that each of its lines came from, so that messages can point there.
"""

from __future__ import annotations

import ast
import operator
import os
import re
import warnings
from collections.abc import Iterable
from typing import NamedTuple

from alda import ir
from alda.errors import RuleError
from alda.syntax.files import Files, Spliced
from alda.syntax.souffle.arithmetic import Function, quotient, remainder
from alda.syntax.souffle.options import Options
from alda.syntax.source import TextSource

_STRING = r'R"(?P<raw>\w*)\(.*?\)(?P=raw)"|"(?:\\.|[^"\\\n])*+"?'
_COMMENT = re.compile(rf"{_STRING}|//[^\n]*|/\*.*?(?:\*/|\Z)", re.DOTALL)
_TOKEN = re.compile(rf"{_STRING}|\w+|[^\S\n]+|##|.", re.DOTALL)
# Groups 1 and 2 are the name and the rest of a `#` line. Groups 3 and 4 are those of `.include` and `.once`.
_DIRECTIVE = re.compile(
    r'^[^\S\n]*(?:#[^\S\n]*(\w*)((?:\\\n|.)*)|\.(include|once)\b((?:[^\S\n]*"[^"\n]*")?))', re.MULTILINE
)
# Macros and includes can multiply a text exponentially, so these limits bound the time and the stack.
_MOST_STEPS = 2_000_000  # one for each expansion of a macro, and one for each character that it gives
_MOST_INCLUDES = 1000
_DEEPEST_INCLUDE = 100
_FEW_MACROS = 50  # to search a text for each is quicker than to cut it into words
_COMPARISONS = {
    ast.Eq: operator.eq,
    ast.NotEq: operator.ne,
    ast.Lt: operator.lt,
    ast.Gt: operator.gt,
    ast.LtE: operator.le,
    ast.GtE: operator.ge,
}
_ARITHMETIC: dict[type, Function] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: quotient,
    ast.Mod: remainder,
}

Word = tuple[str, frozenset[str]]  # a token, and the macros that made it, which must not expand it again


class _Macro(NamedTuple):
    parameters: list[str] | None  # None for a macro that is used without brackets
    body: list[str]


def _tokens(text: str) -> list[str]:
    return [found[0] for found in _TOKEN.finditer(text)]


def _quoted(text: str) -> str:
    return '"' + re.sub(r'["\\]', r"\\\g<0>", text) + '"'


def uncommented(text: str) -> str:
    """The text with spaces for its comments, so that positions stay true. A comment that is never closed stays."""
    # A long file of facts mostly has its comments at the top, and the rest is then spared a slow search. Only a raw
    # string can go on past the end of a line.
    last = len(text) if 'R"' in text else max(text.rfind("//"), text.rfind("*/"), 0)
    end = text.find("\n", last) + 1 or len(text)

    def blank(found: re.Match[str]) -> str:
        closed = found[0].startswith("//") or (found[0].startswith("/*") and found[0][2:].endswith("*/"))
        if not closed:
            return found[0]
        spaces = re.sub(r"[^\n]", " ", found[0])
        if "\n" not in spaces:
            return spaces
        # A comment of several lines does not end a directive, so there its line ends are escaped.
        before = text[text.rfind("\n", 0, found.start()) + 1 : found.start()]
        return spaces.replace("\n", "\\\n") if before.lstrip().startswith("#") else spaces

    return _COMMENT.sub(blank, text[:end]) + text[end:]


def preprocess(sources: Iterable[TextSource], folder: str | None, files: Files, options: Options) -> Spliced:
    """The sources as one text, with their directives carried out and their macros expanded.

    Includes are looked for in `folder`, or beside each source if that is None, then in the folders of the options, and
    then in the working directory.
    """
    preprocessor = _Preprocessor(files, options)
    for source in sources:
        preprocessor.read(source, os.path.dirname(source.label) if folder is None else folder)
    return preprocessor.output


class _Preprocessor:
    def __init__(self, files: Files, options: Options) -> None:
        self.files, self.folders, self.output = files, options.include, Spliced()
        self.macros = {"__FILE__": _Macro(None, []), "__LINE__": _Macro(None, [])}  # `_expand` gives their values
        self.line = 0  # the value of `__LINE__`
        self.renumbered: tuple[str, int] = "", 0  # the file's name and the shift of its lines, as `#line` has set them
        self.reading: list[str] = []  # the files being read, each included by the one before
        self.once: set[str] = set()  # the files that ask not to be included again
        self.position: ir.Position | None = None  # where an error is reported
        self.steps = self.includes = 0
        for name, text in {"RAM_DOMAIN_SIZE": str(options.bits), "__SOUFFLE__": "1", **options.macros}.items():
            if not re.fullmatch(r"[A-Za-z_]\w*(\([^)]*\))?", name) or "\n" in text:
                raise self.error(f"`{name}={text}` cannot be a macro. It takes a name, and one line of text.")
            self._directive("define", f"{name} {text}", "")

    def error(self, message: str) -> RuleError:
        return RuleError(ir.problem(message, self.position))

    def read(self, source: TextSource, folder: str) -> None:
        """Add a source to the output. It is taken in turns: the text up to a directive, then the directive."""
        text, done, line = uncommented(source.text), 0, 1
        branches: list[str] = []  # for each open `#if`: "taken" now, "ahead" if none has been, or "past"
        self.reading.append(source.label)
        outer, self.renumbered = self.renumbered, (source.label, 0)
        for found in (*_DIRECTIVE.finditer(text), None):
            chunk = text[done : found.start() if found else None]
            active = all(branch == "taken" for branch in branches)
            if active:
                self._move_to(ir.Position(source, line, 0))
                # What follows `.include "file"` on its line keeps its column.
                indent = " " * (done - text.rfind("\n", 0, done) - 1)
                self.output.add(indent + self._expand_lines(chunk), source, line)
            line += chunk.count("\n")
            if found:
                self._move_to(ir.Position(source, line, len(found[0]) - len(found[0].lstrip())))
                name, rest = found[1] or found[3] or "", (found[2] or found[4] or "").replace("\\\n", " ").strip()
                if name in ("if", "ifdef", "ifndef", "elif", "else", "endif"):
                    self._branch(name, rest, branches)
                elif active:
                    self._directive(name, rest, folder)
                done, line = found.end(), line + found[0].count("\n")
        if branches:
            raise self.error("an `#if` has no `#endif`.")
        self.reading.pop()
        self.renumbered = outer

    def _move_to(self, position: ir.Position) -> None:
        self.position, self.line = position, position.line + self.renumbered[1]

    def _branch(self, name: str, rest: str, branches: list[str]) -> None:
        """Update `branches` for a directive of the `#if` family. Inside a skipped branch, no branch is taken."""
        if name.startswith("if"):
            branches.append("ahead" if all(branch == "taken" for branch in branches) else "past")
        elif not branches:
            raise self.error(f"this `#{name}` has no `#if`.")
        if name == "endif":
            branches.pop()
        elif branches[-1] != "ahead":
            branches[-1] = "past"
        elif name == "else" or self._holds({"ifdef": "defined ", "ifndef": "!defined "}.get(name, "") + rest):
            branches[-1] = "taken"

    def _holds(self, condition: str) -> bool:
        """Whether the condition of an `#if` is true. It is respelt as Python and parsed, but never run."""
        defined = re.sub(
            r"\bdefined\s*(?:\(\s*(\w+)\s*\)|(\w+))", lambda f: f"{(f[1] or f[2]) in self.macros:d}", condition
        )

        code = self._text(self._expand([(token, frozenset()) for token in _tokens(defined)]))
        code = re.sub(r"!(?!=)", "~", code).replace("&&", " and ").replace("||", " or ")  # `~` binds as C's `!` does

        def value(node: ast.expr) -> int:
            match node:
                case ast.Constant(int(number)):
                    return number
                case ast.Name():  # as in C, a name that is not a macro is 0
                    return 0
                case ast.UnaryOp(ast.Invert(), operand):
                    return not value(operand)
                case ast.UnaryOp(ast.USub(), operand):
                    return -value(operand)
                case ast.BinOp(left, sign, right) if type(sign) in _ARITHMETIC:
                    return int(_ARITHMETIC[type(sign)](value(left), value(right)))
                case ast.BoolOp(connective, parts):
                    return (all if isinstance(connective, ast.And) else any)(map(value, parts))
                case ast.Compare(left, [comparison], [right]) if type(comparison) in _COMPARISONS:
                    return bool(_COMPARISONS[type(comparison)](value(left), value(right)))
            raise ValueError

        try:
            if "~" not in condition and re.fullmatch(r"[\w\s()~<>=!+*/%-]*", code, re.ASCII):
                with warnings.catch_warnings(action="ignore"):
                    return bool(value(ast.parse(code.strip(), mode="eval").body))
        except (SyntaxError, ValueError, ZeroDivisionError, RecursionError, MemoryError):
            pass
        raise self.error(
            "only simple conditions are supported in `#if`: `defined`, `+ - * / %`, comparisons, `!`, `&&` and `||`."
        )

    def _directive(self, name: str, rest: str, folder: str) -> None:
        if name == "include" and (named := re.fullmatch(r'"(.+)"|<(.+)>', rest)):
            path = self.files.find(named[1] or named[2], folder, *self.folders, "")
            self.includes += 1
            if self.reading.count(path) > 1:  # once more is harmless in a file with a guard
                cycle = self.reading[self.reading.index(path) :]
                raise self.error(f"these files include each other: {' -> '.join(cycle[: cycle.index(path, 1) + 1])}.")
            if self.includes > _MOST_INCLUDES or len(self.reading) > _DEEPEST_INCLUDE:
                raise self.error("there are too many includes.")
            if path not in self.once:
                self.read(self.files.read(path, self.position), os.path.dirname(path))
        elif name == "define" and (macro := re.fullmatch(r"(\w+)(?:\(([^)]*)\))?(.*)", rest, re.DOTALL)):
            parameters = None if macro[2] is None else re.findall(r"\w+|\.\.\.", macro[2])
            self.macros[macro[1]] = _Macro(parameters, _tokens(re.sub(r"\s*##\s*", "##", macro[3].strip())))
        elif name == "undef":
            self.macros.pop(rest, None)
        elif name == "once" or (name, rest) == ("pragma", "once"):
            self.once.add(self.reading[-1])
        elif name == "line" and self.position and (found := re.fullmatch(r'([0-9]{1,9})(?:\s+"(.*)")?', rest)):
            self.renumbered = found[2] or self.renumbered[0], int(found[1]) - self.position.line - 1
        elif name == "error":
            raise self.error(f"#error {rest}")
        elif name in ("include", "define"):
            raise self.error(f"this `#{name}` cannot be read.")
        elif name not in ("pragma", "warning", "line", ""):
            raise self.error(f"`#{name}` is not supported.")

    def _expand_lines(self, chunk: str) -> str:
        is_quickly_clear = len(self.macros) < _FEW_MACROS and not any(name in chunk for name in self.macros)
        if is_quickly_clear or self.macros.keys().isdisjoint(re.findall(r"\w+", chunk)):
            return chunk
        try:
            return self._text(self._expand([(token, frozenset()) for token in _tokens(chunk)]))
        except RecursionError:
            raise self.error("macros are nested too deeply after this line.") from None

    @staticmethod
    def _text(words: list[Word]) -> str:
        return "".join(token for token, _ in words)

    def _expand(self, words: list[Word]) -> list[Word]:
        """Expand every macro. What a macro gives is scanned again, together with the words that follow it."""
        pending, done = words[::-1], list[Word]()  # `pending` is a stack, with the next word last
        while pending:
            token, made_by = word = pending.pop()
            self.line += token.count("\n")
            if token in ("__FILE__", "__LINE__"):  # in a macro, they tell where that was used
                done.append((_quoted(self.renumbered[0]) if token == "__FILE__" else str(self.line), made_by))
                continue
            macro = None if token in made_by else self.macros.get(token)
            following = next((other for other, _ in reversed(pending) if not other.isspace()), "") if macro else ""
            if macro is None or (macro.parameters is not None and following != "("):
                done.append(word)
                continue
            arguments, newlines = (
                ({}, 0) if macro.parameters is None else self._arguments(token, macro.parameters, pending)
            )
            body = [(each, others | made_by | {token}) for each, others in self._filled(macro, arguments)]
            # The line ends inside the call come after its expansion, so that later lines keep their numbers.
            pending += [("\n", made_by)] * newlines + body[::-1]
            self.steps += sum(len(each) for each, _ in body) + 1
            if self.steps > _MOST_STEPS:
                raise self.error("macros expand to too much text after this line.")
        return done

    def _arguments(self, name: str, parameters: list[str], pending: list[Word]) -> tuple[dict[str, list[Word]], int]:
        """Take a call's arguments off `pending`. Give them by parameter, with the number of line ends among them."""
        arguments: list[list[Word]] = [[]]
        depth = newlines = 0
        while pending:
            token, made_by = pending.pop()
            newlines += token == "\n"
            depth += (token == "(") - (token == ")")
            if token == ")" and not depth:
                break
            inside = depth > 1 if token == "(" else depth > 0  # past the call's own opening bracket
            if token == "," and depth == 1 and parameters[len(arguments) - 1 :] != ["..."]:
                arguments.append([])
            elif inside and (arguments[-1] or not token.isspace()):
                arguments[-1].append((" " if token == "\n" else token, made_by))
        for argument in arguments:
            while argument and argument[-1][0].isspace():
                argument.pop()
        if parameters[len(arguments) :] == ["..."]:  # a call may give nothing for `...`
            arguments.append([])
        if depth or (len(arguments) != len(parameters) and arguments != [[]]):
            raise self.error(
                f"a call of the macro `{name}` after this line does not have its {len(parameters)} arguments."
            )
        return dict(zip([p.replace("...", "__VA_ARGS__") for p in parameters], arguments, strict=False)), newlines

    def _filled(self, macro: _Macro, arguments: dict[str, list[Word]]) -> list[Word]:
        """A macro's body with its arguments put in. As in C, `#` quotes an argument and `##` joins two tokens."""
        filled: list[Word] = []
        for before, token, after in zip(["", *macro.body], macro.body, [*macro.body[1:], ""], strict=False):
            words = arguments.get(token, [(token, frozenset[str]())])
            if token == "##":
                continue
            if before == "#" and token in arguments:
                filled[-1] = (_quoted(self._text(words)), frozenset())
            elif before == "##" and filled and words:
                filled[-1:] = [(filled[-1][0] + words[0][0], frozenset()), *words[1:]]
            else:
                filled += self._expand(words) if token in arguments and after != "##" else words
        return filled
