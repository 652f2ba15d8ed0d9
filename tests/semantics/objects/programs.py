"""Random rules over objects and over equal values of different classes.

A predicate's *sort* has a letter for each column:

    K  a small integer       T  a task      P  a person      S  a string
    V  a value of any class, whose class is certain
    N  such a value that is a number
    W  such a value after a join or a best value, which may take any of the equal ones; nothing asks for its class
    M  something that an expression made, which only its evaluation can give again
    G  a person in a recursion through negation, and so perhaps unknown
"""

import re
from typing import NamedTuple

BASES = {
    **{"task": "T", "person": "P", "job": "KT", "knows": "PP", "key": "K", "edge": "KK"},
    **{"val": "V", "other": "V", "cost": "KV", "price": "KV", "raw": "KS", "num": "N", "span": "KN"},
}

# `<name v>` stands for one of these, with the variable `v` in place of `$`.
PHRASES = {
    "task": [
        "not $.done",
        "$.size > 1",
        "$.size < self.limit",
        "$.owner.active",
        "$.owner.boss.active",
        "$.owner.may($.size)",
        "effort($) > 1",
        "getattr($, 'size', 0) != 1",
        "type($.tag) is int",
        "$.owner in $.owner.boss.needs",
    ],
    "amount": ["$.size", "effort($)", "$.owner.strikes", "len($.owner.needs)", "int($.done)"],
    "person": ["$.active", "not $.boss.active", "$.may(0)", "$.strikes != self.limit", "len($.needs) > 0"],
    "class": ["type($).__name__", "repr($)", "f'{$}'", "str(getattr($, 'level', $))"],
    "is": [
        "type($) is not int",
        "bool(isinstance($, (float, User)))",
        "'.' not in repr($)",
        "getattr($, 'level', 0) < 1",
    ],
}

# The sort of `H`, and its rules. `{KT}` stands for any earlier predicate of that sort.
TEMPLATES = [
    # Attributes
    ("T", "H(t) if {T}(t), <task t>"),
    ("T", "H(t) if {T}(t), <task t>, <task t>; H(t) if {KT}(_, t), <task t>"),
    ("T", "H(t) if {KT}(_, t), not {T}(t)"),
    ("T", "H(t) if {T}(t), {P}(t.owner)"),
    ("T", "H(t) if {T}(t), not {P}(t.owner)"),
    ("T", "H(t) if {T}(t), ({K}(<amount t>) or <task t>)"),
    ("T", "H(t) if {T}(t), not some({T}(u), <amount u> > <amount t>)"),
    ("T", "H(t) if {T}(t), bool(isinstance(t, Task) and t.is_staffed())"),
    ("P", "H(p) if {P}(p), <person p>"),
    ("P", "H(t.owner) if {T}(t)"),
    ("P", "H(p) if {T}(t), p == t.owner, <person p>"),
    ("P", "H(p) if {T}(Task(owner=p, done=False))"),
    ("P", "H(p) if {P}(p), each({T}(t), t.owner is p, has=<task t>)"),
    ("K", "H(<amount t>) if {T}(t)"),
    ("K", "H(k) if {KT}(k, t), <task t>"),
    ("KT", "H(k, t) if {KT}(k, t), <task t>"),
    ("KT", "H(k, t) if {K}(k), {T}(t), k == <amount t>"),
    ("KT", "H(<amount t>, t) if {T}(t)"),
    ("KK", "H(j, k) if {KT}(j, t), {KT}(k, u), t.owner == u.owner"),
    ("KV", "H(k, t.tag) if {KT}(k, t)"),
    ("PP", "H(p, p.boss) if {P}(p)"),
    # Other objects' live sets, and recursion
    ("PP", "H(p, q) if {P}(p), q in p.needs"),
    ("PP", "H(p, q) if {P}(p), {P}(q), q in p.needs"),
    ("PP", "H(p, q) if {PP}(p, q), q not in p.needs"),
    ("P", "H(p) if {P}(p); H(q) if H(p), q in p.needs"),
    ("P", "H(p) if {P}(p); H(q) if H(p), q in p.needs, <person q>"),
    ("P", "H(p) if {P}(p), <person p>; H(p.boss) if H(p)"),
    ("PP", "H(p, q) if {PP}(p, q), <person q>; H(p, r) if H(p, q), H(q, r), <person q>"),
    ("KT", "H(k, t) if {KT}(k, t); H(j, t) if H(k, t), {KK}(k, j), <task t>"),
    ("G", "H(p) if {PP}(p, q), <person q>, not H(q)"),
    ("G", "H(p) if {P}(p), q in p.needs, not H(q)"),
    # Aggregates and best values
    ("K", "H(n) if n == countof({T}(t), <task t>)"),
    ("K", "H(n) if n == sumof(<amount t>, {T}(t))"),
    ("KK", "H(k, n) if {K}(k), n == maxof(<amount t>, {KT}(k, t))"),
    ("KP", "H(n, p) if {P}(p), n == countof({T}(t), t.owner is p)"),
    ("KP", "H(n, p) if {P}(p), n == countof(q in p.needs, q.active)"),
    ("KK", "H(k, minof(<amount t>)) if {KT}(k, t)"),
    ("KP", "H(minof(0), p) if {P}(p); H(minof(d + 1 + q.strikes), q) if H(d, p), q in p.needs"),
    ("KK", "H(k, lattice(max, <amount t>)) if {KT}(k, t); H(j, lattice(max, n)) if H(k, n), {KK}(k, j)"),
    # Equal values
    ("V", "H(v) if {V}(v); H(v) if {V}(v)"),
    ("V", "H(v) if {KV}(_, v)"),
    ("V", "H(v) if {KV}(k, v), {K}(k)"),
    ("V", "H(v) if {V}(v), <is v>"),
    ("V", "H(v) if {V}(v), not {V}(v)"),
    ("V", "H(v) if {V}(User(v, _))"),
    ("V", "H(v) if {V}(Point(v)); H(v) if {V}((v, _))"),
    ("V", "H(v * 2) if {V}(v), bool(isinstance(v, (int, float)) and v == v)"),
    ("KV", "H(k, v) if {K}(k), {V}(v)"),
    ("KV", "H(k, v) if {KV}(k, v); H(j, v) if H(k, v), {KK}(k, j)"),
    ("KV", "H(k, Group(v, 0)) if {KV}(k, User(v, _)); H(k, (v, 0)) if {KV}(k, v)"),
    ("S", "H(<class v>) if {V}(v)"),
    ("S", "H(<class v>) if {KV}(_, v)"),
    ("KS", "H(k, <class v>) if {KV}(k, v)"),
    ("KS", "H(k, <class v> + <class w>) if {KV}(k, v), {V}(w), v == w, v is not NAN"),
    ("K", "H(k) if {KV}(k, v), <is v>"),
    ("K", "H(k) if {KV}(k, Group(id=_))"),
    ("K", "H(k) if {KV}(k, 1)"),
    ("K", "H(k) if {K}(k), not {KV}(k, User(_, _))"),
    ("K", "H(n) if n == countof({V}(_))"),
    ("KK", "H(k, n) if {K}(k), n == countof({KV}(k, v), <is v>)"),
    ("KK", "H(j, k) if {KV}(j, v), {KV}(k, v)"),
    ("W", "H(v) if {V}(v), {V}(v)"),
    ("KW", "H(k, s) if {K}(k), s == setof(v, {KV}(k, v))"),
    ("KW", "H(k, maxof(v)) if {KV}(k, v), bool(isinstance(v, (int, float)) and v == v)"),
    # Arithmetic, which the library does not store
    ("N", "H(n + 1) if {N}(n)"),
    ("N", "H(n) if {N}(n), n > 0; H(n) if {KN}(_, n)"),
    ("N", "H(m * n) if {N}(m), {N}(n), m <= n"),
    ("N", "H(4 // n) if {N}(n), n != 0"),
    ("N", "H(n) if {N}(n); H(n - 1) if H(n), n > 0, n < 4"),
    ("KN", "H(k, n + <amount t>) if {KN}(k, n), {KT}(k, t)"),
    ("KN", "H(k, n) if {KN}(k, n), {N}(n + 1)"),
    ("KN", "H(k, n) if {K}(k), {N}(n), not {KN}(k, n)"),
    ("KW", "H(k, s) if {K}(k), s == sumof(n, {KN}(k, n))"),
    ("KW", "H(k, minof(n)) if {KN}(k, n); H(j, minof(n + 1)) if H(k, n), {KK}(k, j)"),
    ("W", "H(n) if {N}(n), {K}(n); H(n) if {KW}(_, n), {N}(n)"),
    # What expressions make. Each reads all of its row, since it is open whether two rows share one evaluation.
    ("KM", "H(k, float(s) + k) if {KS}(k, s), s in ('nan', '1', '1.0')"),
    ("KM", "H(k, Made((k, v))) if {KV}(k, v)"),
    ("KM", "H(k, Made((k, <amount t>, t))) if {KT}(k, t)"),
    ("KM", "H(k, m) if {KM}(k, m); H(j, m) if H(k, m), {KK}(k, j)"),
    ("KM", "H(k, m) if {KT}(k, t), <task t>, m == Made((k, t))"),
    ("KM", "H(k, m) if {KN}(k, n), m in [Made((k, n)), Made((n, k, 0))]"),
    ("KM", "H(k, m) if {KM}(k, m), not {K}(k), m is not None"),
    ("M", "H(m) if {KM}(k, m), {K}(k)"),
    ("KS", "H(k, repr(m)) if {KM}(k, m)"),
    ("KK", "H(j, k) if {KM}(j, m), {KM}(k, m)"),
    ("K", "H(n) if n == countof({KM}(_, _))"),
]


class Program(NamedTuple):
    """`sorts` has every predicate. `rules` has the derived ones, each after those that it reads."""

    sorts: dict
    rules: dict

    def reads(self, name):
        """The other predicates in the rules of this one."""
        return sorted(set(re.findall(r"\b(\w+)\(", "\n".join(self.rules[name]))) & self.sorts.keys() - {name})

    @property
    def bases(self):
        return sorted({other for name in self.rules for other in self.reads(name)} - self.rules.keys())


def draw_program(rng):
    sorts, rules = dict(BASES), {}

    def predicate(found):
        fitting = [name for name in sorts if found[1] in (sorts[name], sorts[name].replace("N", "V"))]
        used = Program(sorts, rules).bases
        return rng.choices(fitting, [6 if name in rules else 2 if name in used else 1 for name in fitting])[0]

    def phrase(found):
        return rng.choice(PHRASES[found[1]]).replace("$", found[2])

    def weight(text, used):
        """Rules that can read what is already derived come first, and those that need more base predicates last."""
        needed, known = set(re.findall(r"{([A-Z]+)}", text)), {sorts[name] for name in rules}
        known |= {sort.replace("N", "V") for sort in known}
        return (needed <= set(sorts.values())) * (6 if needed & known else 1) * 0.25 ** len(needed - known - used)

    for number in range(rng.randint(2, 6)):
        used = {sorts[name] for name in Program(sorts, rules).bases}
        ((sort, text),) = rng.choices(TEMPLATES, [weight(text, used) for _, text in TEMPLATES])
        text = re.sub(r"<(\w+) (\w)>", phrase, re.sub(r"{([A-Z]+)}", predicate, text))
        name = f"d{number}"
        sorts[name], rules[name] = sort, text.replace("H(", f"{name}(").split("; ")
    return Program(sorts, rules)
