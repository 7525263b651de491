"""Results for the commands whose API calls return plain text or dicts."""

from __future__ import annotations

import os
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from .._base.errors import InputError, Place
from .._base.files import PathLike
from .._report.document import Block, Code, Table, Text
from .._report.result import Origin, Result, Writers


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Library(Result):
    descriptions: Mapping[str, str]

    def _title(self) -> str:
        return "The model library"

    def _data(self) -> dict[str, Any]:
        return {"models": [{"name": name, "description": text} for name, text in self.descriptions.items()]}

    def _table(self) -> Table:
        return Table(["name", "description"], list(self.descriptions.items()))

    def _blocks(self) -> list[Block]:
        return [
            self._table(),
            Text("A name serves wherever a SPEC is asked for. 'netsim new NAME' prints its spec."),
        ]


@dataclass(frozen=True, kw_only=True, eq=False, repr=False)
class _Verbatim(Result):
    text: str
    data: dict[str, Any]
    suffixes: tuple[str, ...]

    def __str__(self) -> str:
        return self.text.rstrip("\n")

    def _title(self) -> str:
        return ""

    def _data(self) -> dict[str, Any]:
        return self.data

    def _table(self) -> Table:
        return Table(["text"], [[self.text]])

    def _blocks(self) -> list[Block]:
        return [Code(self.text)]

    def _extra_writers(self) -> Writers:
        return dict.fromkeys(self.suffixes, lambda: self.text)

    def _save(self, path: PathLike, command: str) -> None:
        if (
            Path(path).suffix.lower() in (".yaml", ".yml")
            and os.path.isfile(path)
            and Path(path).read_bytes() != self.text.encode()
        ):
            raise InputError(
                "this file exists, and your edits would be lost. Choose another name.", Place(os.fspath(path))
            )
        super()._save(path, command)


def library_listing(descriptions: Mapping[str, str]) -> Result:
    return _Library(descriptions=descriptions, warnings=(), _origin=Origin(""))


def text_result(text: str, data: dict[str, Any], suffixes: tuple[str, ...]) -> Result:
    return _Verbatim(text=text, data=data, suffixes=suffixes, warnings=(), _origin=Origin(""))
