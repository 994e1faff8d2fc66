"""A tracked link from a driver's calls."""

import operator
import threading
from collections.abc import Callable, Mapping, Sequence
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import Any

import numpy as np

from beamtrack.engine.catalog import load
from beamtrack.engine.pair_settings import check_pair_graph, pair_settings
from beamtrack.engine.result import Result
from beamtrack.engine.runs import run_graph
from beamtrack.phy.link import Link
from beamtrack.phy.stations import Stations, beams_of_each
from beamtrack.policy.codebook import positions, station_positions
from beamtrack.radio.driver import DrivenRadio
from beamtrack.radio.driver_calls import DriverCalls
from beamtrack.radio.pipes import JsonPipe
from beamtrack.radio.protocol import MAX_BEAMS
from beamtrack.radio.self_test.findings import SelfTest, after
from beamtrack.radio.self_test.tested_driver import TestedDriver
from beamtrack.radio.self_test.watch import WINDOW
from beamtrack.radio.sockets import Keys
from beamtrack.runtime.execute import scratch_folder
from beamtrack.runtime.notices import noticing
from beamtrack.runtime.outcome import Observer
from beamtrack.support.errors import InputError

# A driver is given up as hung after so many frames of its slowest beam, and no sooner than this.
PATIENCE_FRAMES, MIN_PATIENCE_S = 5, 30.0
_SLOT_RANGE_S = 1e-6, 1.0


def track(
    set_beam: Callable[[int], object],
    read_power_db: Callable[[], float | None],
    beams: int,
    *,
    shape: Sequence[int] | None = None,
    angles: Any = None,
    stations: int | Sequence[int] | None = None,
    set_rx_beam: Callable[[int], object] | None = None,
    rx_beams: int | None = None,
    rx_shape: Sequence[int] | None = None,
    rx_angles: Any = None,
    noise_db: float | None = None,
    seconds: float | None = None,
    frames: int | None = None,
    settings: Mapping[str, Any] | None = None,
    out: str | Path | None = None,
    overwrite: bool = False,
    observer: Observer | None = None,
) -> Result:
    """Keep an array's beam on its UE, for `seconds` or `frames`, or else until Ctrl-C.

    `set_beam(index)` switches to one of `beams` beams, from 0. `read_power_db()` gives the power
    received on it, in dB or dBm, or None if nothing was heard. `noise_db` is the receiver's noise
    in the same unit; without it, the weakest beam of a first sweep stands in. The functions are
    called from one thread, which is not the caller's. A call that raises, or a reading that is NaN,
    is tried again, and counted in `missing_readings`. Only a run of them is raised here.

    `shape` is the codebook's (rows, columns), with beam = row × columns + column. Or `angles` says
    where each beam points: an angle, or an azimuth and an elevation. With neither, the policy finds
    the beams' neighbours itself.

    `stations` groups the beams by station or panel, in order: how many share them evenly, or the
    beams of each. A change between them is then weighed against `interruption_s`, a setting that is
    0.02 unless you give it. `shape` is then each one's.

    If the receiver steers too, `set_rx_beam(index)` switches to one of its `rx_beams`, which are
    as many as `beams` unless you say. `rx_shape` and `rx_angles` describe them. The setting
    `policy.probes`, then 6, is the readings a frame at both ends together, and the result's
    `frames` have the two beams as `bs_beam` and `rx_beam`.

    It begins with a `self_test`, and raises RunError if the radio's wiring lets no run work.
    The time that a beam takes is measured, and becomes the slot. Each frame of 50 slots begins
    with a few readings, and then holds the best beam. The policy is `gain-aware`, which needs no
    calibration. `settings` are those of the `measurement` flowgraph, and the rest is as for `run`.

        result = beamtrack.track(array.set_beam, receiver.rssi_dbm, beams=64, seconds=60)
        print(result.summary["received_snr_db"], result.summary["radio"]["beam_s"])
    """
    beams = _checked(set_beam, read_power_db, beams, noise_db, seconds, frames)
    each = beams_of_each(1 if stations is None else stations, beams)
    grouped = Stations(beams=each) if len(each) > 1 else None
    station_positions(Link.plain(beams, stations=grouped), shape, angles)
    codebook = {"codebook_shape": shape, "beam_angles": angles, "stations": grouped and each}
    told = {k: np.atleast_1d(np.squeeze(v)).tolist() for k, v in codebook.items() if v is not None}
    if set_rx_beam is None and any(given is not None for given in (rx_beams, rx_shape, rx_angles)):
        raise InputError("rx_beams, rx_shape and rx_angles need set_rx_beam, which steers them")
    rx_count = 1
    if set_rx_beam is not None:
        rx_count = _checked_receiver(set_rx_beam, beams, rx_beams, rx_shape, rx_angles)
        given = {**told, **(settings or {})}
        settings = pair_settings(given, beams, rx_count, rx_shape, rx_angles)
    calls, done = DriverCalls(set_beam, read_power_db, set_rx_beam), threading.Event()
    driver, notices = TestedDriver(calls, beams, rx_count, noise_db, done.is_set), list[str]()
    with scratch_folder() as scratch, ThreadPoolExecutor(1, "beamtrack-driver") as thread:
        address = f"ipc://{scratch}/driver"
        chosen = {"policy": "gain-aware", "episodes": None, **told, **(settings or {})}
        chosen["address"] = address
        if chosen["policy"] == "gain-aware":
            # It learns the UE's motion itself, so the learner that starts soonest will do.
            chosen.setdefault("learner", "naive")
        # A wrong setting is refused before the radio is touched.
        graph = load("measurement", chosen)
        hook = graph.nodes["radio"].block.settings()
        if set_rx_beam is not None:
            check_pair_graph(graph)
        tests: list[SelfTest] = []

        def set_up() -> DrivenRadio:
            with noticing(notices):
                if hook["self_test"] is not False and hook["first_test_frame"] == 0:
                    tests.append(_tested(driver))
                    tests[0].announce(set())
                return DrivenRadio(driver)

        radio = _in_thread(thread, set_up, done)
        radio.seconds, radio.frames = seconds, frames
        slot_s = min(max(radio.beam_s, _SLOT_RANGE_S[0]), _SLOT_RANGE_S[1])
        frame_s = hook["slots"] * max(radio.slowest_beam_s, chosen.get("radio.slot_s", 0))
        patience_s = min(max(PATIENCE_FRAMES * frame_s, MIN_PATIENCE_S), 3600)
        waits = {"radio.timeout_s": patience_s, "radio.silence_s": patience_s}

        def serve() -> None:
            with closing(JsonPipe(address, False, Keys())) as pipe, noticing(notices):
                radio.serve(pipe, done.is_set)

        def amend(summary: dict[str, Any]) -> None:
            summary["warnings"] = list(dict.fromkeys(notices + summary["warnings"]))
            facts = summary.setdefault("radio", {})
            facts |= {"beam_s": radio.beam_s, "noise_db": radio.noise_db}
            facts["missing_readings"] = calls.missing_readings
            if tests and "self_test" in facts:
                facts["self_test"] = after(tests[0], facts["self_test"])

        serving = thread.submit(serve)
        try:
            chosen = {"radio.slot_s": slot_s, **waits, **chosen}
            if tests:
                chosen["radio.first_test_frame"] = None if tests[0].is_complete else WINDOW
            graph = load("measurement", chosen)
            return run_graph(graph, "stream", out, overwrite, observer, amend=amend)
        finally:
            done.set()
            # The driver's own exception is the cause of whatever the run made of it.
            serving.result()


def self_test(
    set_beam: Callable[[int], object],
    read_power_db: Callable[[], float | None],
    beams: int,
    *,
    set_rx_beam: Callable[[int], object] | None = None,
    rx_beams: int | None = None,
    noise_db: float | None = None,
    plot: str | Path | None = None,
) -> SelfTest:
    """Test how a radio is wired, as `track` does first, and with its arguments.

    The result has a `verdict`, which is "sound", "remedied", "undecided" or "faulty", and
    `findings`, each with a `cause` and a `sentence`. `plot` is a PNG file to draw it in.

    >>> beam = [0]
    >>> found = self_test(beam.append, lambda: -40 - abs(beam[-1] - 5) ** 1.5, 16, noise_db=-85)
    >>> found.verdict
    'sound'
    """
    beams, rx_count = _checked(set_beam, read_power_db, beams, noise_db, None, None), 1
    if set_rx_beam is not None or rx_beams is not None:
        rx_count = _checked_receiver(set_rx_beam, beams, rx_beams, None, None)
    if plot is not None:
        from beamtrack.views.self_test import check_plot_path, save_plot

        check_plot_path(Path(plot))
    calls = DriverCalls(set_beam, read_power_db, set_rx_beam)
    found = _tested(TestedDriver(calls, beams, rx_count, noise_db, lambda: False))
    if plot is not None:
        save_plot(found, Path(plot))
    return found


def _tested(driver: TestedDriver) -> SelfTest:
    if driver.shape[1] > 1:
        from beamtrack.policy.gain_aware.pair_search import find_pair

        driver.rest_on_pair(find_pair)
    return driver.ends.run()


def _in_thread(
    thread: ThreadPoolExecutor, set_up: Callable[[], DrivenRadio], done: threading.Event
) -> DrivenRadio:
    """After Ctrl-C the thread must end too, and a slow radio's self-test can take minutes."""
    try:
        return thread.submit(set_up).result()
    except BaseException:
        done.set()
        raise


def _checked(
    set_beam: object,
    read_power_db: object,
    beams: int,
    noise_db: float | None,
    seconds: float | None,
    frames: int | None,
) -> int:
    for name, function in (("set_beam", set_beam), ("read_power_db", read_power_db)):
        if not callable(function):
            raise InputError(f"{name} must be a function, not {function!r:.60}")
    if not (hasattr(beams, "__index__") and 1 <= beams <= MAX_BEAMS):
        raise InputError(f"beams is how many there are, from 1 to {MAX_BEAMS}, not {beams!r:.60}")
    if noise_db is not None and not abs(noise_db) <= 300:
        raise InputError(f"noise_db must lie within ±300, not {noise_db}")
    for name, limit in (("seconds", seconds), ("frames", frames)):
        if limit is not None and not limit > 0:
            raise InputError(f"{name} must be above 0, not {limit}")
    return operator.index(beams)


def _checked_receiver(
    set_rx_beam: object, beams: int, rx_beams: int | None, shape: Sequence[int] | None, angles: Any
) -> int:
    if not callable(set_rx_beam):
        raise InputError(f"set_rx_beam must be a function, not {set_rx_beam!r:.60}")
    count = beams if rx_beams is None else rx_beams
    if not (hasattr(count, "__index__") and 2 <= count <= MAX_BEAMS):
        raise InputError(
            f"rx_beams is how many set_rx_beam chooses from, 2 to {MAX_BEAMS}, not {count!r:.60}"
        )
    try:
        positions(Link.plain(count), shape, angles)
    except InputError as error:
        raise InputError(f"at the receiver, {error}") from error
    return operator.index(count)
