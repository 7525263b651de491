"""A progress bar on a terminal, for work that turns out to be long."""

from __future__ import annotations

import contextlib
import sys
import threading
from collections.abc import Callable, Iterator

# Seconds of work before the bar appears.
_PATIENCE = 1.0
_TICK = 0.5


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """What it gives takes the share that is done. There is none unless standard error is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, desc=label, leave=False, delay=_PATIENCE, bar_format=style, miniters=0) as bar:
        is_done = threading.Event()

        def keep_time() -> None:
            # One call of an integrator may be long, and tells nothing until it ends.
            while not is_done.wait(_TICK):
                bar.update(0)

        def show(share: float) -> None:
            bar.update(min(share, 1.0) - bar.n)

        clock = threading.Thread(target=keep_time, daemon=True)
        clock.start()
        try:
            yield show
        finally:
            is_done.set()
            clock.join()
