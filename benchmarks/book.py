"""The whole book from a new clone, in which nothing is cached or compiled."""

import os
import re
import subprocess
import sys
import tempfile
import time
from contextlib import suppress
from pathlib import Path

import psutil

from daw._util.locations import SOURCES

PREVIOUS = "2388a9a"


def _bytes_of(parent: psutil.Process) -> int:
    """Of a process and all under it. Pages that they share count once."""
    total = 0
    for process in (parent, *parent.children(recursive=True)):
        with suppress(psutil.Error):
            info = process.memory_full_info()
            total += getattr(info, "pss", info.rss)
    return total


def _daw(clone: Path, *arguments: str) -> dict[str, float]:
    caches = "DAW_CACHE", "NUMBA_CACHE_DIR"
    environment = {name: value for name, value in os.environ.items() if name not in caches}
    command, started, peak = [sys.executable, "-m", "daw", *arguments], time.monotonic(), 0
    environment["PYTHONPATH"] = str(clone)
    # Not in the clone: IPython's launcher drops its own folder from the path, and the kernels of
    # an earlier release would then import the daw that is installed.
    with psutil.Popen(command, cwd=clone.parent, env=environment) as build:
        while True:
            with suppress(psutil.TimeoutExpired):
                if build.wait(2):
                    raise SystemExit(f"daw {' '.join(arguments)} failed")
                return {"seconds": round(time.monotonic() - started, 1), "bytes": peak}
            peak = max(peak, _bytes_of(build))


def mirrors() -> list[str]:
    """The notebooks of the map's first table."""
    table = (SOURCES / "book" / "map.md").read_text(encoding="utf-8").split("\n\n")[1]
    return re.findall(r"chapters/(\w+)\.ipynb", table)


def build(commit: str = "HEAD") -> dict:
    """For HEAD, also each chapter that mirrors the paper again, alone and with the cache warm."""
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["git", "clone", "-q", SOURCES, clone := Path(folder, "copy")], check=True)
        subprocess.run(["git", "-C", clone, "checkout", "-q", commit], check=True)
        cold = _daw(clone, "book")
        if not (clone / ".cache").is_dir():
            raise SystemExit(f"the notebooks of {commit} did not use that commit's daw")
        again = {
            name: _daw(clone, "notebook", name, "-o", "again.ipynb")["seconds"]
            for name in (mirrors() if commit == "HEAD" else ())
        }
    return cold | {"again": again}
