"""Random programs that mix every construct. They take a `random.Random`, which Hypothesis supplies and shrinks."""

from dataclasses import dataclass
from itertools import count


@dataclass(frozen=True)
class Point:
    x: object
    y: object


def spread(values):
    return values[-1] - values[0]


BASES = {"e": 2, "f": 2, "v": 1, "t": 3, "z": 0, "s": 1}
NAMES = {"Point": Point, "spread": spread, "TWO": 2}
VARIABLES = "abcdg"
PLAIN = frozenset()
NEGATION = frozenset({"not"})
EVERYTHING = frozenset(
    {"not", "cycles", "python", "raising", "structure", "or", "nested", "aggregate", "best", "comparisons"}
)


@dataclass
class Program:
    clauses: list  # of (heads, body)
    arities: dict
    levels: dict  # of the derived predicates

    def text(self, keep=lambda name: True):
        return "\n".join(
            ", ".join(heads) + (" if " + ", ".join(body) if body else "")
            for heads, body in self.clauses
            if keep(heads[0].partition("(")[0])
        )

    def function(self, name):
        lines = [
            f"if {' and '.join(f'({part})' for part in body)}: {', '.join(heads)}"
            if body and number % 2
            else ", ".join(heads + [f"if_({', '.join(body)})"] * bool(body))
            for number, (heads, body) in enumerate(self.clauses)
        ]
        return f"def {name}():\n" + "".join(
            f"    {line}\n".replace(" =TWO", " TWO + 0").replace("(=TWO", "(TWO + 0") for line in lines
        )


def fact(rng, name, arity):
    if name == "s":
        pair = rng.randrange(3), rng.randrange(3)
        return rng.choice([pair, pair, Point(*pair), (pair, 1), 1])
    row = tuple(rng.randrange(4) for _ in range(arity))
    return row[0] if arity == 1 else row


def facts(rng):
    return {
        name: {fact(rng, name, arity) for _ in range(rng.randrange(2 + 4 * arity))} for name, arity in BASES.items()
    }


def program(rng, features):
    if features is EVERYTHING:  # a few features at a time meet more often than all at once
        features = {feature for feature in sorted(features) if rng.random() < 0.55}
    return _Builder(rng, features).program()


def query(rng, name, arity):
    """The text of a query on one predicate, and its arguments."""
    args = [rng.choice(["_", "_", "x", "y", "0", "1", "2", "=k"]) for _ in range(arity)]
    return f"{name}({', '.join(args)})", args


class _Builder:
    def __init__(self, rng, features):
        self.rng, self.features, self.serial = rng, features, count()
        self.arities, self.levels, self.level = dict(BASES), {}, 0

    def wants(self, feature, chance):
        return feature in self.features and self.rng.random() < chance

    def program(self):
        rng, clauses = self.rng, []
        for self.level in range(1, rng.randint(1, 3) + 1):
            if self.wants("best", 0.5):
                clauses += self.best()
                continue
            names = [self.define(rng.choice([0, 1, 1, 2, 2, 2, 3])) for _ in range(rng.randint(1, 2))]
            for name in names:
                clauses += [self.rule([name]) for _ in range(rng.randint(1, 3))]
                if self.arities[name] == 2 and rng.random() < 0.4:
                    step = self.pick(lower=True, arity=2)
                    bodies = [f"{step}(a, c)", f"{name}(c, b)"], [f"{name}(a, c)", f"{step}(c, b)"]
                    clauses.append(([f"{name}(a, b)"], rng.choice([*bodies, [f"{name}(a, c)", f"{name}(c, b)"]])))
                    clauses.append(([f"{name}(a, b)"], [f"{self.pick(lower=True, arity=2)}(a, b)"]))
                if self.arities[name] == 1 and self.wants("cycles", 0.4):
                    clauses.append(([f"{name}(a)"], [f"{self.pick(lower=True, arity=2)}(a, b)", f"not {name}(b)"]))
            if len(names) > 1 and rng.random() < 0.2:
                clauses.append(self.rule(names))
        rng.shuffle(clauses)
        return Program(clauses, self.arities, self.levels)

    def define(self, arity):
        name = f"p{len(self.levels)}"
        self.arities[name], self.levels[name] = arity, self.level
        return name

    def pick(self, lower, arity=None):
        names = [n for n, a in self.arities.items() if n != "s" and arity in (None, a)]
        names = [n for n in names if not lower or self.levels.get(n, 0) < self.level]
        derived = [name for name in names if name in self.levels]
        return self.rng.choice(derived if derived and self.rng.random() < 0.4 else names)

    def value(self, bound):
        return self.rng.choice(bound) if bound and self.rng.random() < 0.9 else str(self.rng.randrange(4))

    def expression(self, bound):
        a, b = self.value(bound), self.value(bound)
        if self.wants("raising", 0.4):
            return f"3 // {a} % 4"
        return self.rng.choice([f"({a} + {b}) % 4", f"({a} + 1) % 4", f"max({a}, {b})", f"3 - {a} % 4", "TWO + 0"])

    def fresh(self, unused=False):
        number = next(self.serial)
        return f"{'_' * (unused or number % 2)}n{number}"

    def atom(self, bound, pool, lower):
        """An atom over bound variables and those of the pool, which it then adds to `bound`."""
        rng, name = self.rng, self.pick(lower)

        def argument():
            if self.wants("python", 0.08):
                return rng.choice([self.expression(bound), "=TWO"])
            if (chance := rng.random()) < 0.22 or not (pool or bound):
                return "_" if chance < 0.14 else str(rng.randrange(4))
            return rng.choice([*bound, *pool])

        if self.wants("structure", 0.2):
            args = [argument().replace("=TWO", "2") for _ in range(2)]
            atom = rng.choice(["s(({}, {}))", "s(Point({}, {}))", "s((({}, {}), _))", "s(Point(y={1}, x={0}))"]).format(
                *args
            )
        else:
            args = [argument() for _ in range(self.arities[name])]
            atom = f"{name}({', '.join(args)})"
        bound += [arg for arg in dict.fromkeys(args) if arg in pool and arg not in bound]
        return atom

    def body(self, bound, pool, lower, depth):
        rng = self.rng
        parts = [self.atom(bound, pool, lower) for _ in range(rng.choice([1, 1, 2, 2, 3] if depth == 0 else [1, 1, 2]))]
        for _ in range(rng.randrange(4 - depth)):
            parts += filter(None, [self.condition(bound, lower, depth)])
        if rng.random() < 0.5:
            rng.shuffle(parts)
        return parts

    def inner(self, bound, lower, depth):
        """A nested body, and all the variables bound in it."""
        bound = list(bound)
        return ", ".join(self.body(bound, [self.fresh(), self.fresh()], lower, depth + 1)), bound

    def condition(self, bound, lower, depth):
        rng = self.rng
        negated_lower = lower or not self.wants("cycles", 0.7)
        a, b, new = self.value(bound), self.value(bound), self.fresh(unused=True)
        if len(bound) > 1 and self.wants("comparisons", 0.5):
            return self.comparison(bound)
        if self.wants("not", 0.3):
            return "not " + self.atom(list(bound), [], negated_lower)
        if self.wants("or", 0.25):
            if rng.random() < 0.5:
                first, second = (self.atom(list(bound), [], lower) for _ in range(2))
                return f"({first} or {rng.choice([f'{a} < {b}', second])})"
            bound.append(new)
            first, second = self.pick(lower, 2), self.pick(lower, 2)
            return f"({first}({a}, {new}) or ({second}({new}, _) and {new} != {b}) or {new} == 1)"
        if depth < 2 and self.wants("nested", 0.35):
            kind = rng.choice(["some", "not some", "not some", "each"])
            body, inside = self.inner(bound, lower if kind == "some" else negated_lower, depth)
            if kind == "each":
                body += ", has=" + rng.choice([self.atom(inside, [], negated_lower), f"{self.value(inside)} <= {a}"])
            return f"{kind}({body})"
        if depth < 2 and self.wants("aggregate", 0.35):
            return self.aggregate(bound, depth, new)
        if self.wants("cycles", 0.05):
            return f"unknown({self.pick(True, 1)}({a}))"
        if self.wants("structure", 0.15):
            bound.append(new)
            return rng.choice([f"({new}, _) == ({a}, {b})", f"(1, {new}) in [({a}, {b}), (1, 2), 3]"])
        if self.wants("python", 0.6):
            if bound and rng.random() < 0.4:
                return rng.choice(
                    [f"{bound[0]} == {self.expression(bound[1:])}", f"{bound[0]} in (1, {self.value(bound[1:])})"]
                )
            made = rng.choice([f"{new} == {self.expression(bound)}", f"{new} in [{a}, {self.expression(bound)}]"])
            bound.append(new)
            return made
        return f"{a} {rng.choice(['<', '<=', '!=', '!='])} {b}" if rng.random() < 0.4 else None

    def comparison(self, bound):
        """A condition that an index on computed values, or a sorted one, can serve."""
        rng = self.rng
        a, b = rng.sample(bound, 2)
        c, less = self.value(bound), rng.choice(["<", "<="])
        return rng.choice(
            [
                f"{self.expression([a])} == {self.expression([b])}",
                f"{a} + 1 == {b}",
                f"{a} == {b} - {c}",
                f"{a} + {b} == {c} + 1",
                f"{a} {less} {b} <= {c} + 1",
                f"{a} - 1 {less} {b} < {a} + 2",
                f"abs({a} - {b}) {less} 1",
                f"2 - {a} * 2 > -{b} // 2",
                f"max({a}, 1) >= {b}",
            ]
        )

    def aggregate(self, bound, depth, result):
        rng = self.rng
        body, inside = self.inner(bound, True, depth)
        own = inside[len(bound) :]
        value = self.expression(inside) if self.wants("python", 0.3) else self.value(own)
        call = rng.choice(
            [
                f"countof({body})",
                f"countof({body})",
                f"sumof({value}, {body})",
                f"minof({value}, {body})",
                f"maxof({value}, {body})",
                f"int(meanof({value}, {body}))",
                f"len(setof({value}, {body}))",
                f"aggregate(spread, {value}, {body})",
            ]
        )
        if rng.random() < 0.25:
            return f"{call} > 1"
        bound.append(result)
        return f"{result} == {call} % 5"

    def rule(self, names):
        bound = []
        body = (
            self.body(bound, VARIABLES[: self.rng.randint(2, 4)], self.rng.random() < 0.4, 0)
            if self.rng.random() < 0.95
            else []
        )

        def argument():
            return self.expression(bound) if self.wants("python", 0.1) else self.value(bound)

        return [f"{name}({', '.join(argument() for _ in range(self.arities[name]))})" for name in names], body

    def best(self):
        rng = self.rng
        link, weighted, start = self.pick(True, 2), self.pick(True, 3), self.pick(True, 1)
        kind = rng.choice(["paths", "labels", "widest", "sets", "flat", "mutual", "halving", "longest"])
        name = self.define(3 if kind == "paths" else 2)
        if kind == "paths":
            step = rng.choice(
                [
                    [f"{name}(a, c, d)", f"{weighted}(c, b, g)"],
                    [f"{weighted}(a, c, g)", f"{name}(c, b, d)"],
                    [f"{name}(a, c, g)", f"{name}(c, b, d)"],
                ]
            )
            return [
                ([f"{name}(a, b, g)"], [f"{weighted}(a, b, g)"]),
                ([f"{name}(a, b, minof(d + g))"], step + ["d < 4"] * rng.randrange(2)),
            ]
        if kind == "flat":
            return [([f"{name}({rng.choice(['a, minof(b)', 'maxof(b), a'])})"], [f"{link}(a, b)"])]
        if kind == "mutual":
            near = self.define(1)
            return [
                ([f"{name}(a, minof(0))"], [f"{start}(a)"]),
                ([f"{name}(b, minof(d + g))"], [f"{name}(a, d)", f"{near}(a)", f"{weighted}(a, b, g)"]),
                ([f"{near}(a)"], [f"{name}(a, d)", "d <= 2"]),
            ]
        first, then, step = {
            "labels": ("minof(a)", "minof(d)", f"{link}(a, b)"),
            "longest": ("maxof(0)", "maxof(min(d + 1, 4))", f"{link}(a, b)"),
            "halving": ("minof(a + 9)", "minof(d // 2)", f"{link}(a, b)"),
            "widest": ("maxof(9)", "maxof(min(d, g))", f"{weighted}(a, b, g)"),
            "sets": ("lattice(int.__or__, 1 << a)", "lattice(int.__or__, d)", f"{link}(a, b)"),
        }[kind]
        return [([f"{name}(a, {first})"], [f"{start}(a)", "a < 6"]), ([f"{name}(b, {then})"], [f"{name}(a, d)", step])]
