"""A time limit for sympy, which can otherwise run without end."""

from __future__ import annotations

import ctypes
import threading
import time
from collections.abc import Callable
from typing import TypeVar

T = TypeVar("T")


class NoClosedForm(Exception):
    """Its text is the reason."""


class _TimeIsUp(BaseException):
    """Not an Exception, so that sympy's own handlers let it through."""


def within(seconds: float, work: Callable[[], T]) -> T:
    """Signals would serve only the main thread of a Unix process, so a watcher thread interrupts instead."""
    worker, done, lock = ctypes.c_ulong(threading.get_ident()), threading.Event(), threading.Lock()

    def watch() -> None:
        wait = seconds
        while not done.wait(wait):
            with lock:
                if not done.is_set():
                    ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, ctypes.py_object(_TimeIsUp))
            wait = 0.5

    try:
        try:
            threading.Thread(target=watch, daemon=True).start()
            return work()
        finally:
            with lock:
                done.set()
                ctypes.pythonapi.PyThreadState_SetAsyncExc(worker, None)
    except _TimeIsUp:
        done.set()
        raise NoClosedForm("the algebra grew too large to finish in time") from None
    except (RecursionError, MemoryError):
        raise NoClosedForm("the algebra grew too large") from None


class Budget:
    """Each piece of work gets a share, and all of them together no more than `total` seconds."""

    def __init__(self, total: float) -> None:
        self._end = time.monotonic() + total

    def run(self, seconds: float, work: Callable[[], T]) -> T:
        return within(max(0.05, min(seconds, self._end - time.monotonic())), work)
