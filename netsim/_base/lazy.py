"""Heavy libraries, imported when first touched."""

from __future__ import annotations

import importlib
from typing import Any


class _Module:
    def __init__(self, name: str) -> None:
        self._name = name

    def __getattr__(self, attribute: str) -> Any:
        if attribute.startswith("__"):
            raise AttributeError(attribute)
        value = getattr(importlib.import_module(self._name), attribute)
        setattr(self, attribute, value)
        return value


sp: Any = _Module("sympy")
ca: Any = _Module("casadi")
nx: Any = _Module("networkx")
integrate: Any = _Module("scipy.integrate")
linalg: Any = _Module("scipy.linalg")
optimize: Any = _Module("scipy.optimize")
special: Any = _Module("scipy.special")
sparse: Any = _Module("scipy.sparse")
sparse_linalg: Any = _Module("scipy.sparse.linalg")
csgraph: Any = _Module("scipy.sparse.csgraph")
