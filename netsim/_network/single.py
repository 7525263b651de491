"""The smallest network: one unit between a feed and the outlet."""

from __future__ import annotations

from collections.abc import Mapping

from .._spec.library import load_spec
from .._spec.parameters import parameter_values
from .flows import Network
from .topology import Topology


def single_unit(unit: Mapping[str, object], **sections: object) -> Network:
    """With a flow of one, so that its volume is its space time."""
    feeds = {"feed": {"flow": 1, "concentrations": {"A": 1}}}
    streams = ["feed -> vessel -> outlet"]
    spec = load_spec({"feeds": feeds, "units": {"vessel": unit}, "streams": streams, **sections})
    return Network(Topology(spec), parameter_values(spec, {}))
