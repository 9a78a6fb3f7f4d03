"""How a pass over the paths keeps its device busy: threads on a CPU, and no waiting on a GPU.

torch shares each operation among its threads, and all wait for the slowest. Our operations are
short, so that gains little, and loses much if a core is busy. We give each thread a whole task
instead. A task is the same on any number of threads, and so is its result.

A GPU runs behind the program, and every value that the program reads makes it wait. So checks are
put off to the end of the pass, and paths are not picked out by what they hold.
"""

import collections
import functools
import itertools
import math
import threading
from collections.abc import Callable, Iterable, Iterator
from concurrent.futures import Future, ThreadPoolExecutor
from typing import Any, ParamSpec, TypeVar

import torch
from torch import Tensor

from ._memory import Cache, Heap

P = ParamSpec("P")
S = TypeVar("S")
T = TypeVar("T")


class _Pass(threading.local):
    pool: ThreadPoolExecutor | None = None
    threads = 1
    begun = False
    unchecked: list[Tensor] | None = None


_pass = _Pass()


def over_paths(work: Callable[P, T]) -> Callable[P, T]:
    """Decorator for a pass over the paths. One of its arguments is a `Problem`, or has one.

    Inside it, `parallel_map` and `prefetch` have threads, and `finite` does not wait for a GPU.
    """

    @functools.wraps(work)
    def call(*args: P.args, **kwargs: P.kwargs) -> T:
        found = (getattr(x, "problem", x) for x in (*args, *kwargs.values()))
        problem: Any = next(x for x in found if hasattr(x, "plan") and hasattr(x, "source"))
        task = functools.partial(work, *args, **kwargs)
        if _pass.begun:
            return task()
        _pass.begun = True
        try:
            if problem.device.type != "cpu":
                return _checked_late(task)
            return _threaded(task, problem.plan.threads) if problem.plan.threads else task()
        finally:
            _pass.begun = False

    return call


def _threaded(task: Callable[[], T], most: int) -> T:
    allowed = torch.get_num_threads()
    if allowed == 1:
        return task()
    _pass.threads = min(allowed, most)
    _pass.pool = pool = ThreadPoolExecutor(_pass.threads, "dos_cva", torch.set_num_threads, (1,))
    torch.set_num_threads(1)
    try:
        return task()
    finally:
        _pass.pool = None
        try:
            pool.shutdown(cancel_futures=True)
        finally:
            torch.set_num_threads(allowed)


def parallel_map(function: Callable[[S], T], items: Iterable[S]) -> Iterator[T]:
    """Like `map`. In a threaded pass, a few items are worked on at once."""
    pool, listed = _pass.pool, list(items)
    if pool is None or len(listed) < 2:
        yield from map(function, listed)
        return
    Heap.tidy()
    started: collections.deque[Future[T]] = collections.deque()
    for item in listed:
        started.append(pool.submit(function, item))
        if len(started) > _pass.threads:
            yield started.popleft().result()
    while started:
        yield started.popleft().result()


def side_by_side(problem: Any, function: Callable[[S], T], items: list[S]) -> list[T]:
    """`parallel_map` for work on lattices, which need not be inside a pass over the paths."""
    threads = problem.plan.threads if problem.device.type == "cpu" else 0
    results = parallel_map(function, items)
    return _threaded(lambda: list(results), threads) if threads else list(results)


def map_first_here(function: Callable[[S], T], items: list[S]) -> list[T]:
    """Like `parallel_map`, but the first item stays in this thread, to share out its own work."""
    if (pool := _pass.pool) is None or not items:
        return list(map(function, items))
    rest = [pool.submit(function, item) for item in items[1:]]
    return [function(items[0]), *(x.result() for x in rest)]


def prefetch(items: Iterator[T]) -> Iterator[T]:
    """The same items, none of them None. In a threaded pass each is made while the last is used."""
    if (pool := _pass.pool) is None:
        for made in items:
            Heap.tidy()
            yield made
        return
    coming = pool.submit(next, items, None)
    while (item := coming.result()) is not None:
        Heap.tidy()
        coming = pool.submit(next, items, None)
        yield item


def tee(items: Iterable[T], count: int) -> list[Iterator[T]]:
    """Like `itertools.tee`, which would keep dozens of items that all its copies have passed."""
    source = iter(items)
    queues: list[collections.deque[T]] = [collections.deque() for _ in range(count)]

    def copy(own: collections.deque[T]) -> Iterator[T]:
        while True:
            for item in () if own else itertools.islice(source, 1):
                for queue in queues:
                    queue.append(item)
            if not own:
                return
            yield own.popleft()

    return [copy(queue) for queue in queues]


def _checked_late(task: Callable[[], T]) -> T:
    """If a check turns out to have failed, the pass runs again, and stops where it does."""
    sums: list[Tensor] = []
    _pass.unchecked = sums
    try:
        result = task()
    except Exception:
        if _all_finite(sums):
            raise
    else:
        if _all_finite(sums):
            return result
    finally:
        _pass.unchecked = None
    Cache.clear()
    return task()


def _all_finite(sums: list[Tensor]) -> bool:
    return not sums or bool(torch.stack(sums).isfinite().all())


def finite(total: Tensor) -> bool:
    """Whether a sum is finite. In a pass on an accelerator, it is taken to be until the end."""
    if _pass.unchecked is None:
        return math.isfinite(total.item())
    _pass.unchecked.append(total.detach().double())
    return True


def rows_where(wanted: Tensor) -> Tensor:
    """The paths where `wanted` holds. An accelerator gets all, which is quicker than asking."""
    if wanted.device.type == "cpu":
        return wanted.nonzero()[:, 0]
    return torch.arange(len(wanted), device=wanted.device)


def upload(items: Any, device: torch.device, dtype: torch.dtype | None = None) -> Tensor:
    """Numbers from the host as a tensor on the device, without waiting for the device."""
    return torch.as_tensor(items, dtype=dtype).to(device, non_blocking=device.type == "cuda")


def row_means(table: Tensor) -> Tensor:
    """[paths], from [paths, k]. For a small k, `table.mean(1)` takes twenty times as long."""
    return table @ table.new_ones(table.shape[1]) / table.shape[1]
