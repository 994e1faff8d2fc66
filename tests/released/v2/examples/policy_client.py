"""A radio that owns the loop, on one call for most frames. Replace `rsrp_dbm` by your stack."""

import sys
import time

import zmq

RADIO, PASS_FRAMES, NOISE_DBM = {"beams": 8, "slots": 50, "wants_plan": True}, 40, -90.0
socket = zmq.Context().socket(zmq.DEALER)  # a plain REQ would hang when the service restarts
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5612")
common, rounds, told = {"version": 1, "run": str(time.time_ns()), "radio": RADIO}, [], {}


def call(kind, frame, **fields):  # asks again after 2 s of silence; a real stack would move on
    fields |= {"type": kind, "frame": frame, "seq": time.monotonic_ns(), "rounds": rounds}
    while True:
        socket.send_json(common | fields)
        while socket.poll(2000):
            if (reply := socket.recv_json())["seq"] == fields["seq"]:
                return sys.exit() if reply["type"] == "end" else reply


def rsrp_dbm(frame, beam):  # a UE that crosses all beams in each pass
    away = beam + 0.5 - (frame % PASS_FRAMES + 0.5) * RADIO["beams"] / PASS_FRAMES
    return NOISE_DBM + 21 - min(12 * away**2, 17)


for frame in range(sys.maxsize):
    action, rounds = call("frame", frame, next_pass=frame // PASS_FRAMES, **told), []
    while action["type"] == "scan":
        levels = [rsrp_dbm(frame, beam) for beam in action["beams"]]
        heard = {"power_db": levels, "noise_db": NOISE_DBM}
        over = max(levels) - NOISE_DBM > action.get("threshold_db", 0)
        took = levels.index(max(levels)) if over else -1
        planned = action["next"][took] if "next" in action else None
        rounds += [heard | {"took": took}] if planned else []  # told with the next call
        action = planned or call("feedback", frame, slot=action["slot"], **heard)
    arrived = rsrp_dbm(frame, action["beam"]) > NOISE_DBM + 15
    told = {"delivered_slots": (RADIO["slots"] - action["slot"]) * arrived}
