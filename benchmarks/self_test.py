"""How often whole runs name a wiring fault, and how often they blame a sound radio.

It prints the table of docs/self-test.md, and on stderr what was named in a fault's place.
"""

import argparse
import logging
import re
import sys
import tempfile
from collections import Counter
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import beamtrack
from beamtrack.radio.wiring import WIRING_FAULTS
from beamtrack.support.markdown import markdown_table

sys.path.insert(0, str(Path(__file__).parent.parent / "tests"))
from walking_radio import WalkingRadio
from wired_radio import CAUSES, WiredRadio

# No threshold was set on these seeds, nor on the bench's held-out families.
SEEDS, SOUND_SEEDS = range(90_000, 90_020), range(100_000, 100_200)
FRAMES, RESTART_FRAME, PASSES = 600, 150, 8
SETTINGS = {"placement": "single", "policy": "gain-aware", "learner": "naive"}
SETTINGS |= {"radio.calibration_passes": 0, "radio.timeout_s": 30, "radio.silence_s": 60}
NAMED = CAUSES | {"stale-reading": "late"}
MOCKS, EMULATORS = ("kit", "worlds"), ("measurement", "hil", "usrp")
# What the mocks have in the place of an emulator's fault.
MOCKED = {"stale-reading": "slow-average"}
NOT_EMULATED = {"hil": ["milliwatts"], "usrp": ["milliwatts", "stale-reading", "frozen-reading"]}
# A run that is stopped has no summary, so its cause is read from the error.
STOPS = {"unswitched": "The array does not", "frozen": "is frozen", "linear_units": "linear powers"}
STOPS["no lock"] = "no pilot was heard"
RESTARTED = re.compile("restarted, with its pins reset|restart of the radio")


class Outcome(NamedTuple):
    causes: list[str]
    loss_db: float = np.nan
    readings: float = np.nan


def outcome(flowgraph: str, settings: dict[str, Any]) -> Outcome:
    logging.getLogger("beamtrack").addHandler(logging.NullHandler())
    try:
        summary = beamtrack.run(flowgraph, SETTINGS | settings).summary
    except beamtrack.RunError as error:
        found = [cause for cause, words in STOPS.items() if words in str(error)]
        return Outcome(found or [re.sub(r"\W+", " ", str(error))[:30]])
    test = summary["radio"]["self_test"]
    causes = [cause for cause in test["causes"] if cause != "unheard"]
    causes += ["pins_reset"] * any(RESTARTED.search(each) for each in summary["warnings"])
    return Outcome(sorted(set(causes)), readings=test["readings"])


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


def median(values: list[float], form: str) -> str:
    """Empty if every run was stopped."""
    known = [value for value in values if not np.isnan(value)]
    return format(np.median(known), form) if known else ""


def outcomes(part: str, fault: str | None, seeds: range) -> list[Outcome]:
    if part in MOCKS:
        found = [mocked(part, MOCKED.get(fault, fault), seed) for seed in seeds]
    else:
        found = [emulated(part, fault, seed) for seed in seeds]
    others = Counter(c for each in found for c in each.causes if c != NAMED.get(fault))
    print(part, fault or "sound", dict(others), file=sys.stderr)
    return found


def row(fault: str, seeds: range) -> list[str]:
    counts, loss = [], ""
    for part in (*MOCKS, *EMULATORS):
        if fault in NOT_EMULATED.get(part, ()):
            counts.append("")
            continue
        found = outcomes(part, fault, seeds)
        counts.append(str(sum(NAMED[fault] in each.causes for each in found)))
        if part == "kit" and fault != "broken-pin":  # which has no remedy
            loss = median([each.loss_db for each in found], ".2f")
    return [f"`{fault}`", *counts, loss]


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--runs", type=int, default=len(SEEDS), help="of each fault, up to 20")
    runs = parser.parse_args().runs
    seeds, sound_seeds = SEEDS[:runs], SOUND_SEEDS[: 10 * runs]
    header = ["fault", *MOCKS, *(f"`{name}`" for name in EMULATORS), "loss, dB"]
    print(markdown_table(header, [row(fault, seeds) for fault in WIRING_FAULTS]))
    loss = median([each.loss_db for each in outcomes("kit", None, seeds)], ".2f")
    sound = outcomes("worlds", None, sound_seeds)
    alarms = sum(bool(each.causes) for each in sound)
    readings = median([each.readings for each in sound], ".0f")
    print(f"\nA sound kit loses {loss} dB. Of {len(sound)} sound worlds, {alarms} gave", end=" ")
    print(f"a false alarm, and a test took a median of\n{readings} readings.")


if __name__ == "__main__":
    main()
