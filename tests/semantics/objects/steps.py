"""What can be done to the twins. Each step takes its choices from `rng`."""

import re

from alda.semantics.values import shown
from tests.semantics.objects.programs import draw_program
from tests.semantics.objects.things import loosely
from tests.semantics.objects.twins import OBJECTS, Twins

EQUAL = [
    *[["1", "1.0", "True"]] * 2,
    ["2", "2.0"],
    *[["User(1)", "Group(1)", "(1, 0)", "User(1.0)", "Group(True)"], ["User(1)", "Group(1)"]],
    ["Point(1)", "Point(1.0)"],
    ["frozenset({1})", "frozenset({1.0})"],
    ["Decimal('2')", "Decimal('2.0')", "2"],
    ["e0", "e1"],
    ["(e0, 0)", "User(e1)"],
    ["NAN"],
    ["'x'"],
]

# For each attribute, what in a rule's text reads it.
READ_BY = {
    **{"done": "done|effort|staffed", "size": "size|effort", "owner": "owner|effort|staffed", "tag": "tag"},
    **{"strikes": "strikes|active|may|effort|staffed", "boss": "boss|may", "needs": "needs"},
}


class Steps:
    """If it is `untracked`, rows also have the objects `u0` and `c0`, whose writes the library cannot see."""

    def __init__(self, rng):
        self.program, self.watched = draw_program(rng), []
        self.has_objects = any(set(self.program.sorts[name]) & set("TP") for name in self.program.bases)
        self.untracked = untracked = self.has_objects and rng.random() < 0.45
        names = list(self.program.rules)
        self.pools = {
            "K": ["0", "1", "2"],
            "N": rng.choice([["0", "1", "2"], ["1", "2", "3", "1.0"], ["0", "False", "1", "True", "1.0", "2", "2.0"]]),
            "S": ["'nan'", "'1'", "'1.0'", "'int'"],
            "P": ["p0", "p1", "p2", *["u0"] * untracked],
            "T": ["t0", "t1", "t2", *["c0"] * untracked],
            # With few classes, the library's plans for plain values are used until a step brings another.
            "V": [each for group in rng.sample(EQUAL, rng.choice([1, 1, 2, 3])) for each in group],
        }
        self.pools |= {"W": self.pools["V"], "G": self.pools["P"]}
        split = rng.choice([len(names), rng.randint(1, len(names))])
        self.twins = Twins(self.program, split, {name for name in names if rng.random() < 0.15})

    def fill(self, rng):
        for name in self.program.bases:
            self.twins.do(f"a.{name} = {self.rows(rng, name, rng.choice([0, 2, 3, 4, 6]))}")
        for name in self.twins.taken:
            self.twins.do(f"b.{name} = a.{name}", twin=False)
        for _ in range(6):
            self.twins.do(self.assignment(rng, *self.pools["T"], *self.pools["P"]))
        if rng.random() < 0.7:  # so that the steps have something to maintain
            self.check_everything()

    def row(self, rng, name):
        values = [rng.choice(self.pools[letter]) for letter in self.program.sorts[name]]
        return f"({', '.join(values)})" if values[1:] else values[0]

    def rows(self, rng, name, count):
        return f"set([{', '.join(self.row(rng, name) for _ in range(count))}])"

    def present(self, rng, name):
        """A row that is in the set, if one turns up. It may be only equal to the one that is there."""
        held, tries = self.twins.model.true.get(name, ()), [self.row(rng, name) for _ in range(12)]
        return next((row for row in tries if self.twins.twin_row(name, row) in held), tries[0])

    def derived(self, rng):
        return rng.choice(list(self.program.rules))

    # Writes

    def add(self, rng):
        name = rng.choice(self.program.bases)
        forms = [f"a.{name}.add({self.row(rng, name)})", f"a.{name} |= {self.rows(rng, name, 3)}"]
        self.twins.do(rng.choice(forms))

    def remove(self, rng):
        name = rng.choice(self.program.bases)
        row = self.present(rng, name)
        self.twins.do(
            rng.choice([f"a.{name}.discard({row})"] * 3 + [f"a.{name} -= {{{row}}}", f"a.{name} ^= {{{row}}}"])
        )

    def remove_and_add(self, rng):
        """Takes a row away and puts back that or an equal one, with or without a read between."""
        name = rng.choice(self.program.bases)
        row, twin = self.present(rng, name), self.twins.twin
        again = rng.choice(
            [row, *(each for each in (self.row(rng, name) for _ in range(20)) if twin(each) == twin(row))]
        )
        self.twins.do(f"a.{name}.discard({row})")
        if rng.random() < 0.3:
            self.read(rng)
        self.twins.do(f"a.{name}.add({again})")

    def assign(self, rng):
        name = rng.choice(self.program.bases)
        if rng.random() < 0.3:
            self.twins.do(f"a.limit = b.limit = {rng.randrange(4)}")
            return
        self.twins.do(f"a.{name} = {self.rows(rng, name, rng.randrange(5))}")
        if name in self.twins.taken:
            self.twins.do(f"b.{name} = a.{name}", twin=False)

    def assignment(self, rng, *targets):
        """A write to one of the objects. Those to attributes that the rules may read come first."""
        person, number, value = rng.choice(self.pools["P"]), rng.randrange(4), rng.choice(self.pools["V"])
        of_tasks = ["done ^= True", f"size = {number}", f"owner = {person}", f"tag = {value}"]
        of_people = [f"strikes = {number}", f"boss = {person}", f"needs ^= {{{person}}}"]
        of_people.append(rng.choice([f"needs.add({person})", f"needs = {{{person}}}", "needs.clear()"]))
        writes = [(each, write) for each in targets for write in (of_tasks if each in self.pools["T"] else of_people)]
        text = repr(self.program.rules)
        weights = [20 if re.search(READ_BY[re.match(r"\w+", write)[0]], text) else 1 for _, write in writes]
        return ".".join(rng.choices(writes, weights)[0])

    def write_attribute(self, rng):
        if "e0" in repr(self.pools["V"]) and rng.random() < 0.3:
            self.twins.do(f"{rng.choice(['e0', 'e1'])}.level = {rng.randrange(3)}")
        else:
            self.twins.do(self.assignment(rng, *self.pools["T"][:3], *self.pools["P"][:3]))

    def delete_attribute(self, rng):
        """A person's class has `strikes` to fall back on. Without its `size`, a task makes expressions raise."""
        person, task = rng.choice(self.pools["P"][:3]), rng.choice(self.pools["T"][:3])
        if "strikes" in vars(self.twins.twin(person)):
            self.twins.do(f"del {person}.strikes")
        if not self.watched and rng.random() < 0.5:  # a watch warns of a failure
            self.twins.do(f"del {task}.size")
            for _ in range(3):
                rng.choice([self.read, self.read, self.write_attribute, self.remove, self.add])(rng)
            self.twins.do(f"{task}.size = {rng.randrange(4)}")

    def write(self, rng):
        """One that the rules are likely to notice."""
        steps = [self.write_attribute, self.transact, *[self.write_untracked] * 2 * self.untracked]
        rng.choice([*steps, self.write_attribute] if self.has_objects else [*steps, self.add, self.remove_and_add])(rng)

    def refresh(self, rng):
        """Of something that has not changed, which must do no harm."""
        self.twins.do(f"refresh({rng.choice(['a', 'b', 'p0', 't1', *self.pools['V']])})", twin=False)

    def write_untracked(self, rng):
        """Changes an untracked object, and ends in one of the ways that make its dependents certain again."""
        if not self.untracked:
            self.refresh(rng)
            return
        do, write = self.twins.do, self.assignment(rng, "u0", "c0")
        target = write[:2]
        if rng.random() < 0.6:  # it is in a row, and something has been computed from it
            for name in self.program.bases:
                row = re.sub(r"\bt\d", "c0", re.sub(r"\bp\d", "u0", self.row(rng, name)))
                do(f"a.{name}.add({row})")
            self.check_everything()
        holding = [name for name in self.program.bases if "T" in self.program.sorts[name]]
        way = rng.choice(["value", "owner", "again", "again", "gone"] if target == "c0" else ["value", "owner"])
        do(write)
        if rng.random() < 0.3:
            self.twins.ask(f"len({self.twins.path(self.derived(rng))})")  # which may be stale
        if way in ("value", "owner"):
            do(f"refresh({target if way == 'value' else 'a, b'})", twin=False)
            return
        for name in holding:
            do(f"{name} = {{row for row in a.{name} if 'c0' in repr(row)}}; a.{name} -= {name}")
        if rng.random() < 0.3:
            self.read(rng)
        for name in holding if way == "again" else ():
            do(f"a.{name} |= {name}")
        if rng.random() < 0.5:  # before another cure can hide a failure of this one
            self.check_everything()

    def transact(self, rng):
        """One that lists no owner of rules writes only attributes."""
        owners = rng.choice([["a", "b"], ["a", "b"], []])
        steps = [*[self.write_attribute, self.read] * 4, self.query, self.question, self.refresh, self.transact]
        if owners:
            steps += [self.add, self.remove, self.remove_and_add, self.assign, self.delete_attribute]
        else:
            steps.remove(self.transact)
        with self.twins.transaction(owners, fails=rng.random() < 0.6):
            for step in rng.choices(steps, k=rng.randint(1, 6)):
                step(rng)

    def copy(self, rng):
        """Goes on with a deep copy of everything, or with the original after changing such a copy."""
        if self.watched or rng.random() < 0.3:
            self.twins.do("copy.deepcopy((a, b, t0, p1))[2].done ^= True", twin=False)
        else:
            self.twins.do(f"{OBJECTS} = copy.deepcopy(({OBJECTS}))")

    def watch(self, rng):
        name, twins = self.derived(rng), self.twins
        if name not in self.watched:
            self.watched.append(name)
            twins.do(f"mirror_{name} = Mirror({twins.path(name)})", twin=False)

    # Reads

    def read(self, rng, name=None):
        name, twins = name or self.derived(rng), self.twins
        twins.check(name, f"set({twins.path(name)})", lambda found: twins.compare_whole(name, found))
        if self.program.sorts[name] == "G":

            def verify(found):
                unknown = twins.model.possible[name] - twins.model.true[name]
                twins.compare(name, [(each,) for each in found], unknown, unknown)

            twins.check(name, f"set({twins.path(name)}.unknown)", verify)

    def question(self, rng):
        """Asks `in` and `why` about one row."""
        name, twins = self.derived(rng), self.twins
        path, sort = twins.path(name), self.program.sorts[name]
        if "M" in sort:  # only the set itself can name its rows
            read = f"[row for row in {path} if row not in {path} or not why({path}, row)]"
            twins.check(name, read, lambda found: _require(not found, f"{found} are shown, but do not hold"))
            return
        row = rng.choice([self.row, self.present])(rng, name)
        holds = twins.twin_row(name, row) in twins.model.true.get(name, ())
        read = rng.choice([f"{row} in {path}", f"why({path}, {row})", f"why({path}, {row})"])
        twins.check(name, read, lambda found: _require(bool(found) == holds, f"the model says {holds}: {found}"))

    def query(self, rng):
        """Binds some columns: in `match`, in `infer`, or in a what-if that gives copies of the very same sets."""
        name, twins = self.derived(rng), self.twins
        owner, sort = twins.owner[name], self.program.sorts[name]
        bound = {n: rng.choice(self.pools[each]) for n, each in enumerate(sort) if each != "M" and rng.random() < 0.55}
        keywords = [f"k{column}={value}" for column, value in bound.items()]
        if owner == "a" and rng.random() < 0.6:
            used = {
                other for each in self.program.rules if twins.owner[each] == "a" for other in self.program.reads(each)
            }
            keywords += [f"{base}=set(a.{base})" for base in self.program.bases if base in used]
        parts = ", ".join(f"=k{column}" if column in bound else "_" for column in range(len(sort)))
        read = f"infer({', '.join([repr(f'{name}({parts})'), f'rules={owner}.made', *keywords])})"
        free = [column for column in range(len(sort)) if column not in bound]
        if len(free) == len(bound) == 1 and rng.random() < 0.3:
            read = f"{twins.path(name)}.match({bound.get(0, '...')}, {bound.get(1, '...')})"

        def verify(found):
            wanted = {column: loosely(twins.twin(value)) for column, value in bound.items()}
            matching = [row for row in twins.model.variants[name] if all(loosely(row[n]) == wanted[n] for n in wanted)]
            variants = [tuple(row[column] for column in free) for row in matching]
            rows = list(found) if free[1:] else [(each,) for each in found] if free else [()] * found
            twins.compare(name, rows, shown(variants), variants)

        twins.check(name, read, verify, must_raise=False)

    def check_mirrors(self):
        """Before anything reads, each watch has been told all that has changed."""
        twins = self.twins
        for name in self.watched:
            mirror = getattr(twins.library, f"mirror_{name}")
            assert not mirror.mistakes, f"the watch on {name} was told {mirror.mistakes}"
            if twins.is_specified(name):
                found = mirror.rows if self.program.sorts[name][1:] else [(each,) for each in mirror.rows]
                twins.compare(name, found, twins.model.true[name], found)

    def close(self):
        for name in self.watched:
            getattr(self.twins.library, f"mirror_{name}").close()

    def check_everything(self, rng=None):
        for name in self.program.bases:
            twins = self.twins
            twins.check(name, f"set(a.{name})", lambda found, name=name: self.twins.compare_whole(name, found))
        for name in self.program.rules:
            self.read(None, name)


def _require(condition, message):
    assert condition, message
