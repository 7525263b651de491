"""A progress bar on a terminal, for work that turns out to be long."""

from __future__ import annotations

import contextlib
import sys
from collections.abc import Callable, Iterator

# Seconds of work before the bar appears.
_PATIENCE = 1.0


@contextlib.contextmanager
def progress_bar(label: str) -> Iterator[Callable[[float], None] | None]:
    """What it gives takes the share that is done. There is none unless standard error is a terminal."""
    if sys.stderr is None or not sys.stderr.isatty():
        yield None
        return
    from tqdm import tqdm

    style = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
    with tqdm(total=1.0, desc=label, leave=False, delay=_PATIENCE, bar_format=style, miniters=0) as bar:

        def show(share: float) -> None:
            bar.update(min(share, 1.0) - bar.n)

        yield show
