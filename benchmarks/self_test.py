"""How often whole runs name a wiring fault, and how often they blame a sound radio.

Give any of: sound, kit, worlds, measurement, hil, usrp. With none, all are run.
"""

import logging
import re
import sys
import tempfile
from collections import Counter
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import beamtrack
from beamtrack.radio.wiring import WIRING_FAULTS

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from walking_radio import WalkingRadio
from wired_radio import CAUSES, WiredRadio

# No threshold was set on these seeds, nor on the bench's held-out families.
SEEDS, SOUND_SEEDS = range(90_000, 90_020), range(100_000, 100_200)
FRAMES, RESTART_FRAME, PASSES = 600, 150, 8
SETTINGS = {"placement": "single", "policy": "gain-aware", "learner": "naive"}
SETTINGS |= {"radio.calibration_passes": 0, "radio.timeout_s": 30, "radio.silence_s": 60}
NAMED = CAUSES | {"stale-reading": "late"}
NOT_EMULATED = {"hil": ["milliwatts"], "usrp": ["milliwatts", "stale-reading", "frozen-reading"]}
# A run that is stopped has no summary, so its cause is read from the error.
STOPS = {"unswitched": "The array does not", "frozen": "is frozen", "linear_units": "linear powers"}
STOPS["no lock"] = "no pilot was heard"
RESTARTED = re.compile("restarted, with its pins reset|restart of the radio")


class Outcome(NamedTuple):
    causes: list[str]
    loss_db: float = np.nan
    readings: float = np.nan
    tested_share: float = np.nan


def outcome(flowgraph: str, settings: dict[str, Any]) -> Outcome:
    logging.getLogger("beamtrack").addHandler(logging.NullHandler())
    try:
        summary = beamtrack.run(flowgraph, SETTINGS | settings).summary
    except beamtrack.RunError as error:
        found = [cause for cause, words in STOPS.items() if words in str(error)]
        return Outcome(found or [re.sub(r"\W+", " ", str(error))[:30]])
    radio = summary["radio"]
    test = radio["self_test"]
    causes = [cause for cause in test["causes"] if cause != "unheard"]
    causes += ["pins_reset"] * any(RESTARTED.search(each) for each in summary["warnings"])
    share = test["frames"] / (test["frames"] + radio["frames"])
    loss_db = summary["power_loss_db"] or np.nan
    return Outcome(sorted(set(causes)), loss_db, test["readings"], share)


def mocked(world: str, fault: str | None, seed: int) -> Outcome:
    options: dict[str, Any] = {
        "frames": FRAMES,
        "fault_frame": RESTART_FRAME * (fault == "restart"),
    }
    if world == "kit":
        power = 10 ** (WalkingRadio(seed=seed).true_snr_db(2 * FRAMES) / 10)
        options |= {"power": power, "kind": "moving"}
    radio = WiredRadio(seed, fault, **options)
    with tempfile.TemporaryDirectory() as folder, radio.serving(f"ipc://{folder}/radio"):
        found = outcome("measurement", {"address": f"ipc://{folder}/radio", "episodes": None})
    late = [loss for frame, loss in radio.loss_db.items() if frame >= FRAMES // 2]
    return found._replace(loss_db=np.mean(late) if late else np.nan)


def emulated(flowgraph: str, fault: str | None, seed: int) -> Outcome:
    wiring = {"miswired": fault, "emulator.broken_pin": seed % 4, "radio.join_s": 10}
    return outcome(flowgraph, {"seed": seed, "episodes": PASSES, **wiring})


def _median(values: list[float]) -> str:
    known = [value for value in values if value == value]
    return f"{np.median(known):7.2f}" if known else "stopped"


def main() -> None:
    parts = sys.argv[1:] or ["sound", "kit", "worlds", "measurement", "hil", "usrp"]
    with ProcessPoolExecutor(2) as pool:
        if "sound" in parts:
            found = list(pool.map(partial(mocked, "worlds", None), SOUND_SEEDS))
            kinds = Counter(WiredRadio(seed).kind for seed in SOUND_SEEDS)
            alarms = {s: f.causes for s, f in zip(SOUND_SEEDS, found, strict=True) if f.causes}
            print(f"{len(found)} sound worlds ({dict(kinds)}): {len(alarms)} false alarms {alarms}")
            shares = [100 * each.tested_share for each in found]
            print(f"  median readings in a test: {_median([each.readings for each in found])}")
            print(f"  % of frames in later tests: median {_median(shares)}, most {max(shares):.1f}")
        for part in (part for part in parts if part != "sound"):
            is_mock = part in ("kit", "worlds")
            print(f"{part:16} named  median loss (dB)  named in its place, or besides")
            for fault in (None, *(CAUSES if is_mock else WIRING_FAULTS)):
                if fault in NOT_EMULATED.get(part, ()):
                    continue
                found = list(pool.map(partial(mocked if is_mock else emulated, part, fault), SEEDS))
                cause = NAMED.get(fault)
                named = sum(cause in each.causes for each in found)
                others = Counter(c for each in found for c in each.causes if c != cause)
                losses = _median([each.loss_db for each in found])
                row = f"  {fault or 'sound':14} {named:2}/{len(found)}  {losses}"
                print(row, dict(others) or "")


if __name__ == "__main__":
    main()
