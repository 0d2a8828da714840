"""Remarks on stderr that explain a wait. They are no part of any result."""

import functools
import logging
import os
import sys


def is_watched() -> bool:
    # A notebook that a program executes becomes a page, and nobody is watching it. The book's
    # kernels are also known by their log level, in case a watched notebook started the build.
    unattended = "JPY_PARENT_PID" in os.environ and "JPY_SESSION_NAME" not in os.environ
    return not unattended and "--log-level=CRITICAL" not in sys.orig_argv


@functools.cache
def notify_once(message: str) -> None:
    if is_watched():
        logging.getLogger("daw").warning(message)
