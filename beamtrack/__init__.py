"""Streaming blocks for millimetre-wave beam training and tracking.

`run` runs a flowgraph, `sweep` a grid of them, `bench` compares policies on named cases, and
`validate` tests the paper's assumptions.
The classes are in `blocks`, `policy` and `learning`, and what blocks exchange is in `messages`.
"""

import importlib
from typing import TYPE_CHECKING, Any

from beamtrack.support.exports import Exports
from beamtrack.support.on_import import when_imported

# A line here makes a name public. It loads on first use.
if TYPE_CHECKING:
    from beamtrack import blocks as blocks
    from beamtrack import learning as learning
    from beamtrack import messages as messages
    from beamtrack import policy as policy
    from beamtrack.engine.catalog import load as load
    from beamtrack.engine.logged import logged_frames as logged_frames
    from beamtrack.engine.result import Result as Result
    from beamtrack.engine.runs import run as run
    from beamtrack.engine.track import self_test as self_test
    from beamtrack.engine.track import track as track
    from beamtrack.learning.base import Learner as Learner
    from beamtrack.phy.link import Link as Link
    from beamtrack.policy.base import Policy as Policy
    from beamtrack.policy.base import Scan as Scan
    from beamtrack.policy.base import Send as Send
    from beamtrack.runtime.block import Block as Block
    from beamtrack.runtime.block import Port as Port
    from beamtrack.runtime.graph import Flowgraph as Flowgraph
    from beamtrack.runtime.outcome import Observer as Observer
    from beamtrack.runtime.params import param as param
    from beamtrack.studies.bench.api import bench as bench
    from beamtrack.studies.grid.api import sweep as sweep
    from beamtrack.studies.validation.api import validate as validate
    from beamtrack.support.errors import InputError as InputError
    from beamtrack.support.errors import RunError as RunError

_exports = Exports(__name__, __file__)
__all__ = _exports.names()
__dir__ = _exports.listing

# Importing Gymnasium here would slow every command, and it may be imported before us or after.
when_imported(
    "gymnasium",
    lambda gym: gym.register("BeamTracking-v0", "beamtrack.engine.environment:BeamTracking"),
)


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return importlib.import_module("importlib.metadata").version("beamtrack")
    return _exports.get(name)
