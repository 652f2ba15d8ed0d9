"""Reads the stack: who called the library, what variables the caller has, and whether it interrupted other code.

This assumes that `sys._getframe` works, and that a frame's `f_back`, `f_code` and `f_locals` mean what they do in
CPython. It reads no bytecode.
"""

from __future__ import annotations

import inspect
import linecache
import os
import re
import sys
import weakref
from collections.abc import Collection, Iterator, Mapping
from inspect import CO_OPTIMIZED, CO_VARARGS
from types import CodeType, FrameType
from typing import Any

from alda.interpreter.references import may_have_other_holders

EXPRESSION_FILE = "<rule>"  # the file name of the code that a rule's Python expression is compiled to

_ANONYMOUS = frozenset(["<lambda>", "<genexpr>", "<listcomp>", "<setcomp>", "<dictcomp>"])
_PACKAGE = os.path.dirname(os.path.dirname(__file__)) + os.sep


def caller() -> FrameType:
    """The frame that called the function that calls this."""
    return sys._getframe(2)


def empty_frame() -> FrameType:
    """A frame with no variables, for a query that has no caller to take values from."""
    frame: FrameType = eval("(_ for _ in ())", {}).gi_frame
    return frame


def _stack(frame: FrameType | None) -> Iterator[FrameType]:
    while frame is not None:
        yield frame
        frame = frame.f_back


def _is_ours(frame: FrameType) -> bool:
    return frame.f_code.co_filename.startswith(_PACKAGE)


def users_stack_level() -> int:
    """The `stacklevel` at which a warning from the calling function points at the user's own line."""
    return next((level for level, frame in enumerate(_stack(sys._getframe(1)), 1) if not _is_ours(frame)), 1)


def goes_on_with(frame: FrameType, attribute: str) -> bool:
    """Whether the expression that the frame is evaluating is followed by `.attribute` in its source.

    Where there is no source, it gives whether the frame's code names the attribute anywhere.
    """
    if attribute not in frame.f_code.co_names:
        return False
    positions = inspect.getframeinfo(frame, 0).positions
    lines = linecache.getlines(frame.f_code.co_filename, frame.f_globals)
    if not (positions and positions.end_lineno and lines[positions.end_lineno - 1 :]):
        return True
    rest = "".join(lines[positions.end_lineno - 1 :]).encode()[positions.end_col_offset :].decode(errors="replace")
    return re.match(rf"(\s|\\|\)|#.*\n)*\.\s*{attribute}\b", rest) is not None


def _is_function(code: CodeType) -> bool:
    return bool(code.co_flags & CO_OPTIMIZED)


def _is_top_level(frame: FrameType) -> bool:
    return not _is_function(frame.f_code) and frame.f_locals is frame.f_globals


def is_class_body(frame: FrameType) -> bool:
    if _is_function(frame.f_code) or _is_top_level(frame):
        return False
    return "__module__" in frame.f_locals and "__qualname__" in frame.f_locals


def locals_of(frame: FrameType) -> Mapping[str, Any]:
    """The frame's variables, read so that the frame does not go on holding their values."""
    variables = frame.f_locals
    if type(variables) is not dict or not _is_function(frame.f_code):
        return variables
    # Before Python 3.13 the frame keeps this snapshot, and with it values that its function has since dropped.
    # It can be emptied if only the frame and this function hold it, and no debugger or `locals()`.
    copy = dict(variables)
    if not may_have_other_holders(variables, known=2):
        variables.clear()
    return copy


def _with_enclosing(frame: FrameType) -> list[FrameType]:
    """The frame and, around a comprehension or a lambda, the function that it is written in, if that is running."""
    found = [frame]
    for outer in _stack(frame.f_back) if frame.f_code.co_name in _ANONYMOUS else ():
        inner = found[-1].f_code
        if inner.co_name not in _ANONYMOUS:
            break
        if _is_function(outer.f_code) and any(constant is inner for constant in outer.f_code.co_consts):
            found.append(outer)
    return found


def visible_locals(frame: FrameType) -> Mapping[str, Any]:
    """The variables that code written in the frame could name. A name in a string does not make Python capture one."""
    if frame.f_code.co_name not in _ANONYMOUS:
        return locals_of(frame)
    return {name: value for each in reversed(_with_enclosing(frame)) for name, value in locals_of(each).items()}


def parameters_of(frame: FrameType) -> Collection[str]:
    """The named parameters of the frame's function, and of the one that a comprehension or a lambda is written in."""
    if frame.f_code.co_name not in _ANONYMOUS:
        return _parameters(frame.f_code)
    return [name for each in _with_enclosing(frame) for name in _parameters(each.f_code)]


def _parameters(code: CodeType) -> tuple[str, ...]:
    return code.co_varnames[: code.co_argcount + code.co_kwonlyargcount]


def _scopes(frame: FrameType) -> Iterator[FrameType]:
    """The frame and, around a class body, those up to the function or module that holds the class."""
    for each in _stack(frame):
        yield each
        # From Python 3.12, the body of `class C[T]` is called by a function that holds `T`.
        if not (is_class_body(each) or each.f_code.co_name.startswith("<generic parameters of ")):
            return


def enclosing_locals(frame: FrameType) -> Iterator[Mapping[str, Any]]:
    """The variables of a frame and of the scopes around it, from the inside out, without the module's."""
    for each in _scopes(frame):
        if _is_top_level(each):
            continue
        variables, code = visible_locals(each), each.f_code
        if code.co_name == "<module>" and (own := {*code.co_varnames, *code.co_cellvars}):
            # From Python 3.12 a comprehension runs in the module's frame, whose variables then include the globals.
            module = each.f_globals
            variables = {n: v for n, v in variables.items() if n in own or n not in module or module[n] is not v}
        yield variables


def names_of_running_module(frame: FrameType) -> Collection[str]:
    """If the frame is a module's own code, or a class body in it, every name that the module's code mentions."""
    *_, outside = _scopes(frame)
    return outside.f_code.co_names if _is_top_level(outside) else ()


def running_calls(frame: FrameType, code: CodeType, identity: int) -> Iterator[tuple[Mapping[str, Any], list[Any]]]:
    """Each call of a function, at or above `frame`, whose own frame has that `id`.

    It gives the call's variables, and the values of those that are not parameters.
    """
    parameters = _parameters(code)
    for each in _stack(frame) if _is_function(code) else ():
        if each.f_code is code and id(each) == identity:
            variables = locals_of(each)
            yield variables, [value for name, value in variables.items() if name not in parameters]


def is_called_by_expression() -> bool:
    """Whether the library was called straight from a rule's expression, with no function of the user's between."""
    users = next((frame for frame in _stack(sys._getframe(1)) if not _is_ours(frame)), None)
    return users is not None and users.f_code.co_filename == EXPRESSION_FILE


def is_interrupting(entry: CodeType) -> bool:
    """Whether a finalizer or a signal handler stands between the two innermost calls of `entry` on the stack.

    Python runs those in the middle of any other code, and does not say so. They are known here by what they are called
    with, so one that has deleted its arguments is missed. A generator that is being closed counts as a finalizer.
    """
    handled = sys.exception()
    closing = handled.__traceback__.tb_frame if isinstance(handled, GeneratorExit) and handled.__traceback__ else None
    entries = 0
    for frame in _stack(sys._getframe(1)):
        is_entry = frame.f_code is entry
        entries += is_entry
        if entries == 2:
            break
        # A method of a live set can itself be a weak reference's callback, and then only the entry has the argument.
        if frame is closing or ((is_entry or not _is_ours(frame)) and _is_handler(frame)):
            return True
    return False


def _is_handler(frame: FrameType) -> bool:
    code = frame.f_code
    if code.co_filename == EXPRESSION_FILE:
        return False
    if code.co_name == "__del__":
        return True
    variables = locals_of(frame)
    arguments = [variables.get(name) for name in code.co_varnames[: code.co_argcount]]
    if code.co_flags & CO_VARARGS:
        rest = variables.get(code.co_varnames[code.co_argcount + code.co_kwonlyargcount])
        arguments += rest if type(rest) is tuple else ()
    for argument in arguments:
        kind = type(argument)
        is_interrupted_frame = argument is frame.f_back
        is_dead_reference = issubclass(kind, weakref.ref) and argument() is None  # type: ignore[misc]
        is_being_finalized = getattr(getattr(kind, "__del__", None), "__code__", None) is code  # `__del__ = close`
        if is_interrupted_frame or is_dead_reference or is_being_finalized:
            return True
    return False
