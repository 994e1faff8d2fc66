"""A radio that calls the policy service for several users."""

import contextlib
import itertools
from concurrent.futures import ThreadPoolExecutor

import pytest
import zmq
from radios import HOOKS, QUICK, free_addresses

import beamtrack

BEAMS, NOISE_DB = 12, -90.0
RADIO = {"beams": BEAMS, "snr_db": 20, "rho_db": -15, "fading": False}


class Radio:
    def __init__(self, address):
        self.socket = zmq.Context.instance().socket(zmq.DEALER)
        self.socket.connect(address)
        self.seq = itertools.count()

    def call(self, kind, user, frame, seq=None, **fields):
        seq = next(self.seq) if seq is None else seq
        named = {} if user is None else {"user": user}
        envelope = {"version": 1, "run": "a", "seq": seq, "radio": RADIO}
        self.socket.send_json(envelope | {"type": kind, "frame": frame} | named | fields)
        assert self.socket.poll(120_000)
        reply = self.socket.recv_json()
        assert reply["seq"] == seq
        return reply

    def frame(self, beams, frame):
        """Play a frame of these users, who stand on these beams, with their calls interleaved."""
        told = {"delivered_slots": 10, "sent_slots": 12, "next_pass": 0}
        replies = {user: self.call("frame", user, frame, **told) for user in beams}
        while scans := {u: r for u, r in replies.items() if r["type"] == "scan"}:
            for user, scan in scans.items():
                power_db = [
                    NOISE_DB + 20 - min(6 * (b - beams[user]) ** 2, 15) for b in scan["beams"]
                ]
                heard = {"slot": scan["slot"], "power_db": power_db, "noise_db": NOISE_DB}
                replies[user] = self.call("feedback", user, frame, **heard)
        return replies


def served(script, **settings):
    (address,) = free_addresses(1)

    def play():
        radio = Radio(address)
        with contextlib.closing(radio.socket):
            radio.socket.linger = 0
            return script(radio)

    with ThreadPoolExecutor(1) as pool:
        played = pool.submit(play)
        result = beamtrack.run(HOOKS["policy"], QUICK | {"address": address} | settings)
        return result, played.result()


@pytest.mark.parametrize(
    "settings",
    [
        {"policy": "er-mdp"},
        {"policy": "hold"},
        {"policy": "gain-aware", "acks": True},
        {"policy": "gain-aware", "report_delay_frames": 1, "report": "nr"},
    ],
)
def test_each_user_is_tracked_apart(settings):
    beams = {"ue-a": 2, 17: 9, "ue-c": 5}

    def script(radio):
        last = [radio.frame(beams, frame) for frame in range(40)][-1]
        radio.call("end", None, 40)
        return last

    result, last = served(script, users=4, **settings)
    assert {user: reply["beam"] for user, reply in last.items()} == beams
    assert all(reply["user"] == user for user, reply in last.items())
    assert all(abs(reply["expected_snr_db"] - 20) < 3 for reply in last.values())
    assert result.users.frames.tolist() == [39] * 3 and result.summary["episodes"] == 3
    assert result.summary["radio"]["late"] == result.summary["radio"]["lost"] == 0


def test_a_user_who_leaves_makes_room_and_a_full_cell_says_so():
    def script(radio):
        radio.frame({"a": 1, "b": 5}, 0)
        refused = radio.call("frame", "c", 1)
        left = radio.call("end", "a", 1, delivered_slots=3)
        last = [radio.frame({"b": 5, "c": 10}, frame) for frame in range(1, 9)][-1]
        radio.call("end", None, 9)
        return refused, left, last

    result, (refused, left, last) = served(script, users=2, policy="exos")
    assert refused["type"] == "error" and "2 users" in refused["error"]
    assert left["type"] == "end" and last["c"]["beam"] == 10
    assert result.frames.groupby("episode").user.first().tolist() == [0, 1, 0]
    assert any("'c' is not served" in each for each in result.summary["warnings"])


def test_spoilt_calls_of_one_user_leave_the_others_alone():
    def script(radio):
        radio.frame({0: 3, 1: 8}, 0)
        scan = radio.call("frame", 2, 0, seq=500)
        again = radio.call("frame", 2, 0, seq=500)
        radio.seq = itertools.count(501)
        # It gives up on the scan, answers one that is over, and then leaves in the middle of one.
        radio.call("frame", 2, 1)
        stray = radio.call("feedback", 2, 0, slot=0, detected=-1)
        wrong = [radio.call("frame", user, 0) for user in ([1], "x" * 65, 1.5)]
        radio.call("end", 2, 2)
        last = [radio.frame({0: 3, 1: 8}, frame) for frame in range(1, 9)][-1]
        radio.call("end", None, 9)
        return scan, again, stray, wrong, last

    result, (scan, again, stray, wrong, last) = served(script, users=3, acks=True)
    assert scan == again and scan["type"] == "scan" and stray["type"] == "data"
    assert [reply["type"] for reply in wrong] == ["error"] * 3
    assert [last[user]["beam"] for user in (0, 1)] == [3, 8]
    counts = result.summary["radio"]
    assert [counts[kind] for kind in ("repeated", "late", "lost", "invalid")] == [1, 1, 2, 3]


def test_a_user_who_falls_silent_has_left():
    def script(radio):
        radio.frame({"a": 1, "b": 5}, 0)
        for frame in itertools.count(1):
            radio.frame({"b": 5}, frame)
            if radio.call("frame", "c", frame)["type"] != "error":
                return radio.call("end", None, frame)

    result, _ = served(script, users=2, episodes=None, **{"radio.silence_s": 0.3})
    assert result.frames.groupby("episode").user.first().tolist() == [0, 1, 0]


def test_ids_without_the_setting_are_not_mixed_in_silence():
    def script(radio):
        for frame in range(4):
            radio.frame({frame % 2: 3}, frame)
        radio.call("end", None, 4)

    result, _ = served(script)
    assert any("set users" in each for each in result.summary["warnings"])
