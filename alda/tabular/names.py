"""Turns the headings of columns into names that a rule can write."""

from __future__ import annotations

import keyword
import re
import unicodedata
from collections import Counter
from collections.abc import Collection, Iterable

from alda.errors import FactError


def column_name(heading: object, index: int) -> str:
    """A heading as a name that a rule can write: ` First Name` is `first_name`.

    A heading that leaves no name is called after the column's index, so the first is `column_1`.
    """
    text = unicodedata.normalize("NFKC", "" if heading is None else str(heading)).lower()
    name = re.sub(r"_+", "_", "".join(c if f"a{c}".isidentifier() else "_" for c in text)).strip("_")
    if not name:
        return f"column_{index + 1}"
    if keyword.iskeyword(name):
        return f"{name}_"
    return name if name.isidentifier() else f"c{name}"


def _spelt_out(heading: object, index: int) -> str:
    """The name of a heading with a word for each of its symbols: `Votes %` is `votes_percent`."""

    def spelt(char: str) -> str:
        is_symbol = char in "%#" or unicodedata.category(char) in ("Sc", "Sm")  # currencies and mathematics
        return f" {unicodedata.name(char).removesuffix(' SIGN')} " if is_symbol else char

    return column_name("".join(map(spelt, "" if heading is None else str(heading))), index)


def names_of(headings: Iterable[object]) -> tuple[str, ...]:
    """The name for each heading. Symbols are spelt out only in headings that would otherwise share a name."""
    listed = list(headings)
    names = [column_name(heading, index) for index, heading in enumerate(listed)]
    uses = Counter(names)
    return tuple(name if uses[name] == 1 else _spelt_out(listed[index], index) for index, name in enumerate(names))


def column_names(headings: Iterable[object], where: str) -> tuple[str, ...]:
    """The name for each heading. Two that come out the same are an error, whose message starts with `where`."""
    names = names_of(headings)
    if len(set(names)) < len(names):
        twice = next(name for index, name in enumerate(names) if name in names[:index])
        advice = "Rename one, or give `read` all names: `header=[...]`."
        raise FactError(f"{where}: two columns are called `{twice}`. {advice}")
    return names


def name_among(heading: object, names: Collection[str], index: int = 0) -> str:
    """The name that a heading has in a table whose columns have these names."""
    spelt = _spelt_out(heading, index)
    return spelt if spelt in names else column_name(heading, index)
