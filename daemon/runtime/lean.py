"""Settings of the C libraries that keep the process's memory from growing with its number of threads."""

import ctypes
import os

# Parameters of mallopt(3)
_M_MMAP_THRESHOLD = -3
_M_ARENA_MAX = -8

_LARGE_BLOCK_BYTES = 128 * 1024


def lean_libraries() -> None:
    """Keep numpy's linear algebra to one thread, which is enough for our small matrices. Call before numpy loads."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")


def lean_daemon() -> None:
    """Make all threads share one heap, and have large arrays go back to the system when they are freed.

    By default glibc gives each thread a heap of its own, and each heap stays as large as it has ever been. Call this
    before any thread starts. It does nothing with a C library that has no `mallopt`.
    """
    mallopt = getattr(ctypes.CDLL(None), "mallopt", None)
    if mallopt is not None:
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, _LARGE_BLOCK_BYTES)
