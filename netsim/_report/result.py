"""What every result can do: print itself, show itself in a notebook, and be saved."""

from __future__ import annotations

import json
import math
import os
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

from .._base.errors import InputError, Place, listing
from .._base.files import PathLike, check_writable, write_whole
from .._base.version import __version__
from .._values.system import UnitSystem
from . import markup, page, pictures, terminal
from .document import Block, Bullets, Chart, Heading, Sheet, Table

Writers = dict[str, Callable[[], str | bytes]]


class Origin(NamedTuple):
    """What a result was made from. `data` files are never overwritten."""

    name: str
    system: UnitSystem = UnitSystem()
    specs: tuple[str, ...] = ()
    data: tuple[str, ...] = ()


def plain(value: Any) -> Any:
    """The same data in JSON's types; a number that is not finite becomes None."""
    if isinstance(value, Mapping):
        return {key: plain(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        value = value.tolist()
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class Result:
    """The base of all results. `print` one to read it."""

    warnings: tuple[str, ...]
    _origin: Origin

    def to_dict(self) -> dict[str, Any]:
        """What `--json` prints."""
        system = self._origin.system.as_dict()
        stated = {"unit_system": system} if system else {}
        return dict(plain({**self._data(), **stated, "warnings": self.warnings}))

    def save(self, path: PathLike) -> None:
        """Write a file in the format that its extension names, whole or not at all."""
        self._save(path, "")

    def __str__(self) -> str:
        return terminal.render(self._title(), self._blocks())

    def __repr__(self) -> str:
        return terminal.render(self._title(), [*self._blocks(), *self._warning_blocks()])

    def _repr_html_(self) -> str:
        return page.fragment(self._title(), [*self._page(), *self._warning_blocks()])

    def _title(self) -> str:
        raise NotImplementedError

    def _data(self) -> dict[str, Any]:
        raise NotImplementedError

    def _blocks(self) -> list[Block]:
        """What the terminal shows, conclusion first."""
        raise NotImplementedError

    def _table(self) -> Table:
        """What a CSV file holds."""
        raise NotImplementedError

    def _pictures(self) -> Sequence[Chart | Sheet]:
        return []

    def _page(self) -> list[Block]:
        """What a report shows: the conclusion, the pictures, then the rest."""
        blocks = self._blocks()
        return [*blocks[:1], *self._pictures(), *blocks[1:]]

    def _extra_writers(self) -> Writers:
        return {}

    def _warning_blocks(self) -> list[Block]:
        return [Heading("Warnings"), Bullets(self.warnings)] if self.warnings else []

    def _report(self, command: str) -> str:
        origin = self._origin
        facts = [("spec", name) for name in origin.specs] + [("data", name) for name in origin.data]
        facts += [("command", command)] * bool(command) + [("made by", f"netsim {__version__}")]
        ending: list[Block] = [*self._warning_blocks(), Heading("Inputs"), Table((), facts)]
        return page.page(self._title(), [*self._page(), *ending])

    def _markdown(self) -> str:
        return markup.markdown(self._title(), [*self._blocks(), *self._warning_blocks()])

    def _picture(self, kind: str) -> bytes:
        if not (items := self._pictures()):
            raise InputError("this result has nothing to plot. Write it as .html, .csv or .json.")
        return pictures.picture(items, kind)

    def _save(self, path: PathLike, command: str) -> None:
        writers: Writers = {
            ".json": lambda: json.dumps(self.to_dict(), indent=1) + "\n",
            ".csv": lambda: markup.comma_separated(self._table()),
            ".txt": lambda: repr(self) + "\n",
            ".md": self._markdown,
            ".html": partial(self._report, command),
            **{suffix: partial(self._picture, suffix[1:]) for suffix in pictures.FORMATS},
            **self._extra_writers(),
        }
        suffix = Path(path).suffix.lower()
        if suffix not in writers:
            problem = (
                f"this result cannot be written as '{suffix}'. End the name with one of {listing(writers)}."
            )
            raise InputError(problem, Place(os.fspath(path)))
        check_writable(path, self._origin.data + (() if suffix in (".yaml", ".yml") else self._origin.specs))
        write_whole(path, writers[suffix]())
