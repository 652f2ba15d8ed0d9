"""`infer`."""

from __future__ import annotations

from collections.abc import Iterable, Mapping
from collections.abc import Set as AbstractSet
from types import FrameType
from typing import Any

from alda import ir
from alda.analysis.link import Member, Place
from alda.engine.database import compute
from alda.engine.relation import Relation
from alda.errors import AldaError, EvaluationError, RuleError, UndefinedError, suggestion
from alda.live.base import BaseSet
from alda.live.derived import DerivedSet
from alda.live.gate import gate, lock
from alda.live.layout import Layout
from alda.live.query import CallScope, Questions, questions
from alda.live.ruleset import RuleSet, caller
from alda.live.schema import collect
from alda.live.sets import LiveSet
from alda.live.space import Space, not_a_predicate
from alda.live.step import step
from alda.live.tables import Rows, is_frame, row_class
from alda.syntax.scope import MISSING, Scope
from alda.syntax.unit import Unit

_NO_RULES = Layout([Member("", Unit({}))], [Scope({}, {})], {}, {})


def infer(*queries: str, rules: RuleSet | None = None, **values: Any) -> Any:
    """Answer queries such as "path", "path(1, _)" or "path(=x, y), edge(y, 1)".

    Each answer is a set with a column for each free variable and each `_`: bare values for one column, and a `bool`
    for none. Several queries give a tuple. Keywords give base predicates, and the values of `=name`.
    """
    answers = prepare(queries, rules, values, caller()).run()
    return tuple(answers) if len(answers) > 1 else answers[0] if answers else None


def prepare(queries: tuple[str, ...], rules: RuleSet | None, values: Mapping[str, Any], frame: FrameType) -> Call:
    if rules is not None and not isinstance(rules, RuleSet):
        raise RuleError(f"`rules=` takes what `rules(...)` made, not a {type(rules).__name__}.")
    if not all(isinstance(query, str) for query in queries):
        raise RuleError('a query is text, such as "path" or "path(1, _)".')
    layout, number, space = rules._context() if rules else (_NO_RULES, 0, None)
    scope = CallScope(frame, values, rules._instance if rules else None)
    return Call(questions(layout, number, queries, scope), rules, space, scope)


class Call:
    def __init__(self, asked: Questions, rules: RuleSet | None, space: Space | None, scope: CallScope) -> None:
        self.asked, self.rules, self.space, self.scope = asked, rules, space, scope
        self.given: dict[str, Any] = {}  # by predicate: what the call and its scopes supply
        self.doubtful: set[str] = set()
        self.takes_anything = False

    def run(self) -> list[Any]:
        asked, space = self.asked, self.space
        what_if = self._take_keywords()
        if space:
            for predicate in asked.feeding:
                self._find(predicate, required=not asked.goals and predicate not in space.supplied)
        changed = frozenset(self.given if what_if else ()) if space else None
        inputs = asked.inputs(changed)
        for predicate in inputs:
            if not space or predicate in asked.extra or asked.place(predicate)[::2] == ("local", asked.number):
                self._find(predicate, required=not (space and what_if and predicate in space.supplied))
        if not space and not any(isinstance(value, LiveSet) for value in self.given.values()):
            return gate.evaluate_unlocked(self._answer, inputs, self._gather(inputs, False))
        return self._answer_live(inputs, what_if)

    @step
    def _answer_live(self, inputs: tuple[str, ...], what_if: bool) -> list[Any]:
        if self.space and not what_if:
            self._supply(self.space)
        return gate.evaluate(self._answer, inputs, gate.undisturbed(lambda: self._gather(inputs, what_if)))

    def values(self, predicates: Iterable[str]) -> dict[str, Any]:
        """What stands for each base predicate, just as it was given, for another engine to take."""
        self.takes_anything = True
        self._take_keywords()
        for predicate in predicates:
            place = self.asked.place(predicate)
            if predicate not in self.given and self.space and place.kind in ("field", "global"):
                with lock:
                    self.given[predicate] = self.space.source(predicate)[0]
            self._find(predicate, required=True)
            if self.given[predicate] is None and place.kind != "value":
                raise UndefinedError(f"`{place.name}` has no value.")
        return self.given

    def _take_keywords(self) -> bool:
        """Whether any of them stands in for something that is stored."""
        asked, what_if = self.asked, False
        for name, value in self.scope.keywords.items():
            if name not in asked.keywords:
                nearest = suggestion(name, asked.keywords)
                raise RuleError(f"`{name}` is neither a base predicate of the rules nor a name in a query.{nearest}")
            predicates = asked.keywords[name]
            is_value = any(map(ir.is_value, predicates))
            for predicate in predicates:
                if predicate in asked.graph:
                    if is_value or ir.given(predicate) in predicates:
                        continue
                    raise RuleError(f"`{name}` is derived by the rules, so it cannot be given. Ask for it as a query.")
                if (
                    is_value
                    and predicate not in asked.extra
                    and any(p in asked.extra and ir.is_value(p) for p in predicates)
                ):
                    continue  # the keyword is for the query's `=name`
                if not ir.is_value(predicate) and value is not None:
                    value = self._rows(name, value)
                self.given[predicate] = value
                what_if |= predicate not in asked.extra and asked.place(predicate).kind != "local"
        return what_if

    def _rows(self, name: str, value: Any) -> Any:
        return (
            value
            if self.takes_anything or isinstance(value, set | frozenset | LiveSet)
            else collect(value, f"`{name}`")
        )

    def _find(self, predicate: str, required: bool) -> None:
        """Look for what no keyword gave: on the instance, then in the scope that it was written in."""
        if predicate in self.given:
            return
        place = self.asked.place(predicate)
        value = self._look_up(predicate, place)
        if place.kind == "value" and value is not MISSING:
            self.given[predicate] = value
        elif (
            is_frame(value)
            or (self.takes_anything and hasattr(type(value), "columns"))
            or (
                isinstance(value, Iterable)
                and (isinstance(value, AbstractSet) or not (self.rules and predicate in self.asked.extra))
            )
        ):
            self.given[predicate] = self._rows(place.name, value)
        elif required and predicate in self.asked.layout.linked.optional:
            self.given[predicate] = frozenset()
        elif required:
            raise self._missing(predicate, place, value)

    def _look_up(self, predicate: str, place: Place) -> Any:
        root, *attributes = place.name.split(".")
        instance = self.rules._instance if self.rules else None
        in_query = predicate in self.asked.extra
        value = MISSING
        if instance is not None and (root == "self" or place.kind == "local"):
            value = instance if root == "self" else getattr(instance, root, MISSING)
        if value is MISSING and in_query:
            value = self.scope.get(root)
        elif value is MISSING and self.rules and place.kind != "field" and root != "self":
            value = self.rules._definition.look_up(root, self.scope.frame)
        for attribute in attributes:
            value = getattr(value, attribute, MISSING)
        return value

    def _missing(self, predicate: str, place: Place, found: object) -> AldaError:
        name, asked = place.name, self.asked
        if place.kind == "value" and predicate in asked.extra:
            nearest = suggestion(name, (*self.scope.local, *self.scope.keywords))
            return UndefinedError(
                f"`{name}` has no value in the calling frame. Pass it as a keyword: `{name}=...`.{nearest}"
            )
        if place.kind == "field" or name.partition(".")[0] == "self":
            return UndefinedError(
                f"`{name}` has no value, since the rules were not taken from an instance: `rules=obj.name`."
            )
        if callable(found) and not isinstance(found, RuleSet):
            return UndefinedError(not_a_predicate(name))
        if predicate in asked.extra and self.rules:
            known = [other for other, predicates in asked.keywords.items() if set(predicates) - asked.extra.keys()]
            return RuleError(
                f"the rules have no predicate `{name}`, and no keyword gives one.{suggestion(name, known)}"
            )
        nearest = suggestion(name, (*self.scope.keywords, *self.scope.local))
        return UndefinedError(f"`{name}` has no value. Pass it as a keyword: `infer(..., {name}=...)`.{nearest}")

    def _supply(self, space: Space) -> None:
        """Local base predicates that fields depend on are kept, as copies."""
        supplied = {}
        for predicate in self.asked.feeding:
            if (value := self.given.get(predicate)) is not None:
                if isinstance(value, DerivedSet) and value.unknown:
                    raise AldaError(
                        f"`{value._name}` has unknown facts, which a copy would lose. Assign it to a field."
                    )
                supplied[predicate] = rows = BaseSet(set(value))
                space.port(predicate).accepts(rows)
        if supplied:
            space.supply(supplied)

    def _gather(self, inputs: tuple[str, ...], what_if: bool) -> dict[str, Relation]:
        relations: dict[str, Relation] = {}
        space = self.space
        for predicate in inputs:
            view = None
            if predicate in self.given:
                value = self.given[predicate]
                relations[predicate] = self._relation(predicate, value)
                view = value if isinstance(value, DerivedSet) and not ir.is_value(predicate) else None
            else:
                assert space
                if predicate in self.asked.graph:
                    view = space.view(self.asked.place(predicate).name)
                    relations[predicate] = view._rows()
                else:
                    relations[predicate] = space.base_relation(predicate)
                    view = source if isinstance(source := space.port(predicate).source, DerivedSet) else None
                if what_if and view is not None:
                    self._refuse_chained_what_if(space, view)
            if view is not None and view._doubtful():
                self.doubtful.add(predicate)
                rows = view._possible()
                whole_rows = rows.arity != relations[predicate].arity
                relations[ir.possible(predicate)] = view._as_values(rows) if whole_rows else rows
        return relations

    def _refuse_chained_what_if(self, space: Space, view: DerivedSet[Any]) -> None:
        for predicate in self.given.keys() - self.asked.extra.keys():
            place = self.asked.place(predicate)
            owner = space.module_of(place) if place.kind == "global" else space
            if owner.feeds(owner.layout.inputs.get(place.name, ()), view):
                raise AldaError(
                    f"a what-if for `{place.name}` cannot reach through the chain that leads to `{view._name}`."
                )

    def _relation(self, predicate: str, value: Any) -> Relation:
        if ir.is_value(predicate):
            if isinstance(value, DerivedSet) and value.unknown:
                name = ir.written(predicate)
                raise AldaError(
                    f"`{name}` has unknown facts, which an expression cannot see. Write `{name}(x)` instead."
                )
            return Relation.of(1, [ir.Box(value)])
        schema = self.asked.schema(predicate)
        if value is None:
            raise UndefinedError(f"`{schema.name}` has no value.")
        arity = self.asked.checked.arities[predicate]
        if isinstance(value, Rows) and len(value.columns) == 1 and predicate.endswith("[]"):
            value = set(map(row_class(value.columns), value))
        whole_rows = isinstance(value, DerivedSet) and arity == 1 != value._rows().arity
        if isinstance(value, LiveSet) and not whole_rows:
            relation = value._relation(arity)
            if schema.types or schema.named:
                schema.check(relation)
            return relation
        relation = Relation.around(arity, value.copy() if isinstance(value, LiveSet) else value)
        schema.check(relation.groups.get((), ()))
        return relation

    def _answer(self, inputs: tuple[str, ...], relations: Mapping[str, Relation]) -> list[Any]:
        doubtful = frozenset(self.doubtful)
        if strata := self.asked.strata(inputs, doubtful, demand=True):
            try:
                return self._read(strata, dict(relations))
            except EvaluationError:
                pass  # it may come from a binding that only the rewrite made, and the full program is the judge
        return self._read(self.asked.strata(inputs, doubtful, demand=False), dict(relations))

    def _read(self, strata: Any, relations: dict[str, Relation]) -> list[Any]:
        found = [compute(strata, relations, goal) for goal in self.asked.goals]
        return [relation.rows() if relation.arity else bool(relation) for relation in found]
