"""How much memory there is, and the refusal of jobs that need more."""

import ctypes
import functools
import os
import sys
import threading
import weakref
from collections.abc import Callable, Hashable
from pathlib import Path
from typing import Any, TypeVar

import psutil
import torch

MB = 2**20
T = TypeVar("T")
_process = functools.cache(psutil.Process)  # making one takes longer than asking it


def available(device: torch.device) -> int:
    """Bytes that this process can still take, under any container or address-space limit."""
    if device.type == "cuda":
        idle = torch.cuda.memory_reserved(device) - torch.cuda.memory_allocated(device)
        return torch.cuda.mem_get_info(device)[0] + idle
    used = psutil.Process().memory_info()
    room = [psutil.virtual_memory().available]
    if sys.platform == "linux":
        for limit, taken in ((psutil.RLIMIT_AS, used.vms), (psutil.RLIMIT_DATA, used.data)):
            cap = psutil.Process().rlimit(limit)[0]
            if cap != psutil.RLIM_INFINITY:
                room.append(cap - taken)
        for name in ("memory.max", "memory/memory.limit_in_bytes"):
            file = Path("/sys/fs/cgroup", name)
            if file.exists() and (text := file.read_text("utf-8").strip()).isdigit():
                room.append(int(text) - used.rss)
    return max(min(room), 0)


class TooLarge(MemoryError, ValueError):
    """The job was not started, because it would not fit."""


def require(needed: float, device: torch.device, job: str, remedy: str) -> None:
    """Refuse a job whose estimated size, in bytes, is more than there is."""
    free = available(device)
    if needed > free:
        raise TooLarge(
            f"{job} needs about {needed / 2**30:,.1f} GB of memory, "
            f"and {free / 2**30:,.1f} GB is free: {remedy}."
        )


def spare(device: torch.device) -> int:
    """Bytes worth spending on keeping results that could be computed again."""
    return min(available(device) // 6, (4096 if device.type == "cuda" else 600) * MB)


class Heap:
    """glibc keeps freed memory for each thread apart, and in a large job that adds up."""

    _trim = getattr(ctypes.CDLL(None), "malloc_trim", None) if sys.platform == "linux" else None
    _needed = 0  # the most that the process has still held after that

    @classmethod
    def tidy(cls) -> None:
        """Hand it back, but only if that may lower the peak: taking it again costs time."""
        if cls._trim is None:
            return
        process = _process(os.getpid())
        if process.memory_info().rss > max(1024 * MB, cls._needed + 128 * MB):
            cls._trim(0)
            cls._needed = max(cls._needed, process.memory_info().rss)


class Cache:
    """Results that could be computed again, kept while they fit in one budget that all share.

    When room runs out, other caches are emptied first, so the valuation in use keeps its paths.
    """

    _all: "weakref.WeakSet[Cache]" = weakref.WeakSet()
    _lock = threading.Lock()

    def __init__(self, device: torch.device) -> None:
        self.budget = spare(device)
        self.items: dict[Hashable, Any] = {}
        self.size = 0

    def __reduce__(self) -> tuple[Any, ...]:
        return Cache, (torch.device("cpu"),)

    @classmethod
    def clear(cls) -> None:
        """Empty them all."""
        with cls._lock:
            for cache in cls._all:
                cache.items, cache.size = {}, 0

    def get(self, key: Hashable, size: int, compute: Callable[[], T], count: int = 1) -> T:
        """One of `count` like items. It is not worth keeping unless all of them fit."""
        item = self.items.get(key)
        if item is None:
            item = compute()
            with self._lock:
                if max(self.size + size, count * size) <= self.budget:
                    self._all.add(self)
                    if sum(cache.size for cache in self._all) + size > self.budget:
                        for other in set(self._all) - {self}:
                            other.items, other.size = {}, 0
                    self.items[key] = item
                    self.size += size
        return item
