"""How `track` sets the `measurement` flowgraph up when both ends steer."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from beamtrack.blocks._pair_radio import MAX_PAIRS, PairRadio
from beamtrack.runtime.graph import Flowgraph
from beamtrack.support.errors import InputError

POLICY = "beamtrack.policy.gain_aware.both_ends:BothEnds"
# The hook's settings that have no meaning for pairs, or would sweep them all, and their only value.
_FIXED = {
    "stations": None,
    "report": "all",
    "report_delay_frames": 0,
    "report_period_frames": 1,
    "calibrate": None,
    "calibration_passes": None,
}
# A frame has three rounds at least: the pair that is held, and one for each end.
_LEAST_ROUNDS = 3
# The first of those takes a reading in every frame, whatever the budget.
_LEAST_PROBES = 2


def pair_settings(
    settings: Mapping[str, Any],
    beams: int,
    rx_beams: int,
    rx_shape: Sequence[int] | None,
    rx_angles: Any,
) -> dict[str, Any]:
    """The user's settings, with the policy and the hook for pairs."""
    if beams * rx_beams > MAX_PAIRS:
        raise InputError(f"{beams} beams by {rx_beams} rx_beams are over {MAX_PAIRS} pairs")
    for name in ("policy", "policy.policy"):
        if settings.get(name, "gain-aware") != "gain-aware":
            raise InputError(f"only gain-aware steers both ends, not {settings[name]!r:.60}")
    codebook = {"rx_shape": rx_shape, "rx_angles": rx_angles}
    told = {name: np.squeeze(v).tolist() for name, v in codebook.items() if v is not None}
    if settings.get("policy.options"):
        raise InputError(
            "with set_rx_beam there are no policy.options; the budget is policy.probes"
        )
    policy = {"policy": POLICY, "policy.policy": POLICY, "policy.options": told}
    hook = {"radio.type": PairRadio, "radio.beams": beams * rx_beams}
    return {"learner": "naive", **settings, **policy, **hook}


def check_pair_graph(graph: Flowgraph) -> None:
    hook = graph.nodes["radio"].block.settings()
    for name, only in _FIXED.items():
        if hook[name] != only and hook[name]:
            raise InputError(f"with set_rx_beam, {name} cannot be {hook[name]!r}")
    least = _LEAST_ROUNDS * (1 + hook["turnaround_slots"]) + 2
    if hook["slots"] < least:
        raise InputError(f"with set_rx_beam, a frame needs {least} slots, not {hook['slots']}")
    probes = graph.nodes["policy"].block.settings()["probes"]
    if probes is not None and probes < _LEAST_PROBES:
        raise InputError(
            f"with set_rx_beam, probes must be {_LEAST_PROBES} or more, not {probes:g}"
        )
