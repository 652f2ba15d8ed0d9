"""The Python names that a query can see."""

from __future__ import annotations

from collections.abc import Mapping
from functools import cached_property
from types import FrameType
from typing import Any

from alda.interpreter.frames import visible_locals
from alda.syntax.scope import MISSING, Scope

Answers = dict[tuple[str, str], object]  # by the name of a scope's method and its argument


class CallScope(Scope):
    """A call's keywords, then its frame. It notes what it is asked, since a query's reading rests on the answers."""

    def __init__(self, frame: FrameType, keywords: Mapping[str, Any], instance: object) -> None:
        super().__init__(frame.f_globals, {})
        self.frame, self.keywords, self.instance = frame, keywords, instance
        self.answers: Answers = {}

    @cached_property
    def local(self) -> Mapping[str, Any]:
        return visible_locals(self.frame)

    def own(self, name: str) -> Any:
        if name in self.keywords:
            return self.keywords[name]
        return self.local[name] if name in self.local else self.module.get(name, MISSING)

    def is_users(self, name: str) -> bool:
        self.answers["is_users", name] = answer = super().is_users(name)
        return answer

    def is_global(self, name: str) -> bool:
        is_hidden = name in self.keywords or (self.local is not self.module and name in self.local)
        self.answers["is_global", name] = answer = name in self.module and not is_hidden
        return answer

    def defines(self, name: str) -> bool:
        self.answers["defines", name] = answer = super().defines(name) or hasattr(type(self.instance), name)
        return answer

    def kind(self, path: str) -> object:
        self.answers["kind", path] = answer = super().kind(path)
        return answer

    def agrees_with(self, answers: Answers) -> bool:
        """Whether a query that was read in a scope that gave these answers would be read the same in this one."""
        return all(getattr(self, method)(name) == answer for (method, name), answer in answers.items())
