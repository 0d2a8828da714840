"""Threads and progress bars. The kernels release the GIL, so threads use every core."""

import os
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from typing import Any, TypeVar

from tqdm import tqdm

from daw._util import checks

Item = TypeVar("Item")
Result = TypeVar("Result")


def available_cores() -> int:
    if hasattr(os, "sched_getaffinity"):
        return len(os.sched_getaffinity(0))
    return os.cpu_count() or 1


def duration(seconds: float) -> str:
    if seconds < 90:
        return f"{max(seconds, 2):.0f} seconds"
    return f"{seconds / 60:.0f} minutes" if seconds < 5400 else f"{seconds / 3600:.1f} hours"


def progress(*arguments: Any, desc: str | None, **options: Any) -> tqdm:
    """A bar that appears on a terminal only, and only if it has a description."""
    quiet = None if desc else True
    return tqdm(*arguments, desc=desc, disable=quiet, leave=False, delay=1, **options)


def thread_map(
    function: Callable[[Item], Result],
    items: Sequence[Item],
    *,
    threads: int | None = None,
    desc: str | None = None,
) -> list[Result]:
    count = available_cores() if threads is None else checks.integer("threads", threads, minimum=1)
    if len(items) == 1:
        return [function(items[0])]
    pool = ThreadPoolExecutor(count)
    try:
        return list(progress(pool.map(function, items), total=len(items), desc=desc))
    finally:
        pool.shutdown(cancel_futures=True)
