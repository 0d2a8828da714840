"""Locks between threads and processes, on file systems with `flock` and without."""

import errno
import os
import sys
import tempfile
from contextlib import suppress
from pathlib import Path

from filelock import BaseFileLock, FileLock, SoftFileLease

from daw._util.files import explain_write_errors
from daw._util.notices import notify_once

LEASE_SECONDS = 60
# Lustre mounted without flock, NFS without its lock service, and some FUSE mounts.
_NO_FLOCK = {errno.ENOSYS, errno.ENOLCK, errno.ENOTSUP, errno.EOPNOTSUPP}


def lock_at(path: Path) -> BaseFileLock:
    """A lock that is freed if its holder dies: by the system, or else when its lease ends."""
    with explain_write_errors(path):
        path.parent.mkdir(parents=True, exist_ok=True)
        # A file of our own, since trying the lock itself would turn others away.
        with tempfile.TemporaryFile(dir=path.parent) as probe:
            refusal = _flock_refusal(probe.fileno())
            now = os.fstat(probe.fileno()).st_mtime  # by the file server's clock
        if not refusal:
            path.touch()
            return FileLock(path)
        notify_once(
            f"This file system cannot lock files ({refusal}), so daw takes turns by marker files, "
            "and a killed command can hold up the next for two minutes. For real locks, point "
            "--results and DAW_CACHE at another disk, or have this one mounted with locking."
        )
        # Another name, because a lock file stays for ever and would pass for a holder's marker.
        marker = path.with_name(f"{path.name}.lease")
        # filelock ends a lease only after watching it, and not every caller waits that long.
        with suppress(FileNotFoundError):
            if now - marker.stat().st_mtime > 2 * LEASE_SECONDS:
                marker.unlink()
    return SoftFileLease(marker, lease_duration=LEASE_SECONDS)


def _flock_refusal(descriptor: int) -> str:
    """Why a file cannot be locked; empty if it can."""
    if sys.platform != "win32":
        import fcntl

        try:
            fcntl.flock(descriptor, fcntl.LOCK_EX | fcntl.LOCK_NB)
        except OSError as error:
            if error.errno not in _NO_FLOCK:
                raise
            return os.strerror(error.errno)
    return ""
