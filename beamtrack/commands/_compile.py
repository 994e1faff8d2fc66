"""Short runs that between them need all compiled code, so that the cache then holds it."""

import logging
import tempfile
from collections.abc import Callable, Iterator
from functools import partial
from importlib.util import find_spec
from pathlib import Path
from typing import Any

import numpy as np

from beamtrack.engine.runs import run
from beamtrack.learning.catalog import LEARNERS
from beamtrack.policy.catalog import LISTINGS

_SHORT = {"episodes": 6, "learner": "baum-welch", "sync_learning": True, "placement": "single"}
_REAL = {"report": "nr", "report_error_db": 1, "report_delay_frames": 1, "feedback_step_db": 1}


def compile_all(say: Callable[[str], object]) -> None:
    """What these made-up runs warn of is of no interest."""
    logger = logging.getLogger("beamtrack")
    level = logger.level
    logger.setLevel(logging.ERROR)
    try:
        with tempfile.TemporaryDirectory() as folder:
            steps = list(_steps(Path(folder)))
            for number, (name, step) in enumerate(steps, 1):
                say(f"compiling {number} of {len(steps)}: {name}")
                step()
    finally:
        logger.setLevel(level)


def _steps(folder: Path) -> Iterator[tuple[str, Callable[[], object]]]:
    place = np.tile(np.linspace(0, 11, 20), 10)[:, None]
    trace = {"powers": str(folder / "powers.npy"), "passes": str(folder / "passes.npy")}
    np.save(trace["powers"], np.sinc((np.arange(12) - place) / 4) ** 2 + 0.02)
    np.save(trace["passes"], np.arange(len(place)) // 20)
    for policy in LISTINGS:
        yield policy, partial(_every_way, trace, policy)
    yield "several stations", _stations
    yield "several users", partial(_users, trace)
    yield "real reports", partial(_run, "markov", "stream", **_REAL)
    for learner in LEARNERS:
        yield (
            learner,
            partial(_run, "urban", "stream", learner=learner, **{"channel.trajectories": 200}),
        )
    for radio in ("measurement", "hil", "usrp"):
        yield radio, partial(_run, radio, episodes=1)
    yield "gain-aware on a fading radio", partial(_run, "hil", episodes=1, policy="gain-aware")
    yield "5G signals and wideband channels", _signals
    if find_spec("gymnasium"):
        yield "the Gymnasium environment", _environment


def _run(flowgraph: str, engine: str = "stream", **settings: Any) -> None:
    run(flowgraph, _SHORT | settings, engine=engine, frames=False)


def _every_way(trace: dict[str, str], policy: str) -> None:
    for engine in ("batch", "stream"):
        _run("trace", engine, policy=policy, **trace)
        if policy == "gain-aware":
            _run("trace", engine, policy=policy, train_fraction=0, acks=True, **trace)
            _run("highway", engine, policy=policy, **{"channel.trajectories": 200})
    if LISTINGS[policy].plans:
        _run("markov", policy=policy, placement="processes")


def _users(trace: dict[str, str]) -> None:
    few = {"policy": "gain-aware", "users": 2, "channel.trajectories": 20}
    _run("trace", "batch", policy="gain-aware", users=2, **_REAL, **trace)
    _run("corridor", "batch", **few, **{"channel.calibration_passes": 1})
    one_antenna = {"channel.ue_array": [1, 1], "channel.ue_beams": [1, 1], "channel.wide_beams": 4}
    for cold in (False, True):
        _run("highway", "batch", **few, **one_antenna, **{"policy.cold": cold})


def _stations() -> None:
    few = {"episodes": 1, "channel.trajectories": 20, "channel.calibration_passes": 1}
    for engine in ("batch", "stream"):
        for settings in (dict[str, Any](), {"policy.cold": True}, {"policy": "er-mdp"}):
            _run("corridor", engine, **few | settings)


def _signals() -> None:
    from beamtrack.channel.medium import Band, Passes
    from beamtrack.phy.beacon import complex_normal
    from beamtrack.phy.link import Link
    from beamtrack.phy.nr.search import find_blocks
    from beamtrack.phy.nr.tuning import Tuning
    from beamtrack.phy.nr.waveform import Cell

    rng, one = np.random.default_rng(0), np.ones(1, np.int64)
    samples = 0.01 * complex_normal(rng, (80_000,))
    Cell(cell_id=1, amplitudes={0: 0.02}, case="A").add_to(samples, 3.84e6)
    list(
        find_blocks(
            lambda first, count: samples[first:][:count], len(samples), Tuning(3.84e6, 15e3)
        )
    )
    paths = np.ones((1, 1), np.float32), one, one, True, np.ones((1, 1, 2), np.complex64)
    for band in (None, Band(1e8, 1e8)):
        passes = Passes(*paths, np.ones((1, 2)), np.zeros((1, 2)), band)
        passes.faded(Link.plain(1), 0, [0], 0, samples[None, :64], rng)
        passes.slot_snr(Link.plain(1), 0, np.zeros((2, 1), np.int64), rng)


def _environment() -> None:
    from beamtrack.engine.environment import BeamTracking

    with BeamTracking("markov") as env:
        env.reset()
        env.step(np.arange(4))
