"""Settings that save memory. Each must be made before the library that it concerns is loaded."""

import contextlib
import importlib
import inspect
import os
import sys
import threading
import urllib
from types import ModuleType

_M_MMAP_THRESHOLD, _M_ARENA_MAX = -3, -8  # mallopt(3)
_IMPORT_ASYNCIO = ("structlog", "apscheduler.schedulers.background", "pymodbus.framer")
_loading = threading.RLock()


def lean_libraries() -> None:
    """For every command."""
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")  # our matrices are small; idle threads only cost memory
    sys.modules.setdefault("rich", None)  # type: ignore[arg-type]  # structlog loads it where installed: 4 MiB, unused


def lean_daemon() -> None:
    """One heap for all threads, large arrays given back to the system when freed, and no module before it is used."""
    import ctypes

    if mallopt := getattr(ctypes.CDLL(None), "mallopt", None):
        mallopt(_M_ARENA_MAX, 1)
        mallopt(_M_MMAP_THRESHOLD, 128 * 1024)
    # Our libraries import these two, 2 MiB, for features that the daemon does not use.
    if "urllib.request" not in sys.modules:
        vars(urllib)["request"] = sys.modules["urllib.request"] = _Deferred("urllib.request")
    if "asyncio" not in sys.modules:
        stand_in = sys.modules["asyncio"] = _Deferred("asyncio")
        vars(stand_in)["iscoroutinefunction"] = inspect.iscoroutinefunction  # all that APScheduler takes from it
        for name in _IMPORT_ASYNCIO:
            with contextlib.suppress(ImportError):  # a version that wants more is imported later, in the usual way
                importlib.import_module(name)
        if sys.modules.get("asyncio") is stand_in:
            del sys.modules["asyncio"]


class _Deferred(ModuleType):
    """Stands in for a module until something in it is wanted. importlib's LazyLoader gives way at any `import`."""

    def __getattr__(self, attribute: str) -> object:
        if attribute == "__path__":  # every `from` import asks for it
            raise AttributeError(attribute)
        with _loading:
            if sys.modules.get(self.__name__) is self:
                del sys.modules[self.__name__]
            return getattr(importlib.import_module(self.__name__), attribute)
