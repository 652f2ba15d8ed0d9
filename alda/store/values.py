"""Rows as text, and back. The format is for good, and docs/store.md describes it.

A row has just one text. Reading builds only the types that are listed here and those that the field's own type names.
"""

from __future__ import annotations

import dataclasses
import json
import math
import re
import reprlib
import typing
from collections.abc import Callable, Collection, Iterable
from datetime import date, datetime, time, timedelta, timezone
from decimal import Decimal
from enum import Enum, Flag
from functools import reduce
from operator import or_
from typing import Any
from uuid import UUID
from zoneinfo import ZoneInfo

from alda.analysis.types import named_tuple, plain
from alda.errors import FactError
from alda.store.errors import StoreError

_LARGEST_NUMBER = 2**63  # larger integers are in hexadecimal, since Python limits the digits that it reads
_SURROGATE = re.compile("[\ud800-\udfff]")  # JSON would join two of them into one character
# Rows that are parsed together. The parser's lists must be freed young: if they outlived a few runs of the cycle
# collector, it would pass over all the rows again and again, and loading would be quadratic.
_BATCH = 100


def _tagged(tag: str, content: str) -> str:
    return f'{{"{tag}":{content}}}'


def _array(texts: Iterable[str]) -> str:
    return f"[{','.join(texts)}]"


def _integer(value: int) -> str:
    return repr(value) if -_LARGEST_NUMBER <= value < _LARGEST_NUMBER else _tagged("int", f'"{value:x}"')


def _float(value: float) -> str:
    return repr(value) if math.isfinite(value) else _tagged("float", f'"{value}"')


def _string(value: str) -> str:
    if value.isascii() or not _SURROGATE.search(value):
        return json.dumps(value)
    return _tagged("str", f'"{value.encode(errors="surrogatepass").hex()}"')


def _moment(value: datetime | time) -> str:
    """A zone is its key. Any other kind of time zone becomes its offset, with its name if it has one of its own."""
    zone, parts = value.tzinfo, dict[str, Any]()
    if isinstance(zone, ZoneInfo) and zone.key:
        value, parts["zone"] = value.replace(tzinfo=None), zone.key
    elif isinstance(zone, timezone) and zone.tzname(None) != timezone(zone.utcoffset(None)).tzname(None):
        parts["label"] = zone.tzname(None)
    if value.fold:
        parts["fold"] = 1
    return json.dumps({type(value).__name__: {"iso": value.isoformat(), **parts}}, separators=(",", ":"))


def _read_moment(kind: type[datetime] | type[time], content: dict[str, Any]) -> datetime | time:
    value = kind.fromisoformat(content["iso"]).replace(fold=content.get("fold", 0))
    if "zone" in content:
        return value.replace(tzinfo=ZoneInfo(content["zone"]))
    if "label" in content:
        return value.replace(tzinfo=timezone(value.utcoffset() or timedelta(), content["label"]))
    return value


_WRITERS: dict[type, Callable[[Any], str]] = {
    type(None): json.dumps,
    bool: json.dumps,
    int: _integer,
    float: _float,
    str: _string,
    bytes: lambda value: _tagged("bytes", f'"{value.hex()}"'),
    Decimal: lambda value: _tagged("decimal", f'"{str(value).upper()}"'),
    UUID: lambda value: _tagged("uuid", f'"{value}"'),
    date: lambda value: _tagged("date", f'"{value.isoformat()}"'),
    datetime: _moment,
    time: _moment,
    timedelta: lambda value: _tagged("timedelta", f"[{value.days},{value.seconds},{value.microseconds}]"),
}
_READERS: dict[str, Callable[[Any], Any]] = {
    "int": lambda content: int(content, 16),
    "float": float,
    "str": lambda content: bytes.fromhex(content).decode(errors="surrogatepass"),
    "bytes": bytes.fromhex,
    "decimal": Decimal,
    "uuid": UUID,
    "date": date.fromisoformat,
    "datetime": lambda content: _read_moment(datetime, content),
    "time": lambda content: _read_moment(time, content),
    "timedelta": lambda content: timedelta(*content),
}


class _UnstorableError(Exception):
    """Its argument is the value."""


class _UnfitError(Exception):
    """A stored value does not fit the classes as they are now. Its argument says why."""


class Codec:
    """For the rows of one predicate, which were declared with those annotations."""

    def __init__(self, name: str, annotations: Iterable[Any]) -> None:
        self._name = name
        self._classes: dict[str, type] = {}
        self._writers: dict[type, Callable[[Any], str]] = {**_WRITERS, tuple: self._tuple, frozenset: self._frozenset}
        pending = list(annotations)
        while pending:
            pending += self._learn(plain(pending.pop()))

    def _learn(self, annotation: Any) -> Iterable[Any]:
        """Note the class, if it is one that can be stored, and give the annotations within it."""
        if isinstance(annotation, Enum):  # as in `Literal[Color.RED]`
            return [type(annotation)]
        if (origin := typing.get_origin(annotation)) is not None:
            return [origin, *typing.get_args(annotation)]
        if not isinstance(annotation, type) or annotation in self._writers:
            return ()
        is_frozen = dataclasses.is_dataclass(annotation) and vars(annotation).get("__dataclass_params__") is not None
        is_frozen = is_frozen and vars(annotation)["__dataclass_params__"].frozen
        if not (is_frozen or named_tuple(annotation) or issubclass(annotation, Enum)):
            return ()
        if self._classes.setdefault(annotation.__name__, annotation) is not annotation:
            raise StoreError(f"the type of `{self._name}` has two classes called `{annotation.__name__}`. Rename one.")
        self._writers[annotation] = self._member if issubclass(annotation, Enum) else self._instance
        return () if issubclass(annotation, Enum) else _field_types(annotation)

    # Writing

    def encode(self, row: Any) -> str:
        """It raises `FactError` for a row that would not come back equal and of the same types."""
        try:
            text = self._write(row)
        except _UnstorableError as error:
            (value,) = error.args
            raise FactError(
                f"`{self._name}` is kept in a database, which cannot hold {reprlib.repr(value)}, "
                f"a `{type(value).__name__}`. An enum, a named tuple or a frozen dataclass can be stored if the "
                "field's type names it, as in `Facts[tuple[str, Level]]()`."
            ) from None
        except RecursionError:
            raise FactError(f"`{self._name}` is kept in a database, which cannot hold a row so deep.") from None
        if '{"' in text and not self._comes_back(text, row):
            raise FactError(
                f"`{self._name}` is kept in a database, from which {reprlib.repr(row)} would not come back equal."
            )
        return text

    def _comes_back(self, text: str, row: Any) -> bool:
        try:
            found = self._read(json.loads(text))
            return bool(found == row) and self._write(found) == text
        except Exception:
            return False

    def _write(self, value: Any) -> str:
        writer = self._writers.get(type(value))
        if writer is None:
            raise _UnstorableError(value)
        return writer(value)

    def _tuple(self, value: tuple[Any, ...]) -> str:
        return _array(map(self._write, value))

    def _frozenset(self, value: frozenset[Any]) -> str:
        return _tagged("frozenset", _array(sorted(map(self._write, value))))

    def _member(self, value: Enum) -> str:
        """By name, so that members can be numbered anew. A combination of flags has the names of its parts."""
        is_named = value.name in type(value).__members__ or not isinstance(value, Flag)
        member = value.name if is_named else sorted(str(part.name) for part in value)  # type: ignore[attr-defined]
        return _tagged("enum", json.dumps([type(value).__name__, member], separators=(",", ":")))

    def _instance(self, value: Any) -> str:
        fields = [f"{json.dumps(name)}:{self._write(getattr(value, name))}" for name in sorted(_fields(type(value)))]
        return _tagged("object", _array([json.dumps(type(value).__name__), f"{{{','.join(fields)}}}"]))

    # Reading

    def decode(self, texts: Collection[str]) -> dict[Any, str]:
        """Each row, with its text."""
        listed, found = list(texts), dict[Any, str]()
        try:
            for start in range(0, len(listed), _BATCH):
                batch = listed[start : start + _BATCH]
                found.update(zip(self._rows(batch), batch, strict=True))
        except _UnfitError as error:
            raise StoreError(f"a stored row of `{self._name}` does not fit its type: {error}.") from None
        except Exception as error:
            raise StoreError(f"a stored row of `{self._name}` cannot be read: {error!r}.") from error
        if len(found) < len(listed):
            raise StoreError(f"some stored rows of `{self._name}` are now equal to each other, so one would be lost.")
        return found

    def _rows(self, texts: list[str]) -> Iterable[Any]:
        whole = _array(texts)
        parsed = json.loads(whole)
        # Rows of only strings and numbers, by far the commonest, need no walk. They have no tagged value, and so no
        # `{`, and no `[` but the batch's own and perhaps one for each row.
        if "{" not in whole and whole.count("[") == 1:
            return parsed  # type: ignore[no-any-return]
        if "{" not in whole and whole.count("[") == len(texts) + 1 and set(map(type, parsed)) == {list}:
            return map(tuple, parsed)
        return map(self._read, parsed)

    def _read(self, parsed: Any) -> Any:
        if type(parsed) is list:
            return tuple(map(self._read, parsed))
        if type(parsed) is not dict:
            return parsed
        ((tag, content),) = parsed.items()
        match tag, content:
            case "frozenset", list():
                return frozenset(map(self._read, content))
            case "enum", [name, member]:
                return _member_of(self._class(name), member)
            case "object", [name, dict(fields)]:
                return _build(self._class(name), {field: self._read(value) for field, value in fields.items()})
        return _READERS[tag](content)

    def _class(self, name: str) -> Any:
        if name not in self._classes:
            raise _UnfitError(f"it has a `{name}`, which the field's type does not name")
        return self._classes[name]


def _fields(kind: Any) -> Collection[str]:
    names: Collection[str] = kind._fields if named_tuple(kind) else [field.name for field in dataclasses.fields(kind)]
    return names


def _field_types(kind: type) -> Iterable[Any]:
    try:
        return typing.get_type_hints(kind, localns={kind.__name__: kind}).values()
    except Exception:  # one names what only a type checker sees, so those that are not text must do
        return [each for base in kind.__mro__ for each in vars(base).get("__annotations__", {}).values()]


def _member_of(kind: Any, member: str | list[str]) -> Any:
    if issubclass(kind, Flag) and isinstance(member, list):
        return reduce(or_, [_member_of(kind, part) for part in member], kind(0))
    if member not in kind.__members__:
        raise _UnfitError(f"`{kind.__name__}` has no member `{member}`")
    return kind[member]


def _build(kind: Any, values: dict[str, Any]) -> Any:
    """A field that the class has gained takes its default."""
    if lost := values.keys() - set(_fields(kind)):
        raise _UnfitError(f"`{kind.__name__}` has no field `{min(lost)}`, whose values would be lost")
    computed = [] if named_tuple(kind) else [field.name for field in dataclasses.fields(kind) if not field.init]
    try:
        made = kind(**{name: value for name, value in values.items() if name not in computed})
    except TypeError as error:
        raise _UnfitError(f"{error}. Give a new field a default") from None
    for name in values.keys() & computed:
        object.__setattr__(made, name, values[name])
    return made
