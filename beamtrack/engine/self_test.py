"""The self-test without a run."""

from collections.abc import Mapping
from contextlib import ExitStack
from pathlib import Path
from typing import Any

from beamtrack.blocks._hook import Hook
from beamtrack.blocks.emulator import Emulator
from beamtrack.blocks.policy_service import PolicyService
from beamtrack.engine.catalog import load
from beamtrack.radio.self_test.findings import SelfTest
from beamtrack.runtime.block import Context
from beamtrack.runtime.execute import scratch_folder
from beamtrack.support.errors import InputError


def self_test_of(flowgraph: str | Path, settings: Mapping[str, Any] | None = None) -> SelfTest:
    """Of the radio behind this flowgraph's hook, which may be its emulator."""
    blocks = [node.block for node in load(flowgraph, settings).nodes.values()]
    hooks = [b for b in blocks if isinstance(b, Hook) and not isinstance(b, PolicyService)]
    if len(hooks) != 1:
        raise InputError(
            f"{flowgraph} must have one radio whose beams beamtrack drives, as measurement, hil "
            "and usrp have"
        )
    with scratch_folder() as scratch, ExitStack() as started:
        for block in blocks:
            block.context = Context(scratch=Path(scratch))
            if isinstance(block, Emulator):
                block.start()
                started.callback(block.stop)
        return hooks[0].test_alone()
