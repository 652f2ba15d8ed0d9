"""The four parts of the analysis: extension, roots, height and descendants."""

from dataclasses import dataclass
from functools import cache

from alda import infer, rules
from examples.class_hierarchy.cycles import groups
from examples.class_hierarchy.facts import Program

Pairs = set[tuple[str, str]]

extension = rules("""
    defined(name) if ClassDef(_, name, _)
    extending(name, base) if ClassDef(_, name, bases), Member(bases, node, _), Name(node, base)
""")

rooting = rules("roots(name) if extending(_, name), not extending(name, _)")

descent = rules("""
    desc(name, root) if roots(root), extending(name, root)
    desc(name, root) if desc(base, root), extending(name, base)
    num_desc(root, n) if roots(root), n == countof(desc(_, root))
""")

ranking = rules("""
    best(top) if top == maxof(n, score(_, n))
    leader(root) if best(top), score(root, top)
""")


@dataclass(frozen=True)
class Hierarchy:
    """The results. Each field is a figure of the report: a number, or a set whose size is the figure."""

    class_defs: int
    defined: set[str]
    extending: Pairs  # subclass, base
    roots: set[str]
    max_height: int
    roots_max_height: set[str]
    desc: Pairs  # descendant, root
    max_desc: int
    roots_max_desc: set[str]


def analyse(program: Program) -> Hierarchy:
    # Part 1: the classes, and which extends which.
    defined, extending = infer(
        "defined", "extending", rules=extension, ClassDef=program.ClassDef, Member=program.Member, Name=program.Name
    )

    # Part 2: the roots, which are extended and extend nothing.
    roots = infer("roots", rules=rooting, extending=extending)

    # Part 3: the tallest roots.
    height = heights(extending)
    max_height, roots_max_height = leaders({(root, height[root]) for root in roots})

    # Part 4: the roots with most descendants. Summing over subclasses would count the foot of a diamond twice.
    desc, num_desc = infer("desc", "num_desc", rules=descent, roots=roots, extending=extending)
    max_desc, roots_max_desc = leaders(num_desc)

    return Hierarchy(
        len(program.ClassDef), defined, extending, roots, max_height, roots_max_height, desc, max_desc, roots_max_desc
    )


def heights(extending: Pairs) -> dict[str, int]:
    """For each name, the most steps on a way down through its subclasses. A step within a cycle counts for nothing."""
    group = groups(extending)
    step = {(group[name], group[base]) for name, base in extending if group[name] != group[base]}
    below = dict(infer("group(g), lower == setof(h, step(h, g))", group=set(group.values()), step=step))

    @cache
    def height(g: int) -> int:
        return max((1 + height(h) for h in below[g]), default=0)

    # Asking from the leaves up finds each inner call in the cache, so no chain is too long for Python's stack.
    return {name: height(group[name]) for name in sorted(group, key=group.__getitem__)}


def leaders(score: set[tuple[str, int]]) -> tuple[int, set[str]]:
    """The best score, or 0 if there is none, and the roots that have it."""
    best, leader = infer("best", "leader", rules=ranking, score=score)
    return next(iter(best), 0), leader
