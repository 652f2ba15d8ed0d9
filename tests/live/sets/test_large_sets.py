"""Reads of large sets that do not copy them, and indexes that objects share."""

import gc
import weakref
from itertools import pairwise

import pytest

from alda import AldaError, Derived, FactError, Facts, infer, rules
from alda.engine.relation import Relation
from alda.live.program.schema import Schema
from alda.live.state.dependencies import Dependencies
from tests.engine.switches import calls_of
from tests.support import chain, failing, live


@pytest.mark.parametrize("name", ["v", "kept"])
@pytest.mark.parametrize("after", [1, 16, 17, 500])
@pytest.mark.parametrize("write", ["clear", "pop", "alias"])
def test_a_loop_sees_the_rows_that_it_began_with(name, after, write):
    stage = live("kept(x) if v(x)", v=range(1000))
    seen = []
    for row in getattr(stage, name):
        seen.append(row)
        if len(seen) >= after and stage.v:
            stage.v.add(-1) if write == "alias" else getattr(stage.v, write)()
            len(stage.kept)
    assert sorted(seen) == list(range(1000))


def test_small_reads_do_not_go_through_a_large_set():
    small, big = live("p(x, y) if e(x, y)", e={(0, 1), (9, 9)}), live("p(x, y) if e(x, y)", e=chain(5000))
    assert len(big.p) == 5000 and len(small.p) == 2
    looped = []
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Relation, "rows", None)
        patch.setattr(
            Relation, "__iter__", lambda rows, it=Relation.__iter__: (looped.append(r) or r for r in it(rows))
        )
        assert small.e & big.p == big.p & small.p == {(0, 1)} and small.p - big.p == {(9, 9)}
        assert not small.e.isdisjoint(big.p) and not small.p <= big.p and next(iter(big.p)) in big.e
    assert len(looped) < 50


class Visitor:
    grant, role, may = Facts[tuple[int, int]](), Facts(), Derived()
    policy = rules("may(p) if role(r), grant(r, p), not grant(p, r)")


def visitors(number, rows):
    made = [Visitor() for _ in range(number)]
    made[0].grant |= rows
    for role, visitor in enumerate(made):
        visitor.grant = made[0].grant
        visitor.role.add(role)
        assert visitor.may == {role + 1}
    return made


def test_objects_that_share_a_set_share_one_relation_through_writes():
    made = visitors(5, chain(1000))
    made[0].grant ^= {(1, 2), (1, 7), (4, 3)}
    assert made[1].may == {7}
    with failing(made[0]):
        made[0].grant.clear()
        assert not made[2].may
    assert [visitor.may for visitor in made] == [{1}, {7}, {3}, set(), {5}]
    assert len({id(visitor.__alda__.maintainer.database.relations["self.grant"]) for visitor in made[1:]}) == 1
    made[2].grant = {(2, 9)}
    made[0].grant.remove((4, 3))
    assert [visitor.may for visitor in made] == [{1}, {7}, {9}, {4}, {5}]


def test_the_types_of_a_live_set_are_checked_once_and_again_where_it_changed(monkeypatch):
    source, checked = live("p(x) if e(x, _)", e=chain(1000)), []
    typed = rules("declare(e(int, int))\nnext(x, y) if e(x, y)")
    assert infer("next(1, _)", rules=typed, e=source.e) == {2}
    monkeypatch.setattr(
        Schema, "check", lambda s, rows, check=Schema.check: checked.append(len(rows)) or check(s, rows)
    )
    source.e.add((1, "two"))
    for _ in range(2):
        with pytest.raises(FactError, match="declared to hold"):
            infer("next(1, _)", rules=typed, e=source.e)
    source.e.remove((1, "two"))
    assert infer("next(1, _)", rules=typed, e=source.e) == {2} and max(checked) == 1


class Stage:
    source, extra, kept = Facts(), Facts(), Derived()
    keep = rules("kept(x) if (source(x) or extra(x))")


@pytest.mark.parametrize("order", [list, reversed])
def test_a_long_chain_is_built_and_read_in_few_steps_and_is_never_stale(order):
    with calls_of(Dependencies, "_connect") as steps:
        stages = [Stage() for _ in range(200)]
        for before, after in pairwise(stages):
            after.source = before.kept
        assert len(steps) < 2 * 200
        for start in (0, 100, 50):
            stages[start].extra.add(start)
            assert [start in stage.kept for stage in order(stages)].count(True) == 200 - start
    assert len(steps) < 40 * 200
    vars(stages[0])["extra"] = {-1}
    assert stages[-1].kept == {-1, 50, 100}
    with pytest.raises(AldaError, match="cycle"):
        stages[3].source = stages[-1].kept


@pytest.mark.parametrize("reads_each", [True, False])
def test_the_end_of_a_long_chain_is_freed_when_it_is_dropped(reads_each):
    stages = [Stage() for _ in range(40)]
    for index in range(1, 40):
        stages[index].source = stages[index - 1].kept
        assert not (reads_each and stages[index].kept)
    assert not stages[-1].kept
    last = weakref.ref(stages.pop())
    gc.collect()
    assert last() is None
