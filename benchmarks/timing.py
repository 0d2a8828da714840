"""Timing that is fair on a noisy machine."""

import time
from collections.abc import Callable


def fastest(contenders: dict[str, Callable[[], object]], rounds: int) -> dict[str, float]:
    """Each contender's best time in seconds. They take turns, so that drift meets all alike."""
    best = dict.fromkeys(contenders, float("inf"))
    for _ in range(rounds):
        for name, work in contenders.items():
            started = time.perf_counter()
            work()
            best[name] = min(best[name], time.perf_counter() - started)
    return best
