"""Keeping a long-lived process's memory level."""

import ctypes
from contextlib import suppress

_M_ARENA_MAX = -8  # From glibc's malloc.h.


def share_one_heap() -> None:
    """Call it before the first thread starts.

    glibc gives each thread a heap of its own, and each heap grows to the most that was ever needed in it. The
    page's short-lived threads take turns at them, so memory creeps up for weeks although nothing leaks.
    """
    with suppress(AttributeError, OSError):  # Another C library.
        ctypes.CDLL(None).mallopt(_M_ARENA_MAX, 1)


def return_free_pages() -> None:
    """glibc keeps freed pages inside its heap, so one large request would raise the level for good."""
    with suppress(AttributeError, OSError):
        ctypes.CDLL(None).malloc_trim(0)
