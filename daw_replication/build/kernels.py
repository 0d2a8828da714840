"""The Jupyter kernels that execute notebooks: always of this Python and this daw.

A kernel watches its parent, so it ends by itself if the build is killed.
"""

import os
import sys
from contextlib import suppress

import psutil
from jupyter_client.kernelspec import KernelSpec
from jupyter_client.manager import AsyncKernelManager

from daw._util.locations import PACKAGE

_LAUNCH = f"""
import atexit, gc, sys
gc.set_threshold(50_000)  # by default, the search for cycles slows importing and drawing
sys.path.insert(0, {str(PACKAGE.parent)!r})
import daw, daw_replication
del sys.path[0]
from ipykernel.kernelapp import IPKernelApp
app = IPKernelApp.instance()
app.initialize()
atexit.register(gc.freeze)  # runs before IPython's own exit, which would search for cycles
app.start()
"""
_QUIET = "--HistoryManager.enabled=False", "--log-level=CRITICAL"
_LONGEST_SOCKET_FOLDER = 80  # a socket's whole path may have 103 characters on macOS
_TUNING = {
    # Kernels share the cores, and a library's own threads would spin while they wait for one.
    "OMP_WAIT_POLICY": "PASSIVE",
    "OPENBLAS_NUM_THREADS": "1",
    # glibc would hand each large temporary array back to the system, and fault the next one in.
    "MALLOC_MMAP_THRESHOLD_": str(16 << 20),
    "MALLOC_TRIM_THRESHOLD_": str(64 << 20),
    "MALLOC_ARENA_MAX": "1",  # or each thread would keep that much for itself
}


def kernel_manager(sockets: str, alone: bool) -> type[AsyncKernelManager]:
    """For one kernel, whose sockets are in this folder. Only one that runs `alone` has threads."""
    tuning = _TUNING if alone else _TUNING | {"OMP_NUM_THREADS": "1"}
    spec = KernelSpec(
        argv=[sys.executable, "-P", "-c", _LAUNCH, *_QUIET, "-f", "{connection_file}"],
        language="python",
        env={name: os.environ.get(name, value) for name, value in tuning.items()},
    )

    class Manager(AsyncKernelManager):
        kernel_spec = spec

        def __init__(self, **options: object) -> None:
            if os.name == "posix" and len(sockets) < _LONGEST_SOCKET_FOLDER:
                options |= {"transport": "ipc", "ip": f"{sockets}/kernel"}  # no race for a port
            super().__init__(**options)

    return Manager


def kill_kernels() -> None:
    """They have a process group of their own, which Ctrl-C does not reach."""
    for child in psutil.Process().children():
        with suppress(psutil.Error):
            if _QUIET[0] in child.cmdline():
                child.kill()
