"""A transaction belongs to the task that opened it."""

import asyncio

import pytest

from alda import AldaError, infer, limits, transaction, watch, why
from tests.support import CLOSURE, live


def test_other_tasks_are_refused_what_it_covers_and_keep_the_rest():
    graph, downstream, other = live(CLOSURE), live(CLOSURE), live(CLOSURE)
    downstream.edge, edge, calls = graph.path, graph.edge, []
    watch(downstream.path, lambda *change: calls.append(change))
    touches = [
        lambda: (1, 2) in graph.path,
        lambda: len(downstream.path),
        lambda: (1, 2) in edge,
        lambda: edge.add((5, 5)),
        lambda: setattr(graph, "edge", set()),
        lambda: infer("path", rules=graph.made),
        lambda: why(downstream.path, (1, 2)),
        transaction(graph).__enter__,
    ]

    async def outsider():
        for touch in touches:
            with pytest.raises(AldaError, match="another task"):
                touch()
        with transaction(other):
            other.edge.add((7, 8))
            await asyncio.sleep(0)

    async def main():
        with transaction(graph):
            graph.edge.add((1, 2))
            assert len(downstream.path) == 1
            await asyncio.create_task(outsider())
            assert len(downstream.path) == 1 and not calls

    asyncio.run(main())
    assert (graph.path, other.path, calls) == ({(1, 2)}, {(7, 8)}, [({(1, 2)}, set())])


def test_cancelling_undoes_only_that_tasks_writes():
    graphs = live(CLOSURE), live(CLOSURE)

    async def write(graph, go_on):
        with transaction(graph):
            graph.edge.add((1, 2))
            await go_on.wait()

    async def main():
        go_on = asyncio.Event()
        first, second = (asyncio.create_task(write(graph, go_on)) for graph in graphs)
        await asyncio.sleep(0)
        first.cancel()
        await asyncio.wait([first])
        go_on.set()
        await second

    asyncio.run(main())
    assert [set(graph.path) for graph in graphs] == [set(), {(1, 2)}]


def test_awaiting_a_thread_that_needs_it_is_an_error_and_not_a_deadlock():
    graph = live(CLOSURE)
    path = graph.path

    async def main():
        with transaction(graph), pytest.raises(AldaError, match="for ever"):
            await asyncio.wait_for(asyncio.to_thread(len, path), 60)
        assert await asyncio.to_thread(len, path) == 0

    asyncio.run(main())


def test_one_opened_outside_any_task_covers_the_threads_tasks():
    graph = live(CLOSURE)

    async def main():
        graph.edge.add((1, 2))
        return len(graph.path)

    with transaction(graph):
        assert asyncio.run(main()) == 1


@pytest.mark.parametrize("limit", [{"seconds": 0}, {"facts": 0}])
def test_limits_end_with_their_block_for_tasks_and_callbacks_made_inside(limit):
    graph, sizes = live(CLOSURE, edge={(1, 2), (2, 3)}), []

    async def later():
        return len(infer("path", rules=graph.made, edge=set(graph.edge)))

    async def main():
        with limits(**limit):
            asyncio.get_running_loop().call_soon(lambda: sizes.append(len(graph.path)))
            task = asyncio.create_task(later())
        return await task

    assert (asyncio.run(main()), sizes) == (3, [3])
