"""A radio behind the measurement hook. Replace `rsrp_dbm` and `send_data` by your firmware."""

import random
import sys

import zmq

BEAMS, PASS_FRAMES, NOISE_DBM = 8, 40, -90.0


def rsrp_dbm(frame, beam):  # a UE that crosses all beams in each pass
    away = beam + 0.5 - (frame % PASS_FRAMES + 0.5) * BEAMS / PASS_FRAMES
    return NOISE_DBM + 21 - min(12 * away**2, 17) + random.gauss(0, 0.5)


def send_data(frame, beam, slots):  # returns how many slots arrived
    return slots if rsrp_dbm(frame, beam) > NOISE_DBM + 15 else 0


socket = zmq.Context().socket(zmq.DEALER)
socket.connect(sys.argv[1] if len(sys.argv) > 1 else "tcp://127.0.0.1:5611")
slots = 50
while (request := socket.recv_json())["type"] != "end":
    frame, answer = request["frame"], {"version": 1, "run": request["run"], "seq": request["seq"]}
    if request["type"] == "hello":
        slots = request["slots"]
        answer |= {"radio": {"beams": BEAMS}, "next_pass": frame // PASS_FRAMES}
    elif request["type"] == "scan":  # beam i goes out at request["times_ns"][i]
        levels = [rsrp_dbm(frame, beam) for beam in request["beams"]]
        answer |= {"power_db": levels, "noise_db": NOISE_DBM}
    elif request["type"] == "data":
        delivered = send_data(frame, request["beam"], slots - request["slot"])
        answer |= {"delivered_slots": delivered, "next_pass": (frame + 1) // PASS_FRAMES}
    socket.send_json(answer)
