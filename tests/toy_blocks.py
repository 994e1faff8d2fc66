"""Blocks that know nothing of beams, for testing the runtime."""

import os
import subprocess
import time
from pathlib import Path

import msgspec
import numpy as np

from beamtrack import Block, Port, param


class Item(msgspec.Struct):
    number: int
    payload: np.ndarray


class Source(Block):
    outputs = {"out": Port(Item)}
    count: int = param(100, "")
    size: int = param(1, "")

    def start(self):
        self.sent = 0

    def work(self):
        self.emit("out", Item(self.sent, np.full(self.size, self.sent)))
        self.sent += 1
        self.last_sent_at = time.time()
        return self.sent < self.count

    def stop(self):
        return {"sent": self.sent, "last_sent_at": self.last_sent_at}


class Refusing(Source):
    def start(self):
        raise ZeroDivisionError("as planned")


class Sink(Block):
    inputs = {"into": Port(Item)}
    start_s: float = param(0.0, "")
    pause_s: float = param(0.0, "")
    fail_at: int | None = param(None, "")
    crash_once: Path | None = param(None, "")

    def start(self):
        time.sleep(self.start_s)
        self.numbers, self.resumed_at = [], None

    def on_into(self, item):
        if self.resumed_at is None:
            time.sleep(self.pause_s)
            self.resumed_at = time.time()
        if item.number == self.fail_at:
            raise ZeroDivisionError("as planned")
        if self.crash_once and not self.crash_once.exists():
            self.crash_once.touch()
            os._exit(3)
        assert (item.payload == item.number).all()
        self.numbers.append(item.number)

    def stop(self):
        return {"numbers": self.numbers, "resumed_at": self.resumed_at}


class SpooledSink(Sink):
    inputs = {"into": Port(Item, spooled=True)}


class Expectant(Sink):
    def unfinished(self):
        return "one more item"


class Gambler(Block):
    """Uses NumPy's global generator, and leaves a process running."""

    def stop(self):
        return {"draw": np.random.random(), "child": subprocess.Popen(["sleep", "100"]).pid}
