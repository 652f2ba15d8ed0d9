"""Answers the page's requests."""

from __future__ import annotations

import json
from base64 import b64decode
from dataclasses import asdict
from typing import Any

from playground.bridge.files import table_of
from playground.bridge.model import Model
from playground.bridge.problems import InputError, Problem, problems_of, warnings_into


class Service:
    """Keeps the model of the last run, for the proofs that are asked of it."""

    def __init__(self) -> None:
        self.model: Model | None = None

    def answer(self, request: str) -> str:
        """A reply has `problems`, and a `result` unless one of them is an error."""
        problems: list[Problem] = []
        result = None
        try:
            with warnings_into(problems):
                result = self._result(json.loads(request), problems)
        except Exception as error:
            problems[:0] = problems_of(error)
        return json.dumps({"result": result, "problems": list(map(asdict, problems))})

    def _result(self, request: dict[str, Any], doubts: list[Problem]) -> Any:
        match request:
            case {"kind": "run", "dialect": dialect, "rules": rules, "facts": facts}:
                self.model = None
                self.model = Model(dialect, rules, facts, doubts)
                return self.model.relations()
            case {"kind": "prove", "name": name, "row": row}:
                if self.model is None:
                    raise InputError(Problem("there are no results to explain. Press Run."))
                return self.model.proof(name, row)
            case {"kind": "read", "name": name, "base64": data}:
                return table_of(name, b64decode(data))
        raise ValueError(f"cannot answer a request to {request['kind']}.")
