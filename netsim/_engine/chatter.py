"""SUNDIALS writes to standard error when it fails or is interrupted, and no option stops all of that."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Iterator
from typing import TextIO, cast

_lock = threading.Lock()
# By thread, for each one that is within an integrator.
_heard: dict[int, list[str]] = {}


class _Filter:
    """Stands in for standard error, and passes on all that other threads write."""

    def __init__(self, stream: TextIO | None) -> None:
        self.stream = stream

    def write(self, text: str) -> int:
        if (heard := _heard.get(threading.get_ident())) is not None:
            heard.append(text)
        elif self.stream is not None:
            self.stream.write(text)
        return len(text)

    def flush(self) -> None:
        if self.stream is not None and threading.get_ident() not in _heard:
            self.stream.flush()

    def __getattr__(self, name: str) -> object:
        return getattr(self.stream, name)


@contextlib.contextmanager
def muted() -> Iterator[list[str]]:
    """What this thread writes to standard error meanwhile goes into the list."""
    thread = threading.get_ident()
    try:
        with _lock:
            _heard[thread] = []
            if not isinstance(sys.stderr, _Filter):
                sys.stderr = cast(TextIO, _Filter(sys.stderr))
        yield _heard[thread]
    finally:
        with _lock:
            _heard.pop(thread, None)
            if not _heard and isinstance(sys.stderr, _Filter):
                sys.stderr = sys.stderr.stream
